"""What the best fit says of a decay: its noise, its D0, its bad points, and whether it suits."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.decay import NOISE_FLOOR, MeanDecay, Whitener
from analysis.decay_check import Exponential
from analysis.inversion.bad_points import suspects
from analysis.inversion.best_fit import BestFit, fit_pools, non_negative_fit
from analysis.inversion.leaky.best_fit import fit_suspension
from analysis.inversion.leaky.family import LeakyFamily
from analysis.inversion.model import ANY_SAMPLE, SampleModel
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Prior
from analysis.inversion.signals import PoolTables
from sequences.arrays import Floats, Integers
from sequences.notices import Notice, warning

FALSE_ALARM_CHANCE = 5e-4  # of each test here, on a sound decay
NOISE_LEVEL_TOLERANCE = 1.1  # a noise level from raw data is itself an estimate
_OVERRULING_CHANCE = 1e-5  # dropping a sound D0 costs far more than a needless warning
_D0_REACH_SDS = 2.5
_FASTEST_LIQUID_UM2_PER_MS = 6.0
_NEGLIGIBLE_MISFIT = 1e-3  # of the largest echo
_GUESSED_NOISE_SD = 0.002  # of the largest echo, until the residuals say more


@dataclass(frozen=True)
class Goodness:
    """The model for a decay, and how well it can fit."""

    decay: MeanDecay  # without its bad points
    prior: Prior
    tables: PoolTables
    fit: BestFit
    d0: float | None  # None if it was not given, or the decay overrules it
    d0_sd: float
    d0_range: tuple[float, float]  # what the decay alone allows, generously
    noise_sd: float
    least_scale: float | None  # None if the whitened errors are known to be of size 1
    poor: bool
    notices: list[Notice]

    @property
    def error_scale(self) -> float:
        """The size of the whitened errors."""
        if self.least_scale is None:
            return 1.0
        return max(float(np.sqrt(self.fit.variance)), self.least_scale)


def judge_fit(
    decay: MeanDecay,
    start: Exponential,
    d0: float | None,
    d0_sd: float,
    discount: bool = True,
    model: SampleModel = ANY_SAMPLE,
) -> Goodness:
    """Fit with and without the given D0, and look for flaws in what is left.

    With `discount`, a few bad points are left out if the rest then fit well.
    """
    whole = _judged(decay, start, d0, d0_sd, model)
    if not (bad := _bad_places(decay, whole.fit)).size:
        return whole
    if discount:
        kept = np.setdiff1d(np.arange(len(decay.used)), bad)
        rest = _judged(
            decay.only(kept), replace(start, signal=start.signal[kept]), d0, d0_sd, model
        )
        if not rest.poor:
            return replace(rest, notices=[_bad_points(decay, bad), *rest.notices])
    if whole.poor:
        return whole
    poor = poor_fit(decay, "a few points lie far from the curve", whole.fit)
    least_scale = whole.least_scale or 1.0
    return replace(whole, least_scale=least_scale, poor=True, notices=[*whole.notices, poor])


def poor_fit(decay: MeanDecay, flaw: str, fit: BestFit) -> Notice:
    """A warning that names the points furthest off, and the causes that such data can have."""
    off = np.abs(decay.corrected - fit.signal) / decay.errors(fit.signal, decay.noise_sd or 1.0)[0]
    furthest = np.argsort(-off)[:3]
    furthest = np.sort(furthest[off[furthest] > 0.6 * off.max()])
    causes = ["the gradient"]
    if decay.played.pulses[decay.used].max() > 1:
        causes.insert(0, "the calibration")
    if not decay.played.has_readouts:
        causes.append("T2")
    if not decay.played.is_train:
        causes.append("whether the sample moved or changed between the steps")
    causes.append("whether the model suits this sample")
    return warning(
        "poor-fit",
        f"The fit is poor: {flaw}. It is worst at {decay.words(furthest)}. "
        "The bands were widened to the misfit and may still miss.",
        f"Check {', '.join(causes[:-1])} and {causes[-1]}.",
    )


def _judged(
    decay: MeanDecay, start: Exponential, d0: float | None, d0_sd: float, model: SampleModel
) -> Goodness:
    slowest = max(0.2 * start.d_um2_per_ms, 1e-4 / decay.b_values.max())
    d0_range = (slowest, max(_FASTEST_LIQUID_UM2_PER_MS, 15 * slowest))
    prior = Prior.for_steps(model, decay.played, decay.relaxation_per_ms)
    fastest_d0 = max(d0_range[1], 1.2 * (d0 or 0))
    tables = pool_tables(decay.played, decay.gradient_t_per_m, prior, fastest_d0)
    noise_sd, notices = decay.noise_sd, []
    if noise_sd is None:
        alone = replace(decay, log_gain_covariance=None, scatter_sd=0.0)
        rough = fit_pools(
            decay, prior, tables, alone.whitener(start.signal, _GUESSED_NOISE_SD), d0_range
        )
        noise_sd = max(_GUESSED_NOISE_SD * float(np.sqrt(rough.variance)), NOISE_FLOOR)
    whiten, known = decay.whitener(start.signal, noise_sd), decay.noise_sd is not None

    fit = _best_fit(
        decay, prior, tables, whiten, (d0, d0 + _D0_REACH_SDS * d0_sd) if d0 else d0_range
    )
    if d0 is not None and not (known and fit.variance < 1):
        unheld = _best_fit(decay, prior, tables, whiten, d0_range)
        if (chance := _chance_of_d0(fit, unheld, known)) < FALSE_ALARM_CHANCE:
            notices.append(_d0_at_odds(decay, d0, overruled=chance < _OVERRULING_CHANCE))
        if chance < _OVERRULING_CHANCE:
            d0, fit = None, unheld

    flaw = _excess_over_noise(fit) if known else _pattern_in_residuals(decay, fit)
    least_scale = (1.0 if flaw else None) if known else NOISE_FLOOR / noise_sd
    if flaw:
        notices.append(poor_fit(decay, flaw, fit))
    return Goodness(
        decay, prior, tables, fit, d0, d0_sd, d0_range, noise_sd, least_scale, bool(flaw), notices
    )


def _best_fit(
    decay: MeanDecay,
    prior: Prior,
    tables: PoolTables,
    whiten: Whitener,
    d0_range: tuple[float, float],
) -> BestFit:
    """Of sealed pools, unless they leave something to explain and leaky cells do better."""
    sealed = fit_pools(decay, prior, tables, whiten, d0_range)
    if decay.noise_sd is not None and sealed.variance < 1 and not _bad_places(decay, sealed).size:
        return sealed
    if (family := LeakyFamily.for_decay(decay, prior, tables, np.log(d0_range))) is None:
        return sealed
    return min(sealed, fit_suspension(decay, family, whiten), key=lambda fit: fit.chi_squared)


def _bad_places(decay: MeanDecay, fit: BestFit) -> Integers:
    if _negligible(decay, fit.signal):
        return decay.used[:0]
    least_variance = None if decay.noise_sd is None else NOISE_LEVEL_TOLERANCE**2
    return suspects(decay, fit, least_variance, FALSE_ALARM_CHANCE)


def _bad_points(decay: MeanDecay, places: Integers) -> Notice:
    return warning(
        "bad-point",
        f"The curve passes far from {decay.words(places)}, which the fit therefore leaves out.",
        "If this happens again, look for interference or a sample that moves. If it is always "
        "there, the model may not suit the sample.",
    )


def _d0_at_odds(decay: MeanDecay, d0: float, overruled: bool) -> Notice:
    calibrated = decay.played.pulses[decay.used].max() > 1
    return warning(
        "d0-too-low",
        f"The given D0 of {d0:g} µm²/ms is at odds with the data, which decay faster, "
        f"{'so it was not used' if overruled else 'but it was kept'}.",
        "Check D0, the gradient, T2 and the calibration."
        if calibrated
        else "Check D0, the temperature and the gradient.",
    )


def _chance_of_d0(held: BestFit, unheld: BestFit, noise_known: bool) -> float:
    """The chance that noise alone would make the fit at the given D0 this much worse."""
    excess = max(held.chi_squared - unheld.chi_squared, 0) / max(unheld.variance, 1.0)
    chance = chdtrc(1, excess) if noise_known else fdtrc(1, unheld.degrees_of_freedom, excess)
    return float(chance)


def _excess_over_noise(fit: BestFit) -> str:
    chance = chdtrc(fit.degrees_of_freedom, fit.chi_squared / NOISE_LEVEL_TOLERANCE**2)
    if chance > FALSE_ALARM_CHANCE:
        return ""
    return f"the residuals are {np.sqrt(fit.variance):.1f} times the expected errors"


def _negligible(decay: MeanDecay, signal: Floats) -> bool:
    return bool(np.abs(decay.measured - decay.gain * signal).max() < _NEGLIGIBLE_MISFIT)


def _pattern_in_residuals(decay: MeanDecay, fit: BestFit) -> str:
    """With no noise level to compare with, only their pattern can give residuals away."""
    residuals, freedom = fit.residuals, fit.degrees_of_freedom
    if freedom < 4 or _negligible(decay, fit.signal):
        return ""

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
    # Only the pulses of a train can tell odd echoes from even ones.
    if decay.played.is_train and correlation < -3.4 / np.sqrt(len(residuals)):
        return "odd and even echoes disagree"
    return ""
