"""How far the paper's method and train are off on samples of several pools."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from analysis.results import DiffusionResult, Method
from analysis.time_axis import PAPER_BINS_US
from instrument.plots.results import draw_d_inst, draw_truth, frame_d_inst
from instrument.plots.style import new_figure
from instrument.report.words import Table
from instrument.results.calibrating import calibrate_from
from instrument.results.evaluation import Evaluation
from instrument.results.options import Choices
from instrument.store.record import TrueCurve
from instrument.studies.study import (
    Comparison,
    Inputs,
    Outcome,
    Study,
    StudyRun,
    rms,
)
from sequences.arrays import Floats
from sequences.protocol import load_protocol

SAMPLES = ("cells", "tissue")
# Each way is a method and a train. The middle one shows what the method gains without the train.
WAYS: dict[str, tuple[Method, str]] = {
    "as-published": ("paper", "paper"),
    "modes-on-paper": ("modes", "paper"),
    "recommended": ("modes", "interleaved-20"),
}
_CALIBRANT = "octanol"
_REPETITIONS = {_CALIBRANT: 20} | dict.fromkeys(SAMPLES, 4)  # 4 as for the paper's denser yeast
_RUNS = {
    (sample, train): StudyRun(f"{sample}-on-{train}", sample, load_protocol(train), repetitions)
    for train in ("paper", "interleaved-20")
    for sample, repetitions in _REPETITIONS.items()
}
_TOLERANCE = 0.1  # of D0


@dataclass(frozen=True)
class Attempt:
    """One sample, measured and inverted in one way."""

    result: DiffusionResult
    truth: TrueCurve
    d0_um2_per_ms: float

    @property
    def true_values(self) -> Floats:
        """In the result's bins."""
        return self.truth.bin_means(self.result.d_inst.edges_us)

    @property
    def errors(self) -> Floats:
        """Of each bin, over D0."""
        misses: Floats = np.array(self.result.d_inst.value) - self.true_values
        return misses / self.d0_um2_per_ms

    @property
    def bins_covered(self) -> int:
        """The number of bins whose band holds the truth."""
        curve, true = self.result.d_inst, self.true_values
        return int(np.count_nonzero((curve.low <= true) & (true <= curve.high)))


Attempts = Mapping[str, Mapping[str, Attempt]]  # by sample, then by way


def _evaluate(inputs: Inputs) -> Outcome:
    measured = {key: inputs.measurements[run.name] for key, run in _RUNS.items()}
    attempts: dict[str, dict[str, Attempt]] = {sample: {} for sample in SAMPLES}
    for index, (way, (method, train)) in enumerate(WAYS.items()):
        inputs.advance(f"inverting by {_label(way)}", index / len(WAYS))
        calibration = calibrate_from([measured[_CALIBRANT, train]]).calibration
        choices = Choices(method, calibration=calibration, bins_us=PAPER_BINS_US)
        for sample in SAMPLES:
            measurement = measured[sample, train]
            truth, d0 = measurement.truth, measurement.sample.d0_um2_per_ms
            assert truth is not None
            assert d0 is not None
            attempts[sample][way] = Attempt(Evaluation(measurement, choices).pooled(), truth, d0)
    counts = [len(measured[name, "paper"].amplitudes) for name in (SAMPLES[0], _CALIBRANT)]
    return Outcome(
        "The samples cells and tissue hold free water beside water in closed spheres of several "
        f"sizes. Each is measured {counts[0]} times with the paper's train and as often with "
        f"interleaved-20, and corrected with A_p(n) from {counts[1]} repetitions of octanol on the "
        "same train. D0 and T2 are given. The truth is the mean D_inst of all the water. Both "
        "samples are stand-ins, with no exchange between their pools.",
        judge(attempts),
        _figure(attempts),
        {
            sample: {
                way: {
                    "true_d_inst_um2_per_ms": attempt.true_values,
                    "d_inst": attempt.result.d_inst,
                    "rms_error_over_d0": rms(attempt.errors),
                }
                for way, attempt in ways.items()
            }
            for sample, ways in attempts.items()
        },
        _table(attempts),
        tuple(
            f"{sample}, {_label(way)}: {warning}"
            for sample, ways in attempts.items()
            for way, attempt in ways.items()
            for warning in attempt.result.warnings
        ),
    )


def _label(way: str) -> str:
    method, train = WAYS[way]
    return f"“{method}” on " + ("the paper's train" if train == "paper" else train)


def judge(attempts: Attempts) -> list[Comparison]:
    """The paper's own doubt about several pools, and then each sample's errors."""
    worst = {
        sample: max(ways["as-published"].errors.tolist(), key=abs)
        for sample, ways in attempts.items()
    }
    misses = " and ".join(
        f"{abs(error):.0%} of D0 too {'high' if error > 0 else 'low'} for {sample}"
        for sample, error in worst.items()
    )
    doubt = Comparison(
        "not-quantitative",
        "Several pools",
        f"With its method and train, the worst bin is {misses}.",
        "Its yeast results are not quantitative, in part since late echoes favour slow pools.",
        f"In both samples a bin is off by over {_TOLERANCE:.0%} of D0.",
        all(abs(error) > _TOLERANCE for error in worst.values()),
    )
    return [doubt, *(_errors(sample, ways) for sample, ways in attempts.items())]


def _errors(sample: str, ways: Mapping[str, Attempt]) -> Comparison:
    errors = "; ".join(f"{rms(one.errors):.3f} for {_label(way)}" for way, one in ways.items())
    topic = f"{sample.capitalize()} against the truth"
    return Comparison(f"{sample}-error", topic, f"RMS error over D0: {errors}.")


def _table(attempts: Attempts) -> Table:
    headers = ["Sample, method and train", "RMS error / D0", "Bands that hold the truth"]
    return [*headers, "Last bin (µm²/ms)", "Its truth"], [
        [
            f"{sample}: {_label(way)}",
            f"{rms(attempt.errors):.3f}",
            f"{attempt.bins_covered} of {len(attempt.errors)}",
            f"{attempt.result.d_inst.value[-1]:.2f}",
            f"{attempt.true_values[-1]:.2f}",
        ]
        for sample, ways in attempts.items()
        for way, attempt in ways.items()
    ]


def _figure(attempts: Attempts) -> Figure:
    figure = new_figure(11, 6.6, simulated=True)
    rows = figure.subplots(len(attempts), len(WAYS), sharex=True, sharey=True)
    for panels, (sample, ways) in zip(rows, attempts.items(), strict=True):
        for index, (axes, (way, attempt)) in enumerate(zip(panels, ways.items(), strict=True)):
            draw_d_inst(axes, attempt.result.d_inst, index, "with 95 % bands")
            draw_truth(axes, attempt.truth, "truth")
            frame_d_inst(axes, [attempt.result], f"{sample.capitalize()}: {_label(way)}")
            axes.set_ylim(0, 1.2 * attempt.d0_um2_per_ms)
            axes.label_outer()
        panels[-1].legend(frameon=False, fontsize=9, loc="lower left")
    return figure


STUDY = Study("mixtures", "Cells and tissue", tuple(_RUNS.values()), _evaluate)
