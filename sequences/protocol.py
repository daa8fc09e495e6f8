"""A protocol: what is played, on any bench. Defaults are the paper's settings.

Validation here covers types only. Limits are the compiler's, which reports them all at once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from sequences.arrays import Floats
from sequences.cycle import MAX_ECHOES, Cycle, Step, StepRows
from sequences.errors import InputError
from sequences.kea_facts import STORAGE_PHASES
from sequences.segments import (
    Cue,
    Encode,
    ReadOut,
    Recall,
    Saturate,
    SaturateByTrain,
    Segment,
    Store,
    Wait,
)
from sequences.settings import Settings
from sequences.user_files.toml_files import load_toml, parse_toml

RECOMMENDED_PRESET = "one-minute"
STORING_PRESETS = ("exchange", "dexsy-22")
PAPER_INCREMENTS = (1, 3, 6, 7, 10, 12, 11, 15, 20, 21, 24, 26, 20, 21, 33, 35, 33, 34, 33)

PhaseCycleName = Literal["none", "two-step", "four-step"]
_INCREMENTED_KEYS = ("tau_us", "delta_us", "increments")
_CPMG_KEYS = ("echo_time_us", "echoes")
_TRAIN_SECTIONS = ("sequence", "saturation")
_TRAIN_PACE = ("scans", "repetition_time_ms")


@dataclass(frozen=True)
class PhaseCycle:
    """Phases in quarter turns; scan s uses step s modulo `steps`."""

    excitation: tuple[int, ...]
    refocusing: tuple[int, ...]
    receiver: tuple[int, ...]

    @property
    def steps(self) -> int:
        return len(self.receiver)


# Each is the start of the next, so one compiled phase list serves all three.
PHASE_CYCLES: dict[PhaseCycleName, PhaseCycle] = {
    "none": PhaseCycle((0,), (1,), (0,)),
    "two-step": PhaseCycle((0, 2), (1, 1), (0, 2)),
    "four-step": PhaseCycle((0, 2, 0, 2), (1, 1, 3, 3), (0, 2, 0, 2)),
}
_STORING_CYCLE = PhaseCycle(
    STORAGE_PHASES.excitation, STORAGE_PHASES.readout, STORAGE_PHASES.receiver
)


class Train(Settings):
    """The echo train, in one of three forms: increments, explicit heights, or a CPMG."""

    tau_us: float = 49.0
    delta_us: float = 14.0
    increments: tuple[int, ...] = Field(PAPER_INCREMENTS, max_length=MAX_ECHOES - 1)
    heights_us: tuple[float, ...] | None = Field(None, min_length=1, max_length=MAX_ECHOES)
    echo_time_us: float | None = None
    echoes: int | None = Field(None, ge=1, le=MAX_ECHOES)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.echo_time_us is None) != (self.echoes is None):
            raise ValueError("a CPMG needs both echo_time_us and echoes")
        if stray := sorted(self.model_fields_set - set(self.keys_in_use)):
            raise ValueError(
                f"{' and '.join(stray)} cannot be given with {' and '.join(self.keys_in_use)}"
            )
        return self

    @model_serializer(mode="wrap")
    def _only_its_form(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if key in self.keys_in_use}

    @property
    def keys_in_use(self) -> tuple[str, ...]:
        if self.heights_us is not None:
            return ("heights_us",)
        return _INCREMENTED_KEYS if self.echoes is None else _CPMG_KEYS

    def typed_times_us(self) -> list[tuple[str, float, int]]:
        """Each time as the file has it: its key, its value, and how many heights it spans."""
        if self.heights_us is not None:
            numbered = enumerate(self.heights_us, 1)
            return [(f"sequence.heights_us, entry {n}", value, 1) for n, value in numbered]
        if self.echo_time_us is not None:
            return [("sequence.echo_time_us", self.echo_time_us, 2)]
        return [("sequence.tau_us", self.tau_us, 1), ("sequence.delta_us", self.delta_us, 1)]

    def resolved_heights_us(self) -> tuple[float, ...]:
        if self.heights_us is not None:
            return self.heights_us
        if self.echo_time_us is not None and self.echoes is not None:
            return (self.echo_time_us / 2,) * self.echoes
        heights_us = [self.tau_us]
        for increment in self.increments:
            spacing_us = 2 * self.tau_us + increment * self.delta_us
            heights_us.append(round(spacing_us - heights_us[-1], 9))  # sheds binary float dust
        return tuple(heights_us)


class Pulses(Settings):
    length_us: float = 2.0


class Acquisition(Settings):
    window_us: float = 16.0
    dwell_us: float = Field(0.5, gt=0)
    scans: int = 32
    repetition_time_ms: float = 2000.0
    phase_cycle: PhaseCycleName = "two-step"

    @property
    def points(self) -> int:
        return round(self.window_us / self.dwell_us)

    @property
    def window_times_us(self) -> Floats:
        """When each point is sampled, from the centre of its window."""
        return (np.arange(self.points) + 0.5 - self.points / 2) * self.dwell_us


class Saturation(Settings):
    """A saturating train, with as many echoes as the measured one, played first in each scan."""

    recovery_ms: float  # from its last echo to the excitation pulse of the measured train
    height_us: float = 311.0  # long, so that the gratings it stores diffuse away quickly


class Protocol(Settings):
    """A single train (format version 1), a cycle of steps (2), or one whose steps may store (3).

    The fields are the file's. What is played is `steps`, each made of its `segments`, and those
    serve both forms. A cycle refuses the keys that only a train has.
    """

    format_version: Literal[1, 2, 3] = 3  # if not given, the oldest that can hold the protocol
    name: str = Field("", max_length=200)
    description: str = Field("", max_length=2000)
    sequence: Train = Train()
    pulses: Pulses = Pulses()
    acquisition: Acquisition = Acquisition()
    saturation: Saturation | None = None
    cycle: Cycle | None = None

    @model_validator(mode="after")
    def _train_or_cycle(self) -> Self:
        oldest = 1 if self.cycle is None else 3 if self.stores else 2
        if "format_version" not in self.model_fields_set:
            vars(self)["format_version"] = oldest
        if self.cycle is None:
            return self
        if self.format_version < oldest:
            what = "a step with storage" if self.stores else "a cycle"
            raise ValueError(f"{what} needs format_version = {oldest}")
        stray = [key for key in _TRAIN_SECTIONS if key in self.model_fields_set]
        stray += [
            f"acquisition.{key}" for key in _TRAIN_PACE if key in self.acquisition.model_fields_set
        ]
        if stray:
            raise ValueError(
                f"{' and '.join(stray)} cannot be given with a cycle, "
                "whose steps have their own heights, scans and recovery"
            )
        return self

    @model_serializer(mode="wrap")
    def _only_its_form(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values: dict[str, Any] = serialize(self)
        for key in _TRAIN_SECTIONS if self.cycle else ("cycle",):
            values.pop(key, None)
        for key in _TRAIN_PACE if self.cycle else ():
            values.get("acquisition", {}).pop(key, None)
        return values

    @property
    def heights_us(self) -> tuple[float, ...]:
        """h_n: the time from echo n−1 to pulse n, and from pulse n to echo n. Not of a cycle."""
        if self.cycle:
            raise InputError(
                f"This needs a single train, but {self.name or 'the protocol'} is a cycle.",
                "Give a protocol with one train, such as interleaved-20.",
            )
        return self.sequence.resolved_heights_us()

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps played. A train is one step; unsaturated, it recovers from scan to scan."""
        if self.cycle:
            return self.cycle.steps
        recovery_ms = self.acquisition.repetition_time_ms
        return (
            Step.model_construct(
                heights_us=self.heights_us,
                recovery_ms=self.saturation.recovery_ms if self.saturation else recovery_ms,
                scans=self.acquisition.scans,
                rest_ms=0.0,
            ),
        )

    @property
    def plain_steps(self) -> tuple[Step, ...]:
        """Those from which D_inst comes: the steps that are kept, and do not store."""
        return tuple(step for step in self.steps if not (step.discard or step.storage))

    def segments(self, step: Step, place: str = "") -> tuple[Segment, ...]:
        """One scan of that step. `place` leads the names of its settings."""
        cycle = self.phase_cycle_of(step)
        phases = cycle.excitation, cycle.refocusing, cycle.receiver
        segments: list[Segment] = []
        if self.cycle:
            gaps_us = self.cycle.saturation_gaps_us
            segments.append(Saturate("cycle.saturation_gaps_us", gaps_us, cycle.excitation))
            segments.append(Wait(f"{place}recovery_ms", step.recovery_ms))
        elif self.saturation:
            heights_us = (self.saturation.height_us,) * len(step.heights_us)
            segments.append(SaturateByTrain("saturation.height_us", heights_us, *phases))
            segments.append(Wait("saturation.recovery_ms", step.recovery_ms))
        if storage := step.storage:
            settings = f"{place}height 1 (µs)", f"{place}storage.mixing_ms"
            times = step.heights_us[0], storage.mixing_ms
            segments.append(Store(*settings, *times, *STORAGE_PHASES[:3]))
            phases = STORAGE_PHASES.recalling, STORAGE_PHASES.second_refocusing, cycle.receiver
            segments.append(Recall(f"{place}storage.height_us", (storage.height_us,), *phases))
        else:
            segments.append(Encode(f"{place}height", step.heights_us, *phases))
        if step.readout:
            setting = f"{place}readout.spacing_us"
            segments.append(ReadOut(setting, step.readout, cycle.refocusing, cycle.receiver))
        return tuple(segments)

    def cues(self, step: Step) -> Iterator[Cue]:
        """The pulses, windows and waits of one scan of that step, in turn."""
        return (cue for segment in self.segments(step) for cue in segment.cues())

    def placed_steps(self) -> Iterator[tuple[str, Step]]:
        """Each step, after the words that place a fault in it. A single train needs none."""
        for number, step in enumerate(self.steps, 1):
            yield f"step {number}, " if self.cycle else "", step

    @property
    def saturates(self) -> bool:
        """Whether each scan starts from saturation, and not from what the last one left."""
        return any(isinstance(each, Wait) for each in self.segments(self.steps[0]))

    @property
    def stores(self) -> bool:
        """Whether any step stores along z. Only macros exported for such a protocol can play it."""
        return self.cycle is not None and any(step.storage for step in self.cycle.steps)

    @property
    def layout(self) -> tuple[StepRows, ...]:
        """Where each step lies in a repetition's data, discarded ones too."""
        opening = self.segments(self.steps[0])[0]
        row = len(opening.heights_us) if isinstance(opening, SaturateByTrain) else 0
        rows = []
        for step in self.steps:
            middle = row + len(step.heights_us)
            end = middle + (step.readout.blocks if step.readout else 0)
            rows.append(StepRows(step, slice(row, middle), slice(middle, end)))
            row = end
        return tuple(rows)

    @property
    def data_shape(self) -> tuple[int, int]:
        """(windows, points) of a repetition."""
        return self.layout[-1].readout.stop, self.acquisition.points

    @property
    def phase_cycle(self) -> PhaseCycle:
        return PHASE_CYCLES[self.acquisition.phase_cycle]

    def phase_cycle_of(self, step: Step) -> PhaseCycle:
        """A step that stores has its own, with more rows than these: see its `segments`."""
        return _STORING_CYCLE if step.storage else self.phase_cycle

    @property
    def scans(self) -> int:
        """The number of scans in one repetition."""
        return sum(step.scans for step in self.steps)

    @property
    def duration_s(self) -> float:
        """The time that one repetition holds the bench, if the PC keeps up."""
        return sum(step.scans * self.repetition_time_ms(step) for step in self.steps) / 1000

    def scan_length_ms(self, step: Step) -> float:
        """From the first pulse of one of its scans until the last window has closed."""
        length_us = sum(segment.length_us for segment in self.segments(step))
        return (length_us + self.acquisition.window_us) / 1000

    def repetition_time_ms(self, step: Step) -> float:
        """The least time from the start of one of its scans to the start of the next scan."""
        if self.cycle is None:
            return self.acquisition.repetition_time_ms
        return math.ceil(round(self.scan_length_ms(step) + step.rest_ms, 6))

    def rf_time_us(self, step: Step) -> float:
        """The time with the RF on in one of its scans, saturation included."""
        return sum(segment.pulses for segment in self.segments(step)) * self.pulses.length_us


def preset_names() -> list[str]:
    files = (resources.files("sequences") / "presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_protocol(preset_or_path: str | Path) -> Protocol:
    """A TOML file if there is one at that path, else the preset of that name."""
    path = Path(preset_or_path)
    if path.is_file():
        protocol = load_toml(path, Protocol)
        return protocol if protocol.name else protocol.changed(name=path.stem)
    name = str(preset_or_path).lower()
    if name not in preset_names():
        raise InputError(
            f"There is no protocol file or preset called {preset_or_path}.",
            f"Give a TOML file or one of: {', '.join(preset_names())}.",
        )
    text = (resources.files("sequences") / "presets" / f"{name}.toml").read_text("utf-8")
    return parse_toml(text, Protocol, f"The preset {name}")
