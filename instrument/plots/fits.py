"""Figures of the T2, T1 and D0 fits: the points with their curve, and the residuals below."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.fits import (
    BValueFit,
    DiffusionFit,
    ProfileFit,
    SeriesFit,
    T1Fit,
    T2Distribution,
    T2Fit,
)
from analysis.fits.diffusion import spin_echo_b_ms_per_um2
from analysis.fits.wording import headline, profile_headline
from instrument.plots.style import COLOURS, GREY, new_figure, plain, style_axes
from sequences.arrays import Floats

_FEW_POINTS = 100
_MOST_NAMED = 12


def _axes_of(fit: SeriesFit | BValueFit) -> tuple[Floats, ...]:
    """Where the fitted points, the skipped ones and the curve lie: at their b, or their time."""
    if isinstance(fit, BValueFit):
        b_values = (fit.b_ms_per_um2, fit.skipped_b_ms_per_um2, fit.curve_b_ms_per_um2)
        return tuple(map(np.array, b_values))
    times_ms = (fit.time_ms, fit.skipped_time_ms, fit.curve_time_ms)
    if isinstance(fit, DiffusionFit):
        return tuple(spin_echo_b_ms_per_um2(tau_ms, fit.gradient_t_per_m) for tau_ms in times_ms)
    return tuple(map(np.array, times_ms))


def _x_label(fit: SeriesFit | BValueFit) -> str:
    if isinstance(fit, DiffusionFit | BValueFit):
        return "b (ms/µm²)"
    return "Delay (ms)" if isinstance(fit, T1Fit) else "Time (ms)"


def _draw(data: Axes, residuals: Axes, fit: SeriesFit | BValueFit) -> None:
    x, skipped_x, curve_x = _axes_of(fit)
    few = x.size <= _FEW_POINTS
    points: dict[str, Any] = {"color": COLOURS[0], "markersize": 5 if few else 1.5}
    style_axes(data, "", "Signal").tick_params(labelbottom=False)
    style_axes(residuals, _x_label(fit), "Residual").sharex(data)
    data.plot(x, fit.measured, "o", label="Measured", **points)
    if skipped_x.size:
        data.plot(skipped_x, fit.skipped_measured, "x", color=GREY, label="Skipped")
    data.plot(curve_x, fit.curve, color=COLOURS[1], label="Fit")
    data.legend(frameon=False, loc="upper right" if fit.curve[0] > fit.curve[-1] else "lower right")
    residuals.axhline(0, color=GREY, linewidth=0.8)
    residuals.plot(x, np.subtract(fit.measured, fit.fitted), "o", **points)


def draw_distribution(axes: Axes, fit: T2Distribution, title: str) -> None:
    """The share of the signal at each T2, with its components marked."""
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
    _draw(axes["a"], axes["b"], fit)
    axes["a"].set_title("Decay", loc="left", size=11)
    draw_distribution(axes["c"], fit, headline(fit))
    return figure


def _profile_figure(fit: ProfileFit, simulated: bool) -> Figure:
    figure = new_figure(height_in=5.0, simulated=simulated)
    above, below = figure.subplots(2, sharex=True)
    rows = [(one.depth_um, one.amplitude, one.t2_ms, one.t2_sd_ms) for one in fit.profile]
    depth_um, amplitude, t2_ms, t2_sd_ms = np.array(rows, dtype=float).T
    style_axes(above, "", "Amplitude", profile_headline(fit)).plot(depth_um, amplitude, "o-")
    if (no_t2 := np.isnan(t2_ms)).any():
        hollow: dict[str, Any] = {"color": COLOURS[0], "markerfacecolor": "white"}
        above.plot(depth_um[no_t2], amplitude[no_t2], "o", label="No T2 found", **hollow)
        above.legend(edgecolor=GREY)  # a frame, or its marker would pass for a point
    style_axes(below, "Depth (µm)", "T2 (ms), ± 1 SD")
    below.errorbar(depth_um, t2_ms, t2_sd_ms, fmt="o", color=COLOURS[1], capsize=2)
    for axes in (above, below):  # from zero, so that an even sample looks even
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.margins(y=0.1)
    return figure


def fit_figure(
    fit: T2Fit | T1Fit | DiffusionFit | BValueFit | T2Distribution | ProfileFit,
    simulated: bool = False,
) -> Figure:
    """The figure that suits the kind of fit."""
    if isinstance(fit, ProfileFit):
        return _profile_figure(fit, simulated)
    if isinstance(fit, T2Distribution):
        return _distribution_figure(fit, simulated)
    figure = new_figure(height_in=4.4, simulated=simulated)
    data, residuals = figure.subplots(2, height_ratios=(3, 1))
    _draw(data, residuals, fit)
    data.set_title(headline(fit), loc="left", size=11)
    return figure


def samples_figure(fits: Mapping[str, Any], simulated: bool = False) -> Figure:
    """Each sample's points and curve in its own colour, with the residuals below."""
    figure = new_figure(height_in=4.8, simulated=simulated)
    data, residuals = figure.subplots(2, height_ratios=(3, 1), sharex=True)
    curves, labels = [], []
    for number, (name, fit) in enumerate(fits.items()):
        (x, _, curve_x), colour = _axes_of(fit), COLOURS[number % len(COLOURS)]
        size = 4 if x.size <= _FEW_POINTS else 1.5
        data.plot(x, fit.measured, "o", color=colour, markersize=size)
        residuals.plot(x, np.subtract(fit.measured, fit.fitted), "o", color=colour, markersize=size)
        curves += data.plot(curve_x, fit.curve, color=colour)
        labels.append(plain(f"{name}: {headline(fit)}"))
    style_axes(data, "", "Signal")
    style_axes(residuals, _x_label(fit), "Residual").axhline(0, color=GREY, linewidth=0.8)
    data.legend(curves[:_MOST_NAMED], labels[:_MOST_NAMED], frameon=False)
    return figure
