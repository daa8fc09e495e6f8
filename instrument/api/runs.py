"""A stored run: correcting it for good, its history, and its summary for lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument.api import display
from instrument.api.arguments import AnyPath, changes_from
from instrument.api.data import Data, run_folder
from instrument.api.results import Amended, correction_of
from instrument.report import words
from instrument.results.heading import calibration_words
from instrument.results.stored import stored_result
from instrument.store.amendments import Amendment
from instrument.store.folder import RunFolder
from instrument.store.setting_table import OF_AMENDMENT
from instrument.store.tables import read_series, read_temperatures
from sequences.notices import Notice, warning


def amend(run: Data | AnyPath, *, why: str = "", quiet: bool = False, **given: Any) -> Amended:
    """Correct a run for good, and make its result, report and series agree.

    Keywords are those of `Data.analyze`. One left out stays as it is, and None drops its value.
    `exclude` adds to the excluded repetitions, and `include` brings some back.
    """
    changes = changes_from(given, OF_AMENDMENT, none_drops=True)
    correction = correction_of(run_folder(run), why, quiet)
    correction.amend(changes)
    amended = Amended.of(correction)
    if not quiet:
        display.warn([*(amended.result.shown_warnings if amended.result else ()), *amended.notes])
    return amended


def history(run: Data | AnyPath) -> list[Amendment]:
    """A run's amendments, oldest first, each with its `time`, `why` and `changes`."""
    return list(run_folder(run).amendments)


@dataclass(frozen=True)
class RunSummary:
    """`calibration` and `result` are empty if the run has none."""

    name: str
    notes: str
    simulated: bool
    calibration: str
    temperature_c: float | None
    result: str
    warnings: Sequence[str]
    amended: int  # how many times


def _why_no_result(run: RunFolder) -> list[Notice]:
    series = read_series(run.series_file)
    if series is None or np.isfinite(series.value).any():
        return []
    return [warning("no-signal", "No repetition shows a decay: was the sample in the coil?")]


def summarise(run: Data | RunFolder | AnyPath) -> RunSummary:
    """A run as last amended and saved. No raw data are read, and nothing is inverted."""
    folder = run if isinstance(run, RunFolder) else run_folder(run)
    stored = stored_result(folder)
    saved, result = (stored.document, stored.result) if stored else ({}, None)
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
        warnings=words.shown_warnings(result) if result else _why_no_result(folder),
        amended=len(folder.amendments),
    )
