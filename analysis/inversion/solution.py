"""What either method hands back, before it is put into a result."""

from dataclasses import dataclass

import numpy as np

from analysis.kernels import Basis
from analysis.results import Verdict
from sequences.arrays import Floats


@dataclass(frozen=True)
class PoolDraws:
    """The pools of each draw, as (draws, pools)."""

    enclosed: Floats  # each one's part of all the liquid, or zero if it keeps a tenth of D0
    radius_um: Floats  # NaN for a pool without walls
    widest_seen_um: float  # the radius past which the echoes can hardly tell walls
    several: bool  # the data rule out a single pool


@dataclass(frozen=True)
class Solution:
    """D_inst(t) as weights of a basis: the best ones, and draws that span their uncertainty."""

    basis: Basis
    weights: Floats
    draws: Floats  # (draws, weights), equally likely
    d0_draws: Floats
    fitted: Floats  # the first corrected echoes: as many as the method used
    i0: float
    verdict: Verdict
    restricted_probability: float | None = None
    regularisation: float | None = None
    pools: PoolDraws | None = None
    poor: bool = False  # it fits clearly worse than the noise allows
    warnings: tuple[str, ...] = ()

    @property
    def restricted(self) -> bool:
        return self.verdict == "restricted"

    def d_inst_draws(self, time_us: float) -> Floats:
        return self.draws @ self.basis.d_inst(np.array([time_us / 1000]))[:, 0]
