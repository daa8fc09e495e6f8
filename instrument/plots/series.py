"""Figures against the clock: the temperature, and D_inst of each repetition."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from instrument.plots import style
from instrument.plots.style import (
    COLOURS,
    D_INST_LABEL,
    GREY,
    MARKERS,
    new_figure,
    style_axes,
)
from instrument.store.tables import Series, TemperatureLog

_MARKED_POINTS = 100  # with more, markers only blur the line
_CLOCK_LABEL = "Time since the start (min)"


def shown_bins(count: int) -> list[int]:
    """An early, a middle and a late bin. The outermost two are the least certain."""
    return sorted({min(1, count - 1), count // 2, max(count - 2, 0)})


def temperature_figure(
    log: TemperatureLog, band_c: tuple[float, float] | None, simulated: bool
) -> Figure:
    figure = new_figure(simulated=simulated)
    axes = style_axes(figure.subplots(), _CLOCK_LABEL, "Temperature (°C)", "Temperature")
    minutes = log.elapsed_s / 60
    axes.plot(minutes, log.temperature_c, marker="." if len(minutes) <= _MARKED_POINTS else "")
    _mark(axes, minutes[np.isnan(log.temperature_c)], "reading missing")
    if band_c:
        axes.axhspan(*band_c, color=COLOURS[2], alpha=0.12, linewidth=0, label="allowed band")
    style.span_at_least(axes, 1.0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9)
    return figure


def series_figure(series: Series, simulated: bool, block_size: int = 1) -> Figure:
    """Three bins of D_inst against the clock. Each point stands for `block_size` repetitions."""
    title = "Each repetition" if block_size == 1 else f"Each block of {block_size} repetitions"
    figure = new_figure(simulated=simulated)
    axes = style_axes(figure.subplots(), _CLOCK_LABEL, D_INST_LABEL, title)
    minutes = series.elapsed_s / 60
    for order, index in enumerate(shown_bins(len(series.bin_labels))):
        band = [series.value[:, index], series.low[:, index], series.high[:, index]]
        marker = MARKERS[order] if len(minutes) <= _MARKED_POINTS else ""
        style.draw_band(axes, minutes, band, marker=marker, label=series.bin_labels[index])
    _mark(axes, minutes[series.outside_temperature_band > 0], "outside the temperature band")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    axes.legend(frameon=False, fontsize=9, ncols=2)
    return figure


def rates_figure(series: Series, simulated: bool) -> Figure:
    """The exchange rate against the clock, for a series that has it."""
    figure, band = new_figure(simulated=simulated), np.asarray(series.exchange_rate_per_s).T
    axes = style_axes(figure.subplots(), _CLOCK_LABEL, "Exchange rate (per s)", "With 95 % bands")
    marker = MARKERS[0] if len(series.elapsed_s) <= _MARKED_POINTS else ""
    style.draw_band(axes, series.elapsed_s / 60, band, marker=marker)
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    return figure


def _mark(axes: Axes, minutes: np.ndarray, label: str) -> None:
    """Crosses along the bottom edge."""
    if minutes.size:
        heights = np.full(minutes.size, 0.03)
        axes.plot(
            minutes, heights, "x", color=GREY, transform=axes.get_xaxis_transform(), label=label
        )
