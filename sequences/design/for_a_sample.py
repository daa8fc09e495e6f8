"""A cycle for one sample: the pulses of a general one, with new recoveries, readouts and heights.

Its only trains are some of the general cycle's, so a calibration for that one holds for it too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.bench_setup import Setup
from sequences.cycle import TRANSIENT_ECHOES, WATER_UM2_PER_MS, Readout, Step
from sequences.design import cycles
from sequences.design.review import echoes_into_readout
from sequences.limits import LimitError, find_faults
from sequences.protocol import Protocol

_RECOVERIES_MS = tuple(float(f"{each:.2g}") for each in np.geomspace(8, 5600, 24))
_READOUT_BLOCKS = (4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40)
_SHARES = (1, 2, 3, 5, 8, 13)  # of the scans, relative to the other levels
_BLOCKS_IN_T2 = 4
# The recoveries must lie on both sides of T1, or the error of D_inst would be bought with its own.
_LONGEST_SHORT_OVER_T1, _SHORTEST_LONG_OVER_T1, _LEAST_RECOVERY_RATIO = 1.0, 3.0, 2.0
_LONG_ENOUGH_MS = 4000.0
_FEWEST_PICKS = 11
_TRIALS = 1000


@dataclass(frozen=True)
class SampleTimes:
    """What sets the ranges of the search: the shortest and longest T1 to expect, a T2 and D0."""

    t1_ms: tuple[float, float]
    t2_ms: float
    d0_um2_per_ms: float


@dataclass(frozen=True)
class _Choice:
    """Each pick is a train's number and a level. A level has its place on each of three ladders."""

    picks: tuple[tuple[int, int], ...]
    recoveries: tuple[int, ...]
    readouts: tuple[int, ...]
    shares: tuple[int, ...] = (3, 3, 0)


