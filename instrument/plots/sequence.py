"""The figure of a checked protocol: timing, pathways, heights, leakage and time sensitivity."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.kernels import interval_weighting
from instrument.plots.style import COLOURS, GREY, MARKERS, new_figure, plain, style_axes
from instrument.plots.timing import draw_storage, draw_timing, steps_height_in
from sequences.arrays import Floats
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS, LEAKAGE_FLIP_DEG
from sequences.coherence.pathways import dephasing_us, direct_notation
from sequences.design.review import MEASURABLE_SIGNAL, Review
from sequences.protocol import Protocol
from sequences.pulse_table import PulseTable
from sequences.timing import b_values_ms_per_um2, echo_times_us, gamma_g_rad_per_um_ms

_PATHWAYS_DRAWN = 4
_FEWEST_ECHOES_DRAWN = 8
_MOST_INTERVALS_DRAWN = 120
_LONGEST_LABEL = 24
_LINEAR_LEAKS_UP_TO = 1.0
_LEGEND_BELOW: dict[str, Any] = {
    "frameon": False,
    "fontsize": 8,
    "ncols": 2,
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.2),
}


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


def cycle_figure(
    protocol: Protocol, table: PulseTable, gradient_t_per_m: float, simulated: bool = False
) -> Figure:
    """Each step's pulses, its attenuation and recovery, and the times to which it is sensitive."""
    heights_in = (steps_height_in(table), *([2.2] if protocol.stores else []), 3.2)
    figure = new_figure(10.0, sum(heights_in), simulated)
    mosaic = "TT;ZZ;BS" if protocol.stores else "TT;BS"
    axes = figure.subplot_mosaic(mosaic, height_ratios=heights_in)
    name = plain(protocol.name[:40]) or "Protocol"
    draw_timing(axes["T"], table, f"{name}: one scan of each step")
    if protocol.stores:
        draw_storage(axes["Z"], table)
        _draw_mixing_times(axes["B"], protocol)
    else:
        _draw_course(axes["B"], protocol, gradient_t_per_m)

    encodings_us = ((each,) for step in protocol.steps for each in step.encoding_heights_us)
    trains_us = dict.fromkeys([step.heights_us for step in protocol.plain_steps] or encodings_us)
    times_ms = np.linspace(0, 2 * max(map(max, trains_us)) / 1000, 400)
    scale = gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2
    style_axes(axes["S"], "Diffusion time t (µs)", "C (1/µm²)", "Time sensitivity of each step")
    unlabelled = {False: "single echo", True: "train"}
    for heights_us in list(trains_us)[:_MOST_INTERVALS_DRAWN]:
        is_train = len(heights_us) > 1
        weights = scale * interval_weighting(np.array(heights_us) / 1000, times_ms).sum(axis=0)
        colour, label = COLOURS[0] if is_train else GREY, unlabelled.pop(is_train, "")
        axes["S"].plot(1000 * times_ms, weights, color=colour, linewidth=1, label=label)
    axes["S"].set(xlim=(0, 1000 * times_ms[-1]), ylim=(0, None))
    axes["S"].legend(frameon=False, fontsize=8)
    return figure


def _middles_s(protocol: Protocol) -> Floats:
    lengths_ms = np.array(
        [step.scans * protocol.repetition_time_ms(step) for step in protocol.steps]
    )
    middles_s: Floats = (np.cumsum(lengths_ms) - lengths_ms / 2) / 1000
    return middles_s


def _draw_mixing_times(axes: Axes, protocol: Protocol) -> None:
    points: dict[str, list[tuple[float, float]]] = {}
    for middle_s, step in zip(_middles_s(protocol), protocol.steps, strict=True):
        if step.storage and not step.discard:
            label = "heights {:g} and {:g} µs".format(*step.encoding_heights_us)
            points.setdefault(label, []).append((middle_s, step.storage.mixing_ms))
    style_axes(axes, "Time in the cycle (s)", "Mixing time (ms)", "Order of the steps that store")
    for (label, own), marker in zip(points.items(), itertools.cycle(MARKERS)):
        axes.plot(*np.transpose(own), marker=marker, linestyle="", label=label)
    axes.set(xlim=(0, protocol.duration_s), yscale="log")
    if 0 < len(points) <= len(MARKERS):
        axes.legend(**_LEGEND_BELOW)


def _draw_course(axes: Axes, protocol: Protocol, gradient_t_per_m: float) -> None:
    steps, middles_s = protocol.steps, _middles_s(protocol)
    b_values = np.array([b_values_ms_per_um2(s.heights_us, gradient_t_per_m)[-1] for s in steps])
    style_axes(axes, "Time in the cycle (s)", "b (ms/µm²)", "Order of the steps").set_yscale("log")
    recoveries_ms = {step.recovery_ms for step in steps if not step.discard}
    labels = np.array([
        "discarded" if step.discard
        else f"recovery {step.recovery_ms:g} ms" if len(recoveries_ms) < len(MARKERS) else "kept"
        for step in steps
    ])  # fmt: skip
    for label, marker in zip(dict.fromkeys(labels), MARKERS, strict=False):
        own = labels == label
        look = {"marker": "x", "color": GREY} if label == "discarded" else {"marker": marker}
        axes.plot(middles_s[own], b_values[own], linestyle="", label=label, **look)  # type: ignore[arg-type]
    axes.set_xlim(0, protocol.duration_s)
    axes.legend(**_LEGEND_BELOW)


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
