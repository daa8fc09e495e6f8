"""How often the 95 % bands hold the truth, how wide they are, and whether a miss is flagged.

    python -m benchmarks.coverage [PART ...] [--processes 2]

Coverage counts bins. Unless a line says otherwise: ideal pulses, default settings, D0 and T2 given,
and the noise level from the residuals. A result "fails" if its band misses in over 20 % of bins.
"""

import math
from collections import Counter
from itertools import chain, count, product

import numpy as np

from analysis.calibration import Calibrant, Calibration, calibrate
from analysis.conditions import Conditions
from analysis.pipeline import AnalysisOptions, analyze_spin_echoes
from analysis.results import DiffusionResult
from analysis.time_axis import PAPER_BINS_US
from benchmarks.figures import show
from benchmarks.mixtures import (
    D0,
    Mixture,
    Part,
    living_mixtures,
    random_mixtures,
    short_t2,
    table,
    train_heights_us,
)
from benchmarks.parts import Job, run_parts, score_case
from benchmarks.pools import FreePool, PorePool
from benchmarks.scoring import HEIGHTS_US, Score
from benchmarks.truths import random_truth
from sequences.arrays import Floats
from sequences.timing import b_values_ms_per_um2

TRUTHS = 300
LEAST_FOR_A_SAMPLE = 0.8
GROSS_MISS = 0.03  # of D0, between the truth and the nearer edge of the band
OCTANOL_D0, OCTANOL_D0_SD = 0.121, 0.002
CALIBRANT_SNR = 200
NO_RELAXATION_MS = 1e9
SERIES_TAU_US, SERIES_NOISE_SD = np.linspace(50, 3300, 22), 0.0012  # as in the measured cords
KINDS = ("slabs", "cylinders", "orientations", "spread", "packing", "slow liquid", "several T2")
_ROUTINE_WARNINGS = ("uncalibrated",)  # sound results of ideal pulses carry it too


def show_coverage(label: str, scores: list[Score], judged: bool = False, least: float = 90) -> None:
    """With the worst bin's coverage and the mean width."""
    total = Score.joined(scores)
    limits = {"at_least": least, "at_most": 99} if judged else {}
    unit = f"% (worst bin {total.covered.mean(axis=0).min():.0%}, width {total.width:.3f} D0)"
    show(label, 100 * total.covered.mean(), unit, **limits)


def _doubts(result: DiffusionResult) -> list[str]:
    codes = (notice.code for notice in result.notices if notice.level == "warning")
    return [code for code in codes if code not in _ROUTINE_WARNINGS]


def show_warnings(scores: list[Score]) -> None:
    """How often failing results carry a warning, beside how often the others do."""
    total = Score.joined(scores)
    warned = np.array([bool(_doubts(result)) for result in total.results])
    failing = total.covered.mean(axis=1) < LEAST_FOR_A_SAMPLE
    gross = np.maximum(total.low, -total.high).max(axis=1) > GROSS_MISS
    groups = {"fail": failing, f"miss by over {GROSS_MISS} D0": gross, "do not fail": ~failing}
    for words, chosen in groups.items():
        percent = 100 * warned[chosen].mean() if chosen.any() else math.nan
        show(f"    with a warning, of the {chosen.sum()} results that {words}", percent, "%")
    for code, times in Counter(chain(*map(_doubts, total.results))).most_common():
        show(f"        with {code}, of all {len(warned)}", times)


def random_samples(job: Job) -> None:
    """300 random mixtures, with shapes that the prior lacks; one decay each."""
    truths = random_mixtures(job.count(TRUTHS), job.seed)
    for train, snr in product(job.trains, job.snrs):
        label, scores = f"{train}, SNR {snr}", job.scores(truths, train, snr, 1)
        show_coverage(f"{label}: D0 given", scores, judged=True)
        show("    RMS error", Score.joined(scores).rms, "of D0")
        for kind in KINDS:
            some = [one for one, truth in zip(scores, truths, strict=True) if kind in truth.name]
            if some:
                show_coverage(f"    the {len(some)} with {kind}", some)
        show_warnings(scores)


