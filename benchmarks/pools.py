"""Pools of liquid whose echoes and displacements are known without the analysis' assumptions.

Closed pores are solved by eigenfunctions and packings by walkers. Walks are kept in the user's
cache folder, since each takes up to a minute.
"""

import hashlib
import math
import os
from dataclasses import dataclass
from functools import cache

import numpy as np
from platformdirs import user_cache_path

from hardware_sim.closed_pores import PoreShape, pore_msd_um2, pore_signal
from hardware_sim.walks import PackedSpheres, random_walk
from sequences.arrays import Floats
from sequences.timing import b_values_ms_per_um2

SIGNAL_WALKERS = 400_000  # a late echo is then good to 0.001
DISPLACEMENT_WALKERS = 1_000_000  # and a bin of D_inst to about 0.002 of D0
_SHORTEST_WALK_US = 700.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Of the angle between the gradient and a pore's axis, over all orientations.
_COSINES, _COSINE_WEIGHTS = _NODES[6:], _WEIGHTS[6:]


@dataclass(frozen=True)
class FreePool:
    """A liquid without walls."""

    d0: float

    def signal(self, heights_us: Floats, gradient_t_per_m: float) -> Floats:
        return np.exp(-self.d0 * b_values_ms_per_um2(heights_us, gradient_t_per_m))

    def msd_um2(self, times_us: Floats) -> Floats:
        return 2 * self.d0 * times_us / 1000


@dataclass(frozen=True)
class PorePool:
    """Closed pores, with their walls across the gradient or in all orientations."""

    d0: float
    radius_um: float
    shape: PoreShape = "sphere"
    aligned: bool = True

    def signal(self, heights_us: Floats, gradient_t_per_m: float) -> Floats:
        """Motion across the walls and motion along them are independent."""
        return sum(
            weight
            * pore_signal(
                self.shape, self.radius_um, self.d0, heights_us, gradient_t_per_m * math.sqrt(part)
            )
            * FreePool(self.d0 * (1 - part)).signal(heights_us, gradient_t_per_m)
            for part, weight in zip(*self._confined_parts(), strict=True)
        )

    def msd_um2(self, times_us: Floats) -> Floats:
        part = np.dot(*self._confined_parts())
        confined_um2 = pore_msd_um2(self.shape, self.radius_um, self.d0, times_us)
        return part * confined_um2 + (1 - part) * FreePool(self.d0).msd_um2(times_us)

    def _confined_parts(self) -> tuple[Floats, Floats]:
        """The part of the squared gradient that lies across the walls, and how often."""
        if self.aligned or self.shape == "sphere":
            return np.ones(1), np.ones(1)
        return (_COSINES**2 if self.shape == "slab" else 1 - _COSINES**2), _COSINE_WEIGHTS


@dataclass(frozen=True)
class PackedPool:
    """The liquid in and between packed spheres, whose membranes may leak."""

    d0: float
    radius_um: float
    permeability_um_per_ms: float
    volume_fraction: float = 0.6

    def signal(self, heights_us: Floats, gradient_t_per_m: float) -> Floats:
        heights = tuple(heights_us.tolist())
        return _walk(self, heights, float(gradient_t_per_m), SIGNAL_WALKERS)["signal"]

    def msd_um2(self, times_us: Floats) -> Floats:
        doublings = max(0, math.ceil(math.log2(times_us.max() / _SHORTEST_WALK_US)))
        walk = _walk(self, (_SHORTEST_WALK_US * 2**doublings / 2,), 0.0, DISPLACEMENT_WALKERS)
        return np.interp(times_us, walk["time_us"], walk["msd_um2"])


Pool = FreePool | PorePool | PackedPool


@cache
def _walk(
    pool: PackedPool, heights_us: tuple[float, ...], gradient_t_per_m: float, walkers: int
) -> dict[str, Floats]:
    numbers = np.array([*vars(pool).values(), gradient_t_per_m, walkers, *heights_us], float)
    key = hashlib.sha256(numbers.round(6).tobytes()).hexdigest()[:16]
    path = user_cache_path("sg-tieta", appauthor=False) / "benchmark-walks" / f"{key}.npz"
    if not path.exists():
        geometry = PackedSpheres(
            radius_um=pool.radius_um,
            volume_fraction=pool.volume_fraction,
            permeability_um_per_ms=pool.permeability_um_per_ms,
        )
        walk = random_walk(
            geometry,
            pool.d0,
            heights_us,
            gradient_t_per_m=gradient_t_per_m,
            walkers=walkers,
            seed=int(key[:8], 16),
            step_us=2.0,
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, signal=walk.signal, time_us=walk.time_us, msd_um2=walk.msd_um2)
        unfinished.replace(path)
    with np.load(path) as stored:
        return dict(stored)
