"""The mixture of any number of pools that fits a decay best. It sets the noise and judges D0."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from analysis.decay import MeanDecay, Whitener
from analysis.inversion.prior import Prior
from analysis.inversion.signals import KIND, PROPERTIES, PoolTables, pool_signals
from sequences.arrays import Floats

_FIRST_POOLS = 300
_STEPS = (0.2, 0.1, 0.03, 0.01)
_MOST_SWEEPS = 4  # through these steps
_WORTHWHILE_GAIN = 0.85  # of χ², for another sweep
_SEED = 5
_AXES = np.delete(np.eye(PROPERTIES + 1), KIND, axis=0)
_WAYS = np.vstack([_AXES, -_AXES])


@dataclass(frozen=True)
class BestFit:
    """A least-squares fit to the corrected echoes."""

    pools: Floats  # a row each: the uniforms of the prior, and one for D0
    pool_signals: Floats  # (echoes, pools), each at a size of 1
    signal: Floats
    whiten: Whitener
    residuals: Floats  # whitened

    @property
    def degrees_of_freedom(self) -> int:
        """The number of points, less one for each pool."""
        return max(len(self.residuals) - len(self.pools), 1)

    @property
    def chi_squared(self) -> float:
        """The sum of the squared whitened residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def variance(self) -> float:
        """χ² for each degree of freedom."""
        return self.chi_squared / self.degrees_of_freedom


def non_negative_fit(design: Floats, target: Floats, total: float | None = None) -> Floats:
    """Least squares with weights that are not negative and, if it is given, sum to `total`."""
    if total is not None:
        stiffness = 1e4 * max(float(np.abs(design).max()), 1e-100)
        design = np.vstack([design, np.full(design.shape[1], stiffness)])
        target = np.append(target, stiffness * total)
    weights: Floats = nnls(design, target, maxiter=100 * design.shape[1])[0]
    return weights if total is None else weights * (total / weights.sum())


def fit_pools(
    decay: MeanDecay,
    prior: Prior,
    tables: PoolTables,
    whiten: Whitener,
    d0_range: tuple[float, float],
) -> BestFit:
    """Non-negative least squares over many pools, again and again among the chosen's neighbours."""
    random = np.random.default_rng(_SEED)
    lowest, highest = np.log(d0_range)
    data = whiten(decay.corrected)
    # Scaled, so that the solver's tolerance does not depend on the noise level.
    unit = np.abs(data).max()

    def best_of(pools: Floats) -> BestFit:
        log_d0 = lowest + pools[:, -1] * (highest - lowest)
        signals = pool_signals(tables, prior.pools(pools[:, :-1]).values, log_d0)[:, decay.used].T
        sizes = non_negative_fit(whiten(signals) / unit, data / unit)
        chosen = np.flatnonzero(sizes > 1e-7) if sizes.max() > 1e-7 else np.argsort(sizes)[-1:]
        signal = signals[:, chosen] @ sizes[chosen]
        return BestFit(pools[chosen], signals[:, chosen], signal, whiten, data - whiten(signal))

    fit = best_of(random.random((_FIRST_POOLS, PROPERTIES + 1)))
    for _ in range(_MOST_SWEEPS):
        before = fit.chi_squared
        for step in _STEPS:
            # Both ways along each property but the kind, so that any small change is a sum of them.
            nudges = (
                step * random.uniform(0.3, 1.5, (len(_WAYS), len(fit.pools), 1)) * _WAYS[:, None]
            )
            others = random.random((_FIRST_POOLS // 5, PROPERTIES + 1))
            fit = best_of(np.vstack([fit.pools, *(fit.pools + nudges).clip(0, 1), others]))
        if fit.variance < 1 or fit.chi_squared > _WORTHWHILE_GAIN * before:
            break
    return fit
