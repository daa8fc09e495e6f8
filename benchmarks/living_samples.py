"""Living samples for the emulator: six that are written down, and any number drawn at random."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import instrument
from hardware_sim.samples import Sample, load_sample
from instrument.bench.emulator import start_emulator
from sequences.arrays import Floats

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases" / "living"
STEP_SCATTER, FIRST_STEP_LOSS = 0.003, 0.03


class EmulatedTruth(NamedTuple):
    """An emulated sample, as `Score` wants it. Its main pool is the solvent."""

    sample: Sample

    @property
    def d0(self) -> float:
        return self.sample.d0_um2_per_ms

    def bin_means(self, edges_us: Floats) -> Floats:
        return self.sample.true_d_inst(edges_us)


def measured_run(
    sample: Sample, protocol: str, repetitions: int, seed: int, folder: Path, rough: bool = False
) -> instrument.Run:
    """Through the drivers. A `rough` bench has unsteady steps and Windows' timer."""
    if rough:
        sample = sample.changed(step_scatter=STEP_SCATTER, first_step_loss=FIRST_STEP_LOSS)
    with start_emulator(sample, seed=seed) as connection:
        if rough:
            connection.hardware.faults.coarsen_timer()
        bench = instrument.OpenBench(connection)
        return bench.measure(protocol, folder / sample.name, repetitions=repetitions)


def written_samples() -> list[Sample]:
    """Those of ../shared/cases/living, or none if that is absent."""
    return [load_sample(path) for path in sorted(CASES.glob("*.toml"))]


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def buffer_relaxation(random: np.random.Generator) -> dict[str, float]:
    """T1 and T2 of the liquid outside the cells."""
    return {"t1_ms": log_uniform(random, 1800, 3500), "t2_ms": log_uniform(random, 80, 250)}


def slowing_in_a_cell(random: np.random.Generator) -> float:
    """D0 inside a cell over the solvent's."""
    return random.uniform(0.25, 0.85) if random.random() < 0.85 else 1.0


def random_sample(seed: int, index: int) -> Sample:
    """Buffer and one to three kinds of cell: spheres, cylinders or slabs of 0.3 to 3.5 µm.

    Each has its own D0, T1 and T2. All are sealed.
    """
    random = np.random.default_rng([seed, 11, index])
    between = partial(log_uniform, random)
    solvent, kinds = float(random.uniform(1.9, 3.0)), random.choice([1, 2, 3], p=[0.45, 0.4, 0.15])
    buffer = buffer_relaxation(random)
    cells = [
        {
            "fraction": float(fraction),
            "d0_um2_per_ms": solvent * slowing_in_a_cell(random),
            "t1_ms": between(250, 1600),
            "t2_ms": between(20, 170),
            "pores": {
                "shape": str(random.choice(["sphere", "cylinder", "slab"], p=[0.55, 0.25, 0.2])),
                "radius_um": between(0.3, 3.5),
            },
        }
        for fraction in random.dirichlet(np.full(kinds + 1, 2.0))[1:]
    ]
    return Sample(name=f"living {index}", d0_um2_per_ms=solvent, other_pools=cells, **buffer)