def other_ways(job: Job) -> None:
    """The same 300 with D0 fitted, and by the paper's method."""
    truths = random_mixtures(job.count(TRUTHS), job.seed)
    for train, snr in product(job.trains, job.snrs):
        label = f"{train}, SNR {snr}"
        show_coverage(f"{label}: D0 fitted", job.scores(truths, train, snr, 1, d0_given=False))
        scores = job.scores(truths, train, snr, 1, method="paper")
        show_coverage(f"{label}: the paper's method, D0 given", scores)


def living_samples(job: Job) -> None:
    """300 random mixtures in which most cells are slower than the solvent, whose D0 is given."""
    truths = living_mixtures(job.count(TRUTHS), job.seed)
    for train, snr in product(job.trains, job.snrs):
        scores = job.scores(truths, train, snr, 1)
        show_coverage(f"{train}, SNR {snr}: D0 given", scores, judged=True)
        show("    RMS error", Score.joined(scores).rms, "of D0")
        show_warnings(scores)


def _series_score(case: tuple[Mixture, float, int]) -> Score:
    truth, loss, seed = case
    signal = np.array([truth.decay([tau_us]).item() for tau_us in SERIES_TAU_US])
    signal[0] *= 1 - loss
    noisy = np.random.default_rng(seed).normal(signal, SERIES_NOISE_SD)
    options = AnalysisOptions(
        d0_um2_per_ms=truth.d0, t2_ms=truth.t2_ms, bins_us=PAPER_BINS_US, derived=False
    )
    return Score.of([analyze_spin_echoes(noisy, SERIES_TAU_US, options)], truth)


def first_point(job: Job) -> None:
    """80 living mixtures without packings, as 22 spin echoes whose first is 1 to 4 % low."""
    mixtures = living_mixtures(2 * job.count(80), job.seed)
    truths = [each for each in mixtures if "packing" not in each.name][: job.count(80)]
    losses = np.random.default_rng(job.seed).uniform(0.01, 0.04, len(truths))
    total = Score.joined(job.map(_series_score, zip(truths, losses, count(1000 * job.seed))))
    show("First three bins held", 100 * total.covered[:, :3].mean(), "%", at_least=85)
    show("All bins held", 100 * total.covered.mean(), f"% (width {total.width:.3f} D0)")
    show_warnings([total])


def seeds(job: Job) -> None:
    """How far a final band's mean width strays from its mean over ten seeds, for three samples."""
    samples = table()[1:4]
    for train, snr in product(job.trains, (200, 3000)):
        widths = np.array(
            [
                [score.width for score in job.scores(samples, train, snr, 1, seed=seed)]
                for seed in range(10)
            ]
        )
        strays = 100 * np.abs(widths / widths.mean(axis=0) - 1)
        show(f"{train}, SNR {snr}: the furthest", strays.max(), "%", at_most=10)
        show("    RMS", np.sqrt(np.mean(strays**2)), "%")


def table_samples(job: Job) -> None:
    """Each sample of the accuracy table, and one with a short T2; 24 decays each."""
    samples, draws = [*table(), short_t2()], job.count(24)
    for train, snr in product(job.trains, job.snrs):
        label, scores = f"{train}, SNR {snr}", job.scores(samples, train, snr, draws)
        show_coverage(f"{label}: D0 given", scores)
        for sample, score in zip(samples, scores, strict=True):
            covered = score.covered.mean()
            show(f"    {sample.name}", 100 * covered, "%", at_least=100 * LEAST_FOR_A_SAMPLE)
            if covered < LEAST_FOR_A_SAMPLE:
                show_warnings([score])
        fitted = job.scores(samples, train, snr, draws, d0_given=False)
        show_coverage(f"{label}: D0 fitted", fitted)
        show("    the worst sample", 100 * min(score.covered.mean() for score in fitted), "%")


