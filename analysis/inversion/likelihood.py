"""How well a mixture of pools explains a decay, whose steps may scatter by an unknown amount."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from analysis.decay import MeanDecay
from analysis.inversion.best_fit import signals_of
from analysis.inversion.chains import Evidence, Mixtures, PoolTables
from analysis.inversion.goodness_of_fit import Goodness
from sequences.arrays import Floats

# How much whole steps scatter against each other, and the chance of each level. Measured series
# scatter by 0.1 %, and no step is trusted beyond 0.05 %, which real pulses allow.
_SCATTER_SDS = np.array([0.0005, 0.001, 0.0018, 0.0032, 0.0056, 0.01])
_SCATTER_CHANCES = np.array([0.2, 0.3, 0.22, 0.15, 0.08, 0.05])
_FASTEST_LIQUID_UM2_PER_MS = 4.0  # the log-uniform prior on D0 fades past this
_QUANTILES = np.linspace(0, 1, 257)
_LEAST_FELT_VARIANCE = 0.02  # of the noise


@dataclass(frozen=True)
class Likelihood:
    """Each reading whitens the data for one level of scatter. Signals are in units of `i0`."""

    tables: PoolTables
    readings: tuple[Evidence, ...]
    chances: Floats
    penalties: Floats  # what each reading adds to χ² for allowing larger errors
    scatter_sds: Floats
    i0: float

    @classmethod
    def of(cls, goodness: Goodness, i0: float) -> Self:
        """For the points that `goodness` has kept."""
        decay, log_d0_quantiles = goodness.decay, _log_d0_quantiles(goodness)
        sds, chances = np.array([decay.scatter_sd]), np.ones(1)
        if decay.scatter_sd and decay.noise_sd is not None:
            sds, chances = _SCATTER_SDS, _SCATTER_CHANCES
        each = [_reading(decay.scattering(sd), goodness, i0, log_d0_quantiles) for sd in sds]
        penalties = np.array([penalty for _, penalty in each])
        readings = tuple(reading for reading, _ in each)
        return cls(goodness.tables, readings, chances, penalties - penalties.min(), sds, i0)

    def log_d0(self, mixtures: Mixtures) -> Floats:
        """Of each one's solvent."""
        return np.interp(mixtures.d0_uniform, _QUANTILES, self.readings[0].log_d0_quantiles)

    def signals(self, mixtures: Mixtures, tables: PoolTables | None = None) -> Floats:
        """(mixtures, all the points played)."""
        row, pool = np.nonzero(mixtures.sizes)
        log_d0 = self.log_d0(mixtures)[row]
        each = signals_of(tables or self.tables, mixtures.uniforms[row, pool], log_d0)
        starts = np.append(np.flatnonzero(pool == 0), len(pool))
        summed: Floats = csr_array((mixtures.sizes[row, pool], np.arange(len(pool)), starts)) @ each
        return summed

    def misfits(self, mixtures: Mixtures) -> Floats:
        """χ² (mixtures, readings), each at its best I0."""
        signals, columns = self.signals(mixtures), []
        for data, weights, shrink, _ in self.readings:
            whitened = signals * weights
            whitened -= (whitened @ shrink.T) @ shrink
            power = np.einsum("mp,mp->m", whitened, whitened) + 1e-300
            columns.append(data @ data - (whitened @ data).clip(min=0) ** 2 / power)
        return np.column_stack(columns).clip(min=0)


def _reading(
    decay: MeanDecay, goodness: Goodness, i0: float, log_d0_quantiles: Floats
) -> tuple[Evidence, float]:
    sd, covariance = decay.errors(goodness.fit.signal, goodness.noise_sd)
    shrink, log_determinant = np.zeros((0, len(sd))), 2 * np.log(sd).sum()
    if covariance is not None:
        excess, directions = np.linalg.eigh(covariance)
        felt = excess > _LEAST_FELT_VARIANCE
        shrink = (directions[:, felt] * np.sqrt(1 - (1 + excess[felt]) ** -0.5)).T
        log_determinant += np.log1p(excess[felt]).sum()
    data = decay.corrected / sd
    data -= shrink.T @ (shrink @ data)

    def on_all_points(values: Floats) -> Floats:
        whole = np.zeros((*values.shape[:-1], len(decay.played)))
        whole[..., decay.used] = values
        return whole

    evidence = Evidence(
        on_all_points(data), on_all_points(i0 / sd), on_all_points(shrink), log_d0_quantiles
    )
    # I0 is integrated out, which favours a reading that leaves it more room.
    return evidence, float(log_determinant + np.log(data @ data))


def _log_d0_quantiles(goodness: Goodness) -> Floats:
    if goodness.d0 is not None:
        deviations: Floats = ndtri(_QUANTILES.clip(2e-4, 1 - 2e-4))
        return math.log(goodness.d0) + deviations * math.log1p(goodness.d0_sd / goodness.d0)
    log_d0 = np.log(np.geomspace(*goodness.d0_range, 400))
    mass = np.cumsum(1 / (1 + (np.exp(log_d0) / _FASTEST_LIQUID_UM2_PER_MS) ** 4))
    quantiles: Floats = np.interp(_QUANTILES, mass / mass[-1], log_d0)
    return quantiles
