"""The method "modes": the posterior mean of D_inst(t) over mixtures of pools."""

import numpy as np

from analysis.decay import MeanDecay
from analysis.decay_check import Exponential
from analysis.gradient_error import true_d0
from analysis.inversion.evidence import ModelEvidence, for_any_sample
from analysis.inversion.families import Samples, prior_samples
from analysis.inversion.goodness_of_fit import Goodness, poor_fit
from analysis.inversion.leaky.family import LeakyFamily
from analysis.inversion.leaky.misfit import Misfit
from analysis.inversion.likelihood import Likelihood
from analysis.inversion.model import ANY_SAMPLE
from analysis.inversion.prior import Pools, Prior
from analysis.inversion.remembering import remembered_posterior
from analysis.inversion.series_notices import first_step_notices, gain_notices, scatter_notices
from analysis.inversion.short_t2 import short_t2_notices
from analysis.inversion.solution import PoolDraws, Solution
from analysis.kernels import ModeBasis
from analysis.model_choice import MaterialName
from analysis.options import AnalysisOptions
from analysis.results import Sensitivity, Verdict
from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms

_SURE = 0.99
_SMALLEST_FALL = 0.01  # of D0; less than this counts as none
_LARGEST_FREE_FALL = 0.05
_SMALLEST_SPREAD = 0.05  # the SD of the pools' D_inst, over D0
_ENCLOSED_SHARE = 0.1  # of the solvent's D0
_LIKELY = 0.9  # a material with this chance gives its words to the result
_PRIOR_DRAWS = 2000


def invert_modes(
    decay: MeanDecay,
    start: Exponential,
    goodness: Goodness,
    seen: Sensitivity,
    options: AnalysisOptions,
) -> Solution:
    """Draw mixtures that fit the points that `goodness` has kept, and give their mean D_inst."""
    likelihood = Likelihood.of(goodness, _rough_i0(decay, start))
    prior, whole, stored = goodness.prior, None, None
    if decay.whole is not None and decay.whole.stored.any() and decay.whole.noise_sd:
        whole, stored = decay.whole, Misfit.of_stored(decay.whole, decay.whole.noise_sd)
    family = LeakyFamily.for_decay(
        decay, prior, goodness.tables, likelihood.target.log_d0_quantiles, whole
    )
    drawing = goodness.least_scale, goodness.fit.chi_squared, options.effort, options.seed
    posterior = remembered_posterior(likelihood, family, stored, *drawing)
    evidence, leaky_odds = None, prior.model.leaky_odds if family else 0.0
    if prior.model == ANY_SAMPLE:
        evidence = ModelEvidence.of_any(posterior, leaky_odds)
    elif options.derived:
        rival = remembered_posterior(for_any_sample(likelihood, goodness), None, None, *drawing)
        evidence = ModelEvidence.of_chosen(prior.model, posterior, leaky_odds, rival)
    samples = posterior.samples
    d0 = true_d0(np.exp(samples.log_d0), goodness.d0, options)
    pools, fractions = Pools(samples.pools), samples.fractions
    found = _pool_draws(decay, prior, samples, d0, seen)
    draws, basis = found.reweighted(fractions), ModeBasis(prior.lifetimes_ms)
    # Errors count relative to D0, so a long tail of high D0 must not drag the mean up.
    starts = draws.sum(axis=1)
    draw_weights = np.maximum(starts, np.median(starts)) ** (-2.0 if goodness.d0 is None else 0.0)
    early, late = basis.d_inst(np.array([seen.from_us, seen.to_us]) / 1000).T
    fall = draws @ (early - late) / starts.clip(min=1e-300)

    signals = likelihood.i0 * posterior.signals.points
    fitted = signals.mean(axis=0)[decay.used]
    kept: Floats | float = 1.0
    if decay.played.has_readouts or decay.played.varies_recovery:
        unrelaxed = likelihood.i0 * posterior.signals.unrelaxed.mean(axis=0)
        kept = fitted / unrelaxed[decay.used].clip(min=1e-300)

    scatter_sds = likelihood.scatter_sds[posterior.signals.levels]
    notices = [
        *short_t2_notices(fractions, pools, prior),
        *first_step_notices(decay, signals, goodness.noise_sd),
        *scatter_notices(goodness.decay, signals, goodness.noise_sd, scatter_sds),
        *gain_notices(goodness.decay, signals, draws @ late, goodness.noise_sd),
    ]
    if posterior.misfit:
        flaw = f"the residuals are {posterior.error_scale:.1f} times the expected errors"
        notices.insert(0, poor_fit(goodness.decay, flaw, goodness.fit))
    return Solution(
        basis=basis,
        weights=draw_weights @ draws / draw_weights.sum(),
        draws=draws,
        d0_draws=d0,
        fitted=fitted,
        i0=likelihood.i0 * float(posterior.signals.i0.mean()),
        verdict=_verdict(fall, found.several),
        restricted_probability=float(np.mean(fall > _SMALLEST_FALL)),
        pools=found,
        poor=posterior.misfit,
        notices=tuple(notices),
        kept=kept,
        step_scatter=float(np.median(scatter_sds)) or None,
        prior=lambda: _before_the_data(decay, likelihood, family, goodness.d0, seen, options),
        evidence=evidence.chances if evidence else None,
        model_beaten=evidence is not None and evidence.beaten,
    )


