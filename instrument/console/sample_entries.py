"""What is typed about a sample belongs to that sample, and is not handed on to the next."""

import difflib
import threading
from typing import Any

from instrument.store.setting_table import SAMPLE

VALUE_KEYS = tuple(one.key for one in SAMPLE if one.key != "name")
_NAME = "sample.name"
_LEAST_LIKENESS = 0.7  # a slip or two in a short name


def _means(typed: str, name: str, measured: bool) -> bool:
    likeness = difflib.SequenceMatcher(None, typed.casefold()[:200], name.casefold()[:200]).ratio()
    return bool(typed and name) and (typed == name if measured else likeness >= _LEAST_LIKENESS)


class SampleEntries:
    """Entries become a sample's when they are typed under its name, or when it is measured.

    Another name sets them aside. They come back on request, or if the renaming is undone. Until
    the sample is measured, a name that is much like its own counts as a correction.
    """

    def __init__(self, fields: dict[str, Any]) -> None:
        self._fields = fields
        self._lock = threading.RLock()
        self._name, self._seen = self._typed_name(), self._typed()
        self._owned: dict[str, Any] = {}
        self._owner = ""  # the name that they were typed under
        self._measured = self._aside_was_measured = False
        self._undone_by = ""  # the name that brings back what was set aside
        self.set_aside: dict[str, Any] = {}
        self.set_aside_from = ""
        self.tube = 0  # counts the new samples, of which two may share a name

    @property
    def in_use(self) -> bool:
        """Whether the sample that the entries describe has been loaded or measured."""
        return self._measured

    def follow(self) -> None:
        """Take note of whatever was typed since the last call."""
        with self._lock:
            name, typed = self._typed_name(), self._typed()
            edited = any(value != self._seen.get(key) for key, value in typed.items())
            returned = name != self._name and _means(
                name, self._undone_by, self._aside_was_measured
            )
            if name != self._name:
                if not (returned or _means(name, self._owner, self._measured)):
                    self._put_aside()
                self._name, self._measured = name, False
            if returned:
                self._owned, self._measured = {}, self._aside_was_measured
                self.take_back()
            elif name and edited:
                self._owned, self._owner = self._typed(), name
            self._seen = self._typed()

    def loaded(self) -> None:
        """The sample that the entries describe is in the coil. What was set aside can come back."""
        with self._lock:
            self.follow()
            self._owned, self._owner, self._measured = self._typed(), self._name, True

    def measured(self) -> None:
        """The sample that the entries describe is being measured."""
        with self._lock:
            self.loaded()
            self.set_aside, self._undone_by = {}, ""

    def coil_changed(self) -> None:
        """Something else is in the coil. A sample not measured yet may be that very thing."""
        with self._lock:
            self.follow()
            if self._measured:
                self.begin_another()

    def begin_another(self) -> None:
        """Empty every entry, the name too."""
        with self._lock:
            self.follow()
            self._owned = self._typed()
            self._put_aside()
            self._fields[_NAME] = self._name = self._undone_by = ""
            self._seen, self._measured = {}, False
            self.tube += 1

    def take_back(self) -> None:
        """What was set aside holds for this sample too. Newer entries stay."""
        with self._lock:
            self._fields.update(self.set_aside | self._typed())
            self._seen = self._owned = self._typed()
            self._owner = self._name
            self.set_aside, self._undone_by = {}, ""

    def _put_aside(self) -> None:
        kept = {key: text for key, text in self._owned.items() if self._fields[key] == text}
        if kept:
            self.set_aside, self._aside_was_measured = kept, self._measured
            self.set_aside_from = self._undone_by = self._owner or self._name
            self._fields.update(dict.fromkeys(kept, ""))
        self._owned, self._owner = {}, ""

    def _typed_name(self) -> str:
        return str(self._fields[_NAME] or "").strip()

    def _typed(self) -> dict[str, Any]:
        keys = (f"sample.{key}" for key in VALUE_KEYS)
        return {key: self._fields[key] for key in keys if str(self._fields[key] or "").strip()}
