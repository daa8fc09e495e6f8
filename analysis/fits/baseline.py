"""Whether a decay stands on a constant, as an offset of the receiver or a slow liquid makes it."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from analysis.fits.exponential import Basis, FitPoints, RateFit, fit_rate
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, warning

# "auto" fits a constant only where the data clearly show one.
Baseline = Literal["auto", "none", "constant"]

_CHANCE_OF_CONSTANT = 0.002  # of finding one where there is none
_CHANCE_OF_SLOPE = 0.01  # of taking a true constant for a slow decay
_HARMLESS_CHANGE = 0.02  # of the rate; measured decays often bend this much
_FLOOR_SDS = 2.0  # magnitudes of noise alone have a mean of 1.9 times their deviation
_FLOOR_PASSES = 3
_FEWEST_POINTS = 7
_LEAST_DECAY = 1.5  # e-folds; after fewer, any bend of the curve would pass for a constant


def _improves(richer: RateFit, plainer: RateFit, chance: float) -> bool:
    """The F test of one more term."""
    from scipy.special import fdtri

    gained = (plainer.misfit - richer.misfit) * richer.dof
    return not plainer.is_exact and gained > fdtri(1, richer.dof, 1 - chance) * richer.misfit


def _with_constant(basis: Basis) -> Basis:
    return lambda rate, time_ms: np.column_stack([basis(rate, time_ms), np.ones_like(time_ms)])


def _with_slope(fit: RateFit) -> Basis:
    last_ms = fit.series.time_ms[-1]
    return lambda rate, time_ms: np.column_stack([fit.basis(rate, time_ms), time_ms / last_ms])


def _is_noise_of_magnitudes(level: RateFit) -> bool:
    """Whether the constant is as low as the noise, and yet no point lies below zero."""
    floor, noise_sd = level.amplitudes[1], np.sqrt(level.misfit / level.dof)
    is_small = 0 < floor < _FLOOR_SDS * noise_sd
    return bool(is_small and level.series.signal.min() >= 0 and not level.series.was_complex)


def _with_noise_floor(basis: Basis, last: RateFit) -> Basis:
    """Noise adds to a magnitude in quadrature, so it lifts only the tail of the `last` fit."""
    height, floor = last.amplitudes

    def model(rate: float, time_ms: Floats) -> Floats:
        decay = height / floor * basis(last.rate.value, time_ms)
        return np.hstack([basis(rate, time_ms), np.hypot(decay, 1) - decay])

    return model


def _on_noise_floor(level: RateFit, basis: Basis, exponents: Floats, quantity: str) -> RateFit:
    """A small offset can look just the same, so the interval holds its result too."""
    fit = level
    for _ in range(_FLOOR_PASSES):
        fit = fit_rate(level.series, _with_noise_floor(basis, fit), exponents, quantity)
    own, other = fit.rate, level.rate
    sd = float(np.hypot(own.sd, (own.value - other.value) / 2))
    low, high = min(own.low, other.low), max(own.high, other.high)
    return replace(fit, rate=replace(own, sd=sd, low=low, high=high))


def fit_decay(
    series: FitPoints, basis: Basis, exponents: Floats, quantity: str, baseline: Baseline
) -> RateFit:
    """Like `fit_rate`. A constant, if there is one, is the second amplitude.

    Mixtures and restricted liquids also fit better with a constant. So one is kept only if it
    leaves nothing but noise, and if a sloping line would do no better.
    """

    if baseline == "constant":
        return fit_rate(series, _with_constant(basis), exponents, quantity)
    plain = fit_rate(series, basis, exponents, quantity)
    if baseline == "none" or np.unique(series.time_ms).size < _FEWEST_POINTS or plain.is_exact:
        return plain
    try:
        level = fit_rate(series, _with_constant(basis), exponents, quantity)
        matters = abs(level.rate.value / plain.rate.value - 1) > _HARMLESS_CHANGE
        if not (matters and _improves(level, plain, _CHANCE_OF_CONSTANT)):
            return plain
        if _is_noise_of_magnitudes(level):
            level = _on_noise_floor(level, basis, exponents, quantity)
    except InputError:
        return plain
    is_level = not level.has_trend and level.rate.value * exponents[-1] > _LEAST_DECAY
    with suppress(InputError):
        sloping = fit_rate(series, _with_slope(level), exponents, quantity)
        is_level = is_level and not _improves(sloping, level, _CHANCE_OF_SLOPE)
    return level if is_level else replace(plain, is_bent=True)


def baseline_fields(fit: RateFit) -> dict[str, float]:
    """`baseline` and `baseline_sd`, in the signal's unit. Empty if none was fitted."""
    if fit.amplitudes.size == 1:
        return {}
    sign = np.sign(fit.amplitudes[0])
    return {"baseline": float(sign * fit.amplitudes[1]), "baseline_sd": float(fit.amplitude_sds[1])}


def baseline_warnings(fit: RateFit, quantity: str, baseline: Baseline) -> list[Notice]:
    """For a constant that nobody asked for."""
    if fit.amplitudes.size == 1 or baseline != "auto":
        return []
    said = (
        f"The decay stands on a constant baseline, {fit.amplitudes[1] / fit.amplitudes[0]:.1%} "
        f"of its height, which was fitted too. {quantity} is that of the decaying part alone."
    )
    remedy = (
        "The cause may be an offset of the receiver, the noise of magnitudes, or a part of the "
        "sample that decays too slowly to see. Measure to longer times to tell."
    )
    return [warning("fit-baseline", said, remedy)]
