"""Signal against mixing time, with the fit and its residuals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from analysis.results import Exchange
from instrument.plots.style import new_figure, nth_style, plain, style_axes

_MIXING_LABEL = "Mixing time (ms)"
_SIGNAL_LABEL = "Signal, over the largest"


def _over_mixing_times(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))


def exchange_figure(exchange: Exchange, simulated: bool) -> Figure:
    """A curve for each kind of point. Exchange is what pulls the mid points from the end points."""
    figure = new_figure(6.0, 4.6, simulated)
    signal, residuals = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    fit = {"spread": "a spread of rates", "paper": "the paper's estimator"}[exchange.estimator]
    style_axes(signal, "", _SIGNAL_LABEL, f"Exchange, fitted with {fit}")
    style_axes(residuals, _MIXING_LABEL, "Residual (%)")
    residuals.axhline(0, color="black", linewidth=0.8)
    for index, curve in enumerate(exchange.curves):
        look = nth_style(index) | {"linestyle": "", "markersize": 5}
        label = f"{curve.kind} points, τ = {curve.tau1_ms:g} and {curve.tau2_ms:g} ms"
        signal.plot(curve.tm_ms, curve.measured, label=label, **look)
        signal.plot(curve.smooth_tm_ms, curve.smooth, color=look["color"], linewidth=1.2)
        residuals.plot(curve.tm_ms, 100 * np.subtract(curve.measured, curve.fitted), **look)
    if exchange.curves:
        signal.legend(frameon=False, fontsize=9, loc="lower left")
        _over_mixing_times(residuals)
        residuals.set_ylim(np.array([-1.1, 1.1]) * max(*np.abs(residuals.get_ylim()), 0.5))
    else:
        signal.text(0.5, 0.5, "Nothing to fit", ha="center", transform=signal.transAxes)
    signal.set_ylim(0, 1.08)
    figure.align_ylabels()
    return figure


def exchange_overlay_figure(
    exchanges: Sequence[Exchange], labels: Sequence[str], simulated: bool
) -> Figure:
    """The mid points of several results, with their fits."""
    figure = new_figure(7.5, 4.2, simulated)
    axes = style_axes(figure.subplots(), _MIXING_LABEL, _SIGNAL_LABEL, "Mid points and their fits")
    for index, (exchange, label) in enumerate(zip(exchanges, labels, strict=True)):
        for curve in [one for one in exchange.curves if one.kind == "mid"][:1]:
            look = nth_style(index)
            axes.plot(curve.tm_ms, curve.measured, ls="", ms=4, label=plain(label[:60]), **look)
            axes.plot(curve.smooth_tm_ms, curve.smooth, color=look["color"], linewidth=1)
    if axes.lines:
        _over_mixing_times(axes)
        axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
