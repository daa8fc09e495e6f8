"""Samples of several pools, with their true echoes and D_inst(t). No code of `analysis` is used.

    python -m benchmarks.mixtures [PRESET or HEIGHTS_US ...]

runs the walks that these trains need (heights are separated by commas), and prints the table.
"""

import math
import sys
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.pools import FreePool, PackedPool, Pool, PorePool
from sequences.arrays import Floats
from sequences.protocol import load_protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M, echo_times_us

D0 = 2.15
PAPER_EDGES_US = np.cumsum([0.0, 50, 50, 50, 50, 75, 75, 125, 139])
SHORT_T2_MS = 0.54  # the fast component of the paper's second yeast
_SHORTEST_MEASURED_T2_MS = 5.0

TABLE_PACKINGS = (PackedPool(D0, 1, 0.01), PackedPool(D0, 2, 0.003), PackedPool(D0, 1, 1))
PACKINGS = (
    *TABLE_PACKINGS,
    PackedPool(D0, 1.5, 0.1),
    PackedPool(D0, 3, 0.03, 0.65),
    PackedPool(D0, 2, 0.3, 0.4),
    PackedPool(D0, 1.2, 0, 0.45),
)


class Part(NamedTuple):
    """A pool, with its share of all the liquid."""

    fraction: float
    pool: Pool
    t2_ms: float = math.inf


@dataclass(frozen=True)
class Mixture:
    """Pools that do not exchange with each other. Their signals add."""

    name: str
    parts: tuple[Part, ...]
    solvent_d0: float | None = None

    @property
    def d0(self) -> float:
        """The diffusivity of the bulk liquid, as an operator would give it."""
        return self.solvent_d0 or max(part.pool.d0 for part in self.parts)

    @property
    def t2_ms(self) -> float | None:
        """What one exponential through a CPMG decay would give; None if nothing slow relaxes."""
        slow = [part for part in self.parts if part.t2_ms > _SHORTEST_MEASURED_T2_MS]
        rate_per_ms = sum(part.fraction / part.t2_ms for part in slow)
        return sum(part.fraction for part in slow) / rate_per_ms if rate_per_ms else None

    def decay(
        self, heights_us: ArrayLike, gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M
    ) -> Floats:
        """The echoes for ideal pulses and I0 = 1, relaxation included."""
        heights = tuple(np.asarray(heights_us, float).tolist())
        times_ms = echo_times_us(heights) / 1000
        return sum(
            fraction * _signal(pool, heights, gradient_t_per_m) * np.exp(-times_ms / t2_ms)
            for fraction, pool, t2_ms in self.parts
        )

    def bin_means(self, edges_us: ArrayLike = PAPER_EDGES_US) -> Floats:
        """D_inst in µm²/ms, averaged over each bin and over all the liquid."""
        edges = np.asarray(edges_us, float)
        msd_um2 = sum(part.fraction * part.pool.msd_um2(edges) for part in self.parts)
        return 500 * np.diff(msd_um2) / np.diff(edges)


@lru_cache(maxsize=8192)
def _signal(pool: Pool, heights_us: tuple[float, ...], gradient_t_per_m: float) -> Floats:
    return pool.signal(np.array(heights_us), gradient_t_per_m)


def _spheres(name: str, free: float, fractions: dict[float, float]) -> Mixture:
    """`fractions` holds the share of the liquid at each radius in µm."""
    parts = [Part(share, PorePool(D0, radius_um)) for radius_um, share in fractions.items()]
    return Mixture(name, (Part(free, FreePool(D0)), *parts))


def table() -> list[Mixture]:
    """The eight samples on which accuracy is judged. Nothing relaxes in them."""
    packed = "packed, {0.radius_um:g} µm, {0.permeability_um_per_ms:g} µm/ms"
    return [
        _spheres("spheres of 2 µm", 0, {2: 1}),
        _spheres("70 % free, 30 % of 1 µm", 0.7, {1: 0.3}),
        _spheres("75 % free, 25 % of 0.5 µm", 0.75, {0.5: 0.25}),
        _spheres("55 % free, 35 % of 2 µm, 10 % of 0.3 µm", 0.55, {2: 0.35, 0.3: 0.1}),
        _spheres("spheres of 0.5, 1, 2 and 3 µm", 0, dict.fromkeys((0.5, 1, 2, 3), 0.25)),
        *(Mixture(packed.format(pool), (Part(1, pool),)) for pool in TABLE_PACKINGS),
    ]


def short_t2() -> Mixture:
    """The table's second sample, with 5 % of the liquid in a free pool that relaxes at once."""
    slow = [part._replace(fraction=0.95 * part.fraction) for part in table()[1].parts]
    return Mixture("5 % of T2 = 0.54 ms", (*slow, Part(0.05, FreePool(D0), SHORT_T2_MS)))


def random_mixtures(count: int = 300, seed: int = 1) -> list[Mixture]:
    """One to four kinds of pool each. The name lists them, joined by " + ".

    A quarter hold a packing, and so have its D0; the others have a D0 of 0.5 to 3 µm²/ms. In 30 %
    the kinds differ in T2, from 20 to 500 ms. A smaller count gives the first of the same list.
    """
    return [_random_mixture(np.random.default_rng([seed, index])) for index in range(count)]


