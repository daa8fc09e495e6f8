"""A part of `accuracy`: the whole way, from the emulated bench through the drivers to D_inst."""

import tempfile
from pathlib import Path

import numpy as np

import instrument
from analysis.time_axis import PAPER_BINS_US
from benchmarks.figures import show
from benchmarks.living_samples import EmulatedTruth, measured_run, written_samples
from benchmarks.parts import Job
from benchmarks.scoring import Score
from benchmarks.verdicts import MOST_FALSE_ALARMS_PERCENT, restricted_percent
from hardware_sim.samples import load_sample

TARGETS = {("interleaved-20", "cells"): 0.014, ("interleaved-20", "slow-interior"): 0.025}
CALIBRATIONS, CALIBRANT_REPETITIONS, REPETITIONS = 4, 20, 12
LIQUIDS = ("water", "decane")


def _session(case: tuple[str, int, int]) -> dict[tuple[str, str], Score]:
    """A new calibration and every sample. Scores are by sample and by way of analysing it."""
    train, seed, repetitions = case
    samples = [load_sample(name) for name in ("cells", "tissue", *LIQUIDS)]
    samples += [sample for sample in written_samples() if sample.name == "slow-interior"]
    scores = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        octanol = measured_run(load_sample("octanol"), train, CALIBRANT_REPETITIONS, seed, folder)
        usual = {"calibration": instrument.calibrate(octanol), "bins_us": PAPER_BINS_US}
        for sample in samples:
            run, d0 = measured_run(sample, train, repetitions, seed, folder), sample.d0_um2_per_ms
            t2_ms = 1 / sum(pool.fraction / pool.t2_ms for pool in sample.pools)
            ways = {"D0 given": {"d0_um2_per_ms": d0}, "D0 fitted": {"fit_d0": True}}
            if sample.name in LIQUIDS:
                ways["D0 4 % high"] = {"d0_um2_per_ms": 1.04 * d0}
            else:
                ways["the paper's method"] = {"d0_um2_per_ms": d0, "method": "paper"}
            for words, settings in ways.items():
                results = run.analyze_each(
                    derived=True, quiet=True, t2_ms=t2_ms, **usual, **settings
                )
                scores[sample.name, words] = Score.of(results, EmulatedTruth(sample))
    return scores


def real_pulses(job: Job) -> None:
    """Single repetitions at SNR 200 with T2 given, 12 for each of 4 calibrations on octanol."""
    for train in job.trains:
        seeds = [100 * job.seed + index for index in range(job.count(CALIBRATIONS))]
        sessions = list(job.map(_session, [(train, one, job.count(REPETITIONS)) for one in seeds]))
        for name, words in sessions[0]:
            score = Score.joined(session[name, words] for session in sessions)
            label = f"{train}, {name}, {words}"
            if name in LIQUIDS:
                percent = restricted_percent(score.results)
                show(f"{label}: restricted", percent, "%", at_most=MOST_FALSE_ALARMS_PERCENT)
                continue
            target = TARGETS.get((train, name)) if words == "D0 given" else None
            show(f"{label}: error", score.rms, "of D0", at_most=target)
            worst = np.sqrt(np.mean(score.error**2, axis=1)).max()
            show("    in the worst repetition", worst, "of D0")
            show("    bins whose band holds the truth", 100 * score.covered.mean(), "%")
