"""The figure of a checked protocol: timing, pathways, heights, leakage and time sensitivity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.kernels import interval_weighting
from instrument.plots.style import COLOURS, GREY, new_figure, plain, style_axes
from instrument.plots.timing import draw_timing
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS, LEAKAGE_FLIP_DEG
from sequences.coherence.pathways import dephasing_us, direct_notation
from sequences.design.review import MEASURABLE_SIGNAL, Review
from sequences.timing import echo_times_us, gamma_g_rad_per_um_ms

_PATHWAYS_DRAWN = 4
_FEWEST_ECHOES_DRAWN = 8
_MOST_INTERVALS_DRAWN = 120
_LONGEST_LABEL = 24
_LINEAR_LEAKS_UP_TO = 1.0


def sequence_figure(review: Review, simulated: bool = False) -> Figure:
    """What `tieta check --plot` draws."""
    figure = new_figure(10.0, 9.0, simulated)
    axes = figure.subplot_mosaic("TTT;PPP;HLS", height_ratios=(2, 3, 2.6))
    name = plain(review.protocol.name[:60]) or "Protocol"
    draw_timing(axes["T"], review.table, f"{name}: one scan")
    draw_pathways(axes["P"], review)
    draw_heights(axes["H"], review)
    draw_leakage(axes["L"], review)
    draw_sensitivity(axes["S"], review)
    return figure


def draw_pathways(axes: Axes, review: Review) -> None:
    """F(t) of the direct pathway and the strongest others, up to the last echo that they reach."""
    heights_us = review.protocol.heights_us
    kept = [pathway for pathway in review.pathways if not pathway.removed_by_phase_cycle]
    removed = [pathway for pathway in review.pathways if pathway.removed_by_phase_cycle]
    drawn = kept[:_PATHWAYS_DRAWN] + removed[:1]
    echoes = min(max([_FEWEST_ECHOES_DRAWN, *(pathway.echo for pathway in drawn)]), len(heights_us))
    rad_per_um_us = gamma_g_rad_per_um_ms(review.gradient_t_per_m) / 1000

    def corners(notation: str) -> tuple[np.ndarray, np.ndarray]:
        times_us, orders_us = dephasing_us(notation, heights_us)
        return times_us / 1000, orders_us * rad_per_um_us

    title = f"F(t) of the strongest pathways, up to echo {echoes} of {len(heights_us)}"
    style_axes(axes, "Time (ms)", "F (rad/µm)", title)
    axes.plot(*corners(direct_notation(echoes)), color="#BBBBBB", linewidth=4, label="direct")
    for pathway in drawn:
        notation = pathway.notation
        shown = notation if len(notation) <= _LONGEST_LABEL else f"…{notation[-_LONGEST_LABEL:]}"
        fate = "cycled out" if pathway.removed_by_phase_cycle else f"{100 * pathway.share:+.2g} %"
        axes.plot(
            *corners(notation),
            linestyle=":" if pathway.removed_by_phase_cycle else "-",
            linewidth=1.3,
            marker="o",
            markevery=[-1],
            label=f"{shown} ({fate})",
        )
    times_ms = echo_times_us(heights_us[:echoes]) / 1000
    axes.plot(times_ms, np.zeros(echoes), "|", color="black", markersize=9, label="echoes")
    font = {"family": "monospace", "size": 8}
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, prop=font)


def draw_heights(axes: Axes, review: Review) -> None:
    """Their order, which the time sensitivity does not show."""
    heights_us = review.protocol.heights_us
    style_axes(axes, "Echo", "Height (µs)", "Heights")
    marker = "o" if len(heights_us) <= _MOST_INTERVALS_DRAWN else ""
    axes.plot(np.arange(1, len(heights_us) + 1), heights_us, marker=marker, markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_ylim(0, 1.05 * max(heights_us))


def draw_leakage(axes: Axes, review: Review) -> None:
    """The leak of each echo."""
    leaks = review.echo_leakage
    numbers = np.arange(1, len(leaks) + 1)
    title = f"Leakage at {LEAKAGE_FLIP_DEG:g}°,\nD = {LEAKAGE_D_UM2_PER_MS:g} µm²/ms"
    if review.leakage > _LINEAR_LEAKS_UP_TO:
        style_axes(axes, "Echo", "|all / direct − 1| (%)", title).set_yscale("log")
        leaks = np.where(np.abs(leaks) > 1e-5, np.abs(leaks), np.nan)
    else:
        style_axes(axes, "Echo", "all / direct − 1 (%)", title)
    axes.plot(numbers, 100 * leaks, marker="o" if len(leaks) <= 120 else "", markersize=3)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if review.measurable_echoes < len(leaks):
        label = f"direct pathway under {100 * MEASURABLE_SIGNAL:g} %"
        axes.axvspan(
            review.measurable_echoes + 0.5, len(leaks), color=GREY, alpha=0.12, label=label
        )
        axes.legend(frameon=False, fontsize=8, loc="best")


def draw_sensitivity(axes: Axes, review: Review) -> None:
    """ΣC_n(t) over all echo intervals, and the part that each different height gives."""
    heights_ms, repeats = np.unique(np.array(review.protocol.heights_us) / 1000, return_counts=True)
    times_ms = np.linspace(0, 2 * heights_ms[-1], 400)
    scale = gamma_g_rad_per_um_ms(review.gradient_t_per_m) ** 2
    parts = scale * repeats[:, None] * interval_weighting(heights_ms, times_ms)
    style_axes(axes, "Diffusion time t (µs)", "C (1/µm²)", "Time sensitivity")
    axes.plot(1000 * times_ms, parts.sum(axis=0), color=COLOURS[0], label="$\\Sigma\\,C_n(t)$")
    if 1 < len(parts) <= _MOST_INTERVALS_DRAWN:
        lines = axes.plot(1000 * times_ms, parts.T, color=GREY, linewidth=0.5)
        lines[0].set_label("each $C_n(t)$")
    axes.set(xlim=(0, 1000 * times_ms[-1]), ylim=(0, None))
    axes.legend(frameon=False, fontsize=8, loc="upper right")