class _Search:
    """The cycles that are open to a sample, and the moves between them."""

    def __init__(
        self,
        general: Protocol,
        sample: SampleTimes,
        with_trains: bool,
        duration_s: float,
        setup: Setup | None,
    ) -> None:
        self._general, self._sample, self._duration_ms = general, sample, 1000 * duration_s
        self._duty = cycles.duty_limit_of(setup)
        readout = next(step.readout for step in general.plain_steps if step.readout)
        self._spacing_us, self._block = readout.spacing_us, readout.echoes_per_block
        while self._block >= TRANSIENT_ECHOES and self._block % 4 == 0:
            if _BLOCKS_IN_T2 * self._block * self._spacing_us <= 1000 * sample.t2_ms:
                break
            self._block //= 2
        trains = {step.heights_us for step in general.plain_steps if len(step.heights_us) > 1}
        self._singles = self._single_heights(setup)
        self._trains_us = [*self._singles, *sorted(trains if with_trains else ())]
        self._scan = cache(self._one_scan)

    def _single_heights(self, setup: Setup | None) -> list[tuple[float, ...]]:
        """From the general cycle's shortest, and the further the slower the liquid is."""
        shortest_us = min(min(step.heights_us) for step in self._general.plain_steps)
        slower = max(math.cbrt(WATER_UM2_PER_MS / self._sample.d0_um2_per_ms), 1)
        longer_us = cycles.single_heights_us(self._general, shortest_us, slower, setup)
        shortest: list[tuple[float, ...]] = [(shortest_us,)]
        return shortest + [
            (height_us,)
            for height_us in longer_us
            if height_us > shortest_us
            and not echoes_into_readout(height_us, self._spacing_us, self._general, 3)
        ]

    def _one_scan(self, train: int, recovery: int, readout: int) -> tuple[Step, float]:
        """A step with the rest that the duty limit asks for, and the length of its scan in ms."""
        echoes = self._block * _READOUT_BLOCKS[readout]
        step = Step(
            heights_us=self._trains_us[train],
            recovery_ms=_RECOVERIES_MS[recovery],
            readout=Readout(
                echoes=echoes, spacing_us=self._spacing_us, echoes_per_block=self._block
            ),
        )
        least_ms = self._general.rf_time_us(step) / 1000 / self._duty
        rest_ms = math.ceil(least_ms - self._general.scan_length_ms(step))
        step = step.changed(rest_ms=max(step.rest_ms, rest_ms))
        return step, self._general.repetition_time_ms(step)

    def first(self) -> _Choice:
        """Heights that are spread over their range, and readouts that need no rest."""
        shortest_ms, longest_ms = self._sample.t1_ms
        short_ms, long_ms = min(0.6 * shortest_ms, 300), min(10 * longest_ms, _LONG_ENOUGH_MS)
        short, long = np.searchsorted(_RECOVERIES_MS, [short_ms, long_ms]).tolist()
        long = max(long, short + 6)
        recoveries = (short, (short + long) // 2, long)
        picks = [(part * len(self._singles) // 5, 0) for part in range(5)]
        picks += [(part * len(self._singles) // 3, level) for part in range(3) for level in (1, 2)]
        return _Choice(tuple(picks), recoveries, tuple(map(self._free_readout, recoveries)))

    def _free_readout(self, recovery: int) -> int:
        """The longest that ends within 2·T2, and keeps the duty limit without a rest of its own."""
        usual_rest_ms = Step.model_fields["rest_ms"].default
        suitable = [
            readout
            for readout, blocks in enumerate(_READOUT_BLOCKS)
            if blocks * self._block * self._spacing_us <= 2000 * self._sample.t2_ms
            and self._scan(0, recovery, readout)[0].rest_ms == usual_rest_ms
        ]
        return max(suitable, default=0)

    def steps(self, choice: _Choice) -> list[Step] | None:
        """A step to discard, a reference, the picks and the reference again; None if not allowed.

        They share the time by having as many scans as fit.
        """
        if not self._is_sound(choice):
            return None
        picks = [(0, 0), (0, 1), *cycles.interleaved(choice.picks), (0, 1)]
        scans = [
            self._scan(train, choice.recoveries[level], choice.readouts[level])
            for train, level in picks
        ]
        pair = self._general.phase_cycle.steps
        shares = np.array([0, *(_SHARES[choice.shares[level]] for _, level in picks[1:])])
        lengths_ms = pair * np.array([length_ms for _, length_ms in scans])
        if (pairs := _shared_out(self._duration_ms, lengths_ms, shares)) is None:
            return None
        return [
            step.model_copy(update={"scans": pair * int(count), "discard": not share})
            for (step, _), count, share in zip(scans, pairs, shares, strict=True)
        ]

    def _is_sound(self, choice: _Choice) -> bool:
        short_ms, middle_ms, long_ms = (_RECOVERIES_MS[each] for each in choice.recoveries)
        shortest_ms, longest_ms = self._sample.t1_ms
        levels = [level for _, level in choice.picks]
        return (
            _FEWEST_PICKS <= len(levels) <= cycles.MOST_STEPS - 3
            and min(levels.count(0), levels.count(2)) >= cycles.FEWEST_AT_A_RECOVERY
            and min(middle_ms / short_ms, long_ms / middle_ms) >= _LEAST_RECOVERY_RATIO
            and short_ms <= max(_LONGEST_SHORT_OVER_T1 * shortest_ms, _RECOVERIES_MS[0])
            and long_ms >= min(_SHORTEST_LONG_OVER_T1 * longest_ms, _LONG_ENOUGH_MS)
        )

    def nudged(self, choice: _Choice, random: np.random.Generator) -> _Choice:
        """With another pick, or one level moved along a ladder."""
        move = random.random()
        if move < 0.1:
            return replace(choice, recoveries=_moved(choice.recoveries, _RECOVERIES_MS, random))
        if move < 0.2:
            return replace(choice, readouts=_moved(choice.readouts, _READOUT_BLOCKS, random))
        if move < 0.27:
            return replace(choice, shares=_moved(choice.shares, _SHARES, random))
        picks = cycles.nudged_picks(
            choice.picks, len(self._trains_us), random.uniform(0.1, 1), random
        )
        return replace(choice, picks=picks)


def _shared_out(duration_ms: float, lengths_ms: Floats, shares: Integers) -> Integers | None:
    """How often each step fits: once at least, and else by its share. None if they do not fit.

    What rounding leaves goes to the steps between the references, which must stay alike.
    """
    scales = np.linspace(0, duration_ms / (lengths_ms @ shares), 64)[:, None]
    counts = np.maximum(scales * shares, 1).astype(np.int64)
    if not len(fitting := counts[counts @ lengths_ms <= duration_ms]):
        return None
    most: Integers = fitting[-1]
    for index in range(2, len(most) - 1):
        most[index] += most @ lengths_ms + lengths_ms[index] <= duration_ms
    return most


def _moved(
    places: tuple[int, ...], ladder: Sequence[float], random: np.random.Generator
) -> tuple[int, ...]:
    moved = np.array(places)
    moved[random.integers(len(places))] += random.choice([-2, -1, 1, 2])
    return tuple(moved.clip(0, len(ladder) - 1).tolist())


def design_for_sample(
    request: cycles.CycleRequest,
    general: Protocol,
    sample: SampleTimes,
    error: Callable[[Sequence[Step]], float],
    with_trains: bool,
    setup: Setup | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Protocol:
    """The cycle of least error that annealing finds. Without trains it needs no calibration."""
    search = _Search(general, sample, with_trains, request.duration_s, setup)

    def cost(choice: _Choice) -> float:
        steps = search.steps(choice)
        return math.log(error(steps)) if steps else math.inf

    best = cycles.annealed(search.first(), search.nudged, cost, request, _TRIALS, on_progress)
    protocol = general.changed(name=request.name, cycle={"steps": search.steps(best)})
    if faults := find_faults(protocol, setup):
        raise LimitError(faults)
    return protocol
