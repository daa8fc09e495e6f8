"""From the keywords of an analysis to its validated choices."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack

from analysis import AnalysisOptions, Calibration
from instrument.api.arguments import AnyPath, SampleValues, as_calibration, sample_sheet
from instrument.results.analysing import Choices
from instrument.results.selection import Repetitions
from sequences.errors import InputError


class Corrections(SampleValues, total=False):
    """What a run can keep. `calibration=None` leaves out the run's own."""

    calibration: AnyPath | Calibration | Literal["recorded"] | None
    method: str | None
    gradient_t_per_m: float | None
    bins_us: Sequence[float | str] | Literal["default"] | None
    regularisation: float | str | None
    exclude: Repetitions | None
    include: Repetitions | None


class AnalysisSettings(Corrections, total=False):
    """The flags of `tieta analyze`."""

    fit_d0: bool
    select: Repetitions | None


def choices(**given: Unpack[AnalysisSettings]) -> Choices:
    """How to analyse, where that differs from what a run recorded."""
    sample, fit_d0 = sample_sheet(given, AnalysisSettings), given.get("fit_d0", False)
    if fit_d0 and given.get("d0_um2_per_ms") is not None:
        raise InputError("D0 cannot be both given and fitted.", "Leave one of the two out.")
    calibration = given.get("calibration", "recorded")
    values: dict[str, Any] = dict(given)
    resets: dict[str, Any] = {
        key: word
        for key, word in (("bins_us", "default"), ("regularisation", "auto"))
        if isinstance(values.get(key), str) and values[key] == word
    }
    plain = {key: values.get(key) for key in ("bins_us", "regularisation") if key not in resets}
    typed = AnalysisOptions.from_mapping(plain, "The analysis request")
    sets = {key: values.get(key) for key in ("select", "exclude", "include")}
    chosen = {key: getattr(typed, key) for key in plain} | resets
    return Choices(
        method=given.get("method"),
        sample=sample,
        fit_d0=fit_d0,
        calibration="recorded" if calibration == "recorded" else as_calibration(calibration),
        gradient_t_per_m=given.get("gradient_t_per_m"),
        **chosen | {key: one for key, one in sets.items() if one is not None},
    )
