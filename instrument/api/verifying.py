"""Whether a pure liquid reads flat and right with a calibration."""

from dataclasses import dataclass
from typing import Any, Literal

import analysis
from analysis.liquids import names_no_pure_liquid
from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol, sample_sheet
from instrument.api.data import Data, echo_data
from instrument.results.calibrating import calibrant_of, calibration_doubts
from instrument.results.selection import Repetitions
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError


@dataclass(frozen=True, repr=False)
class Verification(analysis.Verification):
    """`passed`, a one-line `summary`, the `reasons` for a failure, and the figures behind them."""

    simulated: bool
    source: str  # the D0 and T2 used, and where D0 came from

    def __repr__(self) -> str:
        return display.brief("Verification", self.simulated, self.summary, self.warnings)


def verify(
    run: Data | AnyPath,
    liquid: str | None = None,
    *,
    calibration: AnyPath | analysis.Calibration | Literal["recorded"] | None = "recorded",
    d0_um2_per_ms: float | None = None,
    d0_sd_um2_per_ms: float | None = None,
    t2_ms: float | None = None,
    sample: AnyPath | SampleSheet | None = None,
    protocol: AnyProtocol | None = None,
    gradient_t_per_m: float | None = None,
    select: Repetitions | None = None,
    quiet: bool = False,
) -> Verification:
    """Check a calibration, by default the run's own, on a run of a second pure liquid.

    The liquid is given as in `calibrate`. Reasons and warnings print unless `quiet`.
    """
    values = {"d0_um2_per_ms": d0_um2_per_ms, "d0_sd_um2_per_ms": d0_sd_um2_per_ms}
    sheet = sample_sheet({"name": liquid, "t2_ms": t2_ms, "sample": sample, **values})
    evaluation = echo_data(run, protocol).evaluation(
        calibration=calibration, gradient_t_per_m=gradient_t_per_m, select=select
    )
    data, used = evaluation.measurement, evaluation.options.calibration
    calibrant, source = calibrant_of(data, sheet)
    if used is None:
        raise InputError(
            f"There is no calibration to verify: {data.path} has none.", "Give the one to verify."
        )
    found = analysis.verify_liquid(calibrant, used, data.conditions)
    reasons = list(found.reasons)
    if names_no_pure_liquid(data.sample.name):
        reasons.append(
            f"The run was recorded as {data.sample.name}, which is no pure liquid. "
            "Verify on a run of one."
        )
    if not reasons:
        reasons = calibration_doubts(used)
    warnings = dict.fromkeys([*found.warnings, *evaluation.warnings])
    summary = found.summary
    if reasons and found.passed:
        summary = summary.replace("Passed:", "Failed, although", 1)
    judged: dict[str, Any] = {
        "passed": not reasons,
        "summary": summary,
        "reasons": tuple(reasons),
        "warnings": tuple(text for text in warnings if text not in reasons),
    }
    verification = Verification(
        **vars(found) | judged, simulated=evaluation.simulated, source=source
    )
    display.warn(() if quiet else [*verification.reasons, *verification.warnings])
    return verification
