"""When a steady series starts to change, and how fast: a level, then an exponential approach."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from analysis.findings.evidence import common_score
from analysis.results import Interval
from sequences.arrays import Floats

LEAST_POINTS = 5  # one more than the model has parameters
CHANGE_LEVEL = 0.01  # stricter than for groups, since every run can be looked at this way
_NULL_SERIES = 999
_STARTS_BETWEEN_POINTS = 4
_GRID = 40
_MISFIT_SDS = 2.0


@dataclass(frozen=True)
class Approach:
    """The best fit to the first `points` of a series, with 95 % intervals."""

    points: int
    p_value: float  # that a steady series would fit so well
    shape: Floats  # from 0 in the baseline towards 1
    start: Interval
    time_constant: Interval
    fits: bool  # the residuals show no pattern
    unexplained: float = 1.0  # the part of the series' variance that the fit leaves

    @property
    def changed(self) -> bool:
        """Whether the series is shown not to be steady."""
        return self.p_value < CHANGE_LEVEL

    def first_moved(self, times: Floats) -> int:
        """The first point after the start, or the next if that one may still be of the baseline."""
        first = int(np.searchsorted(times, self.start.value, "right"))
        return min(first + int(self.start.high >= times[first]), self.points - 1)


def find_approach(times: Floats, values: Floats, breaks: Iterable[int] = ()) -> Approach:
    """Fit (points, columns). If a second change spoils the fit, stop before it.

    `breaks` are the points at which something is known to have been done.
    """
    whole = _fit(times, values)
    if whole.fits:
        return whole
    score = common_score(values - values.mean(axis=0))
    smooth = np.convolve(score - score[:2].mean(), np.ones(3) / 3, "same")
    past_the_peak = int(np.abs(smooth).argmax()) + 2
    ends = (end for end in [*sorted(breaks, reverse=True), past_the_peak] if end >= LEAST_POINTS)
    parts = (_fit(times[:end], values[:end]) for end in ends if end < len(times))
    return next((part for part in parts if part.changed and part.fits), whole)


def _fit(times: Floats, values: Floats) -> Approach:
    count = len(times)
    score = _standardised(common_score(values - values.mean(axis=0)))
    between = np.arange(0, count - 1, 1 / _STARTS_BETWEEN_POINTS)
    starts = np.interp(between, np.arange(count), times)
    constants = np.geomspace(np.diff(times).min() / 20, 20 * np.ptp(times), _GRID)
    p_value = _chance_of(_standardised(_shapes(times, starts, constants[::4])), score)
    for _ in range(2):  # over all, and then finely over what that allows
        unexplained = 1 - (_standardised(_shapes(times, starts, constants)) @ score) ** 2
        row, column = np.unravel_index(unexplained.argmin(), unexplained.shape)
        limit = max(unexplained.min(), 1e-12) * (1 + fdtri(1, count - 4, 0.95) / (count - 4))
        start = _with_bounds(starts, row, (unexplained <= limit).any(axis=1))
        constant = _with_bounds(constants, column, (unexplained <= limit).any(axis=0))
        shape = _shapes(times, starts, constants)[row, column]
        starts = np.linspace(start.low, start.high, _GRID)
        constants = np.geomspace(constant.low, constant.high, _GRID)
    best = _standardised(shape)
    fits = _patternless(score - best * (best @ score))
    return Approach(count, p_value, shape, start, constant, fits, float(unexplained.min()))


def _shapes(times: Floats, starts: Floats, constants: Floats) -> Floats:
    """(starts, constants, points)."""
    elapsed = (times - starts[:, None]).clip(min=0)
    shapes: Floats = -np.expm1(-elapsed[:, None, :] / constants[:, None])
    return shapes


def _with_bounds(grid: Floats, best: np.intp, allowed: np.ndarray) -> Interval:
    """The neighbours of what is allowed bound it, so that a coarse grid never narrows it."""
    first, last = np.flatnonzero(allowed)[[0, -1]]
    low, high = grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)]
    return Interval(value=grid[best], low=low, high=high)


def _standardised(series: Floats) -> Floats:
    centred = series - series.mean(axis=-1, keepdims=True)
    scaled: Floats = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
    return scaled


def _chance_of(patterns: Floats, score: Floats) -> float:
    """How often white noise matches one of the patterns as well. The search is thus allowed for."""
    noise = _standardised(np.random.default_rng(0).normal(size=(_NULL_SERIES, len(score))))
    matches = np.abs(patterns.reshape(-1, len(score)) @ np.vstack([score, noise]).T).max(axis=0)
    return float(np.mean(matches >= matches[0]))


def _patternless(residuals: Floats) -> bool:
    """By Durbin and Watson's ratio, which is 2 ± 2/√n for white noise."""
    least = 2 - _MISFIT_SDS * 2 / np.sqrt(len(residuals))
    return bool(np.sum(np.diff(residuals) ** 2) >= least * np.sum(residuals**2))
