"""How often the guards cry wolf on sound emulated data, and how often they catch a mistake.

Real pulses, relaxation and all pathways are simulated once for each sample and train, and each
trial adds its own noise. The SNR is that of the first echo of one repetition.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from analysis.calibration import (
    Calibrant,
    Calibration,
    Conditions,
    calibrate,
    left_in_coil_warnings,
    verify_liquid,
)
from analysis.echoes import integrate_echoes
from analysis.liquids import known_liquid
from analysis.steadiness import Steadiness, check_steadiness
from benchmarks.emulated_signals import signal
from benchmarks.figures import show
from hardware_sim.samples import Sample, load_sample
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.protocol import load_protocol
from sequences.timing import b_values_ms_per_um2, echo_times_us

TRAINS = ("paper", "interleaved-20")
LIQUIDS = ("octanol", "decane", "water")
CELLS = ("yeast1", "yeast2", "cells")
SNR = 200.0
RANDOM = np.random.default_rng(0)


class Trials:
    """The trials on one train."""

    def __init__(self, train: str, count: int) -> None:
        self.train, self.count = train, count
        self.heights_us = load_protocol(train).heights_us
        self.conditions = Conditions(heights_us=self.heights_us, gradient_t_per_m=15.3)

    def rate(self, name: str, trial: Callable[[], object], **target: float) -> None:
        """Show how often `trial` comes out true. Without a target, a quarter as many trials do."""
        count = self.count if target else max(self.count // 4, 1)
        hits = sum(bool(trial()) for _ in range(count))
        show(f"{self.train}: {name}", 100 * hits / count, "%", **target)

    def run(self, sample: Sample | str, count: int, snr: float = SNR, db: float = 0.0) -> Floats:
        """`count` repetitions, from pulses off by `db`."""
        return signal(sample, self.heights_us, db).amplitudes(RANDOM, count, snr)

    def liquid(self, sample: str, name: str, count: int, db: float = 0.0) -> Calibrant:
        """A run of `sample` said to be `name`, with no record of what it was."""
        said = known_liquid(name, load_sample(name).temperature_c)  # water by the law: 3.6 % high
        rows = self.run(sample, count, db=db)
        return Calibrant(name, rows, 1 / SNR, said.d0_um2_per_ms, said.d0_sd, said.t2_ms)

    def calibration(self, sample: str, name: str, count: int = 20, db: float = 0.0) -> Calibration:
        """On one run."""
        return calibrate([self.liquid(sample, name, count, db)], self.conditions)

    def objections(self, sample: str, name: str, count: int, db: float = 0.0) -> str:
        """The refusal or the warnings."""
        try:
            return " ".join(self.calibration(sample, name, count, db).warnings)
        except InputError as error:
            return str(error)

    def steadiness(self, rows: Floats, snr: float | None = SNR) -> Steadiness:
        """With the noise known, unless `snr` is None."""
        return check_steadiness(rows, self.heights_us, snr and 1 / snr)


def calibrations(t: Trials) -> None:
    """Sound liquids, each liquid as each other, and cells as liquids."""
    for name, (count, db) in product(LIQUIDS, [(1, 0), (20, 0), (20, -1), (20, 1)]):
        t.rate(
            f"false alarm, {name} × {count}, RF {db:+} dB",
            lambda name=name, count=count, db=db: t.objections(name, name, count, db),
            at_most=2,
        )
    pairs = [*permutations(LIQUIDS, 2), *product(CELLS, LIQUIDS)]
    for (sample, name), count in product(pairs, (1, 20)):
        cause = "no pure liquid" if sample in CELLS else sample
        t.rate(
            f"cause named from the decay alone, {sample} as {name} × {count}",
            lambda case=(sample, name, count), cause=cause: cause in t.objections(*case),
        )


def verifications(t: Trials) -> None:
    """Each trial draws one of 20 calibrations, each on 20 repetitions."""
    made = {name: [t.calibration(name, name) for _ in range(20)] for name in LIQUIDS}

    def passes(sample: str, name: str, db: float = 0.0) -> bool:
        liquid = t.liquid(sample, name, 5, db)
        return verify_liquid(liquid, made["octanol"][RANDOM.integers(20)], t.conditions).passed

    def left_in(sample: str, calibrant: str, count: int) -> list[str]:
        calibration = made[calibrant][RANDOM.integers(20)]
        rows = t.run(sample, count)
        return left_in_coil_warnings(rows, t.heights_us, calibration, 1 / SNR, sample_name="yeast")

    for name in (*LIQUIDS, "d6"):
        t.rate(f"false alarm, verify {name}", lambda name=name: not passes(name, name), at_most=2)
    for case in [("water", "decane"), ("yeast1", "decane"), ("decane", "decane", -1.0)]:
        label = f"verify fails, {case[0]} as {case[1]}{', RF 1 dB weaker' * (len(case) > 2)}"
        t.rate(label, lambda case=case: not passes(*case))
    for calibrant in LIQUIDS:
        t.rate(f"{calibrant} left in the coil found", lambda c=calibrant: left_in(c, c, 1))
        t.rate(
            f"false alarm, yeast1 × 5 taken for {calibrant}",
            lambda c=calibrant: left_in("yeast1", c, 5),
            at_most=2,
        )


def steady_runs(t: Trials) -> None:
    """Sound series, with and without a drift of the gain."""
    for (count, snr), known in product([(2, SNR), (10, SNR), (200, SNR), (200, 3)], (True, False)):

        def unsteady(count: int = count, snr: float = snr, known: bool = known) -> bool:
            rows = t.run(RANDOM.choice([*LIQUIDS, *CELLS]), count, snr)
            return not t.steadiness(rows, snr if known else None).steady

        noise = "known" if known else "unknown"
        t.rate(f"false alarm, {count} × SNR {snr:g}, noise {noise}", unsteady, at_most=2)
    fading = np.outer(np.linspace(1, 0.7, 20), signal("yeast1", t.heights_us).decay)
    t.rate(
        "false alarm, signal fades by 30 %",
        lambda: not t.steadiness(RANDOM.normal(fading, 1 / SNR)).steady,
        at_most=2,
    )


def changing_runs(t: Trials) -> None:
    """Steps, drift and an outlier in D0. In yeast that moves D_inst only at short times."""

    def faster(name: str, share: float) -> Sample:
        sample = load_sample(name)
        return sample.changed(d0_um2_per_ms=sample.d0_um2_per_ms * (1 + share))

    def step(name: str, share: float, snr: float | None) -> bool:
        rows = np.vstack([t.run(name, 5), t.run(faster(name, share), 5)])
        return not t.steadiness(rows, snr).steady

    for name, snr in product(("water", "yeast1", "octanol"), (SNR, None)):
        label = f"step of 10 % found, {name} 5 + 5, noise {'known' if snr else 'unknown'}"
        t.rate(label, lambda name=name, snr=snr: step(name, 0.1, snr), at_least=95)
    yeast = load_sample("yeast1")
    assert yeast.spheres is not None
    d_inf = yeast.spheres.d_inf_um2_per_ms + 0.1 * yeast.d0_um2_per_ms
    lifted = faster("yeast1", 0.1).changed(spheres={"d_inf_um2_per_ms": d_inf})
    t.rate(
        "step of 10 % of D0 at all times found, yeast1 5 + 5, noise unknown",
        lambda: not t.steadiness(np.vstack([t.run(yeast, 5), t.run(lifted, 5)]), None).steady,
        at_least=95,
    )
    t.rate("step of 2 % found, water 5 + 5", lambda: step("water", 0.02, SNR))
    ends = np.array([signal(each, t.heights_us).decay for each in ("water", faster("water", 0.1))])
    courses = {
        "step": (np.arange(20) >= 10, {"change": "step", "from_repetition": 11}),
        "drift": (np.linspace(0, 1, 20), {"change": "drift"}),
        "outlier": (np.arange(20) == 6, {"change": "outliers", "outliers": (7,)}),
    }
    for label, (course, expected) in courses.items():

        def described(course: Floats = course, expected: dict = expected) -> bool:
            clean = ends[0] + np.outer(course, ends[1] - ends[0])
            found = t.steadiness(RANDOM.normal(clean, 1 / SNR))
            return replace(found, **expected) == found

        t.rate(f"{label} of 10 % in 20 of water described rightly", described)


def transfer(t: Trials) -> None:
    """Whether the error that a calibration on octanol states holds for faster liquids."""
    b_values, times_ms = b_values_ms_per_um2(t.heights_us), echo_times_us(t.heights_us) / 1000
    for sample in map(load_sample, LIQUIDS):
        d0 = sample.d0_um2_per_ms
        truth = np.log(signal(sample.name, t.heights_us).decay) + d0 * b_values
        truth += times_ms / sample.t2_ms
        held = []
        for _ in range(20):
            log_gain, covariance = t.calibration("octanol", "octanol").correction(d0)
            misses = np.abs(log_gain - truth + truth[0])
            held.append((misses < 1.96 * np.sqrt(np.abs(np.diag(covariance))))[1:])
        show(f"{t.train}: ∏A_p of {sample.name} in octanol's 95 % band", 100 * np.mean(held), "%")


def long_series() -> None:
    """Phasing of weak repetitions, and the cost of 10,000."""
    heights_us = load_protocol("paper").heights_us
    water = signal("water", heights_us)
    for label, turns in {"steady phase": 0, "phase drifting by 360°": 1}.items():
        alone, together = [], []
        for _ in range(3):
            raw = water.raw(RANDOM, 2000, 1.5)
            exact = raw.real.sum(axis=2).mean(axis=0)  # the same noise, with the true phase
            raw *= np.exp(2j * np.pi * np.linspace(0, turns, len(raw)))[:, None, None]
            together.append(integrate_echoes(raw).amplitudes.mean(axis=0) - exact)
            alone.append(np.mean([integrate_echoes(r).amplitudes[0] for r in raw], axis=0) - exact)
        for how, errors in {"alone": alone, "together": together}.items():
            bias = 100 * np.abs(np.mean(errors, axis=0)).max()
            show(f"2000 × SNR 1.5, {label}: bias, phased {how}", bias, "% of I0")
    for count in (1000, 10_000):
        rows = water.amplitudes(RANDOM, count, SNR) * np.exp(
            -np.outer(np.linspace(0, 0.2, count), b_values_ms_per_um2(heights_us))
        )
        started_s = time.process_time()
        check_steadiness(rows, heights_us, 1 / SNR)
        show(f"steadiness of {count} drifting: CPU time", time.process_time() - started_s, "s")
        tracemalloc.start()
        check_steadiness(rows, heights_us, 1 / SNR)
        show(
            f"steadiness of {count} drifting: peak", tracemalloc.get_traced_memory()[1] / 1e6, "MB"
        )
        tracemalloc.stop()


def main() -> None:
    """Run every part, on both kinds of train."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    count = parser.parse_args().trials
    print(f"SIMULATED: {count} trials for each target, {count // 4} for other rates; SNR {SNR:g}")
    parts = (calibrations, verifications, steady_runs, changing_runs, transfer)
    for train, part in product(TRAINS, parts):
        part(Trials(train, count))
    long_series()


if __name__ == "__main__":
    main()