def _before_the_data(
    decay: MeanDecay,
    likelihood: Likelihood,
    family: LeakyFamily | None,
    given_d0: float | None,
    seen: Sensitivity,
    options: AnalysisOptions,
) -> Solution:
    """Draws from the prior, told as those from the posterior are. Nothing is fitted."""
    prior, random = likelihood.prior, np.random.default_rng([5, options.seed])
    samples = prior_samples(likelihood, family, _PRIOR_DRAWS, random)
    d0 = true_d0(np.exp(samples.log_d0), given_d0, options)
    found = _pool_draws(decay, prior, samples, d0, seen)
    draws, basis = found.reweighted(samples.fractions), ModeBasis(prior.lifetimes_ms)
    return Solution(
        basis, draws.mean(axis=0), draws, d0, np.empty(0), 1.0, "undecided", pools=found
    )


def _rough_i0(decay: MeanDecay, start: Exponential) -> float:
    least = decay.comparable[0]
    unweighted = start.signal[least] * np.exp(min(start.d_um2_per_ms * decay.b_values[least], 5))
    return float(max(unweighted, start.signal.max()))


def _pool_draws(
    decay: MeanDecay, prior: Prior, samples: Samples, d0: Floats, seen: Sensitivity
) -> PoolDraws:
    pools, fractions = Pools(samples.pools), samples.fractions
    own_d0 = d0[:, None] * pools.speed
    radius_um = np.sqrt(prior.crossing_ms(pools) * own_d0)
    late = prior.d_inst(pools, seen.to_us / 1000)
    mean = (fractions * late).sum(axis=1, keepdims=True)
    spread = np.sqrt((fractions * (late - mean) ** 2).sum(axis=1))
    walled, lasting = prior.tables.walled[pools.kind], 1 - prior.has_short_t2[pools.kind]
    material = _material(prior, samples)
    is_oil = np.array([kind.oil for kind in prior.model.kinds])[pools.kind]
    # Oil counts as trapped only while it may as well be water in tiny pores.
    still = (pools.speed * pools.open_share < _ENCLOSED_SHARE) & ~(
        is_oil & (material == "emulsion")
    )
    return PoolDraws(
        fractions=fractions,
        enclosed=fractions * still * lasting,
        radius_um=np.where(walled, radius_um, np.nan),
        surface_per_um=fractions * prior.walls[pools.kind] * (1 - pools.open_share) / radius_um,
        d0=own_d0,
        early=prior.d_inst(pools, seen.from_us / 4000),
        late=late,
        t1_ms=1 / pools.r1_per_ms if decay.played.varies_recovery else None,
        t2_ms=1 / pools.r2_per_ms if decay.played.has_readouts else None,
        widest_seen_um=_widest_seen_um(float(np.median(d0)), decay.gradient_t_per_m, seen),
        several=bool(np.mean(spread > _SMALLEST_SPREAD) >= _SURE),
        reweighted=lambda shares: d0[:, None] * prior.weights(pools, shares),
        leaks_per_ms=samples.leaks_per_ms
        if decay.played.has_readouts and prior.model.leaky_odds
        else None,
        material_chances=samples.material_chances,
        material=material,
        is_oil=is_oil,
    )


def _material(prior: Prior, samples: Samples) -> MaterialName | None:
    """The first of several is likely even before the data, so that says nothing."""
    materials, chances = prior.model.materials, samples.material_chances.mean(axis=0)
    likely = zip(materials[1:] or materials, chances[len(chances) > 1 :], strict=True)
    return next((material.name for material, chance in likely if chance > _LIKELY), None)


def _widest_seen_um(d0: float, gradient_t_per_m: float, seen: Sensitivity) -> float:
    """The radius past which liquid loses its signal, or the echoes end, before it finds walls."""
    dephasing_length_um = (d0 / gamma_g_rad_per_um_ms(gradient_t_per_m)) ** (1 / 3)
    return float(min(3.5 * dephasing_length_um, 2.5 * np.sqrt(d0 * seen.to_us / 1000)))


def _verdict(fall: Floats, several: bool) -> Verdict:
    if np.mean(fall > _SMALLEST_FALL) >= _SURE:
        return "restricted"
    if several:
        return "mixture"
    return "free" if np.mean(fall < _LARGEST_FREE_FALL) >= 0.95 else "undecided"
