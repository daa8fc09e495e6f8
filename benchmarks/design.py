"""What `tieta design` achieves against the paper's train, and what that gains in D_inst.

`--presets` also makes the shipped designs again, from the commands that they state.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from analysis.calibration import Calibrant, calibrate
from analysis.conditions import Conditions
from analysis.echoes import EchoAmplitudes, integrate_echoes
from analysis.pipeline import AnalysisOptions, analyze_decay
from analysis.time_axis import PAPER_BINS_US
from benchmarks.figures import show
from hardware_sim.echo_preview import tuned_scan
from hardware_sim.samples import load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from sequences.arrays import Floats
from sequences.coherence.leakage import echo_leakage, worst_leak
from sequences.protocol import Protocol, load_protocol
from sequences.rules import check_rules
from sequences.timing import b_values_ms_per_um2

PAPER = load_protocol("paper")
PRESETS = ("optimised-20", "optimised-34")
SAMPLES = ("water", "yeast1", "yeast2")
TRIALS = 24
CALIBRANT_REPETITIONS = 4


def design(arguments: list[str], cold: bool = False) -> tuple[Protocol, float]:
    """The protocol that the command writes, and its wall time in seconds."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "design.toml")
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        command = [sys.executable, "-m", "instrument", "design", *arguments, "--out", str(out)]
        started_s = time.perf_counter()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return load_protocol(out), time.perf_counter() - started_s


def leakage(protocol: Protocol, *conditions: float) -> float:
    return worst_leak(echo_leakage(protocol.heights_us, *conditions))


def against_the_paper(label: str, protocol: Protocol) -> None:
    heights_us = protocol.heights_us
    b_ratio = b_values_ms_per_um2(heights_us)[-1] / b_values_ms_per_um2(PAPER.heights_us)[-1]
    show(f"{label}: shortest height", min(heights_us), "µs", at_least=49, at_most=49)
    show(f"{label}: longest height", max(heights_us), "µs", at_least=300)
    show(f"{label}: total b", b_ratio, "× paper", at_least=0.8, at_most=1.15)
    show(f"{label}: leakage", 100 * leakage(protocol), "%", at_most=0.5)
    for flip_deg in (140, 170):
        for d0 in (0.121, 2.2):
            ratio = leakage(protocol, flip_deg, d0) / leakage(PAPER, flip_deg, d0)
            show(f"{label}: leakage at {flip_deg}°, D = {d0}", ratio, "× paper", at_most=1)


def measure(
    protocol: Protocol, name: str, snr: float, repetitions: int, seed: int
) -> EchoAmplitudes:
    """Phase-cycled scans with real pulses, relaxation and noise, as a tuned bench gives them."""
    spectrometer = EmulatedSpectrometer(load_sample(name).changed(snr=snr), seed)
    acquisition, cycle = protocol.acquisition, protocol.phase_cycle
    steps = [tuned_scan(protocol, spectrometer.probe, step) for step in range(cycle.steps)]
    scans = [
        1j ** cycle.receiver[scan % cycle.steps]
        * spectrometer.play(steps[scan % cycle.steps], scan * acquisition.repetition_time_ms / 1000)
        for scan in range(repetitions * acquisition.scans)
    ]
    shape = (repetitions, acquisition.scans, len(protocol.heights_us), acquisition.points)
    return integrate_echoes(np.reshape(scans, shape).mean(axis=1))


def squared_errors(protocol: Protocol, snr: float) -> Floats:
    """Of D_inst/D0 in the paper's bins, (samples, trials). Each trial calibrates on octanol."""
    octanol = load_sample("octanol")
    liquid = measure(protocol, "octanol", snr, TRIALS * CALIBRANT_REPETITIONS, seed=0)
    calibrations = [
        calibrate(
            [Calibrant("octanol", rows, noise_sd, octanol.d0_um2_per_ms, 0.0, octanol.t2_ms)],
            Conditions.of(protocol, None),
        )
        for rows, noise_sd in zip(
            np.split(liquid.amplitudes, TRIALS), np.split(liquid.noise_sd, TRIALS), strict=True
        )
    ]
    errors = np.empty((len(SAMPLES), TRIALS))
    for row, name in enumerate(SAMPLES):
        sample, echoes = load_sample(name), measure(protocol, name, snr, TRIALS, seed=1 + row)
        for trial, calibration in enumerate(calibrations):
            options = AnalysisOptions(
                d0_um2_per_ms=sample.d0_um2_per_ms,
                t2_ms=sample.t2_ms,
                calibration=calibration,
                bins_us=PAPER_BINS_US,
                derived=False,
            )
            found = analyze_decay(
                echoes.amplitudes[trial], protocol.heights_us, options, echoes.noise_sd[trial]
            ).d_inst
            misses = np.array(found.value) - sample.true_d_inst(found.edges_us)
            errors[row, trial] = np.mean((misses / sample.d0_um2_per_ms) ** 2)
    return errors


def gain_on_the_emulator(designs: dict[str, Protocol]) -> None:
    print(f"SIMULATED: RMS error of D_inst over {', '.join(SAMPLES)}; {TRIALS} trials, ± 1 SE")
    for snr in (200, 2000):
        for label, protocol in {"paper": PAPER, **designs}.items():
            by_trial = squared_errors(protocol, snr).mean(axis=0)
            rms = np.sqrt(by_trial.mean())
            spread = by_trial.std(ddof=1) / np.sqrt(TRIALS) / (2 * rms)
            show(
                f"{label}: error of D_inst at SNR {snr}", 100 * rms, f"± {100 * spread:.2f} % of D0"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", action="store_true")
    remake_presets = parser.parse_args().presets

    show("paper: leakage", 100 * leakage(PAPER), "%")
    default, wall_s = design(["--echoes", "20"], cold=True)
    show("default design: the whole command, with a cold Numba cache", wall_s, "s", at_most=30)
    designs = {"default design": default, PRESETS[0]: load_protocol(PRESETS[0])}
    for label, protocol in designs.items():
        against_the_paper(label, protocol)
    authors = Protocol(sequence={"heights_us": load_protocol("authors-101").heights_us[:34]})
    show("the authors' first 34 heights: leakage", 100 * leakage(authors), "%")
    show(f"{PRESETS[1]}: leakage", 100 * leakage(load_protocol(PRESETS[1])), "%")

    by_rules, wall_s = design(["--echoes", "100", "--by", "rules"])
    show("100 echoes by the rules: the whole command", wall_s, "s", at_most=10)
    violations = sum(report.count for report in check_rules(by_rules).values())
    show("100 echoes by the rules: violations", violations, at_most=0)

    gain_on_the_emulator(designs)
    for name in PRESETS * remake_presets:
        preset = load_protocol(name)
        remade, _ = design(shlex.split(preset.description.split("`")[1])[2:])
        show(f"{name}: its stated command makes it (1 for yes)", remade == preset, at_least=1)


if __name__ == "__main__":
    main()
