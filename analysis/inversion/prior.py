"""What the method "modes" takes a sample to be before it sees the data: one to five pools.

A pool has D_inst(t) = D0·speed·[open + (1 − open)·Σ w_k·exp(−t/θ_k)], with the solvent's D0. Its
spectrum w is a shape, placed by the time R²/(D0·speed) in which its liquid crosses a pore. Times
count in units of the heights played, so the prior suits any gradient and liquid.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from analysis.inversion.chains import (
    EXCHANGE,
    KIND,
    OPEN,
    PLACE,
    PROPERTIES,
    R1,
    R2,
    SLOWED_ABOVE,
    SPEED,
)
from analysis.inversion.spheres import sphere_roots
from sequences.arrays import Floats, Integers
from sequences.timing import echo_times_us


class Kind(IntEnum):
    """The kinds of pool."""

    FREE = 0  # diffuses at D0
    SLOW = 1  # another free liquid, slower than D0
    CLOSED = 2  # in spheres, with exact phases; they may leak slowly
    HINDERED = 3  # a sphere's modes over a D∞, with nearly Gaussian phases: quick exchange
    DISORDERED = 4  # the same with a broad spectrum, which ends in a power law
    SHORT_T2 = 5  # gone within the first echoes, so its D is all but unknown
    TETHERED = 6  # one mode over a D∞: held softly, as in a gel, with no walls


KIND_CHANCES = np.array([0.18, 0.025, 0.45, 0.21, 0.065, 0.045, 0.025])
KIND_LIMITS = np.cumsum(KIND_CHANCES)[:-1]  # of the uniform number that chooses the kind
COUNT_CHANCES = np.array([0.32, 0.28, 0.21, 0.12, 0.07])  # of 1, 2, … pools
# A pool's size is exponential with this mean, before the sizes are scaled to a sum of 1.
MEAN_SIZES = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 0.08, 1.0])

# In a porous solid every pool has the solvent's D0. In a living sample most of those that have
# walls are slower: cytoplasm diffuses at about a third to two thirds of the solvent's rate.
WALLED = np.array([0, 0, 1, 1, 1, 0, 1])
_LIVING_CHANCE = 0.5
_SLOWED_CHANCE = 0.8
_SLOWED_SPEEDS = {0.0: 1.0, 0.06: 0.85, 0.2: 0.72, 0.92: 0.3, 1.0: 0.2}  # by quantile

# Crossing times are log-uniform between the middle two, and fade out towards the outer two. For
# water in the paper's train these are radii of 0.15, 0.25, 3 and 8 µm.
_CROSSINGS_OVER_SHORTEST = (0.2, 0.6)
_CROSSINGS_OVER_LONGEST = (15.0, 100.0)
GRID_STEP = 1 / 6  # in ln of crossing times and of lifetimes
_FASTER_MODES, _SLOWER_MODES = 30, 24  # steps by which the lifetimes reach past the crossings

_LEAKY_CHANCE = 0.35
_FASTEST_LEAK_PER_TRAIN = 3.0
_FASTEST_LEAK_PER_CROSSING = 0.05  # past this the pore is not closed, but hinders
_MOST_EXCHANGE_BEND = 0.3  # half the relative variance of D between inside and outside
_OWN_T2_CHANCE = 0.3
_OWN_RATE_SHARE = 0.4  # how far a pool's 1/T2 lies from the sample's, on average and relatively
_LEAST_RATE_PER_MS = 0.01
_SHORT_T2_MS = (0.25, 1.2)  # Cai et al. found 5 % of yeast's water at 0.54 ms
# Where recoveries and readouts show them, each pool's T1 and T2 are log-normal.
_USUAL_T1_MS, _LOG_T1_SD, _LOG_T2_SD = 900.0, 0.9, 0.7

_QUANTILES = np.linspace(0, 1, 129)
_SEED = 1
_PAPER_TRAIN_US = (49.0, 329.0, 7300.0)


@dataclass(frozen=True)
class Pools:
    """Pools of any array shape, with one more axis for their properties."""

    values: Floats

    @property
    def kind(self) -> Integers:
        return self.values[..., KIND].astype(np.int64)

    @property
    def open_share(self) -> Floats:
        """D∞ over its own D0."""
        return self.values[..., OPEN]

    @property
    def place(self) -> Floats:
        """On the grid of crossing times."""
        return self.values[..., PLACE]

    @property
    def exchange(self) -> Floats:
        """A closed pool's leak, as a part of the fastest, or a hindered one's bend of ln E."""
        return self.values[..., EXCHANGE]

    @property
    def speed(self) -> Floats:
        """Its own D0 over the solvent's."""
        speed: Floats = np.exp(self.values[..., SPEED])
        return speed

    @property
    def r2_per_ms(self) -> Floats:
        """1/T2 where readouts show it, or else what it has beyond the sample's."""
        return self.values[..., R2]

    @property
    def r1_per_ms(self) -> Floats:
        """1/T1."""
        return self.values[..., R1]


