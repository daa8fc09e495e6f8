"""A result, or a finding, in the terminal."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from instrument.cli.output import print_json, print_table, say, warn
from instrument.store.storage import quoted

if TYPE_CHECKING:
    from analysis.results import DiffusionResult
    from instrument import Amended, Result, Tuning
    from instrument.api.finding import ComparedResults
    from instrument.results.evaluation import Evaluation

_BULKY = ("decay", "sensitivity", "derived")  # not kept for a long series
_BLOCKS_ACROSS = 3  # what 80 columns hold


def print_title(evaluation: "Evaluation", results: Iterable["DiffusionResult"] = ()) -> None:
    """The sample, and how these results were made."""
    from instrument.report import words

    title = f"{evaluation.label} · {words.heading(evaluation, results)}"
    say(words.marked(title, evaluation.simulated), style="bold")


def print_result(result: "Result", already_warned: Collection[str] = ()) -> None:
    """The curve; or what a calibrant says of the pulses; or the blocks of an unsteady mean."""
    from instrument.report import words
    from instrument.results.selection import ranges

    evaluation = result.evaluation
    path = quoted(evaluation.measurement.path)
    print_title(evaluation, [result])
    if result.shown_as_calibrant:
        say("\n".join(f"  {name}: {value}" for name, value in words.calibrant_rows(evaluation)))
    elif blocks := result.blocks:
        say("D_inst in µm²/ms, with 95 % bands, for the repetitions that agree:")
        for start in range(0, len(blocks), _BLOCKS_ACROSS):
            print_table(*words.blocks_table(blocks[start : start + _BLOCKS_ACROSS]))
        for block in blocks:
            say(f"Rep. {block.selected}: {words.verdict(block)}")
            warn(words.block_warnings([block], result))
    else:
        if not result.only_exchange:
            print_table(*words.d_inst_table(result, evaluation.measurement.truth))
        say(*(f"  {name}: {value}" for name, value in words.headline_rows(result)))
    if age := words.calibration_age(evaluation):
        say(f"The calibration was made {age}.")
    say(words.verdict(result))
    warn(notice for notice in result.shown_notices if notice not in already_warned)
    if result.shown_as_calibrant:
        say(f"Next: tieta calibrate {path} --liquid {result.calibrant} --out calibration.json")
    if (found := result.steadiness) and found.block_size:
        say(f"For equal blocks: tieta analyze {path} --blocks {found.block_size}")
    if found and found.outliers:
        command = "amend" if evaluation.measurement.run else "analyze"
        say(f"To leave them out: tieta {command} {path} --exclude {ranges(found.outliers)}")


def print_parts(evaluation: "Evaluation", parts: Iterable["Result"]) -> None:
    """A row for each repetition or block."""
    from analysis.quantities import EXCHANGE_RATE
    from instrument.api.data import part_warnings
    from instrument.report.exchange import exchange_rows
    from instrument.report.words import estimate_words

    briefs = [result.model_copy(update=dict.fromkeys(_BULKY)) for result in parts]
    print_title(evaluation, briefs)
    if not any(one.only_exchange for one in briefs):
        say("D_inst in µm²/ms for each bin in µs; --json and --export add the bands.")
        rows = ([one.selected, *(f"{value:.3g}" for value in one.d_inst.value)] for one in briefs)
        print_table(["Rep.", *briefs[0].d_inst.bin_names], rows)
    if exchange := next((one.exchange for one in briefs if one.exchange), None):
        words = (estimate_words(EXCHANGE_RATE.estimate(one)) or "none" for one in briefs)
        rates = ([one.selected, said] for one, said in zip(briefs, words, strict=True))
        print_table(["Rep.", f"{EXCHANGE_RATE.name} (95 %)"], rates)
        say(*(f"  {name}: {value}" for name, value in exchange_rows(exchange)))
    warn(part_warnings(briefs))


def print_comparison(finding: "ComparedResults", as_json: bool) -> None:
    """A study or a time course; only its notices if stdout is kept for JSON."""
    from instrument.report.words import marked

    if not as_json:
        say(marked(finding.title, finding.simulated))
        for title, table in finding.tables.items():
            say("", title)
            print_table(*table)
        say(*finding.summary, style="bold")
    warn(finding.notices)


def print_changes(amended: "Amended", run: Path, as_json: bool) -> None:
    """What was just added to a run's history."""
    lines = [f"Amended. {change}" for change in amended.changes] or ["No setting has changed."]
    say(*lines, stderr=as_json)
    warn(amended.notes, run)


def print_finding(
    tuning: "Tuning", as_json: bool, lines: Sequence[str] = (), already_warned: Collection[str] = ()
) -> None:
    """A set-up experiment's finding, followed by these lines."""
    from instrument.report.words import marked

    finding, simulated = tuning.finding, tuning.record.simulated
    say(marked(finding.headline, simulated), style="bold", stderr=as_json)
    warn(warning for warning in finding.cautions if warning not in already_warned)
    say(*lines, stderr=as_json)
    if as_json:
        print_json(
            {"simulated": simulated, **finding.values, **finding.model_dump(exclude={"values"})}
        )
