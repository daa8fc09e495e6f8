"""How strongly each echo is attenuated by each part of D_inst(t). Times are in ms."""

from dataclasses import dataclass

import numpy as np

from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms


def mode_kernel(heights_ms: Floats, lifetimes_ms: Floats, gradient_t_per_m: float) -> Floats:
    """−ln E of each echo (rows) for D_inst = exp(−t/θ) µm²/ms (columns), by the whole waveform.

    Such a mode is a position that forgets itself over θ, so the double integral over the waveform
    is carried from one stretch of constant gradient to the next, in time linear in the echoes.
    """
    theta = lifetimes_ms
    memory, total = np.zeros_like(theta), np.zeros_like(theta)
    kernel = np.empty((len(heights_ms), len(theta)))
    sign = 1.0
    for echo, height in enumerate(heights_ms):
        lost = -np.expm1(-height / theta)
        for stretch_sign in (sign, -sign):
            total += theta * (height - theta * lost) + stretch_sign * theta * lost * memory
            memory = memory * (1 - lost) + stretch_sign * theta * lost
        sign = -sign
        kernel[echo] = theta * total
    return gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * kernel


def cpmg_shares(height_ms: float, lifetimes_ms: Floats) -> Floats:
    """How fast each mode attenuates a long CPMG of this height, over free diffusion."""
    ratio = np.maximum(height_ms / lifetimes_ms, 1e-3)  # below that the share is 1
    shares: Floats = 3 * (1 - np.tanh(ratio) / ratio) / ratio**2
    return shares


def interval_weighting(heights_ms: Floats, times_ms: Floats) -> Floats:
    """The paper's C_n(t)/(γg)² of each echo interval (rows), taken as a spin echo of its own."""
    height, time = heights_ms[:, None], times_ms[None, :]
    late = np.maximum(2 * height - time, 0) ** 2 / 2
    return np.where(time <= height, time * (2 * height - 1.5 * time), late)


def interval_kernel(heights_ms: Floats, edges_ms: Floats, gradient_t_per_m: float) -> Floats:
    """The paper's A: C_n(t) integrated over each bin. The last bin takes all later times too."""
    height, time = heights_ms[:, None], np.append(edges_ms[:-1], np.inf)[None, :]
    time = np.minimum(time, 2 * height)
    late = 2 / 3 * height**3 - (2 * height - time) ** 3 / 6
    integral = np.where(time <= height, time**2 * (height - time / 2), late)
    per_bin: Floats = np.diff(integral, axis=1)
    return gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * per_bin


@dataclass(frozen=True)
class ModeBasis:
    """D_inst(t) = w_0 + Σ w_k·exp(−t/θ_k). Each method gives a row for each w."""

    lifetimes_ms: Floats

    def d_inst(self, times_ms: Floats) -> Floats:
        return np.vstack([np.ones_like(times_ms), np.exp(-times_ms / self.lifetimes_ms[:, None])])

    def integral(self, times_ms: Floats) -> Floats:
        """Of D_inst from zero: half the mean-squared displacement."""
        theta = self.lifetimes_ms[:, None]
        return np.vstack([times_ms, -theta * np.expm1(-times_ms / theta)])

    def spectrum(self, omega_rad_per_ms: Floats) -> Floats:
        squared = (omega_rad_per_ms * self.lifetimes_ms[:, None]) ** 2
        return np.vstack([np.ones_like(omega_rad_per_ms), squared / (1 + squared)])


@dataclass(frozen=True)
class StepBasis:
    """D_inst(t) = w_k within bin k, and the last w ever after. Methods as in `ModeBasis`."""

    edges_ms: Floats

    def d_inst(self, times_ms: Floats) -> Floats:
        return self._per_bin(times_ms >= self.edges_ms[:-1, None])

    def integral(self, times_ms: Floats) -> Floats:
        return self._per_bin(np.maximum(times_ms - self.edges_ms[:-1, None], 0))

    def spectrum(self, omega_rad_per_ms: Floats) -> Floats:
        return self._per_bin(np.cos(omega_rad_per_ms * self.edges_ms[:-1, None]))

    @staticmethod
    def _per_bin(steps_at_edges: np.ndarray) -> Floats:
        """A bin is a step up at its first edge less a step up at its second."""
        return -np.diff(steps_at_edges.astype(np.float64), axis=0, append=0)


Basis = ModeBasis | StepBasis


def bin_means(basis: Basis, edges_ms: Floats) -> Floats:
    means: Floats = np.diff(basis.integral(edges_ms), axis=1) / np.diff(edges_ms)
    return means
