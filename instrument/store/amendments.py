"""The contents of amendments.json: corrections that stand beside a run's untouched record."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AwareDatetime, Field, create_model

from instrument.store.sample_sheet import SampleSheet
from instrument.store.setting_table import ANALYSIS
from sequences.settings import Settings

CalibrationFile = Annotated[str, Field(pattern=r"^calibration(-[0-9]+)?\.json$")]
SampleValue = Literal["d0_um2_per_ms", "d0_sd_um2_per_ms", "t1_ms", "t2_ms", "model"]

_FIELDS: dict[str, Any] = {one.key: (one.kind | None, one.default) for one in ANALYSIS}
_AnalysisSettings: Any = create_model("_AnalysisSettings", __base__=Settings, **_FIELDS)


class Standing(_AnalysisSettings):
    """How a run is analysed unless the caller says otherwise, with each setting of the analysis."""

    sample: SampleSheet
    dropped: tuple[SampleValue, ...] = ()  # not to be taken from an emulated sample either
    calibration: CalibrationFile | None = None  # in the run's folder
    excluded: tuple[int, ...] = ()

    if TYPE_CHECKING:  # which cannot read the table

        def __getattr__(self, key: str) -> Any: ...

    def over(self, known: SampleSheet) -> SampleSheet:
        """Its sample, with these values where it neither gives nor has dropped one."""
        return known.overlaid(self.sample).changed(**dict.fromkeys(self.dropped))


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
