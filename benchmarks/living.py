"""One minute on living samples, whose pools differ in D0, T1 and T2. All pulses are real.

    python -m benchmarks.living [PART ...] [--processes 2]

The analysis gets one repetition and the solvent's D0, unless that is fitted. A calibration is four
minutes of octanol at the sample's SNR. Errors are RMS over the paper's eight bins, over that D0.
"""

import tempfile
import time
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import instrument
from analysis.calibration import Calibrant, Calibration, calibrate
from analysis.conditions import Conditions
from analysis.pipeline import AnalysisOptions, analyze_steps
from analysis.readouts import integrator_for, played_of
from analysis.results import DiffusionResult
from analysis.time_axis import PAPER_BINS_US
from benchmarks.coverage import OCTANOL_D0_SD, show_coverage, show_warnings
from benchmarks.figures import show, skip
from benchmarks.living_samples import (
    FIRST_STEP_LOSS,
    STEP_SCATTER,
    EmulatedTruth,
    measured_run,
    random_sample,
    written_samples,
)
from benchmarks.parts import Job, run_parts
from benchmarks.scoring import Score
from hardware_sim.direct import Repetition, play_protocol
from hardware_sim.samples import Sample, load_sample
from instrument.bench.emulator import start_emulator
from sequences.protocol import load_protocol

CYCLE = load_protocol("one-minute")
SNRS = (200, 30)
TARGETS = {"calibrated": {200: 0.016, 30: 0.030}, "uncalibrated": {200: 0.024, 30: 0.040}}
CALIBRANT_REPETITIONS = 4
STOCK_PULSES_US = (5, 17, 36)


def _session(case: tuple[Sample, int, int, bool]) -> dict[str, Score]:
    """A new calibration, and single repetitions of one sample."""
    sample, repetitions, seed, rough = case
    octanol = load_sample("octanol").changed(snr=sample.snr)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calibrant = measured_run(octanol, CYCLE.name, CALIBRANT_REPETITIONS, seed, folder, rough)
        run = measured_run(sample, CYCLE.name, repetitions, seed, folder, rough)
        given = {"d0_um2_per_ms": sample.d0_um2_per_ms}
        ways = {"calibrated": given | {"calibration": instrument.calibrate(calibrant)}}
        ways["uncalibrated"] = given
        if not rough:
            ways["calibrated, D0 fitted"] = {"calibration": ways["calibrated"]["calibration"]}
            ways["uncalibrated, D0 fitted"] = {}
        return {
            way: Score.of(
                run.analyze_each(bins_us=PAPER_BINS_US, derived=True, quiet=True, **settings),
                EmulatedTruth(sample),
            )
            for way, settings in ways.items()
        }


def written(job: Job, rough: bool = False) -> None:
    """The six samples of ../shared/cases/living through the drivers, eight repetitions each."""
    if not (samples := written_samples()):
        skip("Six living samples", "../shared/cases is absent")
        return
    for snr in SNRS[:1] if rough else SNRS:
        cases = [
            (sample.changed(snr=snr), job.count(8), 100 * job.seed + index, rough)
            for index, sample in enumerate(samples)
        ]
        sessions = list(job.map(_session, cases))
        for way in sessions[0]:
            scores = [session[way] for session in sessions]
            target = None if rough else TARGETS.get(way, {}).get(snr)
            error = np.mean([score.rms for score in scores])
            show(f"SNR {snr}, {way}: error", error, "of D0", at_most=target)
            show_coverage("    bins whose band holds the truth", scores)
            for sample, score in zip(samples, scores, strict=True):
                show(f"    {sample.name}", score.rms, f"of D0, held {score.covered.mean():.0%}")


def written_rough(job: Job) -> None:
    """The same at SNR 200, with scattered steps, a low first step and Windows' timer."""
    written(job, rough=True)


