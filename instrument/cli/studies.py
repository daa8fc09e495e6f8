"""`tieta studies`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instrument.cli import options
from instrument.cli.output import print_json, say, terminal, warn
from instrument.cli.watching import stop_early, watched
from instrument.store import storage

if TYPE_CHECKING:
    from instrument.studies.report import Section

commands = typer.Typer()


@commands.command()
def studies(
    out: options.OutFolder = None,
    seed: options.Seed = 0,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few repetitions and walkers: a rough look in seconds.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="monte-carlo, pulse-accuracy, echo-shapes, samples or mixtures. Repeatable.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Redo the paper's studies on the emulator, and say where they differ."""
    from instrument.studies.report import PAGE_FILE
    from instrument.studies.runner import run_studies

    folder = out or storage.free_name(Path("tieta-studies"))
    with watched(simulated=True) as control:
        report = run_studies(folder, only or (), seed, quick, control)
    if as_json:
        print_json(report.as_json() | {"folder": str(folder)})
    else:
        for section in report.sections:
            _print_findings(section)
        say(f"SIMULATED. {report.tally}\nReport: {folder / PAGE_FILE}")
    warn(report.warnings)
    if report.unfinished:
        rest = " ".join(f"--only {name}" for name in report.unfinished)
        stop_early(f"For the rest: tieta studies --seed {seed} {'--quick ' if quick else ''}{rest}")


def _print_findings(section: "Section") -> None:
    from rich import box
    from rich.table import Column, Table

    table = Table(
        Column("Finding", ratio=2),
        Column("The paper", ratio=3),
        Column("The emulator", ratio=4),
        Column("Verdict", no_wrap=True),
        title=f"SIMULATED: {section.study.title}",
        title_justify="left",
        box=box.SIMPLE_HEAD,
        expand=True,
    )
    for finding in section.outcome.findings:
        style = "yellow" if finding.agrees is False else None
        table.add_row(finding.topic, finding.paper, finding.emulator, finding.verdict, style=style)
    terminal().print(table)
