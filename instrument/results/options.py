"""From what a run keeps and what a caller changes, to the options of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from analysis import AnalysisOptions, Calibration
from analysis.liquids import solvent_at
from analysis.options import Effort
from instrument.results import selection
from instrument.results.gradient_check import allowed_gradient_sd
from instrument.results.measurement import Measurement
from instrument.results.selection import Repetitions
from instrument.store.amendments import SampleValue, Standing
from instrument.store.folder import RunFolder
from instrument.store.sample_sheet import ABOUT_D0, SampleSheet
from instrument.store.setting_table import ANALYSIS, SAMPLE, SETTINGS
from instrument.store.tables import read_temperatures
from sequences.errors import InputError
from sequences.protocol import Protocol

# By the keys of the setting table. A key that is absent stays as it stands, and None drops a value.
Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Choices:
    """`Changes` as fields, in which None leaves a value as it stands."""

    method: str | None = None
    sample: SampleSheet = field(default_factory=SampleSheet)
    fit_d0: bool = False
    calibration: Calibration | Literal["recorded"] | None = "recorded"
    gradient_t_per_m: float | None = None
    bins_us: tuple[float, ...] | Literal["default"] | None = None
    regularisation: float | Literal["auto"] | None = None
    select: Repetitions = "all"
    exclude: Repetitions = ()
    include: Repetitions = ()

    def as_changes(self) -> Changes:
        """Only what differs from a blank form."""
        blank = vars(Choices())
        given = {key: one for key, one in vars(self).items() if one != blank[key]}
        values: dict[str, Any] = given.pop("sample", blank["sample"]).model_dump(
            exclude_defaults=True
        )
        return values | {key: SETTINGS[key].read(one) for key, one in given.items()}


def merged(standing: Standing, changes: Changes, numbers: Sequence[int]) -> Standing:
    """The one rule by which changes meet what stands, for one analysis or for good."""
    values = {one.key: changes[one.key] for one in SAMPLE if one.key in changes}
    if changes.get("fit_d0"):
        values |= {"d0_um2_per_ms": None, "solvent": None}
    if "d0_um2_per_ms" in values or values.get("solvent"):
        values = dict.fromkeys(ABOUT_D0) | values
    dropped = [
        key
        for key in get_args(SampleValue)
        if (values[key] is None if key in values else key in standing.dropped)
    ]
    options = {one.key: changes[one.key] for one in ANALYSIS if one.key in changes}
    if options.get("method", standing.method) != standing.method:
        options.setdefault("regularisation", None)
    excluded = set(standing.excluded) - selection.picked(changes.get("include", ()), numbers)
    excluded |= selection.picked(changes.get("exclude", ()), numbers)
    return standing.changed(sample=values, dropped=dropped, excluded=sorted(excluded), **options)


def with_changes(data: Measurement, changes: Changes) -> Measurement:
    """The measurement as it would stand after them."""
    if not changes:
        return data
    standing = merged(data.standing, changes, data.all_numbers)
    data = data.under(standing, changes.get("calibration", data.calibration))
    has_d0 = data.sample.d0_um2_per_ms or data.sample.solvent
    if changes.get("d0_sd_um2_per_ms") is not None and not has_d0:
        raise InputError("An SD of D0 was given, but no D0.", "Give D0 too, or leave it out.")
    return data


def options_of(data: Measurement, temperature_c: float | None = None) -> AnalysisOptions:
    """As the measurement stands. A solvent is at this temperature, or else at the logged one."""
    values = {key: one for key, one in data.sample if key in AnalysisOptions.model_fields}
    values |= {one.key: getattr(data.standing, one.key) for one in ANALYSIS}
    values["gradient_t_per_m"] = data.conditions.assumed_gradient_t_per_m
    values["gradient_sd_t_per_m"] = allowed_gradient_sd(data)
    values["calibration"] = data.calibration
    if data.sample.d0_follows_temperature:
        at_c = data.temperature_c if temperature_c is None else temperature_c
        solvent = solvent_at(str(data.sample.solvent), at_c)
        values["d0_um2_per_ms"] = round(solvent.d0_um2_per_ms, 4)
        if values["d0_sd_um2_per_ms"] is None:
            values["d0_sd_um2_per_ms"] = round(solvent.d0_sd, 4)
    if values["d0_um2_per_ms"] is None:
        del values["d0_sd_um2_per_ms"]
    given = {key: value for key, value in values.items() if value is not None}
    return AnalysisOptions.from_mapping(given, "The analysis request")


def quick_effort(protocol: Protocol | None) -> Effort:
    """For each repetition of a series. A cycle has too many unknowns for less than the final."""
    return "final" if protocol and protocol.cycle else "live"


def standing_options(run: RunFolder, temperature_c: float | None = None) -> AnalysisOptions:
    """What series.csv is made with: the run's own settings, as last amended."""
    data = Measurement.before_reading(run)
    if temperature_c is None and data.sample.d0_follows_temperature:
        temperature_c = read_temperatures(run.temperature_file).mean_c
    quick = {"derived": False, "effort": quick_effort(data.protocol)}
    return options_of(data, temperature_c).model_copy(update=quick)


def same_analysis(one: AnalysisOptions, other: AnalysisOptions) -> bool:
    """Whether they give the same D_inst, but for how finely its band is drawn."""
    aside = {"derived", "effort"}
    return one.model_dump(exclude=aside) == other.model_dump(exclude=aside)
