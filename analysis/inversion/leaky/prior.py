"""The prior of a suspension: a bath, cells of a spread of sizes, and perhaps a second kind of cell.

A sample is a row of scores, each a standard normal number in the prior. Relaxation rates are given
by their mean and their contrast, since the mean is all that quick exchange leaves to be seen.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from analysis.inversion.leaky.signals import Suspensions
from analysis.inversion.model import GRID_STEP, sphere_modes
from analysis.inversion.prior import Prior
from analysis.inversion.signals import KIND, LOG_SPEED, OPEN, PLACE, PROPERTIES, R1, R2
from sequences.arrays import Floats, Integers

# From those that the data leave open to those that they fix, which is the order that moves best.
(
    _BATH_CROSSING, _SECOND_SPEED, _SECOND_R1, _SECOND_R2, _SECOND_STAY, _SECOND_CROSSING,
    _SIZE_SPREAD, _SECOND_SHARE, _BATH_OPEN, _STAY, _R1_CONTRAST, _R2_CONTRAST, _D0, _SPEED,
    _CROSSING, _SHARE, _MEAN_R1, _MEAN_R2,
) = range(SCORES := 18)  # fmt: skip
WELL_FIXED = _CROSSING  # and all later ones, which a fit therefore starts near their middle

# Each is a table of (quantile, value).
_RESIDENCES_MS = ((0, 1.5), (0.04, 4), (0.84, 6e3), (0.89, 3e4), (0.9, 1e9), (1, 1e9))
_SECOND_SHARES = ((0, 0), (0.4, 0), (1, 0.5))  # of the liquid in cells
_BATH_OPEN_SHARES = ((0, 1), (0.7, 1), (1, 0.45))  # packed cells hinder the bath
_UNSLOWED_CHANCE = 0.12  # of a cell's liquid having the solvent's D0
_WIDEST_LOG_RADIUS_SD = 0.4
_LEAST_SHARE = 0.002
# Each is the mean and the SD of a logarithm. Liquid mostly relaxes faster inside cells.
_LOG_R1_CONTRAST, _LOG_R2_CONTRAST = (0.9, 0.9), (0.6, 0.8)
_SECOND_LOG_RATE_SD, _SECOND_LOG_STAY_SD = 0.7, 1.2  # against the first kind of cell

# The pools are the bath, three sizes of the first kind by Gauss-Hermite, and the second kind.
_COMPARTMENTS: Integers = np.array([0, 1, 1, 1, 2])
_SIZE_DEVIATIONS, _SIZE_SHARES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6


@dataclass(frozen=True)
class SuspensionPrior:
    """Turns scores into samples, on the grids of a `Prior`."""

    prior: Prior
    log_d0_quantiles: Floats  # of the solvent, evenly spaced
    rate_per_ms: float  # the sample's 1/T2, roughly
    cell_kind: int
    bath_kind: int

    @classmethod
    def within(cls, prior: Prior, log_d0_quantiles: Floats, rate_per_ms: float) -> Self | None:
        """None if the model has no leaky cells, or lacks closed pores or a liquid around them."""
        kinds = list(enumerate(prior.model.kinds))
        cells = [at for at, kind in kinds if kind.closed]
        baths = [at for at, kind in kinds if kind.modes is sphere_modes and not kind.closed]
        baths += [at for at, kind in kinds if kind.open_share.low == 1]
        if not (prior.model.leaky_odds and cells and baths):
            return None
        return cls(prior, log_d0_quantiles, rate_per_ms, cells[0], baths[0])

    def samples(self, scores: Floats) -> Suspensions:
        """The samples that these rows of scores stand for."""
        normal, model = scores.T, self.prior.model
        uniform = ndtr(normal)
        inside = uniform[_SHARE].clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
        second = inside * _quantile(_SECOND_SHARES, uniform[_SECOND_SHARE])
        shares = np.array([1 - inside, inside - second, second])

        each = np.zeros((PROPERTIES, *shares.shape))  # (property, compartment, sample)
        each[KIND, 0], each[KIND, 1:] = self.bath_kind, self.cell_kind
        hinders = self.prior.tables.walled[self.bath_kind]
        each[OPEN, 0] = _quantile(_BATH_OPEN_SHARES, hinders * uniform[_BATH_OPEN])
        places = self.prior.tables.quantiles[self.cell_kind, PLACE - 1]
        each[PLACE] = _evenly(places, uniform[[_BATH_CROSSING, _CROSSING, _SECOND_CROSSING]])
        slowed = (uniform[[_SPEED, _SECOND_SPEED]] - _UNSLOWED_CHANCE) / (1 - _UNSLOWED_CHANCE)
        each[LOG_SPEED, 1:] = np.log(_quantile(model.slowed_speeds, slowed))
        r1 = np.exp(model.log_t1_sd * normal[_MEAN_R1]) / model.usual_t1_ms
        r2 = np.exp(model.log_t2_sd * normal[_MEAN_R2]) * self.rate_per_ms
        each[R1] = r1 * _contrasts(shares, _LOG_R1_CONTRAST, *normal[[_R1_CONTRAST, _SECOND_R1]])
        each[R2] = r2 * _contrasts(shares, _LOG_R2_CONTRAST, *normal[[_R2_CONTRAST, _SECOND_R2]])

        pools, fractions = each.T[:, _COMPARTMENTS].copy(), shares.T[:, _COMPARTMENTS].copy()
        spread = 2 * _WIDEST_LOG_RADIUS_SD / GRID_STEP * uniform[_SIZE_SPREAD, :, None]
        sizes = pools[:, 1:4, PLACE] + spread * _SIZE_DEVIATIONS
        pools[:, 1:4, PLACE] = sizes.clip(0, len(self.prior.crossings_ms) - 1.001)
        fractions[:, 1:4] *= _SIZE_SHARES

        leaks = np.zeros((len(scores), 3))
        leaks[:, 1], leaks[:, 2] = 1, np.exp(-_SECOND_LOG_STAY_SD * normal[_SECOND_STAY])
        quantiles, residences_ms = np.transpose(_RESIDENCES_MS)
        flow = inside * np.exp(-np.interp(uniform[_STAY], quantiles, np.log(residences_ms)))
        leaks *= (flow / (shares[1] + shares[2] * leaks[:, 2]))[:, None]
        log_d0 = _evenly(self.log_d0_quantiles, uniform[_D0])
        return Suspensions(pools, fractions, log_d0, leaks, _COMPARTMENTS)


def _quantile(table: tuple[tuple[float, float], ...], uniforms: Floats) -> Floats:
    values: Floats = np.interp(uniforms, *np.transpose(table))
    return values


def _evenly(quantiles: Floats, uniforms: Floats) -> Floats:
    values: Floats = np.interp(
        uniforms * (len(quantiles) - 1), np.arange(len(quantiles)), quantiles
    )
    return values


def _contrasts(shares: Floats, prior: tuple[float, float], first: Floats, second: Floats) -> Floats:
    """Each compartment's rate over the mean of all the liquid."""
    log_rates = np.zeros(shares.shape)
    log_rates[1:] = prior[0] + prior[1] * first
    log_rates[2] += _SECOND_LOG_RATE_SD * second
    rates = np.exp(log_rates)
    contrasts: Floats = rates / (shares * rates).sum(axis=0)
    return contrasts
