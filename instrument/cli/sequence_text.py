"""What `tieta check` and `tieta design` print for people."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

from instrument.cli.common import print_table, terminal
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS, LEAKAGE_FLIP_DEG
from sequences.design.review import MEASURABLE_SIGNAL, Review
from sequences.limits import duty_cycle
from sequences.rules import RULES_OF_THUMB, STATEMENTS
from sequences.timing import echo_times_us

if TYPE_CHECKING:
    from instrument.results.predicted_error import PredictedError, TrialError

_MOST_ROWS = 120
_MOST_VIOLATIONS = 8


def print_summary(review: Review) -> None:
    """Timing, leakage and rules, a line each."""
    protocol, say = review.protocol, terminal().print
    heights_us, acquisition = protocol.heights_us, protocol.acquisition
    say(f"Echoes      {len(heights_us)}, heights {min(heights_us):g} to {max(heights_us):g} µs")
    say(f"Total b     {review.b_ms_per_um2[-1]:.4g} ms/µm² at {review.gradient_t_per_m:g} T/m")
    say(
        f"Duration    {protocol.duration_s:g} s a repetition: {acquisition.scans} scans of "
        f"{review.table.length_us / 1000:.4g} ms, one every {acquisition.repetition_time_ms:g} ms"
    )
    say(f"Duty cycle  {_percent(duty_cycle(protocol))}")
    say(
        f"Leakage     {_percent(review.leakage)} with {LEAKAGE_FLIP_DEG:g}° pulses "
        f"at D = {LEAKAGE_D_UM2_PER_MS:g} µm²/ms"
    )
    if 0 < review.measurable_echoes < len(heights_us):
        say(
            f"            {_percent(review.measurable_leakage)} in the first "
            f"{review.measurable_echoes} echoes, where the direct pathway keeps "
            f"{_percent(MEASURABLE_SIGNAL)} of the signal"
        )
    say(f"Rules       {review.rules_in_words}")


def print_details(review: Review) -> None:
    """Each echo, each rule and the strongest pathways."""
    _print_echoes(review)
    _print_rules(review)
    _print_pathways(review)


def print_prediction(predicted: "PredictedError") -> None:
    """The RMS error in each bin and over all, for each kind of trial."""
    say = terminal().print
    relaxation = f", T2 = {predicted.t2_ms:g} ms" if predicted.t2_ms else ""
    say(
        f"\nPredicted error of D_inst at SNR {predicted.snr:g}, with "
        f"D0 = {predicted.d0_um2_per_ms:g} µm²/ms{relaxation} given (SIMULATED; RMS, in µm²/ms)"
    )
    mixed = {"mixtures": predicted.mixtures, "mixtures, real pulses": predicted.real_pulses}
    trials = {name: error for name, error in mixed.items() if error}
    errors: list[PredictedError | TrialError] = [predicted, *trials.values()]
    rows = [
        [f"{start:g} to {end:g}", *(f"{error.rms_um2_per_ms[index]:#.2g}" for error in errors)]
        for index, (start, end) in enumerate(pairwise(predicted.edges_us))
    ]
    rows.append(["all, over D0", *(f"{100 * error.fraction_of_d0:.1f} %" for error in errors)])
    print_table(["time (µs)", "one pool", *trials], rows)
    if predicted.real_pulses:
        say("Real pulses are the emulator's, calibrated on octanol. The others are perfect.")
    else:
        say("Pulses are taken as perfect; `tieta check --real-pulses` adds real ones.")
    for name, error in trials.items():
        if error.failed:
            say(f"Left out as beyond analysis: {error.failed} of {error.trials} {name}")
    say(f"Echoes above the noise in a free liquid: the first {predicted.echoes_above_noise}")


def _percent(fraction: float, sign: str = "") -> str:
    return f"{round(100 * fraction, 6):{sign}.3g} %" if math.isfinite(fraction) else "unknown"


def _print_echoes(review: Review) -> None:
    heights_us = review.protocol.heights_us
    rows = zip(
        heights_us, echo_times_us(heights_us), review.b_ms_per_um2, review.echo_leakage, strict=True
    )
    cells = [
        [str(number), f"{height:.10g}", f"{time:.10g}", f"{b:.4g}", _percent(round(leak, 5), "+z")]
        for number, (height, time, b, leak) in enumerate(rows, 1)
    ]
    if len(cells) > _MOST_ROWS:
        cells[_MOST_ROWS // 4 : -2] = [["…", "", "", "", "see --json"]]
    print_table(["echo", "height (µs)", "time (µs)", "b (ms/µm²)", "leakage"], cells)


def _print_rules(review: Review) -> None:
    say = terminal().print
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
    say = terminal().print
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
            f"{pathway.echo:>6} {_percent(pathway.share, '+'):>10} {pathway.offset_us:>z6g} µs  "
            f"{origin:<9} {fate:<8} {pathway.notation}"
        )
