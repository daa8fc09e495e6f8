"""Two pools that exchange, fitted to a cycle's single heights by least squares.

It shares no physics with the emulator or the inversion, so it can referee between them.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares

from analysis.played import Played, PlayedStep
from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms

# The first zeros of the slope of the spherical Bessel function j1.
_SPHERE_ROOTS = np.array([2.0816, 5.9404, 9.2058, 12.4044, 15.5792, 18.7426])
# T1 and the readout's T2 are of the liquid outside, then inside.
_START = {"fraction": 0.3, "residence_ms": 200, "radius_um": 1.5, "d0_inside": 1.0}
_START |= {"t1_out_ms": 2000, "t1_in_ms": 600, "t2_out_ms": 70, "t2_in_ms": 35}


def _sphere_attenuation(height_ms: float, radius_um: float, d0: float) -> float:
    """−ln E of a spin echo with Gaussian phases (Neuman, J. Chem. Phys. 60, 4508, 1974)."""
    rates = d0 * (_SPHERE_ROOTS / radius_um) ** 2
    spans_ms = (
        2 * height_ms
        - (3 - 4 * np.exp(-rates * height_ms) + np.exp(-2 * rates * height_ms)) / rates
    )
    weights_um2 = 2 * radius_um**2 / (_SPHERE_ROOTS**2 * (_SPHERE_ROOTS**2 - 2))
    return gamma_g_rad_per_um_ms() ** 2 * float(np.sum(weights_um2 * spans_ms / rates))


def _points(step: PlayedStep, d0: float, values: Floats) -> list[float]:
    fraction, residence_ms, radius_um, d0_inside = values[:4]
    shares, height_ms = np.array([1 - fraction, fraction]), step.heights_us[0] / 1000
    exchange = np.outer([-1, 1], [fraction / (1 - fraction), -1]) / residence_ms
    recovering, decaying = (exchange - np.diag(1 / ms) for ms in (values[4:6], values[6:8]))
    free = 2 / 3 * gamma_g_rad_per_um_ms() ** 2 * height_ms**3 * d0
    attenuations = np.diag([free, _sphere_attenuation(height_ms, radius_um, d0_inside)])
    recovered = shares - expm(recovering * step.recovery_ms) @ shares
    echo = expm(2 * height_ms * decaying - attenuations) @ recovered
    areas = [np.linalg.solve(decaying, expm(decaying * t) @ echo) for t in step.readout_edges_ms]
    widths_ms = np.diff(step.readout_edges_ms)
    return [(b - a).sum() / width for (a, b), width in zip(pairwise(areas), widths_ms, strict=True)]


def fit_two_pools(amplitudes: Floats, played: Played, d0: float) -> tuple[float, float]:
    """The share of the liquid that is inside, and its residence time in ms."""
    steps = [step for step in played.steps if len(step.heights_us) == 1]
    single = played.pulses == played.pulses.min()
    sd = played.relative_noise[single] * amplitudes.max()
    measured = amplitudes[single] / sd

    def residuals(logs: Floats) -> Floats:
        shape = np.concatenate([_points(step, d0, np.exp(logs)) for step in steps]) / sd
        return measured - shape * (shape @ measured) / (shape @ shape)

    highest = np.log([0.95, 1e5, 5, 3, 1e4, 1e4, 1e3, 1e3])
    fit = least_squares(residuals, np.log(list(_START.values())), bounds=(-np.inf, highest))
    fraction, residence_ms = np.exp(fit.x[:2]).tolist()
    return fraction, residence_ms
