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
    save: bool = False,
    quiet: bool = False,
) -> Verification:
    """Check a calibration, by default the run's own, on a run of a second pure liquid.

    The liquid is given as in `calibrate`. Reasons and warnings print unless `quiet`. `save` adds
    the verdict to the calibration's file, so that later results warn if it failed.
    """
    if save and (
        not isinstance(calibration, str | PathLike) or calibration in ("recorded", "none")
    ):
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
    shown: dict[str, Any] = {"warnings": tuple(text for text in warnings if text not in said)}
    verification = Verification(
        **vars(found) | shown, simulated=evaluation.simulated, source=source
    )
    if save:
        assert isinstance(calibration, str | PathLike)
        data_id = data.run.record.id if data.run else data.path.name
        kept = format_json(used.with_verifications([found.stored(data_id)]))
        storage.write_atomically(as_path(calibration), kept)
    display.warn(() if quiet else [*verification.reasons, *verification.warnings])
    return verification
