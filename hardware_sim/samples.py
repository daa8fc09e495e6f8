"""What lies in the emulated coil: built-in samples, and any other from TOML."""

import math
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from hardware_sim.closed_pores import PoreShape, largest_radius_um
from hardware_sim.motion import FreeMotion, Motion, PoreMotion, SphereMotion, WalkMotion
from hardware_sim.walks import Geometry
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M
from sequences.user_files.toml_files import load_toml, parse_toml

Diffusivity = Annotated[float, Field(ge=0, le=1e5)]
RelaxationTime = Annotated[float, Field(ge=1e-3, le=1e12)]

MOST_POOLS = 16
_LEAST_RESIDENCE_MS = 1.0  # for quicker exchange a pool is no longer well mixed; `walk` has it
_BUILT_IN = resources.files("hardware_sim") / "sample_files"


@dataclass(frozen=True)
class Pool:
    """Spins that move and relax alike."""

    fraction: float
    motion: Motion
    t1_ms: float
    t2_ms: float
    residence_ms: float = math.inf  # before a spin passes to the first pool
    drift_per_min: float = 0.0  # of its amount in the slice, as a part of that at the start


class Spheres(Settings):
    radius_um: float = Field(ge=1e-3, le=1e3)
    d_inf_um2_per_ms: Diffusivity = 0.0


class Pores(Settings):
    """Closed pores, solved exactly. A slab's radius is half its width."""

    radius_um: float = Field(ge=1e-3)
    shape: PoreShape = "sphere"


class WalkSettings(Settings):
    """Walkers in a geometry, as a sample file asks for them."""

    geometry: Geometry
    walkers: int = Field(100_000, ge=100, le=10_000_000)
    seed: int = Field(0, ge=0)


class _Spins(Settings):
    d0_um2_per_ms: Diffusivity
    t1_ms: RelaxationTime
    t2_ms: RelaxationTime
    spheres: Spheres | None = None
    pores: Pores | None = None
    walk: WalkSettings | None = None
    drift_per_min: float = Field(0.0, ge=-1, le=1)

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.t2_ms > 2 * self.t1_ms:
            raise ValueError("t2_ms cannot be more than twice t1_ms")
        if self.spheres and self.walk:
            raise ValueError("give either spheres or walk")
        if self.pores and (self.spheres or self.walk):
            raise ValueError("pores cannot be given with spheres or walk; use other_pools")
        if (self.walk or self.pores) and self.d0_um2_per_ms < 1e-9:
            raise ValueError("a walk or pores need a positive d0_um2_per_ms")
        largest_um = largest_radius_um(self.d0_um2_per_ms, PAPER_GRADIENT_T_PER_M)
        if self.pores and self.pores.radius_um > largest_um:
            raise ValueError(
                f"pores.radius_um must be under {largest_um:.3g} at this d0_um2_per_ms; "
                "describe larger ones by spheres or walk"
            )
        if self.spheres and self.spheres.d_inf_um2_per_ms >= self.d0_um2_per_ms:
            raise ValueError("spheres.d_inf_um2_per_ms must be less than d0_um2_per_ms")
        return self

    def pool(self, fraction: float) -> Pool:
        motion: Motion = FreeMotion(self.d0_um2_per_ms)
        if spheres := self.spheres:
            motion = SphereMotion(self.d0_um2_per_ms, spheres.d_inf_um2_per_ms, spheres.radius_um)
        elif pores := self.pores:
            motion = PoreMotion(self.d0_um2_per_ms, pores.shape, pores.radius_um)
        elif walk := self.walk:
            motion = WalkMotion(self.d0_um2_per_ms, walk.geometry, walk.walkers, walk.seed)
        return Pool(fraction, motion, self.t1_ms, self.t2_ms, drift_per_min=self.drift_per_min)


class OtherPool(_Spins):
    """A pool beside the main one, with which it trades liquid if it has a residence time."""

    fraction: float = Field(gt=0, lt=1)
    residence_ms: float | None = Field(None, ge=_LEAST_RESIDENCE_MS)


