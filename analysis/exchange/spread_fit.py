"""Our estimator: all points at once, with one rate or a spread of rates.

    signal = exp(−R·tm) · [level + share · A · unmixed(tm)] · (1 + drift · place)

Where the sample has several T1, a few more terms bend R·tm.
Each kind of point has its own level, and `unmixed` falls from 1 to 0. Its shape and time scale are
summed over a grid. At each node the rest is linear or nearly so, and is integrated out, as is the
noise level. A node's apparent rate is the single one that the paper's last step finds in its
`unmixed` at the paper's mixing times, so it does not depend on which times were played.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from analysis.exchange.paper_estimator import PAPER_MIXING_MS, single_rates_per_s
from analysis.exchange.points import StoredPoints
from analysis.results import Interval
from analysis.step_errors import SOUND_SCATTER_SD
from sequences.arrays import Floats, Integers

# Each shape is exp(−x^stretch), or where `gamma` is not 0 a gamma distribution of rates of that
# order. Spinal cord lies near a stretch of 0.62 and an order of 0.6. The first is a single rate.
_STRETCH, _GAMMA, _CHANCE = np.array(
    [
        (1.00, 0, 0.5), (0.92, 0, 0.01), (0.85, 0, 0.015), (0.78, 0, 0.1), (0.70, 0, 0.53),
        (0.62, 0, 1.0), (0.55, 0, 0.62), (0.47, 0, 0.13), (0.40, 0, 0.02),
        (1, 0.35, 0.1), (1, 0.5, 0.42), (1, 0.65, 0.48), (1, 0.85, 0.25), (1, 1.2, 0.035),
    ]
).T  # fmt: skip
_NODES = 36  # of the time scale, in each of two passes
_SLOWEST_IN_LONGEST, _FASTEST_PER_S = 0.1, 5000.0  # the first is a rate times the longest time
_NEGLIGIBLE = 9.0  # in the logarithm of the posterior
_DRIFT_IN_NOISE_SDS = 2.0  # the prior SD of the drift over a set
_FIRST_STEP_WEIGHT = 0.5  # it meets a sample that is not in its steady state
_NOISE_FREEDOM = 6  # a known noise level counts as so many residuals
_LEAST_NOISE = 3e-4
_MODEL_LOG_SD = 0.015  # what the grid and the shares leave, however good the data
_BENDS_IN_LONGEST = np.array([40, 12, 4])  # their rates times the longest mixing time
_AMPLITUDE, _DRIFT, _FIRST_LEVEL = 0, 1, 2  # columns of a node's design; relaxation's come last


def _unmixed(shapes: Integers, scales_per_s: Floats, mixing_ms: Floats) -> Floats:
    """(nodes, times): the part of the exchange that is still to come. It is 1/e at its scale."""
    reduced = np.outer(scales_per_s, mixing_ms / 1000)
    gamma = _GAMMA[shapes, None]
    order = np.where(gamma > 0, gamma, 1)
    spread = (1 + np.expm1(1 / order) * reduced) ** -order
    return np.where(gamma > 0, spread, np.exp(-(reduced ** _STRETCH[shapes, None])))


def relaxation_terms(mixing_ms: Floats, longest_ms: float, bent: bool) -> Floats:
    """(times, terms), whose weighted sum is the logarithm of what relaxation leaves."""
    reduced = mixing_ms[:, None] / longest_ms
    return np.hstack([-reduced, np.expm1(-reduced * _BENDS_IN_LONGEST)]) if bent else -reduced


@dataclass(frozen=True)
class Noise:
    """What is known of the noise before the fit, in units of the weighted signal."""

    freedom: int
    variance: float

    def variance_after(self, squares: Floats | float, freedom: float) -> Floats:
        """Joined with a sum of squared residuals."""
        joined = (squares + self.freedom * self.variance) / (freedom + self.freedom)
        return np.maximum(joined, _LEAST_NOISE**2)


@dataclass(frozen=True)
class Problem:
    """The signal of a set, which peaks near 1, and what is assumed of it."""

    points: StoredPoints
    signal: Floats
    weights: Floats
    noise: Noise
    shares: Floats
    bent: bool = False  # whether relaxation may be more than one exponential

    @classmethod
    def of(
        cls, points: StoredPoints, signal: Floats, noise_sd: float | None, repetitions: int
    ) -> Self:
        """`noise_sd` is that of a point of the mean whose relative noise is 1, if it is known."""
        sds = points.relative_noise
        if noise_sd:
            sds = np.hypot(noise_sd * sds, SOUND_SCATTER_SD / 2 * signal / np.sqrt(repetitions))
        typical = float(np.median(sds))
        weights = typical / sds * np.where(points.place == -0.5, _FIRST_STEP_WEIGHT, 1)
        noise = Noise(_NOISE_FREEDOM if noise_sd else 0, typical**2)
        return cls(points, signal, weights, noise, points.share)

    def relaxation_terms(self, mixing_ms: Floats) -> Floats:
        """Those that this problem allows."""
        return relaxation_terms(mixing_ms, self.points.mixing_ms.max(), self.bent)


@dataclass(frozen=True)
class SpreadFit:
    """The posterior. Its arrays have a row for each node of the grid."""

    problem: Problem
    shapes: Integers
    scales_per_s: Floats
    terms: Floats  # A, the drift, and the levels
    relaxation: Floats  # the weights of its terms
    fitted: Floats
    log_posterior: Floats  # summed, it gives the evidence

    @property
    def log_evidence(self) -> float:
        """To be compared with that of a fit that differs only in its shares."""
        return float(logsumexp(self.log_posterior))

    @cached_property
    def best(self) -> int:
        """The likeliest node."""
        return int(self.log_posterior.argmax())

    @property
    def one_rate_chance(self) -> float:
        """That a single exponential is the shape."""
        return float(softmax(self.log_posterior)[self.shapes == 0].sum())

    @cached_property
    def rate_per_s(self) -> Interval:
        """The apparent rate: the mean of its logarithm, with the central 95 %."""
        curves = _unmixed(self.shapes, self.scales_per_s, PAPER_MIXING_MS)
        logs, chances = np.log(single_rates_per_s(curves)), softmax(self.log_posterior)
        order, middle = np.argsort(logs), chances @ logs
        below = np.cumsum(chances[order]) - chances[order] / 2
        ends = np.interp([0.025, 0.975], below, logs[order])
        down, up = np.hypot(ends - middle, 1.96 * _MODEL_LOG_SD)
        return Interval(value=np.exp(middle), low=np.exp(middle - down), high=np.exp(middle + up))

    def relaxed(self, mixing_ms: Floats) -> Floats:
        """What relaxation leaves, at the likeliest node."""
        left: Floats = np.exp(self.problem.relaxation_terms(mixing_ms) @ self.relaxation[self.best])
        return left

    def curve(self, points: Integers | int, mixing_ms: Floats) -> Floats:
        """What the likeliest node gives for the kinds of these points, without the drift."""
        node, terms = [self.best], self.terms[self.best]
        (unmixed,) = _unmixed(self.shapes[node], self.scales_per_s[node], mixing_ms)
        levels = terms[_FIRST_LEVEL + self.problem.points.kind[points]]
        held = levels + self.problem.shares[points] * terms[_AMPLITUDE] * unmixed
        curve: Floats = self.relaxed(mixing_ms) * held
        return curve

    def sensitivities(self) -> Floats:
        """(points, columns): the ways in which the fit can follow a steady sample."""
        points, node = self.problem.points, [self.best]
        shapes, scales_per_s = self.shapes[node], self.scales_per_s[node]
        (unmixed,) = _unmixed(shapes, scales_per_s, points.mixing_ms)
        (faster,) = _unmixed(shapes, 1.01 * scales_per_s, points.mixing_ms)
        (reshaped,) = _unmixed(np.array([0 if shapes[0] else 1]), scales_per_s, points.mixing_ms)
        exchange = np.column_stack([unmixed, 100 * (faster - unmixed), reshaped - unmixed])
        held = np.hstack([points.share[:, None] * exchange, points.of_kinds])
        relaxing = self.problem.relaxation_terms(points.mixing_ms) * self.fitted[self.best, :, None]
        return np.hstack([held * self.relaxed(points.mixing_ms)[:, None], relaxing])


def fit_spread(problem: Problem) -> SpreadFit:
    """Over all time scales, and then finely over those that this allows."""
    slowest_per_s = 1000 * _SLOWEST_IN_LONGEST / problem.points.mixing_ms.max()
    log_scales = np.linspace(np.log(slowest_per_s), np.log(_FASTEST_PER_S), _NODES)
    coarse = _fit_nodes(problem, log_scales)
    likely = np.log(coarse.scales_per_s[coarse.log_posterior > coarse.log_evidence - _NEGLIGIBLE])
    step = log_scales[1] - log_scales[0]
    ends = np.clip([likely.min() - step, likely.max() + step], log_scales[0], log_scales[-1])
    return _fit_nodes(problem, np.linspace(ends[0], ends[1], _NODES))


def _fit_nodes(problem: Problem, log_scales: Floats) -> SpreadFit:
    """Gauss-Newton in the relaxation at all nodes at once, then Laplace's integral."""
    points, signal, weights, noise = problem.points, problem.signal, problem.weights, problem.noise
    shapes = np.repeat(np.arange(len(_CHANCE)), len(log_scales))
    scales_per_s = np.tile(np.exp(log_scales), len(_CHANCE))
    exchanged = problem.shares * _unmixed(shapes, scales_per_s, points.mixing_ms)
    relaxing, levels = problem.relaxation_terms(points.mixing_ms), points.of_kinds
    linear = _FIRST_LEVEL + levels.shape[1]

    # The logarithm of the signal gives a start, mostly from the end points.
    size = signal.clip(min=0.02)
    trust = size * np.where(points.is_mid, 0.1, 1)
    start = np.linalg.lstsq(np.hstack([levels, relaxing]) * trust[:, None], trust * np.log(size))[0]
    relaxation = np.tile(start[levels.shape[1] :], (len(shapes), 1))

    design = np.empty((len(shapes), len(points), linear + relaxing.shape[1]))
    ridge = np.full(design.shape[2], 1e-12)
    ridge[_DRIFT] = _DRIFT_IN_NOISE_SDS**-2
    fitted = np.broadcast_to(signal, exchanged.shape)
    for _ in range(3):
        relaxed = np.exp((relaxation @ relaxing.T).clip(-10, 2)) * weights
        design[..., _AMPLITUDE] = relaxed * exchanged
        design[..., _DRIFT] = fitted * (points.place * weights)
        design[..., _FIRST_LEVEL:linear] = relaxed[..., None] * levels
        design[..., linear:] = (fitted * weights)[..., None] * relaxing
        precision = design.transpose(0, 2, 1) @ design + np.diag(ridge)
        covariance = np.linalg.inv(precision)
        terms = np.einsum("nij,nj->ni", covariance, (signal * weights) @ design)
        fitted = np.einsum("npi,ni->np", design, terms) / weights
        relaxation = (relaxation + terms[:, linear:]).clip(-10, 10)

    squares = (((signal - fitted) * weights) ** 2).sum(axis=1)
    squares += ridge[_DRIFT] * terms[:, _DRIFT] ** 2
    freedom = len(points) - design.shape[2] + 1  # the drift's prior makes up for it
    variance = noise.variance_after(squares, freedom)
    sd = np.sqrt(variance * np.abs(covariance[:, _AMPLITUDE, _AMPLITUDE])) + 1e-12
    # A is as likely to be any part of the largest signal as any other.
    amplitude = terms[:, _AMPLITUDE]
    allowed = ndtr((1 - amplitude) / sd) - ndtr(-amplitude / sd)
    log_posterior = (
        -(freedom + noise.freedom) / 2 * np.log(variance)
        - np.linalg.slogdet(precision)[1] / 2
        + np.log(allowed.clip(min=1e-300))
        + np.log(_CHANCE[shapes] * (log_scales[1] - log_scales[0]))
    )
    return SpreadFit(
        problem, shapes, scales_per_s, terms[:, :linear], relaxation, fitted, log_posterior
    )
