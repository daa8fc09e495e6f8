"""What the best fit says of a decay: its noise, its D0, and whether the model suits it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.best_fit import BestFit, fit_modes, linearise, non_negative_fit, without
from analysis.decay import NOISE_FLOOR, Decay, echo_words
from analysis.kernels import ModeBasis, mode_kernel
from analysis.prior import lifetimes_ms
from analysis.screening import Exponential
from sequences.arrays import Floats, Integers
from sequences.timing import b_values_ms_per_um2

FALSE_ALARM_CHANCE = 5e-4  # of each test here, on a sound decay
_OVERRULING_CHANCE = 1e-5  # dropping a sound D0 costs far more than a needless warning
_NOISE_LEVEL_TOLERANCE = 1.1  # a noise level from raw data is itself an estimate
_MOST_STRAYS = 3
_NEGLIGIBLE_MISFIT = 1e-3  # of the largest echo: the Gaussian phase approximation is no better


@dataclass(frozen=True)
class Assessment:
    basis: ModeBasis
    kernel: Floats  # (used echoes, weights)
    fit: BestFit
    d0: float | None  # None if it was not given, or the decay overrules it
    d0_at_odds: bool
    noise_sd: float
    least_scale: float | None  # None if the whitened errors are known to be of size 1
    poor: bool
    warnings: list[str]

    @property
    def error_scale(self) -> float:
        """The size of the whitened errors."""
        if self.least_scale is None:
            return 1.0
        return max(float(np.sqrt(self.fit.variance)), self.least_scale)


@lru_cache(maxsize=8)
def _train_kernel(heights: bytes, gradient_t_per_m: float) -> tuple[ModeBasis, Floats]:
    heights_us = np.frombuffer(heights)
    lifetimes = lifetimes_ms(heights_us)
    modes = mode_kernel(heights_us / 1000, lifetimes, gradient_t_per_m)
    b_values = b_values_ms_per_um2(heights_us, gradient_t_per_m)
    return ModeBasis(lifetimes), np.column_stack([b_values, modes])


def assess(decay: Decay, start: Exponential, d0: float | None) -> Assessment:
    basis, kernel = _train_kernel(decay.heights_us.tobytes(), decay.gradient_t_per_m)
    kernel = kernel[decay.used]
    warnings, at_odds = [], False

    def fit_with(noise_sd: float | None, d0: float | None) -> BestFit:
        whiten = decay.whitener(start.signal, noise_sd)
        return fit_modes(decay, kernel, whiten, d0, start.d_um2_per_ms)

    noise_sd = decay.noise_sd
    if noise_sd is None:
        noise_sd = max(float(np.sqrt(fit_with(None, None).variance)), NOISE_FLOOR)
    fit = fit_with(noise_sd, None)
    if d0 is not None:
        held = fit_with(noise_sd, d0)
        chance = _chance_of_d0(held, fit, decay.noise_sd is not None)
        at_odds, overruled = chance < FALSE_ALARM_CHANCE, chance < _OVERRULING_CHANCE
        if at_odds:
            warnings.append(
                f"The given D0 of {d0:g} µm²/ms is at odds with the data, which decay faster, "
                f"{'so it was not used' if overruled else 'but it was kept'}. "
                "Check D0, the gradient, T2 and the calibration."
            )
        d0, fit = (None, fit) if overruled else (d0, held)

    least_scale: float | None
    if decay.noise_sd is None:
        least_scale = NOISE_FLOOR / noise_sd
        flaw = _pattern_in_residuals(decay, kernel, fit, d0)
    else:
        flaw = _excess_over_noise(decay, fit)
        least_scale = 1.0 if flaw else None
    if flaw:
        warnings.append(
            f"The fit is poor: {flaw}. The bands were widened to the misfit and may still miss. "
            "Likely causes are a missing or unsuitable calibration, a spoilt echo, "
            "or pools that do not exchange."
        )
    return Assessment(basis, kernel, fit, d0, at_odds, noise_sd, least_scale, bool(flaw), warnings)


def _chance_of_d0(held: BestFit, unheld: BestFit, noise_known: bool) -> float:
    """That noise alone would make the fit at the given D0 this much worse."""
    excess = max(held.chi_squared - unheld.chi_squared, 0) / max(unheld.variance, 1.0)
    chance = chdtrc(1, excess) if noise_known else fdtrc(1, unheld.degrees_of_freedom, excess)
    return float(chance)


def _is_negligible(decay: Decay, fit: BestFit) -> bool:
    return bool(np.abs(decay.measured - decay.gain * fit.signal).max() < _NEGLIGIBLE_MISFIT)


def _excess_over_noise(decay: Decay, fit: BestFit) -> str:
    chance = chdtrc(fit.degrees_of_freedom, fit.chi_squared / _NOISE_LEVEL_TOLERANCE**2)
    if chance > FALSE_ALARM_CHANCE:
        return ""
    return f"the residuals are {np.sqrt(fit.variance):.1f} times the expected errors"


def _pattern_in_residuals(decay: Decay, kernel: Floats, fit: BestFit, d0: float | None) -> str:
    """With no noise level to compare with, only their pattern can give residuals away."""
    residuals, freedom = fit.residuals, fit.degrees_of_freedom
    if freedom < 4 or _is_negligible(decay, fit):
        return ""
    if (strays := _strays(residuals, freedom)).size:
        return f"the curve passes far from {echo_words(decay.used[strays])}"

    # A baseline, and the bend in ln I that a mixture of pools gives.
    bend = fit.signal * (kernel @ fit.weights) ** 2
    extra = fit.whiten(np.column_stack([fit.signal, 1 / decay.gain, bend]))
    design, target = linearise(kernel, fit.whiten, fit.weights, fit.signal, residuals)
    design, target = without(extra, design), without(extra, target)
    left = float(np.sum((design @ non_negative_fit(design, target, d0) - target) ** 2))
    ratio = max(fit.chi_squared - left, 0) / 2 / (max(left, 1e-12) / (freedom - 2))
    if fdtrc(2, freedom - 2, ratio) < FALSE_ALARM_CHANCE:
        return "the decay bends in a way that one pool of spins cannot"

    correlation = residuals[1:] @ residuals[:-1] / fit.chi_squared
    if correlation > 2.6 / np.sqrt(len(residuals)):
        return "the residuals run in waves"
    if correlation < -3.4 / np.sqrt(len(residuals)):
        return "odd and even echoes disagree"
    return ""


def _strays(residuals: Floats, freedom: int) -> Integers:
    """The few largest residuals, if the rest are too small for them. One can hide another."""
    order = np.argsort(-np.abs(residuals))
    for count in range(1, min(_MOST_STRAYS, freedom - 3) + 1):
        rest = max(float(np.sum(residuals[order[count:]] ** 2)), 1e-12) / (freedom - count)
        ratio = np.mean(residuals[order[:count]] ** 2) / rest
        chance = math.comb(len(order), count) * fdtrc(count, freedom - count, ratio)
        if chance < FALSE_ALARM_CHANCE:
            return np.sort(order[:count])
    return order[:0]
