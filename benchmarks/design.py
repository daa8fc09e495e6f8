"""What `tieta design` achieves against the paper's train, and what that gains in D_inst.

    python -m benchmarks.design [leakage] [information] [mixtures] [emulator] [--presets]

With no part named, all four run. `--presets` also makes again the shipped designs that state a
command.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from analysis.calibration import Calibrant, calibrate
from analysis.conditions import Conditions
from analysis.pipeline import AnalysisOptions, analyze_decay
from analysis.time_axis import PAPER_BINS_US
from benchmarks.emulated_signals import signal
from benchmarks.figures import show
from benchmarks.mixtures import D0, PAPER_EDGES_US, random_mixtures
from hardware_sim.samples import load_sample
from sequences.arrays import Floats
from sequences.coherence.leakage import echo_leakage, worst_leak
from sequences.protocol import Protocol, load_protocol
from sequences.rules import check_rules
from sequences.timing import b_values_ms_per_um2

PAPER = load_protocol("paper")
PRESETS = ("optimised-20", "optimised-34", "one-minute")
COMPARED = ("paper", "optimised-20", "interleaved-20")
SAMPLES = {"one pool": ("water", "yeast1", "yeast2"), "mixtures": ("cells", "tissue")}
MIXTURES = 60
TRIALS = 8
CALIBRANT_REPETITIONS = 20


def design(arguments: list[str]) -> tuple[Protocol, float]:
    """The protocol that the command writes, and its CPU time in seconds (zero on Windows)."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "design.toml")
        command = [sys.executable, "-m", "instrument", "design", *arguments, "--out", str(out)]
        before_s = sum(os.times()[2:4])
        subprocess.run(command, check=True, capture_output=True)
        return load_protocol(out), sum(os.times()[2:4]) - before_s


def leakage(protocol: Protocol, *conditions: float) -> float:
    """At a flip angle and a diffusivity, or at the usual ones."""
    return worst_leak(echo_leakage(protocol.heights_us, *conditions))


def by_leakage_and_rules() -> None:
    """The designs that leak least, and one that keeps the six rules."""
    show("paper: leakage", 100 * leakage(PAPER), "%")
    default, cpu_s = design(["--echoes", "20"])
    show("by leakage: the whole command", cpu_s, "s of CPU", at_most=30)
    _against_the_paper("by leakage", default)
    _against_the_paper("optimised-20", load_protocol("optimised-20"))
    authors = Protocol(sequence={"heights_us": load_protocol("authors-101").heights_us[:34]})
    show("the authors' first 34 heights: leakage", 100 * leakage(authors), "%")
    show("optimised-34: leakage", 100 * leakage(load_protocol("optimised-34")), "%")

    by_rules, cpu_s = design(["--echoes", "100", "--by", "rules"])
    show("100 echoes by the rules: the whole command", cpu_s, "s of CPU", at_most=10)
    violations = sum(report.count for report in check_rules(by_rules).values())
    show("100 echoes by the rules: violations", violations, at_most=0)


def _against_the_paper(label: str, protocol: Protocol) -> None:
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


def by_information() -> None:
    """A design with the default effort."""
    protocol, cpu_s = design(["--echoes", "20", "--by", "information", "--to-us", "329"])
    show("by information: the whole command", cpu_s, "s of CPU", at_most=60)
    show("by information: leakage", 100 * leakage(protocol), "%", at_most=1)
    _show_mean("by information: error on mixtures at SNR 200", _mixture_errors(protocol, 200))


def on_mixtures() -> None:
    """Exact slabs, cylinders and spheres, which no design has seen. Pulses are perfect."""
    for name in COMPARED:
        errors = _mixture_errors(load_protocol(name), 200)
        _show_mean(f"{name}: error on mixtures at SNR 200", errors)


def _mixture_errors(protocol: Protocol, snr: float) -> Floats:
    """With D0 and T2 given. Packings are left out, since each train would need new walks."""
    mixtures = [
        each for each in random_mixtures(10 * MIXTURES) if each.d0 == D0 and "pack" not in each.name
    ]
    random, errors = np.random.default_rng(0), []
    for mixture in mixtures[:MIXTURES]:
        echoes = random.normal(mixture.decay(protocol.heights_us), 1 / snr)
        options = AnalysisOptions(d0_um2_per_ms=D0, t2_ms=mixture.t2_ms)
        errors.append(_error(echoes, protocol, options, snr, mixture.bin_means()))
    return np.array(errors)


def on_the_emulator() -> None:
    """Real pulses, tuned and too weak. Each trial has its own calibration on octanol."""
    for snr, rf_error_db in ((200, 0.0), (2000, 0.0), (200, -1.0)):
        for name in COMPARED:
            for kind, samples in SAMPLES.items():
                errors = _emulated_errors(load_protocol(name), samples, snr, rf_error_db)
                _show_mean(f"{name}: {kind}, SNR {snr}, RF off by {rf_error_db:g} dB", errors)


def _emulated_errors(
    protocol: Protocol, names: tuple[str, ...], snr: float, rf_error_db: float
) -> Floats:
    """For each trial, the mean over the samples. D0 and T2 are given."""
    random, octanol = np.random.default_rng(0), load_sample("octanol")

    def measure(name: str, repetitions: int) -> Floats:
        return signal(name, protocol.heights_us, rf_error_db).amplitudes(random, repetitions, snr)

    errors = np.empty((TRIALS, len(names)))
    for trial in range(TRIALS):
        rows = measure("octanol", CALIBRANT_REPETITIONS)
        calibrant = Calibrant("octanol", rows, 1 / snr, octanol.d0_um2_per_ms, 0.0, octanol.t2_ms)
        calibration = calibrate([calibrant], Conditions.of(protocol))
        for column, name in enumerate(names):
            sample = load_sample(name)
            options = AnalysisOptions(
                d0_um2_per_ms=sample.d0_um2_per_ms, t2_ms=sample.t2_ms, calibration=calibration
            )
            truth = sample.true_d_inst(PAPER_EDGES_US)
            errors[trial, column] = _error(measure(name, 1), protocol, options, snr, truth)
    by_trial: Floats = errors.mean(axis=1)
    return by_trial


def _error(
    echoes: Floats, protocol: Protocol, options: AnalysisOptions, snr: float, truth: Floats
) -> float:
    """The RMS over the paper's bins, over D0."""
    options = options.changed(bins_us=PAPER_BINS_US, derived=False)
    found = analyze_decay(echoes, protocol.heights_us, options, 1 / snr).d_inst.value
    return float(np.sqrt(np.mean((found - truth) ** 2)) / (options.d0_um2_per_ms or np.nan))


def _show_mean(label: str, errors: Floats) -> None:
    standard_error = errors.std(ddof=1) / np.sqrt(len(errors))
    show(label, 100 * errors.mean(), f"± {100 * standard_error:.2f} % of D0")


def remake_presets() -> None:
    """From the commands in their descriptions."""
    for name in PRESETS:
        preset = load_protocol(name)
        remade, _ = design(shlex.split(preset.description.split("`")[1])[2:])
        show(f"{name}: its stated command makes it (1 for yes)", remade == preset, at_least=1)


PARTS: dict[str, Callable[[], None]] = {
    "leakage": by_leakage_and_rules,
    "information": by_information,
    "mixtures": on_mixtures,
    "emulator": on_the_emulator,
}


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--presets", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    print("SIMULATED. Errors of D_inst are means ± one standard error.")
    for part in arguments.parts or PARTS:
        PARTS[part]()
    if arguments.presets:
        remake_presets()


if __name__ == "__main__":
    main()
