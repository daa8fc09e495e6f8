"""A quantity of several results, drawn alike in every figure."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from analysis.quantities import Quantity
from analysis.results import QuantityEstimate

_WIDEST_LINEAR = 10  # the highest value over the lowest


def axis_label(quantity: Quantity) -> str:
    """In lines short enough for a low panel."""
    return textwrap.fill(quantity.name, 16) + (f"\n({quantity.unit})" if quantity.unit else "")


def fit_scale(axes: Axes, quantity: Quantity) -> None:
    """Logarithmic, where what was drawn spans so much that a linear axis would flatten its foot."""
    if quantity.scale == "log" and 0 < _WIDEST_LINEAR * axes.dataLim.y0 < axes.dataLim.y1:
        axes.set_yscale("log")
        few_decades = axes.dataLim.y1 < 300 * axes.dataLim.y0
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if few_decades else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def draw_estimates(
    axes: Axes, x: ArrayLike, estimates: Sequence[QuantityEstimate], look: Mapping[str, Any]
) -> None:
    """A bar for each interval, with a marker unless it is vague, and an arrowhead for a bound."""
    value, low, high = np.array([(one.value, one.low, one.high) for one in estimates], float).T
    colour, marker = look["color"], look.get("marker", "o")
    axes.vlines(x, low, high, color=colour, linewidth=1)
    values = np.where([one.vague for one in estimates], np.nan, value)
    axes.plot(x, values, marker=marker, color=colour, ls="", ms=5)
    for bound, other, arrowhead in ((low, high, r"$\uparrow$"), (high, low, r"$\downarrow$")):
        if (alone := np.isnan(other) & ~np.isnan(bound)).any():
            axes.plot(
                x, np.where(alone, bound, np.nan), marker=arrowhead, color=colour, ls="", ms=9
            )
