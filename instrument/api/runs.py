"""A stored run: correcting it for good, its history, and its summary for lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from instrument.api import display
from instrument.api.arguments import AnyPath, changes_from
from instrument.api.data import Data, run_folder
from instrument.api.results import Amended, correction_of
from instrument.report import words
from instrument.results.run_table import read_row
from instrument.store.amendments import Amendment
from instrument.store.folder import RunFolder
from instrument.store.setting_table import OF_AMENDMENT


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


def summarise(run: Data | RunFolder | AnyPath) -> RunSummary:
    """A run as last amended and saved. No raw data are read, and nothing is inverted."""
    folder = run if isinstance(run, RunFolder) else run_folder(run)
    row = read_row(folder.path, [entry.name for entry in folder.path.iterdir()])
    result = words.in_brief(row.result) if row.result else ""
    about = row.name, row.notes, row.simulated, row.calibration, row.temperature_c
    return RunSummary(*about, result, row.warnings, row.amended)
