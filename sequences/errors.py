"""The errors that every package raises on purpose. Each names a cause and a remedy."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

_KEY = r"\$(\w+)"


class Naming(str):
    """A remedy that names settings, written as $key. As a string it shows their keywords."""

    _template: str

    def __new__(cls, template: str) -> Self:
        remedy = super().__new__(cls, re.sub(_KEY, r"`\1`", template))
        remedy._template = template
        return remedy

    def worded(self, name_of: Callable[[str], str]) -> str:
        """With a front end's own name for each key."""
        return re.sub(_KEY, lambda key: name_of(key[1]), self._template)


class TietaError(Exception):
    """A failure that is explained to the user, without a traceback.

    A front end words the remedy of a `code` for its own controls, and may name the `path` in it.
    `unfinished` is the folder of an experiment that the failure leaves ready to be resumed.
    """

    _note = ""  # what a traceback adds

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        code: str = "",
        path: Path | None = None,
        unfinished: Path | None = None,
    ) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy
        self.code, self.path, self.unfinished = code, path, unfinished
        if self._note:
            self.add_note(self._note)

    @property
    def full_cause(self) -> str:
        """As it is shown: with the place of the fault, if a subclass knows one."""
        return self.cause

    def __str__(self) -> str:
        kept = f"Finished steps are kept: resume {self.unfinished}" if self.unfinished else ""
        return "\n".join(filter(None, (self.full_cause, self.remedy, kept)))

    def within(self, before: str = "", after: str = "") -> Self:
        """The same error, with more words around its cause."""
        error = type(self).__new__(type(self))  # a subclass may take other arguments
        vars(error).update(vars(self))
        error.cause = " ".join(filter(None, (before, self.cause, after)))
        error.args = error.cause, error.remedy
        return error

    @classmethod
    @contextlib.contextmanager
    def if_system_fails(cls, cause: str, remedy: str, **details: Any) -> Iterator[None]:
        """Turn an `OSError` into this error, with the system's reason after the cause."""
        try:
            yield
        except OSError as error:
            raise cls(f"{cause}: {error.strerror}.", remedy, **details) from error


class InputError(TietaError):
    """The user's mistake: a wrong file, flag or setting."""


class DeviceError(TietaError):
    """A fault of the bench: spectrometer, probe, share or disk."""

    _note = 'To report a fault, attach: instrument.doctor(setup, out="evidence.zip")'


@contextlib.contextmanager
def said_of(subject: str = "", remedy: str = "{remedy}") -> Iterator[None]:
    """Put these words before the cause of an `InputError`, and give it this remedy."""
    try:
        yield
    except InputError as error:
        said = error.within(subject)
        if remedy != "{remedy}":
            said.remedy = remedy.replace("{remedy}", error.remedy)
        raise said from None


def refuse_past(count: int, limit: int, what: str, source: object, remedy: str) -> None:
    """For input that is larger than a stated limit."""
    if count > limit:
        raise InputError(f"{source} has more than {limit:,} {what}.", remedy)
