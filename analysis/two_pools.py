"""Free liquid beside closed spheres: a sum of two signals, where D_inst(t) assumes one phase."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.assessment import Assessment
from analysis.decay import Decay
from analysis.kernels import mode_kernel
from analysis.results import Interval, TwoPools
from sequences.arrays import Floats, Integers

_CHI_SQUARED_95 = 3.84
_CLEARLY_BETTER = 10.0
_CROSSING_RANGE = (0.03, 300.0)  # R²/D0 over the train's time scale
_ZOOMS = 4
_MAX_ECHOES = 128
_FASTEST_D0_UM2_PER_MS = 4.0


@dataclass(frozen=True)
class _Grid:
    """The best two amplitudes at each ln(R²/D0) (rows) and ln D0 (columns)."""

    log_crossing: Floats
    log_d0: Floats
    chi_squared: Floats
    fraction: Floats
    fraction_sd: Floats
    size: Floats


def sphere_roots(count: int) -> Floats:
    """The roots of the derivative of the spherical Bessel function j1."""
    turns = np.pi * np.arange(1, count + 1)
    roots = turns - 1 / np.arange(1, count + 1)
    for _ in range(60):
        roots = turns - np.arctan2(2 * roots, roots**2 - 2)
    return roots


@lru_cache(maxsize=8)
def _sphere_exponent(heights: bytes, gradient_t_per_m: float) -> CubicSpline:
    """ln(−ln E / D0) of each echo, against ln(R²/D0) in ms."""
    heights_ms = np.frombuffer(heights) / 1000
    time_scale_ms = np.sqrt(heights_ms.min() * heights_ms.max())
    crossings_ms = time_scale_ms * np.geomspace(*_CROSSING_RANGE, 40)
    squares = sphere_roots(40) ** 2
    kernel = mode_kernel(heights_ms, np.outer(crossings_ms, 1 / squares).ravel(), gradient_t_per_m)
    exponent = kernel.reshape(len(heights_ms), len(crossings_ms), -1) @ (2 / (squares - 2))
    return CubicSpline(np.log(crossings_ms), np.log(exponent.T))


def fit_two_pools(
    decay: Decay, assessment: Assessment, shown: int, notes: list[str]
) -> TwoPools | None:
    """Profile-likelihood intervals, on a grid that closes in on the fits that are acceptable."""
    if not 6 <= len(decay.used) <= _MAX_ECHOES:
        notes.append(f"Two pools are fitted only to 6 to {_MAX_ECHOES} echoes.")
        return None
    spline = _sphere_exponent(decay.heights_us.tobytes(), decay.gradient_t_per_m)
    known_d0 = assessment.d0
    if known_d0 is None:
        apparent = assessment.kernel[0] @ assessment.fit.weights / decay.b_values[0]
        d0_range = np.log([0.5 * apparent + 1e-9, max(3 * apparent, _FASTEST_D0_UM2_PER_MS)])
    else:
        d0_range = np.log([known_d0, known_d0])
    crossing_range = spline.x[[0, -1]]
    freedom = len(decay.used) - 3 - (known_d0 is None)
    for _ in range(_ZOOMS):
        log_crossing = np.linspace(
            crossing_range[0], crossing_range[1], 40 if known_d0 is None else 120
        )
        log_d0 = np.linspace(d0_range[0], d0_range[1], 40 if known_d0 is None else 1)
        grid = _evaluate(decay, assessment, spline, log_crossing, log_d0)
        least = float(grid.chi_squared.min())
        floor = 1.0 if assessment.least_scale is None else assessment.least_scale**2
        variance = max(least / freedom, floor)
        near = grid.chi_squared <= least + 16 * variance
        crossing_range = _span(log_crossing, np.nonzero(near)[0])
        d0_range = _span(log_d0, np.nonzero(near)[1])

    gain = (assessment.fit.chi_squared - least) / variance
    if -gain * variance / assessment.error_scale**2 > _CLEARLY_BETTER:
        notes.append("Free liquid beside closed spheres fits clearly worse than one pool does.")
        return None
    room = _CHI_SQUARED_95 - (grid.chi_squared - least) / variance
    inside, best = room >= 0, np.unravel_index(room.argmax(), room.shape)

    def interval(values: Floats, reach: Floats | float = 0.0, top: float = np.inf) -> Interval:
        low, high = (values - reach)[inside].min(), (values + reach)[inside].max()
        return Interval(value=values[best], low=max(low, 0), high=min(high, top))

    d0 = np.exp(np.broadcast_to(grid.log_d0, room.shape))
    radius_um = np.sqrt(np.exp(grid.log_crossing)[:, None] * d0)
    if inside[0].any() and grid.log_crossing[0] == spline.x[0]:
        notes.append("The spheres of the two-pool fit may be smaller than the train resolves.")
    if inside[-1].any() and grid.log_crossing[-1] == spline.x[-1]:
        notes.append("The spheres of the two-pool fit may be larger than the train resolves.")
    sphere = np.exp(spline(grid.log_crossing[best[0]]))[decay.used]
    fraction = grid.fraction[best]
    shape = (1 - fraction) * np.exp(-d0[best] * decay.b_values)
    shape += fraction * np.exp(-d0[best] * sphere)
    i0 = assessment.fit.signal[0] * np.exp(assessment.kernel[0] @ assessment.fit.weights)
    return TwoPools(
        restricted_fraction=interval(
            grid.fraction, grid.fraction_sd * np.sqrt(variance * np.maximum(room, 0)), 1.0
        ),
        radius_um=interval(radius_um),
        d0_um2_per_ms=interval(d0),
        fitted=(grid.size[best] / i0 * shape[:shown]).tolist(),
        preferred=bool(gain > _CLEARLY_BETTER),
    )


def _span(values: Floats, near: Integers) -> Floats:
    """From one point before the first that is near to one after the last."""
    return values[[max(near.min() - 1, 0), min(near.max() + 1, len(values) - 1)]]


def _evaluate(
    decay: Decay, assessment: Assessment, spline: CubicSpline, log_crossing: Floats, log_d0: Floats
) -> _Grid:
    whiten, d0 = assessment.fit.whiten, np.exp(log_d0)
    exponent = np.exp(spline(log_crossing)).T[decay.used, :, None] * d0
    closed = whiten(np.exp(-exponent).reshape(len(exponent), -1)).reshape(exponent.shape)
    free = whiten(np.exp(-np.outer(decay.b_values, d0)))[:, None, :]
    data = whiten(decay.corrected)[:, None, None]

    def dot(left: Floats, right: Floats) -> Floats:
        product: Floats = (left * right).sum(axis=0)
        return product

    # The signal is size·(free + fraction·change).
    change = closed - free
    free_free, free_change = dot(free, free) + 1e-300, dot(free, change)
    novel = change - free * (free_change / free_free)
    novelty = dot(novel, novel) + 1e-300
    restricted = dot(novel, data) / novelty
    size = (dot(free, data) - restricted * free_change) / free_free
    fraction = np.clip(restricted / np.maximum(size, 1e-12), 0, 1)
    shape = free + fraction * change
    size = np.maximum(dot(shape, data) / (dot(shape, shape) + 1e-300), 1e-12)
    chi_squared = dot(data - size * shape, data - size * shape)
    return _Grid(log_crossing, log_d0, chi_squared, fraction, 1 / (size * np.sqrt(novelty)), size)
