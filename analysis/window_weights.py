"""Weights that follow an echo's shape, and so leave out the noise on either side of it.

A window is held as its first cosine harmonics, scaled so that harmonic 0 is its plain sum and all
have the noise of that sum. Weights are unit vectors over them. So every weighted echo has that
noise too, and the weights do not depend on the dwell time.
"""

import numpy as np

from sequences.arrays import Floats

HARMONICS = 16
WEIGHTED_ECHOES = 64  # later echoes fill their window, so the plain sum loses nothing
SHAPE_ECHOES = 4  # the narrowest, which show how thick the sample is and have no stray pathways

_NEIGHBOURHOOD = 0.15  # of the echo number: shapes change ever more slowly along a train
_CLEAR_SDS = 3.0
# A thinner or displaced sample loses harmonic k about as k to this power, on the emulator.
_NARROWING_POWER = 2.5


def cosine_basis(points: int) -> Floats:
    """Orthonormal columns, from low frequency to high."""
    basis: Floats = np.cos(np.pi / points * np.outer(np.arange(points) + 0.5, np.arange(points)))
    basis /= np.linalg.norm(basis, axis=0)
    return basis


def weights_for(shapes: Floats) -> Floats:
    """(echoes, harmonics), from a train's mean harmonics in units of their noise.

    Each echo is weighted by its neighbours' shape. Its own would fit its own noise, and so read
    too high.
    """
    number = np.arange(1.0, len(shapes) + 1)
    nearness = np.exp(-np.abs(number[:, None] - number) / (_NEIGHBOURHOOD * number[:, None]))
    np.fill_diagonal(nearness, 0)
    pooled = nearness @ shapes / np.linalg.norm(nearness, axis=1)[:, None]
    # Echoes come early and late by turns, which changes the sign of the odd harmonics.
    nearness *= (number[:, None] - number) % 2 == 0
    pooled[:, 1::2] = (nearness @ shapes / np.linalg.norm(nearness, axis=1)[:, None])[:, 1::2]
    weights = _clear_of_noise(pooled)
    weights[weights[:, 0] < _CLEAR_SDS] = np.eye(shapes.shape[1])[0]
    unit: Floats = weights / np.linalg.norm(weights, axis=1)[:, None]
    return unit


def weighted_sums(amplitudes: Floats, harmonics: Floats, weights: Floats) -> Floats:
    """(repetitions, echoes). Echoes past the last weights keep their plain sums."""
    echoes, count = min(len(weights), harmonics.shape[1]), weights.shape[1]
    sums = np.array(amplitudes, dtype=np.float64)
    sums[:, :echoes] = np.einsum("rek,ek->re", harmonics[:, :echoes, :count], weights[:echoes])
    return sums


def log_gain_of(weights: Floats, first_shapes: Floats, echoes: int) -> Floats:
    """About ln(weighted sum / plain sum) of each echo, less that of the first."""
    gain = 1 / weights[:, 0]  # exact for an echo that has just the shape of its weights
    first = first_shapes[: len(weights)]
    gain[: len(first)] = np.abs(np.vecdot(weights[: len(first)], first)) / first[:, 0]
    log_gain: Floats = np.log(np.pad(gain, (0, echoes), constant_values=1)[:echoes] / gain[0])
    return log_gain


def in_noise_units(harmonics: Floats, noise_sds: Floats) -> Floats:
    """The repetitions' mean over its noise, (echoes, harmonics). Missing echoes give 0."""
    present = np.isfinite(harmonics).all(axis=2) & np.isfinite(noise_sds)[:, None]
    total = np.where(present[..., None], harmonics, 0).sum(axis=0, dtype=np.float64)
    variance = np.where(present, noise_sds[:, None] ** 2, 0).sum(axis=0)
    shapes: Floats = total / np.sqrt(np.where(variance > 0, variance, np.inf))[:, None]
    return shapes


def shape_change(shapes: Floats, reference: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """By how much each weighted echo is off because `shapes` are not `reference`, and the SD.

    Both are in units of their noise. The result is relative, and its errors are all one error.
    A thinner sample has wider early echoes, which a plain sum hardly feels and a weighted one does.
    """
    echoes = min(len(shapes), len(reference), len(weights))
    shapes, reference = shapes[:echoes, : weights.shape[1]], reference[:echoes]
    steepness = np.arange(weights.shape[1]) ** _NARROWING_POWER
    snr = np.linalg.norm(reference, axis=1)
    unit, slope = reference / snr[:, None], steepness * _clear_of_noise(reference) / snr[:, None]
    pattern = weights**2 @ steepness
    pattern[:echoes] = np.vecdot(weights[:echoes], slope) / np.vecdot(weights[:echoes], unit)
    across = slope - np.vecdot(slope, unit)[:, None] * unit
    size = np.vecdot(shapes, unit)
    trust = 1 / (1 + (size / snr) ** 2)
    precision = max(float(trust * size**2 @ np.vecdot(across, across)), 1e-30)
    change = float(trust * size @ np.vecdot(shapes, across)) / precision
    return change * pattern, pattern / np.sqrt(precision)


def _clear_of_noise(shapes: Floats) -> Floats:
    """Harmonics fade out as they near their noise, which is 1."""
    kept: Floats = shapes * (1 - _CLEAR_SDS**2 / np.maximum(shapes**2, _CLEAR_SDS**2))
    return kept
