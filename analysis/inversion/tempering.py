"""Draws from the posterior over mixtures, by sequential Monte Carlo.

Samples from the prior meet the data little by little: at first the noise is taken to be huge, and
at each stage it shrinks, the samples are weighed and drawn again, and each runs a Markov chain.
Lower noise costs a few more stages, and never runs out of samples as a fixed library does.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri

from analysis.inversion.chains import Evidence, Mixtures, PoolTables, advance, misfits
from analysis.inversion.goodness_of_fit import FALSE_ALARM_CHANCE, NOISE_LEVEL_TOLERANCE
from analysis.inversion.prior import draw_mixtures
from sequences.arrays import Floats, Integers

_FIRST_SAMPLES = 8000
_CHAINS = 256
_STEPS_A_STAGE = 30
_ROUNDS = 4  # each gives a draw from every chain
_STEPS_A_ROUND = 30
_KEPT_SHARE = 0.45  # the effective share of the samples that survives a stage
_MOST_STAGES = 80
_SEED = 2


@dataclass(frozen=True)
class PosteriorDraws:
    """Equally likely mixtures."""

    mixtures: Mixtures
    error_scale: float  # the size of the whitened errors
    misfit: bool  # they were said to be of size 1, and no mixture comes near that


@dataclass(frozen=True)
class _Stage:
    precision: float
    log_evidence: float  # the prior's mean of exp(−precision·χ²/2)
    mixtures: Mixtures
    chi_squared: Floats


def draw_posterior(
    tables: PoolTables, evidence: Evidence, least_scale: float | None, least_chi_squared: float
) -> PosteriorDraws:
    """With `least_scale` the size of the errors is unknown, though not far below that.

    `least_chi_squared` is that of the best fit, and says how far the noise may have to shrink.
    """
    random = np.random.default_rng(_SEED)
    freedom = int(np.count_nonzero(evidence.weights)) - 1
    floor = freedom * (least_scale or 1.0) ** 2
    goal = 1.0 if least_scale is None else freedom / (least_chi_squared + floor)
    stages = _temper(tables, evidence, goal, random)
    mixtures, chi_squared = stages[-1].mixtures, stages[-1].chi_squared
    tolerated = NOISE_LEVEL_TOLERANCE**2 * chdtri(freedom, FALSE_ALARM_CHANCE)
    misfit = least_scale is None and bool(chi_squared.mean() > tolerated)
    if scale_is_open := misfit or least_scale is not None:
        mixtures, chi_squared = _across_stages(stages, freedom, floor, random)

    rounds, precisions = [], np.ones(_CHAINS)
    for _ in range(_ROUNDS):
        if scale_is_open:
            precisions = random.chisquare(freedom, _CHAINS) / (chi_squared + floor)
        chi_squared = advance(tables, evidence, mixtures, precisions, _STEPS_A_ROUND, random)
        rounds.append(mixtures.rows(np.arange(_CHAINS)))
    return PosteriorDraws(_joined(rounds), float(np.median(precisions) ** -0.5), misfit)


def _temper(
    tables: PoolTables, evidence: Evidence, goal: float, random: np.random.Generator
) -> list[_Stage]:
    mixtures, precision, log_evidence = _from_prior(), 0.0, 0.0
    chi_squared = misfits(tables, evidence, mixtures)
    stages: list[_Stage] = []
    while precision < goal * (1 - 1e-9) and len(stages) < _MOST_STAGES:
        step = _step(chi_squared, goal - precision)
        precision += step
        log_evidence += float(np.logaddexp.reduce(-0.5 * step * chi_squared))
        log_evidence -= np.log(len(chi_squared))
        mixtures = mixtures.rows(_resample(_chances(chi_squared, step), random))
        precisions = np.full(_CHAINS, precision)
        chi_squared = advance(tables, evidence, mixtures, precisions, _STEPS_A_STAGE, random)
        stages.append(_Stage(precision, log_evidence, mixtures, chi_squared))
    return stages


def _across_stages(
    stages: list[_Stage], freedom: int, floor: float, random: np.random.Generator
) -> tuple[Mixtures, Floats]:
    """Chains from all stages, weighed for a noise level that is unknown.

    A simple sample in much noise and an intricate one in little can both fit, and no chain would
    find its way from the one to the other.
    """
    chi_squared = np.concatenate([stage.chi_squared for stage in stages])
    proposed = [-0.5 * stage.precision * chi_squared - stage.log_evidence for stage in stages]
    log_weight = -freedom / 2 * np.log(chi_squared + floor) - np.logaddexp.reduce(proposed)
    chosen = _resample(_chances(-2 * log_weight, 1.0), random)
    return _joined([stage.mixtures for stage in stages]).rows(chosen), chi_squared[chosen]


def _joined(parts: list[Mixtures]) -> Mixtures:
    return Mixtures(*(np.concatenate(field) for field in zip(*parts, strict=True)))


@cache
def _from_prior() -> Mixtures:
    random = np.random.default_rng(_SEED + 1)
    return Mixtures(*draw_mixtures(_FIRST_SAMPLES, random), random.random(_FIRST_SAMPLES))


def _chances(chi_squared: Floats, step: float) -> Floats:
    chances: Floats = np.exp(-0.5 * step * (chi_squared - chi_squared.min()))
    chances /= chances.sum()
    return chances


def _step(chi_squared: Floats, longest: float) -> float:
    """The longest rise in precision that leaves enough samples, to within a few per cent."""
    wanted = _KEPT_SHARE * _CHAINS if len(chi_squared) == _CHAINS else _CHAINS

    def leaves_enough(step: float) -> bool:
        chances = _chances(chi_squared, step)
        return bool(wanted * (chances @ chances) <= 1)

    if leaves_enough(longest):
        return longest
    short, long = min(0.1 / np.ptp(chi_squared), longest), longest
    while long > 1.05 * short:
        middle = np.sqrt(short * long)
        short, long = (middle, long) if leaves_enough(middle) else (short, middle)
    return float(short)


def _resample(chances: Floats, random: np.random.Generator) -> Integers:
    chosen = np.searchsorted(np.cumsum(chances), (np.arange(_CHAINS) + random.random()) / _CHAINS)
    return np.minimum(chosen, len(chances) - 1)
