"""The command line of the benchmarks of the analysis: which parts, how large, on how many cores."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from benchmarks.mixtures import train_heights_us
from benchmarks.scoring import EDGES_US, Known, Score, noisy_decays, score
from sequences.arrays import Floats

TRAINS = ("interleaved-20", "paper")
SNRS = (50, 200, 1000)


@dataclass(frozen=True)
class Job:
    """What was asked for on the command line."""

    trains: tuple[str, ...] = TRAINS
    snrs: tuple[int, ...] = SNRS
    size: float = 1.0
    seed: int = 1
    map: Callable[..., Iterable] = map

    def count(self, full: int) -> int:
        """The number of draws or truths, where a full run has `full`."""
        return max(1, round(self.size * full))

    def scores(
        self, truths: list[Known], train: str, snr: int, draws: int, **options: object
    ) -> list[Score]:
        """One for each truth. Whatever the options of `score`, the noise is the same."""
        heights_us = train_heights_us(train)
        cases = []
        for index, truth in enumerate(truths):
            random = np.random.default_rng([self.seed, snr, index])
            truth.bin_means(EDGES_US)  # so that no two processes start the same walk
            decays = noisy_decays(truth, snr, draws, random, heights_us)
            cases.append((decays, truth, heights_us, options))
        return list(self.map(score_case, cases))


def score_case(case: tuple[Floats, Known, Floats, dict[str, object]]) -> Score:
    """`score`, in a form that another process can be asked for."""
    decays, truth, heights_us, options = case
    return score(decays, truth, heights_us=heights_us, **{"noise_sd": None} | options)


def run_parts(parts: Mapping[str, Callable[[Job], None]], description: str | None) -> None:
    """Read the command line, and run the parts that it names, or all."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--size", type=float, default=1.0, help="0.1 makes a tenth of the draws")
    parser.add_argument("--train", action="append", help="a preset, or heights in µs with commas")
    parser.add_argument("--snr", action="append", type=int)
    parser.add_argument("--seed", type=int, default=1, help="of the noise and the random truths")
    asked = parser.parse_args()
    if unknown := [name for name in asked.parts if name not in parts]:
        parser.error(f"there is no part called {unknown[0]}; choose from {', '.join(parts)}")
    if asked.size != 1:
        print(f"At {asked.size:g} of the full size: noise can decide whether a target is met.")
    with contextlib.ExitStack() as stack:
        mapper = map
        if asked.processes > 1:
            mapper = stack.enter_context(ProcessPoolExecutor(asked.processes)).map
        trains, snrs = tuple(asked.train or TRAINS), tuple(asked.snr or SNRS)
        job = Job(trains, snrs, asked.size, asked.seed, mapper)
        for name in asked.parts or parts:
            print(f"\n{name}: {parts[name].__doc__}", flush=True)
            parts[name](job)
