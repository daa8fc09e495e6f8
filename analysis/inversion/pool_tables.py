"""Everything that the signal of a pool needs, worked out once for a train."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from analysis.decay import MeanDecay, weighting
from analysis.inversion.chains import PoolTables
from analysis.inversion.prior import (
    COUNT_CHANCES,
    GRID_STEP,
    KIND_LIMITS,
    MEAN_SIZES,
    Kind,
    Prior,
)
from analysis.inversion.spheres import STRONGEST, highest_root, sphere_echoes, sphere_roots
from analysis.kernels import mode_kernel
from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms

_D0_STEP = 3 * GRID_STEP  # in ln D0, so that the spheres' strengths fall on one lattice
_D0_REFINEMENT = 4
_WEAKEST = 0.2  # in spheres of less strength, phases are Gaussian to 1e-4 of the signal
_LEAST_ATTENUATION = 0.01
_USUAL_TOP_D0_UM2_PER_MS = 6.0


def prior_for(decay: MeanDecay, rate_per_ms: float = 0.0) -> Prior:
    """The prior for this decay's train."""
    return _prior(decay.heights_us, decay.gradient_t_per_m, decay.separate, rate_per_ms)


def pool_tables(decay: MeanDecay, prior: Prior, fastest_d0: float) -> PoolTables:
    """For the whole train, and any D0 up to `fastest_d0`."""
    top = int(np.ceil(np.log(max(fastest_d0, _USUAL_TOP_D0_UM2_PER_MS)) / _D0_STEP))
    train = (decay.heights_us.tobytes(), decay.gradient_t_per_m, decay.separate)
    exponents, lowest_log_d0, non_gaussian = _train_tables(*train, top)
    b_values, times_ms = weighting(decay.heights_us, decay.gradient_t_per_m, decay.separate)
    return PoolTables(
        b_values=b_values,
        times_ms=times_ms,
        separate=decay.separate,
        exponents=exponents,
        closed_kind=int(Kind.CLOSED),
        non_gaussian=non_gaussian,
        lowest_log_d0=lowest_log_d0,
        log_d0_step=_D0_STEP / _D0_REFINEMENT,
        crossings_ms=prior.crossings_ms,
        fastest_leak_per_ms=prior.fastest_leak_per_ms,
        quantiles=prior.quantiles,
        kind_limits=KIND_LIMITS,
        mean_sizes=MEAN_SIZES,
        count_chances=COUNT_CHANCES,
    )


def _prior(heights_us: Floats, gradient: float, separate: bool, rate_per_ms: float = 0.0) -> Prior:
    duration_us = 1000 * weighting(heights_us, gradient, separate)[1].max()
    return Prior.spanning(heights_us.min(), heights_us.max(), duration_us, rate_per_ms)


@lru_cache(maxsize=6)
def _train_tables(
    heights: bytes, gradient: float, separate: bool, top: int
) -> tuple[Floats, float, Floats]:
    heights_us = np.frombuffer(heights)
    prior = _prior(heights_us, gradient, separate)
    b_values = weighting(heights_us, gradient, separate)[0]
    kernel = _kernel(heights_us / 1000, prior.lifetimes_ms, gradient, separate)
    exponents = prior.spectra @ kernel.clip(0, b_values[:, None]).T

    bottom = min(int(np.log(_LEAST_ATTENUATION / b_values.max()) / _D0_STEP), top - 3)
    log_d0 = np.arange(bottom, top + 1, dtype=np.float64) * _D0_STEP
    coarse = _non_gaussian(heights_us / 1000, gradient, separate, prior.crossings_ms, log_d0)
    fine = np.linspace(log_d0[0], log_d0[-1], _D0_REFINEMENT * (len(log_d0) - 1) + 1)
    return exponents, float(log_d0[0]), np.ascontiguousarray(CubicSpline(log_d0, coarse)(fine))


def _kernel(heights_ms: Floats, lifetimes_ms: Floats, gradient: float, separate: bool) -> Floats:
    trains = heights_ms[:, None] if separate else heights_ms[None]
    return np.vstack([mode_kernel(train, lifetimes_ms, gradient) for train in trains])


def _non_gaussian(
    heights_ms: Floats, gradient: float, separate: bool, crossings_ms: Floats, log_d0: Floats
) -> Floats:
    """A closed sphere's exact signal less its Gaussian one: (D0, crossing, echo)."""
    squares = sphere_roots(int(highest_root(STRONGEST) / np.pi) + 1) ** 2
    kernel = _kernel(heights_ms, np.outer(crossings_ms, 1 / squares).ravel(), gradient, separate)
    modes = kernel.reshape(len(heights_ms), len(crossings_ms), -1) * (2 / (squares - 2))

    # Strength is γg·√D0·crossing^1.5, so it depends on the sum of the two indices alone.
    lattice = np.add.outer(np.arange(len(log_d0)), np.arange(len(crossings_ms)))
    least = gamma_g_rad_per_um_ms(gradient) * np.exp(log_d0[0] / 2) * crossings_ms[0] ** 1.5
    table = np.zeros((*lattice.shape, len(heights_ms)))
    for point in range(lattice.max() + 1):
        strength = float(f"{least * np.exp(point * _D0_STEP / 2):.9g}")
        d0, crossing = np.nonzero(lattice == point)
        if strength > STRONGEST:  # only a layer at the wall differs, and its share falls as 1/R
            table[d0, crossing] = table[d0, crossing - 1] * np.exp(-GRID_STEP / 2)
        elif strength > _WEAKEST:
            exact = sphere_echoes(strength, heights_ms[:, None] / crossings_ms[crossing], separate)
            # With the same modes as the exact signal, so that leaving out the others cancels.
            exponent = modes[:, crossing] @ (squares < highest_root(strength) ** 2)
            table[d0, crossing] = (exact - np.exp(-np.exp(log_d0[d0]) * exponent)).T
    return table
