"""A stored run: its corrections, its marks (such as "drug in"), and its summary for lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from instrument.api import display
from instrument.api.arguments import AnyPath, changes_from
from instrument.api.data import Data, run_folder
from instrument.api.results import Amended, correction_of
from instrument.report import words
from instrument.results.run_table import read_row
from instrument.results.timeline import PlacedMark, Timeline
from instrument.store.amendments import Amendment
from instrument.store.folder import RunFolder
from instrument.store.labels import TypedLabels, checked_labels, read_labels
from instrument.store.marks import Mark, add_mark, standing_marks
from instrument.store.setting_table import OF_AMENDMENT
from sequences.errors import InputError


def amend(
    run: Data | AnyPath,
    *,
    why: str = "",
    quiet: bool = False,
    label: TypedLabels = (),
    **given: Any,
) -> Amended:
    """Correct a run for good, and make its result, report and series agree.

    Keywords are those of `Data.analyze`. One left out stays as it is, and None drops its value.
    `exclude` adds to the excluded repetitions, and `include` brings some back. `label` sets
    numbers that describe the run, as in {"depth_um": 300}.
    """
    changes = changes_from(given, OF_AMENDMENT, none_drops=True)
    correction = correction_of(run_folder(run), why, quiet)
    correction.amend(changes, checked_labels(label or ()))
    amended = Amended.of(correction)
    if not quiet:
        display.warn([*(amended.result.shown_warnings if amended.result else ()), *amended.notes])
    return amended


def labels(run: Data | AnyPath) -> dict[str, float]:
    """The numbers that describe a run, such as {"depth_um": 300.0}."""
    return read_labels(run_folder(run).path)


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


def mark(run: Data | AnyPath, text: str, repetition: int | None = None) -> Mark:
    """Record that something happened just before a repetition. Another program may be measuring.

    Without a repetition it happens now, which for a run that has ended is after its last.
    """
    folder = run_folder(run)
    following = max(folder.repetition_numbers(), default=0) + 1
    measuring = folder.status == "running"
    made = new_mark(text, following if repetition is None else repetition)
    if made.repetition > following:
        raise InputError(
            f"{folder.path} has not come to repetition {made.repetition}.",
            f"Give one from 1 to {following}, or none for now.",
        )
    made = made.changed(live=measuring and repetition is None)
    add_mark(folder.path, made)
    return made


def unmark(run: Data | AnyPath, text: str, repetition: int | None = None) -> list[Mark]:
    """Withdraw the marks with this text, or the one at this repetition. Their record is kept."""
    standing = marks(run)
    wrong = [m for m in standing if m.text == text.strip() and repetition in (None, m.repetition)]
    if not wrong:
        others = "; ".join(f"{one.text} (repetition {one.repetition})" for one in standing)
        raise InputError(f"The run has no such mark as {text!r}.", f"It has {others or 'none'}.")
    for one in wrong:
        add_mark(run_folder(run).path, one.changed(withdrawn=True, recorded=datetime.now(UTC)))
    return wrong


def marks(run: Data | AnyPath) -> list[Mark]:
    """Those that stand, in order, each with its `text` and `repetition`."""
    return standing_marks(run_folder(run).path)


def placed_marks(run: Data | AnyPath) -> list[PlacedMark]:
    """`marks` as a time course shows them, each with its `place` and its `time` in minutes."""
    folder = run_folder(run)
    return list(map(Timeline(folder).placed, standing_marks(folder.path)))


def new_mark(text: str, repetition: int | str) -> Mark:
    """Validated, and not yet stored."""
    if not isinstance(text, str) or not text.strip():
        raise InputError("A mark needs a text.", 'Say what happened, such as "drug in".')
    values = {"text": text.strip(), "repetition": repetition, "recorded": datetime.now(UTC)}
    return Mark.from_mapping(values, "The mark")
