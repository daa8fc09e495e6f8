"""Options and output shared by the commands."""

import functools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from instrument.cli.wording import notice_words
from instrument.store.storage import refuse_existing

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A TOML file, or a preset such as 'paper'.")
]
SetupOption = Annotated[
    Path | None, typer.Option("--setup", metavar="FILE", help="The bench's setup file.")
]
ProtocolOption = Annotated[
    str | None, typer.Option(metavar="P", help="The protocol of data that do not record theirs.")
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
]
ExportOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Save the results: .csv, .mat or .nc. May be repeated."),
]
JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on stdout, all else on stderr.")
]


def terminal(stderr: bool = False) -> "Console":
    """A console that prints users' text as it is."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def json_text(values: object) -> str:
    """Strict JSON: arrays become lists, and a number that is not finite becomes null."""
    from pydantic_core import to_json

    text = to_json(values, inf_nan_mode="null", fallback=lambda array: array.tolist())
    return json.dumps(json.loads(text))  # as ASCII, which survives any console


def print_json(values: dict[str, Any]) -> None:
    typer.echo(json_text(values))


def warn(notices: Iterable[str], path: Path | None = None) -> None:
    """Print warnings and notes on stderr. A remedy may name the `path` that they are about."""
    from instrument.api import display

    display.warn(notices, functools.partial(notice_words, path=path))


def check_outputs(
    figure: Path | None, exports: list[Path] | None = None, report: Path | None = None
) -> None:
    """Before the work, so that a wrong name costs no time and leaves nothing half done."""
    if figure:
        from instrument.plots.saving import check_figure_path

        check_figure_path(figure)
    for export in exports or []:
        from instrument.files.outgoing.exports import check_export_path

        check_export_path(export)
    if report:
        refuse_existing(report)


def save_plot(shown: Any, path: Path | None, **look: Any) -> None:
    """Save the figure of anything that has a `plot`, if a file was named."""
    if path:
        from instrument.plots.saving import save_figure

        save_figure(shown.plot(**look), path)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.table import Column, Table

    columns = (Column(header, justify="right", overflow="fold") for header in headers)
    table = Table(*columns, box=box.SIMPLE_HEAD, collapse_padding=True)
    for row in rows:
        table.add_row(*row)
    terminal().print(table)


def progress_bar(estimate: bool = True) -> "Progress":
    """A bar on stderr, with an estimate of the time left unless the caller knows it better."""
    from instrument.api import display

    return display.progress_bar(estimate)
