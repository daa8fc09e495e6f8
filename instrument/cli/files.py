"""`tieta inspect` and `tieta fit`, for files that already exist."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import instrument
from instrument.cli import options
from instrument.cli.flags import with_flags
from instrument.cli.output import answer, print_json, say, warn
from instrument.cli.saving import Outputs
from instrument.cli.tune import show_again
from instrument.store.command_settings import FIT

commands = typer.Typer()

DataArgument = Annotated[
    Path,
    typer.Argument(metavar="PATH", help="A Prospa folder or file, or a table (text or .xlsx)."),
]


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value[:20])) + (", ..." if len(value) > 20 else "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _print_fields(fields: dict[str, Any], indent: str = "") -> None:
    width = max(map(len, fields), default=0)
    for name, value in fields.items():
        if not isinstance(value, dict):
            say(f"{indent}{name:<{width}}  {_shown(value)}")
    for name, value in fields.items():
        if isinstance(value, dict) and value:
            say(f"{indent}{name}")
            _print_fields(value, indent + "  ")


@commands.command()
def inspect(path: DataArgument, as_json: options.Json = False) -> None:
    """Say which experiment a file or folder holds, and which command reads it."""
    description = instrument.inspect(path)
    if as_json:
        print_json(description)
    else:
        apart = ("notes", "notices")
        _print_fields({name: value for name, value in description.items() if name not in apart})
    warn(description["notes"])


@commands.command()
@with_flags(*FIT)
def fit(
    context: typer.Context,
    kind: Annotated[Literal["t2", "t1", "diffusion"], typer.Argument(case_sensitive=False)],
    path: DataArgument,
    times: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The steps' times if none were saved: 5,10,20 or a file."
        ),
    ] = None,
    plot: options.Plot = None,
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Save .csv, .xlsx, .mat or .nc.")
    ] = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Fit T2, T1 or D0 to a saved measurement, or T2 at each depth of a profile."""
    from instrument.store.folder import is_experiment

    outputs = Outputs(plot, export, sheets=True)
    if is_experiment(path):
        return show_again(context, path, outputs, as_json, kind, **given)
    result = instrument.fit(kind, path, times=times, quiet=True, **given)
    outputs.save(result)
    answer(as_json, result.as_json(), result.summary())
    warn([*(notice for notice in result.notices if notice.level == "note"), *result.warnings])
