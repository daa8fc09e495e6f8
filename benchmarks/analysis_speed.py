"""The time to analyse one repetition, and time and memory for a table of many.

    python -m benchmarks.analysis_speed [PART ...] [--processes 2]

Times are CPU times. The long table goes through `tieta analyze --each --json`; its memory figure
needs Linux.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from analysis.pipeline import AnalysisOptions, analyze_decay
from benchmarks.coverage import uncertain_calibration
from benchmarks.figures import show
from benchmarks.mixtures import D0, table, train_heights_us
from benchmarks.parts import Job, run_parts
from benchmarks.scoring import HEIGHTS_US, table_command
from sequences.arrays import Floats

LIMITS_MS = {"live": 150, "final": 1000}


def analysis_ms(decay: Floats, heights_us: Floats, options: AnalysisOptions) -> float:
    """The CPU time of one analysis."""
    started_s = time.process_time()
    analyze_decay(decay, heights_us, options)
    return 1000 * (time.process_time() - started_s)


def mixed_decays(
    snr: float, count: int, random: np.random.Generator, heights_us: Floats = HEIGHTS_US
) -> Floats:
    """The samples of the accuracy table in turn."""
    decays = np.array([sample.decay(heights_us) for sample in table()])
    return random.normal(decays[np.arange(count) % len(decays)], 1 / snr)


def one_repetition(job: Job) -> None:
    """The eight mixtures, twice at each SNR, always in one process."""
    random, given = np.random.default_rng(job.seed), AnalysisOptions(d0_um2_per_ms=D0)
    for train in job.trains:
        heights_us = train_heights_us(train)
        decays = np.vstack(
            [mixed_decays(snr, job.count(16), random, heights_us) for snr in job.snrs]
        )
        first = "in a process" if train == job.trains[0] else "of a second train"
        show(f"The first analysis {first}", analysis_ms(decays[0], heights_us, given), "ms")
        gain, calibration = uncertain_calibration(random, heights_us)
        cases = [
            ("live", decays, given.changed(derived=False, effort="live")),
            ("final", decays, given),
            ("and calibrated, D0 fitted", gain * decays, AnalysisOptions(calibration=calibration)),
            ("the paper's method", decays, given.changed(method="paper")),
        ]
        for label, rows, options in cases:
            times_ms = [analysis_ms(row, heights_us, options) for row in rows]
            limit_ms = LIMITS_MS[options.effort]
            show(f"{train}, {label}: median", np.median(times_ms), "ms", at_most=limit_ms)
            show(f"{train}, {label}: longest", max(times_ms), "ms")


def table_cost(repetitions: int) -> tuple[float, float]:
    """CPU seconds and peak MB of the command."""
    with tempfile.TemporaryDirectory() as folder:
        decays = mixed_decays(200, repetitions, np.random.default_rng(repetitions))
        command = table_command(decays, Path(folder, "echoes.csv"), D0)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("tieta analyze failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def long_table(job: Job) -> None:
    """1000 and 10,000 repetitions of the paper's train at SNR 200."""
    few, many = job.count(1000), 10 * job.count(1000)
    (few_s, few_mb), (many_s, many_mb) = job.map(table_cost, (few, many))
    show(f"{few} repetitions from a table", few_s, "s")
    show(f"{many} repetitions from a table", many_s, "s")
    show("Ten times the repetitions take", many_s / few_s, "times", at_most=12)
    show(f"Peak memory for {few} repetitions", few_mb, "MB")
    show(f"Peak memory for {many} repetitions", many_mb, "MB", at_most=500)


if __name__ == "__main__":
    run_parts({"one": one_repetition, "table": long_table}, __doc__)
