"""What either method hands back, before it is put into a result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analysis.kernels import Basis
from analysis.model_choice import MaterialName
from analysis.results import Interval, Verdict
from sequences.arrays import Floats
from sequences.notices import Notice

_QUICK = 0.7  # of the solvent's D0, at the longest time seen


@dataclass(frozen=True)
class PoolDraws:
    """The pools of each draw, as (draws, pools). Diffusivities are in µm²/ms."""

    fractions: Floats  # of all the liquid
    enclosed: Floats  # the same, or zero for a pool that keeps a tenth of the solvent's D0
    radius_um: Floats  # NaN for a pool without walls
    surface_per_um: Floats  # its walls, over the volume of all the liquid
    d0: Floats  # its own
    early: Floats  # its D_inst before the shortest time seen, over the solvent's D0
    late: Floats  # the same at the longest time seen
    t1_ms: Floats | None  # None if the steps cannot show it
    t2_ms: Floats | None
    widest_seen_um: float  # the radius past which the echoes can hardly tell walls
    several: bool  # the data rule out a single pool
    # D∞ and the w_k of each draw, if its pools had these fractions instead.
    reweighted: Callable[[Floats], Floats]
    leaks_per_ms: Floats | None = None  # one over the residence time; None if none was sought
    material_chances: Floats | None = None  # (draws, the model's materials)
    material: MaterialName | None = None  # the model's only one, or one that the data make likely
    is_oil: NDArray[np.bool_] | bool = False

    @property
    def is_quick(self) -> NDArray[np.bool_]:
        """Whether each pool counts as free. The others make up the slow part of the liquid."""
        return self.late > _QUICK


@dataclass(frozen=True)
class Solution:
    """D_inst(t) as weights of a basis: the best ones, and draws that span their uncertainty."""

    basis: Basis
    weights: Floats
    draws: Floats  # (draws, weights), equally likely
    d0_draws: Floats  # of the solvent
    fitted: Floats  # the first corrected points: as many as the method used
    i0: float
    verdict: Verdict
    restricted_probability: float | None = None
    regularisation: float | None = None
    pools: PoolDraws | None = None
    poor: bool = False  # it fits clearly worse than the noise allows
    notices: tuple[Notice, ...] = ()
    kept: Floats | float = 1.0  # what relaxation leaves of each point, where the method found that
    step_scatter: float | None = None  # the SD that whole steps were taken to have, as a fraction
    prior: "Callable[[], Solution] | None" = None  # makes the same of draws from the method's prior
    evidence: dict[str, float] | None = None  # each model's chance, from equal ones before the data
    model_beaten: bool = False

    @property
    def restricted(self) -> bool:
        """Whether the verdict is "restricted"."""
        return self.verdict == "restricted"

    @cached_property
    def mean_d0_draws(self) -> Floats:
        """Where the curve starts: the mean over all the liquid."""
        return self.d0_draws if self.pools is None else self.draws.sum(axis=1)

    def d_inst_draws(self, time_us: float) -> Floats:
        """D_inst of each draw at this time."""
        return self.draws @ self.basis.d_inst(np.array([time_us / 1000]))[:, 0]


def geometric_means(shares: Floats, values: Floats) -> Floats:
    """The mean over each draw's pools, by their shares. NaN for a draw that has none."""
    held, means = shares.sum(axis=1) > 0, np.full(len(shares), np.nan)
    means[held] = np.exp(np.average(np.log(values[held]), axis=1, weights=shares[held]))
    return means


def geometric_mean(shares: Floats, values: Floats) -> Interval | None:
    """The interval of `geometric_means`. None unless nearly every draw has one."""
    held = ~np.isnan(means := geometric_means(shares, values))
    return Interval.of(means[held]) if held.mean() >= 0.95 else None
