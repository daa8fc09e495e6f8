"""Whether a pure liquid reads flat and right with a calibration."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

import analysis
from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol, as_path, sample_sheet
from instrument.api.data import Data, echo_data
from instrument.results.calibrating import calibrant_of, calibration_doubts
from instrument.results.selection import Repetitions
from instrument.store import storage
from instrument.store.json_files import format_json
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError
from sequences.notices import Notice, warning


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
    save: bool | None = None,
    quiet: bool = False,
) -> Verification:
    """Check a calibration, by default the run's own, on a run of a second pure liquid.

    The liquid is given as in `calibrate`. Reasons and warnings print unless `quiet`. The verdict
    is added to a calibration that is given as a file, so that later results warn if it failed,
    unless `save` is false.
    """
    is_file = isinstance(calibration, str | PathLike) and calibration not in ("recorded", "none")
    if save and not is_file:
        raise InputError("There is no file to save the verdict in.", "Give the calibration's file.")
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
    warnings = dict.fromkeys([*found.warnings, *evaluation.warnings])
    said = [*found.reasons, *calibration_doubts(used)]
    left = [text for text in warnings if text not in said]
    if save is not False:
        verdict = found.stored(data.run.record.id if data.run else data.path.name)
        left += _kept(used.with_verifications([verdict]), calibration if is_file else None)
    shown: dict[str, Any] = {"warnings": tuple(left)}
    verification = Verification(
        **vars(found) | shown, simulated=evaluation.simulated, source=source
    )
    display.warn(() if quiet else [*verification.reasons, *verification.warnings])
    return verification


def _kept(verified: analysis.Calibration, file: Any) -> list[Notice]:
    """Write it back. Returns a warning if its verdict is lost, and others would need to know."""
    why = "the calibration was not given as a file"
    if file is not None:
        try:
            storage.write_atomically(as_path(file), format_json(verified))
        except OSError as error:
            why = f"{file} cannot be written ({error.strerror})"
        else:
            return []
    if file is None and (verified.verdict is None or verified.verdict.passed):
        return []
    text = f"This verdict is not kept, as {why}. Later results will not know of it."
    return [warning("verdict-not-kept", text, "Verify again, with a file that can be written.")]
