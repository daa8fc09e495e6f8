"""What is known about the sample in the coil. Set-up experiments fill it in; analyses read it."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from instrument.store.units import refuse_wrong_units
from sequences.errors import InputError
from sequences.settings import Settings
from sequences.user_files.toml_files import load_toml


class SampleSheet(Settings):
    format_version: Literal[1] = 1
    name: str = Field("", max_length=200)
    notes: str = Field("", max_length=10_000)
    d0_um2_per_ms: float | None = Field(None, gt=0, le=1000)
    d0_sd_um2_per_ms: float | None = Field(None, ge=0)
    t1_ms: float | None = Field(None, gt=0)
    t2_ms: float | None = Field(None, gt=0)

    def overlaid(self, newer: "SampleSheet") -> "SampleSheet":
        """This sheet, with every value that `newer` gives taking precedence."""
        given = {key: value for key, value in newer.model_dump().items() if value not in (None, "")}
        if newer.d0_um2_per_ms is not None:
            given["d0_sd_um2_per_ms"] = newer.d0_sd_um2_per_ms
        return self.changed(**given)


def load_sample_sheet(path: Path | None, **given: str | float | None) -> SampleSheet:
    """The sheet in a file, if there is one, under the values given directly."""
    stored = load_toml(path, SampleSheet) if path else SampleSheet()
    values = {key: value for key, value in given.items() if value is not None}
    refuse_wrong_units(values)
    try:
        refuse_wrong_units({key: value for key, value in stored if key not in values})
    except InputError as error:
        raise error.within(f"{path}:") from None
    return stored.overlaid(SampleSheet.from_keywords(values, "The sample's description"))
