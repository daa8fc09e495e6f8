"""The best that any method could do on the random truths: Bayes' rule with their own law as prior.

No estimate has a smaller mean squared error over that family, and its central 95 % intervals are
as wide as the data demand. It is brute force, and shares only the kernel with the analysis.
"""

import numpy as np

from analysis.kernels import mode_kernel
from benchmarks.scoring import EDGES_US, HEIGHTS_US, Score
from benchmarks.truths import Truth, random_truth
from sequences.arrays import Floats
from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2

D0 = 2.15


def family(count: int, seed: int) -> list[Truth]:
    random = np.random.default_rng(seed)
    return [random_truth(random, (D0, D0)) for _ in range(count)]


class IdealMethod:
    """Knows D0 and the noise, but not I0. Its sample of the family is too thin beyond SNR 100."""

    def __init__(self, size: int = 20_000) -> None:
        truths = family(size, seed=100)
        self._curves = np.array([truth.bin_means(EDGES_US) for truth in truths])
        self._order = self._curves.argsort(axis=0)
        shapes = np.exp(-np.array([_exponent(truth) for truth in truths]))
        self._shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)

    def score(self, decays: Floats, truth: Truth, noise_sd: float) -> Score:
        bands = np.array([self._band(decay, noise_sd) for decay in decays])
        return Score(*((bands - truth.bin_means(EDGES_US)) / D0).transpose(1, 0, 2))

    def _band(self, decay: Floats, noise_sd: float) -> Floats:
        explained = (self._shapes @ decay / noise_sd) ** 2
        chances = np.exp((explained - explained.max()) / 2)
        chances /= chances.sum()
        limits = [
            np.interp([0.025, 0.975], chances[order].cumsum(), curve[order])
            for curve, order in zip(self._curves.T, self._order.T, strict=True)
        ]
        return np.vstack([chances @ self._curves, np.transpose(limits)])


def _exponent(truth: Truth) -> Floats:
    kernel = mode_kernel(HEIGHTS_US / 1000, truth.lifetimes_ms, PAPER_GRADIENT_T_PER_M)
    return truth.d_infinity * b_values_ms_per_um2(HEIGHTS_US) + kernel @ truth.weights
