"""What the commands print."""

import functools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from instrument.cli.wording import notice_words

if TYPE_CHECKING:
    from rich.console import Console


def terminal(stderr: bool = False) -> "Console":
    """A console that prints users' text as it is."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(*lines: str, style: str | None = None, stderr: bool = False) -> None:
    """Print these lines as they are."""
    for line in lines:
        terminal(stderr).print(line, style=style)


def json_text(values: object) -> str:
    """Strict JSON: arrays become lists, and a number that is not finite becomes null."""
    from pydantic_core import to_json

    text = to_json(values, inf_nan_mode="null", fallback=lambda array: array.tolist())
    return json.dumps(json.loads(text))  # as ASCII, which survives any console


def print_json(values: dict[str, Any]) -> None:
    typer.echo(json_text(values))


def answer(as_json: bool, values: dict[str, Any], *lines: str) -> None:
    """Print the values for a program, or else the lines for a person."""
    return print_json(values) if as_json else say(*lines)


def warn(notices: Iterable[str], path: Path | None = None) -> None:
    """Print warnings and notes on stderr. A remedy may name the `path` that they are about."""
    from instrument.api import display

    display.warn(notices, functools.partial(notice_words, path=path))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.table import Column, Table

    columns = (Column(header, justify="right", overflow="fold") for header in headers)
    table = Table(*columns, box=box.SIMPLE_HEAD, collapse_padding=True)
    for row in rows:
        table.add_row(*row)
    terminal().print(table)
