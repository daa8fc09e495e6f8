"""Draws from the posterior over mixtures, by sequential Monte Carlo.

Samples from the prior meet the data little by little: at first the noise is taken to be huge, and
at each stage it shrinks, the samples are weighed and drawn again, and each runs a Markov chain.
Lower noise costs a few more stages, and never runs out of samples as a fixed library does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from analysis.inversion.chains import Mixtures, advance
from analysis.inversion.goodness_of_fit import FALSE_ALARM_CHANCE, NOISE_LEVEL_TOLERANCE
from analysis.inversion.likelihood import Likelihood
from analysis.inversion.prior import Prior
from analysis.inversion.weighing import chances_of, resampled
from analysis.options import Effort
from sequences.arrays import Floats, Integers

_FIRST_SAMPLES = 8000
_KEPT_SHARE = 0.45  # the effective share of the samples that survives a stage
_MOST_STAGES = 80
_CHAINS_AT_UNIT_STRENGTH = 26  # so 340 for a train at SNR 200, and 1000 at SNR 3000


class Budget(NamedTuple):
    """How hard the sampler works. Each round gives a draw from every chain."""

    chains: int
    steps_a_stage: int
    rounds: int
    steps_a_round: int
    islands: int = 1  # groups of chains that are never drawn from each other


# Many steps can be explained in quite different ways, and one population soon forgets all but one
# of them. So islands are tempered apart. The ln of each one's evidence is off by about this much,
# and is divided by it: islands of like evidence all count, and widen the band where they disagree.
# The draws are therefore wider than a strict posterior, which one lucky island would decide.
_LOG_EVIDENCE_SD = 4.0
_FOR_STEPS = {
    "live": Budget(chains=96, steps_a_stage=40, rounds=6, steps_a_round=20, islands=4),
    "final": Budget(chains=192, steps_a_stage=70, rounds=8, steps_a_round=30, islands=8),
}


@dataclass(frozen=True)
class PosteriorDraws:
    """Equally likely mixtures."""

    mixtures: Mixtures
    levels: Integers  # the level of scatter between steps that each goes with
    error_scale: float  # the size of the whitened errors
    misfit: bool  # they were said to be of size 1, and no mixture comes near that
    precision: float = 1.0  # the power to which the likelihood was raised
    log_evidence: float = 0.0  # ln of the prior's mean of that


class _Chains(NamedTuple):
    mixtures: Mixtures
    levels: Integers
    chi_squared: Floats

    def rows(self, chosen: Integers) -> "_Chains":
        return _Chains(self.mixtures.rows(chosen), self.levels[chosen], self.chi_squared[chosen])


@dataclass(frozen=True)
class _Stage:
    precision: float
    log_evidence: float  # the prior's mean of the tempered likelihood
    chains: _Chains
    island_evidence: Floats  # its ln for each island alone


def budget_for(likelihood: Likelihood, effort: Effort) -> Budget:
    """A final band must not hang on the seed, which takes more chains the clearer the data are."""
    if likelihood.target.physics.echoes.starts.sum() > 1:
        return _FOR_STEPS[effort]
    if effort == "live":
        return Budget(chains=256, steps_a_stage=24, rounds=4, steps_a_round=30)
    strength = float(np.linalg.norm(likelihood.levels[0].data))
    chains = int(np.clip(_CHAINS_AT_UNIT_STRENGTH * strength**0.4, 256, 1024))
    return Budget(chains, steps_a_stage=30, rounds=8, steps_a_round=30)


def draw_posterior(
    likelihood: Likelihood,
    least_scale: float | None,
    least_chi_squared: float,
    budget: Budget,
    seed: int = 0,
) -> PosteriorDraws:
    """With `least_scale` the size of the errors is unknown, though not far below that.

    `least_chi_squared` is that of the best fit, and says how far the noise may have to shrink.
    """
    sampler = _Sampler(likelihood, budget, np.random.default_rng([2, seed]))
    freedom = _freedom(likelihood)
    floor = freedom * (least_scale or 1.0) ** 2
    goal = 1.0 if least_scale is None else freedom / (least_chi_squared + floor)
    stages = sampler.temper(_from_prior(likelihood.prior, seed), goal)
    chains = stages[-1].chains
    tolerated = tolerated_chi_squared(likelihood)
    misfit = least_scale is None and bool(chains.chi_squared.mean() > tolerated)
    if scale_is_open := misfit or least_scale is not None:
        chains = sampler.across_stages(stages, freedom, floor)
    elif budget.islands > 1:
        chains = sampler.across_islands(stages[-1])

    rounds, precisions = [], np.ones(budget.chains)
    for _ in range(budget.rounds):
        if scale_is_open:
            squares = sampler.random.chisquare(freedom, budget.chains)
            precisions = squares / (chains.chi_squared + floor)
        chains = sampler.moved(chains, precisions, 1.0, budget.steps_a_round)
        rounds.append(chains)
    mixtures, levels, _ = _joined(rounds)
    error_scale, last = float(np.median(precisions) ** -0.5), stages[-1]
    return PosteriorDraws(mixtures, levels, error_scale, misfit, last.precision, last.log_evidence)


def tolerated_chi_squared(likelihood: Likelihood) -> float:
    """The largest that sound draws may have, where the size of the errors is known."""
    return float(NOISE_LEVEL_TOLERANCE**2 * chdtri(_freedom(likelihood), FALSE_ALARM_CHANCE))


def _freedom(likelihood: Likelihood) -> int:
    return max(int(np.count_nonzero(likelihood.levels[0].weights)) - 1, 1)


@dataclass(frozen=True)
class _Sampler:
    likelihood: Likelihood
    budget: Budget
    random: np.random.Generator

    def temper(self, mixtures: Mixtures, goal: float) -> list[_Stage]:
        """The stages from the prior to the precision `goal`."""
        precision = log_evidence = 0.0
        chains = self._with_levels(mixtures, np.zeros(len(mixtures.sizes)), 0.0)
        stages: list[_Stage] = []
        island_evidence = np.zeros(self.budget.islands)
        while precision < goal * (1 - 1e-9) and len(stages) < _MOST_STAGES:
            energy = self._energy(chains)
            wanted = min(_KEPT_SHARE * len(energy), self.budget.chains)
            step = _step(energy, goal - precision, wanted)
            precision += step
            islands = np.arange(len(energy)).reshape(self.budget.islands, -1)
            sums = np.logaddexp.reduce(-0.5 * step * energy[islands], axis=1)
            island_evidence = island_evidence + sums
            log_evidence += float(np.logaddexp.reduce(sums)) - np.log(len(energy))
            each = self.budget.chains // self.budget.islands
            drawn = [
                own[resampled(chances_of(energy[own], step), each, self.random)] for own in islands
            ]
            chains = chains.rows(np.concatenate(drawn))
            precisions = np.full(self.budget.chains, precision)
            chains = self.moved(chains, precisions, precision, self.budget.steps_a_stage)
            stages.append(_Stage(precision, log_evidence, chains, island_evidence))
        return stages

    def moved(self, chains: _Chains, precisions: Floats, tempered: float, steps: int) -> _Chains:
        """A copy of the chains, that many steps on.

        `tempered` is the power, from 0 to 1, to which the likelihood has been raised so far.
        """
        mixtures, target = chains.mixtures.rows(np.arange(len(precisions))), self.likelihood.target
        for index, whitened in enumerate(self.likelihood.levels):
            members = np.flatnonzero(chains.levels == index)
            advance(target, whitened, mixtures, members, precisions, steps, self.random)
        return self._with_levels(mixtures, precisions, tempered)

    def across_islands(self, stage: _Stage) -> _Chains:
        """Chains from all islands, each weighed by its evidence as far as that is known."""
        energy = np.repeat(-2 * stage.island_evidence, self.budget.chains // self.budget.islands)
        chances = chances_of(energy, 1 / _LOG_EVIDENCE_SD)
        return stage.chains.rows(resampled(chances, self.budget.chains, self.random))

    def across_stages(self, stages: list[_Stage], freedom: int, floor: float) -> _Chains:
        """Chains from all stages, weighed for a noise level that is unknown.

        A simple sample in much noise and an intricate one in little can both fit, and no chain
        would find its way from the one to the other.
        """
        chains = _joined([stage.chains for stage in stages])
        energy = self._energy(chains)
        proposed = [-0.5 * stage.precision * energy - stage.log_evidence for stage in stages]
        wanted = freedom * np.log(chains.chi_squared + floor) + energy - chains.chi_squared
        chances = chances_of(wanted + 2 * np.logaddexp.reduce(proposed), 1)
        return chains.rows(resampled(chances, self.budget.chains, self.random))

    def _with_levels(self, mixtures: Mixtures, precisions: Floats, tempered: float) -> _Chains:
        """Chains at these mixtures, each with a level of scatter drawn from those that suit it."""
        likelihood = self.likelihood
        chi_squared = likelihood.misfits(mixtures)
        energy = precisions[:, None] * chi_squared + tempered * likelihood.penalties
        chosen = np.argmax(self.random.gumbel(np.log(likelihood.chances) - energy / 2), axis=1)
        return _Chains(mixtures, chosen, chi_squared[np.arange(len(chosen)), chosen])

    def _energy(self, chains: _Chains) -> Floats:
        return chains.chi_squared + self.likelihood.penalties[chains.levels]


def _joined(parts: list[_Chains]) -> _Chains:
    mixtures, *others = zip(*parts, strict=True)
    whole = Mixtures(*map(np.concatenate, zip(*mixtures, strict=True)))
    return _Chains(whole, *map(np.concatenate, others))


def _from_prior(prior: Prior, seed: int) -> Mixtures:
    random = np.random.default_rng([3, seed])
    return Mixtures(*prior.draw_mixtures(_FIRST_SAMPLES, random), random.random(_FIRST_SAMPLES))


def _step(energy: Floats, longest: float, wanted: float) -> float:
    """The longest rise in precision that leaves `wanted` samples, to within a few per cent."""

    def leaves_enough(step: float) -> bool:
        chances = chances_of(energy, step)
        return bool(wanted * (chances @ chances) <= 1)

    if leaves_enough(longest):
        return longest
    short, long = min(0.1 / np.ptp(energy), longest), longest
    while long > 1.05 * short:
        middle = np.sqrt(short * long)
        short, long = (middle, long) if leaves_enough(middle) else (short, middle)
    return float(short)
