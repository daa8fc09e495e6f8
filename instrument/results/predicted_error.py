"""How wrong D_inst will be at a given SNR, found by analysing made-up decays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.kernels import ModeBasis, bin_means, mode_kernel
from analysis.pipeline import AnalysisOptions, analyze_each
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2

# The trial samples: a free liquid, then three whose D_inst falls to 0.4·D0, early to late.
_LIFETIMES_PER_LONGEST_HEIGHT = np.array([0.1, 0.3, 1.0])
_FALL = 0.6
_DRAWS = 25


@dataclass(frozen=True)
class PredictedError:
    """From noise alone, with D0 known, perfect pulses and no relaxation."""

    snr: float  # the signal before any decay, over the noise of one echo
    d0_um2_per_ms: float
    edges_us: Floats
    rms_um2_per_ms: Floats  # in each bin, over the trial samples and their noise
    fraction_of_d0: float  # the RMS over all bins
    echoes_above_noise: int  # in the free liquid


def predict_error(
    heights_us: ArrayLike,
    d0_um2_per_ms: float,
    snr: float,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    seed: int = 0,
) -> PredictedError:
    """Raises `InputError` if decays like these could not be analysed."""
    heights_ms = np.asarray(heights_us, dtype=np.float64) / 1000
    basis = ModeBasis(heights_ms.max() * _LIFETIMES_PER_LONGEST_HEIGHT)
    falls = np.vstack([np.zeros(len(basis.lifetimes_ms)), _FALL * np.eye(len(basis.lifetimes_ms))])
    weights = d0_um2_per_ms * np.column_stack([1 - falls.sum(axis=1), falls])
    kernel = np.column_stack(
        [
            b_values_ms_per_um2(heights_us, gradient_t_per_m),
            mode_kernel(heights_ms, basis.lifetimes_ms, gradient_t_per_m),
        ]
    )
    decays = np.exp(-weights @ kernel.T)
    noisy = np.random.default_rng(seed).normal(decays.repeat(_DRAWS, axis=0), 1 / snr)
    options = AnalysisOptions(
        d0_um2_per_ms=d0_um2_per_ms, gradient_t_per_m=gradient_t_per_m, derived=False
    )
    results = list(analyze_each(noisy, 1000 * heights_ms, options, np.full(len(noisy), 1 / snr)))
    if failed := sum(not result.usable for result in results):
        raise InputError(
            f"At SNR {snr:g}, {failed} of {len(results)} trial decays could not be analysed.",
            "Plan for more scans, or use heights that suit this diffusivity.",
        )
    edges_us = np.array(results[0].d_inst.edges_us)
    truths = (weights @ bin_means(basis, edges_us / 1000)).repeat(_DRAWS, axis=0)
    squared = (np.array([result.d_inst.value for result in results]) - truths) ** 2
    return PredictedError(
        snr=snr,
        d0_um2_per_ms=d0_um2_per_ms,
        edges_us=edges_us,
        rms_um2_per_ms=np.sqrt(squared.mean(axis=0)),
        fraction_of_d0=float(np.sqrt(squared.mean()) / d0_um2_per_ms),
        echoes_above_noise=int(np.count_nonzero(decays[0] > 1 / snr)),
    )
