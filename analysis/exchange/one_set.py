"""Our fit to one set or to the mean of several, mended where its residuals ask for that."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.exchange import notices as told
from analysis.exchange.points import StoredPoints
from analysis.exchange.residuals import find_disturbance, relaxation_is_bent
from analysis.exchange.spread_fit import Problem, SpreadFit, fit_spread
from sequences.arrays import Floats
from sequences.notices import Notice

_SIGNAL_IN_SDS, _POSITIVE_SHARE = 4.0, 0.9
_UNKNOWNS = 5  # beside the levels: R, A, the time scale and the shape, and one to spare
_MOST_RISE = 0.01  # of what relaxation leaves


@dataclass(frozen=True)
class FittedSet:
    """With what its residuals have shown."""

    fit: SpreadFit
    change: float = 0.0  # of the signal during the set, as a fraction
    bad_point: Notice | None = None

    @property
    def fall(self) -> float:
        """By what fraction mid over end falls, from the shortest mixing time to the longest."""
        points = self.fit.problem.points
        ends_ms = points.mixing_times_ms(of_mid_points=True)[[0, -1]]
        mid, end = int(points.share.argmax()), int(points.share.argmin())
        first, last = self.fit.curve(mid, ends_ms) / self.fit.curve(end, ends_ms)
        return float(1 - last / first)

    @property
    def log_odds_of_exchange(self) -> float:
        """Against a fit in which all kinds of point decay alike, however that may be."""
        problem = self.fit.problem
        first_ms = problem.points.mixing_ms.min(keepdims=True)
        levels = self.fit.curve(np.arange(len(problem.points)), first_ms)
        alike = fit_spread(replace(problem, shares=levels / levels.max()))
        return self.fit.log_evidence - alike.log_evidence


def fit_set(
    points: StoredPoints, signals: Floats, noise_sds: Floats, keep_all: bool = False
) -> FittedSet | Notice:
    """Of the mean of (sets, points), or why not. One bad point is left out, unless `keep_all`."""
    mean = _mean_set(signals)
    points, signal = points.only(np.isfinite(mean)), mean[np.isfinite(mean)]
    if not _suffice(points):
        return told.TOO_FEW_POINTS
    if not _holds_signal(signal / (np.abs(signal).max() or 1)):
        return told.NO_SIGNAL
    noise_sd = float(np.sqrt(np.mean(noise_sds**2) / len(signals)) / signal.max())
    known_sd, signal = noise_sd if noise_sd > 0 else None, signal / signal.max()
    fit = _with_relaxation(Problem.of(points, signal, known_sd, len(signals)))
    found, notice = find_disturbance(fit), None
    if found and (bad := found.bad_point) is not None:
        kept = np.arange(len(points)) != bad
        drops = not keep_all and _suffice(points.only(kept))
        notice = told.bad_point(points.is_mid[bad], points.mixing_ms[bad], found.size, drops)
        if drops:
            peak = signal[kept].max()
            rest_sd = known_sd and known_sd / peak
            rest = Problem.of(points.only(kept), signal[kept] / peak, rest_sd, len(signals))
            found = find_disturbance(fit := _with_relaxation(rest))
    return FittedSet(fit, found.size if found and found.bad_point is None else 0.0, notice)


def _holds_signal(signal: Floats) -> bool:
    """Noise alone is negative half of the time, and has no mean to speak of."""
    has_mean = signal.mean() * np.sqrt(len(signal)) > _SIGNAL_IN_SDS * signal.std()
    return bool(has_mean or np.mean(signal > 0) >= _POSITIVE_SHARE)


def _suffice(points: StoredPoints) -> bool:
    return points.has_mixing_times(4, 2) and len(points) >= points.kind.max() + 1 + _UNKNOWNS


def _mean_set(signals: Floats) -> Floats:
    """A set with a gap is scaled like the others, so that the gap makes no step."""
    signals = signals[np.isfinite(signals).any(axis=1)]
    present = np.isfinite(signals)
    sizes = signals[:, present.all(axis=0)].sum(axis=1)
    sizes = sizes / sizes.mean() if sizes.size and sizes.min() > 0 else np.ones(len(signals))
    with np.errstate(invalid="ignore"):
        mean: Floats = signals.sum(axis=0, where=present) / (sizes @ present)
    return mean


def _with_relaxation(problem: Problem) -> SpreadFit:
    """One T1, unless several explain the residuals. A signal that rises is no relaxation."""
    plain = fit_spread(problem)
    if not relaxation_is_bent(plain):
        return plain
    bent = fit_spread(replace(problem, bent=True))
    left = bent.relaxed(np.unique(problem.points.mixing_ms))
    rises = (left / np.minimum.accumulate(left)).max() > 1 + _MOST_RISE
    return plain if rises or find_disturbance(bent) else bent
