"""What `tieta check`, `design` and `simulate` print for people."""

from itertools import pairwise
from typing import TYPE_CHECKING

from instrument.cli.output import print_table, say
from instrument.report.protocols import percent, summary_rows
from sequences.arrays import Floats
from sequences.design.review import CycleReview, Review
from sequences.rules import RULES_OF_THUMB, STATEMENTS
from sequences.timing import echo_times_us

if TYPE_CHECKING:
    from instrument import Checked, Simulation
    from instrument.results.designing import CycleError
    from instrument.results.predicted_error import PredictedError, TrialError

_MOST_HEIGHTS_SHOWN = 8
_MOST_ROWS = 120
_MOST_VIOLATIONS = 8
_LEAST_DIVISOR = 1e-6


def print_checked(checked: "Checked", details: bool) -> None:
    """Its summary; with `details` each step, or each echo, rule and pathway; and its error."""
    review = checked.review
    say(*(f"{name:<12}{value}" for name, value in summary_rows(review)))
    if details and isinstance(review, CycleReview):
        _print_steps(review)
    elif details and isinstance(review, Review):
        _print_echoes(review)
        _print_rules(review)
        _print_pathways(review)
    if predicted := checked.predicted_error:
        (_print_cycle_error if checked.protocol.cycle else _print_train_error)(predicted)


def _print_steps(review: CycleReview) -> None:
    rows = [
        [
            f"{number} (discarded)" if step.discard else str(number),
            " ".join(f"{height:g}" for height in step.heights_us[:_MOST_HEIGHTS_SHOWN])
            + (" …" if len(step.heights_us) > _MOST_HEIGHTS_SHOWN else ""),
            f"{review.b_ms_per_um2[number - 1]:.3g}",
            f"{step.recovery_ms:g}",
            str(step.readout.echoes if step.readout else 0),
        ]
        for number, step in enumerate(review.protocol.steps, 1)
    ]
    headings = ["step", "heights (µs)", "b (ms/µm²)", "recovery (ms)", "readout"]
    if review.protocol.stores:
        headings.append("mixing (ms)")
        for row, step in zip(rows, review.protocol.steps, strict=True):
            row[1] += f" | {step.storage.height_us:g}" if step.storage else ""
            row.append(f"{step.storage.mixing_ms:g}" if step.storage else "")
    print_table(headings, rows)


def _print_errors(given: str, edges_us: Floats, errors: dict[str, tuple[Floats, float]]) -> None:
    """Each column is the RMS in each bin, and that of all over D0."""
    say("", f"Predicted error of D_inst {given} given (SIMULATED; RMS, in µm²/ms)")
    rows = [
        [f"{start:g} to {end:g}", *(f"{each[index]:#.2g}" for each, _ in errors.values())]
        for index, (start, end) in enumerate(pairwise(edges_us))
    ]
    rows.append(["all, over D0", *(f"{100 * overall:.1f} %" for _, overall in errors.values())])
    print_table(["time (µs)", *errors], rows)


def _print_cycle_error(predicted: "CycleError") -> None:
    given = f"SNR {predicted.snr:g}, with the solvent's D0 = {predicted.d0_um2_per_ms:g} µm²/ms"
    errors = {
        "calibrated": (predicted.calibrated_um2_per_ms, predicted.calibrated_fraction_of_d0),
        "uncalibrated": (predicted.uncalibrated_um2_per_ms, predicted.uncalibrated_fraction_of_d0),
    }
    _print_errors(f"in living mixtures at {given}", predicted.edges_us, errors)
    say("These are the errors of a linear fit, and only estimate those of the full analysis.")


