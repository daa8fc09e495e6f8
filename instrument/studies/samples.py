"""D_inst(t) of D6 and of the yeast stand-ins, by both methods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from analysis.liquids import known_liquid
from analysis.results import DiffusionResult, Interval, Method
from instrument.plots.results import draw_d_inst, draw_truth, frame_d_inst
from instrument.plots.style import COLOURS, GREY, MARKERS, new_figure, style_axes
from instrument.results.calibrating import calibrate_from
from instrument.results.evaluation import Evaluation
from instrument.results.options import Choices
from instrument.store.record import TrueCurve
from instrument.studies.paper_runs import D6, OCTANOL, WATER, YEAST1, YEAST2, YEAST2_SHORT_T2
from instrument.studies.study import (
    METHODS,
    Comparison,
    Inputs,
    Outcome,
    Study,
    StudyRun,
    rms,
)
from sequences.arrays import Floats

_D6 = known_liquid("d6")
_YEASTS = (YEAST1.name, YEAST2.name)
_TOLERANCE = 0.1  # of water's D0
_WATER_D0_UM2_PER_MS = known_liquid("water").d0_um2_per_ms

# The run, its calibrant, and whether D0 is fitted. A given D0 caps D_inst, so a pure liquid would
# come out flat even if overcorrected; and water corrected with its own A_p(n) would show nothing.
_CASES: dict[str, tuple[StudyRun, StudyRun | None, bool]] = {
    "d6": (D6, OCTANOL, True),
    "d6-uncalibrated": (D6, None, True),
    "water": (WATER, OCTANOL, True),
    **{run.name: (run, WATER, False) for run in (YEAST1, YEAST2, YEAST2_SHORT_T2)},
}


@dataclass(frozen=True)
class Inverted:
    truth: TrueCurve
    results: Mapping[Method, DiffusionResult]

    def values(self, method: Method) -> Floats:
        return np.array(self.results[method].d_inst.value)

    @property
    def true_values(self) -> Floats:
        return self.truth.bin_means(self.results["modes"].d_inst.edges_us)


Cases = Mapping[str, Inverted]


def _evaluate(inputs: Inputs) -> Outcome:
    measured = inputs.measurements
    calibrations = {
        run.name: calibrate_from([measured[run.name]]).calibration for run in (OCTANOL, WATER)
    }
    cases = {}
    for index, (name, (run, calibrant, fit_d0)) in enumerate(_CASES.items()):
        inputs.advance(f"inverting {name}", index / len(_CASES))
        measurement = measured[run.name]
        assert measurement.truth is not None
        calibration = calibrations[calibrant.name] if calibrant else None
        choices = {one: Choices(one, fit_d0=fit_d0, calibration=calibration) for one in METHODS}
        results = {one: Evaluation(measurement, choices[one]).pooled() for one in METHODS}
        cases[name] = Inverted(measurement.truth, results)
    counts = ", ".join(
        f"{run.name} {len(measured[run.name].amplitudes)}" for run in (D6, WATER, YEAST1, YEAST2)
    )
    return Outcome(
        "As in the paper, D6 (34 echoes) is corrected with octanol's A_p(n) and yeast (17 echoes) "
        "with water's. Water is corrected with octanol's. D0 is given for yeast, and fitted for "
        f"the liquids so that a wrong correction would show. Repetitions: {counts}. The yeasts "
        "are stand-ins whose restriction we made up: they test the analysis, and say nothing of "
        "real yeast.",
        judge(cases),
        _figure(cases),
        {
            name: {
                "true_d_inst_um2_per_ms": case.true_values,
                "d_inst": {method: result.d_inst for method, result in case.results.items()},
            }
            for name, case in cases.items()
        },
        warnings=tuple(
            f"{name}, method {method}: {warning}"
            for name, case in cases.items()
            for method, result in case.results.items()
            for warning in result.warnings
        ),
    )


def judge(cases: Cases) -> list[Comparison]:
    errors = {
        method: rms([cases[name].values(method) - cases[name].true_values for name in _YEASTS])
        for method in METHODS
    }
    d6_error = max(np.abs(cases["d6"].values(one) - _D6.d0_um2_per_ms).max() for one in METHODS)
    return [
        Comparison(
            "d6-flat",
            "D6",
            _ranges(cases["d6"]),
            f"D_inst is flat, at a D0 of {_D6.d0_um2_per_ms} ± {_D6.d0_sd} µm²/ms.",
            "Every bin of both methods is in that range.",
            bool(d6_error <= _D6.d0_sd),
        ),
        Comparison("d6-uncalibrated", "D6 without A_p(n)", _ranges(cases["d6-uncalibrated"])),
        Comparison("water", f"Water (D0 = {_WATER_D0_UM2_PER_MS})", _ranges(cases["water"])),
        _judge_fall(cases),
        _judge_convergence(cases),
        _judge_pore_sizes(cases),
        _judge_short_t2(cases),
        Comparison(
            "yeast-error",
            "Yeast against its truth",
            f"The RMS error is {errors['paper']:.3f} µm²/ms for “paper” and {errors['modes']:.3f} "
            "for “modes”.",
        ),
    ]


def _ranges(case: Inverted) -> str:
    def span(values: Floats) -> str:
        low, high = f"{values.min():#.3g}", f"{values.max():#.3g}"
        return low if low == high else f"{low} to {high}"

    paper, modes = (span(case.values(one)) for one in METHODS)
    return f"The bins are {paper} µm²/ms for “paper”, and {modes} for “modes”."


def _judge_fall(cases: Cases) -> Comparison:
    ends = {(name, one): cases[name].values(one)[[0, -1]] for one in METHODS for name in _YEASTS}
    falls = [
        f"With “{one}”, "
        + " and ".join(
            "{} goes from {:.2f} to {:.2f}".format(name, *ends[name, one]) for name in _YEASTS
        )
        + " µm²/ms."
        for one in METHODS
    ]
    return Comparison(
        "yeast-falls",
        "Fall of yeast's D_inst",
        " ".join(falls),
        "D_inst falls with time in both suspensions.",
        f"From first bin to last, each falls by over {_TOLERANCE:.0%} of D0.",
        all(first - last > _TOLERANCE * _WATER_D0_UM2_PER_MS for first, last in ends.values()),
    )


def _judge_convergence(cases: Cases) -> Comparison:
    thin, dense = (cases[name] for name in _YEASTS)
    paper, modes = (np.abs(thin.values(one) - dense.values(one)) for one in METHODS)
    true = np.abs(thin.true_values - dense.true_values)
    return Comparison(
        "yeast-converges",
        "Convergence of the two yeasts",
        f"With “paper”, their gap ends at {paper[-1]:.2f} µm²/ms, from at most {paper.max():.2f}. "
        f"It ends at {modes[-1]:.2f} with “modes” and {true[-1]:.2f} in truth.",
        "The two curves converge at long times.",
        "With “paper”, the last gap is under half the largest.",
        bool(paper[-1] < paper.max() / 2),
    )


def _pore_size_um(result: DiffusionResult) -> Interval | None:
    law = result.derived.short_time if result.derived else None
    return law.pore_size_um if law else None


def _judge_pore_sizes(cases: Cases) -> Comparison:
    thin, dense = sizes = [_pore_size_um(cases[name].results["modes"]) for name in _YEASTS]
    words = [
        f"{size.value:.1f} µm ({size.low:.1f} to {size.high:.1f}) for {name}"
        if size
        else f"none for {name}, where the short-time law does not hold"
        for name, size in zip(_YEASTS, sizes, strict=True)
    ]
    return Comparison(
        "pore-size",
        "Mean pore size of yeast",
        f"“modes” gives {words[0]}, and {words[1]}.",
        "About 2 µm; it halves when the cell density doubles.",
        "Both are given, one is 1.5 to 2.5 µm, and their ratio is 1.5 to 2.5.",
        bool(
            thin
            and dense
            and 1.5 <= thin.value / dense.value <= 2.5
            and any(1.5 <= size.value <= 2.5 for size in (thin, dense))
        ),
    )


def _judge_short_t2(cases: Cases) -> Comparison:
    plain, mixed = cases[YEAST2.name], cases[YEAST2_SHORT_T2.name]
    paper, modes = (float(np.abs(mixed.values(one) - plain.values(one)).max()) for one in METHODS)
    return Comparison(
        "short-t2",
        "5% of water with a short T2",
        f"It moves a bin of yeast2 by up to {paper:.2f} µm²/ms for “paper” and {modes:.2f} for "
        "“modes”, noise included.",
        "It may weight D_inst slightly.",
        f"With “paper”, no bin moves by more than {_TOLERANCE:.0%} of D0.",
        paper <= _TOLERANCE * _WATER_D0_UM2_PER_MS,
    )


def _figure(cases: Cases) -> Figure:
    figure = new_figure(11, 6.6, simulated=True)
    columns = figure.add_gridspec(1, 2, width_ratios=[1, 2])
    left, right = figure.add_subfigure(columns[0]), figure.add_subfigure(columns[1])
    fast, slow = ("water", *_YEASTS), ("d6",)
    decay_rows, curve_rows = left.subplots(2), right.subplots(2, len(METHODS), sharey="row")
    for decay_axes, panels, names in zip(decay_rows, curve_rows, (fast, slow), strict=True):
        style_axes(decay_axes, "b (ms/µm²)", "Signal / $I_0$", "Corrected decays and fits")
        decay_axes.set_yscale("log")
        decay_axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        decay_axes.yaxis.set_major_formatter("{x:g}")
        decay_axes.minorticks_off()
        for name in names:
            decay, index = cases[name].results["modes"].decay, (*fast, *slow).index(name)
            assert decay is not None
            look = {"color": COLOURS[index], "fmt": MARKERS[index], "ms": 3.5, "label": name}
            decay_axes.errorbar(decay.b_ms_per_um2, decay.corrected, decay.corrected_sd, **look)
            decay_axes.plot(decay.b_ms_per_um2, decay.fitted, color=COLOURS[index], linewidth=1)
            for axes, method in zip(panels, METHODS, strict=True):
                draw_d_inst(axes, cases[name].results[method].d_inst, index)
                draw_truth(axes, cases[name].truth, "truth" if name == names[0] else "")
        decay_axes.legend(frameon=False, fontsize=9)
        top = 2.5 * _D6.d0_um2_per_ms if names == slow else 1.2 * _WATER_D0_UM2_PER_MS
        for axes, method in zip(panels, METHODS, strict=True):
            if names == slow:
                raw = cases["d6-uncalibrated"].results[method].d_inst
                look = {"color": GREY, "marker": "x", "linestyle": ":", "label": "without $A_p$"}
                axes.plot(raw.centres_us, raw.value, **look)
                if min(raw.value) > top:
                    note = f"without $A_p$: {min(raw.value):.2f} to {max(raw.value):.2f}, off scale"
                    axes.text(0.08, 0.92, note, color=GREY, fontsize=9, transform=axes.transAxes)
            shown = [cases[name].results[method] for name in names]
            frame_d_inst(axes, shown, f"Method “{method}”, with 95 % bands")
        panels[0].set_ylim(0, top)
        panels[0].legend(frameon=False, fontsize=9, loc="lower left")
        panels[1].set_ylabel("")
    return figure


STUDY = Study(
    "samples",
    "D6 and yeast",
    (WATER, OCTANOL, D6, YEAST1, YEAST2, YEAST2_SHORT_T2),
    _evaluate,
    own_work=20,
    quick_own_work=20,
)
