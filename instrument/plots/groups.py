"""Figures of several samples: groups with their differences, and results against temperature."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.findings.groups import Difference
from analysis.results import DiffusionResult
from instrument.plots import style
from instrument.plots.results import draw_d_inst
from instrument.plots.series import shown_bins
from instrument.plots.style import (
    D_INST_LABEL,
    GREY,
    new_figure,
    plain,
    style_axes,
)

Groups = Mapping[str, Sequence[DiffusionResult]]
CHANGE_LABEL = "Δ" + D_INST_LABEL
_LONGEST_NAME = 30


def _short(name: str, longest: int = _LONGEST_NAME) -> str:
    return plain(name if len(name) <= longest else name[: longest - 1] + "…")


def _cautions(results: Sequence[DiffusionResult]) -> str:
    """What a legend must say of these curves, such as "; 2 not steady"."""
    counts = Counter(mark for result in results for mark in result.marks)
    return "".join(f"; {count} {mark}" for mark, count in counts.items())


def groups_figure(groups: Groups, differences: Sequence[Difference], simulated: bool) -> Figure:
    """Each sample and each group's mean; the differences; and the trapped fractions, if known."""
    trapped = all(one.trapped_fraction for samples in groups.values() for one in samples)
    widths = [3, 3, 0.8 + 0.3 * len(groups)] if trapped else [3, 3]
    figure = new_figure(1.5 * sum(widths), 3.9, simulated)
    curves, changes, *rest = figure.subplots(1, len(widths), width_ratios=widths)
    style_axes(curves, "Time (µs)", D_INST_LABEL, "Samples and their means")
    style_axes(changes, "Time (µs)", CHANGE_LABEL, "Difference, 95 % interval")
    bins = differences[0].d_inst
    for index, (name, samples) in enumerate(groups.items()):
        look, values = style.nth_style(index), np.array([one.d_inst.value for one in samples])
        curves.plot(bins.centres_us, values.T, color=look["color"], linewidth=0.7, alpha=0.5)
        label = f"{_short(name)} (n = {len(samples)}{_cautions(samples)})"
        curves.plot(bins.centres_us, values.mean(axis=0), ms=5, linewidth=2, label=label, **look)
    changes.axhline(0, color="black", linewidth=0.8)
    for index, one in enumerate(differences, 1):
        draw_d_inst(changes, one.d_inst, index, f"{one.group:.18} − {one.reference:.18}")
    for axes in (curves, changes):
        axes.set_xlim(0, bins.edges_us[-1])
        axes.margins(y=0.15)
        axes.legend(frameon=False, fontsize=9)
    if trapped:
        _draw_trapped(rest[0], groups, differences[0].paired)
    return figure


def _draw_trapped(axes: Axes, groups: Groups, paired: bool) -> None:
    style_axes(axes, "", "Trapped fraction", "95 % intervals")
    places, values = [], []
    for index, samples in enumerate(groups.values()):
        found = [one.trapped_fraction for one in samples if one.trapped_fraction]
        value, low, high = np.array([(one.value, one.low, one.high) for one in found]).T
        side_by_side = index + np.linspace(-0.35, 0.35, len(found) + 2)[1:-1]
        spans = np.maximum([value - low, high - value], 0)
        axes.errorbar(side_by_side, value, spans, ls="", ms=4, lw=0.9, **style.nth_style(index))
        places.append(side_by_side)
        values.append(value)
    if paired:
        axes.plot(places, values, color=GREY, linewidth=0.7, zorder=1)
    names = [_short(name, 14) for name in groups]
    axes.set_xticks(range(len(groups)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(groups) - 0.5)
    axes.grid(visible=False, axis="x")


def against_temperature_figure(
    results: Sequence[DiffusionResult],
    temperatures_c: Sequence[float],
    simulated: bool,
    bins: Sequence[int] | None = None,
) -> Figure:
    """Some bins of D_inst, and the trapped fraction if known, each with its 95 % band."""
    trapped = [one.trapped_fraction for one in results if one.trapped_fraction]
    heights = [2, 1] if len(trapped) == len(results) else [2]
    figure = new_figure(6.5, 1.2 + 1.4 * sum(heights), simulated)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    style_axes(panels[0], "", D_INST_LABEL, f"With 95 % bands{_cautions(results)}")
    edges_us = results[0].d_inst.edges_us

    def draw(axes: Axes, rows: list[tuple[float, float, float]], order: int, label: str) -> None:
        value, low, high = np.array(rows).T
        spans = np.maximum([value - low, high - value], 0)
        look = style.nth_style(order) if label else {"color": GREY, "marker": "o"}
        axes.errorbar(temperatures_c, value, spans, ls="", ms=5, capsize=3, label=label, **look)

    for order, index in enumerate(bins or shown_bins(len(edges_us) - 1)):
        curves = (one.d_inst for one in results)
        rows = [(curve.value[index], curve.low[index], curve.high[index]) for curve in curves]
        draw(panels[0], rows, order, f"{edges_us[index]:g}-{edges_us[index + 1]:g} µs")
    panels[0].legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    if len(panels) > 1:
        style_axes(panels[1], "", "Trapped fraction")
        draw(panels[1], [(one.value, one.low, one.high) for one in trapped], 0, "")
    panels[-1].set_xlabel("Temperature (°C)")
    return figure
