"""A part of `accuracy`: the whole way, from the emulated bench through the drivers to D_inst."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from analysis.time_axis import PAPER_BINS_US
from benchmarks.figures import show
from benchmarks.parts import Job
from benchmarks.scoring import Score
from benchmarks.verdicts import MOST_FALSE_ALARMS_PERCENT, restricted_percent
from hardware_sim.samples import Sample, load_sample
from instrument.bench.emulator import start_emulator
from instrument.engine.control import Control
from instrument.experiments.sg_tieta import RunRequest, start_run
from instrument.results.calibrating import calibrate_from
from instrument.results.evaluation import Evaluation
from instrument.results.measurement import load_measurement
from instrument.results.options import Choices
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet
from sequences.arrays import Floats
from sequences.protocol import load_protocol

CELLS_TARGET = 0.025
CALIBRATIONS, CALIBRANT_REPETITIONS, REPETITIONS = 4, 20, 12
MIXTURES, LIQUIDS = ("cells", "tissue"), ("water", "decane")


class EmulatedTruth(NamedTuple):
    """An emulated sample, as `Score` wants it."""

    sample: Sample

    @property
    def d0(self) -> float:
        return self.sample.d0_um2_per_ms

    def bin_means(self, edges_us: Floats) -> Floats:
        return self.sample.true_d_inst(edges_us)


def _session(case: tuple[str, int, int]) -> dict[tuple[str, str], Score]:
    """A new calibration and every sample. Scores are by sample and by way of analysing it."""
    train, seed, repetitions = case
    counts = {"octanol": CALIBRANT_REPETITIONS} | dict.fromkeys(MIXTURES + LIQUIDS, repetitions)
    measured, scores = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name, count in counts.items():
            request = RunRequest(load_protocol(train), Schedule(repetitions=count))
            with start_emulator(name, seed=seed) as bench:
                run = start_run(bench, request, Path(folder, name), Control())
            measured[name] = load_measurement(run.path)
        calibration = calibrate_from([measured.pop("octanol")]).calibration
        given = Choices(calibration=calibration, bins_us=PAPER_BINS_US)
        for name, measurement in measured.items():
            truth = EmulatedTruth(load_sample(name))
            ways = {"D0 given": given, "D0 fitted": replace(given, fit_d0=True)}
            if name in MIXTURES:
                ways["the paper's method"] = replace(given, method="paper")
            else:
                high = SampleSheet(d0_um2_per_ms=1.04 * truth.d0)
                ways["D0 4 % high"] = replace(given, sample=high)
            for words, choices in ways.items():
                scores[name, words] = Score.of(Evaluation(measurement, choices).each(), truth)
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
            judged = (train, name, words) == ("interleaved-20", "cells", "D0 given")
            show(f"{label}: error", score.rms, "of D0", at_most=CELLS_TARGET if judged else None)
            worst = np.sqrt(np.mean(score.error**2, axis=1)).max()
            show("    in the worst repetition", worst, "of D0")
            show("    bins whose band holds the truth", 100 * score.covered.mean(), "%")
