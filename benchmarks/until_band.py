"""Whether bands still hold the truth when a run ends as soon as they are narrow enough.

    python -m benchmarks.until_band [TRIALS]

Real pulses and interleaved-20. Each trial has its own octanol calibration (20 repetitions at SNR
200), and D0 and T2 are given. The target is the band that a pilot run has after 8 repetitions at
SNR 30. The same data are also analysed whole, as a run of a fixed length would be.
"""

import sys
import time

import numpy as np

from analysis.calibration import Calibrant, calibrate
from analysis.conditions import Conditions
from analysis.echoes import EchoIntegrator
from analysis.pipeline import AnalysisOptions, analyze_decay
from benchmarks.emulated_signals import signal
from benchmarks.figures import show
from hardware_sim.samples import Sample, load_sample
from instrument.engine.band import BandState, relative_band
from instrument.engine.running import look_is_due
from sequences.arrays import Floats
from sequences.protocol import load_protocol

HEIGHTS_US = load_protocol("interleaved-20").heights_us
SAMPLES = ("water", "yeast2", "cells", "tissue")
SNR, PILOT_REPETITIONS, LIMIT = 30, 8, 24


def options_for(sample: Sample, random: np.random.Generator) -> AnalysisOptions:
    """With a fresh calibration."""
    octanol, amplitudes = (
        load_sample("octanol"),
        signal("octanol", HEIGHTS_US).amplitudes(random, 20, 200),
    )
    calibrant = Calibrant(
        "octanol", amplitudes, 1 / 200, octanol.d0_um2_per_ms, 0.002, octanol.t2_ms
    )
    return AnalysisOptions(
        d0_um2_per_ms=sample.d0_um2_per_ms,
        t2_ms=sample.t2_ms,
        calibration=calibrate(
            [calibrant], Conditions(heights_us=HEIGHTS_US, gradient_t_per_m=15.3)
        ),
        derived=False,
    )


def look(rows: Floats, options: AnalysisOptions, target: float | None = None) -> BandState:
    """What the running result would be."""
    result = analyze_decay(rows, HEIGHTS_US, options, 1 / SNR)
    return BandState(len(rows), result, relative_band(result, options.d0_um2_per_ms), target)


def ended(rows: Floats, options: AnalysisOptions, target: float) -> BandState:
    """At the first look that reaches the target, or else at the last."""
    state = look(rows[:1], options, target)
    for stored in range(2, len(rows) + 1):
        if not state.reached and look_is_due(state.repetitions, stored):
            state = look(rows[:stored], options, target)
    return state


def covered(state: BandState, sample: Sample) -> float:
    """The share of bins whose band holds the truth."""
    curve = state.result.d_inst
    truth = sample.true_d_inst(np.array(curve.edges_us))
    return float(np.mean((curve.low <= truth) & (truth <= curve.high)))


def show_growth(random: np.random.Generator, repetitions: int = 10_000) -> None:
    """CPU time of all looks at a series of weak scans, without the reading of files."""
    source, options = signal("yeast2", HEIGHTS_US), options_for(load_sample("yeast2"), random)
    integrator, looked, started_s = EchoIntegrator(), 0, time.process_time()
    for stored in range(1, repetitions + 1):
        integrator.add(source.raw(random, 1, SNR / 3))
        if look_is_due(looked, stored):
            summed, looked = integrator.result(), stored
            analyze_decay(summed.amplitudes, HEIGHTS_US, options, summed.noise_sd)
        if stored in (repetitions // 10, repetitions // 2, repetitions):
            show(
                f"Running result, up to {stored} repetitions",
                time.process_time() - started_s,
                "s CPU",
            )


def main(trials: int = 10) -> None:
    random, early, whole = np.random.default_rng(1), [], []
    for sample in map(load_sample, SAMPLES):
        source = signal(sample.name, HEIGHTS_US)
        pilot = source.amplitudes(random, PILOT_REPETITIONS, SNR)
        target, counts = look(pilot, options_for(sample, random)).band, []
        for _ in range(trials):
            rows, options = source.amplitudes(random, LIMIT, SNR), options_for(sample, random)
            if (state := ended(rows, options, target)).reached:
                counts.append(state.repetitions)
                early.append(covered(state, sample))
                whole.append(covered(look(rows, options), sample))
        label = f"{sample.name}, ±{target:.3f} D0: reached in {len(counts)} of {trials}"
        if counts:
            unit = f"% (after {min(counts)} to {max(counts)} repetitions)"
            show(f"{label}; covered", 100 * np.mean(early[-len(counts) :]), unit)
    show(
        f"Bins covered in the {len(early)} runs that ended at their band",
        100 * np.mean(early),
        "%",
        at_least=90,
    )
    show(f"The same runs, taken on to {LIMIT} repetitions", 100 * np.mean(whole), "%")
    show_growth(random)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
