"""The method "modes": the posterior mean of D_inst(t) = D∞ + Σ w_k·exp(−t/θ_k), with w_k ≥ 0."""

import numpy as np

from analysis.assessment import Assessment
from analysis.decay import Decay
from analysis.estimate import Estimate
from analysis.posterior import draw_weights

_SMALLEST_FALL = 0.01  # of D0; less than this counts as free diffusion
_SURE = 0.99


def invert_modes(decay: Decay, assessment: Assessment) -> Estimate:
    fit, kernel = assessment.fit, assessment.kernel
    weights, draws = draw_weights(decay, kernel, fit, assessment.d0, assessment.least_scale)
    d0_draws = draws.sum(axis=1)
    exponent = kernel @ weights
    shape = np.exp(exponent[0] - exponent)
    white = fit.whiten(shape)
    first_echo = float(white @ fit.whiten(decay.corrected) / (white @ white))
    longest_ms = 2 * decay.heights_us[decay.used].max(keepdims=True) / 1000
    latest = draws @ assessment.basis.d_inst(longest_ms)[:, 0]
    probability = float(np.mean(latest < (1 - _SMALLEST_FALL) * d0_draws))
    return Estimate(
        basis=assessment.basis,
        weights=weights,
        draws=draws,
        d0_draws=d0_draws,
        fitted=first_echo * shape,
        i0=first_echo * float(np.exp(exponent[0])),
        restricted=probability >= _SURE,
        restricted_probability=probability,
    )
