"""A setup: one bench's connections, tuning and limits. Nothing about RF has a default."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sequences.kea_facts import Processor, Target
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M
from sequences.user_files.toml_files import load_toml

OpsensDialect = Literal["picom", "picosens"]
OpsensLineEnding = Literal["lf", "cr", "crlf"]
_Overhead = Annotated[float | None, Field(ge=-10, le=10, multiple_of=0.01)]


class KeaLink(Settings):
    job_folder: str = Field(min_length=1)  # as this PC sees it
    prospa_job_folder: str | None = None  # as the Prospa PC sees it, where that differs
    target: Target = "prospa3"
    gate_overhead_us: float | None = Field(None, ge=0)  # Prospa's `pgo`, if not the usual one
    silence_timeout_s: float = Field(10.0, gt=0)


class Timing(Settings):
    """What this Kea's commands were found to take. One that is left out has its usual value."""

    pulse_tail_us: _Overhead = None  # from the end of the RF to the end of `pulse`
    table_delay_overhead_us: _Overhead = None
    index_step_us: _Overhead = None
    loop_entry_us: _Overhead = None
    loop_pass_us: _Overhead = None
    extra_acquire_us: float = Field(0.0, ge=0, le=50, multiple_of=0.02)  # for a slower receiver

    def applied_to(self, processor: Processor) -> Processor:
        """The processor's facts, with these in place of the usual ones."""
        found = self.model_dump(exclude_none=True, exclude={"extra_acquire_us"})
        margin_us = processor.acquire_margin_us + self.extra_acquire_us
        return replace(processor, **found, acquire_margin_us=margin_us)


class Magnet(Settings):
    gradient_t_per_m: float = Field(PAPER_GRADIENT_T_PER_M, gt=0)
    checked_gradient_t_per_m: float | None = Field(None, gt=0)  # as a known liquid has confirmed it
    checked_gradient_sd_t_per_m: float | None = Field(None, ge=0)


class Rf(Settings):
    probe: str = ""
    frequency_mhz: float
    pulse_length_us: float  # the length for which the two amplitudes were tuned
    amplitude_90_db: float
    amplitude_180_db: float
    max_amplitude_db: float
    max_duty_cycle: float = Field(gt=0, le=1)  # RF time over repetition time, as a fraction
    dead_time_us: float = Field(0.0, ge=0, le=1000)  # from a pulse's end until the coil is quiet


class Receiver(Settings):
    gain_db: float = 25.0
    phase_deg: float = Field(0.0, ge=-360, le=360)
    echo_shift_us: float = Field(0.0, ge=-20, le=20)
    full_scale_uv: float | None = Field(None, gt=0)  # the input that overflows at 0 dB of gain


class OpsensLink(Settings):
    port: str | None = None  # a port name or pyserial URL
    visa_resource: str | None = None
    dialect: OpsensDialect = "picom"
    baud_rate: int | None = Field(None, gt=0)
    line_ending: OpsensLineEnding = "lf"  # of the commands that we send
    ask_identity: bool = True  # False for a unit that does not know the command
    set_rate: bool = True  # likewise; only the picosens dialect has a rate command
    interval_s: float = Field(1.0, gt=0)
    timeout_s: float = Field(2.0, gt=0)

    @model_validator(mode="after")
    def _one_transport(self) -> Self:
        if (self.port is None) == (self.visa_resource is None):
            raise ValueError("give either port or visa_resource")
        return self


class Setup(Settings):
    format_version: Literal[1] = 1
    name: str = Field("", max_length=200)
    simulated: bool = False
    kea: KeaLink
    magnet: Magnet = Magnet()
    rf: Rf
    receiver: Receiver = Receiver()
    opsens: OpsensLink | None = None
    timing: Timing = Timing()


def load_setup(path: Path) -> Setup:
    """Read a setup. A relative job folder is taken from the folder of the file."""
    setup = load_toml(path, Setup)
    if PureWindowsPath(setup.kea.job_folder).is_absolute():  # also when read on another system
        return setup
    job_folder = path.absolute().parent / Path(setup.kea.job_folder).expanduser()
    return setup.changed(kea={"job_folder": str(job_folder)})