def _analysed(
    repetition: Repetition, random: np.random.Generator, **options: object
) -> DiffusionResult:
    integrator = integrator_for(CYCLE)
    integrator.add(repetition.noisy(random))
    found = integrator.result()
    chosen = AnalysisOptions(bins_us=PAPER_BINS_US, **options)
    return analyze_steps(found.amplitudes, played_of(CYCLE), chosen, found.noise_sd)


@cache
def _octanol() -> Repetition:
    return play_protocol(CYCLE, load_sample("octanol").changed(snr=SNRS[0]))


def _calibration(snr: float, random: np.random.Generator) -> Calibration:
    """With its own noise, and a D0 that is as far off as a table's may be."""
    integrator, repetition = integrator_for(CYCLE), _at(_octanol(), snr)
    integrator.add([repetition.noisy(random) for _ in range(CALIBRANT_REPETITIONS)])
    found, d0 = (
        integrator.result(),
        random.normal(load_sample("octanol").d0_um2_per_ms, OCTANOL_D0_SD),
    )
    liquid = Calibrant(
        "octanol", found.amplitudes, found.noise_sd, d0, OCTANOL_D0_SD, played=played_of(CYCLE)
    )
    return calibrate([liquid], Conditions.of(CYCLE))


def _at(repetition: Repetition, snr: float) -> Repetition:
    return Repetition(repetition.windows, repetition.noise_uv * SNRS[0] / snr)


def result_at(
    repetition: Repetition, snr: float, calibrated: bool, seed: int, **options: object
) -> DiffusionResult:
    """The analysis of one noisy copy of a cycle that was played at SNR 200."""
    random = np.random.default_rng(seed)
    noise, calibrants = random.spawn(2)  # the same noise, calibrated or not
    calibration = _calibration(snr, calibrants) if calibrated else None
    return _analysed(_at(repetition, snr), noise, calibration=calibration, **options)


def _unsteady(repetition: Repetition, random: np.random.Generator) -> Repetition:
    """The loss also falls on the first step that is kept, where the preset cannot discard it."""
    windows, first = repetition.windows.copy(), True
    for rows in CYCLE.layout:
        gain = random.normal(1, STEP_SCATTER) * (1 - FIRST_STEP_LOSS * first)
        windows[rows.echoes.start : rows.readout.stop] *= gain
        first = first and rows.step.discard
    return Repetition(windows, repetition.noise_uv)


def _random_case(case: tuple[int, int]) -> dict[str, Score]:
    seed, index = case
    sample, random = random_sample(seed, index), np.random.default_rng([seed, index])
    steady, calibration = play_protocol(CYCLE, sample), _calibration(SNRS[0], random)
    ways = {"SNR 200, calibrated": (steady, calibration)}
    ways["SNR 200, calibrated, unsteady steps"] = (_unsteady(steady, random), calibration)
    if index % 4 == 0:
        ways["SNR 200, uncalibrated"] = (steady, None)
        ways["SNR 30, calibrated"] = (_at(steady, SNRS[1]), _calibration(SNRS[1], random))
    d0 = sample.d0_um2_per_ms
    return {
        way: Score.of(
            [_analysed(played, random, d0_um2_per_ms=d0, calibration=known, derived=False)],
            EmulatedTruth(sample),
        )
        for way, (played, known) in ways.items()
    }


def random_samples(job: Job) -> None:
    """200 random sealed samples, played straight on the spins; every fourth in two more ways."""
    cases = [(job.seed, index) for index in range(job.count(200))]
    found = list(job.map(_random_case, cases))
    for way in found[0]:
        scores = [each[way] for each in found if way in each]
        least = 88 if "unsteady" in way else 90
        show_coverage(f"{way}, {len(scores)} samples", scores, True, least)
        show("    mean error", np.mean([score.rms for score in scores]), "of D0")
        show_warnings(scores)


