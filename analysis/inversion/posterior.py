"""The method "modes": the posterior mean of D_inst(t) over mixtures of pools."""

import math

import numpy as np
from scipy.special import ndtri

from analysis.decay import MeanDecay
from analysis.decay_check import Exponential
from analysis.inversion.best_fit import signals_of
from analysis.inversion.chains import Evidence
from analysis.inversion.goodness_of_fit import POOR_FIT, Goodness
from analysis.inversion.prior import Kind, Pools
from analysis.inversion.solution import PoolDraws, Solution
from analysis.inversion.tempering import draw_posterior
from analysis.kernels import ModeBasis
from analysis.results import Sensitivity, Verdict
from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms

_SURE = 0.99
_SMALLEST_FALL = 0.01  # of D0; less than this counts as none
_LARGEST_FREE_FALL = 0.05
_SMALLEST_SPREAD = 0.05  # the SD of the pools' D_inst, over D0
_ENCLOSED_OPEN_SHARE = 0.1
_FASTEST_LIQUID_UM2_PER_MS = 4.0  # the log-uniform prior on D0 fades past this
_QUANTILES = np.linspace(0, 1, 257)
_SHORT_T2 = (
    "The first echoes decay faster than the rest explain. That was put down to {:.0%} of the "
    "liquid with a T2 near 0.5 ms, as in yeast, and the bands allow for it. Uncorrected pulse "
    "losses or too low a D0 look the same."
)


def invert_modes(
    decay: MeanDecay, start: Exponential, goodness: Goodness, seen: Sensitivity
) -> Solution:
    """Draw mixtures that fit the decay, and give their mean D_inst."""
    rough_i0 = float(start.signal[0] * np.exp(min(start.d_um2_per_ms * decay.b_values[0], 5)))
    evidence = _evidence(decay, goodness, rough_i0)
    posterior = draw_posterior(
        goodness.tables, evidence, goodness.least_scale, goodness.fit.chi_squared
    )
    uniforms, sizes, d0_uniform = posterior.mixtures
    d0 = np.exp(np.interp(d0_uniform, _QUANTILES, evidence.log_d0_quantiles))

    prior = goodness.prior
    pools = prior.pools(uniforms)
    fractions = sizes / sizes.sum(axis=1, keepdims=True)
    draws = d0[:, None] * prior.weights(pools, fractions)
    basis, d0_draws = ModeBasis(prior.lifetimes_ms), draws.sum(axis=1)
    # Errors count relative to D0, so a long tail of high D0 must not drag the mean up.
    leaning = np.maximum(d0_draws, np.median(d0_draws)) ** (-2.0 if goodness.d0 is None else 0.0)

    draw, pool = np.nonzero(sizes)
    signals = signals_of(goodness.tables, uniforms[draw, pool], np.log(d0[draw]))
    scale = rough_i0 / len(sizes)

    early, late = basis.d_inst(np.array([seen.from_us, seen.to_us]) / 1000).T
    fall = draws @ (early - late) / np.maximum(d0_draws, 1e-300)
    spread = _spread(pools, fractions, prior.spectra @ late[1:]) * d0 / d0_draws.clip(min=1e-300)
    warnings = []
    if posterior.misfit:
        flaw = f"the residuals are {posterior.error_scale:.1f} times the expected errors"
        warnings.append(POOR_FIT.format(flaw))
    short_t2 = (fractions * (pools.kind == Kind.SHORT_T2)).sum(axis=1)
    if np.mean(short_t2 > 0) > 0.9:
        warnings.append(_SHORT_T2.format(np.median(short_t2)))
    return Solution(
        basis=basis,
        weights=leaning @ draws / leaning.sum(),
        draws=draws,
        d0_draws=d0_draws,
        fitted=scale * (sizes[draw, pool] @ signals)[decay.used],
        i0=scale * float(sizes.sum()),
        verdict=_verdict(fall, spread),
        restricted_probability=float(np.mean(fall > _SMALLEST_FALL)),
        pools=PoolDraws(
            enclosed=fractions
            * (pools.open_share < _ENCLOSED_OPEN_SHARE)
            * (pools.kind != Kind.SHORT_T2),
            radius_um=np.where(
                pools.kind == Kind.SLOW, np.nan, np.sqrt(prior.crossing_ms(pools) * d0[:, None])
            ),
            widest_seen_um=_widest_seen_um(float(np.median(d0)), decay.gradient_t_per_m, seen),
            several=bool(np.mean(spread > _SMALLEST_SPREAD) >= _SURE),
        ),
        poor=posterior.misfit,
        warnings=tuple(warnings),
    )


def _evidence(decay: MeanDecay, goodness: Goodness, i0: float) -> Evidence:
    """In units of `i0`, and over the whole train."""
    sd, echoes = decay.corrected_sd(goodness.noise_sd), len(decay.heights_us)
    shrink = np.zeros((0, len(sd)))
    if decay.log_gain_covariance is not None:
        snr = goodness.fit.signal / sd
        excess, directions = np.linalg.eigh(decay.log_gain_covariance * np.outer(snr, snr))
        felt = excess > 0.02
        shrink = (directions[:, felt] * np.sqrt(1 - (1 + excess[felt]) ** -0.5)).T
    data = decay.corrected / sd

    def on_whole_train(values: Floats) -> Floats:
        whole = np.zeros((*values.shape[:-1], echoes))
        whole[..., decay.used] = values
        return whole

    return Evidence(
        data=on_whole_train(data - shrink.T @ (shrink @ data)),
        weights=on_whole_train(i0 / sd),
        shrink=on_whole_train(shrink),
        log_d0_quantiles=_log_d0_quantiles(goodness),
    )


def _log_d0_quantiles(goodness: Goodness) -> Floats:
    if goodness.d0 is not None:
        deviations: Floats = ndtri(_QUANTILES.clip(2e-4, 1 - 2e-4))
        return math.log(goodness.d0) + deviations * math.log1p(goodness.d0_sd / goodness.d0)
    log_d0 = np.log(np.geomspace(*goodness.d0_range, 400))
    mass = np.cumsum(1 / (1 + (np.exp(log_d0) / _FASTEST_LIQUID_UM2_PER_MS) ** 4))
    quantiles: Floats = np.interp(_QUANTILES, mass / mass[-1], log_d0)
    return quantiles


def _spread(pools: Pools, fractions: Floats, left: Floats) -> Floats:
    """The SD of D_inst/D0 among the pools, when `left` (kind, crossing) remains of the modes."""
    modes = left[pools.kind, pools.place.round().astype(int)]
    speeds = pools.open_share + (1 - pools.open_share) * modes
    mean = (fractions * speeds).sum(axis=1, keepdims=True)
    spread: Floats = np.sqrt((fractions * (speeds - mean) ** 2).sum(axis=1))
    return spread


def _widest_seen_um(d0: float, gradient_t_per_m: float, seen: Sensitivity) -> float:
    """Liquid in wider pores loses its signal, or the echoes end, before it finds the walls."""
    dephasing_length_um = (d0 / gamma_g_rad_per_um_ms(gradient_t_per_m)) ** (1 / 3)
    return float(min(3.5 * dephasing_length_um, 2.5 * np.sqrt(d0 * seen.to_us / 1000)))


def _verdict(fall: Floats, spread: Floats) -> Verdict:
    if np.mean(fall > _SMALLEST_FALL) >= _SURE:
        return "restricted"
    if np.mean(spread > _SMALLEST_SPREAD) >= _SURE:
        return "mixture"
    return "free" if np.mean(fall < _LARGEST_FREE_FALL) >= 0.95 else "undecided"
