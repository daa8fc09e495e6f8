"""The diffusivity that a calibrant's own decay shows, whatever it was said to be.

What pulses lose follows the echo number n: a steady loss, a larger one that tapers off, and
scatter from echo to echo. A wrong D0 adds a loss that follows b, whose steps are very uneven, and
walls add one that follows the kernel of restricted diffusion.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from analysis.calibration.ratio_smoothing import LiquidRatios
from analysis.calibration.record import b_values_of
from analysis.conditions import Conditions
from analysis.kernels import mode_kernel
from sequences.arrays import Floats
from sequences.timing import echo_times_us

# A gradient known to 1 %, or a temperature to 1 K, moves the apparent D0 by this much.
BENCH_RELATIVE_SD = 0.02
# SDs of ln A_p(n). Each pair is weighed by how well it explains the ratios.
_SCATTER_SDS = np.geomspace(0.005, 0.32, 10)
_TAPER_SDS = (0.003, 0.03, 0.3)
_TAPER_ECHOES = np.array([1.0, 2.5, 6.0])
_STEADY_SD = 0.3
_KNOWN_RATE_SD_PER_MS = 0.003
_UNKNOWN_RATE_SD_PER_MS = 0.01
_LIFETIMES_MS = np.array([0.07, 0.25])  # of water in pores of 1 to 2 µm
_FREE = 30.0  # an SD of ln(signal) that constrains nothing


@dataclass(frozen=True)
class OwnDiffusivity:
    """Diffusivities are in µm²/ms, and the evidence in standard deviations."""

    value: float
    sd: float
    stated: float  # the D0 that the liquid was said to have
    stated_sd: float
    impure_sds: float  # that D falls with time or with b, whatever D0 is
    restricted_sds: float  # that there is restricted diffusion on top of the stated D0

    @property
    def allowed_sd(self) -> float:
        """Of the stated D0, on this bench."""
        return float(np.hypot(self.stated_sd, BENCH_RELATIVE_SD * self.stated))


@lru_cache(maxsize=64)  # a series asks again for every repetition
def own_diffusivity(liquid: LiquidRatios, conditions: Conditions) -> OwnDiffusivity:
    """From one liquid's ratios, and the conditions with which they were computed."""
    if own := liquid.single_echoes:
        stated = liquid.d0_um2_per_ms, liquid.d0_sd
        return OwnDiffusivity(own.d_um2_per_ms, own.sd_um2_per_ms, *stated, own.impure_sds, 0.0)
    heights_us = np.array(conditions.heights_us[: liquid.reach])
    b_values = b_values_of(conditions)[: liquid.reach]
    modes = mode_kernel(heights_us / 1000, _LIFETIMES_MS, conditions.assumed_gradient_t_per_m)
    losses = np.column_stack([b_values, modes, -(b_values**2)])
    fit = _Regression(liquid, heights_us, -losses / np.abs(losses[-1]))
    allowed_sd = float(np.hypot(liquid.d0_sd, BENCH_RELATIVE_SD * liquid.d0_um2_per_ms))
    excess, sd = np.divide(fit.last_of({0: _FREE}), b_values[-1])

    def evidence(shape: int, excess_sd: float) -> float:
        size, size_sd = fit.last_of({0: excess_sd, shape: _FREE})
        return size / size_sd

    return OwnDiffusivity(
        value=float(liquid.d0_um2_per_ms + excess),
        sd=float(sd),
        stated=liquid.d0_um2_per_ms,
        stated_sd=liquid.d0_sd,
        impure_sds=max(evidence(shape, _FREE) for shape in (1, 2, 3)),
        restricted_sds=max(evidence(shape, allowed_sd * b_values[-1]) for shape in (1, 2)),
    )


class _Regression:
    """The log ratios on some `shapes` (columns), under each size of the pulses' own loss."""

    def __init__(self, liquid: LiquidRatios, heights_us: Floats, shapes: Floats) -> None:
        columns = np.column_stack([shapes, np.log(liquid.ratio)])
        echo = np.arange(liquid.reach, dtype=np.float64)
        tapers = _TAPER_ECHOES * -np.expm1(-echo[:, None] / _TAPER_ECHOES)
        rate_sd = _KNOWN_RATE_SD_PER_MS if liquid.t2_ms else _UNKNOWN_RATE_SD_PER_MS
        relaxation = rate_sd * echo_times_us(heights_us) / 1000
        fixed = np.diag(np.divide(liquid.ratio_sd, liquid.ratio) ** 2) + 1.0  # and any overall size
        fixed += _STEADY_SD**2 * np.outer(echo, echo) + np.outer(relaxation, relaxation)
        walk, taper = np.minimum.outer(echo, echo), tapers @ tapers.T
        products, volumes = [], []
        for scatter_sd, taper_sd in product(_SCATTER_SDS, _TAPER_SDS):
            factor = cho_factor(fixed + scatter_sd**2 * walk + taper_sd**2 * taper, lower=True)
            products.append(columns.T @ cho_solve(factor, columns))
            volumes.append(2 * np.log(np.diag(factor[0])).sum())
        self._products, self._volumes = np.array(products), np.array(volumes)

    def last_of(self, prior_sds: dict[int, float]) -> tuple[float, float]:
        """Fit the shapes with these numbers; return the size of the last of them, and its SD."""
        chosen = list(prior_sds)
        prior = np.diag([max(sd, 1e-9) ** -2 for sd in prior_sds.values()])
        precision = self._products[:, chosen][:, :, chosen] + prior
        pull, spread = self._products[:, chosen, -1], np.linalg.inv(precision)
        means = np.einsum("hij,hj->hi", spread, pull)
        surprise = self._products[:, -1, -1] - (pull * means).sum(axis=1)
        surprise += self._volumes + np.linalg.slogdet(precision)[1]
        weights = np.exp((surprise.min() - surprise) / 2)
        weights /= weights.sum()
        mean = float(weights @ means[:, -1])
        return mean, float(np.sqrt(weights @ (spread[:, -1, -1] + (means[:, -1] - mean) ** 2)))
