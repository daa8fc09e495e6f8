"""Options and output shared by the commands."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A TOML file, or a preset such as 'paper'.")
]
SetupOption = Annotated[
    Path | None, typer.Option("--setup", metavar="FILE", help="The bench's setup file.")
]
D0SdOption = Annotated[
    float | None, typer.Option("--d0-sd", help="The SD of D0 in µm²/ms; 2 % of it by default.")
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


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        terminal(stderr=True).print(f"Warning: {message}", style="yellow")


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