def one_pool(job: Job) -> None:
    """150 single Gaussian pools: free, pores, exponentials and power laws, with D0 of 0.1 to 3."""
    random = np.random.default_rng(job.seed)
    truths = [random_truth(random) for _ in range(job.count(TRUTHS // 2))]
    for train, snr in product(job.trains, job.snrs):
        scores = job.scores(truths, train, snr, 1)
        show_coverage(f"{train}, SNR {snr}: D0 given", scores, judged=True)


def uncertain_calibration(
    random: np.random.Generator, heights_us: Floats = HEIGHTS_US
) -> tuple[Floats, Calibration]:
    """A made-up ∏A_p, and its calibration on one noisy decay of a liquid whose D0 is a bit off."""
    echo = np.arange(len(heights_us))
    loss = random.uniform(0, 0.02) + random.uniform(0, 0.1) * np.exp(-echo / 2)
    gain = np.exp(random.normal(-np.cumsum(loss), 0.01))
    true_d0 = random.normal(OCTANOL_D0, OCTANOL_D0_SD)
    decay = random.normal(
        gain * np.exp(-true_d0 * b_values_ms_per_um2(heights_us)), 1 / CALIBRANT_SNR
    )
    liquid = Calibrant(
        "octanol", decay, 1 / CALIBRANT_SNR, OCTANOL_D0, OCTANOL_D0_SD, NO_RELAXATION_MS
    )
    return gain, calibrate([liquid], Conditions(heights_us=tuple(heights_us)))


def calibrated(job: Job) -> None:
    """150 random mixtures, each with its own pulse losses and a calibration at SNR 200."""
    truths = random_mixtures(job.count(TRUTHS // 2), job.seed)
    for train, snr in product(job.trains, job.snrs):
        heights_us, random = train_heights_us(train), np.random.default_rng([job.seed, snr])
        cases = []
        for truth in truths:
            gain, calibration = uncertain_calibration(random, heights_us)
            decay = random.normal(gain * truth.decay(heights_us), 1 / snr)
            options = {"calibration": calibration, "t2_ms": truth.t2_ms or NO_RELAXATION_MS}
            cases.append((decay[None], truth, heights_us, options | {"noise_sd": 1 / snr}))
        scores = list(job.map(score_case, cases))
        show_coverage(f"{train}, SNR {snr}: D0 and noise level given", scores, judged=True)


def derived(job: Job) -> None:
    """Intervals of derived quantities: 100 liquids with 20 to 100 % in spheres of 0.5 to 3 µm."""
    random, size = np.random.default_rng(job.seed), job.count(100)
    shares, radii_um = random.uniform(0.2, 1, size), 0.5 * 6 ** random.random(size)
    truths = [
        Mixture("", (Part(1 - share, FreePool(D0)), Part(share, PorePool(D0, radius_um))))
        for share, radius_um in zip(shares.tolist(), radii_um.tolist(), strict=True)
    ]
    for train, snr in product(job.trains, job.snrs):
        results = Score.joined(job.scores(truths, train, snr, 1, derived=True)).results
        held: dict[str, list[bool]] = {"D∞": [], "S/V": [], "trapped fraction": [], "radius": []}
        for result, share, radius_um in zip(results, shares, radii_um, strict=True):
            law, trapped = result.derived.short_time, result.derived.trapped
            counted = trapped and radius_um <= trapped.widest_radius_um
            pairs = [
                (result.derived.d_infinity_um2_per_ms, D0 * (1 - share)),
                (law and law.surface_to_volume_per_um, 3 * share / radius_um),
                (trapped and trapped.fraction, share if counted else 0.0),
                (trapped and trapped.radius_um, radius_um),
            ]
            for found, (interval, true) in zip(held.values(), pairs, strict=True):
                found += [interval.low <= true <= interval.high] if interval else []
        for name, found in held.items():
            percent = 100 * np.mean(found) if found else math.nan
            show(f"{train}, SNR {snr}: {name}, of the {len(found)} that got one", percent, "%")


PARTS = {
    "random": random_samples,
    "other-ways": other_ways,
    "living": living_samples,
    "first-point": first_point,
    "seeds": seeds,
    "table": table_samples,
    "one-pool": one_pool,
    "calibrated": calibrated,
    "derived": derived,
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
