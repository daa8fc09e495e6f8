"""Events during a run, such as "drug in". They stand beside its record, and are never rewritten.

Each is a file of its own in marks/. So any program may add one while another measures, with no
lock, and on Windows no rename meets a file that a reader holds open.
"""

import contextlib
import secrets
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, Field

from instrument.store import storage
from instrument.store.json_files import format_json, load_json
from instrument.store.record import MAX_REPETITIONS
from sequences.errors import InputError
from sequences.notices import Notice, listed, warning
from sequences.settings import Settings

MARKS_FOLDER = "marks"


class Mark(Settings):
    """An event, or the withdrawal of the earlier ones with the same text and repetition."""

    format_version: Literal[1] = 1
    text: str = Field(min_length=1, max_length=500)
    repetition: int = Field(ge=1, le=MAX_REPETITIONS + 1)  # the first that ended after it
    recorded: AwareDatetime
    live: bool = False  # it happened when it was recorded
    withdrawn: bool = False


def add_mark(run: Path, mark: Mark) -> None:
    """Store it whole or not at all."""
    folder = run / MARKS_FOLDER
    with InputError.if_system_fails(
        f"The mark cannot be saved in {run}",
        "Check your right to write there and the free space, and try again.",
    ):
        folder.mkdir(exist_ok=True)
        # The count keeps the order where the clock is coarse, and the token parts two writers.
        name = f"{len(_files(run)) + 1:05d}-{secrets.token_hex(4)}.json"
        storage.write_atomically(folder / name, format_json(mark))


def all_marks(run: Path) -> list[Mark]:
    """In the order recorded, with the withdrawals. `mark_warnings` names any that is damaged."""
    return [mark for mark in map(_read, _files(run)) if mark]


def mark_warnings(run: Path) -> list[Notice]:
    """A warning if a mark, or the withdrawal of one, cannot be read."""
    if not (names := [f"{MARKS_FOLDER}/{file.name}" for file in _files(run) if not _read(file)]):
        return []
    text = f"A mark may be missing, or stand though withdrawn: {listed(names)} cannot be read."
    return [warning("mark-damaged", text, "Restore it, or delete it and check the marks.")]


def standing_marks(run: Path) -> list[Mark]:
    """Those not withdrawn, in the order of their repetitions."""
    latest = {(mark.repetition, mark.text): mark for mark in all_marks(run)}
    standing = (mark for mark in latest.values() if not mark.withdrawn)
    return sorted(standing, key=lambda mark: mark.repetition)


def _read(file: Path) -> Mark | None:
    with contextlib.suppress(InputError):
        return load_json(file, Mark, "a mark")
    return None


def _files(run: Path) -> list[Path]:
    return sorted((run / MARKS_FOLDER).glob("[0-9]*.json"))
