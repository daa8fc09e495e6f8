"""Figures of one result: echo shapes, decay, A_p(n), D_inst(t) and what derives from it."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.calibration import Calibration
from analysis.conditions import CycleTrain
from analysis.results import (
    BinnedCurve,
    Derived,
    DiffusionResult,
    FittedDecay,
    PriorBand,
    RadiusSpread,
    TrappedLiquid,
)
from instrument.plots import style
from instrument.plots.style import (
    COLOURS,
    D_INST_LABEL,
    GREY,
    MARKERS,
    new_figure,
    plain,
    style_axes,
)
from instrument.store.record import TrueCurve
from sequences.arrays import Complexes, Floats

RowNames = str | Sequence[str]  # a word to number the rows with, or a name for each
_SHAPES_SHOWN = 5
_MOST_NAMED = 16  # curves in a legend
_MOST_ROOM_FOR_PRIOR = 1.6  # times the height that the result needs


def shown_echoes(count: int) -> list[int]:
    """A few indices spread along a train."""
    return sorted(set(np.linspace(0, count - 1, _SHAPES_SHOWN).round().astype(int).tolist()))


def draw_shapes(
    axes: Axes, times_us: Floats, shapes: Complexes, shown: Sequence[int], row: RowNames = "echo"
) -> None:
    """The real part of the echoes with these indices, and dotted their imaginary part."""
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(shown)))
    for index, colour in zip(shown, colours, strict=True):
        label = f"{row} {index + 1}" if isinstance(row, str) else row[index]
        axes.plot(times_us, shapes[index].real, color=colour, label=label)
        axes.plot(times_us, shapes[index].imag, ":", color=colour, linewidth=1)
    axes.plot([], [], ":", color=GREY, label="imaginary")
    axes.legend(frameon=False, fontsize=9)


def shapes_figure(
    shapes: Complexes, times_us: Floats, simulated: bool, row: RowNames = "echo"
) -> Figure:
    """A few echoes, spread along the train."""
    figure = new_figure(simulated=simulated)
    axes = style_axes(figure.subplots(), "Time in the window (µs)", "Signal (µV)", "Echo shapes")
    draw_shapes(axes, times_us, shapes, shown_echoes(len(shapes)), row)
    return figure


def shown_decay(decay: FittedDecay) -> Floats:
    """Rows of b, corrected, its SD and fitted, by rising b. Points of one b are averaged."""
    _, point = np.unique(decay.b_ms_per_um2, return_inverse=True)
    weights = np.maximum(decay.corrected_sd, 1e-100) ** -2
    total = np.bincount(point, weights)
    columns = decay.b_ms_per_um2, decay.corrected, decay.fitted
    b, corrected, fitted = (np.bincount(point, weights * one) / total for one in columns)
    return np.array([b, corrected, total**-0.5, fitted])


def decay_figure(decay: FittedDecay, simulated: bool) -> Figure:
    figure = new_figure(simulated=simulated)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    style_axes(upper, "", "Signal / $I_0$", "Decay")
    style_axes(lower, "b (ms/µm²)", "Residual (SD)")
    b = decay.b_ms_per_um2
    if not (decay.step or np.allclose(decay.measured, decay.corrected)):
        upper.plot(b, decay.measured, "o", color=GREY, fillstyle="none", ms=4, label="measured")
    shown_b, corrected, sd, fitted = shown_decay(decay)
    upper.errorbar(shown_b, corrected, sd, fmt="o", ms=4, label="corrected")
    # A cycle's trains and its single echoes lie on no one curve.
    upper.plot(shown_b, fitted, "_" if decay.step else "-", color=COLOURS[1], ms=14, label="fit")
    if min(decay.fitted) < 0.3:
        upper.set_yscale("log")
        upper.set_ylim(max(0.3 * min(decay.fitted), 0.3 * min(decay.corrected_sd), 1e-6), 1.4)
    upper.legend(frameon=False, fontsize=9)
    residuals = np.subtract(decay.corrected, decay.fitted) / np.maximum(decay.corrected_sd, 1e-300)
    lower.axhline(0, color=GREY, linewidth=0.8)
    _draw_residuals(lower, decay, residuals)
    if lower.get_legend_handles_labels()[0]:
        figure.legend(
            *lower.get_legend_handles_labels(),
            loc="outside lower center",
            ncols=4,
            frameon=False,
            fontsize=8,
        )
    return figure


def _draw_residuals(axes: Axes, decay: FittedDecay, residuals: Floats) -> None:
    """Each recovery has its colour in the readouts' figure, so that a misfit of T1 shows."""
    b, discounted = np.array(decay.b_ms_per_um2), np.isin(decay.echo, decay.discounted)
    recoveries_ms = np.nan_to_num(np.array(decay.recovery_ms or [0] * len(b), dtype=float))
    levels_ms = np.unique(recoveries_ms)[::-1]
    for index, level_ms in enumerate(levels_ms):
        own = (recoveries_ms == level_ms) & ~discounted
        label = f"after {level_ms:g} ms" if 1 < len(levels_ms) <= len(COLOURS) else ""
        axes.plot(b[own], residuals[own], ls="", ms=3, label=label, **style.nth_style(index))
    if discounted.any():
        label = "little or no weight"
        axes.plot(b[discounted], residuals[discounted], "x", color=GREY, ms=4, label=label)


