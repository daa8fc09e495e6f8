"""A run in a few words, from its small files alone, for lists."""

import contextlib
import json
from dataclasses import dataclass

from instrument.api.arguments import AnyPath
from instrument.api.data import Data, run_folder
from instrument.report import words
from instrument.results.analysing import calibration_words
from instrument.results.judged import JudgedResult
from instrument.store.folder import RunFolder
from instrument.store.tables import read_temperatures


@dataclass(frozen=True)
class RunSummary:
    """`calibration` and `result` are empty if the run has none."""

    name: str
    notes: str
    simulated: bool
    calibration: str
    temperature_c: float | None
    result: str
    warnings: list[str]
    amended: int  # how many times


def summarise(run: Data | RunFolder | AnyPath) -> RunSummary:
    """A run as last amended and saved. No raw data are read, and nothing is inverted."""
    folder = run if isinstance(run, RunFolder) else run_folder(run)
    saved, result = {}, None
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):  # it can be made again
        document = json.loads(folder.result_file.read_bytes())
        result, saved = JudgedResult.model_validate(document["results"][0]), document
    if "temperature_c" not in saved:
        saved["temperature_c"] = read_temperatures(folder.temperature_file).mean_c
    sample = folder.known_sample
    return RunSummary(
        name=sample.name or folder.path.resolve().name,
        notes=sample.notes,
        simulated=folder.record.simulated,
        calibration=calibration_words(folder.calibration()),
        temperature_c=saved["temperature_c"],
        result=words.in_brief(result) if result else "",
        warnings=result.shown_warnings if result else [],
        amended=len(folder.amendments),
    )
