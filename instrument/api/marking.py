"""Marking events in a run, such as "drug in", while it measures or afterwards."""

from datetime import UTC, datetime

from instrument.api.arguments import AnyPath
from instrument.api.data import Data, run_folder
from instrument.store.marks import Mark, add_mark, standing_marks
from sequences.errors import InputError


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


def new_mark(text: str, repetition: int | str) -> Mark:
    """Validated, and not yet stored."""
    if not isinstance(text, str) or not text.strip():
        raise InputError("A mark needs a text.", 'Say what happened, such as "drug in".')
    values = {"text": text.strip(), "repetition": repetition, "recorded": datetime.now(UTC)}
    return Mark.from_mapping(values, "The mark")
