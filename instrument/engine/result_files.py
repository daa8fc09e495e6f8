"""A run's derived files. One that another replaces is kept, and the user is told what moved."""

import contextlib
from collections.abc import Iterator

from pydantic_core import to_json

from analysis.results import ANALYSIS_VERSION, DiffusionResult
from instrument.report.page import report_html
from instrument.results.evaluation import Evaluation
from instrument.results.measurement import load_measurement
from instrument.results.stored import stored_result, what_moved
from instrument.store.folder import RunFolder
from instrument.store.tables import read_series, table_text
from instrument.store.transaction import Transaction
from sequences.errors import InputError
from sequences.notices import Notice, note

RESULT_IS_OLDER = note(
    "result-older",
    "The stored result stands. An earlier version of the analysis made it.",
    "To replace it, analyse the run and save the result.",
)


def result_json(evaluation: Evaluation, result: DiffusionResult) -> bytes:
    """The contents of result.json."""
    return to_json(evaluation.heading() | {"results": [result]}, indent=1, inf_nan_mode="null")


def keep_replaced_result(run: RunFolder, new: DiffusionResult, files: Transaction) -> list[Notice]:
    """Copy result.json aside if the new result differs, with a note that says how."""
    if not ((stored := stored_result(run)) and (moved := what_moved(stored.result, new))):
        return []
    place = run.place_for_replaced(run.result_file)
    files.write(place, run.result_file.read_bytes())
    return [note("result-replaced", f"The earlier result is kept as {place.name}. {moved}")]


def series_is_older(run: RunFolder) -> bool:
    """Whether new rows would stand beside those of another version of the analysis."""
    series = read_series(run.series_file)
    return series is not None and series.analysis_version != ANALYSIS_VERSION


def remove_series(run: RunFolder, files: Transaction) -> list[Notice]:
    """Rows that this version could not make again are kept."""
    notices = []
    if series_is_older(run):
        place = run.place_for_replaced(run.series_file)
        files.write(place, table_text(run.series_file))
        text = f"An earlier version of the analysis made series.csv. It is kept as {place.name}."
        notices.append(note("series-replaced", text))
    files.remove(run.series_file)
    files.remove(run.series_file.with_suffix(".waiting"))
    return notices


@contextlib.contextmanager
def _saving(run: RunFolder) -> Iterator[Transaction]:
    with (
        InputError.if_system_fails(
            f"The result cannot be saved in {run.path}",
            "The raw data are safe. Put that right, then analyse the run and save the result.",
            code="result-not-saved",
            path=run.path,
        ),
        Transaction() as files,
    ):
        yield files


def save_result(run: RunFolder, evaluation: Evaluation, result: DiffusionResult) -> list[Notice]:
    """Write result.json and report.html. Returns what became of an earlier result."""
    with _saving(run) as files:
        notices = keep_replaced_result(run, result, files)
        files.write(run.result_file, result_json(evaluation, result))
        files.write(run.report_file, report_html(evaluation, result))
    for notice in notices:
        run.log(notice)
    return notices


def as_it_stands(
    evaluation: Evaluation, stored: DiffusionResult
) -> tuple[DiffusionResult, list[Notice]]:
    """A stored result with any verification that has failed since, and a note if it is older."""
    since = [one for one in evaluation.notices if one.code == "calibration-failed-verification"]
    older = stored.analysis_version != ANALYSIS_VERSION
    return stored.with_notices([*stored.notices, *since]), [RESULT_IS_OLDER] if older else []


def conclude_run(run: RunFolder) -> tuple[Evaluation, DiffusionResult, list[Notice]]:
    """Analyse and save all repetitions together, unless the stored result is of just those."""
    evaluation = Evaluation(load_measurement(run.path))
    if (stored := stored_result(run)) and evaluation.has_repetitions_of(stored.result):
        result, notices = as_it_stands(evaluation, stored.result)
        if result.analysis_version == ANALYSIS_VERSION:  # the report also tells how the run ended
            with _saving(run) as files:
                files.write(run.report_file, report_html(evaluation, result))
        return evaluation, result, notices
    result = evaluation.pooled()
    return evaluation, result, save_result(run, evaluation, result)


def summarise_run(run: RunFolder) -> tuple[Evaluation, DiffusionResult]:
    """`conclude_run` without its notices."""
    return conclude_run(run)[:2]
