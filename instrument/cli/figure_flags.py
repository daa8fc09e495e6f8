"""The flags that set a figure's size, words and axis."""

from typing import TYPE_CHECKING, Any

from instrument.store.setting_table import Pair, Setting
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.plots.look import LookKeywords

FIGURE = (
    Setting("size_cm", Pair, "Size", "The figure's size.", "cm", metavar="WIDTH HEIGHT"),
    Setting("title", str, "Title", "The figure's title."),
    Setting("x_label", str, "Label of x", "The label of its x axis."),
    Setting("y_label", str, "Label of y", "The label of its y axis."),
    Setting("y_range", str, "Range of y", "fit shows a small difference.", metavar="fit|LOW,HIGH"),
)
PLOT_BINS = Setting(
    "plot_bins", str, "Bins", "The bins to draw against the clock or temperature.", metavar="2,5"
)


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
