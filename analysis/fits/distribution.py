"""A non-negative distribution of T2, as smooth as the noise allows."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from analysis.fits.exponential import FitPoints, SeriesFit
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import warning

_GRID_POINTS = 100
_LOG_RIDGE_RANGE = (math.log(1e-7), math.log(1e3))
_NOISE_DRAWS = 60
_SMALLEST_COMPONENT = 0.01
_MIN_SNR = 5.0


class T2Component(BaseModel):
    """The part of the distribution between two of its minima."""

    model_config = ConfigDict(frozen=True)

    t2_ms: float  # logarithmic mean
    fraction: float


class T2Distribution(SeriesFit):
    """Σ A·fraction·exp(−t/T2) over a logarithmic grid."""

    grid_t2_ms: list[float]
    fractions: list[float]  # they sum to 1
    log_mean_t2_ms: float
    log_mean_t2_sd_ms: float  # from noise, at this regularisation
    components: list[T2Component]  # those above 1 %
    regularisation: float


def _ridge_solution(kernel: Floats, signal: Floats, ridge: float) -> Floats:
    from scipy.optimize import nnls  # slow to load, and readers import this package

    size = kernel.shape[1]
    stacked = np.vstack([kernel, ridge * np.eye(size)])
    weights: Floats = nnls(stacked, np.concatenate([signal, np.zeros(size)]), maxiter=100 * size)[0]
    return weights


def _log_mean(grid_ms: Floats, weights: Floats) -> float:
    return math.exp(weights @ np.log(grid_ms) / weights.sum())


def _components(grid_ms: Floats, fractions: Floats) -> list[T2Component]:
    slopes = np.diff(fractions)
    minima = np.flatnonzero((slopes[:-1] <= 0) & (slopes[1:] > 0)) + 1
    return [
        T2Component(t2_ms=_log_mean(times_ms, part), fraction=part.sum())
        for times_ms, part in zip(
            np.split(grid_ms, minima), np.split(fractions, minima), strict=True
        )
        if part.sum() > _SMALLEST_COMPONENT
    ]


def _choose_ridge(kernel: Floats, signal: Floats, allowed_misfit: float) -> float:
    from scipy.optimize import brentq

    def excess(log_ridge: float) -> float:
        weights = _ridge_solution(kernel, signal, math.exp(log_ridge))
        return float(np.sum((kernel @ weights - signal) ** 2)) - allowed_misfit

    weakest, strongest = _LOG_RIDGE_RANGE
    if excess(weakest) >= 0 or excess(strongest) <= 0:
        return math.exp(weakest if excess(weakest) >= 0 else strongest)
    return math.exp(brentq(excess, weakest, strongest, xtol=0.02))


def t2_distribution(time_ms: ArrayLike, signal: ArrayLike, *, skip: int = 0) -> T2Distribution:
    """Non-negative least squares with a ridge, on T2 from twice the first time to thrice the last.

    The ridge is the strongest that raises χ² by no more than the number of singular vectors that
    the data determine, which is about what fitting the noise had taken off it.
    """
    series = FitPoints.of(time_ms, signal, skip, unknowns=7)
    times_ms = series.time_ms
    grid_ms = np.geomspace(2 * times_ms[times_ms > 0][0], 3 * times_ms[-1], _GRID_POINTS)
    scale = math.copysign(np.abs(series.signal).max(), series.signal.sum())
    left, singular_values, right = np.linalg.svd(
        np.exp(-np.outer(times_ms, 1 / grid_ms)), full_matrices=False
    )
    rank = int(np.sum(singular_values > 1e-9 * singular_values[0]))
    kernel = singular_values[:rank, None] * right[:rank]
    projected = left[:, :rank].T @ series.signal / scale
    outside = np.sum((series.signal / scale - left[:, :rank] @ projected) ** 2)

    closest = _ridge_solution(kernel, projected, math.exp(_LOG_RIDGE_RANGE[0]))
    least_misfit = np.sum((kernel @ closest - projected) ** 2)
    dof = max(times_ms.size - int(np.count_nonzero(closest)), 1)
    noise_sd = math.sqrt((outside + least_misfit) / dof)
    if np.linalg.norm(kernel @ closest) <= _MIN_SNR * noise_sd:
        raise InputError("The decay is lost in the noise.", "Measure more scans.")
    determined = np.sum(singular_values * np.linalg.norm(closest) > noise_sd)
    ridge = _choose_ridge(kernel, projected, least_misfit + determined * noise_sd**2)
    weights = _ridge_solution(kernel, projected, ridge)

    noise = np.random.default_rng(0).normal(0, noise_sd, (_NOISE_DRAWS, rank))
    draws = [_ridge_solution(kernel, projected + draw, ridge) for draw in noise]
    fractions = weights / weights.sum()
    fields = series.report(
        lambda at_ms: scale * np.exp(-np.outer(at_ms, 1 / grid_ms)) @ weights,
        math.copysign(1, scale),
        dof,
    )
    for end, part in (("shortest", fractions[:3]), ("longest", fractions[-3:])):
        if part.sum() > 2 * _SMALLEST_COMPONENT:
            said = (
                f"{part.sum():.0%} of the signal lies at the {end} T2 that these echoes can show, "
                "where neither its T2 nor its share can be trusted."
            )
            fields["warnings"].append(warning("fit-t2-at-edge", said))
    return T2Distribution(
        grid_t2_ms=grid_ms.tolist(),
        fractions=fractions.tolist(),
        log_mean_t2_ms=_log_mean(grid_ms, weights),
        log_mean_t2_sd_ms=float(np.std([_log_mean(grid_ms, draw) for draw in draws if draw.any()])),
        components=_components(grid_ms, fractions),
        regularisation=ridge,
        amplitude=abs(scale) * weights.sum(),
        **fields,
    )
