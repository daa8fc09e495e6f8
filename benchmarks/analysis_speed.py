"""The time to analyse one repetition, and time and memory for a table of many.

    python -m benchmarks.analysis_speed [REPETITIONS]

Times are CPU times. The long table goes through `tieta analyze --each --json`; its memory figure
needs Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from analysis.pipeline import AnalysisOptions, analyze_decay
from benchmarks.coverage import uncertain_calibration
from benchmarks.figures import show
from benchmarks.scoring import HEIGHTS_US, noisy_decays, table_command
from benchmarks.truths import five_truths
from sequences.arrays import Floats

LIMIT_MS = 100


def analysis_ms(decay: Floats, options: AnalysisOptions) -> float:
    started_s = time.process_time()
    analyze_decay(decay, HEIGHTS_US, options)
    return 1000 * (time.process_time() - started_s)


def mixed_decays(snr: float, count: int, random: np.random.Generator) -> Floats:
    return np.vstack([noisy_decays(truth, snr, count // 5, random) for truth in five_truths()])


def one_repetition(random: np.random.Generator) -> None:
    decays = np.vstack([mixed_decays(snr, 50, random) for snr in (1000, 100, 25)])
    given = AnalysisOptions(d0_um2_per_ms=2.15)
    show(
        "First analysis in a process, which builds the prior", analysis_ms(decays[10], given), "ms"
    )
    gain, calibration = uncertain_calibration(random)
    cases = [
        ("bands only", decays, AnalysisOptions(d0_um2_per_ms=2.15, derived=False)),
        ("with derived quantities", decays, given),
        (
            "with those, calibrated, D0 fitted",
            gain * decays,
            AnalysisOptions(calibration=calibration),
        ),
        ("the paper's method", decays, AnalysisOptions(d0_um2_per_ms=2.15, method="paper")),
    ]
    for label, rows, options in cases:
        times_ms = [analysis_ms(row, options) for row in rows]
        show(f"One repetition, {label}: median", np.median(times_ms), "ms", at_most=LIMIT_MS)
        show(f"One repetition, {label}: longest", max(times_ms), "ms", at_most=LIMIT_MS)


def table_cost(repetitions: int, random: np.random.Generator) -> tuple[float, float]:
    """CPU seconds and peak MB of the command."""
    with tempfile.TemporaryDirectory() as folder:
        decays = mixed_decays(200, repetitions, random)
        command = table_command(decays, Path(folder, "echoes.csv"), 2.15)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("tieta analyze failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(repetitions: int = 10_000) -> None:
    random = np.random.default_rng(1)
    one_repetition(random)
    tenth_s, _ = table_cost(repetitions // 10, random)
    whole_s, peak_mb = table_cost(repetitions, random)
    show(f"{repetitions // 10} repetitions from a table", tenth_s, "s")
    show(f"{repetitions} repetitions from a table", whole_s, "s")
    show("Ten times the repetitions take", whole_s / tenth_s, "times", at_most=12)
    show(f"Peak memory for {repetitions} repetitions", peak_mb, "MB", at_most=500)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
