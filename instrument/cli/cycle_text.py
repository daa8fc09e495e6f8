"""What `tieta check` and `tieta design` print about a cycle."""

from itertools import pairwise
from typing import TYPE_CHECKING

from instrument.cli.common import print_table, terminal
from sequences.design.review import CycleReview
from sequences.limits import duty_cycle

if TYPE_CHECKING:
    from instrument.results.designing import CycleError

_MOST_HEIGHTS_SHOWN = 8


def print_summary(review: CycleReview) -> None:
    """Steps, timing and duty cycle, a line each."""
    protocol, say = review.protocol, terminal().print
    heights_us = [height for step in protocol.steps for height in step.heights_us]
    recoveries_ms = sorted({step.recovery_ms for step in protocol.steps})
    say(f"Steps       {len(protocol.steps)}, heights {min(heights_us):g} to {max(heights_us):g} µs")
    say(f"Recoveries  {', '.join(f'{each:g}' for each in recoveries_ms)} ms")
    say(f"Duration    {protocol.duration_s:g} s a repetition, if the PC loses no time")
    say(f"Duty cycle  {100 * duty_cycle(protocol):.3g} % at most")


def print_details(review: CycleReview) -> None:
    """Each step."""
    rows: list[list[str]] = []
    for step, b_value in zip(review.protocol.steps, review.b_ms_per_um2, strict=True):
        heights = " ".join(f"{height:g}" for height in step.heights_us[:_MOST_HEIGHTS_SHOWN])
        rows.append(
            [
                f"{len(rows) + 1}" + " (discarded)" * step.discard,
                heights + " …" * (len(step.heights_us) > _MOST_HEIGHTS_SHOWN),
                f"{b_value:.3g}",
                f"{step.recovery_ms:g}",
                str(step.readout.echoes if step.readout else 0),
            ]
        )
    print_table(["step", "heights (µs)", "b (ms/µm²)", "recovery (ms)", "readout"], rows)


def print_prediction(predicted: "CycleError") -> None:
    """The error in each bin and over all, with a calibration and without."""
    say = terminal().print
    say(
        f"\nPredicted error of D_inst in living mixtures at SNR {predicted.snr:g}, with the "
        f"solvent's D0 = {predicted.d0_um2_per_ms:g} µm²/ms given (SIMULATED; RMS, in µm²/ms)"
    )
    errors = (predicted.calibrated_um2_per_ms, predicted.uncalibrated_um2_per_ms)
    rows = [
        [f"{start:g} to {end:g}", *(f"{error[index]:#.2g}" for error in errors)]
        for index, (start, end) in enumerate(pairwise(predicted.edges_us))
    ]
    overall = (predicted.calibrated_fraction_of_d0, predicted.uncalibrated_fraction_of_d0)
    rows.append(["all, over D0", *(f"{100 * each:.1f} %" for each in overall)])
    print_table(["time (µs)", "calibrated", "uncalibrated"], rows)
    say("These are the errors of a linear fit, and only estimate those of the full analysis.")
