"""Draws from the posterior over mode weights, by weighing a fixed library of spectra.

Near the best fit the decay is linear in the weights. Each spectrum leaves one number open (the fall
of D_inst if D0 is known, else D0), and that is integrated in closed form. The draws are then
corrected to the exact likelihood. Nothing is iterated, and the seed is fixed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from analysis.best_fit import BestFit, linearise
from analysis.decay import Decay
from analysis.prior import Library, library
from sequences.arrays import Floats, Integers

DRAWS = 1000
_LIBRARY_SIZES = (4096, 32768)  # the second is used when the data single out few of the first
_ENOUGH_SPECTRA = 150
_HOPELESS_CHI_SQUARED = 30.0  # above the best
_FEWEST_SPECTRA = 25  # below this the errors are widened, since the library could not show a band
_FASTEST_LIQUID_UM2_PER_MS = 4.0  # the log-uniform prior on D0 fades past this
_SEED = 2


@dataclass(frozen=True)
class _Lines:
    """For each spectrum χ²(x) = `least` + (`steepness`·(x − `centre`))², x from `low` to `high`.

    x is pinned where `low` equals `high`.
    """

    index: Integers
    centre: Floats
    steepness: Floats
    least: Floats
    low: Floats
    high: Floats

    def __getitem__(self, chosen: Integers) -> "_Lines":
        return _Lines(*(values[chosen] for values in vars(self).values()))

    def chi_squared(self, x: Floats) -> Floats:
        return self.least + (self.steepness * (x - self.centre)) ** 2

    @property
    def best_x(self) -> Floats:
        return np.clip(self.centre, self.low, self.high)

    def tails(self, scale: Floats) -> tuple[Floats, Floats, Floats]:
        """ln Φ at both limits of x, mirrored into the lower tail, and the sign of the mirror."""
        low, high = ((x - self.centre) * self.steepness / scale for x in (self.low, self.high))
        sign = np.where(low + high > 0, -1.0, 1.0)
        lower, upper = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
        return log_ndtr(lower), log_ndtr(upper), sign


def draw_weights(
    decay: Decay, kernel: Floats, fit: BestFit, d0: float | None, least_scale: float | None
) -> tuple[Floats, Floats]:
    """The estimate of the weights, and (DRAWS, weights) that are equally likely.

    With `least_scale` the size of the whitened errors is unknown, though not far below that,
    and is integrated out.
    """
    random = np.random.default_rng(_SEED)
    design, target = linearise(kernel, fit.whiten, fit.weights, fit.signal, fit.residuals)
    slowest_d = 1e-3 / decay.b_values[-1]

    def weigh(lines: _Lines, least_scale: float | None, scale: float = 1.0) -> tuple[Floats, ...]:
        scales, log_weight = _error_scales(lines, len(target) - 1, least_scale, scale, random)
        log_weight += _log_evidence(lines, scales)
        if d0 is None:
            log_weight += _log_d0_prior(_typical_x(lines, scales), slowest_d)
        return scales, _normalised(log_weight)

    for size in _LIBRARY_SIZES:
        lines = _plausible(_project(library(size), design, target, d0), len(target), least_scale)
        scales, chances = weigh(lines, least_scale)
        if _effective_count(chances) >= _ENOUGH_SPECTRA:
            break
    while _effective_count(chances) < _FEWEST_SPECTRA:
        scales, chances = weigh(lines, None, 1.4 * float(chances @ scales))

    chosen = _resample(chances, 2 * DRAWS)
    lines, scales = lines[chosen], scales[chosen]
    x = _draw_x(lines, scales, random)
    prior = library(size)
    total, fall = (x, prior.fall[lines.index]) if d0 is None else (np.full(len(x), d0), x)
    weights = prior.spectra[lines.index] * (total * fall)[:, None]
    weights[:, 0] = total * (1 - fall)
    exact = _exact_chi_squared(decay, kernel, fit, weights)
    log_weight = (lines.chi_squared(x) - exact) / (2 * scales**2)
    if d0 is None:
        log_weight += _log_d0_prior(x, slowest_d)
        log_weight -= _log_d0_prior(_typical_x(lines, scales), slowest_d)
    # Truncated, so that one draw from a thin tail cannot become the whole band.
    chances = _normalised(log_weight)
    chances = np.minimum(chances, 1 / np.sqrt(len(chances)))
    # Errors count relative to D0, so a long tail of high D0 must not drag the mean up.
    leaning = (
        chances * prior.usualness(lines.index, fall) / np.maximum(total, np.median(total)) ** 2
    )
    return leaning @ weights / leaning.sum(), weights[_resample(chances / chances.sum(), DRAWS)]


def _project(prior: Library, design: Floats, target: Floats, d0: float | None) -> _Lines:
    if d0 is not None:
        target = target - d0 * design[:, 0]
    # The design has few directions that matter, which makes the one large product cheap.
    left, strengths, right = np.linalg.svd(design, full_matrices=False)
    rank = max(int(np.count_nonzero(strengths > 1e-6 * strengths[0])), 1)
    reduced, inside = strengths[:rank, None] * right[:rank], left[:, :rank].T @ target
    direction = (reduced - reduced[:, :1]) @ prior.spectra.T
    if d0 is None:
        direction *= prior.fall
        direction += reduced[:, :1]
        low, high = np.zeros(len(prior.fall)), np.full(len(prior.fall), np.inf)
    else:
        direction *= d0
        low, high = (prior.fall == 1).astype(np.float64), (prior.fall > 0).astype(np.float64)
    squared = np.maximum(np.einsum("ij,ij->j", direction, direction), 1e-100)
    centre = inside @ direction / squared
    least = np.maximum(target @ target - centre**2 * squared, 0)
    return _Lines(np.arange(len(centre)), centre, np.sqrt(squared), least, low, high)


def _plausible(lines: _Lines, count: int, least_scale: float | None) -> _Lines:
    """Without the spectra that fit far too badly to matter."""
    misfit = lines.chi_squared(lines.best_x)
    least = misfit.min()
    room = _HOPELESS_CHI_SQUARED
    if least_scale is not None:
        room = (least + count * least_scale**2) * np.expm1(room / count)
    tolerated = max(least + room, np.partition(misfit, _ENOUGH_SPECTRA)[_ENOUGH_SPECTRA])
    return lines[np.flatnonzero(misfit <= tolerated)]


def _error_scales(
    lines: _Lines, count: int, least_scale: float | None, scale: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """A size of the errors for each spectrum, and the ln of the weight that makes the draw fair."""
    if least_scale is None:
        return np.full(len(lines.index), scale), np.zeros(len(lines.index))
    floor, freedom = count * least_scale**2, max(count - 1, 1)
    misfit = lines.chi_squared(lines.best_x) + floor
    draws = random.chisquare(freedom, len(misfit))
    variance = misfit / draws
    log_proposal = freedom / 2 * np.log(draws) - draws / 2
    return np.sqrt(variance), -count / 2 * np.log(variance) - floor / (2 * variance) - log_proposal


def _log_evidence(lines: _Lines, scales: Floats) -> Floats:
    lower, upper, _ = lines.tails(scales)
    log_mass = upper + np.log(np.maximum(-np.expm1(lower - upper), 1e-300))
    log_width = np.log(np.sqrt(2 * np.pi) * scales / lines.steepness)
    integrated = log_width + log_mass - lines.least / (2 * scales**2)
    return np.where(
        lines.low == lines.high, -lines.chi_squared(lines.low) / (2 * scales**2), integrated
    )


def _draw_x(lines: _Lines, scales: Floats, random: np.random.Generator) -> Floats:
    lower, upper, sign = lines.tails(scales)
    share = 1 - random.random(len(scales))
    log_quantile = upper + np.log(share + (1 - share) * np.exp(lower - upper))
    deviation = sign * ndtri_exp(np.minimum(log_quantile, -1e-16))
    x: Floats = lines.centre + deviation * scales / lines.steepness
    return np.clip(x, lines.low, lines.high)


def _typical_x(lines: _Lines, scales: Floats) -> Floats:
    return np.maximum(lines.best_x, 0.5 * scales / lines.steepness)


def _log_d0_prior(d0: Floats, slowest_d: float) -> Floats:
    return -np.log(d0 + slowest_d) - np.log1p((d0 / _FASTEST_LIQUID_UM2_PER_MS) ** 4)


def _exact_chi_squared(decay: Decay, kernel: Floats, fit: BestFit, weights: Floats) -> Floats:
    data = fit.whiten(decay.corrected)
    shapes = fit.whiten(np.exp((kernel[0] - kernel) @ weights.T))
    overlap = np.maximum(data @ shapes, 0)
    chi_squared: Floats = data @ data - overlap**2 / np.einsum("ij,ij->j", shapes, shapes)
    return chi_squared


def _normalised(log_weight: Floats) -> Floats:
    chances: Floats = np.exp(log_weight - log_weight.max())
    chances /= chances.sum()
    return chances


def _effective_count(chances: Floats) -> float:
    return float(1 / (chances @ chances))


def _resample(chances: Floats, count: int) -> Integers:
    chosen = np.searchsorted(np.cumsum(chances), (np.arange(count) + 0.5) / count)
    return np.minimum(chosen, len(chances) - 1)
