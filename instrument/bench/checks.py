"""One check of a bench, as the doctor reports it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Verdict = Literal["ok", "warning", "failed", "skipped"]


class Outcome(NamedTuple):
    """What an examination found. `code` names the cause, where one is known."""

    verdict: Verdict
    details: list[str]
    code: str = ""


@dataclass(frozen=True)
class Check:
    """An outcome under the name of its check."""

    name: str
    verdict: Verdict
    details: tuple[str, ...]
    code: str = ""
