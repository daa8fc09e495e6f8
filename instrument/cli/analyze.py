"""`tieta calibrate` and `tieta analyze`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.course import COURSE, show_course
from instrument.cli.flags import repeatable, with_flags
from instrument.cli.output import json_text, print_json, print_table, say, warn
from instrument.cli.result_output import print_changes, print_parts, print_result
from instrument.cli.saving import Outputs, take_look
from instrument.cli.tune import show_again
from instrument.store import setting_table as table
from instrument.store.command_settings import FIGURE
from instrument.store.storage import refuse_existing
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument import Result
    from instrument.results.evaluation import Evaluation

commands = typer.Typer()

_FOR_EACH_RUN = [repeatable(one, "Once, or for each run.") for one in table.OF_CALIBRANT]


@commands.command()
@with_flags(*_FOR_EACH_RUN, table.GRADIENT)
def calibrate(
    paths: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Runs, Prospa folders or echo tables.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file for the calibration.")],
    liquid: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="water, decane, octanol or d6. Once, or for each run."),
    ] = None,
    protocol: options.Protocol = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Find the pulse accuracy A_p(n) from pure liquids."""
    refuse_existing(out)
    outputs = Outputs(plot)
    calibration = instrument.calibrate(paths, liquid, protocol=protocol, quiet=True, **given)
    warn(calibration.all_warnings)
    calibration.save(out)
    outputs.save(calibration)
    if as_json:
        return print_json(calibration.model_dump() | {"warnings": calibration.all_warnings})
    if calibration.simulated:
        say("SIMULATED")
    say("\n".join([*calibration.sources, *calibration.notes]))
    heading, names = "Echo", list(map(str, range(1, calibration.reach + 1)))
    if trains := calibration.conditions.trains:
        heading, names = "Heights (µs)", ["single echo", *(one.heights_in_words for one in trains)]
    rows = zip(names, calibration.a_p, calibration.a_p_sd, calibration.cumulative, strict=True)
    print_table(
        [heading, "A_p of one pulse", "SD", "Kept by all its pulses"],
        ([name, *(f"{number:.4f}" for number in numbers)] for name, *numbers in rows),
    )
    doubted = (
        " It is in doubt: every result made with it will say so." if calibration.doubts else ""
    )
    return say(f"Saved {out}. It {calibration.reach_in_words}.{doubted}")


@commands.command()
@with_flags(*table.OF_ANALYSIS, *COURSE, *FIGURE)
def analyze(
    context: typer.Context,
    path: Annotated[
        Path,
        typer.Argument(help="A run, a Prospa folder, a table of echoes, or a set-up experiment."),
    ],
    protocol: options.Protocol = None,
    each: Annotated[bool, typer.Option("--each", help="One result for each repetition.")] = False,
    blocks: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="One result for each N repetitions.")
    ] = None,
    course: Annotated[
        bool, typer.Option("--course", help="The change over time, with the run's marks.")
    ] = False,
    derived: Annotated[
        bool, typer.Option("--derived", help="With --each, add D(t), S/V and the like to each.")
    ] = False,
    export: options.Export = None,
    plot: options.Plot = None,
    report: options.Report = None,
    draws: Annotated[
        Path | None,
        typer.Option(metavar="FILE.nc", help="Save the posterior's and prior's draws, for ArviZ."),
    ] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Keep these settings and this result in the run.")
    ] = False,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Invert echo trains to D_inst(t), with 95 % bands."""
    from instrument.api import data as stored

    if each and blocks:
        raise InputError("--each and --blocks contradict each other.", "Give one of them.")
    _check_draws(draws, export, of_parts=bool(each or blocks or course))
    outputs = Outputs(plot, export, report, take_look(given, plot or (course and report)), course)
    if course:
        if each or save or derived:
            raise InputError("--course takes no --each, --derived or --save.", "Leave them out.")
        return show_course(path, outputs, as_json, protocol=protocol, block_size=blocks, **given)
    options.refuse_without("--course", {one.flag: given.get(one.key) for one in COURSE})
    data = instrument.load(path, protocol)
    if not isinstance(data, instrument.Data):
        return show_again(context, path, outputs, as_json, **given)
    evaluation = data.evaluation(**given)
    of_parts = Outputs(plot if blocks else None, export, None, outputs.look)
    if each or blocks:  # the parts take the exports, and blocks the figure too
        outputs = Outputs(None if blocks else plot, None, report, outputs.look)
    if not (each or blocks) or outputs.figure or report or save:
        pooled = instrument.Result.of(evaluation, evaluation.pooled())
        if draws:
            pooled.draws(draws)
            say(f"Saved {draws}.", stderr=True)
        if save:
            print_changes(pooled.save(quiet=as_json, every_row=each), path, as_json)
        outputs.save(pooled)
    if each or blocks:
        parts = stored.parts(evaluation, blocks, derived or not each, as_json and not export)
        return _hand_on_parts(evaluation, parts, of_parts, as_json)
    if as_json:
        return _stream_json(evaluation.heading() | {"blocks": [*(pooled.blocks or ())]}, [pooled])
    print_result(pooled)
    if pooled.shown_as_calibrant:
        say("For its uncalibrated curve all the same, add --fit-d0 or --d0.")
    return None


commands.command("analyse", hidden=True)(analyze)


def _check_draws(file: Path | None, exports: Iterable[Path] | None, of_parts: bool) -> None:
    if file is None:
        return
    from instrument.files.outgoing.draws import check_draws_path

    if of_parts:
        raise InputError(
            "--draws is for one result, and --each, --blocks and --course give several.",
            "Choose that result's repetitions with --select.",
        )
    if file.resolve() in (export.resolve() for export in exports or ()):
        raise InputError("--draws and --export name the same file.", "Give each its own.")
    check_draws_path(file)


def _stream_json(heading: dict[str, Any], results: Iterable["Result"]) -> None:
    """One result at a time, so that a long series is never held in memory."""
    typer.echo(json_text(heading).removesuffix("}") + ', "results": [', nl=False)
    for index, result in enumerate(results):
        typer.echo(
            (", " if index else "") + json_text(result.model_dump(mode="json") | result.times),
            nl=False,
        )
    typer.echo("]}")


def _hand_on_parts(
    evaluation: "Evaluation", parts: Iterable["Result"], outputs: Outputs, as_json: bool
) -> None:
    if outputs.exports or outputs.figure:
        outputs.save(parts := instrument.Results.of_parts(evaluation, parts))
    if as_json:
        return _stream_json(evaluation.heading(), parts)
    return print_parts(evaluation, parts)
