"""The error of D_inst: RMS over draws and the paper's eight bins, over D0, averaged over truths.

    python -m benchmarks.accuracy

The paper's timings, I0 = 1 and noise of 1/SNR on each echo. Unless a line says otherwise, D0 is
given and the noise level is not, as for a table of amplitudes.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from analysis.results import DiffusionResult
from benchmarks.figures import show
from benchmarks.ideal import IdealMethod, family
from benchmarks.scoring import Score, noisy_decays, score, table_command
from benchmarks.truths import Truth, five_truths, held_out_truths
from sequences.arrays import Floats

TARGETS = {25: 0.07, 100: 0.045, 1000: 0.014}
DRAWS = 100
SIGNAL_SCALES = (1e-9, 1e-3, 1.0, 3e4, 1e12)  # one for each truth

Scorer = Callable[[Floats, Truth], Score]


def error(scorer: Scorer, truths: list[Truth], snr: int, draws: int = DRAWS) -> float:
    """Every scorer sees the same noise. A refused decay counts as an error of D0 in every bin."""
    random = np.random.default_rng(snr)
    scores = [scorer(noisy_decays(truth, snr, draws, random), truth) for truth in truths]
    errors = [np.nan_to_num(each.error, nan=1.0) for each in scores]
    return float(np.mean([np.sqrt(np.mean(each**2)) for each in errors]))


def through_the_command() -> Scorer:
    scales = iter(SIGNAL_SCALES)

    def scorer(decays: Floats, truth: Truth) -> Score:
        with tempfile.TemporaryDirectory() as folder:
            command = table_command(decays * next(scales), Path(folder, "echoes.csv"), truth.d0)
            output = subprocess.run(command, capture_output=True, check=True).stdout
        return Score.of(map(DiffusionResult.model_validate, json.loads(output)["results"]), truth)

    return scorer


def main() -> None:
    modes = partial(score, noise_sd=None)
    for snr, target in TARGETS.items():
        lines = [
            ("modes", modes, target),
            ("modes, noise level given", partial(score, noise_sd=1 / snr), target),
            ("tieta analyze, signals of 1e-9 to 1e12", through_the_command(), target),
            ("paper", partial(modes, method="paper"), None),
            ("modes, D0 not given", partial(modes, d0_given=False), None),
        ]
        for label, scorer, limit in lines:
            value = error(scorer, five_truths(), snr)
            show(f"SNR {snr}, five truths: {label}", value, "of D0", at_most=limit)
    for name, truths in held_out_truths().items():
        for snr, target in TARGETS.items():
            value = error(modes, truths, snr)
            show(f"SNR {snr}, held out: {name}", value, "of D0", at_most=target)
    truths, ideal = family(200, seed=1), IdealMethod()
    for snr, target in TARGETS.items():
        value = error(modes, truths, snr, draws=3)
        show(f"SNR {snr}, 200 random truths: modes", value, "of D0", at_most=target)
        if snr <= 100:
            value = error(partial(ideal.score, noise_sd=1 / snr), truths, snr, draws=3)
            show(f"SNR {snr}, 200 random truths: Bayes' rule with their own law", value, "of D0")


if __name__ == "__main__":
    main()
