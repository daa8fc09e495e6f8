"""What is known about the sample in the coil. Set-up experiments fill it in; analyses read it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from analysis.model_choice import MODEL_NAMES, ModelChoice, OwnModel
from instrument.store.units import refuse_wrong_units
from sequences.errors import InputError, said_of
from sequences.settings import Settings
from sequences.user_files.toml_files import load_toml

ABOUT_D0 = ("d0_um2_per_ms", "d0_sd_um2_per_ms", "solvent")  # given and dropped together


class SampleSheet(Settings):
    format_version: Literal[1] = 1
    name: str = Field("", max_length=200)
    notes: str = Field("", max_length=10_000)
    d0_um2_per_ms: float | None = Field(None, gt=0, le=1000)
    d0_sd_um2_per_ms: float | None = Field(None, ge=0)
    t1_ms: float | None = Field(None, gt=0)
    t2_ms: float | None = Field(None, gt=0)
    solvent: Literal["water"] | None = None  # without a D0, the temperature gives its own
    model: ModelChoice | None = None  # None stands for "any"

    def overlaid(self, newer: "SampleSheet") -> "SampleSheet":
        """This sheet, with every value that `newer` gives taking precedence."""
        given = {key: value for key, value in newer.model_dump().items() if value not in (None, "")}
        if newer.d0_um2_per_ms is not None or newer.solvent:
            given |= newer.model_dump(include=set(ABOUT_D0))
        return self.changed(**given)

    @property
    def d0_follows_temperature(self) -> bool:
        """A D0 that has been measured since wins over the solvent."""
        return self.solvent is not None and self.d0_um2_per_ms is None

    def refuse_two_d0s(self) -> None:
        """For what has just been typed."""
        if self.solvent and self.d0_um2_per_ms is not None:
            raise InputError(
                "D0 cannot be both given and taken from the temperature.", "Leave one out."
            )


def chosen_model(typed: Any) -> Any:
    """A built-in model's name, or the contents of a file, so that a run never needs that again."""
    if not isinstance(typed, str | Path):
        return typed
    if (name := str(typed).strip().lower()) in MODEL_NAMES:
        return name
    if not (path := Path(typed).expanduser()).is_file():
        raise InputError(
            f"There is no model or model's file called {str(typed)[:200]}.",
            f"Give a TOML file or one of: {', '.join(MODEL_NAMES)}.",
        )
    own = load_toml(path, OwnModel)
    return own if "name" in own.model_fields_set else own.changed(name=path.stem[:200])


def load_sample_sheet(path: Path | None, **given: Any) -> SampleSheet:
    """The sheet in a file, if there is one, under the values given directly."""
    stored = load_toml(path, SampleSheet) if path else SampleSheet()
    values = {key: value for key, value in given.items() if value is not None}
    if "model" in values:
        values["model"] = chosen_model(values["model"])
    refuse_wrong_units(values)
    with said_of(f"{path}:"):
        refuse_wrong_units({key: value for key, value in stored if key not in values})
    typed = SampleSheet.from_keywords(values, "The sample's description")
    typed.refuse_two_d0s()
    return stored.overlaid(typed)
