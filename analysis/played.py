"""What was played for each measured point. Trains, spin echoes and cycles differ only in this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sequences.arrays import Floats, Integers
from sequences.timing import b_values_ms_per_um2, echo_times_us


@dataclass(frozen=True)
class Storage:
    """The echo of a step's one height is stored along z, recalled, and encoded a second time."""

    mixing_ms: float  # from the storing pulse to the recalling one, between centres
    height_us: float  # of the second encoding


@dataclass(frozen=True)
class PlayedStep:
    """One excitation with its heights. Without a readout, each of its echoes is a point.

    With one, the points are the readout's blocks instead: each is the mean of the readout's echoes
    between two neighbouring `readout_edges_ms`, which count from the last height's echo.
    A step that stores has one height, and its points come after the second encoding.
    """

    heights_us: tuple[float, ...]
    recovery_ms: float | None = None  # from saturation to the excitation; None if not known
    readout_edges_ms: tuple[float, ...] = ()
    readout_spacing_us: float = 0.0  # from echo to echo
    scans: int = 1  # over which each point is the mean; only ratios between steps count
    storage: Storage | None = None

    @property
    def points(self) -> int:
        """How many numbers it gives."""
        return len(self.readout_edges_ms) - 1 if self.readout_edges_ms else len(self.heights_us)


@dataclass(frozen=True)
class Played:
    """Steps in the order played. Every array has an entry for each point, step after step."""

    steps: tuple[PlayedStep, ...]

    @classmethod
    def train(cls, heights_us: ArrayLike, recovery_ms: float | None = None) -> Self:
        """One echo train."""
        return cls((PlayedStep(tuple(np.ravel(heights_us).tolist()), recovery_ms),))

    @classmethod
    def spin_echoes(cls, tau_us: ArrayLike, recovery_ms: float | None = None) -> Self:
        """One echo for each τ, which is half the echo time."""
        return cls(tuple(PlayedStep((tau,), recovery_ms) for tau in np.ravel(tau_us).tolist()))

    def __len__(self) -> int:
        return len(self.step_of)

    def first(self, count: int) -> Self:
        """Up to this many points. A step with a readout is kept whole or not at all."""
        steps = []
        for step in self.steps:
            if count >= step.points:
                steps.append(step)
            elif count > 0 and not step.readout_edges_ms:
                steps.append(replace(step, heights_us=step.heights_us[:count]))
            count -= step.points
        return type(self)(tuple(steps))

    @cached_property
    def is_train(self) -> bool:
        """Whether all the points are the echoes of one excitation."""
        return len(self.steps) == 1 and not (self.has_readouts or self.stores)

    @cached_property
    def stores(self) -> bool:
        """Whether any step stores along z, so that the points show exchange."""
        return any(step.storage for step in self.steps)

    @cached_property
    def stored(self) -> NDArray[np.bool_]:
        """Which points come from a step that stores."""
        return np.array([step.storage is not None for step in self.steps])[self.step_of]

    def without_storage(self) -> Self:
        """The other steps, whose points are those that are not `stored`. There may be none."""
        return type(self)(tuple(step for step in self.steps if step.storage is None))

    @cached_property
    def has_readouts(self) -> bool:
        """Whether the points show T2."""
        return any(step.readout_edges_ms for step in self.steps)

    @cached_property
    def varies_recovery(self) -> bool:
        """Whether the points show T1."""
        return len({step.recovery_ms for step in self.steps} - {None}) > 1

    @cached_property
    def step_of(self) -> Integers:
        """The step that gave each point, counted from 0."""
        return np.repeat(np.arange(len(self.steps)), [step.points for step in self.steps])

    @cached_property
    def echo_of(self) -> Integers:
        """The echo that each point shows or reads out, counted from 0 through all the steps."""
        last = np.cumsum([len(step.heights_us) for step in self.steps]) - 1
        return np.concatenate(
            [
                np.full(step.points, end)
                if step.readout_edges_ms
                else np.arange(end + 1 - step.points, end + 1)
                for step, end in zip(self.steps, last, strict=True)
            ]
        )

    @cached_property
    def all_heights_us(self) -> Floats:
        """Those of all the steps, one after another. `echo_of` counts along these."""
        return np.concatenate([step.heights_us for step in self.steps]).astype(np.float64)

    @cached_property
    def pulses(self) -> Integers:
        """How many heights lie behind each point. One needs no calibration."""
        counts = np.concatenate([np.arange(len(step.heights_us)) + 1 for step in self.steps])
        return counts[self.echo_of]

    @cached_property
    def times_ms(self) -> Floats:
        """From the excitation to the echo that each point shows or reads out, less any storage."""
        times_us = np.concatenate([echo_times_us(step.heights_us) for step in self.steps])
        return (times_us[self.echo_of] + 2 * self._second_heights_us[self.step_of]) / 1000

    @cached_property
    def _second_heights_us(self) -> Floats:
        return np.array([step.storage.height_us if step.storage else 0.0 for step in self.steps])

    @cached_property
    def readout_spans_ms(self) -> Floats:
        """(points, 2): when each block of a readout starts and ends. Zeros for a plain echo."""
        return np.vstack(
            [
                np.column_stack([step.readout_edges_ms[:-1], step.readout_edges_ms[1:]])
                if step.readout_edges_ms
                else np.zeros((step.points, 2))
                for step in self.steps
            ]
        )

    @cached_property
    def recoveries_ms(self) -> Floats:
        """NaN where it is not known."""
        each = np.array([step.recovery_ms or np.nan for step in self.steps], np.float64)
        return each[self.step_of]

    @cached_property
    def relative_noise(self) -> Floats:
        """The noise of each point, over that of one echo in one scan."""
        spacings_ms = np.array([step.readout_spacing_us / 1000 or 1.0 for step in self.steps])
        echoes = (np.diff(self.readout_spans_ms)[:, 0] / spacings_ms[self.step_of]).clip(min=1)
        scans = np.array([step.scans for step in self.steps])[self.step_of]
        noise: Floats = 1 / np.sqrt(echoes * scans)
        return noise

    def b_values(self, gradient_t_per_m: float) -> Floats:
        """In ms/µm², of the heights alone. For a step that stores, of both encodings together."""
        each = [b_values_ms_per_um2(step.heights_us, gradient_t_per_m) for step in self.steps]
        second = b_values_ms_per_um2([1.0], gradient_t_per_m) * self._second_heights_us**3
        return np.concatenate(each)[self.echo_of] + second[self.step_of]
