"""A result, or a finding, in the terminal."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from instrument.cli.common import print_json, print_table, terminal, warn

if TYPE_CHECKING:
    from analysis.results import DiffusionResult
    from instrument import Tuning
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


def print_finding(
    tuning: "Tuning", as_json: bool, lines: Sequence[str] = (), already_warned: Collection[str] = ()
) -> None:
    """A set-up experiment's finding, followed by these lines."""
    finding, simulated = tuning.finding, tuning.record.simulated
    say = terminal(stderr=as_json).print
    say("SIMULATED · " * simulated + finding.headline, style="bold")
    warn(warning for warning in finding.cautions if warning not in already_warned)
    for line in lines:
        say(line)
    if as_json:
        print_json(
            {"simulated": simulated, **finding.values, **finding.model_dump(exclude={"values"})}
        )