def _pooled_errors(case: tuple[str, int, int]) -> dict[int, list[float]]:
    """Of `cells`, for each number of repetitions that are pooled."""
    protocol, repetitions, seed = case
    cells = load_sample("cells")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calibrant = measured_run(load_sample("octanol"), protocol, 20, seed, folder)
        run = measured_run(cells, protocol, repetitions, seed, folder)
        calibration = instrument.calibrate(calibrant)
        errors: dict[int, list[float]] = {}
        for size in (1,) if protocol == CYCLE.name else (1, 4, 16):
            for start in range(0, min(repetitions, 4 * size), size):
                chosen = f"{start + 1}-{start + size}"
                result = run.analyze(
                    calibration=calibration, bins_us=PAPER_BINS_US, select=chosen, quiet=True
                )
                errors.setdefault(size, []).append(Score.of([result], EmulatedTruth(cells)).rms)
    return errors


def trains(job: Job) -> None:
    """`cells` by each preset, against the minutes spent. The trains are also given T1 and T2."""
    for protocol in (CYCLE.name, *job.trains):
        count = 4 if protocol == CYCLE.name else 32
        cases = [(protocol, count, 100 * job.seed + index) for index in range(job.count(3))]
        found = list(job.map(_pooled_errors, cases))
        for size in found[0]:
            errors = np.concatenate([each[size] for each in found])
            show(
                f"{protocol}, {size} min, {len(errors)} results",
                np.sqrt(np.mean(errors**2)),
                "of D0",
            )


def _stock_case(case: tuple[float, int, int]) -> list[Score]:
    pulse_us, seed, count = case
    stock = {"head": "stock", "pulse_length_us": pulse_us, "seed": seed, "probe_dialect": None}
    scores = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with start_emulator("octanol", **stock) as connection:
            bench = instrument.OpenBench(connection)
            cycle = instrument.design(cycle=True, effort=0.1, setup=bench.setup).protocol
            calibrant = bench.measure(cycle, folder / "octanol", repetitions=CALIBRANT_REPETITIONS)
            calibration = instrument.calibrate(calibrant)
            for index in range(count):
                sample = random_sample(seed, index)
                connection.hardware.load_sample(sample)
                run = bench.measure(cycle, folder / sample.name)
                given = {"d0_um2_per_ms": sample.d0_um2_per_ms, "calibration": calibration}
                results = run.analyze_each(quiet=True, **given)  # which refuses none
                scores.append(Score.of(results, EmulatedTruth(sample)))
    return scores


def stock_head(job: Job) -> None:
    """30 random samples at SNR 200 through the drivers, with a cycle designed for each spacer."""
    cases = [(pulse_us, job.seed, job.count(30)) for pulse_us in STOCK_PULSES_US]
    for pulse_us, scores in zip(STOCK_PULSES_US, job.map(_stock_case, cases), strict=True):
        edges_us = scores[0].results[0].d_inst.edges_us
        title = f"{pulse_us} µs pulses, first bin to {edges_us[1]:.0f}, last to {edges_us[-1]:.0f}"
        show_coverage(title, scores)
        show("    mean error", np.mean([score.rms for score in scores]), "of D0")
        show_warnings(scores)


def speed(job: Job) -> None:
    """CPU time from windows to a result, for six random samples at each SNR."""
    random = np.random.default_rng(job.seed)
    samples = [random_sample(job.seed, index) for index in range(job.count(6))]
    played = [play_protocol(CYCLE, sample) for sample in samples]
    _analysed(played[0], random)
    for snr, effort in product(SNRS, ("live", "final")):
        options, times_s = {"calibration": _calibration(snr, random), "effort": effort}, []
        for sample, repetition in zip(samples, played, strict=True):
            started_s = time.process_time()
            _analysed(_at(repetition, snr), random, d0_um2_per_ms=sample.d0_um2_per_ms, **options)
            times_s.append(time.process_time() - started_s)
        show(
            f"SNR {snr}, {effort}: median",
            np.median(times_s),
            "s",
            at_most=1 if effort == "live" else 3,
        )


PARTS = {
    "written": written,
    "rough": written_rough,
    "random": random_samples,
    "trains": trains,
    "stock": stock_head,
    "speed": speed,
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
