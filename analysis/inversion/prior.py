"""What the method "modes" takes a sample to be before it sees the data: one to five pools.

A pool has D_inst(t) = D0·[open + (1 − open)·Σ w_k·exp(−t/θ_k)]. Its spectrum w is a shape, placed
by the time R²/D0 in which the liquid crosses a pore. Times count in units of the train's own
heights, so the prior suits any gradient and liquid.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Self

import numpy as np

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

_QUANTILES = np.linspace(0, 1, 129)
_SEED = 1
_PAPER_TRAIN_US = (49.0, 329.0, 7300.0)


@dataclass(frozen=True)
class Pools:
    """Pools of any array shape, with one more axis for their five properties."""

    values: Floats

    @property
    def kind(self) -> Integers:
        return self.values[..., 0].astype(np.int64)

    @property
    def open_share(self) -> Floats:
        """D∞ over D0."""
        return self.values[..., 1]

    @property
    def place(self) -> Floats:
        """On the grid of crossing times."""
        return self.values[..., 2]


@dataclass(frozen=True)
class Prior:
    """The prior for one train. A pool is five uniform numbers, which `pools` turns into its
    kind, open share, place, exchange, and 1/T2 beyond the sample's (1/ms). Exchange is a closed
    pool's leak, as a part of the fastest, or the bend that a hindered one gives to ln E.
    """

    crossings_ms: Floats
    lifetimes_ms: Floats
    spectra: Floats  # (kind, crossing, lifetime): the w_k, which sum to 1 or are all zero
    quantiles: Floats  # (kind, the four other properties, quantile)
    fastest_leak_per_ms: Floats  # for each crossing

    @classmethod
    def spanning(
        cls, shortest_us: float, longest_us: float, duration_us: float, rate_per_ms: float = 0.0
    ) -> Self:
        """For a train with these heights and this length, and a sample with this 1/T2."""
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
            quantiles=_quantiles(corners, rate_per_ms),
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
        low, high = (self.quantiles[kind, np.arange(4), below.astype(int) + up] for up in (0, 1))
        return Pools(np.concatenate([kind, low + beyond * (high - low)], axis=-1))

    def weights(self, pools: Pools, fractions: Floats) -> Floats:
        """D∞ and the w_k of the mean over the last axis of `pools`, as parts of D0."""
        below, beyond = pools.place.astype(int), pools.place % 1
        held = fractions * (1 - pools.open_share)
        modes = sum(
            np.einsum("...p,...pk->...k", held * share, self.spectra[pools.kind, below + up])
            for up, share in ((0, 1 - beyond), (1, beyond))
        )
        plateau = (fractions * pools.open_share).sum(axis=-1, keepdims=True)
        return np.concatenate([plateau, np.asarray(modes)], axis=-1)

    def crossing_ms(self, pools: Pools) -> Floats:
        """R²/D0 of each pool."""
        crossings: Floats = self.crossings_ms[0] * np.exp(GRID_STEP * pools.place)
        return crossings


def draw_mixtures(size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples from the prior: uniforms (size, 5 pools, 5), and the pools' fractions.

    Pools that a sample lacks come last, with a fraction of zero.
    """
    most = len(COUNT_CHANCES)
    uniforms = random.random((size, most, 5))
    counts = 1 + random.choice(most, size, p=COUNT_CHANCES)
    sizes = random.exponential(MEAN_SIZES[_kinds(uniforms)]) * (np.arange(most) < counts[:, None])
    return uniforms, sizes / sizes.sum(axis=1, keepdims=True)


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
    return np.searchsorted(KIND_LIMITS, uniforms[..., 0], side="right")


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


def _quantiles(corners: Floats, rate_per_ms: float) -> Floats:
    u = _QUANTILES
    quantiles = np.zeros((len(Kind), 4, len(u)))
    open_share, place, leak, rate = quantiles.transpose(1, 0, 2)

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
    rate[Kind.SHORT_T2] = 1 / np.geomspace(*_SHORT_T2_MS, len(u))
    return quantiles
