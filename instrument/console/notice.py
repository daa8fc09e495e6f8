"""Something to tell the operator."""

import logging
from dataclasses import dataclass
from typing import Literal

from instrument.console.wording import error_words
from instrument.store.folder import is_experiment
from sequences.errors import TietaError

_log = logging.getLogger(__name__)

Kind = Literal["done", "note", "warning", "fault", "earlier"]


@dataclass(frozen=True)
class Message:
    kind: Kind
    text: str
    remedy: str = ""
    code: str = ""  # of the error behind it


def fault_notice(error: Exception, then: str = "") -> Message:
    """An error's cause and remedy in the console's own terms, and what to do `then`."""
    if isinstance(error, TietaError):
        cause, remedy = error_words(error)
        if error.unfinished and not then:
            then = "Finished steps are kept; go on with the run's Resume button."
            if is_experiment(error.unfinished):
                then = "Then press Run again."
        return Message("fault", cause, f"{remedy}\n{then}".strip(), error.code)
    _log.error("The console met an unforeseen error.", exc_info=error)
    return unforeseen_notice(error)


def unforeseen_notice(error: Exception) -> Message:
    """The words for an error that nothing explains, and that has been logged."""
    return Message(
        "fault",
        f"An unforeseen error: {error!r}",
        "Stored data are safe. Try again, and report the lines printed in the console's terminal.",
    )
