"""How spins move. Each kind of motion gives its D_inst(t) and the decay of the direct pathway."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from hardware_sim.closed_pores import PoreShape, pore_modes, pore_msd_um2, pore_signal
from hardware_sim.walks import Geometry, WalkResult, random_walk
from sequences.arrays import Complexes, Floats
from sequences.timing import b_values_ms_per_um2, gamma_g_rad_per_um_ms

_DISPLACEMENT_STEPS = 1000


class Motion(Hashable, Protocol):
    def msd_um2(self, times_us: Floats) -> Floats:
        """Mean-squared displacement along the gradient."""
        ...

    def log_signal(self, heights_us: Floats, gradient_t_per_m: float) -> Complexes:
        """ln E at each echo, for perfect pulses. Complex, since walkers can give a negative E."""
        ...


@dataclass(frozen=True)
class FreeMotion:
    d_um2_per_ms: float

    def msd_um2(self, times_us: Floats) -> Floats:
        return 2 * self.d_um2_per_ms * times_us / 1000

    def log_signal(self, heights_us: Floats, gradient_t_per_m: float) -> Complexes:
        b_ms_per_um2 = b_values_ms_per_um2(heights_us, gradient_t_per_m)
        return (-self.d_um2_per_ms * b_ms_per_um2).astype(np.complex128)


@dataclass(frozen=True)
class SphereMotion:
    """Free diffusion at D∞, plus a closed sphere's modes for the rest of D0. Phases are Gaussian.

    A mode w·exp(−t/θ) of D_inst is a position that fluctuates with variance w·θ and memory θ.
    """

    d0_um2_per_ms: float
    d_inf_um2_per_ms: float
    radius_um: float

    def msd_um2(self, times_us: Floats) -> Floats:
        variances_um2, memories_ms = self._modes()
        forgotten = -np.expm1(-times_us[:, None] / 1000 / memories_ms)
        bounded_um2: Floats = 2 * forgotten @ variances_um2
        return FreeMotion(self.d_inf_um2_per_ms).msd_um2(times_us) + bounded_um2

    def log_signal(self, heights_us: Floats, gradient_t_per_m: float) -> Complexes:
        """Half the phase variance of the whole waveform, summed one half-interval at a time."""
        variances_um2, memories_ms = self._modes()
        halves = {}
        for height_us in set(heights_us.tolist()):
            x = height_us / 1000 / memories_ms
            halves[height_us] = np.exp(-x), -memories_ms * np.expm1(-x), memories_ms**2 * _ramp(x)

        remembered_ms = np.zeros_like(memories_ms)  # ∫ sign(s)·exp(−(t − s)/θ) ds so far
        steps_um2_ms2 = np.zeros(len(heights_us))
        sign = 1
        for echo, height_us in enumerate(heights_us.tolist()):
            kept, gained_ms, own_ms2 = halves[height_us]
            for half_sign in (sign, -sign):
                overlap_ms2 = own_ms2 + half_sign * remembered_ms * gained_ms
                steps_um2_ms2[echo] += variances_um2 @ overlap_ms2
                remembered_ms = kept * remembered_ms + half_sign * gained_ms
            sign = -sign
        free = FreeMotion(self.d_inf_um2_per_ms).log_signal(heights_us, gradient_t_per_m)
        bounded: Floats = gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * steps_um2_ms2.cumsum()
        return free - bounded

    def _modes(self) -> tuple[Floats, Floats]:
        shares, memories_ms = pore_modes("sphere", self.radius_um, self.d0_um2_per_ms)
        return (self.d0_um2_per_ms - self.d_inf_um2_per_ms) * shares * memories_ms, memories_ms


@dataclass(frozen=True)
class PoreMotion:
    """Liquid in closed pores of one size, solved exactly: its phases need not be Gaussian."""

    d0_um2_per_ms: float
    shape: PoreShape
    radius_um: float

    def msd_um2(self, times_us: Floats) -> Floats:
        return pore_msd_um2(self.shape, self.radius_um, self.d0_um2_per_ms, times_us)

    def log_signal(
        self, heights_us: Floats, gradient_t_per_m: float, storage_us: Floats | None = None
    ) -> Complexes:
        signal = pore_signal(
            self.shape, self.radius_um, self.d0_um2_per_ms, heights_us, gradient_t_per_m, storage_us
        )
        return np.log(np.where(signal == 0, np.finfo(float).tiny, signal).astype(np.complex128))


@dataclass(frozen=True)
class WalkMotion:
    """Walkers in a geometry. Their own phases give the signal, with no Gaussian assumption."""

    d0_um2_per_ms: float
    geometry: Geometry
    walkers: int
    seed: int

    def msd_um2(self, times_us: Floats) -> Floats:
        last_us = float(times_us.max())
        walk = _walk(self, (last_us / 2,), 0.0, last_us / _DISPLACEMENT_STEPS)
        return np.interp(times_us, walk.time_us, walk.msd_um2)

    def log_signal(self, heights_us: Floats, gradient_t_per_m: float) -> Complexes:
        signal = _walk(self, tuple(heights_us.tolist()), gradient_t_per_m, None).signal
        return np.log(signal.astype(np.complex128))


@lru_cache(maxsize=4)  # the steps of a phase cycle share one walk
def _walk(
    motion: WalkMotion,
    heights_us: tuple[float, ...],
    gradient_t_per_m: float,
    step_us: float | None,
) -> WalkResult:
    return random_walk(
        motion.geometry,
        motion.d0_um2_per_ms,
        heights_us,
        gradient_t_per_m=gradient_t_per_m,
        walkers=motion.walkers,
        seed=motion.seed,
        step_us=step_us,
    )


def _ramp(x: Floats) -> Floats:
    """x − 1 + exp(−x), which cancels badly for small x."""
    series = sum((-x) ** power / math.factorial(power) for power in range(2, 10))
    return np.where(x < 0.05, series, x + np.expm1(-x))
