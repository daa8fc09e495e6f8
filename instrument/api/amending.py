"""Corrections that last. The raw data and the record of a run are never changed."""

from typing import Any, Unpack

from instrument.api import display, keeping
from instrument.api.arguments import AnyPath, sample_sheet
from instrument.api.choosing import Corrections, choices
from instrument.api.data import Data, run_folder
from instrument.api.results import Amended, Result
from instrument.results import selection
from instrument.results.amending import with_sample
from instrument.results.analysing import Choices, Evaluation
from instrument.results.measurement import load_measurement
from instrument.store.amendments import Amendment, Standing
from instrument.store.folder import RunFolder
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError

_DESCRIPTIONS = {"name", "notes", "t1_ms"}  # what can be corrected in a run that gives no result


def amend(
    run: Data | AnyPath, *, why: str = "", quiet: bool = False, **given: Unpack[Corrections]
) -> Amended:
    """Correct a run for good, and make its result, report and series again.

    A keyword left out stays as it is, and None drops its value. `exclude` adds to the excluded
    repetitions, and `include` brings some back. What would leave no result is refused.
    """
    sample_sheet(given, Corrections)
    chosen, folder = choices(**given), run_folder(run)
    with keeping.writing_in(folder):
        standing = _amended(folder, chosen, dict(given))
        calibration = chosen.calibration
        if isinstance(calibration, str):
            calibration = folder.calibration()
        try:
            evaluation = Evaluation(load_measurement(folder.path).under(standing, calibration))
            result = Result.of(evaluation, evaluation.pooled())
        except InputError as error:
            if given.keys() - _DESCRIPTIONS or folder.result_file.exists():
                raise InputError(f"Nothing was changed. {error.cause}", error.remedy) from error
            changes = keeping.record(folder, standing, calibration, why)
            return Amended(changes, None, [f"The run gives no result. {error.cause}"])
        changes, notes = keeping.keep(evaluation, result, why, quiet)
    display.warn(() if quiet else [*result.shown_warnings, *notes])
    return Amended(changes, result, notes)


def history(run: Data | AnyPath) -> list[Amendment]:
    """A run's amendments, oldest first, each with its `time`, `why` and `changes`."""
    return list(run_folder(run).amendments)


def _amended(run: RunFolder, chosen: Choices, given: dict[str, Any]) -> Standing:
    standing, numbers = run.standing, run.repetition_numbers()
    blanked = {key: None for key in SampleSheet.model_fields if given.get(key, 0) in (None, "")}
    values = chosen.sample.model_dump(exclude_defaults=True) | blanked
    excluded = set(standing.excluded) - selection.picked(chosen.include, numbers)
    changes: dict[str, Any] = {
        "excluded": sorted(excluded | selection.picked(chosen.exclude, numbers))
    }
    if "method" in given:
        changes["method"] = chosen.method or "modes"
    for key in ("bins_us", "regularisation", "gradient_t_per_m"):
        if key in given:
            value = getattr(chosen, key)
            changes[key] = None if value in ("default", "auto") else value
    standing = with_sample(standing, values).changed(**changes)
    if values.get("d0_sd_um2_per_ms") and run.known_under(standing).d0_um2_per_ms is None:
        raise InputError("An SD of D0 was given, but no D0.", "Give D0 too, or leave it out.")
    if standing.method != "paper" and "regularisation" not in given:
        return standing.changed(regularisation=None)
    return standing
