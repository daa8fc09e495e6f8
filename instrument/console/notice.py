"""Something to tell the operator."""

import logging
from dataclasses import dataclass
from typing import Literal

from instrument.console.wording import in_console_words
from sequences.errors import TietaError

_log = logging.getLogger(__name__)

Kind = Literal["done", "note", "warning", "fault", "earlier"]


@dataclass(frozen=True)
class Notice:
    kind: Kind
    text: str
    remedy: str = ""


def fault_notice(error: Exception) -> Notice:
    """An error's cause and remedy, in the console's own terms."""
    if isinstance(error, TietaError):
        return Notice("fault", in_console_words(error.cause), in_console_words(error.remedy))
    _log.error("The console met an unforeseen error.", exc_info=error)
    return Notice(
        "fault",
        f"An unforeseen error: {error!r}",
        "Stored data are safe. Try again, and report the lines printed in the console's terminal.",
    )
