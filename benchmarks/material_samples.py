"""Random emulsions and porous solids, which the inversion's own pools do not make.

Liquid between grains or drops follows the Padé form of D(t) that Latour and others fitted to rocks,
with Gaussian phases, or else it is a random walk among beads. Drops have a spread of sizes.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.living import CYCLE, SNRS
from benchmarks.living_samples import log_uniform
from benchmarks.scoring import EDGES_US
from hardware_sim.closed_pores import largest_radius_um
from hardware_sim.direct import Repetition, play_protocol
from hardware_sim.motion import FreeMotion, Motion, PoreMotion
from hardware_sim.samples import Pool, Sample
from hardware_sim.walks import WalkResult, random_walk
from hardware_sim.walks.geometry import PackedSpheres
from sequences.arrays import Complexes, Floats
from sequences.timing import PAPER_GRADIENT_T_PER_M, gamma_g_rad_per_um_ms

_NODES, _WEIGHTS = (np.add(np.polynomial.legendre.leggauss(40), [[1], [0]])) / 2
# The walk's own noise is then 0.05 % of the signal. That of 100,000 walkers is several times the
# receiver's, and moves late bins by up to 5 % of D0, either way.
_WALKERS = 2_000_000


@dataclass(frozen=True)
class PadeMotion:
    """D(t) that starts by the short-time law of S/V, and nears D0 over the tortuosity as θ/t."""

    d0_um2_per_ms: float
    tortuosity: float
    surface_per_um: float
    theta_ms: float

    def msd_um2(self, times_us: Floats) -> Floats:
        times_ms, fall = times_us / 1000, 1 - 1 / self.tortuosity
        early = 4 / 9 * self.surface_per_um * np.sqrt(self.d0_um2_per_ms * times_ms / np.pi)
        way = early + fall * times_ms / self.theta_ms
        return 2 * self.d0_um2_per_ms * times_ms * (1 - fall * way / (fall + way))

    def log_signal(self, heights_us: Floats, gradient_t_per_m: float) -> Complexes:
        """The phase's variance is a sum over pairs of the gradient's jumps, of ∫∫ MSD between."""
        logs, echoes_us = [], 2 * heights_us.cumsum()
        for count in range(1, len(heights_us) + 1):
            times_us = np.array([0, *(echoes_us - heights_us)[:count], echoes_us[count - 1]])
            jumps = np.diff([0, *(-1.0) ** np.arange(count + 1), 0])
            apart_us, pair = np.unique(abs(times_us[:, None] - times_us), return_inverse=True)
            msd_um2 = self.msd_um2(apart_us[:, None] * _NODES**2)
            twice = (apart_us / 1000) ** 2 * (msd_um2 @ (2 * _NODES * (1 - _NODES**2) * _WEIGHTS))
            logs.append(-jumps @ twice[pair].reshape(len(jumps), -1) @ jumps / 4)
        return gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * np.array(logs, np.complex128)


@dataclass(frozen=True)
class BeadMotion:
    """A walk between beads."""

    d0_um2_per_ms: float
    beads: PackedSpheres
    seed: int

    def msd_um2(self, times_us: Floats) -> Floats:
        walk = self._walk([times_us.max() / 2], 0.0)
        return np.interp(times_us, walk.time_us, walk.msd_um2)

    def log_signal(self, heights_us: Floats, gradient_t_per_m: float) -> Complexes:
        return np.log(self._walk(heights_us, gradient_t_per_m).signal.astype(np.complex128))

    def _walk(self, heights_us: ArrayLike, gradient: float) -> WalkResult:
        liquid = self.beads, self.d0_um2_per_ms, heights_us
        return random_walk(
            *liquid, gradient_t_per_m=gradient, walkers=_WALKERS, seed=self.seed, step_us=13
        )


class _GivenPools(Sample):
    given: tuple = ()

    @property
    def pools(self) -> tuple[Pool, ...]:
        return self.given


@dataclass(frozen=True)
class Material:
    """Its pools, the D0 of its water, and the true values of its quantities by their keys."""

    pools: tuple[Pool, ...]
    d0: float
    truths: dict[str, float]

    def played(self, path: Path) -> tuple[Repetition, Floats]:
        """A cycle without noise and the true D_inst in the paper's bins, kept in this .npz file."""
        if not path.is_file():
            sample = _GivenPools(
                d0_um2_per_ms=self.d0, t1_ms=1000, t2_ms=100, snr=SNRS[0], given=self.pools
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(
                path, d_inst=sample.true_d_inst(EDGES_US), **vars(play_protocol(CYCLE, sample))
            )
        with np.load(path) as kept:
            return Repetition(kept["windows"], kept["noise_uv"]), kept["d_inst"]


def _between_grains(
    random: np.random.Generator, d0: float, tortuosity: float, surface_per_um: float
) -> PadeMotion:
    theta_ms = log_uniform(random, 5, 50) / surface_per_um**2 / d0
    return PadeMotion(d0, tortuosity, surface_per_um, theta_ms)


def emulsion(seed: int, index: int) -> Material:
    """Oil of two viscosities. Every other one has water in drops of about 0.8 to 4 µm.

    In the rest the water is continuous, and two times in three the oil's drops hinder it.
    """
    random = np.random.default_rng([seed, 31, index])
    d0, in_drops = random.uniform(1.7, 2.4), index % 2 == 1
    oil = random.uniform(0.4, 0.85) if in_drops else random.uniform(0.1, 0.8)
    water = log_uniform(random, 600, 2500), log_uniform(random, 40, 150)
    oil_d, oil_t1_ms, oil_t2_ms = (
        log_uniform(random, *ends) for ends in ((0.005, 0.04), (130, 400), (35, 120))
    )
    unlike = random.uniform(1, 1.5)
    pools = [
        Pool(oil / 2, FreeMotion(oil_d * factor), oil_t1_ms * factor, oil_t2_ms * factor)
        for factor in (unlike, 1 / unlike)
    ]
    truths = {"oil_fraction": oil}
    if in_drops:
        deviations, shares = np.polynomial.hermite_e.hermegauss(4)
        radii_um = log_uniform(random, 0.8, 4) * np.exp(random.uniform(0.1, 0.45) * deviations)
        radii_um = radii_um.clip(max=0.99 * largest_radius_um(d0, PAPER_GRADIENT_T_PER_M))
        pools += [
            Pool((1 - oil) * share, PoreMotion(d0, "sphere", radius_um), *water)
            for radius_um, share in zip(radii_um, shares / shares.sum(), strict=True)
        ]
        truths["drop_radius_um"] = math.exp(np.average(np.log(radii_um), weights=shares))
    else:
        surface_per_um = 3 * oil / (1 - oil) / log_uniform(random, 1.5, 15)
        hindered = _between_grains(random, d0, 1 + oil / 2, surface_per_um)
        pools.insert(0, Pool(1 - oil, hindered if index % 3 else FreeMotion(d0), *water))
    return Material(tuple(pools), d0, truths)


def porous_solid(seed: int, index: int) -> Material:
    """Every tenth is a pack of beads. The rest have one to three classes of connected pores.

    Their S/V is 0.15 to 4 per µm and their tortuosity 1.3 to 5, and walls shorten their T1 and T2.
    One in three also has up to a quarter of its water in closed cracks or tubes.
    """
    random = np.random.default_rng([seed, 32, index])
    d0, relaxivity_um_per_ms = random.uniform(2.0, 2.6), log_uniform(random, 0.001, 0.02)
    t1_over_t2 = random.uniform(1.5, 4)

    def pool(fraction: float, motion: Motion, surface_per_um: float) -> Pool:
        rate_per_ms = relaxivity_um_per_ms * surface_per_um
        t1_ms, t2_ms = 1 / (1 / 2800 + rate_per_ms / t1_over_t2), 1 / (1 / 200 + rate_per_ms)
        return Pool(fraction, motion, t1_ms, t2_ms)

    if index % 10 == 4:
        radius_um, solid = log_uniform(random, 3, 12), random.uniform(0.4, 0.6)
        beads = PackedSpheres(radius_um=radius_um, volume_fraction=solid, start="outside")
        surface = 3 * solid / (1 - solid) / radius_um
        # Maxwell's tortuosity, which is up to 3 % too low for the densest of these packs.
        truths = {"tortuosity": 1 + solid / 2, "surface_to_volume_per_um": surface}
        motion: Motion = BeadMotion(d0, beads, seed=1000 * seed + index)
        return Material((pool(1, motion, surface),), d0, truths)

    closed = random.uniform(0.05, 0.25) if random.random() < 1 / 3 else 0.0
    shares = (1 - closed) * random.dirichlet([3] * random.integers(1, 4))
    surfaces = log_uniform(random, 0.15, 4) * random.lognormal(0, 0.5, len(shares))
    tortuosities = 1 + log_uniform(random, 0.3, 4) * random.lognormal(0, 0.2, len(shares))
    pools = [
        pool(share, _between_grains(random, d0, tortuosity, surface), surface)
        for share, tortuosity, surface in zip(shares, tortuosities, surfaces, strict=True)
    ]
    surface = shares @ surfaces
    if closed:
        axes, radius_um = int(random.integers(1, 3)), log_uniform(random, 0.4, 2.5)
        motion = PoreMotion(d0, "slab" if axes == 1 else "cylinder", radius_um)
        pools.append(pool(closed, motion, axes / radius_um))
        surface += closed * 3 / radius_um  # walls that all face the gradient count as a sphere's
    truths = {"tortuosity": 1 / (shares @ (1 / tortuosities)), "surface_to_volume_per_um": surface}
    return Material(tuple(pools), d0, truths)
