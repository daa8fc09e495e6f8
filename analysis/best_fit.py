"""The sum of modes that fits a decay best. It sets the noise level and judges the fit."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from analysis.decay import Decay, Whitener
from sequences.arrays import Floats

_MAX_STEPS = 30
_STEP_FRACTIONS = (1.0, 0.5, 0.2, 0.05, 0.01)


@dataclass(frozen=True)
class BestFit:
    weights: Floats
    signal: Floats
    whiten: Whitener
    residuals: Floats  # whitened
    degrees_of_freedom: int

    @property
    def chi_squared(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def variance(self) -> float:
        return self.chi_squared / self.degrees_of_freedom


def without(columns: Floats, values: Floats) -> Floats:
    """`values` less their least-squares fit by `columns`."""
    basis = np.linalg.qr(columns.reshape(len(columns), -1))[0]
    remainder: Floats = values - basis @ (basis.T @ values)
    return remainder


def non_negative_fit(design: Floats, target: Floats, total: float | None) -> Floats:
    """Least squares with weights that are not negative and, if it is given, sum to `total`."""
    if total is not None:
        stiffness = 1e4 * max(float(np.abs(design).max()), 1e-100)
        design = np.vstack([design, np.full(design.shape[1], stiffness)])
        target = np.append(target, stiffness * total)
    weights: Floats = nnls(design, target, maxiter=100 * design.shape[1])[0]
    return weights if total is None else weights * (total / weights.sum())


def fit_modes(
    decay: Decay, kernel: Floats, whiten: Whitener, d0: float | None, start_d: float
) -> BestFit:
    """Gauss-Newton steps on the amplitudes, with I0 free, from free diffusion at `start_d`."""
    data = whiten(decay.corrected)

    def evaluate(weights: Floats) -> tuple[Floats, Floats]:
        exponent = kernel @ weights
        shape = np.exp(exponent[0] - exponent)
        white = whiten(shape)
        size = max(float(white @ data / (white @ white)), 1e-12)
        return size * shape, data - size * white

    weights = np.zeros(kernel.shape[1])
    weights[0] = start_d if d0 is None else min(start_d, d0)
    weights[1] = 0 if d0 is None else d0 - weights[0]  # the fastest mode, which no echo sees
    signal, residuals = evaluate(weights)
    for _ in range(_MAX_STEPS):
        design, target = linearise(kernel, whiten, weights, signal, residuals)
        step = non_negative_fit(design, target, d0) - weights
        before = residuals @ residuals
        for fraction in _STEP_FRACTIONS:
            trial = evaluate(weights + fraction * step)
            if trial[1] @ trial[1] < before:
                weights, (signal, residuals) = weights + fraction * step, trial
                break
        if residuals @ residuals > 0.999 * before:
            break
    # Modes come in neighbouring pairs that act as one, so few numbers are really fitted.
    active = int(np.count_nonzero(weights > 1e-6 * weights.sum()))
    fitted = 1 + min(active - (d0 is not None), 3)
    return BestFit(weights, signal, whiten, residuals, max(len(data) - fitted, 1))


def linearise(
    kernel: Floats, whiten: Whitener, weights: Floats, signal: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """`design @ w − target` are the whitened residuals near this fit, with the best I0."""
    direction = whiten(signal)
    direction = direction / np.linalg.norm(direction)
    design = whiten(signal[:, None] * kernel)
    design = design - np.outer(direction, direction @ design)
    return design, design @ weights - (residuals - direction * (direction @ residuals))
