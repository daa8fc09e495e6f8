"""The phase of repetitions that are too weak to show their own.

A phase found from an echo's own noise turns that noise positive, and no averaging removes the
bias. So a weak echo is phased on every echo but itself, in a span of neighbouring repetitions.
The span is the one that best predicts the echoes left out: long while the phase keeps still, and
short when it drifts.
"""

import numpy as np
from numpy.typing import NDArray

from sequences.arrays import Complexes, Floats

# Of the whole train. Its own phase then biases a repetition by about 1/(2·SNR²) = 0.05 %.
_STRONG_SNR = 30.0
_FEWEST_ECHOES = 4
_JUMP_SDS = 4.5


def own_phase_rad(sums: Complexes) -> Floats:
    """Of each train of window sums, along the last axis. Strong echoes count most."""
    phase_rad: Floats = np.angle((sums * np.abs(sums)).sum(axis=-1))
    return phase_rad


def is_strong(sums: Complexes, noise_sd: float) -> bool:
    """Whether one repetition is to keep its own phase. `noise_sd` may be NaN."""
    if len(sums) < _FEWEST_ECHOES:
        return True
    if np.isnan(noise_sd):
        noise_sd = float(_quadrature_sd(sums))
    return bool(np.linalg.norm(sums) >= _STRONG_SNR * noise_sd)


def phase_together(
    sums: Complexes, noise_sd: Floats, weak: NDArray[np.bool_]
) -> tuple[Complexes, Floats]:
    """The factors that make (repetitions, echoes) sums real, and each repetition's phase in rad.

    NaN sums get NaN. Repetitions that are not `weak` keep their own phase.
    """
    present = np.isfinite(sums)
    sums = np.where(present, sums, 0)
    phase_rad = own_phase_rad(sums)
    turns = np.repeat(np.exp(-1j * phase_rad)[:, None], sums.shape[1], axis=1)
    if len(sums) > 1 and weak.any():
        noise_sd = np.where(np.isnan(noise_sd), _quadrature_sd(sums), noise_sd)
        weights = np.maximum((sums * turns).real.mean(axis=0), 0)
        shared, shared_rad = _by_neighbours(sums, weights, noise_sd, weak)
        turns[weak], phase_rad[weak] = shared[weak], shared_rad[weak]
    return np.where(present, turns, np.nan), phase_rad


def _quadrature_sd(sums: Complexes) -> Floats:
    """The noise, from what a train's own phase leaves in the imaginary part."""
    left = (sums * np.exp(-1j * own_phase_rad(sums))[..., None]).imag
    sd: Floats = np.sqrt((left**2).sum(axis=-1) / max(sums.shape[-1] - 1, 1))
    return sd


def _by_neighbours(
    sums: Complexes, weights: Floats, noise_sd: Floats, weak: NDArray[np.bool_]
) -> tuple[Complexes, Floats]:
    votes = sums * weights
    own = votes.sum(axis=1)
    running: Complexes = np.concatenate([[0], own.cumsum()])
    index = np.arange(len(sums))

    def within(span: int) -> Complexes:
        after, first = np.minimum(index + span + 1, len(own)), np.maximum(index - span, 0)
        totals: Complexes = running[after] - running[first]
        return totals

    def turns(totals: Complexes) -> Complexes:
        others = totals[:, None] - votes
        size = np.abs(others)
        turn: Complexes = np.divide(others.conj(), size, out=np.ones_like(others), where=size > 0)
        return turn

    def agreement(span: int) -> float:
        return float(((sums * turns(within(span))).real[weak] @ weights).sum())

    spans = [0, *(2**power for power in range(len(sums).bit_length() + 1))]
    totals = within(max(spans, key=agreement))
    # A repetition whose phase has clearly jumped is better off alone.
    along = (own * np.exp(-1j * np.angle(totals - own))).real
    jumped = np.abs(own) ** 2 - np.maximum(along, 0) ** 2 > (
        (_JUMP_SDS * noise_sd) ** 2 * (weights @ weights)
    )
    totals = np.where(jumped, own, totals)
    return turns(totals), np.angle(totals)
