"""The contents of run.json, of experiment.json, and of each step's repetition.json."""

import math
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from instrument.store.sample_sheet import SampleSheet
from sequences.arrays import Floats
from sequences.bench_setup import Setup
from sequences.notices import Notice, warning, warnings_among
from sequences.protocol import Protocol
from sequences.settings import Settings

MAX_REPETITIONS = 1_000_000

Status = Literal["running", "complete", "aborted", "failed"]


def new_id() -> str:
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}"


class Schedule(Settings):
    """When to repeat. The run ends at the count or after the time, whichever comes first."""

    repetitions: int | None = Field(None, ge=1, le=MAX_REPETITIONS)
    duration_s: float | None = Field(None, gt=0, le=1e8)
    interval_s: float = Field(0.0, ge=0, le=1e7)  # from start to start; 0 is back to back
    temperature_band_c: tuple[float, float] | None = None
    wait_for_temperature: bool = False
    until_band: float | None = Field(None, gt=0, lt=1)  # a fraction of D0; it ends the run sooner

    @model_validator(mode="after")
    def _band_makes_sense(self) -> Self:
        band_c = self.temperature_band_c
        if band_c and band_c[0] >= band_c[1]:
            raise ValueError("the temperature band must go from low to high")
        if self.wait_for_temperature and not band_c:
            raise ValueError("waiting for the temperature needs a temperature band")
        return self

    def period_s(self, protocol: Protocol) -> float:
        return max(self.interval_s, protocol.duration_s)

    def expected_repetitions(self, protocol: Protocol) -> int:
        if self.duration_s is None:
            return self.repetitions or 1
        in_time = math.ceil(self.duration_s / self.period_s(protocol))
        return min(in_time, self.repetitions or MAX_REPETITIONS)

    def expected_duration_s(self, protocol: Protocol) -> float:
        periods = self.expected_repetitions(protocol) - 1
        return periods * self.period_s(protocol) + protocol.duration_s

    def in_band(self, temperature_c: float) -> bool:
        low_c, high_c = self.temperature_band_c or (-math.inf, math.inf)
        return low_c <= temperature_c <= high_c


class TrueCurve(Settings):
    """The emulated sample's own D_inst, as means over narrow bins."""

    edges_us: tuple[float, ...]
    value: tuple[float, ...]

    @property
    def centres_us(self) -> Floats:
        """Of its bins."""
        return np.convolve(self.edges_us, [0.5, 0.5], "valid")

    def bin_means(self, edges_us: Sequence[float]) -> Floats:
        """In other bins. One that reaches past its end is NaN."""
        integral = np.cumsum([0, *np.diff(self.edges_us) * self.value])
        at_edges: Floats = np.interp(edges_us, self.edges_us, integral, right=np.nan)
        return np.diff(at_edges) / np.diff(edges_us)


class Emulation(Settings):
    """Enough to start the same emulator again, and to compare a result with the truth."""

    sample: dict[str, Any]
    seed: int
    real_time: bool
    known: SampleSheet  # the sample's true values, standing in for set-up experiments
    true_d_inst: TrueCurve


class Job(Settings):
    """One job of an experiment."""

    protocol: Protocol
    setup: Setup


class Record(Settings):
    """What every experiment records. As it stands, its steps are all alike."""

    format_version: int = 1
    id: str = Field(pattern=r"^[A-Za-z0-9-]{1,40}$")
    created: AwareDatetime
    software_version: str
    simulated: bool
    status: Status = "running"
    reason: str = ""
    attempt: int = 1  # goes up at each resume, so that no job id is used twice
    sample: SampleSheet
    schedule: Schedule
    protocol: Protocol
    setup: Setup
    emulation: Emulation | None = None

    @property
    def known_sample(self) -> SampleSheet:
        return self.emulation.known.overlaid(self.sample) if self.emulation else self.sample

    @property
    def resumable(self) -> bool:
        """Whether it ended before its schedule was met."""
        return self.status != "complete" or bool(self.reason)

    def job_id(self, repetition: int) -> str:
        return f"{self.id}-{self.attempt}-{repetition}"

    def step(self, number: int) -> Job:
        """Counted from 1, like the folder that holds its raw data."""
        return Job(protocol=self.protocol, setup=self.setup)

    def duration_s(self, steps_done: int | None = None) -> float:
        """The time until that many steps are behind us; by default, of the whole."""
        if steps_done is None:
            return self.schedule.expected_duration_s(self.protocol)
        return steps_done * self.schedule.period_s(self.protocol)


