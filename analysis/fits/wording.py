"""A fit's answer in words."""

import math

from analysis.fits.agreement import estimate, has_baseline
from analysis.fits.diffusion import BValueFit, DiffusionFit
from analysis.fits.distribution import T2Distribution
from analysis.fits.profile import ProfileFit
from analysis.fits.relaxation import T1Fit, T2Fit

_RECOVERIES = {
    "saturation": "saturation recovery",
    "incomplete": "incomplete saturation",
    "inversion": "inversion recovery",
}


def with_sd(value: float, sd: float) -> str:
    """Both to the second digit of the deviation, but the value to six digits at most."""
    decimals = max(1 - math.floor(math.log10(max(sd, 1e-4 * value))), 0)
    return f"{value:.{decimals}f} ± {sd:.{decimals}f}"


def headline(fit: T2Fit | T1Fit | DiffusionFit | BValueFit | T2Distribution) -> str:
    """The ± is one standard deviation."""
    on = ", on a constant baseline" if has_baseline(fit) else ""
    if isinstance(fit, T2Fit):
        return f"T2 = {with_sd(fit.t2_ms, fit.t2_sd_ms)} ms{on}"
    if isinstance(fit, T1Fit):
        how = _RECOVERIES[fit.recovery] + (", from magnitudes" if fit.magnitudes else "")
        return f"T1 = {with_sd(fit.t1_ms, fit.t1_sd_ms)} ms ({how})"
    if isinstance(fit, DiffusionFit | BValueFit):
        return f"D0 = {with_sd(fit.d0_um2_per_ms, fit.d0_sd_um2_per_ms)} µm²/ms{on}"
    return f"Log-mean T2 = {with_sd(fit.log_mean_t2_ms, fit.log_mean_t2_sd_ms)} ms"


def interval(fit: T2Fit | T1Fit | DiffusionFit | BValueFit) -> str:
    """The 95 % interval, and how many points it rests on."""
    _, low, high = estimate(fit)
    unit = "ms" if isinstance(fit, T2Fit | T1Fit) else "µm²/ms"
    return f"95 % interval: {low:.5g} to {high:.5g} {unit}, from {len(fit.measured)} points"


def profile_headline(fit: ProfileFit) -> str:
    """Where the sample is."""
    if fit.strongest_depth_um is None:
        return "No depth shows a decay"
    half = max(one.amplitude or 0 for one in fit.profile) / 2
    inside = [one.depth_um for one in fit.profile if (one.amplitude or 0) >= half]
    extent = f", over half from {min(inside):g} to {max(inside):g}" if len(inside) > 1 else ""
    return f"The signal is strongest at {fit.strongest_depth_um:g} µm{extent}"


def profile_table(fit: ProfileFit) -> list[str]:
    """A line for each depth, under a line of names."""
    lines = ["Depth (µm)  Amplitude  T2 (ms)"]
    for one in fit.profile:
        amplitude = "-" if one.amplitude is None else f"{one.amplitude:.4g}"
        t2 = with_sd(one.t2_ms, one.t2_sd_ms or 0) if one.t2_ms else "-"
        lines.append(f"{one.depth_um:10g}  {amplitude:>9}  {t2}")
    return lines
