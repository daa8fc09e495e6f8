"""One sample against the clock, with its marks, its baseline and the onset of a change."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.findings.causes import CURVE
from analysis.findings.wording import clearest_bin
from analysis.quantities import Quantity
from instrument.plots import style
from instrument.plots.groups import CHANGE_LABEL
from instrument.plots.quantities import axis_label, draw_estimates, fit_scale
from instrument.plots.style import (
    COLOURS,
    D_INST_LABEL,
    GREY,
    new_figure,
    plain,
    style_axes,
)
from instrument.results.course import CourseRecord

_X_LABELS = {"min": "Time since the start (min)", "repetition": "Repetition"}


def course_figure(
    course: CourseRecord, bins: Sequence[int] | None = None, quantities: Sequence[Quantity] = ()
) -> Figure:
    """`bins` are counted from 0. By default there are an early, a middle and the clearest one."""
    points, times = course.points, [point.time for point in course.points]
    temperatures_c = np.array([point.temperature_c for point in points], dtype=float)
    heights = {"d_inst": 2.0, "change": 2.0} if course.change.has_curve else {}
    heights |= {quantity.key: 1.4 if heights else 3.0 for quantity in quantities}
    if np.isfinite(temperatures_c).any():
        heights["temperature"] = 1.0
    figure = new_figure(8.0, 0.9 + sum(heights.values()), course.simulated)
    ratios = list(heights.values())
    rows = list(
        figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    )
    panels = dict(zip(heights, rows, strict=True))
    if course.change.has_curve:
        _draw_bins(panels, course, bins)
    for quantity in quantities:
        axes = style_axes(panels[quantity.key], "", axis_label(quantity))
        estimates = [point.quantities[quantity.key] for point in points]
        draw_estimates(axes, times, estimates, style.nth_style(-1))
        fit_scale(axes, quantity)
    if "temperature" in panels:
        axes = style_axes(panels["temperature"], "", "T (°C)")
        axes.plot(times, temperatures_c, ".-", color=GREY)
        style.span_at_least(axes, 1.0)
    rows[0].set_title(plain(", ".join([course.sample[:60], *course.cautions])), loc="left", size=11)
    rows[-1].set_xlabel(_X_LABELS[course.time_unit])
    rows[-1].xaxis.get_major_locator().set_params(integer=course.time_unit == "repetition")
    _draw_events(rows, course)
    rows[0].legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    figure.align_ylabels()
    return figure


def _draw_bins(
    panels: Mapping[str, Axes], course: CourseRecord, bins: Sequence[int] | None
) -> None:
    points, edges_us = course.points, course.change.d_inst.edges_us
    count, times = len(edges_us) - 1, [point.time for point in points]
    style_axes(panels["d_inst"], "", D_INST_LABEL)
    style_axes(panels["change"], "", CHANGE_LABEL, "Change from the baseline, 95 % intervals")
    panels["change"].axhline(0, color="black", linewidth=0.8)
    clearest = [clearest_bin(course.change)] if CURVE in course.what_changed else []
    for order, index in enumerate(bins or sorted({min(1, count - 1), count // 2, *clearest})):
        label = f"{edges_us[index]:g}-{edges_us[index + 1]:g} µs"
        for name, curves in (
            ("d_inst", [point.d_inst for point in points]),
            ("change", [point.change.d_inst for point in points]),
        ):
            bands = [(one.value[index], one.low[index], one.high[index]) for one in curves]
            style.draw_band(
                panels[name], times, np.transpose(bands), label=label, **style.nth_style(order)
            )


def _draw_events(panels: Sequence[Axes], course: CourseRecord) -> None:
    baseline = [point.time for point in course.points if point.in_baseline]
    for axes in panels:
        axes.axvspan(
            baseline[0], baseline[-1], color=GREY, alpha=0.1, lw=0, zorder=0, label="baseline"
        )
        if course.onset:
            axes.axvline(course.onset.time.value, color=COLOURS[3], ls=":", lw=1.8, label="onset")
        for mark in course.marks:
            axes.axvline(mark.time, color="black", linestyle="--", linewidth=0.9)
    texts: dict[float, list[str]] = {}
    for mark in course.marks:
        texts.setdefault(mark.time, []).append(mark.text)
    for time, together in texts.items():
        words = " ".join("; ".join(together).split())
        panels[0].annotate(
            plain(words if len(words) <= 24 else words[:23] + "…"),
            (time, 0.98),
            (-2, 0),
            xycoords=panels[0].get_xaxis_transform(),
            textcoords="offset points",
            rotation=90,
            ha="right",
            va="top",
            size=9,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
        )
