"""A run's derived files, result.json and report.html. They can always be made again."""

from pydantic_core import to_json

from analysis.results import DiffusionResult
from instrument.report.page import report_html
from instrument.results.evaluation import Evaluation
from instrument.results.measurement import load_measurement
from instrument.store import storage
from instrument.store.folder import RunFolder
from sequences.errors import InputError


def save_result(run: RunFolder, evaluation: Evaluation, result: DiffusionResult) -> None:
    document = to_json(evaluation.heading() | {"results": [result]}, indent=1, inf_nan_mode="null")
    page = report_html(evaluation, result)
    try:
        storage.write_atomically(run.result_file, document)
        storage.write_atomically(run.report_file, page)
    except OSError as error:
        raise InputError(
            f"The result cannot be saved in {run.path}: {error.strerror}.",
            "The raw data are safe. Put that right, then analyse the run and save the result.",
            code="result-not-saved",
            path=run.path,
        ) from error


def summarise_run(run: RunFolder) -> tuple[Evaluation, DiffusionResult]:
    """Analyse all repetitions together, as the run was told to, and save result and report."""
    evaluation = Evaluation(load_measurement(run.path))
    result = evaluation.pooled()
    save_result(run, evaluation, result)
    return evaluation, result
