"""Suspensions as a family of samples for one decay: from scores to the points that were played."""

import math
from dataclasses import dataclass
from typing import Self

from analysis.decay import MeanDecay
from analysis.inversion.leaky.legs import legs_of, unfolded
from analysis.inversion.leaky.prior import SuspensionPrior
from analysis.inversion.leaky.signals import Legs, Suspensions, suspension_signals
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Prior
from analysis.inversion.signals import PoolTables
from analysis.played import Played
from sequences.arrays import Floats


@dataclass(frozen=True)
class LeakyFamily:
    """Its points are the decay's own, and then those of any steps that store."""

    prior: SuspensionPrior
    tables: PoolTables
    legs: Legs

    @classmethod
    def for_decay(
        cls,
        decay: MeanDecay,
        prior: Prior,
        tables: PoolTables,
        log_d0_quantiles: Floats,
        whole: MeanDecay | None = None,
    ) -> Self | None:
        """None unless the model has leaky cells, and readouts show how their liquid relaxes.

        The steps that store are those of `whole`.
        """
        suspensions = SuspensionPrior.within(prior, log_d0_quantiles, decay.relaxation_per_ms)
        if suspensions is None or not decay.played.has_readouts:
            return None
        played = decay.played
        if whole is not None:
            played = Played((*played.steps, *(s for s in whole.played.steps if s.storage)))
            fastest_d0 = math.exp(log_d0_quantiles[-1])
            tables = pool_tables(unfolded(played), decay.gradient_t_per_m, prior, fastest_d0)
        return cls(suspensions, tables, legs_of(played, tables.points))

    def signals_of(self, samples: Suspensions) -> Floats:
        """The points (samples, points) of any samples."""
        return suspension_signals(self.tables, self.legs, samples)

    def signals(self, scores: Floats) -> Floats:
        """The points of the samples that scores of any array shape stand for."""
        samples = self.prior.samples(scores.reshape(-1, scores.shape[-1]))
        return self.signals_of(samples).reshape(*scores.shape[:-1], -1)
