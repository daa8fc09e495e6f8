"""A_p(n) of each pure liquid on its own, for τ = 49 µs and for τ = 77 µs."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
from matplotlib.figure import Figure

from analysis.calibration import Calibration
from instrument.plots.style import COLOURS, GREY, MARKERS, new_figure, style_axes
from instrument.results.calibrating import calibrate_from
from instrument.studies.paper_runs import LAST_CALIBRATED_ECHO, LIQUIDS, LIQUIDS_TAU77
from instrument.studies.study import Comparison, Inputs, Outcome, Study, rms
from sequences.arrays import Floats

_PRODUCT_TOLERANCE = 0.02
_CLEARLY_MORE = 2.0


@dataclass(frozen=True)
class Accuracy:
    """One entry for each echo from the first, at which every curve is 1."""

    ratio: Floats  # to exp(−b·D0 − t/T2), unsmoothed
    ratio_sd: Floats
    a_p: Floats
    a_p_sd: Floats

    @property
    def product(self) -> Floats:
        product: Floats = self.a_p.cumprod()
        return product


Liquids = Mapping[str, Accuracy]


def _accuracy(calibration: Calibration, last_echo: int) -> Accuracy:
    liquid = calibration.liquids[0]
    curves = (liquid.ratio, liquid.ratio_sd, calibration.a_p, calibration.a_p_sd)
    return Accuracy(*(np.array(curve[:last_echo]) for curve in curves))


def _evaluate(inputs: Inputs) -> Outcome:
    outcomes = {
        run.name: calibrate_from([inputs.measurements[run.name]])
        for run in (*LIQUIDS, *LIQUIDS_TAU77)
    }
    tau49, tau77 = (
        {
            run.sample: _accuracy(outcomes[run.name].calibration, LAST_CALIBRATED_ECHO[run.sample])
            for run in runs
        }
        for runs in (LIQUIDS, LIQUIDS_TAU77)
    )
    counts = ", ".join(
        f"{run.sample} ({len(inputs.measurements[run.name].amplitudes)} repetitions, "
        f"{len(tau49[run.sample].a_p)} echoes)"
        for run in LIQUIDS
    )
    return Outcome(
        f"Each liquid is measured and calibrated on its own: {counts}. Its decay is divided by "
        "exp(−b·D0 − t/T2); the paper leaves T2 in. The train with τ = 77 µs keeps δ and the 19 "
        "increments, which is our assumption.",
        judge(tau49, tau77),
        _figure({49: tau49, 77: tau77}),
        {
            key: {liquid: asdict(accuracy) for liquid, accuracy in liquids.items()}
            for key, liquids in (("tau_49_us", tau49), ("tau_77_us", tau77))
        },
        warnings=tuple(dict.fromkeys(text for one in outcomes.values() for text in one.warnings)),
    )


def judge(tau49: Liquids, tau77: Liquids) -> list[Comparison]:
    a_p = np.concatenate([accuracy.a_p[1:] for accuracy in tau49.values()])
    octanol = tau49["octanol"]
    early, late = float(octanol.a_p[1:3].mean()), float(octanol.a_p[-10:].mean())
    jumps = np.diff(np.log(octanol.ratio), 2)
    early_jump, late_jump = rms(jumps[:3]), rms(jumps[3:])
    return [
        Comparison(
            "below-one",
            "Size of A_p(n)",
            f"From {a_p.min():.3f} to {a_p.max():.3f}, with a mean of {a_p.mean():.3f}.",
            "Every pulse loses signal: A_p(n) < 1.",
            "Each liquid's mean A_p is below 1, and no A_p is 2 SD above it.",
            all(
                one.a_p[1:].mean() < 1 and np.all(one.a_p[1:] - 2 * one.a_p_sd[1:] < 1)
                for one in tau49.values()
            ),
        ),
        Comparison(
            "rise",
            "Early rise of A_p(n)",
            f"Octanol has {early:.3f} at echoes 2 and 3, and {late:.3f} over its last ten.",
            "A_p(n) rises sharply, then levels off.",
            f"The early loss, 1 − A_p, is over {_CLEARLY_MORE:g} times the late one.",
            1 - early > _CLEARLY_MORE * abs(1 - late),
        ),
        Comparison(
            "erratic-start",
            "Erratic early echoes",
            f"Octanol's unsmoothed A_p moves by {early_jump:.3f} RMS from echo to echo up to "
            f"echo 5, and by {late_jump:.3f} later.",
            "A_p(n) is erratic in the first echoes.",
            f"The early figure is over {_CLEARLY_MORE:g} times the later one.",
            early_jump > _CLEARLY_MORE * late_jump,
        ),
        _judge_alike(
            "liquids",
            "A_p(n) across liquids",
            "Water, decane and octanol give the same A_p(n).",
            {
                f"{one} and {other}": (tau49[one], tau49[other])
                for one, other in itertools.combinations(tau49, 2)
            },
        ),
        _judge_alike(
            "tau-77",
            "A_p(n) for τ = 77 µs",
            "It is similar to that for τ = 49 µs.",
            {liquid: (tau49[liquid], tau77[liquid]) for liquid in tau49},
        ),
    ]


def _judge_alike(
    key: str, topic: str, paper: str, pairs: Mapping[str, tuple[Accuracy, Accuracy]]
) -> Comparison:
    """By the running product, which is what corrects a decay: small differences add up in it."""
    gap, label, echo = max(
        (float(abs(ours / theirs - 1)), label, echo)
        for label, (one, other) in pairs.items()
        for echo, (ours, theirs) in enumerate(zip(one.product, other.product, strict=False), 1)
    )
    return Comparison(
        key,
        topic,
        f"The products of A_p differ by up to {gap:.1%} ({label}, echo {echo}).",
        paper,
        f"They are within {_PRODUCT_TOLERANCE:.0%} at every shared echo.",
        gap <= _PRODUCT_TOLERANCE,
    )


def _figure(by_tau_us: Mapping[int, Liquids]) -> Figure:
    figure = new_figure(11, 6.2, simulated=True)
    columns = figure.subplots(2, len(by_tau_us), sharex=True, sharey="row").T
    for (upper, lower), (tau_us, liquids) in zip(columns, by_tau_us.items(), strict=True):
        style_axes(upper, "", "Measured / ideal decay", f"τ = {tau_us} µs").label_outer()
        style_axes(lower, "Echo n", "$A_p(n)$ ± 1 SD").label_outer()
        lower.axhline(1, color=GREY, linewidth=0.8)
        for (liquid, one), colour, marker in zip(liquids.items(), COLOURS, MARKERS, strict=False):
            echoes = np.arange(1, len(one.a_p) + 1)
            look = {"color": colour, "marker": marker, "ms": 4, "linewidth": 1}
            upper.errorbar(echoes, one.ratio, one.ratio_sd, linestyle="", label=liquid, **look)
            upper.plot(echoes, one.product, color=colour, linewidth=1)
            lower.errorbar(echoes[1:], one.a_p[1:], one.a_p_sd[1:], **look)
    columns[0][0].legend(frameon=False, title="lines: product of $A_p$")
    return figure


STUDY = Study("pulse-accuracy", "Pulse accuracy A_p(n)", (*LIQUIDS, *LIQUIDS_TAU77), _evaluate)
