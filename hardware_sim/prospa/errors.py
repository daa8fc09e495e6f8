"""How a running macro fails or is stopped."""

from dataclasses import dataclass
from pathlib import Path

from sequences.errors import InputError


@dataclass(frozen=True)
class Place:
    path: Path
    line: int
    procedure: str = ""

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else str(self.path)


class MacroError(InputError):
    """A run-time error, which a macro's `catch` sees. The interpreter fills in the place."""

    def __init__(self, cause: str, remedy: str = "", place: Place | None = None) -> None:
        super().__init__(cause, remedy)
        self.place = place

    @property
    def full_cause(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class UndefinedVariableError(MacroError):
    def __init__(self, name: str) -> None:
        super().__init__(f"the variable '{name}' is not defined.")
        self.name = name


class RunawayError(MacroError):
    """A macro used up its allowance of steps or time. No `catch` sees it."""


class MacroAborted(Exception):
    """`abort`, `exit` or the Escape key: the macro and all its callers end."""
