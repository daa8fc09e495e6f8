"""The prior: a model of the sample, laid on the range of times that was played.

Each property of a pool is a quantile of a uniform number, so the sampler needs to know nothing of
the model but its tables.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from analysis.inversion.model import (
    CELL_SAMPLE,
    GRID_STEP,
    ModeShape,
    PoolKind,
    SampleModel,
    sphere_modes,
)
from analysis.inversion.signals import KIND, LOG_SPEED, MIXING, OPEN, PLACE, PROPERTIES, R1, R2
from analysis.inversion.spheres import sphere_roots
from analysis.played import Played
from sequences.arrays import Floats, Integers

SLOWED_ABOVE = 0.5  # of the uniform number for a pool's speed: below it, that is the solvent's
_FASTER_MODES, _SLOWER_MODES = 30, 24  # steps by which the lifetimes reach past the crossings
_LEAST_RATE_PER_MS = 0.01  # of the sample's 1/T2, from which a pool's own departs
_QUANTILES = np.linspace(0, 1, 129)
_LEAST_RANGE = 1e-3  # of the crossings, as a part of their prior
_SEED = 1
_PAPER_TRAIN_US = (49.0, 329.0, 7300.0)


@dataclass(frozen=True)
class Pools:
    """Pools of any array shape, with one more axis for their properties."""

    values: Floats

    @property
    def kind(self) -> Integers:
        """The place of each pool's kind in the model."""
        return self.values[..., KIND].astype(np.int64)

    @property
    def open_share(self) -> Floats:
        """D∞ over the pool's own D0."""
        return self.values[..., OPEN]

    @property
    def place(self) -> Floats:
        """The position on the grid of crossing times."""
        return self.values[..., PLACE]

    @property
    def mixing(self) -> Floats:
        """A closed pool's leak over the fastest, a packed one's non-Gaussian size, or a bend."""
        return self.values[..., MIXING]

    @property
    def speed(self) -> Floats:
        """The pool's own D0 over the solvent's."""
        speed: Floats = np.exp(self.values[..., LOG_SPEED])
        return speed

    @property
    def r2_per_ms(self) -> Floats:
        """1/T2 where readouts show it, or else what the pool has beyond the sample's."""
        return self.values[..., R2]

    @property
    def r1_per_ms(self) -> Floats:
        """The rate 1/T1."""
        return self.values[..., R1]


class PriorTables(NamedTuple):
    """The prior as arrays, for compiled code."""

    quantiles: Floats  # (kind, property − 1, quantile)
    kind_limits: Floats  # of the uniform number that chooses the kind
    mean_sizes: Floats
    count_chances: Floats
    walled: Integers  # 1 for a kind that has walls, and so may be slower than the solvent
    # Each material's prior over that of uniform numbers is the product of these, for all its pools.
    slowed_odds: Floats  # (material, walled pools, slowed ones), times the material's own chance
    kind_odds: Floats  # (material, kind), for a pool whose uniform number of PLACE is in its range
    place_ranges: Floats  # (material, kind, 2)


