"""What either method hands back, before it is put into a result."""

from dataclasses import dataclass

import numpy as np

from analysis.kernels import Basis
from sequences.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    basis: Basis
    weights: Floats
    draws: Floats  # (draws, weights), equally likely
    d0_draws: Floats
    fitted: Floats  # the first corrected echoes: as many as the method used
    i0: float
    restricted: bool
    restricted_probability: float | None = None
    regularisation: float | None = None

    def d_inst_draws(self, time_us: float) -> Floats:
        return self.draws @ self.basis.d_inst(np.array([time_us / 1000]))[:, 0]