@dataclass(frozen=True)
class Prior:
    """The prior for a range of heights. `pools` turns uniform numbers into pools."""

    crossings_ms: Floats
    lifetimes_ms: Floats
    spectra: Floats  # (kind, crossing, lifetime): the w_k, which sum to 1 or are all zero
    quantiles: Floats  # (kind, the other properties, quantile)
    fastest_leak_per_ms: Floats  # for each crossing

    @classmethod
    def spanning(
        cls,
        shortest_us: float,
        longest_us: float,
        duration_us: float,
        rate_per_ms: float = 0.0,
        read_out: bool = False,
    ) -> Self:
        """For trains with these heights and this length, and a sample with this 1/T2.

        That rate is taken to be corrected for, unless the signal is `read_out`.
        """
        corners_us = [shortest_us * factor for factor in _CROSSINGS_OVER_SHORTEST]
        corners_us += [longest_us * factor for factor in _CROSSINGS_OVER_LONGEST]
        corners = np.log(np.array(corners_us) / corners_us[0]) / GRID_STEP
        count = int(corners[-1]) + 2
        crossings_ms = corners_us[0] / 1000 * np.exp(GRID_STEP * np.arange(count))
        steps = np.arange(-_FASTER_MODES, count + _SLOWER_MODES)
        return cls(
            crossings_ms=crossings_ms,
            lifetimes_ms=crossings_ms[0] / sphere_roots(1) ** 2 * np.exp(GRID_STEP * steps),
            spectra=_spectra(count),
            quantiles=_quantiles(corners, rate_per_ms, read_out),
            fastest_leak_per_ms=np.minimum(
                _FASTEST_LEAK_PER_TRAIN * 1000 / duration_us,
                _FASTEST_LEAK_PER_CROSSING / crossings_ms,
            ),
        )

    @classmethod
    def for_train(cls, heights_us: Floats, rate_per_ms: float = 0.0) -> Self:
        """For one train with these heights."""
        duration_us = echo_times_us(heights_us)[-1]
        return cls.spanning(heights_us.min(), heights_us.max(), duration_us, rate_per_ms)

    def pools(self, uniforms: Floats) -> Pools:
        """The pools that these uniform numbers stand for."""
        kind = _kinds(uniforms)[..., None]
        below, beyond = np.divmod(uniforms[..., 1:] * (len(_QUANTILES) - 1.000001), 1)
        others = np.arange(PROPERTIES - 1)
        low, high = (self.quantiles[kind, others, below.astype(int) + up] for up in (0, 1))
        return Pools(np.concatenate([kind, low + beyond * (high - low)], axis=-1))

    def weights(self, pools: Pools, fractions: Floats) -> Floats:
        """D∞ and the w_k of the mean over the last axis of `pools`, over the solvent's D0."""
        kinds, crossings, lifetimes = self.spectra.shape
        moving, beyond = fractions * pools.speed, pools.place % 1
        held = moving * (1 - pools.open_share)
        shares = np.concatenate([held * (1 - beyond), held * beyond], axis=-1)
        below = pools.kind * crossings + pools.place.astype(int)
        rows = np.concatenate([below, below + 1], axis=-1)
        starts = np.arange(0, rows.size + 1, rows.shape[-1])
        mixing = sparse.csr_array(
            (shares.ravel(), rows.ravel(), starts), (len(starts) - 1, kinds * crossings), copy=True
        )
        mixing.eliminate_zeros()
        modes = (mixing @ self.spectra.reshape(-1, lifetimes)).reshape(*rows.shape[:-1], -1)
        plateau = (moving * pools.open_share).sum(axis=-1, keepdims=True)
        return np.concatenate([plateau, modes], axis=-1)

    def d_inst(self, pools: Pools, time_ms: float) -> Floats:
        """That of each pool at this time, roughly, as a part of the solvent's D0."""
        left = self.spectra @ np.exp(-time_ms / self.lifetimes_ms)
        modes = left[pools.kind, pools.place.round().astype(int)]
        speeds: Floats = pools.speed * (pools.open_share + (1 - pools.open_share) * modes)
        return speeds

    def crossing_ms(self, pools: Pools) -> Floats:
        """R² over its own D0, for each pool."""
        crossings: Floats = self.crossings_ms[0] * np.exp(GRID_STEP * pools.place)
        return crossings


