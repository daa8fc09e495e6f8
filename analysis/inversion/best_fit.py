"""The mixture of any number of pools that fits a decay best. It sets the noise and judges D0."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from analysis.decay import MeanDecay, Whitener
from analysis.inversion.chains import PoolTables, pool_signals
from sequences.arrays import Floats

_FIRST_POOLS = 300
_NEIGHBOURS = 12
_STEPS = (0.1, 0.03, 0.01, 0.003)
_SEED = 5


@dataclass(frozen=True)
class BestFit:
    """A least-squares fit to the corrected echoes."""

    pools: Floats  # a row each: five uniforms as in the prior, and one for D0
    pool_signals: Floats  # (echoes, pools), each at a size of 1
    signal: Floats
    whiten: Whitener
    residuals: Floats  # whitened

    @property
    def degrees_of_freedom(self) -> int:
        return max(len(self.residuals) - len(self.pools), 1)

    @property
    def chi_squared(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def variance(self) -> float:
        return self.chi_squared / self.degrees_of_freedom


def non_negative_fit(design: Floats, target: Floats, total: float | None = None) -> Floats:
    """Least squares with weights that are not negative and, if it is given, sum to `total`."""
    if total is not None:
        stiffness = 1e4 * max(float(np.abs(design).max()), 1e-100)
        design = np.vstack([design, np.full(design.shape[1], stiffness)])
        target = np.append(target, stiffness * total)
    weights: Floats = nnls(design, target, maxiter=100 * design.shape[1])[0]
    return weights if total is None else weights * (total / weights.sum())


def signals_of(tables: PoolTables, uniforms: Floats, log_d0: Floats) -> Floats:
    """(pools, echoes of the whole train)."""
    signals = np.empty((len(uniforms), len(tables.b_values)))
    pool_signals(tables, np.ascontiguousarray(uniforms), np.ascontiguousarray(log_d0), signals)
    return signals


def fit_pools(
    decay: MeanDecay, tables: PoolTables, whiten: Whitener, d0_range: tuple[float, float]
) -> BestFit:
    """Non-negative least squares over many pools, again and again among the chosen's neighbours."""
    random = np.random.default_rng(_SEED)
    lowest, highest = np.log(d0_range)
    data = whiten(decay.corrected)
    pools = random.random((_FIRST_POOLS, 6))
    for step in (*_STEPS, 0.0):
        log_d0 = lowest + pools[:, 5] * (highest - lowest)
        signals = signals_of(tables, pools[:, :5], log_d0)[:, decay.used].T
        # Scaled, so that the solver's tolerance does not depend on the noise level.
        sizes = non_negative_fit(whiten(signals) / np.abs(data).max(), data / np.abs(data).max())
        chosen = np.flatnonzero(sizes > 1e-7) if sizes.max() > 1e-7 else np.argsort(sizes)[-1:]
        pools, signals, sizes = pools[chosen], signals[:, chosen], sizes[chosen]
        if step:
            nudges = random.normal(0, step, (_NEIGHBOURS, *pools.shape))
            nudges[..., 0] = 0  # the kind stays
            others = random.random((_FIRST_POOLS // 5, 6))
            pools = np.vstack([pools, *(pools + nudges).clip(0, 1), others])
    signal = signals @ sizes
    return BestFit(pools, signals, signal, whiten, data - whiten(signal))
