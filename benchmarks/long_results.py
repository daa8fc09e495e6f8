"""CPU time and memory of analysing a long run, which should grow no faster than the run.

    python -m benchmarks.long_results [REPETITIONS ...]

The run is one emulated repetition of yeast, copied with fresh noise. It has no series.csv, so
concluding includes the 40 inversions of the report's plot of blocks.
"""

import itertools
import shutil
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from instrument import calibrate, load, open_bench
from instrument.engine.result_files import summarise_run
from instrument.store.folder import RunFolder
from sequences.prospa.binary import encode_array

_TIMED_RESULTS = 30


def lengthen(run: RunFolder, repetitions: int) -> None:
    """Add repetitions that differ from the first by noise alone."""
    echoes, random = run.echoes(1), np.random.default_rng(repetitions)
    for number in range(len(run.repetition_numbers()) + 1, repetitions + 1):
        (folder := run.path / str(number)).mkdir()
        shutil.copy(run.path / "1" / "repetition.json", folder)
        noise = random.normal(0, 0.05 * np.abs(echoes).max(), (*echoes.shape, 2)) @ [1, 1j]
        (folder / "data.2d").write_bytes(encode_array(echoes + noise))


def cpu_s(work: Callable[[], object]) -> float:
    """The CPU time of one call."""
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def measure(run: RunFolder) -> str:
    """The figures for the run as long as it is now."""
    concluding_s = cpu_s(lambda: summarise_run(run))
    tracemalloc.start()
    evaluation = load(run.path).evaluation()
    evaluation.pooled()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    each_s = cpu_s(lambda: list(itertools.islice(evaluation.each(), _TIMED_RESULTS)))
    return (
        f"concluding {concluding_s:.1f} s, reading and pooling {peak_mb:.0f} MB at most, "
        f"--each {1000 * each_s / _TIMED_RESULTS:.0f} ms for each of the first {_TIMED_RESULTS}"
    )


def main() -> None:
    """Print a line for each length."""
    with tempfile.TemporaryDirectory() as folder, open_bench(emulate="octanol") as bench:
        calibration = calibrate(bench.measure("paper", Path(folder, "octanol"), repetitions=3))
        bench.load_sample("yeast1")
        run = bench.measure("paper", Path(folder, "yeast"), calibration=calibration).folder
        for repetitions in sorted(map(int, sys.argv[1:] or ["1000", "10000"])):
            lengthen(run, repetitions)
            print(f"{repetitions:,} repetitions: {measure(run)}", flush=True)


if __name__ == "__main__":
    main()
