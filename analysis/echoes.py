"""From the points in each window to one amplitude an echo, and the noise on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sequences.arrays import Complexes, Floats
from sequences.errors import InputError

_MIN_POINTS_FOR_NOISE = 4


@dataclass(frozen=True)
class EchoAmplitudes:
    amplitudes: Floats  # (repetitions, echoes): the sum of the real points of each window
    noise_sd: Floats  # (repetitions,): of one amplitude; NaN where the windows cannot tell
    mean_shapes: Complexes  # (echoes, points), phased
    phase_deg: Floats  # (repetitions,): the phase that was removed


def integrate_echoes(echoes: ArrayLike) -> EchoAmplitudes:
    """Phase and sum complex windows, (repetitions, echoes, points) or (echoes, points).

    Each repetition stands alone: neither its phase nor its noise depends on the others.
    An echo with a point that is not finite gets the amplitude NaN.
    """
    windows = np.asarray(echoes)
    if windows.ndim not in (2, 3) or windows.size == 0:
        raise InputError(
            f"The echoes have the shape {windows.shape}.",
            "Give (repetitions, echoes, points) or (echoes, points).",
        )
    windows = windows.reshape(-1, *windows.shape[-2:])
    repetitions, echo_count, points = windows.shape
    amplitudes = np.full((repetitions, echo_count), np.nan)
    noise_sd, phase_rad = np.empty(repetitions), np.empty(repetitions)
    total = np.zeros((echo_count, points), dtype=np.complex128)
    cosines = _cosine_basis(points)
    for index, train in enumerate(windows):
        finite = np.isfinite(train).all(axis=1)
        sound = train[finite].astype(np.complex128)
        sums = sound.sum(axis=1)
        phase_rad[index] = np.angle(sums @ np.abs(sums))  # strong echoes count most
        sound *= np.exp(-1j * phase_rad[index])
        amplitudes[index, finite] = sound.real.sum(axis=1)
        noise_sd[index] = _point_noise_sd(sound @ cosines) * np.sqrt(points)
        total[finite] += sound
    counts = np.maximum(np.isfinite(amplitudes).sum(axis=0), 1)
    return EchoAmplitudes(amplitudes, noise_sd, total / counts[:, None], np.degrees(phase_rad))


def _cosine_basis(points: int) -> Floats:
    """Orthonormal columns, from low frequency to high."""
    basis: Floats = np.cos(np.pi / points * np.outer(np.arange(points) + 0.5, np.arange(points)))
    basis /= np.linalg.norm(basis, axis=0)
    return basis


def _point_noise_sd(spectra: Complexes) -> float:
    """The noise density under the echoes, as the SD that one real point of white noise would have.

    The receiver's filter thins the noise at high frequencies, and a window's sum feels the low
    ones, so the lower half of the band is asked first.
    """
    echo_count, points = spectra.shape
    if points < _MIN_POINTS_FOR_NOISE or echo_count == 0:
        return np.nan
    for band in (spectra[:, : points // 2], spectra[:, points // 2 :]):
        if (noise_sd := _noise_beside_shapes(np.hstack([band.real, band.imag]))) is not None:
            return noise_sd
    return np.nan


def _noise_beside_shapes(rows: Floats) -> float | None:
    """What is left once the few shapes that the rows share are taken out, if they are few.

    Shapes are singular vectors that stand above the largest that noise alone would give.
    """
    short, long = sorted(rows.shape)
    powers = np.linalg.svd(rows, compute_uv=False) ** 2
    rank = np.arange(short)
    variance = np.cumsum(powers[::-1])[::-1] / ((short - rank) * (long - rank))
    noise_edge = variance * (np.sqrt(short - rank) + np.sqrt(long - rank)) ** 2
    # With few rows left, a shape inflates the variance enough to hide under its own edge.
    testable = (short - rank) * (long - rank) > 2 * noise_edge / np.maximum(variance, 1e-300)
    quiet = np.flatnonzero((powers <= noise_edge) & testable)
    return float(np.sqrt(variance[quiet[0]])) if quiet.size else None
