"""Random living samples whose cells leak, with their truths and one noise-free cycle of each.

A two-pool model does not make them: the cells have a spread of sizes, and some samples hold a
second kind of cell or an organelle. `benchmarks.living.result_at` adds noise and analyses a cycle.

    python -m benchmarks.leaky_samples FOLDER

plays every set ahead of time, and keeps it in that folder for `benchmarks.leaky`.
"""

import argparse
import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from benchmarks.living_samples import CASES, buffer_relaxation, log_uniform, slowing_in_a_cell
from benchmarks.scoring import EDGES_US
from hardware_sim.direct import Repetition, play_protocol
from hardware_sim.samples import Sample, load_sample
from sequences.protocol import Protocol, load_protocol

RESIDENCES_MS = 5.0, 5000.0
SNR = 200
RANDOM_SETS = {"tuning": (1, 50), "held-out": (2, 200)}  # the seed and the count
SETS = "cases", *RANDOM_SETS
# Three-point Gauss-Hermite rule for a normal spread of ln(radius).
_SIZE_DEVIATIONS, _SIZE_SHARES = math.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6


@dataclass(frozen=True)
class Truths:
    """What an analysis should find."""

    d0_um2_per_ms: float  # of the main pool, which is the solvent
    d_inst_um2_per_ms: list[float]  # in the paper's eight bins
    slow_fraction: float
    radius_um: float | None  # the mean over the liquid in closed pores
    residence_ms: float | None  # the liquid inside over the flow out; none if it is sealed

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """Those of a sample as it starts."""
        pores = [
            (spins.pores.radius_um, pool.fraction)
            for spins, pool in zip([sample, *sample.other_pools], sample.pools, strict=True)
            if spins.pores
        ]
        radii_um, shares = np.reshape(pores, (-1, 2)).T
        return cls(
            sample.d0_um2_per_ms,
            sample.true_d_inst(EDGES_US).tolist(),
            sample.true_slow_fraction,
            float(np.average(radii_um, weights=shares)) if pores else None,
            sample.true_residence_ms if math.isfinite(sample.true_residence_ms) else None,
        )


@dataclass(frozen=True)
class PlayedSample:
    """A sample and one cycle of it with real pulses, without noise but with its size at SNR 200."""

    sample: Sample
    truths: Truths
    repetition: Repetition

    @classmethod
    def play(cls, sample: Sample, protocol: Protocol | None = None) -> Self:
        """Straight on the spins, by `one-minute` unless another protocol is given."""
        sample = sample.changed(snr=SNR)
        repetition = play_protocol(protocol or load_protocol("one-minute"), sample)
        return cls(sample, Truths.of(sample), repetition)

    def save(self, path: Path) -> None:
        """The arrays in an .npz file, and the sample with its truths in a .json file beside it."""
        about = {"truths": asdict(self.truths), "sample": self.sample.model_dump(mode="json")}
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, windows=self.repetition.windows, noise_uv=self.repetition.noise_uv)
        path.with_suffix(".json").write_text(json.dumps(about, indent=1), "utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """What `save` wrote."""
        about = json.loads(Path(path).with_suffix(".json").read_text("utf-8"))
        with np.load(Path(path).with_suffix(".npz")) as arrays:
            repetition = Repetition(arrays["windows"], arrays["noise_uv"])
        return cls(Sample(**about["sample"]), Truths(**about["truths"]), repetition)

    @classmethod
    def kept(cls, sample: Sample, path: Path) -> Self:
        """From `path` if this sample was saved there, else played now and saved."""
        if path.with_suffix(".json").is_file():
            saved = cls.load(path)
            if saved.sample == sample.changed(snr=SNR):
                return saved
        played = cls.play(sample)
        played.save(path)
        return played


def leaky_sample(seed: int, index: int) -> Sample:
    """Buffer, and 15 to 75 % of the liquid in cells, where it stays for 5 ms to 5 s on average.

    The cells are spheres of about 0.8 to 3 µm whose radii spread by 5 to 30 %, with one
    permeability. In two samples of five, a second kind holds 10 to 35 % of the liquid inside.
    One sample in eight has no contrast in T1 or T2.
    """
    random = np.random.default_rng([seed, 29, index])
    solvent, buffer = float(random.uniform(1.9, 3.0)), buffer_relaxation(random)
    inside, residence_ms = random.uniform(0.15, 0.75), log_uniform(random, *RESIDENCES_MS)
    contrast = 0.0 if random.random() < 1 / 8 else random.uniform(0.1, 1)
    second = random.uniform(0.1, 0.35) if random.random() < 0.4 else 0.0

    def liquid(contrast: float) -> dict[str, float]:
        strongest = {"t1_ms": log_uniform(random, 200, 500), "t2_ms": log_uniform(random, 15, 45)}
        times_ms = {key: own * (strongest[key] / own) ** contrast for key, own in buffer.items()}
        return times_ms | {"d0_um2_per_ms": solvent * slowing_in_a_cell(random)}

    cytoplasm, radius_um = liquid(contrast), log_uniform(random, 0.8, 3.0)
    sizes = np.exp(random.uniform(0.05, 0.3) * _SIZE_DEVIATIONS)
    pools: list[dict[str, Any]] = [
        cytoplasm | {"fraction": inside * (1 - second) * share, "pores": {"radius_um": radius}}
        for radius, share in zip(radius_um * sizes, _SIZE_SHARES, strict=True)
    ]
    stays = sizes.tolist()  # at one permeability, the stay grows with the radius
    if second:
        organelle = random.random() < 0.5
        pores = {
            "shape": "sphere" if organelle else str(random.choice(["sphere", "cylinder", "slab"])),
            "radius_um": log_uniform(random, *((0.3, 0.7) if organelle else (0.7, 3.5))),
        }
        own = liquid(contrast and random.uniform(0.1, 1))
        pools.append(own | {"fraction": inside * second, "pores": pores})
        stays.append(log_uniform(random, 0.2, 5))
    flow = sum(pool["fraction"] / stay for pool, stay in zip(pools, stays, strict=True))
    for pool, stay in zip(pools, stays, strict=True):
        pool["residence_ms"] = stay * residence_ms * flow / inside
    return Sample(name=f"leaky {index}", d0_um2_per_ms=solvent, other_pools=pools, **buffer)


def samples_of(set_name: str) -> dict[str, Sample]:
    """One of `SETS`, by file name. `cases` is empty without ../shared/cases."""
    if set_name in RANDOM_SETS:
        seed, count = RANDOM_SETS[set_name]
        return {f"{index:03}": leaky_sample(seed, index) for index in range(count)}
    paths = [*sorted((CASES.parent / "leaky").glob("*.toml")), *sorted(CASES.glob("*.toml"))]
    samples = {path.stem: load_sample(path) for path in paths}
    return {name: sample for name, sample in samples.items() if not sample.becomes}


def main() -> None:
    """Play what the folder lacks."""
    parser = argparse.ArgumentParser(description="Play every set of leaky samples, and keep it.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for set_name in SETS:
        for name, sample in samples_of(set_name).items():
            PlayedSample.kept(sample, folder / set_name / name)
            print(set_name, name, flush=True)


if __name__ == "__main__":
    main()
