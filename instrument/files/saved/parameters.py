"""The parameters saved with a measurement. A doubtful one matters only once it is needed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from sequences.errors import InputError
from sequences.notices import Notice, note
from sequences.prospa.par import (
    MAX_PAR_BYTES,
    ParValue,
    conflict_error,
    parse_entries,
    parse_number,
)
from sequences.user_files.text import UNKNOWN_CHARACTER, read_text


@dataclass(frozen=True)
class Parameters:
    path: Path | None = None
    values: dict[str, ParValue] = field(default_factory=dict)
    conflicts: dict[str, dict[ParValue, int]] = field(default_factory=dict)  # not in `values`

    @classmethod
    def read(cls, path: Path) -> Self:
        entries = parse_entries(read_text(path, MAX_PAR_BYTES), str(path))
        if not entries:
            raise InputError(f"{path} holds no parameters.", "Copy it again from the instrument.")
        values = {name: next(iter(lines)) for name, lines in entries.items() if len(lines) == 1}
        return cls(path, values, {name: entries[name] for name in entries if name not in values})

    def __contains__(self, name: str) -> bool:
        return name in self.values or name in self.conflicts

    def text(self, name: str) -> str:
        return str(self.values.get(name, "")).lower()

    def number(self, name: str) -> float | None:
        """None if the name is absent or holds a placeholder such as "factory"."""
        if name in self.conflicts:
            raise conflict_error(str(self.path), name, self.conflicts[name])
        value = self.values.get(name)
        if isinstance(value, str):
            return parse_number(value)
        return value if isinstance(value, float) else None

    def first_number(self, names: Iterable[str]) -> float | None:
        """That of the first name which has one. Programs differ in what they call a setting."""
        return next((number for name in names if (number := self.number(name)) is not None), None)

    def positive(self, name: str, remedy: str) -> float:
        number = self.number(name)
        if number is None or number <= 0:
            found = f"is {self.values[name]!r:.60}" if name in self else "is missing"
            raise InputError(f"{self.path}: {name} {found}; a positive number is needed.", remedy)
        return number

    @property
    def simulated(self) -> bool:
        given = self.conflicts.get("simulated") or [self.text("simulated")]
        return any(str(value).lower() in ("yes", "true") for value in given)

    @property
    def notes(self) -> list[Notice]:
        notes = [
            note(
                "parameter-repeated",
                f"{conflict_error(str(self.path), name, lines).cause} Neither is used.",
            )
            for name, lines in self.conflicts.items()
        ]
        if garbled := [name for name in self.values if UNKNOWN_CHARACTER in self.text(name)]:
            said = (
                f"{self.path} is in an unknown code page, so some letters of "
                f"{', '.join(garbled[:10])} cannot be shown. Numbers are unaffected."
            )
            notes.append(note("code-page-unknown", said))
        return notes
