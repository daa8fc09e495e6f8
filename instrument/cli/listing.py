"""`tieta list`: a table of all runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import instrument
from instrument.cli import options
from instrument.cli.output import print_json
from instrument.cli.saving import Outputs

if TYPE_CHECKING:
    from analysis.quantities import Quantity
    from analysis.results import DiffusionResult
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
        str, typer.Option(metavar="WORDS", help="Only runs with these in a name, note or mark.")
    ] = "",
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Save every column: .csv or .xlsx.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the runs in a folder, with their saved results."""
    from instrument.files.outgoing.sheets import check_sheet_path

    for file in export or []:
        check_sheet_path(file)
    runs = instrument.list_runs(folder, since=since, until=until, text=text)
    Outputs(exports=export, sheets=True).save(runs)
    if as_json:
        print_json(runs.as_json())
    else:
        typer.echo(_lines(runs, folder))


def _in_brief(result: "DiffusionResult") -> tuple[str, str]:
    """What speaks against the curve or else its verdict, and its first and last bin."""
    from instrument.results.stored import verdict_of

    if result.calibrant:
        return f"calibrant: {result.calibrant}", ""
    if result.only_exchange:
        return ", ".join(result.marks) or "exchange only", ""
    first, last = result.d_inst.value[0], result.d_inst.value[-1]
    return ", ".join(result.marks) or verdict_of(result), f"{first:.3g} to {last:.3g}"


def _briefly(quantity: "Quantity", result: "DiffusionResult") -> str:
    """Such as "0.45 (0.41-0.49)", a vague "0.05-0.45", or "≥ 2000"."""
    found = quantity.estimate(result)
    if found.withheld or result.calibrant:
        return ""
    value, low, high = (
        ""
        if part is None
        else f"{part:.2f}"
        if quantity.scale == "share"
        else f"{float(f'{part:.3g}'):g}"
        for part in (found.value, found.low, found.high)
    )
    if not value:
        return f"≥ {low}" if low else f"≤ {high}"
    return f"{low}-{high}" if found.vague else f"{value} ({low}-{high})"


def _lines(runs: "RunTable", top: Path) -> str:
    """Padded by hand, since Rich takes seconds to lay out a thousand rows."""
    from rich.cells import cell_len, set_cell_size

    from analysis.quantities import headline_quantities

    quantities = headline_quantities(*(run.result for run in runs if run.result))
    first = ["Started", "Name", "°C", "Result", "D_inst (µm²/ms)"]
    rows = [[*first, *(one.caption for one in quantities), "Warnings", "Notes", "Folder"]]
    for run in runs:
        cells = [
            f"{run.started.astimezone():%Y-%m-%d %H:%M}" if run.started else "",
            f"SIMULATED {run.name}" if run.simulated else run.name,
            "" if run.temperature_c is None else f"{run.temperature_c:.1f}",
            *(_in_brief(run.result) if run.result else (run.status, "")),
            *(_briefly(one, run.result) if run.result else "" for one in quantities),
            str(len(run.warnings) or ""),
            run.notes,
            str(run.folder.relative_to(top.expanduser())),
        ]
        rows.append(["".join(c if c.isprintable() else " " for c in cell) for cell in cells])
    widths = [min(max(map(cell_len, column)), _WIDEST) for column in zip(*rows, strict=True)]

    def fitted(cell: str, width: int) -> str:
        cut = cell_len(cell) > width
        return set_cell_size(cell, width - 1) + "…" if cut else set_cell_size(cell, width)

    lines = ["  ".join([*map(fitted, row[:-1], widths), row[-1]]) for row in rows]
    lines += [
        f"{run.folder}: {notice}"
        for run in runs
        for notice in run.notices
        if notice.code.endswith("-damaged")
    ]
    return "\n".join(
        [*lines, f"{len(runs)} run{'' if len(runs) == 1 else 's'}"]
        if runs
        else [f"No run is found in {top}."]
    )
