"""Draws from the posterior over both families of sample: sealed pools, and cells that leak.

Each family has a sampler of its own, and they share the draws by their evidence.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from analysis.inversion.chains import Mixtures
from analysis.inversion.leaky.family import LeakyFamily
from analysis.inversion.leaky.misfit import Misfit
from analysis.inversion.leaky.prior import SCORES
from analysis.inversion.leaky.sampler import BUDGETS, draw_suspensions
from analysis.inversion.leaky.signals import Suspensions, suspension_signals
from analysis.inversion.likelihood import Likelihood
from analysis.inversion.pool_tables import fully_recovered
from analysis.inversion.signals import R2
from analysis.inversion.tempering import (
    PosteriorDraws,
    budget_for,
    draw_posterior,
    tolerated_chi_squared,
)
from analysis.inversion.weighing import chances_of, resampled
from analysis.options import Effort
from sequences.arrays import Floats, Integers

# The ln of the ratio of the families' evidence is off by about this much, and is divided by it.
_LOG_EVIDENCE_SD = 1.5


class Samples(NamedTuple):
    """Equally likely samples of either family, a row each. Pools that one lacks hold nothing."""

    pools: Floats  # (sample, pool, property)
    fractions: Floats
    leaks_per_ms: Floats  # one over each pool's residence time, or 0
    log_d0: Floats  # of the solvent
    leaky: NDArray[np.bool_]  # it is of the family that may leak
    material_chances: Floats  # (sample, material)

    @classmethod
    def of_mixtures(cls, likelihood: Likelihood, mixtures: Mixtures) -> Self:
        """Those of the sealed family."""
        prior, sizes = likelihood.prior, mixtures.sizes
        return cls(
            prior.pools(mixtures.uniforms).values,
            sizes / sizes.sum(axis=1, keepdims=True),
            np.zeros(sizes.shape),
            likelihood.log_d0(mixtures),
            np.zeros(len(sizes), bool),
            prior.material_chances(mixtures.uniforms, sizes),
        )

    @classmethod
    def of_scores(cls, family: LeakyFamily, scores: Floats) -> Self:
        """Those of the leaky family. They are of the model's first material."""
        pools, fractions, log_d0, leaks_per_ms, compartments = family.prior.samples(scores)
        materials = np.zeros((len(scores), len(family.prior.prior.model.materials)))
        materials[:, 0] = 1
        leaky = np.ones(len(scores), bool)
        return cls(pools, fractions, leaks_per_ms[:, compartments], log_d0, leaky, materials)

    def joined(self, other: Self) -> Self:
        """These and then the others."""
        most = max(self.fractions.shape[1], other.fractions.shape[1])
        return type(self)(*_stacked(self._with_pools(most), other._with_pools(most)))

    def _with_pools(self, count: int) -> Self:
        places = np.arange(count)
        own = places.clip(max=self.fractions.shape[1] - 1)
        return self._replace(
            pools=self.pools[:, own],
            fractions=self.fractions[:, own] * (places == own),
            leaks_per_ms=self.leaks_per_ms[:, own],
        )


class Signals(NamedTuple):
    """What each sample gives at all the points played, in units of the likelihood's `i0`."""

    points: Floats
    unrelaxed: Floats  # the same without T1 and T2
    i0: Floats
    levels: Integers  # of scatter between steps


@dataclass(frozen=True)
class Posterior:
    """Equally likely samples, and how they fit."""

    samples: Samples
    signals: Signals
    error_scale: float  # the size of the whitened errors
    misfit: bool  # they were said to be of size 1, and no sample comes near that
    log_sealed: float  # the ln of the sealed family's evidence, for this likelihood


