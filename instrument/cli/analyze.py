"""`tieta calibrate` and `tieta analyze`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import instrument
from instrument.cli.common import (
    ExportOption,
    JsonFlag,
    PlotOption,
    ProtocolOption,
    check_outputs,
    json_text,
    print_json,
    print_table,
    save_plot,
    terminal,
    warn,
)
from instrument.cli.course import COURSE, refuse_beside_course, show_course
from instrument.cli.figure_flags import refuse_without, take_look
from instrument.cli.flags import with_flags
from instrument.cli.result_output import print_changes, print_result, print_title
from instrument.cli.tune import show_again
from instrument.store import setting_table as table
from instrument.store.figure_settings import FIGURE
from instrument.store.storage import refuse_existing
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument import Result
    from instrument.results.evaluation import Evaluation

commands = typer.Typer()

_BULKY = ("d_inst", "decay", "sensitivity", "derived", "warnings")  # not needed for a title

PathsArgument = Annotated[
    list[Path], typer.Argument(metavar="RUN...", help="Runs, Prospa folders or echo tables.")
]


@commands.command()
@with_flags(table.SETTINGS["gradient_t_per_m"])
def calibrate(
    paths: PathsArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new file for the calibration.")],
    liquid: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="water, decane, octanol or d6. Once, or for each run."),
    ] = None,
    d0: Annotated[
        list[float] | None,
        typer.Option("--d0", help="A measured D0 in µm²/ms. Once, or for each run."),
    ] = None,
    d0_sd: Annotated[
        list[float] | None, typer.Option("--d0-sd", help="Its SD. Once, or for each run.")
    ] = None,
    t2_ms: Annotated[list[float] | None, typer.Option(help="Once, or for each run.")] = None,
    sample_file: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Once, or for each run.")
    ] = None,
    protocol: ProtocolOption = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
    **given: Any,
) -> None:
    """Find the pulse accuracy A_p(n) from pure liquids."""
    refuse_existing(out)
    check_outputs(plot)
    calibration = instrument.calibrate(
        paths,
        liquid,
        d0_um2_per_ms=d0,
        d0_sd_um2_per_ms=d0_sd,
        t2_ms=t2_ms,
        sample=sample_file,
        protocol=protocol,
        quiet=True,
        **given,
    )
    warn(calibration.all_warnings)
    calibration.save(out)
    save_plot(calibration, plot)
    if as_json:
        return print_json(calibration.model_dump() | {"warnings": calibration.all_warnings})
    if calibration.simulated:
        terminal().print("SIMULATED")
    terminal().print("\n".join([*calibration.sources, *calibration.notes]))
    heading, names = "Echo", list(map(str, range(1, calibration.reach + 1)))
    if trains := calibration.conditions.trains:
        heading, names = "Heights (µs)", ["any one", *(train.heights_in_words for train in trains)]
    rows = zip(names, calibration.a_p, calibration.a_p_sd, strict=True)
    print_table([heading, "A_p", "SD"], ([name, f"{a:.4f}", f"{sd:.4f}"] for name, a, sd in rows))
    doubted = (
        " It is in doubt: every result made with it will say so." if calibration.doubts else ""
    )
    return terminal().print(f"Saved {out}. It {calibration.reach_in_words}.{doubted}")


@commands.command()
@with_flags(*table.OF_ANALYSIS, *COURSE, *FIGURE)
def analyze(
    context: typer.Context,
    path: Annotated[
        Path,
        typer.Argument(help="A run, a Prospa folder, a table of echoes, or a set-up experiment."),
    ],
    protocol: ProtocolOption = None,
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
    export: ExportOption = None,
    plot: PlotOption = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a report.")] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Keep these settings and this result in the run.")
    ] = False,
    as_json: JsonFlag = False,
    **given: Any,
) -> None:
    """Invert echo trains to D_inst(t), with 95 % bands."""
    from instrument.api import data as stored

    if each and blocks:
        raise InputError("--each and --blocks contradict each other.", "Give one of them.")
    look = take_look(given, plot or (course and report))
    if course:
        refuse_beside_course(each or save or derived)
        return show_course(path, protocol, blocks, look, (plot, export, report), as_json, given)
    refuse_without("--course", {one.flag: given.get(one.key) for one in COURSE})
    check_outputs(plot, export, report)
    data = instrument.load(path, protocol)
    if not isinstance(data, instrument.Data):
        return show_again(context, path, plot, as_json, **given, **look)
    evaluation = data.evaluation(**given)
    quiet = as_json and not export
    parts: Iterable[Result] | None = stored.each(evaluation, derived, quiet) if each else None
    if blocks:
        parts = instrument.Results.of_parts(
            evaluation, stored.blocks(evaluation, blocks, True, quiet)
        )
        save_plot(parts, plot, **look)
    if parts is None or (each and plot) or report or save:
        pooled = instrument.Result.of(evaluation, evaluation.pooled())
        if save:
            print_changes(pooled.save(quiet=as_json, every_row=each), path, as_json)
        save_plot(pooled, None if blocks else plot, **look)
        if report:
            pooled.report(report)
    if parts is not None:
        return _hand_on_parts(evaluation, parts, export or [], as_json)
    for file in export or []:
        pooled.export(file)
    if as_json:
        return _stream_json(evaluation.heading() | {"blocks": [*(pooled.blocks or ())]}, [pooled])
    print_result(evaluation, pooled)
    if pooled.shown_as_calibrant:
        terminal().print("For its uncalibrated curve all the same, add --fit-d0 or --d0.")
    return None


commands.command("analyse", hidden=True)(analyze)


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
    evaluation: "Evaluation", parts: Iterable["Result"], exports: list[Path], as_json: bool
) -> None:
    if exports:
        parts = instrument.Results.of_parts(evaluation, parts)
        for file in exports:
            parts.export(file)
    if as_json:
        return _stream_json(evaluation.heading(), parts)
    return _print_parts(evaluation, parts)


def _print_parts(evaluation: "Evaluation", results: Iterable["Result"]) -> None:
    from collections import Counter
    from itertools import pairwise

    rows, warnings, edges_us, briefs = [], Counter[str](), [], []
    for result in results:
        rows.append([result.selected, *(f"{value:.3g}" for value in result.d_inst.value)])
        warnings.update(result.warnings)
        edges_us = result.d_inst.edges_us
        briefs.append(result.model_copy(update=dict.fromkeys(_BULKY)))
    print_title(evaluation, briefs)
    terminal().print("D_inst in µm²/ms for each bin in µs; --json and --export add the bands.")
    print_table(["Rep.", *(f"{start:g}-{end:g}" for start, end in pairwise(edges_us))], rows)
    warn(f"{text} ({count} of {len(rows)})" for text, count in warnings.most_common(20))
