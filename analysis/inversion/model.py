"""The model of the sample: which kinds of pool it may hold, and how likely each property is.

A pool has D_inst(t) = D0·speed·[open + (1 − open)·Σ w_k·exp(−t/θ_k)], with the solvent's D0. Its
spectrum w is a shape, placed by the crossing time R²/(D0·speed). The inversion and the designers
are handed one `SampleModel`. The sample is one of its materials, and a new kind of pool is one more
entry in a material's `kinds`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from analysis.inversion.spheres import sphere_roots
from analysis.model_choice import MaterialName, ModelChoice, OwnModel, OwnPool
from sequences.arrays import Floats

GRID_STEP = 1 / 6  # in ln of crossing times and of lifetimes
_WATER_UM2_PER_MS = 2.2  # turns radii into crossing times, where no D0 is given

# From ln(θ over a sphere's slowest lifetime), on the grid, to the weight of each mode.
ModeShape = Callable[[Floats], Floats]


def sphere_modes(log_lifetimes: Floats) -> Floats:
    """The modes of a closed sphere, each shared between its two neighbours on the grid."""
    squares = sphere_roots(400) ** 2
    own = np.maximum(np.log(squares[0] / squares), log_lifetimes[0])
    shares = np.maximum(1 - np.abs(log_lifetimes[:, None] - own) / GRID_STEP, 0)
    weights: Floats = shares @ (2 / (squares - 2))
    return weights


def broad_modes(log_lifetimes: Floats) -> Floats:
    """The faster modes of any smooth wall, which fall as √θ, and the slower ones of disorder."""
    weights: Floats = 1 / (np.exp(-log_lifetimes / 2) + np.exp(log_lifetimes))
    weights /= weights.sum()
    return weights


def one_mode(log_lifetimes: Floats) -> Floats:
    """A single exponential."""
    return np.where(log_lifetimes == 0, 1.0, 0.0)


class OpenShare(NamedTuple):
    """The prior of a pool's D∞ over its own D0: low + (high − low)·u^power, kept within 0 to 1."""

    low: float = 0.0
    high: float = 0.0
    power: float = 1.0

    @classmethod
    def between(cls, low: float, high: float) -> Self:
        """Roughly log-uniform, since its median is the geometric mean. Uniform from a low of 0."""
        if not 0 < low < high:
            return cls(low, high)
        return cls(low, high, math.log2(1 + math.sqrt(high / low)))

    def at(self, uniforms: Floats) -> Floats:
        """The quantiles at these uniform numbers u."""
        shares: Floats = (self.low + (self.high - self.low) * uniforms**self.power).clip(0, 1)
        return shares


@dataclass(frozen=True)
class PoolKind:
    """One kind of pool. Without `modes` it has no walls, and its D_inst is constant."""

    name: str
    chance: float  # of a pool being of this kind, relative to the other kinds
    open_share: OpenShare
    modes: ModeShape | None = None
    closed: bool = False  # in spheres, whose echoes are exact and not taken as Gaussian
    packed: bool = False  # between grains, about as far from Gaussian as spheres of its S/V
    mixes: bool = False  # its spins may pass between a quick and a slow place during the echoes
    oil: bool = False
    mean_size: float = 1.0  # sizes are exponential, before they are scaled to a sum of 1
    short_t2_ms: tuple[float, float] | None = None  # a log-uniform T2, in place of the usual one
    crossings_ms: tuple[float, float] = (1e-300, math.inf)  # within those that the steps can see


@dataclass(frozen=True)
class Material:
    """One thing that a sample may be.

    Materials share a kind of pool by its name, and may differ in its chance and its crossings.
    """

    name: MaterialName
    kinds: tuple[PoolKind, ...]
    chance: float = 1.0  # relative to the other materials
    living_chance: float = 0.0  # of holding liquid that is slower than the solvent within walls


@dataclass(frozen=True)
class SampleModel:
    """What a sample is taken to be before its echoes are seen."""

    materials: tuple[Material, ...]
    leaky_odds: float = 0.0  # the chance that it is none of them, but leaky cells in a bath
    count_chances: tuple[float, ...] = (0.32, 0.28, 0.21, 0.12, 0.07)  # of 1, 2, … pools

    # In a living sample most pools with walls are slower than the solvent: cytoplasm diffuses at
    # about a third to two thirds of its rate.
    slowed_chance: float = 0.8
    slowed_speeds: tuple[tuple[float, float], ...] = (  # (quantile, speed)
        (0.0, 1.0),
        (0.06, 0.85),
        (0.2, 0.72),
        (0.92, 0.3),
        (1.0, 0.2),
    )

    # Crossing times are log-uniform between the middle two, and fade out towards the outer two.
    # They count in heights, so that the model suits any gradient and liquid. For water in the
    # paper's train these are radii of 0.15, 0.25, 3 and 8 µm.
    crossings_over_shortest_height: tuple[float, float] = (0.2, 0.6)
    crossings_over_longest_height: tuple[float, float] = (15.0, 100.0)

    mixing_chance: float = 0.35  # of a pool whose kind `mixes`
    fastest_leak_per_train: float = 3.0
    fastest_leak_per_crossing: float = 0.05  # past this the pore is not closed, but hinders
    largest_bend: float = 0.3  # half the relative variance of D between inside and outside
    packed_non_gaussian: tuple[float, float] = (0.6, 1.6)  # over a sphere's; walks give about 1

    # Where recoveries and readouts show them, each pool's T1 and T2 are log-normal.
    usual_t1_ms: float = 900.0
    log_t1_sd: float = 0.9
    # Pore walls can shorten T1 far more, so the shortest few are stretched down to a few ms.
    short_t1_chance: float = 0.04
    short_t1_stretch: float = 10.0
    log_t2_sd: float = 0.7  # about the sample's own T2
    # Where they do not, a few pools have a 1/T2 that lies this far from the sample's, relatively.
    own_t2_chance: float = 0.3
    own_t2_departure: float = 0.4

    @cached_property
    def kinds(self) -> tuple[PoolKind, ...]:
        """Those of all its materials, each once, with its chance in a sample of any of them."""
        total, merged = sum(material.chance for material in self.materials), dict[str, PoolKind]()
        for material in self.materials:
            scale = material.chance / total / sum(kind.chance for kind in material.kinds)
            for kind in material.kinds:
                so_far = merged.get(kind.name, replace(kind, chance=0.0))
                ends_ms = so_far.crossings_ms + kind.crossings_ms
                merged[kind.name] = replace(
                    so_far,
                    chance=so_far.chance + scale * kind.chance,
                    crossings_ms=(min(ends_ms), max(ends_ms)),
                )
        return tuple(merged.values())


