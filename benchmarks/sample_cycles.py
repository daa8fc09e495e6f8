"""A cycle designed for each of ten unlike samples, against `one-minute` in the same time.

    python -m benchmarks.sample_cycles [PART ...]

The design gets only what one repetition of `one-minute` found. Both cycles are then played afresh
with real pulses, and analysed with the solvent's D0. A calibration is four minutes of `one-minute`
on octanol. Errors are RMS over the paper's eight bins, over that D0.
"""

import tempfile
from pathlib import Path

import numpy as np

import instrument
from analysis.calibration import Calibration
from analysis.pipeline import AnalysisOptions, analyze_steps
from analysis.readouts import integrator_for, played_of
from analysis.time_axis import PAPER_BINS_US
from benchmarks.figures import show
from benchmarks.living_samples import EmulatedTruth, measured_run
from benchmarks.parts import Job, run_parts
from benchmarks.scoring import Score
from hardware_sim.direct import play_protocol
from hardware_sim.samples import Sample, load_sample
from sequences.protocol import RECOMMENDED_PRESET, Protocol, load_protocol


def _pool(d0: float, t1_ms: float, t2_ms: float, radius_um: float = 0, **more: object) -> dict:
    pores = {"pores": {"radius_um": radius_um}} if radius_um else {}
    return {"d0_um2_per_ms": d0, "t1_ms": t1_ms, "t2_ms": t2_ms, **pores, **more}


def _sample(name: str, main: dict, *others: dict) -> Sample:
    return Sample(name=name, other_pools=others, **main)


SAMPLES = (
    _sample("quick-relaxing", _pool(2.3, 30, 5, 1.0)),
    _sample("cement", _pool(2.3, 60, 8, 1.6), _pool(2.3, 15, 3, 0.5, fraction=0.4)),
    _sample("rock", _pool(2.3, 250, 25, 2.5)),
    _sample("doped cells", _pool(2.2, 90, 45), _pool(1.2, 150, 35, 1.5, fraction=0.45)),
    _sample("butter", _pool(2.2, 1200, 120, 1.4), _pool(0.01, 150, 60, fraction=0.6)),
    _sample("oil in pores", _pool(0.15, 400, 120, 0.4)),
    _sample("weak tissue", _pool(2.1, 1100, 45, snr=30), _pool(1, 800, 30, 2.0, fraction=0.6)),
    _sample("gel", _pool(1.6, 2000, 12)),
    load_sample("cells"),
    load_sample("yeast-in-buffer"),
)


def _scored(
    protocol: Protocol, sample: Sample, calibration: Calibration | None, draws: int, seed: int
) -> Score:
    repetition, random = play_protocol(protocol, sample), np.random.default_rng(seed)
    options = AnalysisOptions(
        d0_um2_per_ms=sample.d0_um2_per_ms,
        calibration=calibration,
        bins_us=PAPER_BINS_US,
        derived=False,
    )
    results = []
    for _ in range(draws):
        integrator = integrator_for(protocol)
        integrator.add(repetition.noisy(random))
        found = integrator.result()
        results.append(
            analyze_steps(found.amplitudes, played_of(protocol), options, found.noise_sd)
        )
    return Score.of(results, EmulatedTruth(sample))


def _compare(job: Job, calibrated: bool) -> None:
    general, ratios, covered = load_protocol(RECOMMENDED_PRESET), [], []
    with tempfile.TemporaryDirectory() as name:
        folder, calibration = Path(name), None
        if calibrated:
            octanol = measured_run(load_sample("octanol"), general.name, 4, job.seed, folder)
            calibration = instrument.calibrate(octanol)
        for sample in SAMPLES:
            run = measured_run(sample, general.name, 1, job.seed, folder)
            given = {"d0_um2_per_ms": sample.d0_um2_per_ms, "t1_ms": "none", "t2_ms": "none"}
            first = run.analyze(calibration=calibration, quiet=True, **given)
            design = instrument.design_for(first)
            before, after = (
                _scored(each, sample, calibration, job.count(4), job.seed)
                for each in (general, design.protocol)
            )
            ratios.append(after.rms / before.rms)
            covered.append([before.covered.mean(), after.covered.mean()])
            gain, advised = design.gain, first.has("steps-unsuited")
            print(
                f"{sample.name:16} {100 * before.rms:.2f} → {100 * after.rms:.2f} % of D0 "
                f"(predicted {100 * gain.general_fraction_of_d0:.2f} → "
                f"{100 * gain.fraction_of_d0:.2f}), held {covered[-1][0]:.0%} → "
                f"{covered[-1][1]:.0%}, width {100 * before.width:.1f} → {100 * after.width:.1f}, "
                f"warned {np.mean([bool(one.warnings) for one in after.results]):.0%}, "
                f"advised {advised}, worthwhile {gain.worthwhile}",
                flush=True,
            )
            if sample is SAMPLES[0]:
                t1_ms = np.array([each.relaxation.whole.t1_ms.value for each in after.results])
                worst = np.abs(t1_ms / sample.t1_ms - 1).max()
                show("    worst error of its T1", 100 * worst, "%", at_most=10)
    show("Error over that of one-minute: geometric mean", np.exp(np.log(ratios).mean()), "")
    show("    worst", max(ratios), "")
    show("Bins whose band holds the truth", 100 * np.mean(covered, axis=0)[1], "%")


def uncalibrated(job: Job) -> None:
    """Without a calibration."""
    _compare(job, calibrated=False)


def calibrated(job: Job) -> None:
    """With one calibration, which serves both cycles."""
    _compare(job, calibrated=True)


if __name__ == "__main__":
    run_parts({"uncalibrated": uncalibrated, "calibrated": calibrated}, __doc__)