def _random_mixture(random: np.random.Generator) -> Mixture:
    packed = random.random() < 0.25
    d0 = D0 if packed else float(random.choice([0.5, 1.0, 1.6, D0, D0, 3.0]))
    count = random.choice([1, 2, 3, 4], p=[0.2, 0.4, 0.3, 0.1])
    kinds = [_random_kind(random, d0) for _ in range(count)]
    if packed:
        kinds[0] = "packing", [PACKINGS[random.integers(len(PACKINGS))]]
    relaxing = random.random() < 0.3
    parts = []
    for (_, pools), fraction in zip(kinds, random.dirichlet(np.full(count, 2.0)), strict=True):
        t2_ms = _log_uniform(random, 20, 500) if relaxing else math.inf
        parts += [Part(float(fraction) / len(pools), pool, t2_ms) for pool in pools]
    mixture = Mixture(" + ".join(name for name, _ in kinds), tuple(parts))
    return replace(mixture, name=f"{mixture.name} + several T2") if relaxing else mixture


def living_mixtures(count: int = 300, seed: int = 1) -> list[Mixture]:
    """One to three kinds of cell, of which 85 % are slower than the solvent inside.

    Their own D0 is 0.25 to 0.85 of the solvent's. 85 % of the samples also hold free solvent, and
    15 % a packing. In half the kinds differ in T2, from 25 to 200 ms.
    """
    return [_living_mixture(np.random.default_rng([seed, 7, index])) for index in range(count)]


def _living_mixture(random: np.random.Generator) -> Mixture:
    packed = random.random() < 0.15
    d0 = D0 if packed else float(random.uniform(1.9, 3.0))
    kinds: list[tuple[str, list[Pool]]] = [("packing", [PACKINGS[random.integers(7)]])] * packed
    if random.random() < 0.85:
        kinds.append(("free", [FreePool(d0)]))
    for _ in range(random.choice([1, 2, 3], p=[0.45, 0.4, 0.15])):
        speed = random.uniform(0.25, 0.85) if random.random() < 0.85 else 1.0
        kinds.append(_random_kind(random, d0 * speed, cells_only=True))
    relaxing, parts = random.random() < 0.5, []
    for (_, pools), share in zip(kinds, random.dirichlet(np.full(len(kinds), 2.0)), strict=True):
        t2_ms = _log_uniform(random, 25, 200) if relaxing else math.inf
        parts += [Part(float(share) / len(pools), pool, t2_ms) for pool in pools]
    names = [name for name, _ in kinds] + ["several T2"] * relaxing
    return Mixture(" + ".join(names), tuple(parts), d0)


def _random_kind(
    random: np.random.Generator, d0: float, cells_only: bool = False
) -> tuple[str, list[Pool]]:
    """A name, and pools that share the kind's liquid equally."""
    kinds = ["free", "slow liquid", "sphere", "cylinder", "slab", "spread"]
    chances = [0, 0, 0.35, 0.2, 0.15, 0.3] if cells_only else [0.25, 0.07, 0.14, 0.2, 0.17, 0.17]
    kind = str(random.choice(kinds, p=chances))
    radius_um = _log_uniform(random, 0.25, 5) * math.sqrt(d0 / D0)
    if cells_only:  # a cell's size does not depend on how quick its liquid is
        radius_um = _log_uniform(random, 0.3, 4)
    if kind == "free":
        return kind, [FreePool(d0)]
    if kind == "slow liquid":
        return kind, [FreePool(d0 * _log_uniform(random, 0.03, 0.6))]
    if kind == "spread":  # five quantiles of a log-normal law
        factors = np.exp(random.uniform(0.2, 0.6) * np.array([-1.28, -0.52, 0, 0.52, 1.28]))
        shape = "sphere" if random.random() < 0.6 else "cylinder"
        radii_um = (min(radius_um, 3) * factors).tolist()
        return f"spread of {shape}s", [PorePool(d0, each, shape) for each in radii_um]
    aligned = kind == "sphere" or random.random() < 0.5
    name = f"{kind}s" if aligned else f"{kind}s in all orientations"
    return name, [PorePool(d0, radius_um, kind, aligned)]


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def train_heights_us(train: str) -> Floats:
    """Of a preset, a protocol file, or heights separated by commas."""
    return np.array(train.split(",") if "," in train else load_protocol(train).heights_us, float)


def main(trains: list[str]) -> None:
    others = [Mixture(str(pool), (Part(1, pool),)) for pool in PACKINGS[len(TABLE_PACKINGS) :]]
    for mixtures in (table(), others):
        for train in trains:
            print(f"{train}: D_inst in bins 1, 4 and 8; the echoes at 1/4, 1/2 and the end")
            for mixture in mixtures:
                decay = mixture.decay(train_heights_us(train))
                echoes = decay[[len(decay) // 4 - 1, len(decay) // 2 - 1, -1]]
                bins = mixture.bin_means()[[0, 3, 7]]
                print(f"  {bins.round(3)} {echoes.round(3)} {mixture.name}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["paper"])