def readouts_figure(decay: FittedDecay, simulated: bool) -> Figure:
    """Each step's readout as measured: its slope shows T2, and its colour's height T1."""
    figure = new_figure(simulated=simulated)
    axes = style_axes(figure.subplots(), "Time in the readout (ms)", "Signal / $I_0$", "Readouts")
    steps, recoveries_ms = np.array(decay.step), np.array(decay.recovery_ms, dtype=float)
    for index, recovery_ms in enumerate(np.unique(np.nan_to_num(recoveries_ms))[::-1]):
        colour = COLOURS[index % len(COLOURS)]
        for step in np.unique(steps[np.nan_to_num(recoveries_ms) == recovery_ms]):
            points = np.array([decay.readout_ms, decay.measured])[:, steps == step]
            axes.plot(*points, "o-", color=colour, ms=3, linewidth=0.8)
        if recovery_ms and index < len(COLOURS):
            axes.plot([], [], color=colour, label=f"after {recovery_ms:g} ms")
    axes.set_xlim(left=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9, title="Recovery")
    return figure


def _trains_figure(calibration: Calibration, trains: Sequence[CycleTrain]) -> Figure:
    figure = new_figure(simulated=calibration.simulated)
    axes = style_axes(
        figure.subplots(),
        "Kept by all its pulses (measured / ideal)",
        "Heights (µs)",
        "Pulse accuracy",
    )
    order = np.argsort([1, *(len(train.heights_us) for train in trains)], kind="stable")
    names = np.array(["single echo", *(train.heights_in_words for train in trains)])
    for liquid, marker in zip(calibration.liquids, itertools.cycle(MARKERS)):
        ratio, sd = np.array([liquid.ratio, liquid.ratio_sd])[:, order]
        axes.errorbar(ratio, range(len(order)), xerr=sd, fmt=marker, label=plain(liquid.name))
    axes.set_yticks(range(len(order)), names[order], fontsize=8)
    axes.set_xlim(0, 1.1)
    axes.invert_yaxis()
    axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def calibration_figure(calibration: Calibration) -> Figure:
    if trains := calibration.conditions.trains:
        return _trains_figure(calibration, trains)
    figure = new_figure(simulated=calibration.simulated)
    upper, lower = figure.subplots(2, sharex=True)
    style_axes(upper, "", "Kept by all pulses", "Pulse accuracy")
    style_axes(lower, "Echo n", "$A_p(n)$ of one pulse")
    numbers = np.arange(1, calibration.reach + 1)
    upper.plot(numbers, calibration.cumulative, color=GREY, label="smoothed")
    for liquid, marker in zip(calibration.liquids, itertools.cycle(MARKERS)):
        shown = numbers[: len(liquid.ratio)]
        upper.errorbar(
            shown, liquid.ratio, liquid.ratio_sd, fmt=marker, ms=3.5, label=plain(liquid.name)
        )
    upper.legend(frameon=False, fontsize=9)
    lower.errorbar(numbers[1:], calibration.a_p[1:], calibration.a_p_sd[1:], fmt="o-", ms=3.5)
    lower.xaxis.get_major_locator().set_params(integer=True)
    return figure


