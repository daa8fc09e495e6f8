"""How far unwanted coherence pathways pull each echo from the direct pathway's value."""

import numpy as np
from numpy.typing import ArrayLike

from sequences.arrays import Floats
from sequences.coherence.phase_graph import ideal_train_amplitudes
from sequences.timing import PAPER_GRADIENT_T_PER_M, gamma_g_rad_per_um_ms

# "The" leakage of a train is taken with these pulses, on 1-octanol.
LEAKAGE_FLIP_DEG = 160.0
LEAKAGE_D_UM2_PER_MS = 0.121

FAINTEST_ECHO = 1e-100  # the phase graph squares amplitudes, which must not underflow


def direct_amplitudes(
    heights_us: ArrayLike,
    flip_deg: ArrayLike = LEAKAGE_FLIP_DEG,
    d0_um2_per_ms: float = LEAKAGE_D_UM2_PER_MS,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
) -> Floats:
    """The pathway that every pulse refocuses, with the shape (*flips, *heights)."""
    heights_ms = np.asarray(heights_us, dtype=np.float64) / 1000
    b_of_interval = 2 / 3 * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * heights_ms**3
    refocused = np.sin(np.radians(flip_deg) / 2) ** 2
    left = np.multiply.outer(refocused, np.exp(-d0_um2_per_ms * b_of_interval))
    amplitudes: Floats = left.cumprod(axis=-1)
    return amplitudes


def echo_leakage(
    heights_us: ArrayLike,
    flip_deg: float = LEAKAGE_FLIP_DEG,
    d0_um2_per_ms: float = LEAKAGE_D_UM2_PER_MS,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    *,
    error_bound: float = 1e-7,
) -> Floats:
    """All pathways over the direct one, less 1. NaN where the direct one has all but vanished."""
    direct = direct_amplitudes(heights_us, flip_deg, d0_um2_per_ms, gradient_t_per_m)
    leaks = np.full(len(direct), np.nan)
    if echoes := int(np.count_nonzero(direct >= FAINTEST_ECHO)):
        total = ideal_train_amplitudes(
            np.asarray(heights_us)[:echoes],
            flip_deg,
            d0_um2_per_ms,
            gradient_t_per_m,
            tolerance=error_bound * direct[echoes - 1],
        )
        leaks[:echoes] = total / direct[:echoes] - 1
    return leaks


def worst_leak(leaks: Floats) -> float:
    """The largest in size, which is a train's leakage. NaN if no echo has one."""
    return float(np.fmax.reduce(np.abs(leaks), initial=np.nan))
