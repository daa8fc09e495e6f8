"""The estimator of Williamson et al. (PNAS Nexus 2, pgad056, 2023), which sets the rate's scale.

The end points are fitted with two positive exponentials, the mid points are divided by that curve,
and the ratio is fitted with A·exp(−k·tm) + B, unweighted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from analysis.exchange.points import StoredPoints
from sequences.arrays import Floats

PAPER_MIXING_MS = np.array([0.2, 1, 2, 4, 7, 10, 20, 40, 80, 160, 300])
FEWEST_MIXING_TIMES = 5  # of each kind of point
_LOG_RATES = np.linspace(np.log(0.01), np.log(20_000), 300)  # in 1/s
_STARTS_PER_S = (5, 100, 1000)


@dataclass(frozen=True)
class PaperFit:
    """Its interval is that of least squares, which counts any misfit as noise."""

    rate_per_s: float
    log_margin: float  # half the 95 % interval of the rate's logarithm
    end_terms: Floats  # two amplitudes, then their rates in 1/s
    height: float  # A
    floor: float  # B

    def signal(self, mixing_ms: Floats, is_mid: bool) -> Floats:
        """The fitted curve of the mid points or of the end points."""
        ratio = self.height * np.exp(-self.rate_per_s * mixing_ms / 1000) + self.floor
        return _two_exponentials(self.end_terms, mixing_ms / 1000) * (ratio if is_mid else 1)


def single_rates_per_s(curves: Floats, mixing_ms: Floats = PAPER_MIXING_MS) -> Floats:
    """For each row, the k of the falling A·exp(−k·tm) + B that fits it best."""
    shapes = np.expm1(-np.exp(_LOG_RATES)[:, None] * mixing_ms / 1000)
    shapes -= shapes.mean(axis=1, keepdims=True)
    match = curves @ (shapes / np.linalg.norm(shapes, axis=1, keepdims=True).clip(min=1e-300)).T
    best = match.argmax(axis=1).clip(1, len(_LOG_RATES) - 2)
    before, at, after = (match[np.arange(len(match)), best + step] for step in (-1, 0, 1))
    vertex = (before - after) / (2 * (before - 2 * at + after)).clip(max=-1e-300)
    rates: Floats = np.exp(_LOG_RATES[best] + vertex.clip(-1, 1) * np.diff(_LOG_RATES[:2]))
    return rates


def fit_as_the_paper(points: StoredPoints, signal: Floats) -> PaperFit:
    """`signal` is of order 1, with at least `FEWEST_MIXING_TIMES` of both kinds of point."""
    mid, time_s = points.is_mid, points.mixing_ms / 1000
    end_terms = _fit_end_points(time_s[~mid], signal[~mid])
    ratio = signal[mid] / _two_exponentials(end_terms, time_s[mid]).clip(min=1e-9)
    (rate_per_s,) = single_rates_per_s(ratio[None], points.mixing_ms[mid])
    decay = np.exp(-rate_per_s * time_s[mid])
    design = np.column_stack([decay, np.ones_like(decay)])
    height, floor = np.linalg.lstsq(design, ratio)[0]
    freedom = len(ratio) - 3
    sd = np.linalg.norm(ratio - height * decay - floor) / np.sqrt(freedom)
    slope = height * rate_per_s * time_s[mid] * decay  # against the rate's logarithm
    own_part = np.linalg.norm(slope - design @ np.linalg.lstsq(design, slope)[0])
    margin = stdtrit(freedom, 0.975) * sd / max(own_part, 1e-12)
    return PaperFit(rate_per_s, min(margin, np.ptp(_LOG_RATES)), end_terms, height, floor)


def _two_exponentials(terms: Floats, time_s: Floats) -> Floats:
    curve: Floats = np.exp(-np.outer(time_s, terms[2:])) @ terms[:2]
    return curve


def _fit_end_points(time_s: Floats, signal: Floats) -> Floats:
    """The fit has several minima, so it starts from a slow, a middling and a fast second term."""

    def jacobian(terms: Floats) -> Floats:
        decays = np.exp(-np.outer(time_s, terms[2:]))
        return np.hstack([decays, -time_s[:, None] * decays * terms[:2]])

    fits = [
        least_squares(
            lambda terms: _two_exponentials(terms, time_s) - signal,
            [0.9 * signal.max(), 0.1 * signal.max(), 1, start_per_s],
            jacobian,
            bounds=(0, np.inf),
            max_nfev=100,
        )
        for start_per_s in _STARTS_PER_S
    ]
    best: Floats = min(fits, key=lambda fit: fit.cost).x
    return best
