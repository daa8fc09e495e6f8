"""How often the 95 % bands hold the truth, and how wide they are.

    python -m benchmarks.coverage

Coverage counts bins. The truths are free liquids, slabs, cylinders and spheres of one or two sizes,
single exponentials and power laws, with D0 from 0.1 to 3 µm²/ms; each gets one noisy decay.
"""

import numpy as np

from analysis.calibration import Calibrant, Calibration, calibrate
from analysis.conditions import Conditions
from analysis.pipeline import AnalysisOptions, analyze_decay
from benchmarks.figures import show
from benchmarks.ideal import IdealMethod, family
from benchmarks.scoring import HEIGHTS_US, Score, noisy_decays, score
from benchmarks.truths import Truth, five_truths, pores, random_truth
from sequences.arrays import Floats
from sequences.timing import b_values_ms_per_um2

TRUTHS = 300
SNRS = (25, 100, 1000)
OCTANOL_D0, OCTANOL_D0_SD = 0.121, 0.002
CALIBRANT_SNR = 200
NO_RELAXATION_MS = 1e9


def show_coverage(label: str, scores: list[Score], judged: bool = True) -> None:
    total = Score.joined(scores)
    limits = {"at_least": 90, "at_most": 99} if judged else {}
    unit = f"% (worst bin {total.covered.mean(axis=0).min():.0%}, width {total.width:.3f} D0)"
    show(label, 100 * total.covered.mean(), unit, **limits)


def wide_family(truths: list[Truth], random: np.random.Generator) -> None:
    for snr in SNRS:
        cases = [(noisy_decays(truth, snr, 1, random), truth) for truth in truths]
        for d0_given in (True, False):
            for noise_sd, source in ((None, "from residuals"), (1 / snr, "given")):
                label = f"SNR {snr}, D0 {'given' if d0_given else 'fitted'}, noise {source}"
                show_coverage(label, [score(*case, noise_sd, d0_given) for case in cases])
        scores = [score(*case, None, method="paper") for case in cases[:100]]
        show_coverage(f"SNR {snr}, D0 given, the paper's method", scores, judged=False)
        five = [score(noisy_decays(each, snr, 60, random), each, None) for each in five_truths()]
        show_coverage(f"SNR {snr}, the five truths of the accuracy benchmark", five)


def against_the_ideal(random: np.random.Generator) -> None:
    ideal, truths = IdealMethod(), family(TRUTHS, seed=2)
    for snr in SNRS[:2]:
        cases = [(noisy_decays(truth, snr, 1, random), truth, 1 / snr) for truth in truths]
        ours = Score.joined(score(*case) for case in cases)
        best = Score.joined(ideal.score(*case) for case in cases)
        show(
            f"SNR {snr}, width over that of Bayes' rule with the true law", ours.width / best.width
        )


def uncertain_calibration(random: np.random.Generator) -> tuple[Floats, Calibration]:
    """A made-up ∏A_p, and its calibration on one noisy decay of a liquid whose D0 is a bit off."""
    echo = np.arange(len(HEIGHTS_US))
    loss = random.uniform(0, 0.02) + random.uniform(0, 0.1) * np.exp(-echo / 2)
    gain = np.exp(random.normal(-np.cumsum(loss), 0.01))
    true_d0 = random.normal(OCTANOL_D0, OCTANOL_D0_SD)
    decay = random.normal(
        gain * np.exp(-true_d0 * b_values_ms_per_um2(HEIGHTS_US)), 1 / CALIBRANT_SNR
    )
    liquid = Calibrant(
        "octanol", decay, 1 / CALIBRANT_SNR, OCTANOL_D0, OCTANOL_D0_SD, NO_RELAXATION_MS
    )
    return gain, calibrate([liquid], Conditions(heights_us=tuple(HEIGHTS_US)))


def with_calibration(truths: list[Truth], random: np.random.Generator) -> None:
    benches = [(truth, *uncertain_calibration(random)) for truth in truths]
    for snr in SNRS[1:]:
        cases = [
            (random.normal(gain * truth.decay(HEIGHTS_US), 1 / snr)[None], truth, calibration)
            for truth, gain, calibration in benches
        ]
        for noise_sd, source in ((None, "from residuals"), (1 / snr, "given")):
            scores = [
                score(decay, truth, noise_sd, calibration=calibration, t2_ms=NO_RELAXATION_MS)
                for decay, truth, calibration in cases
            ]
            show_coverage(f"SNR {snr}, calibrated at SNR {CALIBRANT_SNR}, noise {source}", scores)
        scores = [
            score(decay / calibration.cumulative, truth, 1 / snr)
            for decay, truth, calibration in cases
            if calibration.reach == len(HEIGHTS_US)
        ]
        show_coverage(f"SNR {snr}, if that calibration were taken as exact", scores, judged=False)


def derived_quantities(random: np.random.Generator) -> None:
    """For spheres that hold part of the liquid, where S/V is 3·(1 − D∞/D0)/R."""
    for snr in SNRS[1:]:
        surfaces, limits = [], []
        for _ in range(TRUTHS):
            held, radius_um = random.uniform(0.2, 1), np.exp(random.uniform(np.log(0.5), np.log(5)))
            truth = pores(2.15, 2.15 * (1 - held), radius_um)
            decay = noisy_decays(truth, snr, 1, random)
            found = analyze_decay(decay, HEIGHTS_US, AnalysisOptions(d0_um2_per_ms=2.15)).derived
            limit = found.d_infinity_um2_per_ms
            limits.append(limit.low <= truth.d_infinity <= limit.high)
            if found.short_time:
                surface = found.short_time.surface_to_volume_per_um
                surfaces.append(surface.low <= 3 * held / radius_um <= surface.high)
        show(f"SNR {snr}, D∞ of spheres", 100 * np.mean(limits), "%")
        show(f"SNR {snr}, S/V of the {len(surfaces)} that got one", 100 * np.mean(surfaces), "%")


def main() -> None:
    random = np.random.default_rng(1)
    truths = [random_truth(random) for _ in range(TRUTHS)]
    wide_family(truths, random)
    against_the_ideal(random)
    with_calibration(truths, random)
    derived_quantities(random)


if __name__ == "__main__":
    main()