def draw_families(
    likelihood: Likelihood,
    family: LeakyFamily | None,
    stored: Misfit | None,
    least_scale: float | None,
    least_chi_squared: float,
    effort: Effort,
    seed: int,
) -> Posterior:
    """As `draw_posterior`, and with the leaky `family` if there is one.

    `stored` holds the steps that store along z, which only that family's tables can predict.
    """
    budget, random = budget_for(likelihood, effort), np.random.default_rng([4, seed])
    sealed = draw_posterior(likelihood, least_scale, least_chi_squared, budget, seed)
    kept = np.arange(count := len(sealed.levels))

    def only_sealed(rows: Integers) -> Posterior:
        samples, signals = _sealed(likelihood, sealed, rows)
        return Posterior(samples, signals, sealed.error_scale, sealed.misfit, sealed.log_evidence)

    if family is None:
        return only_sealed(kept)

    plain = Misfit.of(likelihood.levels, likelihood.chances, likelihood.penalties)
    plain = plain.tempered(sealed.precision)
    misfit = plain if stored is None else plain.beside(stored)
    scores, log_evidence = draw_suspensions(family, misfit, BUDGETS[effort], random)
    each = _of_stored(likelihood, sealed, family, stored)
    log_odds = log_evidence - sealed.log_evidence - (np.logaddexp.reduce(each) - np.log(count))
    share = expit(logit(likelihood.prior.model.leaky_odds) + log_odds / _LOG_EVIDENCE_SD)
    leaky_count = round(float(share) * count)
    kept = resampled(chances_of(-2 * each, 1), count - leaky_count, random)
    scores = scores[resampled(np.full(len(scores), 1 / len(scores)), leaky_count, random)]
    if not leaky_count:
        return only_sealed(kept)

    signals, chi_squared = _leaky_signals(family, plain, scores, random)
    if sealed.misfit and chi_squared > tolerated_chi_squared(likelihood):
        # Neither family fits, and only the sealed one's band is widened to its misfit.
        return only_sealed(np.arange(count))
    samples = Samples.of_scores(family, scores)
    if leaky_count < count:
        others, their_signals = _sealed(likelihood, sealed, kept)
        samples = samples.joined(others)
        signals = Signals(*_stacked(signals, their_signals))
    return Posterior(samples, signals, sealed.precision**-0.5, False, sealed.log_evidence)


def prior_samples(
    likelihood: Likelihood, family: LeakyFamily | None, count: int, random: np.random.Generator
) -> Samples:
    """Draws from both families, before the data are seen."""
    leaky_count = round(count * likelihood.prior.model.leaky_odds) if family else 0
    uniforms, fractions = likelihood.prior.draw_mixtures(count - leaky_count, random)
    mixtures = Mixtures(uniforms, fractions, random.random(len(fractions)))
    samples = Samples.of_mixtures(likelihood, mixtures)
    if not (family and leaky_count):
        return samples
    return Samples.of_scores(family, random.standard_normal((leaky_count, SCORES))).joined(samples)


def _stacked(*parts: Iterable[NDArray[Any]]) -> list[NDArray[Any]]:
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def _sealed(
    likelihood: Likelihood, sealed: PosteriorDraws, kept: Integers
) -> tuple[Samples, Signals]:
    mixtures = sealed.mixtures.rows(kept)
    points = unrelaxed = likelihood.signals(mixtures)
    if likelihood.target.physics.points.echo_of.size:
        unrelaxed = likelihood.signals(mixtures, relaxing=False)
    signals = Signals(points, unrelaxed, mixtures.sizes.sum(axis=1), sealed.levels[kept])
    return Samples.of_mixtures(likelihood, mixtures), signals


def _of_stored(
    likelihood: Likelihood, sealed: PosteriorDraws, family: LeakyFamily, stored: Misfit | None
) -> Floats:
    """The ln of each sealed draw's likelihood in the steps that store."""
    if stored is None:
        return np.zeros(len(sealed.levels))
    pools, fractions, leaks_per_ms, log_d0, *_ = Samples.of_mixtures(likelihood, sealed.mixtures)
    apart = Suspensions(pools, fractions, log_d0, leaks_per_ms, np.arange(fractions.shape[1]))
    points = family.signals_of(apart)[:, -len(stored.whitening) :]
    return stored.log_likelihood(points @ stored.whitening)


def _leaky_signals(
    family: LeakyFamily, plain: Misfit, scores: Floats, random: np.random.Generator
) -> tuple[Signals, float]:
    """The signals, and their mean χ²."""
    samples, own = family.prior.samples(scores), slice(len(plain.whitening))
    points = family.signals_of(samples)[:, own]
    whitened, rows = points @ plain.whitening, np.arange(len(scores))
    levels = np.argmax(random.gumbel(plain.log_terms(whitened)), axis=1)
    scales, chi_squared = (part[rows, levels] for part in plain.scales(whitened))
    samples.pools[..., R2] = 0
    unrelaxed = suspension_signals(fully_recovered(family.tables), family.legs, samples)[:, own]
    signals = Signals(scales * points, scales * unrelaxed, scales[:, 0], levels)
    return signals, float(chi_squared.mean())
