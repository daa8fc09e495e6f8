"""`tieta list`: a table of all runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import instrument
from instrument.cli.common import JsonFlag, print_json, terminal

if TYPE_CHECKING:
    from instrument import RunTable

commands = typer.Typer()

_WIDEST = 32
DayOption = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="That day counts too.")]


@commands.command("list")
def list_runs(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Searched with its subfolders.")
    ] = Path(),
    since: DayOption = None,
    until: DayOption = None,
    text: Annotated[
        str, typer.Option(metavar="WORDS", help="Only runs with these in a name, note or notice.")
    ] = "",
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Save every column: .csv or .xlsx.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the runs in a folder, with their saved results."""
    from instrument.files.outgoing.sheets import check_sheet_path

    for file in export or []:
        check_sheet_path(file)
    runs = instrument.list_runs(folder, since=since, until=until, text=text)
    for file in export or []:
        runs.export(file)
        terminal(stderr=True).print(f"Saved {file}.")
    if as_json:
        print_json(runs.as_json())
    else:
        typer.echo(_lines(runs, folder))


def _lines(runs: "RunTable", top: Path) -> str:
    """Padded by hand, since Rich takes seconds to lay out a thousand rows."""
    from rich.cells import cell_len, set_cell_size

    from instrument.report.words import in_brief

    rows = [["Started", "Name", "°C", "Result (µm²/ms)", "Trapped", "Warnings", "Notes", "Folder"]]
    for run in runs:
        trapped = run.result.trapped_fraction if run.result else None
        cells = [
            f"{run.started.astimezone():%Y-%m-%d %H:%M}" if run.started else "",
            f"SIMULATED {run.name}" if run.simulated else run.name,
            "" if run.temperature_c is None else f"{run.temperature_c:.1f}",
            in_brief(run.result) if run.result else run.status,
            f"{trapped.value:.2f}" if trapped else "",
            str(sum(notice.level == "warning" for notice in run.notices) or ""),
            run.notes,
            str(run.folder.relative_to(top.expanduser())),
        ]
        rows.append(["".join(c if c.isprintable() else " " for c in cell) for cell in cells])
    widths = [min(max(map(cell_len, column)), _WIDEST) for column in zip(*rows, strict=True)]

    def fitted(cell: str, width: int) -> str:
        cut = cell_len(cell) > width
        return set_cell_size(cell, width - 1) + "…" if cut else set_cell_size(cell, width)

    lines = ["  ".join([*map(fitted, row[:-1], widths), row[-1]]) for row in rows]
    return "\n".join(
        [*lines, f"{len(runs)} run{'' if len(runs) == 1 else 's'}"]
        if runs
        else [f"No run is found in {top}."]
    )
