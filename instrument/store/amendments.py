"""The contents of amendments.json: corrections that stand beside a run's untouched record."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from analysis.results import Method
from instrument.store.sample_sheet import SampleSheet
from sequences.settings import Settings

CalibrationFile = Annotated[str, Field(pattern=r"^calibration(-[0-9]+)?\.json$")]
SampleValue = Literal["d0_um2_per_ms", "d0_sd_um2_per_ms", "t1_ms", "t2_ms"]


class Standing(Settings):
    """How a run is analysed unless the caller says otherwise."""

    sample: SampleSheet
    dropped: tuple[SampleValue, ...] = ()  # not to be taken from an emulated sample either
    calibration: CalibrationFile | None = None  # in the run's folder
    excluded: tuple[int, ...] = ()
    method: Method = "modes"
    bins_us: tuple[float, ...] | None = None
    regularisation: float | None = None
    gradient_t_per_m: float | None = None  # None: the setup's


class Amendment(Settings):
    """One correction: what changed, in words, and all that stands after it."""

    time: AwareDatetime
    software_version: str
    why: str = Field("", max_length=10_000)
    changes: tuple[str, ...]
    standing: Standing


class Amendments(Settings):
    """Oldest first. The last one stands."""

    format_version: Literal[1] = 1
    amendments: tuple[Amendment, ...] = ()
