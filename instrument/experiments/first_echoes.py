"""What the experiments on the probe share: a short train, and fits to its echoes."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeWarning, curve_fit

from instrument.experiments.set_up import with_train
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError
from sequences.protocol import Protocol

_TUNING_ECHOES = 5
_LEAST_SNR = 8


def short_train(protocol: Protocol) -> Protocol:
    """The protocol's first few echoes."""
    return with_train(protocol, heights_us=protocol.heights_us[:_TUNING_ECHOES])


def point_noise_sd(echoes: Complexes) -> float:
    """From the scatter between neighbouring points, which the few points of an echo barely move."""
    steps = np.diff(echoes, axis=1)
    return float(np.median(np.abs([steps.real, steps.imag]))) / (0.6745 * math.sqrt(2))


def require_echo(echoes: Complexes) -> None:
    """Refuse windows that hold only noise."""
    noise_sd = point_noise_sd(echoes) / math.sqrt(len(echoes))
    if np.abs(echoes.mean(axis=0)).max() <= _LEAST_SNR * noise_sd:
        raise InputError(
            "No echo stands clear of the noise.",
            "Check that a sample is in the coil, and the frequency; or measure more scans.",
        )


def fit_curve(
    model: Callable[..., Floats], x: Floats, y: Floats, guess: list[float], what: str
) -> tuple[Floats, Floats]:
    """Parameters and their standard deviations, with the noise taken from the residuals."""
    try:
        with warnings.catch_warnings(action="error", category=OptimizeWarning):
            parameters, covariance = curve_fit(model, x, y, guess)
    except (RuntimeError, OptimizeWarning):
        raise InputError(f"The {what} cannot be fitted.", "Measure more scans.") from None
    return parameters, np.sqrt(np.diag(covariance))
