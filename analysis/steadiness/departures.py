"""Each repetition as a multiple of the common decay, plus a departure from its shape.

The multiple is its size, which gain, phase or the amount of sample can change without harm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from analysis.decay import NOISE_FLOOR
from sequences.arrays import Floats

CHANCE = 1e-3  # that one test fires on a steady series, however long
EXCESS_VARIANCE = 2.0  # less than this is put down to the error of the noise level
_KNOWN = 1e7  # the degrees of freedom of a noise level that was given
_OWN_NOISE_RATIO = 1.5
_MOST_SMOOTH_TERMS = 8
_POINT_SCATTER_SD = 0.003  # of the largest echo; measured repetitions scatter by about 0.002


@dataclass(frozen=True)
class Departures:
    """In units of each repetition's noise."""

    sizes: Floats  # (repetitions,)
    whole: Floats  # (repetitions, echoes), with one degree of freedom fewer
    smooth: Floats  # (repetitions, 1 or 2): the parts that a change of diffusion would cause
    noise_sd: Floats  # (repetitions,), in arbitrary units
    peak: float  # the largest echo of the common decay, whose norm is 1
    noise_freedom: float
    noise_excess: float  # the variance found over that given, if clearly more; else 1

    def threshold(self, freedom: int, looks: int = 1) -> float:
        """The χ² that the largest of so many would pass only by `CHANCE`."""
        return float(freedom * fdtri(freedom, self.noise_freedom, 1 - CHANCE / looks))


def find_departures(rows: Floats, noise_sds: Floats, b_values: Floats) -> Departures:
    """`rows` may have gaps, but no empty row or column, and must not all be zero."""
    present = np.isfinite(rows)
    rows = np.where(present, rows, 0.0)
    scale = np.abs(rows).max()
    rows, given = rows / scale, _given_noise(noise_sds / scale)
    shape = _common_shape(rows, present)
    sizes = rows @ shape / np.maximum(present @ shape**2, 1e-300)
    whole = np.where(present, rows - np.outer(sizes, shape), 0.0)

    # More or less diffusion multiplies the decay by about 1 + αb + βb².
    powers = np.vander(b_values / b_values.max(), 3 if len(shape) > 5 else 2, increasing=True)
    directions = np.linalg.qr(shape[:, None] * powers)[0][:, 1:]
    directions *= np.where((shape * b_values) @ directions > 0, -1, 1)  # positive: a faster decay

    floor = NOISE_FLOOR * np.median(np.abs(sizes)) * np.abs(shape).max() + 1e-12
    sd = np.ones(len(rows)) if given is None else np.maximum(given, floor)
    rough = (whole - whole @ directions @ directions.T) / sd[:, None]
    variance, freedom = _rough_variance(rough, len(shape) - 1 - directions.shape[1])
    excess = 1.0
    if given is None:
        variance, freedom = _without_smooth_changes(rough, shape, variance, freedom)
        sd *= max(np.sqrt(variance), floor)
    else:
        if variance > chdtri(freedom, CHANCE) / freedom:
            sd *= np.sqrt(variance)
            excess = variance if variance > EXCESS_VARIANCE else 1.0
        freedom = _KNOWN
    whole /= sd[:, None]
    peak = float(np.abs(shape).max())
    return Departures(sizes / sd, whole, whole @ directions, sd, peak, freedom, excess)


def _given_noise(noise_sds: Floats) -> Floats | None:
    """Pooled, since each is only an estimate, but for repetitions with clearly another level."""
    known = np.isfinite(noise_sds)
    if not known.any():
        return None
    ratio = noise_sds / max(np.quantile(noise_sds[known], 0.5, method="lower"), 1e-300)
    apart = (ratio > _OWN_NOISE_RATIO) | (ratio < 1 / _OWN_NOISE_RATIO)
    usual = noise_sds[known & ~apart]
    return np.where(apart, noise_sds, np.sqrt(np.mean(usual**2)) if usual.size else 0.0)


def _common_shape(rows: Floats, present: np.ndarray) -> Floats:
    """The least-squares shape, by alternating with the sizes, so that signs and gaps do no harm."""
    shape: Floats = np.abs(rows).sum(axis=0) / present.sum(axis=0)
    for _ in range(8):
        sizes = rows @ shape / np.maximum(present @ shape**2, 1e-300)
        shape = sizes @ rows / np.maximum(sizes**2 @ present, 1e-300)
        shape /= max(float(np.linalg.norm(shape)), 1e-300)
    return shape


def _without_smooth_changes(
    rough: Floats, shape: Floats, variance: float, freedom: float
) -> tuple[float, float]:
    """The variance and its freedom, found anew if most of it is a smooth change of the decay.

    Among two or three repetitions every difference may hold the change. A restricted sample
    changes in more ways than 1 + αb + βb² allows, and the rest would then pass for noise. But
    any falling curve is a smooth function of any other, which a polynomial can follow.
    """
    count = min((len(shape) + 1) // 2, _MOST_SMOOTH_TERMS)
    if count <= 3:
        return variance, freedom
    levels = 2 * (shape - shape.min()) / max(np.ptp(shape), 1e-300) - 1
    terms = np.linalg.qr(np.polynomial.legendre.legvander(levels, count - 1))[0]
    left, left_freedom = _rough_variance(rough - rough @ terms @ terms.T, len(shape) - count)
    left = max(left, _POINT_SCATTER_SD**2)
    # With fewer degrees of freedom a change must stand out further, which may undo the gain.
    cost = fdtri(2, left_freedom, 1 - CHANCE) / fdtri(2, freedom, 1 - CHANCE)
    is_clear = variance > max(cost, EXCESS_VARIANCE) * left
    return (left, left_freedom) if is_clear else (variance, freedom)


def _rough_variance(rough: Floats, freedom_each: int) -> tuple[float, float]:
    """From differences between neighbours, without those at a step or an outlier."""
    energies = (np.diff(rough, axis=0) ** 2).sum(axis=1) / 2
    typical = np.median(energies) / chdtri(freedom_each, 0.5)
    usual = energies[energies <= 2 * typical * chdtri(freedom_each, CHANCE)]
    # Neighbouring differences share a repetition, so three count as about two.
    return float(usual.mean() / freedom_each), freedom_each * (2 * len(usual) + 1) / 3
