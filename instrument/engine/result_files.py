"""A run's derived files. One that another replaces is kept, and the user is told what moved."""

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


def save_result(run: RunFolder, evaluation: Evaluation, result: DiffusionResult) -> list[Notice]:
    """Write result.json and report.html. Returns what became of an earlier result."""
    with (
        InputError.if_system_fails(
            f"The result cannot be saved in {run.path}",
            "The raw data are safe. Put that right, then analyse the run and save the result.",
            code="result-not-saved",
            path=run.path,
        ),
        Transaction() as files,
    ):
        notices = keep_replaced_result(run, result, files)
        files.write(run.result_file, result_json(evaluation, result))
        files.write(run.report_file, report_html(evaluation, result))
    for notice in notices:
        run.log(notice)
    return notices


def conclude_run(run: RunFolder) -> tuple[Evaluation, DiffusionResult, list[Notice]]:
    """Analyse and save all repetitions together, unless an earlier version has done just that."""
    evaluation = Evaluation(load_measurement(run.path))
    stored, count = stored_result(run), len(evaluation.measurement.numbers)
    older = stored and stored.result.analysis_version != ANALYSIS_VERSION
    if stored and older and stored.result.repetitions == count:
        return evaluation, stored.result, [RESULT_IS_OLDER]
    result = evaluation.pooled()
    return evaluation, result, save_result(run, evaluation, result)


def summarise_run(run: RunFolder) -> tuple[Evaluation, DiffusionResult]:
    """`conclude_run` without its notices."""
    return conclude_run(run)[:2]