@dataclass(frozen=True)
class Prior:
    """The prior for a range of heights. `pools` turns uniform numbers into pools."""

    model: SampleModel
    crossings_ms: Floats
    lifetimes_ms: Floats
    fastest_leak_per_ms: Floats  # for each crossing
    tables: PriorTables

    @classmethod
    def spanning(
        cls,
        model: SampleModel,
        shortest_us: float,
        longest_us: float,
        duration_us: float,
        rate_per_ms: float = 0.0,
        read_out: bool = False,
    ) -> Self:
        """The prior for trains with these heights and this length, and a sample with this 1/T2.

        That rate is taken to be corrected for, unless the signal is `read_out`.
        """
        corners_us = [shortest_us * factor for factor in model.crossings_over_shortest_height]
        corners_us += [longest_us * factor for factor in model.crossings_over_longest_height]
        corners = np.log(np.array(corners_us) / corners_us[0]) / GRID_STEP
        count = int(corners[-1]) + 2
        crossings_ms = corners_us[0] / 1000 * np.exp(GRID_STEP * np.arange(count))
        steps = np.arange(-_FASTER_MODES, count + _SLOWER_MODES)
        kinds, chances = model.kinds, np.array([kind.chance for kind in model.kinds])
        sizes = _SizePrior(corners, crossings_ms[0])
        kind_odds, place_ranges = _kind_odds(model, sizes)
        return cls(
            model=model,
            crossings_ms=crossings_ms,
            lifetimes_ms=crossings_ms[0] / sphere_roots(1) ** 2 * np.exp(GRID_STEP * steps),
            fastest_leak_per_ms=np.minimum(
                model.fastest_leak_per_train * 1000 / duration_us,
                model.fastest_leak_per_crossing / crossings_ms,
            ),
            tables=PriorTables(
                quantiles=np.array(
                    [_quantiles(model, kind, sizes, rate_per_ms, read_out) for kind in kinds]
                ),
                kind_limits=np.cumsum(chances / chances.sum())[:-1],
                mean_sizes=np.array([kind.mean_size for kind in kinds]),
                count_chances=np.array(model.count_chances),
                walled=np.array([kind.modes is not None for kind in kinds], np.int64),
                slowed_odds=_slowed_odds(model),
                kind_odds=kind_odds,
                place_ranges=place_ranges,
            ),
        )

    @classmethod
    def for_steps(cls, model: SampleModel, played: Played, rate_per_ms: float = 0.0) -> Self:
        """The prior for these steps, and a sample with this 1/T2."""
        heights_us, duration_us = played.all_heights_us, 1000 * played.times_ms.max()
        return cls.spanning(
            model, heights_us.min(), heights_us.max(), duration_us, rate_per_ms, played.has_readouts
        )

    @property
    def spectra(self) -> Floats:
        """The w_k as (kind, crossing, lifetime), which sum to 1 or are all zero."""
        return _spectra(tuple(kind.modes for kind in self.model.kinds), len(self.crossings_ms))

    @cached_property
    def has_short_t2(self) -> Integers:
        """A 1 for each kind whose signal is gone within the first echoes."""
        return np.array([kind.short_t2_ms is not None for kind in self.model.kinds], np.int64)

    @cached_property
    def walls(self) -> Floats:
        """Each kind's S/V times its R. It goes with the weight of the fastest modes."""
        grid = GRID_STEP * np.arange(-2 * _FASTER_MODES, _SLOWER_MODES + 1, dtype=np.float64)
        shapes = [sphere_modes, *(kind.modes or np.zeros_like for kind in self.model.kinds)]
        fastest = np.array([shape(grid)[:_FASTER_MODES].sum() for shape in shapes])
        walls: Floats = 3 * fastest[1:] / fastest[0]
        return walls

    def draw_mixtures(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Samples from the prior: uniforms (size, pools, properties), and the pools' fractions.

        Pools that a sample lacks come last, with a fraction of zero.
        """
        model, most = self.model, len(self.model.count_chances)
        uniforms = random.random((size, most, PROPERTIES))
        limits = np.cumsum([0, *(material.chance for material in model.materials)])
        position = np.interp(random.random(size), limits / limits[-1], np.arange(len(limits)))
        material = position.astype(np.int64)
        living_chances = np.array([each.living_chance for each in model.materials])
        living = position % 1 < living_chances[material]
        slowed = living[:, None] & (random.random((size, most)) < model.slowed_chance)
        within = uniforms[..., LOG_SPEED]
        uniforms[..., LOG_SPEED] = np.where(
            slowed, 1 - within * (1 - SLOWED_ABOVE), within * SLOWED_ABOVE
        )
        for index in range(len(model.materials)):
            uniforms[material == index] = self._of_material(uniforms[material == index], index)
        counts = 1 + random.choice(most, size, p=model.count_chances)
        sizes = random.exponential(self.tables.mean_sizes[self._kinds(uniforms)])
        sizes *= np.arange(most) < counts[:, None]
        return uniforms, sizes / sizes.sum(axis=1, keepdims=True)

    def material_chances(self, uniforms: Floats, sizes: Floats) -> Floats:
        """The chance (mixtures, materials) that a mixture of these pools is of each material."""
        tables, kinds, present = self.tables, self._kinds(uniforms), sizes > 0
        walled = present * tables.walled[kinds]
        slowed = walled * (uniforms[..., LOG_SPEED] > SLOWED_ABOVE)
        low, high = np.moveaxis(tables.place_ranges[:, kinds], -1, 0)
        in_range = (low <= uniforms[..., PLACE]) & (uniforms[..., PLACE] <= high)
        odds = np.prod(tables.kind_odds[:, kinds] * in_range, axis=-1, where=present)
        odds *= tables.slowed_odds[:, walled.sum(axis=1), slowed.sum(axis=1)]
        chances: Floats = (odds / odds.sum(axis=0)).T
        return chances

    def pools(self, uniforms: Floats) -> Pools:
        """The pools that these uniform numbers stand for."""
        kind, position = self._kinds(uniforms)[..., None], uniforms[..., 1:]
        position = position * (len(_QUANTILES) - 1.000001)
        below = position.astype(np.int64)
        flat = (kind * (PROPERTIES - 1) + np.arange(PROPERTIES - 1)) * len(_QUANTILES) + below
        low, high = self.tables.quantiles.take(flat), self.tables.quantiles.take(flat + 1)
        return Pools(np.concatenate([kind, low + (position - below) * (high - low)], axis=-1))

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
        """Each pool's D_inst at this time, roughly, as a part of the solvent's D0."""
        left = self.spectra @ np.exp(-time_ms / self.lifetimes_ms)
        modes = left[pools.kind, pools.place.round().astype(int)]
        speeds: Floats = pools.speed * (pools.open_share + (1 - pools.open_share) * modes)
        return speeds

    def crossing_ms(self, pools: Pools) -> Floats:
        """Each pool's crossing time: R² over its own D0."""
        crossings: Floats = self.crossings_ms[0] * np.exp(GRID_STEP * pools.place)
        return crossings

    def _of_material(self, uniforms: Floats, material: int) -> Floats:
        """Uniform numbers, moved so that they give this material's kinds and crossings."""
        limits = np.concatenate([[0], self.tables.kind_limits, [1]])
        low, high = self.tables.place_ranges[material].T
        chances = np.diff(limits) * self.tables.kind_odds[material] * (high - low)
        uniforms[..., KIND] = np.interp(uniforms[..., KIND], np.cumsum([0, *chances]), limits)
        kinds = self._kinds(uniforms)
        uniforms[..., PLACE] = low[kinds] + uniforms[..., PLACE] * (high - low)[kinds]
        return uniforms

    def _kinds(self, uniforms: Floats) -> Integers:
        return np.searchsorted(self.tables.kind_limits, uniforms[..., KIND], side="right")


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
    """`size` seeded samples from the prior of cells."""
    prior = Prior.spanning(CELL_SAMPLE, *_PAPER_TRAIN_US)
    uniforms, fractions = prior.draw_mixtures(size, np.random.default_rng(_SEED))
    pools = prior.pools(uniforms)
    weights = prior.weights(pools, fractions)
    fall = weights[:, 1:].sum(axis=1) / weights.sum(axis=1).clip(min=1e-300)
    weights[:, 0] = 0
    weights[:, 1] += weights.sum(axis=1) == 0
    return Library(prior, pools, fractions, weights / weights.sum(axis=1, keepdims=True), fall)


class _SizePrior:
    """The prior of a pool's place on the grid of crossings, before its kind narrows it."""

    def __init__(self, corners: Floats, first_crossing_ms: float) -> None:
        self._first_crossing_ms, self._places = first_crossing_ms, np.linspace(0, corners[-1], 400)
        mass = np.cumsum(np.interp(self._places, corners, [1e-6, 1, 1, 1e-6]))
        self._mass = (mass - mass[0]) / (mass[-1] - mass[0])

    def range_of(self, kind: PoolKind) -> Floats:
        """The mass below its least and its largest crossing. Sizes off the grid lie at its edge."""
        places = np.log(np.array(kind.crossings_ms) / self._first_crossing_ms) / GRID_STEP
        low, high = np.interp(places, self._places, self._mass)
        low = min(low, 1 - _LEAST_RANGE)
        return np.array([low, max(high, low + _LEAST_RANGE)])

    def places(self, kind: PoolKind, uniforms: Floats) -> Floats:
        """The quantiles for this kind."""
        low, high = self.range_of(kind)
        places: Floats = np.interp(low + (high - low) * uniforms, self._mass, self._places)
        return places


def _kind_odds(model: SampleModel, sizes: _SizePrior) -> tuple[Floats, Floats]:
    """The `kind_odds` and `place_ranges` of the tables."""
    shared = {kind.name: (column, kind) for column, kind in enumerate(model.kinds)}
    odds = np.zeros((len(model.materials), len(shared)))
    ranges = np.zeros((*odds.shape, 2))
    for row, material in enumerate(model.materials):
        total = sum(kind.chance for kind in material.kinds)
        for kind in material.kinds:
            column, of_all = shared[kind.name]
            ranges[row, column] = np.interp(sizes.range_of(kind), sizes.range_of(of_all), [0, 1])
            odds[row, column] = kind.chance / total / of_all.chance / np.ptp(ranges[row, column])
    return odds, ranges


def _may_live(model: SampleModel) -> bool:
    return any(material.living_chance for material in model.materials)


def _slowed_odds(model: SampleModel) -> Floats:
    walled, slowed = np.indices((len(model.count_chances) + 1,) * 2)
    shares = np.array([material.chance for material in model.materials])[:, None, None]
    chances: Floats = shares / shares.sum() * np.ones(walled.shape)
    if not _may_live(model):  # every uniform number then gives the solvent's speed
        return chances
    living_chance = np.array([each.living_chance for each in model.materials])[:, None, None]
    unslowed = (walled - slowed).clip(min=0)
    living = model.slowed_chance**slowed * (1 - model.slowed_chance) ** unslowed
    chances *= living_chance * living + (1 - living_chance) * (slowed == 0)
    odds: Floats = chances / ((1 - SLOWED_ABOVE) ** slowed * SLOWED_ABOVE**unslowed)
    return odds


@cache
def _spectra(shapes: tuple[ModeShape | None, ...], crossings: int) -> Floats:
    offsets = np.arange(-_FASTER_MODES - crossings, _SLOWER_MODES + 1)
    spectra = np.zeros((len(shapes), crossings, crossings + _FASTER_MODES + _SLOWER_MODES))
    for spectrum, shape in zip(spectra, shapes, strict=True):
        if shape is None:
            continue
        weights = shape(GRID_STEP * offsets.astype(np.float64))
        for crossing in range(crossings):
            index = crossing + _FASTER_MODES + offsets
            spectrum[crossing, index[index > 0]] = weights[index > 0]
        spectrum[:, 0] = 1 - spectrum.sum(axis=1)  # all the modes that are faster still
    return spectra


def _quantiles(
    model: SampleModel, kind: PoolKind, sizes: _SizePrior, rate_per_ms: float, read_out: bool
) -> Floats:
    """The quantiles of all the properties of one kind of pool, but for the kind itself."""
    u = _QUANTILES
    quantiles, normal = np.zeros((PROPERTIES, len(u))), ndtri(u.clip(1e-4, 1 - 1e-4))
    quantiles[OPEN] = kind.open_share.at(u)
    quantiles[PLACE] = sizes.places(kind, u)

    if kind.modes and _may_live(model):
        slowed = (u - SLOWED_ABOVE) / (1 - SLOWED_ABOVE)
        quantiles[LOG_SPEED] = np.log(np.interp(slowed, *np.transpose(model.slowed_speeds)))

    strength = (u - 1) / model.mixing_chance + 1
    if kind.mixes and kind.closed:
        quantiles[MIXING] = np.where(strength > 0, 0.01 ** (1 - strength), 0)
    elif kind.packed:
        quantiles[MIXING] = np.linspace(*model.packed_non_gaussian, len(u))
    elif kind.mixes:
        quantiles[MIXING] = model.largest_bend * strength.clip(min=0)

    quantiles[R1] = np.exp(model.log_t1_sd * normal) / model.usual_t1_ms
    quantiles[R1] *= model.short_t1_stretch ** ((u - 1) / model.short_t1_chance + 1).clip(min=0)
    if kind.short_t2_ms:
        quantiles[R2] = 1 / np.geomspace(*kind.short_t2_ms, len(u))
    elif read_out:
        quantiles[R2] = rate_per_ms * np.exp(model.log_t2_sd * normal)
    else:
        tail = np.clip(2 * np.minimum(u, 1 - u) / model.own_t2_chance, 0.02, 1)
        spread = model.own_t2_departure * max(rate_per_ms, _LEAST_RATE_PER_MS)
        quantiles[R2] = np.maximum(-np.sign(u - 0.5) * np.log(tail) * spread, -rate_per_ms)
    return quantiles[1:]
