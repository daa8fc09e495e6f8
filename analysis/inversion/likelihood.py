"""How well a mixture of pools explains a decay, whose steps may scatter by an unknown amount."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from analysis.decay import MeanDecay
from analysis.inversion.chains import Mixtures, Target, WhitenedData, nudge_sizes
from analysis.inversion.goodness_of_fit import Goodness
from analysis.inversion.pool_tables import fully_recovered
from analysis.inversion.prior import Prior
from analysis.inversion.signals import R2, pool_signals
from analysis.step_errors import SCATTER_CHANCES
from sequences.arrays import Floats

_FASTEST_LIQUID_UM2_PER_MS = 4.0  # the log-uniform prior on D0 fades past this
_QUANTILES = np.linspace(0, 1, 257)
_LEAST_SHARED_VARIANCE = 0.02  # of the noise; a shared error below this is left out


@dataclass(frozen=True)
class Likelihood:
    """The data, whitened for each level of scatter between steps. Signals are in units of `i0`."""

    prior: Prior
    target: Target
    levels: tuple[WhitenedData, ...]
    chances: Floats
    penalties: Floats  # what each level adds to χ² for allowing larger errors
    scatter_sds: Floats
    i0: float

    @classmethod
    def of(cls, goodness: Goodness, i0: float) -> Self:
        """The likelihood of the points that `goodness` has kept."""
        decay, prior = goodness.decay, goodness.prior
        sds, chances = np.array([decay.scatter_sd]), np.ones(1)
        if decay.scatter_sd and decay.noise_sd is not None:
            sds, chances = np.array(list(SCATTER_CHANCES.items())).T
        each = [_whitened(replace(decay, scatter_sd=sd), goodness, i0) for sd in sds]
        penalties = np.array([penalty for _, penalty in each])
        levels = tuple(level for level, _ in each)
        target = Target(
            goodness.tables, prior.tables, _log_d0_quantiles(goodness), nudge_sizes(decay.played)
        )
        return cls(prior, target, levels, chances, penalties - penalties.min(), sds, i0)

    def log_d0(self, mixtures: Mixtures) -> Floats:
        """The logarithm of each mixture's solvent's D0."""
        return np.interp(mixtures.d0_uniform, _QUANTILES, self.target.log_d0_quantiles)

    def signals(self, mixtures: Mixtures, relaxing: bool = True) -> Floats:
        """The signals (mixtures, all points played), or what they would be without T1 and T2."""
        row, pool = np.nonzero(mixtures.sizes)
        tables, pools = self.target.physics, self.prior.pools(mixtures.uniforms[row, pool]).values
        if not relaxing:
            tables, pools[:, R2] = fully_recovered(tables), 0
        each = pool_signals(tables, pools, self.log_d0(mixtures)[row])
        starts = np.append(np.flatnonzero(pool == 0), len(pool))
        summed: Floats = csr_array((mixtures.sizes[row, pool], np.arange(len(pool)), starts)) @ each
        return summed

    def misfits(self, mixtures: Mixtures) -> Floats:
        """χ² (mixtures, levels), each at its best I0."""
        signals, columns = self.signals(mixtures), []
        for data, weights, shrink in self.levels:
            whitened = signals * weights
            whitened -= (whitened @ shrink.T) @ shrink
            power = np.einsum("mp,mp->m", whitened, whitened) + 1e-300
            columns.append(data @ data - (whitened @ data).clip(min=0) ** 2 / power)
        return np.column_stack(columns).clip(min=0)


def _whitened(decay: MeanDecay, goodness: Goodness, i0: float) -> tuple[WhitenedData, float]:
    """The data for this decay's level of scatter, and that level's penalty."""
    sd, covariance = decay.errors(goodness.fit.signal, goodness.noise_sd)
    shrink, log_determinant = np.zeros((0, len(sd))), 2 * np.log(sd).sum()
    if covariance is not None:
        excess, directions = np.linalg.eigh(covariance)
        notable = excess > _LEAST_SHARED_VARIANCE
        shrink = (directions[:, notable] * np.sqrt(1 - (1 + excess[notable]) ** -0.5)).T
        log_determinant += np.log1p(excess[notable]).sum()
    data = decay.corrected / sd
    data -= shrink.T @ (shrink @ data)

    def on_all_points(values: Floats) -> Floats:
        whole = np.zeros((*values.shape[:-1], len(decay.played)))
        whole[..., decay.used] = values
        return whole

    whitened = WhitenedData(on_all_points(data), on_all_points(i0 / sd), on_all_points(shrink))
    # I0 is integrated out, which favours a level that leaves it more room.
    return whitened, float(log_determinant + np.log(data @ data))


def _log_d0_quantiles(goodness: Goodness) -> Floats:
    if goodness.d0 is not None:
        deviations: Floats = ndtri(_QUANTILES.clip(2e-4, 1 - 2e-4))
        return math.log(goodness.d0) + deviations * math.log1p(goodness.d0_sd / goodness.d0)
    log_d0 = np.log(np.geomspace(*goodness.d0_range, 400))
    mass = np.cumsum(1 / (1 + (np.exp(log_d0) / _FASTEST_LIQUID_UM2_PER_MS) ** 4))
    quantiles: Floats = np.interp(_QUANTILES, mass / mass[-1], log_d0)
    return quantiles
