"""What a user should know about a result or a request, though it did not stop the work."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

from pydantic_core import core_schema

# A warning says that a number may be wrong. A note explains a sound one.
Level = Literal["warning", "note"]
_MOST_NAMED = 6


class Notice(str):
    """A finding with a code, which programs react to, and a text and remedy, which people read.

    It is also the string of its sentences, so it can stand wherever a warning is plain text.
    """

    code: str
    level: Level
    text: str
    remedy: str

    def __new__(cls, code: str, level: Level, text: str, remedy: str = "") -> Self:
        notice = super().__new__(cls, f"{text} {remedy}".strip())
        notice.code, notice.level, notice.text, notice.remedy = code, level, text, remedy
        return notice

    def __getnewargs__(self) -> tuple[str, Level, str, str]:  # type: ignore[override]
        return self.code, self.level, self.text, self.remedy

    def as_json(self) -> dict[str, str]:
        """Its four fields."""
        return {"code": self.code, "level": self.level, "text": self.text, "remedy": self.remedy}

    def of_part(self, label: str) -> "Notice":
        """The same, said of one of several runs, blocks or steps."""
        return Notice(self.code, self.level, f"{label}: {self.text}", self.remedy)

    @classmethod
    def of(cls, stored: Any) -> "Notice":
        """From its four fields, or from a bare sentence, as files without codes hold it."""
        if isinstance(stored, Notice):
            return stored
        if isinstance(stored, str):
            return warning("stored", stored)
        try:
            return cls(**stored)
        except TypeError:
            raise ValueError("a notice needs a code, a level and a text") from None

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        as_json = core_schema.plain_serializer_function_ser_schema(cls.as_json)
        return core_schema.no_info_plain_validator_function(cls.of, serialization=as_json)


def warning(code: str, text: str, remedy: str = "") -> Notice:
    """A reason to doubt a number."""
    return Notice(code, "warning", text, remedy)


def note(code: str, text: str, remedy: str = "") -> Notice:
    """Something worth knowing about a sound number."""
    return Notice(code, "note", text, remedy)


def warnings_among(notices: Iterable[Notice]) -> list[Notice]:
    """Those that are not mere notes."""
    return [notice for notice in notices if notice.level == "warning"]


class Noticed:
    """For anything that has `notices`."""

    @property
    def warnings(self: Any) -> list[Notice]:
        """Those of `notices` that are no mere notes."""
        return warnings_among(self.notices)


def listed(labels: Sequence[str]) -> str:
    """With commas, cut short if they are many."""
    more = len(labels) - _MOST_NAMED
    return ", ".join(labels) if more <= 1 else f"{', '.join(labels[:_MOST_NAMED])} and {more} more"


def gathered(parts: Iterable[tuple[str, Iterable[Notice]]], heading: str = "") -> list[Notice]:
    """The notices of labelled parts, each kind once, in the words of the first part that has it.

    Each names its parts after `heading`, unless all of them have it word for word.
    """
    kinds: dict[object, list[tuple[str, Notice]]] = {}
    count = 0
    for label, notices in parts:
        count, seen = count + 1, Counter[object]()
        for notice in map(Notice.of, notices):
            # A bare sentence has no code to tell its kind by.
            kind = notice if notice.code == "stored" else (notice.code, notice.remedy)
            seen[kind] += 1
            kinds.setdefault((kind, seen[kind]), []).append((label, notice))
    found = []
    for each in kinds.values():
        labels, (first, *others) = zip(*each, strict=True)
        whose = f"{heading} {listed(labels)}".strip()
        if any(notice != first for notice in others):
            found.append(first.of_part(f"{whose}; for example {labels[0]}"))
        else:
            found.append(first if len(each) == count else first.of_part(whose))
    return found
