"""A result in the terminal."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from instrument.cli.common import print_table, terminal, warn

if TYPE_CHECKING:
    from analysis.results import DiffusionResult
    from instrument.results.analysing import Evaluation


def print_title(evaluation: "Evaluation") -> None:
    options = evaluation.options
    d0 = f"D0 {options.d0_um2_per_ms:g} µm²/ms given" if options.d0_um2_per_ms else "D0 fitted"
    mark = "SIMULATED · " if evaluation.simulated else ""
    count = len(evaluation.measurement.amplitudes)
    repetitions = f"{count} repetition{'s' * (count != 1)}"
    terminal().print(
        f"{mark}{evaluation.label} · {repetitions} · method {options.method} · {d0}", style="bold"
    )


def print_result(
    evaluation: "Evaluation", result: "DiffusionResult", already_warned: Collection[str] = ()
) -> None:
    from instrument.report import words

    print_title(evaluation)
    print_table(*words.d_inst_table(result, evaluation.measurement.truth))
    terminal().print(words.verdict(result))
    warn(warning for warning in result.warnings if warning not in already_warned)
