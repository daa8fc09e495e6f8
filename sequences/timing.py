"""Echo times and diffusion weighting of a train, from its heights."""

import numpy as np
from numpy.typing import ArrayLike

from sequences.arrays import Floats

PROTON_GAMMA_RAD_PER_S_T = 2.6752218744e8
PAPER_GRADIENT_T_PER_M = 15.3


def gamma_g_rad_per_um_ms(gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M) -> float:
    return PROTON_GAMMA_RAD_PER_S_T * gradient_t_per_m * 1e-9


def echo_times_us(heights_us: ArrayLike) -> Floats:
    """Times of the direct echoes, from the centre of the excitation pulse."""
    return 2 * np.cumsum(np.asarray(heights_us, dtype=np.float64))


def refocusing_times_us(heights_us: ArrayLike) -> Floats:
    """Centres of the refocusing pulses, from the centre of the excitation pulse."""
    return echo_times_us(heights_us) - np.asarray(heights_us, dtype=np.float64)


def b_values_ms_per_um2(
    heights_us: ArrayLike, gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M
) -> Floats:
    """Cumulative b of the direct pathway at each echo."""
    heights_ms = np.asarray(heights_us, dtype=np.float64) / 1000
    return np.cumsum(2 / 3 * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * heights_ms**3)
