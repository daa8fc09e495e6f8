"""Figures of several samples: groups with their differences, and results against a number."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.findings.groups import Difference
from analysis.quantities import Quantity, plotted_quantities
from analysis.results import DiffusionResult
from instrument.plots import style
from instrument.plots.quantities import axis_label, draw_estimates, fit_scale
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
    """Each sample and each group's mean; the differences; and the usual quantities."""
    quantities = plotted_quantities(*(one for samples in groups.values() for one in samples))
    of_curves = [3, 3] if differences[0].has_curve else []
    widths = [*of_curves, *[(0.8 if of_curves else 2.4) + 0.3 * len(groups)] * len(quantities)]
    figure = new_figure(1.5 * sum(widths), 3.9, simulated)
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    if of_curves:
        _draw_curves(panels[0], panels[1], groups, differences)
    for axes, quantity in zip(panels[len(of_curves) :], quantities, strict=True):
        _draw_quantity(axes, quantity, groups, differences[0].paired)
    return figure


def _draw_curves(
    curves: Axes, changes: Axes, groups: Groups, differences: Sequence[Difference]
) -> None:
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


def _draw_quantity(axes: Axes, quantity: Quantity, groups: Groups, paired: bool) -> None:
    style_axes(axes, "", quantity.caption, "95 % intervals")
    places, values = [], []
    for index, samples in enumerate(groups.values()):
        found = list(map(quantity.compared, samples))
        side_by_side = index + np.linspace(-0.35, 0.35, len(found) + 2)[1:-1]
        draw_estimates(axes, side_by_side, found, style.nth_style(index))
        places.append(side_by_side)
        values.append(np.array([one.value for one in found], dtype=float))
    fit_scale(axes, quantity)
    if paired:
        axes.plot(places, values, color=GREY, linewidth=0.7, zorder=1)
    names = [_short(name, 14) for name in groups]
    axes.set_xticks(range(len(groups)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(groups) - 0.5)
    axes.grid(visible=False, axis="x")


def dependence_figure(
    results: Sequence[DiffusionResult],
    values: Sequence[float],
    caption: str,
    simulated: bool,
    bins: Sequence[int] | None,
    quantities: Sequence[Quantity],
) -> Figure:
    """Some bins of D_inst and some quantities, with 95 % bands, against each result's value."""
    with_bins = not (quantities and all(one.only_exchange for one in results))
    heights = [2, *[1] * (len(quantities) - (not with_bins))]
    figure = new_figure(6.5, 1.2 + 1.4 * sum(heights), simulated)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    if with_bins:
        _draw_bins(panels[0], results, values, bins)
    for axes, quantity in zip(panels[int(with_bins) :], quantities, strict=True):
        style_axes(axes, "", axis_label(quantity))
        draw_estimates(axes, values, list(map(quantity.compared, results)), {"color": GREY})
        fit_scale(axes, quantity)
    panels[0].set_title(f"With 95 % bands{_cautions(results)}", loc="left", size=11)
    panels[-1].set_xlabel(plain(caption))
    return figure


def _draw_bins(
    axes: Axes,
    results: Sequence[DiffusionResult],
    values: Sequence[float],
    bins: Sequence[int] | None,
) -> None:
    style_axes(axes, "", D_INST_LABEL)
    edges_us = results[0].d_inst.edges_us
    for order, index in enumerate(bins or shown_bins(len(edges_us) - 1)):
        curves = (one.d_inst for one in results)
        rows = [(curve.value[index], curve.low[index], curve.high[index]) for curve in curves]
        value, low, high = np.array(rows).T
        spans, look = np.maximum([value - low, high - value], 0), style.nth_style(order)
        label = f"{edges_us[index]:g}-{edges_us[index + 1]:g} µs"
        axes.errorbar(values, value, spans, ls="", ms=5, capsize=3, label=label, **look)
    axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