class _Mixture(_Spins):
    """The keys at the top describe the main pool, which holds what `other_pools` leave."""

    other_pools: tuple[OtherPool, ...] = Field((), max_length=MOST_POOLS - 1)

    @model_validator(mode="after")
    def _room_for_the_main_pool(self) -> Self:
        if sum(other.fraction for other in self.other_pools) >= 1:
            raise ValueError("the fractions of other_pools must add up to less than 1")
        return self

    @property
    def pools(self) -> tuple[Pool, ...]:
        """The main one first."""
        others = [
            replace(other.pool(other.fraction), residence_ms=other.residence_ms or math.inf)
            for other in self.other_pools
        ]
        return self.pool(1 - sum(other.fraction for other in others)), *others

    @property
    def true_slow_fraction(self) -> float:
        """The share of the liquid that has walls, or diffuses at under a tenth of the fastest."""
        spins = self, *self.other_pools
        fastest = max(each.d0_um2_per_ms for each in spins)
        return sum(
            pool.fraction
            for pool, each in zip(self.pools, spins, strict=True)
            if each.pores or each.spheres or each.walk or each.d0_um2_per_ms < fastest / 10
        )

    @property
    def true_residence_ms(self) -> float:
        """The liquid in the other pools over the flow out of them: infinite if they are sealed."""
        others = self.pools[1:]
        flow_per_ms = sum(pool.fraction / pool.residence_ms for pool in others)
        return sum(pool.fraction for pool in others) / flow_per_ms if flow_per_ms else math.inf

    def true_d_inst(self, edges_us: ArrayLike) -> Floats:
        """The mean of D_inst(t) in each bin, over all spins, in µm²/ms.

        Exchange leaves it as it is, since a molecule changes pool without moving.
        """
        times_us = np.asarray(edges_us, dtype=np.float64)
        msd_um2 = sum(pool.fraction * pool.motion.msd_um2(times_us) for pool in self.pools)
        return np.diff(msd_um2) / (2 * np.diff(times_us) / 1000)


class Becomes(_Mixture):
    """What a sample turns into during a series, at once or evenly over a time."""

    from_repetition: int = Field(ge=1)
    over_s: float = Field(0.0, ge=0)


class Sample(_Mixture):
    """Pools of liquid, and how steady they are in a series. By default they are perfectly so."""

    format_version: Literal[1] = 1
    name: str = Field("", max_length=200)
    description: str = Field("", max_length=2000)
    temperature_c: float = Field(25.0, ge=-100, le=250)
    snr: float = Field(200.0, ge=1e-3, le=1e12)  # first echo of 32 scans of the paper's protocol
    first_step_loss: float = Field(0.0, ge=-0.5, le=0.5)  # of the signal, in every repetition
    step_scatter: float = Field(0.0, ge=0, le=0.2)  # the relative SD of each step's signal
    becomes: Becomes | None = None

    @property
    def pools_are_alike(self) -> bool:
        """Whether one D0 and one T1 are true of all the liquid, all along."""
        others = [
            *self.other_pools,
            *([self.becomes, *self.becomes.other_pools] if self.becomes else []),
        ]
        own = (self.d0_um2_per_ms, self.t1_ms)
        return all((other.d0_um2_per_ms, other.t1_ms) == own for other in others)


def sample_names() -> list[str]:
    files = (file.name for file in _BUILT_IN.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def load_sample(name_or_path: str | Path) -> Sample:
    """A TOML file if there is one at that path, else the built-in sample of that name."""
    path = Path(name_or_path)
    if path.is_file():
        sample = load_toml(path, Sample)
        return sample if sample.name else sample.changed(name=path.stem[:200])
    name = str(name_or_path).lower()
    if name not in sample_names():
        raise InputError(
            f"There is no sample file or built-in sample called {name_or_path}.",
            f"Give a TOML file or one of: {', '.join(sample_names())}.",
        )
    return parse_toml((_BUILT_IN / f"{name}.toml").read_text("utf-8"), Sample, f"The sample {name}")
