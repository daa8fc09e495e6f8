"""Draws from the posterior over suspensions, by many fits to randomised data.

The scores that fit lie on thin, curved ridges, along which a Markov chain only creeps. But a fit to
the data plus fresh noise, pulled towards a fresh draw from the prior, lands anywhere on them. Were
the signal linear in the scores, each such fit would be an exact draw (Oliver, He and Reynolds,
1996). As it is not, fits are weighed by the evidence that their slopes predict, and short Markov
chains then start from them. The draws are close to a posterior, and somewhat wider.
"""

from typing import NamedTuple

import numpy as np

from analysis.inversion.leaky.family import LeakyFamily
from analysis.inversion.leaky.misfit import Misfit
from analysis.inversion.leaky.prior import SCORES, WELL_FIXED
from analysis.inversion.weighing import chances_of, resampled
from sequences.arrays import Floats, Integers

_SCORE_STEP = 0.02  # for slopes; well above the forward model's rounding
_DAMPINGS = np.array([0.03, 0.3, 3.0])  # tried side by side, times the root of the excess in χ²
_NEXT_DAMPING = np.array([0.4, 1.0, 2.5])  # after each of them has won
_SETTLED_GAIN = 0.5  # in χ²
# A fit's ln evidence is off by about this much, and is divided by it. A few of the largest are
# flukes of the linear approximation, and are cut down.
_LOG_EVIDENCE_SD, _FLUKES, _LARGEST_FLUKE = 1.2, 3, 4.0
_MOVED_SHARES = (0.1, 0.6)  # of the scores, in one step of a chain
_SHORTEST_STEP = 0.3


class FitBudget(NamedTuple):
    """How hard the sampler works. Each round gives a draw from every chain."""

    fits: int
    iterations: int
    chains: int
    rounds: int
    steps_a_round: int


BUDGETS = {
    "live": FitBudget(fits=48, iterations=8, chains=96, rounds=6, steps_a_round=2),
    "final": FitBudget(fits=192, iterations=10, chains=192, rounds=8, steps_a_round=3),
}


class Fits(NamedTuple):
    """Where the fits have ended, a row each."""

    scores: Floats
    whitened: Floats  # the signals
    slopes: Floats  # (fit, score, basis) of the residuals
    levels: Integers


def randomised_fits(
    family: LeakyFamily,
    misfit: Misfit,
    count: int,
    iterations: int,
    random: np.random.Generator,
    noise_sd: float = 1.0,
) -> Fits:
    """Levenberg-Marquardt fits. Each step is also tried with a correction for the ridge's curve."""
    aims = random.standard_normal((count, SCORES))
    noise = noise_sd * random.standard_normal((count, len(misfit.data)))
    leanings = random.gumbel(size=(count, len(misfit.penalties)))  # to one level of scatter
    scores = aims.copy()
    scores[:, WELL_FIXED:] *= 0.3
    whitened = family.signals(scores) @ misfit.whitening
    slopes, levels = np.zeros((count, SCORES, len(misfit.data))), np.zeros(count, np.int64)
    going, dampings = np.arange(count), np.ones(count)

    def tried(rows: Floats) -> tuple[Floats, Floats]:
        signals = family.signals(rows) @ misfit.whitening
        return signals, misfit.residuals(signals, levels[going], noise[going])

    for _ in range(iterations):
        levels[going] = np.argmax(misfit.log_terms(whitened[going]) + leanings[going], axis=1)
        here, aim = scores[going, None], aims[going, None]
        residuals = misfit.residuals(whitened[going, None], levels[going], noise[going])
        slopes[going] = (tried(here + _SCORE_STEP * np.eye(SCORES))[1] - residuals) / _SCORE_STEP
        across = slopes[going].transpose(0, 2, 1)
        cost = (_squares(residuals) + _squares(here - aim))[:, 0]
        damping = np.outer(dampings[going] * np.sqrt((cost - len(misfit.data)).clip(1)), _DAMPINGS)
        stiffness = (slopes[going] @ across)[:, None] + (1 + damping)[..., None, None] * np.eye(
            SCORES
        )
        compliance, trials = np.linalg.inv(stiffness), []
        for _ in ("step", "correction"):
            here = here - (compliance @ (residuals @ across + here - aim)[..., None])[..., 0]
            signals, residuals = tried(here)
            trials.append((here, signals, _squares(residuals) + _squares(here - aim)))
        places, signals, costs = (
            np.concatenate(part, axis=1) for part in zip(*trials, strict=True)
        )
        best, gains = costs.argmin(axis=1), cost - costs.min(axis=1)
        better = gains > 0
        scores[going[better]] = places[better, best[better]]
        whitened[going[better]] = signals[better, best[better]]
        dampings[going] *= np.where(better, _NEXT_DAMPING[best % len(_DAMPINGS)], 20)
        going = going[np.where(better, gains > _SETTLED_GAIN, dampings[going] < 3e3)]
        if not going.size:
            break
    return Fits(scores, whitened, slopes, levels)


