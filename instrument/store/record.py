"""The contents of run.json and of each repetition's repetition.json."""

import math
import secrets
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.protocol import Protocol
from sequences.settings import Settings

MAX_REPETITIONS = 1_000_000

Status = Literal["running", "complete", "aborted", "failed"]


def new_id() -> str:
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}"


def software_version() -> str:
    return version("sg-tieta")


class Schedule(Settings):
    """When to repeat. The run ends at the count or after the time, whichever comes first."""

    repetitions: int | None = Field(None, ge=1, le=MAX_REPETITIONS)
    duration_s: float | None = Field(None, gt=0, le=1e8)
    interval_s: float = Field(0.0, ge=0, le=1e7)  # from start to start; 0 is back to back
    temperature_band_c: tuple[float, float] | None = None
    wait_for_temperature: bool = False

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


class Emulation(Settings):
    """Enough to start the same emulator again, and to compare a result with the truth."""

    sample: dict[str, Any]
    seed: int
    real_time: bool
    known: SampleSheet  # the sample's true values, standing in for set-up experiments
    true_d_inst: TrueCurve


class RunRecord(Settings):
    format_version: Literal[1] = 1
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
    pulse_table_sha256: str
    emulation: Emulation | None = None

    @property
    def known_sample(self) -> SampleSheet:
        return self.emulation.known.overlaid(self.sample) if self.emulation else self.sample

    def job_id(self, repetition: int) -> str:
        return f"{self.id}-{self.attempt}-{repetition}"


class RepetitionRecord(Settings):
    format_version: Literal[1] = 1
    job_id: str
    simulated: bool
    started: AwareDatetime
    ended: AwareDatetime
    temperature_c: float | None = None  # the mean of the readings taken meanwhile
    outside_temperature_band: bool = False
    recovered: bool = False  # it finished while this program was not running