def draw_d_inst(axes: Axes, curve: BinnedCurve, index: int = 0, label: str = "") -> None:
    """Each bin's mean as a point, and its 95 % band as a box as wide as the bin."""
    (line,) = axes.plot(
        curve.centres_us, curve.value, ms=5, label=plain(label), **style.nth_style(index)
    )
    low, high = ([*bound, bound[-1]] for bound in (curve.low, curve.high))
    axes.fill_between(
        curve.edges_us, low, high, step="post", color=line.get_color(), alpha=0.22, lw=0
    )


def draw_truth(axes: Axes, truth: TrueCurve, label: str = "true curve") -> None:
    axes.plot(truth.centres_us, truth.value, "k--", linewidth=1, label=label)


def frame_d_inst(axes: Axes, results: Sequence[DiffusionResult], title: str = "") -> None:
    """Label the axes, and grey out the times to which no sequence shown is sensitive."""
    style_axes(axes, "Time (µs)", D_INST_LABEL, title)
    end_us = max(result.d_inst.edges_us[-1] for result in results)
    if seen := [result.sensitivity for result in results if result.sensitivity]:
        from_us, to_us = min(one.from_us for one in seen), max(one.to_us for one in seen)
        blind = {"color": GREY, "alpha": 0.12, "linewidth": 0, "zorder": 0}
        axes.axvspan(0, from_us, label="little sensitivity", **blind)  # type: ignore[arg-type]
        axes.axvspan(to_us, max(end_us, to_us), **blind)  # type: ignore[arg-type]
    axes.set_xlim(0, end_us)
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])


def _draw_prior(axes: Axes, edges_us: Sequence[float], prior: PriorBand) -> None:
    """A wide prior runs off the top, so that it cannot squash the result."""
    top = min(max(*prior.high, axes.get_ylim()[1]), _MOST_ROOM_FOR_PRIOR * axes.get_ylim()[1])
    low, high = ([*bound, bound[-1]] for bound in (prior.low, prior.high))
    look: dict[str, Any] = {"facecolor": (COLOURS[1], 0.07), "edgecolor": COLOURS[1], "ls": ":"}
    axes.fill_between(edges_us, low, high, step="post", zorder=0, label="prior, 95 % band", **look)
    axes.set_ylim(top=top)


def d_inst_figure(
    result: DiffusionResult, simulated: bool, truth: TrueCurve | None, with_prior: bool = False
) -> Figure:
    """Bins that are mostly prior have hollow points. `with_prior` puts its band behind."""
    figure = new_figure(simulated=simulated)
    axes = figure.subplots()
    draw_d_inst(axes, result.d_inst, label="estimate, 95 % band")
    if result.prior and any(marked := result.prior.mostly_prior):
        points = np.array([result.d_inst.centres_us, result.d_inst.value])[:, marked]
        axes.plot(*points, "o", color=COLOURS[0], mfc="white", ms=7, label="mostly prior")
    if truth:
        draw_truth(axes, truth)
    if result.prior and with_prior:
        _draw_prior(axes, result.d_inst.edges_us, result.prior)
    state = "".join(f", {mark}" for mark in result.marks)
    frame_d_inst(axes, [result], f"Instantaneous diffusivity{state}")
    if result.prior and with_prior:  # whose band leaves no empty corner
        figure.legend(frameon=False, fontsize=9, loc="outside lower center", ncols=3)
    else:
        axes.legend(frameon=False, fontsize=9, loc="best")
    return figure