def draw_suspensions(
    family: LeakyFamily, misfit: Misfit, budget: FitBudget, random: np.random.Generator
) -> tuple[Floats, float]:
    """Equally likely rows of scores, and ln of the prior's mean of the likelihood."""
    fits = randomised_fits(family, misfit, budget.fits, budget.iterations, random)
    stiffness = np.eye(SCORES) + fits.slopes @ fits.slopes.transpose(0, 2, 1)
    residuals = misfit.residuals(fits.whitened[:, None], fits.levels)[:, 0]
    pulls = fits.scores + (fits.slopes @ residuals[..., None])[..., 0]
    covariances = np.linalg.inv(stiffness)
    centres = fits.scores - (covariances @ pulls[..., None])[..., 0]
    each = misfit.log_likelihood(fits.whitened) - np.linalg.slogdet(stiffness)[1] / 2
    each += ((pulls * (fits.scores - centres)).sum(axis=1) - _squares(fits.scores)) / 2
    each = each.clip(max=max(np.sort(each)[-_FLUKES - 1], each.max() - _LARGEST_FLUKE))
    log_evidence = float(np.logaddexp.reduce(each) - np.log(len(each)))

    chosen = resampled(chances_of(-2 * each, 1 / _LOG_EVIDENCE_SD), budget.chains, random)
    spreads = np.linalg.cholesky(covariances[chosen])
    offsets = (fits.scores - centres)[chosen, :, None]
    starts = np.linalg.solve(spreads, offsets)[..., 0].astype(np.float64)
    return _wandered(family, misfit, centres[chosen], spreads, starts, budget, random), log_evidence


def _wandered(
    family: LeakyFamily,
    misfit: Misfit,
    centres: Floats,
    spreads: Floats,
    places: Floats,
    budget: FitBudget,
    random: np.random.Generator,
) -> Floats:
    """Chains at scores = centre + spread·place, in which places are about standard normal."""

    def at(places: Floats) -> tuple[Floats, Floats]:
        scores = centres + (spreads @ places[..., None])[..., 0]
        likelihood = misfit.log_likelihood(family.signals(scores) @ misfit.whitening)
        return scores, likelihood - _squares(scores) / 2

    (scores, log_posterior), rounds, (fewest, most) = at(places), [], _MOVED_SHARES
    for _ in range(budget.rounds):
        for _ in range(budget.steps_a_round):
            share, length, choice = random.random((3, len(places), 1))
            moving = random.random(places.shape) < fewest * (most / fewest) ** share
            lengths = moving * _SHORTEST_STEP**length
            # Half of the steps drift back, so that a standard normal would take them all.
            drifts = choice < 0.5
            moved = np.sqrt(1 - drifts * lengths**2) * places
            moved += lengths * random.standard_normal(places.shape)
            proposed, new = at(moved)
            odds = new - log_posterior + drifts[:, 0] * (_squares(moved) - _squares(places)) / 2
            taken = -odds < random.standard_exponential(len(places))
            places[taken], scores[taken], log_posterior[taken] = (
                moved[taken],
                proposed[taken],
                new[taken],
            )
        rounds.append(scores.copy())
    return np.concatenate(rounds)


def _squares(rows: Floats) -> Floats:
    squares: Floats = np.einsum("...i,...i->...", rows, rows)
    return squares
