"""What the best fit says of a decay: its noise, its D0, and whether any mixture suits it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.decay import NOISE_FLOOR, MeanDecay, echo_words
from analysis.decay_check import Exponential
from analysis.inversion.best_fit import BestFit, fit_pools, non_negative_fit
from analysis.inversion.chains import PoolTables
from analysis.inversion.pool_tables import pool_tables, prior_for
from analysis.inversion.prior import Prior
from sequences.arrays import Floats, Integers

FALSE_ALARM_CHANCE = 5e-4  # of each test here, on a sound decay
NOISE_LEVEL_TOLERANCE = 1.1  # a noise level from raw data is itself an estimate
POOR_FIT = (
    "The fit is poor: {}. The bands were widened to the misfit and may still miss. Likely causes "
    "are a missing or unsuitable calibration, a wrong T2 or gradient, or a spoilt echo."
)
_OVERRULING_CHANCE = 1e-5  # dropping a sound D0 costs far more than a needless warning
_D0_REACH_SDS = 2.5
_FASTEST_LIQUID_UM2_PER_MS = 6.0
_MOST_STRAYS = 3
_NEGLIGIBLE_MISFIT = 1e-3  # of the largest echo


@dataclass(frozen=True)
class Goodness:
    """The model for a decay, and how well it can fit."""

    prior: Prior
    tables: PoolTables
    fit: BestFit
    d0: float | None  # None if it was not given, or the decay overrules it
    d0_sd: float
    d0_range: tuple[float, float]  # what the decay alone allows, generously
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


def judge_fit(decay: MeanDecay, start: Exponential, d0: float | None, d0_sd: float) -> Goodness:
    """Fit with and without the given D0, and look for flaws in what is left."""
    slowest = max(0.2 * start.d_um2_per_ms, 1e-4 / decay.b_values[-1])
    d0_range = (slowest, max(_FASTEST_LIQUID_UM2_PER_MS, 15 * slowest))
    prior = prior_for(decay, decay.relaxation_per_ms)
    tables = pool_tables(decay, prior, max(d0_range[1], 1.2 * (d0 or 0)))
    warnings = []

    def fit_with(noise_sd: float | None, d0_range: tuple[float, float]) -> BestFit:
        return fit_pools(decay, tables, decay.whitener(start.signal, noise_sd), d0_range)

    noise_sd = decay.noise_sd
    if noise_sd is None:
        noise_sd = max(float(np.sqrt(fit_with(None, d0_range).variance)), NOISE_FLOOR)
    fit = fit_with(noise_sd, d0_range)
    if d0 is not None:
        held = fit_with(noise_sd, (d0, d0 + _D0_REACH_SDS * d0_sd))
        chance = _chance_of_d0(held, fit, decay.noise_sd is not None)
        overruled = chance < _OVERRULING_CHANCE
        if chance < FALSE_ALARM_CHANCE:
            warnings.append(
                f"The given D0 of {d0:g} µm²/ms is at odds with the data, which decay faster, "
                f"{'so it was not used' if overruled else 'but it was kept'}. "
                "Check D0, the gradient, T2 and the calibration."
            )
        d0, fit = (None, fit) if overruled else (d0, held)

    least_scale: float | None
    if decay.noise_sd is None:
        least_scale = NOISE_FLOOR / noise_sd
        flaw = _pattern_in_residuals(decay, fit)
    else:
        flaw = _excess_over_noise(fit)
        least_scale = 1.0 if flaw else None
    if flaw:
        warnings.append(POOR_FIT.format(flaw))
    return Goodness(
        prior, tables, fit, d0, d0_sd, d0_range, noise_sd, least_scale, bool(flaw), warnings
    )


def _chance_of_d0(held: BestFit, unheld: BestFit, noise_known: bool) -> float:
    """That noise alone would make the fit at the given D0 this much worse."""
    excess = max(held.chi_squared - unheld.chi_squared, 0) / max(unheld.variance, 1.0)
    chance = chdtrc(1, excess) if noise_known else fdtrc(1, unheld.degrees_of_freedom, excess)
    return float(chance)


def _excess_over_noise(fit: BestFit) -> str:
    chance = chdtrc(fit.degrees_of_freedom, fit.chi_squared / NOISE_LEVEL_TOLERANCE**2)
    if chance > FALSE_ALARM_CHANCE:
        return ""
    return f"the residuals are {np.sqrt(fit.variance):.1f} times the expected errors"


def _pattern_in_residuals(decay: MeanDecay, fit: BestFit) -> str:
    """With no noise level to compare with, only their pattern can give residuals away."""
    residuals, freedom = fit.residuals, fit.degrees_of_freedom
    if freedom < 4 or np.abs(decay.measured - decay.gain * fit.signal).max() < _NEGLIGIBLE_MISFIT:
        return ""
    if (strays := _strays(residuals, freedom)).size:
        return f"the curve passes far from {echo_words(decay.used[strays])}"

    # A baseline above zero cannot be told from liquid that is held still.
    design = fit.whiten(np.column_stack([fit.pool_signals, -1 / decay.gain]))
    data = fit.whiten(decay.corrected)
    left = float(np.sum((design @ non_negative_fit(design, data) - data) ** 2))
    ratio = max(fit.chi_squared - left, 0) / (max(left, 1e-12) / (freedom - 1))
    if fdtrc(1, freedom - 1, ratio) < FALSE_ALARM_CHANCE:
        return "the decay sinks towards a baseline below zero"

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
