"""What `tieta check` and `tieta design` print for people."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING

from instrument.cli.common import print_table, terminal
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS, LEAKAGE_FLIP_DEG
from sequences.design.review import MEASURABLE_SIGNAL, Review
from sequences.limits import duty_cycle
from sequences.rules import STATEMENTS
from sequences.timing import echo_times_us

if TYPE_CHECKING:
    from instrument.results.predicted_error import PredictedError

_MOST_ROWS = 120
_MOST_VIOLATIONS = 8


def print_summary(review: Review) -> None:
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
    broken = [f"({numeral})" for numeral, report in review.rules.items() if report.count]
    say(f"Rules       {'broken: ' + ', '.join(broken) if broken else 'all six kept'}")
    if broken and not {"(i)", "(vi)"} & {*broken}:
        say("            (ii) to (v) are rules of thumb: judge the train by its leakage")


def print_details(review: Review) -> None:
    _print_echoes(review)
    _print_rules(review)
    _print_pathways(review)


def print_prediction(predicted: "PredictedError") -> None:
    terminal().print(
        f"\nPredicted error of D_inst: {_percent(predicted.fraction_of_d0)} of D0 = "
        f"{predicted.d0_um2_per_ms:g} µm²/ms at SNR {predicted.snr:g} (SIMULATED, noise only)\n"
        f"Echoes above the noise in a free liquid: the first {predicted.echoes_above_noise}"
    )
    bins = zip(pairwise(predicted.edges_us), predicted.rms_um2_per_ms, strict=True)
    print_table(
        ["time (µs)", "RMS error (µm²/ms)"],
        ([f"{start:g} to {end:g}", f"{error:.2g}"] for (start, end), error in bins),
    )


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
        verdict = f"BROKEN ({report.count})" if report.count else "kept"
        say(f"{f'({numeral})':<6}{STATEMENTS[numeral]}: {verdict}")
        for violation in report.violations[:_MOST_VIOLATIONS]:
            say(f"        {violation.text}")
        if report.count > _MOST_VIOLATIONS:
            say(f"        and {report.count - _MOST_VIOLATIONS} more; see --json")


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