def blocks_figure(
    mean: DiffusionResult, blocks: Sequence[DiffusionResult], simulated: bool
) -> Figure:
    """The stretches of an unsteady run, and their mean without a band, since it has none."""
    figure = new_figure(7.0, 3.8, simulated=simulated)
    axes = figure.subplots()
    for index, block in enumerate(blocks):
        marks = f" ({', '.join(block.marks)})" if block.marks else ""
        draw_d_inst(axes, block.d_inst, index, f"rep. {block.selected:.30}{marks}")
    axes.plot(mean.d_inst.centres_us, mean.d_inst.value, ":", color=GREY, label="mean of all")
    frame_d_inst(axes, [mean], "Not steady: blocks that agree, with 95 % bands")
    _legend(axes, len(blocks))
    return figure


def _legend(axes: Axes, curves: int) -> None:
    """Beside the axes once it would cover the curves."""
    if curves <= 4:
        axes.legend(frameon=False, fontsize=9)
    elif curves <= _MOST_NAMED:
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        handles, labels = axes.get_legend_handles_labels()
        shown = np.linspace(0, curves - 1, _MOST_NAMED).round().astype(int)
        some = [handles[index] for index in shown], [labels[index] for index in shown]
        axes.legend(*some, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def overlay_figure(
    results: Sequence[DiffusionResult], labels: Sequence[str], simulated: Sequence[bool]
) -> Figure:
    figure = new_figure(7.5, 4.2, simulated=any(simulated))
    axes = figure.subplots()
    for index, (result, label, emulated) in enumerate(zip(results, labels, simulated, strict=True)):
        marks = ["simulated"] if emulated and not all(simulated) else []
        marks += result.marks
        draw_d_inst(
            axes, result.d_inst, index, label[:60] + (f" ({', '.join(marks)})" if marks else "")
        )
    frame_d_inst(axes, results, "Instantaneous diffusivity, with 95 % bands")
    _legend(axes, len(results))
    return figure


def derived_figure(derived: Derived, simulated: bool) -> Figure:
    """D(t), the mean-squared displacement and the diffusion spectrum, with their bands."""
    figure = new_figure(12, 3.4, simulated=simulated)
    d, msd, spectrum = derived.d_um2_per_ms, derived.msd_um2, derived.re_d_omega_um2_per_ms
    panels = (
        (d.time_us, d, "Time (µs)", "D(t) (µm²/ms)", "Diffusion coefficient"),
        (msd.time_us, msd, "Time (µs)", "MSD (µm²)", "Mean-squared displacement"),
        (spectrum.frequency_khz, spectrum, "ω/2π (kHz)", "Re D(ω) (µm²/ms)", "Diffusion spectrum"),
    )
    for axes, (x, band, *words) in zip(figure.subplots(1, 3), panels, strict=True):
        style.draw_band(style_axes(axes, *words), x, [band.value, band.low, band.high])
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.set_xscale("log")
    return figure


def trapped_figure(trapped: TrappedLiquid, spread: RadiusSpread, simulated: bool) -> Figure:
    """The trapped liquid by pore radius, and all of it, each with its 95 % interval."""
    figure = new_figure(simulated=simulated)
    axes = style_axes(
        figure.subplots(),
        "Pore radius, if pores are spheres (µm)",
        "Part of all the liquid (%)",
        "Trapped liquid, with 95 % intervals",
    )
    names = [f"{low:g} to {high:g}" for low, high in itertools.pairwise(spread.edges_um)]
    names = [f"below {spread.edges_um[1]:g}", *names[1:], "all"]
    total = trapped.fraction
    value, low, high = 100 * np.column_stack(
        [[spread.value, spread.low, spread.high], [total.value, total.low, total.high]]
    )
    colours = [COLOURS[0]] * len(spread.value) + [GREY]
    spans = np.maximum([value - low, high - value], 0)
    axes.bar(names, value, color=colours, alpha=0.6, yerr=spans, capsize=5)
    axes.grid(visible=False, axis="x")
    return figure
