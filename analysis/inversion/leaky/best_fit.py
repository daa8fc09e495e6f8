"""The suspension that fits a decay best, so that exchange is not taken for a fault."""

import numpy as np

from analysis.decay import MeanDecay, Whitener
from analysis.inversion.best_fit import BestFit
from analysis.inversion.leaky.family import LeakyFamily
from analysis.inversion.leaky.misfit import Misfit
from analysis.inversion.leaky.sampler import randomised_fits

_STARTS, _ITERATIONS, _SEED = 16, 10, 5


def fit_suspension(decay: MeanDecay, family: LeakyFamily, whiten: Whitener) -> BestFit:
    """Its `pools` are the directions in which the data fix the sample, I0 first."""
    misfit, random = Misfit.whitened_by(whiten, decay), np.random.default_rng(_SEED)
    fits = randomised_fits(family, misfit, _STARTS, _ITERATIONS, random, noise_sd=0.0)
    scales, chi_squared = misfit.scales(fits.whitened)
    best = chi_squared.argmin()
    signal = scales[best, 0, 0] * family.signals(fits.scores[best])[decay.used]
    turns, strengths, directions = np.linalg.svd(fits.slopes[best], full_matrices=False)
    changes = np.linalg.solve(misfit.whitening[decay.used].T, directions[strengths > 1].T)
    pools = np.vstack([fits.scores[best], turns.T[strengths > 1]])
    residuals = whiten(decay.corrected - signal)
    return BestFit(pools, np.column_stack([signal, changes]), signal, whiten, residuals)
