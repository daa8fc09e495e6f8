"""The error of D_inst: RMS over draws and the paper's eight bins, over D0, averaged over truths.

    python -m benchmarks.accuracy [PART ...] [--processes 2]

Unless a line says otherwise: ideal pulses, I0 = 1, noise of 1/SNR on each echo, and the default
settings with D0 given. The noise level is not given, as for a table of amplitudes.
"""

import json
import subprocess
import tempfile
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import numpy as np

from analysis.results import DiffusionResult
from benchmarks.figures import show
from benchmarks.measured import measured
from benchmarks.mixtures import D0, table
from benchmarks.parts import Job, run_parts
from benchmarks.real_pulses import real_pulses
from benchmarks.scoring import Score, noisy_decays, table_command
from benchmarks.truths import Truth, five_truths, held_out_truths
from benchmarks.verdicts import verdicts

# A fifth above what a prior reaches that gives every pool the D0 of the solvent, as these have.
TABLE_TARGETS = {
    "interleaved-20": {50: 0.0478, 200: 0.0206, 1000: 0.0090},
    "paper": {50: 0.0948, 200: 0.0564, 1000: 0.0205},
}
# What an inversion that takes the sample for one pool reaches on the paper's train.
ONE_POOL_SNRS = (25, 100, 1000)
ONE_POOL_TARGETS = {
    "five truths": (0.065, 0.033, 0.0075),
    "cylinders": (0.071, 0.034, 0.0077),
    "slabs": (0.085, 0.039, 0.0094),
    "membranes": (0.086, 0.050, 0.011),
    "D0 = 0.5": (0.093, 0.059, 0.0136),
    "D0 = 1": (0.091, 0.046, 0.012),
    "D0 = 3": (0.063, 0.035, 0.0083),
}
SIGNAL_SCALES = (1e-9, 1e-6, 1e-3, 1.0, 3e2, 3e4, 1e9, 1e12)  # one for each sample of the table


def mean_error(scores: Iterable[Score]) -> float:
    """Each truth counts alike."""
    return float(np.mean([score.rms for score in scores]))


def mixtures(job: Job) -> None:
    """The eight mixtures and packings, 16 draws each."""
    samples, draws = table(), job.count(16)
    for train, snr in product(job.trains, job.snrs):
        label, target = f"{train}, SNR {snr}", TABLE_TARGETS.get(train, {}).get(snr)
        scores = job.scores(samples, train, snr, draws)
        show(f"{label}: modes, D0 given", mean_error(scores), "of D0", at_most=target)
        for sample, score in zip(samples, scores, strict=True):
            show(f"    {sample.name}", score.rms, "of D0")


def other_ways(job: Job) -> None:
    """The same samples, with less or more given, and by the paper's method."""
    samples, draws = table(), job.count(16)
    for train, snr in product(job.trains, job.snrs):
        label = f"{train}, SNR {snr}"
        for name, options in (
            ("modes, D0 fitted", {"d0_given": False}),
            ("modes, D0 and noise level given", {"noise_sd": 1 / snr}),
            ("the paper's method, D0 given", {"method": "paper"}),
        ):
            error = mean_error(job.scores(samples, train, snr, draws, **options))
            show(f"{label}: {name}", error, "of D0")


def one_pool(job: Job) -> None:
    """A free liquid and four Gaussian spheres, at SNR 25, 100 and 1000; 40 draws each."""
    _one_pool(job, {"five truths": five_truths()}, job.count(40))


def other_pools(job: Job) -> None:
    """Single Gaussian pools of other shapes and D0; 12 draws each."""
    _one_pool(job, held_out_truths(), job.count(12))


def _one_pool(job: Job, groups: dict[str, list[Truth]], draws: int) -> None:
    for (name, truths), train in product(groups.items(), job.trains):
        for snr, target in zip(ONE_POOL_SNRS, ONE_POOL_TARGETS[name], strict=True):
            error = mean_error(job.scores(truths, train, snr, draws))
            show(f"{train}, SNR {snr}, {name}: D0 given", error, "of D0", at_most=target)


def command(job: Job) -> None:
    """The eight mixtures through `tieta analyze`, with signals of 1e-9 to 1e12."""
    snr, scores = 200, []
    for index, (sample, scale) in enumerate(zip(table(), SIGNAL_SCALES, strict=True)):
        random = np.random.default_rng([job.seed, snr, index])
        decays = scale * noisy_decays(sample, snr, job.count(16), random)
        with tempfile.TemporaryDirectory() as folder:
            arguments = table_command(decays, Path(folder, "echoes.csv"), D0)
            output = subprocess.run(arguments, capture_output=True, check=True).stdout
        results = map(DiffusionResult.model_validate, json.loads(output)["results"])
        scores.append(Score.of(results, sample))
    target = TABLE_TARGETS["paper"][snr]
    show(f"paper, SNR {snr}: modes, D0 given", mean_error(scores), "of D0", at_most=target)


PARTS = {
    "mixtures": mixtures,
    "other-ways": other_ways,
    "one-pool": one_pool,
    "other-pools": other_pools,
    "real-pulses": real_pulses,
    "verdicts": verdicts,
    "measured": measured,
    "command": command,
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
