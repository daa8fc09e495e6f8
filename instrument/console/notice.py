"""Something to tell the operator."""

import logging
import re
from dataclasses import dataclass
from typing import Literal

from sequences.errors import TietaError

_log = logging.getLogger(__name__)

Kind = Literal["done", "note", "warning", "fault"]


@dataclass(frozen=True)
class Notice:
    kind: Kind
    text: str
    remedy: str = ""


def fault_notice(error: Exception) -> Notice:
    if isinstance(error, TietaError):
        remedy = re.sub(r": tieta run --resume .*", " the run's Resume button.", error.remedy)
        return Notice("fault", error.cause, remedy)
    _log.error("The console met an unforeseen error.", exc_info=error)
    return Notice(
        "fault",
        f"An unforeseen error: {error!r}",
        "Stored data are safe. Try again, and report the lines printed in the console's terminal.",
    )
