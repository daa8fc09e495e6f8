"""Figures of the set-up experiments."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from analysis.fits import T2Distribution, T2Fit
from instrument.plots.fits import draw_distribution
from instrument.plots.style import COLOURS, GREY, new_figure, style_axes
from instrument.store.record import Finding
from sequences.arrays import Complexes, Floats

_NOISE_POINTS_SHOWN = 400


def curves_figure(
    curves: Mapping[str, tuple[Floats, Floats, Callable[[Floats], Floats]]],
    labels: tuple[str, str],
    finding: Finding,
    simulated: bool,
) -> Figure:
    """Each named curve is its x, its measured values and its fitted model."""
    figure = new_figure(simulated=simulated)
    axes = style_axes(figure.subplots(), *labels, finding.headline)
    for (name, (x, measured, model)), colour in zip(curves.items(), COLOURS, strict=False):
        fine = np.linspace(x.min(), x.max(), 300)
        axes.plot(x, measured, "o", ms=5, color=colour, label=name)
        axes.plot(fine, model(fine), color=colour)
    axes.legend(frameon=False)
    return figure


def noise_figure(
    noise_uv: Complexes, offsets_khz: Floats, spectrum_uv: Floats, finding: Finding, simulated: bool
) -> Figure:
    figure = new_figure(9.5, simulated=simulated)
    trace, spectrum = figure.subplots(1, 2)
    style_axes(trace, "Point", "Real channel (µV)", "One scan")
    figure.supxlabel(finding.headline, size=11)
    trace.plot(noise_uv.real.ravel()[:_NOISE_POINTS_SHOWN], linewidth=0.7)
    style_axes(spectrum, "Offset (kHz)", "RMS (µV)", "Spectrum")
    spectrum.plot(offsets_khz, spectrum_uv, ".-")
    spectrum.set_ylim(0, 1.2 * spectrum_uv.max() or 1)
    return figure


def phase_figure(
    times_us: Floats, shape: Complexes, corrected: Complexes, finding: Finding, simulated: bool
) -> Figure:
    figure = new_figure(simulated=simulated)
    axes = figure.subplots()
    style_axes(axes, "Time from the window's centre (µs)", "Mean echo (µV)", finding.headline)
    for echo, colour, name in ((shape, GREY, "as measured"), (corrected, COLOURS[0], "phased")):
        axes.plot(times_us, echo.real, color=colour, label=f"Real, {name}")
        axes.plot(times_us, echo.imag, ":", color=colour, label=f"Imaginary, {name}")
    axes.legend(frameon=False, fontsize=9)
    return figure


def t2_figure(
    echo_times_us: Floats,
    fits: Sequence[T2Fit],
    rate_line: Floats,
    distribution: T2Distribution,
    finding: Finding,
    simulated: bool,
) -> Figure:
    figure = new_figure(12, simulated=simulated)
    decays, rates, shares = figure.subplots(1, 3)
    style_axes(decays, "Time (ms)", "Window sum (µV)", "CPMG decays")
    for echo_time_us, fit, colour in zip(echo_times_us, fits, COLOURS, strict=False):
        decays.plot(fit.time_ms, fit.measured, ".", ms=1, color=colour, alpha=0.4)
        decays.plot(fit.curve_time_ms, fit.curve, color=colour, label=f"TE {echo_time_us:g} µs")
    decays.legend(frameon=False, fontsize=9)

    style_axes(rates, "TE² (µs²)", "Decay rate (1/s)", f"{finding.headline} at TE = 0")
    rates.errorbar(
        echo_times_us**2,
        [1000 / fit.t2_ms for fit in fits],
        [1000 * fit.t2_sd_ms / fit.t2_ms**2 for fit in fits],
        fmt="o",
    )
    ends = np.array([0, echo_times_us[-1] ** 2])
    rates.plot(ends, 1000 * np.polyval(rate_line, ends))
    rates.set_xlim(left=0)
    rates.set_ylim(bottom=0)

    draw_distribution(shares, distribution, f"Apparent T2 at TE {echo_times_us[0]:g} µs")
    return figure