def _print_train_error(predicted: "PredictedError") -> None:
    given = f"at SNR {predicted.snr:g}, with D0 = {predicted.d0_um2_per_ms:g} µm²/ms"
    given += f", T2 = {predicted.t2_ms:g} ms" if predicted.t2_ms else ""
    mixed = {"mixtures": predicted.mixtures, "mixtures, real pulses": predicted.real_pulses}
    trials = {name: error for name, error in mixed.items() if error}
    every: dict[str, PredictedError | TrialError] = {"one pool": predicted, **trials}
    errors = {name: (one.rms_um2_per_ms, one.fraction_of_d0) for name, one in every.items()}
    _print_errors(given, predicted.edges_us, errors)
    if predicted.real_pulses:
        say("Real pulses are the emulator's, calibrated on octanol. The others are perfect.")
    else:
        say("Pulses are taken as perfect; `tieta check --real-pulses` adds real ones.")
    for name, error in trials.items():
        if error.failed:
            say(f"Left out as beyond analysis: {error.failed} of {error.trials} {name}")
    say(f"Echoes above the noise in a free liquid: the first {predicted.echoes_above_noise}")


def _print_echoes(review: Review) -> None:
    heights_us = review.protocol.heights_us
    rows = zip(
        heights_us, echo_times_us(heights_us), review.b_ms_per_um2, review.echo_leakage, strict=True
    )
    cells = [
        [str(number), f"{height:.10g}", f"{time:.10g}", f"{b:.4g}", percent(round(leak, 5), "+z")]
        for number, (height, time, b, leak) in enumerate(rows, 1)
    ]
    if len(cells) > _MOST_ROWS:
        cells[_MOST_ROWS // 4 : -2] = [["…", "", "", "", "see --json"]]
    print_table(["echo", "height (µs)", "time (µs)", "b (ms/µm²)", "leakage"], cells)


def _print_rules(review: Review) -> None:
    for numeral, report in review.rules.items():
        failing = "not followed" if numeral in RULES_OF_THUMB else "BROKEN"
        verdict = f"{failing} ({report.count})" if report.count else "kept"
        say(f"{f'({numeral})':<6}{STATEMENTS[numeral]}: {verdict}")
        if numeral in RULES_OF_THUMB:
            continue
        for violation in report.violations[:_MOST_VIOLATIONS]:
            say(f"        {violation.text}")
        if report.count > _MOST_VIOLATIONS:
            say(f"        and {report.count - _MOST_VIOLATIONS} more; see --json")
    if any(review.rules[numeral].count for numeral in RULES_OF_THUMB):
        say(
            "(ii) to (v) are rules of thumb for low leakage, which the table above gives exactly. "
            "--json lists the cases."
        )


def _print_pathways(review: Review) -> None:
    if not review.pathways:
        say("\nNo unwanted pathway peaks in the window of a measurable echo.")
        return
    cycle = review.protocol.acquisition.phase_cycle
    say(
        f"\nStrongest unwanted pathways up to echo {review.measurable_echoes}, "
        f"as shares of the direct one (phase cycle: {cycle})"
    )
    say(f"{'echo':>6} {'share':>10} {'offset':>9}  {'born at':<9} {'cycle':<8} pathway")
    for pathway in review.pathways:  # not a table, which would cut long pathways short
        origin = f"pulse {pathway.born_at_pulse}" if pathway.born_at_pulse else "90°"
        fate = "removes" if pathway.removed_by_phase_cycle else "keeps"
        say(
            f"{pathway.echo:>6} {percent(pathway.share, '+'):>10} {pathway.offset_us:>z6g} µs  "
            f"{origin:<9} {fate:<8} {pathway.notation}"
        )


def print_simulation(result: "Simulation") -> None:
    """Its echoes beside those of perfect pulses."""
    count, perfect = len(result.amplitude), result.perfect_amplitude
    stride = -(-count // _MOST_ROWS)
    say(f"SIMULATED: {result.summary}, no relaxation")
    print_table(
        ["echo", "time (µs)", "b (ms/µm²)", "amplitude", "exp(−bD)", "ratio"],
        (
            [
                str(n + 1),
                f"{result.echo_times_us[n]:.10g}",
                f"{result.b_ms_per_um2[n]:.4g}",
                f"{result.amplitude[n]:.6f}",
                f"{perfect[n]:.6f}",
                f"{result.amplitude[n] / perfect[n]:.4f}" if perfect[n] > _LEAST_DIVISOR else "",
            ]
            for n in sorted({*range(0, count, stride), count - 1})
        ),
    )
    if stride > 1:
        say(f"One echo in {stride} is shown; --json gives all {count}.")