def draw_mixtures(size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples from the prior: uniforms (size, 5 pools, properties), and the pools' fractions.

    Pools that a sample lacks come last, with a fraction of zero.
    """
    most = len(COUNT_CHANCES)
    uniforms = random.random((size, most, PROPERTIES))
    living = random.random((size, 1)) < _LIVING_CHANCE
    slowed = living & (random.random((size, most)) < _SLOWED_CHANCE)
    within = uniforms[..., SPEED]
    uniforms[..., SPEED] = np.where(slowed, 1 - within * (1 - SLOWED_ABOVE), within * SLOWED_ABOVE)
    counts = 1 + random.choice(most, size, p=COUNT_CHANCES)
    sizes = random.exponential(MEAN_SIZES[_kinds(uniforms)]) * (np.arange(most) < counts[:, None])
    return uniforms, sizes / sizes.sum(axis=1, keepdims=True)


@cache
def slowed_odds() -> Floats:
    """(pools with walls, slowed ones): the chance of such a sample, over that for bare uniforms."""
    walled, slowed = np.indices((len(COUNT_CHANCES) + 1,) * 2)
    living = _SLOWED_CHANCE**slowed * (1 - _SLOWED_CHANCE) ** (walled - slowed)
    chance = _LIVING_CHANCE * living + (1 - _LIVING_CHANCE) * (slowed == 0)
    odds: Floats = chance / ((1 - SLOWED_ABOVE) ** slowed * SLOWED_ABOVE ** (walled - slowed))
    return odds


@dataclass(frozen=True)
class Library:
    """Equally likely samples from the prior, for the range of heights of the paper's train."""

    prior: Prior
    pools: Pools  # (samples, pools)
    fractions: Floats
    spectra: Floats  # a column for D∞, which is empty, and one for each lifetime; rows sum to 1
    fall: Floats  # 1 − D∞/D_inst(0)


@cache
def library(size: int) -> Library:
    """`size` seeded samples from the prior."""
    prior = Prior.spanning(*_PAPER_TRAIN_US)
    uniforms, fractions = draw_mixtures(size, np.random.default_rng(_SEED))
    pools = prior.pools(uniforms)
    weights = prior.weights(pools, fractions)
    fall = weights[:, 1:].sum(axis=1) / weights.sum(axis=1).clip(min=1e-300)
    weights[:, 0] = 0
    weights[:, 1] += weights.sum(axis=1) == 0
    return Library(prior, pools, fractions, weights / weights.sum(axis=1, keepdims=True), fall)


def _kinds(uniforms: Floats) -> Integers:
    return np.searchsorted(KIND_LIMITS, uniforms[..., KIND], side="right")


@cache
def _spectra(crossings: int) -> Floats:
    lifetimes = crossings + _FASTER_MODES + _SLOWER_MODES
    offsets = np.arange(-_FASTER_MODES - crossings, _SLOWER_MODES + 1)
    squares = sphere_roots(400) ** 2
    places = np.maximum(np.log(squares[0] / squares) / GRID_STEP, offsets[0])
    sphere = np.maximum(1 - np.abs(offsets[:, None] - places), 0) @ (2 / (squares - 2))
    # Any smooth wall adds faster modes whose weight falls as √θ; disorder adds slower ones.
    broad = 1 / (np.exp(-GRID_STEP * offsets / 2) + np.exp(GRID_STEP * offsets))
    spectra = np.zeros((len(Kind), crossings, lifetimes))
    shapes = {Kind.CLOSED: sphere, Kind.HINDERED: sphere, Kind.DISORDERED: broad / broad.sum()}
    shapes[Kind.TETHERED] = 1.0 * (offsets == 0)
    for kind, shape in shapes.items():
        for crossing in range(crossings):
            index = crossing + _FASTER_MODES + offsets
            spectra[kind, crossing, index[index > 0]] = shape[index > 0]
        spectra[kind, :, 0] = 1 - spectra[kind].sum(axis=1)  # all the modes that are faster still
    return spectra


def _quantiles(corners: Floats, rate_per_ms: float, read_out: bool) -> Floats:
    u = _QUANTILES
    quantiles = np.zeros((len(Kind), PROPERTIES - 1, len(u)))
    open_share, place, leak, rate, log_speed, r1_per_ms = quantiles.transpose(1, 0, 2)

    slowed = (u - SLOWED_ABOVE) / (1 - SLOWED_ABOVE)
    speeds = np.interp(slowed, list(_SLOWED_SPEEDS), list(_SLOWED_SPEEDS.values()))
    log_speed[WALLED > 0] = np.log(speeds)

    open_share[Kind.FREE] = 1
    open_share[Kind.SLOW] = 0.002 + 0.998 * u**2
    open_share[[Kind.HINDERED, Kind.DISORDERED, Kind.TETHERED]] = u**1.25
    open_share[Kind.SHORT_T2] = np.clip(2 * u - 0.3, 0, 1)  # often quite free, or quite still

    places = np.linspace(0, corners[-1], 400)
    mass = np.cumsum(np.interp(places, corners, [1e-6, 1, 1, 1e-6]))
    place[:] = np.interp(u, mass / mass[-1], places)

    leaky = (u - 1) / _LEAKY_CHANCE + 1
    leak[Kind.CLOSED] = np.where(leaky > 0, 0.01 ** (1 - leaky), 0)
    leak[[Kind.HINDERED, Kind.DISORDERED]] = _MOST_EXCHANGE_BEND * leaky.clip(min=0)

    tail = np.clip(2 * np.minimum(u, 1 - u) / _OWN_T2_CHANCE, 0.02, 1)
    spread = _OWN_RATE_SHARE * max(rate_per_ms, _LEAST_RATE_PER_MS)
    rate[:] = np.maximum(-np.sign(u - 0.5) * np.log(tail) * spread, -rate_per_ms)
    normal = ndtri(u.clip(1e-4, 1 - 1e-4))
    if read_out:
        rate[:] = rate_per_ms * np.exp(_LOG_T2_SD * normal)
    r1_per_ms[:] = np.exp(_LOG_T1_SD * normal) / _USUAL_T1_MS
    rate[Kind.SHORT_T2] = 1 / np.geomspace(*_SHORT_T2_MS, len(u))
    return quantiles
