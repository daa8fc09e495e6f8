"""What either method hands back, before it is put into a result."""

from dataclasses import dataclass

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
