"""A quantity of several results, drawn alike in every figure."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from analysis.quantities import Quantity
from analysis.results import QuantityEstimate


def axis_label(quantity: Quantity) -> str:
    """In lines short enough for a low panel."""
    return textwrap.fill(quantity.name, 16) + (f"\n({quantity.unit})" if quantity.unit else "")


def draw_estimates(
    axes: Axes, x: ArrayLike, estimates: Sequence[QuantityEstimate], look: Mapping[str, Any]
) -> None:
    """A bar for each interval, with a marker unless it is vague, and an arrowhead for a bound."""
    value, low, high = np.array([(one.value, one.low, one.high) for one in estimates], float).T
    colour, marker = look["color"], look.get("marker", "o")
    axes.vlines(x, low, high, color=colour, linewidth=1)
    plainly: dict[str, Any] = {"color": colour, "linestyle": "", "markersize": 5}
    axes.plot(
        x, np.where([one.vague for one in estimates], np.nan, value), marker=marker, **plainly
    )
    for bound, other, arrowhead in ((low, high, r"$\uparrow$"), (high, low, r"$\downarrow$")):
        if (alone := np.isnan(other) & ~np.isnan(bound)).any():
            axes.plot(
                x, np.where(alone, bound, np.nan), marker=arrowhead, **plainly | {"markersize": 9}
            )
