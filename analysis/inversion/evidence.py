"""The evidence for each model: how well it predicted the data, before it was fitted to them.

A run with any material gives that of each, as its share of the draws over its share of the prior.
A chosen model is set against such a run.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from analysis.inversion.families import Posterior
from analysis.inversion.goodness_of_fit import Goodness
from analysis.inversion.likelihood import Likelihood
from analysis.inversion.model import ANY_SAMPLE, MODELS, SampleModel
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Prior

_OWN = "own"  # the key of a user's own model
_CLEAR_ODDS = 30.0
_CLEAR_MISFIT = 1.5  # of the residuals' size
# The ln of the ratio of two runs' evidence is off by about this much, and is divided by it.
_LOG_EVIDENCE_SD = 3.0


class ModelEvidence(NamedTuple):
    """Each model's evidence, over that of any material."""

    ratios: dict[str, float]
    beaten: bool = False  # the chosen model is, clearly

    @classmethod
    def of_any(cls, posterior: Posterior, leaky_odds: float) -> Self:
        """From a run with any material, whose prior gave leaky cells this chance."""
        materials = ANY_SAMPLE.materials
        priors = np.array([material.chance for material in materials])
        priors *= (1 - leaky_odds) / priors.sum()
        priors[0] += leaky_odds
        ratios = posterior.samples.material_chances.mean(axis=0) / priors
        return cls({each.name: ratio for each, ratio in zip(materials, ratios, strict=True)})

    @classmethod
    def of_chosen(
        cls, model: SampleModel, own: Posterior, leaky_odds: float, sealed_any: Posterior
    ) -> Self:
        """From the model's own run, and one with any material but no leaky cells."""
        name = next((name for name, known in MODELS.items() if known == model), _OWN)
        ratios, log_ratio = cls.of_any(sealed_any, 0).ratios, own.log_sealed - sealed_any.log_sealed
        # Both runs took a misfit for noise, which hides most of what the other model gains.
        if (misfit := own.error_scale / sealed_any.error_scale) > _CLEAR_MISFIT:
            log_ratio -= own.signals.points.shape[1] * math.log(misfit)
        from_own_run = math.exp(min(log_ratio / _LOG_EVIDENCE_SD, 50))
        # A narrower model is searched better, which must not count as evidence for it.
        ratios[name] = max(ratios[name], 1) if name in ratios and log_ratio > 0 else from_own_run
        sealed_share = max(1 - own.samples.leaky.mean(), 1 / len(own.samples.leaky))
        ratios[name] *= (1 - leaky_odds) / sealed_share
        return cls(ratios, bool(max(ratios.values()) > _CLEAR_ODDS * ratios[name]))

    @property
    def chances(self) -> dict[str, float]:
        """Those of the models, had all been equally likely before the data."""
        total = sum(self.ratios.values())
        return {name: round(float(ratio / total), 4) for name, ratio in self.ratios.items()}


def for_any_sample(likelihood: Likelihood, goodness: Goodness) -> Likelihood:
    """The same data with the same errors, so that evidences can be compared, under any material."""
    decay = goodness.decay
    prior = Prior.for_steps(ANY_SAMPLE, decay.played, decay.relaxation_per_ms)
    fastest_d0 = max(goodness.d0_range[1], 1.2 * (goodness.d0 or 0))
    physics = pool_tables(decay.played, decay.gradient_t_per_m, prior, fastest_d0)
    target = likelihood.target._replace(physics=physics, prior=prior.tables)
    return replace(likelihood, prior=prior, target=target)