class RunRecord(Record):
    """An SG-TIETA run."""

    format_version: Literal[1] = 1
    pulse_table_sha256: str
    calibration_file: str | None = None  # where its calibration came from, seen from its folder


class Finding(Settings):
    """What a set-up experiment found. Only `sample_changes` may enter a sample sheet unasked."""

    headline: str
    values: dict[str, float]  # names carry units; a name with `_sd` is one standard deviation
    warnings: tuple[str, ...] = ()
    setup_changes: dict[str, dict[str, float]] = Field(default_factory=dict)
    sample_changes: dict[str, float] = Field(default_factory=dict)
    held_back: dict[str, float] = Field(default_factory=dict)  # sample changes that are in doubt
    doubt: str = ""  # why
    notices: tuple[Notice, ...] = ()  # `warnings` with their codes, and notes

    @model_validator(mode="before")
    @classmethod
    def _notices_from_warnings(cls, values: Any) -> Any:
        if not isinstance(values, dict) or "notices" in values:
            return values
        given = values.get("warnings", ())
        if not isinstance(given, list | tuple):
            return values
        return values | {"notices": given, "warnings": warnings_among(map(Notice.of, given))}

    @property
    def cautions(self) -> list[Notice]:
        """Its warnings, and what was held back."""
        cautions = list(self.notices)
        if values := ", ".join(f"{key} = {value:g}" for key, value in self.held_back.items()):
            cautions.append(warning("value-held-back", f"Not passed on: {values}. {self.doubt}"))
        return cautions

    def doubted(self, doubt: str) -> Self:
        """With its sample changes held back, if there is a doubt."""
        if not (doubt and self.sample_changes):
            return self
        return self.model_copy(
            update={"sample_changes": {}, "held_back": self.sample_changes, "doubt": doubt}
        )

    def beside(self, known: SampleSheet) -> Self:
        """As it may be used with this sheet: a finding that has warnings replaces no value."""
        if self.warnings and any(getattr(known, key) for key in self.sample_changes):
            return self.doubted("It has warnings, so it does not replace the value known before.")
        return self


_FROM_THE_STEPS: Any = None


class ExperimentRecord(Record):
    """A set-up experiment. Its steps differ from one another, so they are listed."""

    format_version: Literal[1, 2] = 2
    schedule: Schedule = _FROM_THE_STEPS
    protocol: Protocol = _FROM_THE_STEPS
    setup: Setup = _FROM_THE_STEPS
    experiment: str
    pure_liquid: bool | None = None  # as the operator said, if at all
    parameters: dict[str, Any] = Field(default_factory=dict)  # the experiment's own settings
    finding: Finding | None = None
    steps: tuple[Job, ...] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_what_version_1_lacks(cls, values: Any) -> Any:
        steps = values.get("steps") if isinstance(values, dict) else None
        if not (steps and isinstance(steps, list | tuple) and isinstance(steps[0], dict | Job)):
            return values
        return {"schedule": {"repetitions": len(steps)}, **dict(steps[0]), **values}

    def job_id(self, repetition: int) -> str:
        if self.format_version == 1:
            return f"{self.id}-{repetition}"
        return super().job_id(repetition)

    def step(self, number: int) -> Job:
        return self.steps[number - 1]

    def duration_s(self, steps_done: int | None = None) -> float:
        return sum(step.protocol.duration_s for step in self.steps[:steps_done])


class RepetitionRecord(Settings):
    format_version: Literal[1] = 1
    job_id: str
    simulated: bool
    started: AwareDatetime
    ended: AwareDatetime
    temperature_c: float | None = None  # the mean of the readings taken meanwhile
    outside_temperature_band: bool = False
    recovered: bool = False  # it finished while this program was not running
