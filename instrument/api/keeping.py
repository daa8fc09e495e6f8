"""Recording an amendment, and making a run's derived files agree with it."""

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime

from analysis import Calibration
from instrument.api import display
from instrument.results.amending import changes_in_words, same_calibration
from instrument.results.analysing import Choices, Evaluation, same_analysis, standing_options
from instrument.results.judged import JudgedResult
from instrument.results.measurement import Measurement
from instrument.results.series import write_series
from instrument.store import storage
from instrument.store.amendments import Amendment, Standing
from instrument.store.folder import RunFolder
from instrument.store.record import software_version
from sequences.errors import InputError

MOST_ROWS_REDONE_UNASKED = 300  # about half a minute


@contextlib.contextmanager
def writing_in(run: RunFolder) -> Iterator[None]:
    """Hold the folder, and put a refusal by the system into words."""
    try:
        with run.held():
            yield
    except OSError as error:
        raise InputError(
            f"The change cannot be saved in {run.path}: {error.strerror}.",
            "The raw data are safe. Close its files in other programs, such as Excel, check your "
            "right to write there, and try again.",
        ) from error


def record(
    run: RunFolder, standing: Standing, calibration: Calibration | None, why: str
) -> list[str]:
    """Add to the history, if anything changes. Returns the changes in words."""
    if not (changes := changes_in_words(run, standing, calibration)):
        return []
    entry = {"time": datetime.now(UTC), "software_version": software_version(), "why": why}
    amendment = Amendment.from_mapping(
        entry | {"changes": changes, "standing": standing}, "The amendment"
    )
    # What would be outdated goes first, so that a kill leaves nothing that disagrees.
    run.report_file.unlink(missing_ok=True)
    run.result_file.unlink(missing_ok=True)
    name = run.standing.calibration
    if not same_calibration(calibration, run.calibration()):
        name = run.keep_calibration(calibration) if calibration else None
    run.add_amendment(amendment.changed(standing={"calibration": name}))
    return changes


def keep(
    evaluation: Evaluation, result: JudgedResult, why: str, quiet: bool, every_row: bool = False
) -> tuple[list[str], list[str]]:
    """Make the standing settings of its measurement the run's own. Returns changes and notes."""
    from instrument.engine.summary import save_result

    data, run = evaluation.whole, evaluation.whole.run
    assert run is not None
    try:
        outdated = not same_analysis(evaluation.options, standing_options(run))
    except InputError:  # the settings that are being corrected
        outdated = True
    if outdated:
        run.series_file.unlink(missing_ok=True)
        run.series_file.with_suffix(".waiting").unlink(missing_ok=True)
    changes, notes = record(run, data.standing, data.calibration, why), []
    if every_row or not run.series_file.exists():
        if every_row or len(data.amplitudes) <= MOST_ROWS_REDONE_UNASKED:
            _redo_series(run, data, quiet)
        else:
            notes.append(
                "There is no series.csv for these settings, as so many repetitions take minutes. "
                f"To make it: tieta analyze {storage.quoted(run.path)} --each --save"
            )
    save_result(run, evaluation, result)
    return changes, notes


def _redo_series(run: RunFolder, data: Measurement, quiet: bool) -> None:
    results = Evaluation(data, Choices(include="all")).each()
    rows = zip(data.numbers, results, strict=True)
    write_series(run, display.counted(rows, len(data.numbers), "Redoing series.csv", quiet))
