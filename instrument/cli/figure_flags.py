"""The flags that set a figure's size, words and axis."""

from typing import TYPE_CHECKING, Any

from instrument.store.figure_settings import FIGURE
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.plots.look import LookKeywords


def take_look(given: dict[str, Any], drawn: object) -> "LookKeywords":
    """Take the figure's flags out of those given, and check them before any long work."""
    typed: Any = {one.key: given.pop(one.key) for one in FIGURE if one.key in given}
    if typed and not drawn:
        raise InputError("There is no figure to give a size, words or an axis.", "Name its file.")
    if typed:
        from instrument.plots.look import look_of

        look_of(typed)
    look: LookKeywords = typed
    return look


def refuse_without(flag: str, others: dict[str, object]) -> None:
    """Refuse those of these flags that were given, as they mean nothing without `flag`."""
    for name in (name for name, value in others.items() if value):
        raise InputError(f"{name} needs {flag}.", f"Add {flag}, or leave {name} out.")