_HINDRANCE = OpenShare(0.0, 1.0, 1.25)
FREE = PoolKind("free", 0.18, OpenShare(1.0, 1.0))
SLOW = PoolKind("slow", 0.025, OpenShare(0.05, 1.0, 2.0))  # another free liquid
OIL = PoolKind("oil", 0.4, OpenShare.between(0.001, 0.05), oil=True)  # edible ones: near 0.005
CLOSED = PoolKind("closed", 0.45, OpenShare(), sphere_modes, closed=True, mixes=True)
HINDERED = PoolKind("hindered", 0.21, _HINDRANCE, sphere_modes, mixes=True)
DISORDERED = PoolKind("disordered", 0.065, _HINDRANCE, broad_modes, mixes=True)
PACKED = PoolKind("packed", 0.35, OpenShare(0.15, 0.9, 0.6), sphere_modes, packed=True)
# Cai et al. found 5 % of yeast's water with a T2 of 0.54 ms. Such liquid is gone within the first
# echoes, so its D is all but unknown: often quite free, or quite still.
SHORT_T2 = PoolKind(
    "short T2", 0.045, OpenShare(-0.3, 1.7), mean_size=0.08, short_t2_ms=(0.25, 1.2)
)
TETHERED = PoolKind("tethered", 0.025, _HINDRANCE, one_mode)  # held softly, as in a gel

_KINDS = {
    kind.name: kind
    for kind in (FREE, SLOW, OIL, CLOSED, HINDERED, DISORDERED, PACKED, SHORT_T2, TETHERED)
}

_LEAST_DROP_RADIUS_UM = 0.5  # smaller drops of water could not be told from oil
_DROP_CROSSINGS_MS = (_LEAST_DROP_RADIUS_UM**2 / _WATER_UM2_PER_MS, math.inf)
_LEAKY_ODDS = 0.5

CELLS = Material(
    "cells", (FREE, SLOW, CLOSED, HINDERED, DISORDERED, SHORT_T2, TETHERED), 0.7, living_chance=0.5
)
POROUS = Material(
    "porous",
    (
        replace(FREE, chance=0.08),
        replace(CLOSED, chance=0.1),
        PACKED,
        replace(HINDERED, chance=0.25),
        replace(DISORDERED, chance=0.2),
        replace(SHORT_T2, chance=0.02),
    ),
    0.15,
)
EMULSION = Material(
    "emulsion",
    (
        OIL,
        replace(FREE, chance=0.2),
        replace(CLOSED, chance=0.3, crossings_ms=_DROP_CROSSINGS_MS),
        replace(PACKED, chance=0.1),  # water between drops of oil
    ),
    0.15,
)
MODELS = {
    "any": SampleModel((CELLS, POROUS, EMULSION), _LEAKY_ODDS),
    "cells": SampleModel((CELLS,), _LEAKY_ODDS),
    "porous": SampleModel((POROUS,)),
    "emulsion": SampleModel((EMULSION,)),
}
ANY_SAMPLE, CELL_SAMPLE = MODELS["any"], MODELS["cells"]


def sample_model(choice: ModelChoice, d0_um2_per_ms: float | None = None) -> SampleModel:
    """The model that a user has chosen. Their radii are of pores that hold liquid of this D0."""
    if not isinstance(choice, OwnModel):
        return MODELS[choice]
    model, d0 = MODELS[choice.based_on], d0_um2_per_ms or _WATER_UM2_PER_MS
    material = model.materials[0]
    kinds = tuple(_own_kind(pool, index, d0) for index, pool in enumerate(choice.pools))
    return replace(
        model,
        materials=(replace(material, kinds=kinds or material.kinds),),
        **choice.model_dump(include={"usual_t1_ms", "leaky_odds"}, exclude_none=True),
    )


def _own_kind(pool: OwnPool, index: int, d0_um2_per_ms: float) -> PoolKind:
    kind = replace(_KINDS[pool.kind], name=f"{pool.kind} {index + 1}", chance=pool.chance)
    if pool.radius_um:
        least_ms, largest_ms = (radius_um**2 / d0_um2_per_ms for radius_um in pool.radius_um)
        kind = replace(kind, crossings_ms=(least_ms, largest_ms))
    return replace(kind, open_share=OpenShare.between(*pool.d_over_d0)) if pool.d_over_d0 else kind
