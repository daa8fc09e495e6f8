"""Fits of a measured decay to a shape that is known but for a few small changes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from analysis.decay import MIN_ECHOES, MeanDecay, as_repetitions, mean_decay
from sequences.arrays import Floats

# Of each echo: how well a bench repeats itself from one tube to the next, whatever the noise.
REPEATABILITY = 0.003
_STEPS = 12


@dataclass(frozen=True)
class DecayComparison:
    """The sizes of the losses that were fitted, and what they left unexplained."""

    sizes: Floats
    covariance: Floats
    reduced_chi_squared: float
    chance: float  # of so large a misfit, were the shape right


def decay_with_noise(
    amplitudes: ArrayLike,
    noise_sd: ArrayLike | None,
    heights_us: Floats,
    gradient_t_per_m: float,
    reach: int,
) -> tuple[MeanDecay, float]:
    """The mean of the first `reach` echoes, and its noise: as given, or else from the data."""
    rows, noise_sds = as_repetitions(amplitudes, len(heights_us), noise_sd)
    decay = mean_decay(rows[:, :reach], noise_sds, heights_us[:reach], gradient_t_per_m)
    if decay.noise_sd is not None:
        return decay, decay.noise_sd
    return decay, noise_from_scatter(rows[:, :reach] / decay.scale) or _roughness(decay)


def noise_from_scatter(rows: Floats) -> float | None:
    """Of the mean of a sample that keeps still; None without two complete repetitions."""
    complete = rows[np.isfinite(rows).all(axis=1)]
    repetitions, echoes = complete.shape
    if repetitions < 2:
        return None
    powers = np.linalg.svd(complete, compute_uv=False) ** 2  # the first is the decay itself
    return float(np.sqrt(powers[1:].sum() / ((repetitions - 1) * (echoes - 1) * len(rows))))


def _roughness(decay: MeanDecay) -> float:
    """One decay cannot tell noise from the pattern of other pathways, so this errs high."""
    b_values, count = decay.b_values / decay.b_values[-1], len(decay.used)
    powers = np.vander(np.sqrt(b_values), max(min(6, count - MIN_ECHOES), 2))
    left = decay.measured - powers @ np.linalg.lstsq(powers, decay.measured)[0]
    return float(np.sqrt(left @ left / (count - powers.shape[1])))


def compare(
    decay: MeanDecay,
    noise_sd: float,
    log_shape: Floats,
    covariance: Floats,
    losses: Floats,
    scatter_sd: float = REPEATABILITY,
) -> DecayComparison:
    """Fit I0·exp(`log_shape` − `losses`·sizes), where `log_shape` errs by `covariance`."""
    design = np.column_stack([np.ones(len(log_shape)), -losses])
    covariance = covariance + scatter_sd**2 * np.eye(len(log_shape))
    noise = np.diag((noise_sd * decay.relative_noise) ** 2)
    fitted = np.zeros(design.shape[1])
    fitted[0] = -log_shape.max()
    for _ in range(_STEPS):
        signal = np.exp(np.minimum(log_shape + design @ fitted, 5))
        factor = np.linalg.cholesky(noise + covariance * np.outer(signal, signal))
        slopes = np.linalg.solve(factor, signal[:, None] * design)
        misfit = np.linalg.solve(factor, decay.measured - signal)
        step = np.linalg.lstsq(slopes, misfit)[0]
        fitted += step / max(1.0, np.abs(design @ step).max())
    freedom = max(len(misfit) - len(fitted), 1)
    chi_squared = float(misfit @ misfit)
    spread = np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(len(fitted)))
    return DecayComparison(
        fitted[1:], spread[1:, 1:], chi_squared / freedom, float(chdtrc(freedom, chi_squared))
    )
