"""Figures of the T2, T1 and D0 fits: the points with their curve, and the residuals below."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from analysis.fits import DiffusionFit, SeriesFit, T1Fit, T2Distribution, T2Fit
from analysis.fits.diffusion import spin_echo_b_ms_per_um2
from analysis.fits.wording import headline
from instrument.plots.style import COLOURS, GREY, new_figure, style_axes
from sequences.arrays import Floats

_FEW_POINTS = 100


def _draw(
    data: Axes,
    residuals: Axes,
    fit: SeriesFit,
    x_label: str,
    x_of: Callable[[ArrayLike], Floats] = np.asarray,
) -> None:
    few = len(fit.time_ms) <= _FEW_POINTS
    points: dict[str, Any] = {"color": COLOURS[0], "markersize": 5 if few else 1.5}
    style_axes(data, "", "Signal").tick_params(labelbottom=False)
    style_axes(residuals, x_label, "Residual").sharex(data)
    data.plot(x_of(fit.time_ms), fit.measured, "o", label="Measured", **points)
    if fit.skipped_time_ms:
        data.plot(x_of(fit.skipped_time_ms), fit.skipped_measured, "x", color=GREY, label="Skipped")
    data.plot(x_of(fit.curve_time_ms), fit.curve, color=COLOURS[1], label="Fit")
    data.legend(frameon=False, loc="upper right" if fit.curve[0] > fit.curve[-1] else "lower right")
    residuals.axhline(0, color=GREY, linewidth=0.8)
    residuals.plot(x_of(fit.time_ms), np.subtract(fit.measured, fit.fitted), "o", **points)


def draw_distribution(axes: Axes, fit: T2Distribution, title: str) -> None:
    per_decade = np.array(fit.fractions) / np.log10(fit.grid_t2_ms[1] / fit.grid_t2_ms[0])
    style_axes(axes, "T2 (ms)", "Share of the signal per decade", title)
    axes.semilogx(fit.grid_t2_ms, per_decade)
    axes.fill_between(fit.grid_t2_ms, per_decade, alpha=0.2)
    top = 1.05 * per_decade.max()
    axes.set_ylim(0, 1.12 * top)
    for component in fit.components:
        axes.vlines(component.t2_ms, 0, top, color=GREY, linewidth=0.8, linestyle=":")
        label = f"{component.t2_ms:.4g} ms\n{component.fraction:.0%}"
        axes.text(component.t2_ms, top, label, ha="center", va="bottom", size=9)


def _distribution_figure(fit: T2Distribution, simulated: bool) -> Figure:
    figure = new_figure(9.5, 4.4, simulated)
    axes = figure.subplot_mosaic("ac;bc", height_ratios=(3, 1))
    _draw(axes["a"], axes["b"], fit, "Time (ms)")
    axes["a"].set_title("Decay", loc="left", size=11)
    draw_distribution(axes["c"], fit, headline(fit))
    return figure


def fit_figure(
    fit: T2Fit | T1Fit | DiffusionFit | T2Distribution, simulated: bool = False
) -> Figure:
    if isinstance(fit, T2Distribution):
        return _distribution_figure(fit, simulated)
    figure = new_figure(height_in=4.4, simulated=simulated)
    data, residuals = figure.subplots(2, height_ratios=(3, 1))
    if isinstance(fit, DiffusionFit):
        b_of = partial(spin_echo_b_ms_per_um2, gradient_t_per_m=fit.gradient_t_per_m)
        _draw(data, residuals, fit, "b (ms/µm²)", b_of)
    else:
        _draw(data, residuals, fit, "Time (ms)" if isinstance(fit, T2Fit) else "Delay (ms)")
    data.set_title(headline(fit), loc="left", size=11)
    return figure
