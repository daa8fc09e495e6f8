"""The model of the sample: which kinds of pool it may hold, and how likely each property is.

A pool has D_inst(t) = D0·speed·[open + (1 − open)·Σ w_k·exp(−t/θ_k)], with the solvent's D0. Its
spectrum w is a shape, placed by the crossing time R²/(D0·speed). The inversion and the designers
are handed one `SampleModel`, and a new kind of pool is one more entry in its `kinds`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.inversion.spheres import sphere_roots
from sequences.arrays import Floats

GRID_STEP = 1 / 6  # in ln of crossing times and of lifetimes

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
    return (log_lifetimes == 0).astype(np.float64)


class OpenShare(NamedTuple):
    """The prior of a pool's D∞ over its own D0: low + (high − low)·u^power, kept within 0 to 1."""

    low: float = 0.0
    high: float = 0.0
    power: float = 1.0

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
    mixes: bool = False  # its spins may pass between a quick and a slow place during the echoes
    mean_size: float = 1.0  # sizes are exponential, before they are scaled to a sum of 1
    short_t2_ms: tuple[float, float] | None = None  # a log-uniform T2, in place of the usual one


@dataclass(frozen=True)
class SampleModel:
    """What a sample is taken to be before its echoes are seen."""

    kinds: tuple[PoolKind, ...]
    count_chances: tuple[float, ...] = (0.32, 0.28, 0.21, 0.12, 0.07)  # of 1, 2, … pools

    # In a porous solid every pool has the solvent's D0. In a living sample most of those with
    # walls are slower: cytoplasm diffuses at about a third to two thirds of the solvent's rate.
    living_chance: float = 0.5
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

    # Where recoveries and readouts show them, each pool's T1 and T2 are log-normal.
    usual_t1_ms: float = 900.0
    log_t1_sd: float = 0.9
    log_t2_sd: float = 0.7  # about the sample's own T2
    # Where they do not, a few pools have a 1/T2 that lies this far from the sample's, relatively.
    own_t2_chance: float = 0.3
    own_t2_departure: float = 0.4


_HINDRANCE = OpenShare(0.0, 1.0, 1.25)
FREE = PoolKind("free", 0.18, OpenShare(1.0, 1.0))
SLOW = PoolKind("slow", 0.025, OpenShare(0.002, 1.0, 2.0))  # another free liquid
CLOSED = PoolKind("closed", 0.45, OpenShare(), sphere_modes, closed=True, mixes=True)
HINDERED = PoolKind("hindered", 0.21, _HINDRANCE, sphere_modes, mixes=True)
DISORDERED = PoolKind("disordered", 0.065, _HINDRANCE, broad_modes, mixes=True)
# Cai et al. found 5 % of yeast's water with a T2 of 0.54 ms. Such liquid is gone within the first
# echoes, so its D is all but unknown: often quite free, or quite still.
SHORT_T2 = PoolKind(
    "short T2", 0.045, OpenShare(-0.3, 1.7), mean_size=0.08, short_t2_ms=(0.25, 1.2)
)
TETHERED = PoolKind("tethered", 0.025, _HINDRANCE, one_mode)  # held softly, as in a gel

ANY_SAMPLE = SampleModel((FREE, SLOW, CLOSED, HINDERED, DISORDERED, SHORT_T2, TETHERED))
