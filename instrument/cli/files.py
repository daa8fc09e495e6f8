"""`tieta inspect` and `tieta fit`, for files that already exist."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import instrument
from instrument.cli.common import JsonFlag, check_outputs, print_json, save_plot, terminal, warn
from instrument.cli.tune import show_again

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
            terminal().print(f"{indent}{name:<{width}}  {_shown(value)}")
    for name, value in fields.items():
        if isinstance(value, dict) and value:
            terminal().print(f"{indent}{name}")
            _print_fields(value, indent + "  ")


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        terminal(stderr=True).print(f"Note: {note}")


@commands.command()
def inspect(path: DataArgument, as_json: JsonFlag = False) -> None:
    """Say which experiment a file or folder holds, and which command reads it."""
    description = instrument.inspect(path)
    if as_json:
        print_json(description)
    else:
        apart = ("notes", "notices")
        _print_fields({name: value for name, value in description.items() if name not in apart})
    _print_notes(description["notes"])


@commands.command()
def fit(
    context: typer.Context,
    kind: Annotated[Literal["t2", "t1", "diffusion"], typer.Argument(case_sensitive=False)],
    path: DataArgument,
    skip: Annotated[int, typer.Option(metavar="N", min=0, help="Leave out the first N.")] = 0,
    time_unit: Annotated[
        Literal["us", "ms", "s"] | None,
        typer.Option(help="Needed if neither a header nor a .par file settles it."),
    ] = None,
    distribution: Annotated[
        bool, typer.Option("--distribution", help="t2: also find a distribution of T2.")
    ] = False,
    recovery: Annotated[
        Literal["auto", "saturation", "incomplete", "inversion"],
        typer.Option(help="t1: the last two also fit where the recovery starts."),
    ] = "auto",
    gradient_t_per_m: Annotated[
        float | None, typer.Option(metavar="G", help="diffusion: if not the file's own, or 15.3.")
    ] = None,
    t2_ms: Annotated[
        float | None, typer.Option(metavar="T2", help="diffusion: correct for this T2.")
    ] = None,
    echo_times: Annotated[
        bool, typer.Option("--echo-times", help="diffusion: the times are 2τ, not τ.")
    ] = False,
    b_unit: Annotated[
        Literal["ms/um2", "s/mm2", "s/cm2", "s/m2"] | None,
        typer.Option(help="diffusion: the first column is b, in this unit."),
    ] = None,
    times: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The steps' times if none were saved: 5,10,20 or a file."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a .png, .svg or .pdf figure.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit T2, T1 or D0 to a saved measurement, or T2 at each depth of a profile."""
    from instrument.store.folder import is_experiment

    check_outputs(plot)
    if is_experiment(path):
        return show_again(
            context, path, plot, as_json, kind, t2_ms=t2_ms, gradient_t_per_m=gradient_t_per_m
        )
    options: dict[str, Any] = {"skip": skip, "distribution": distribution, "recovery": recovery}
    options |= {"time_unit": time_unit, "echo_times": echo_times, "b_unit": b_unit}
    options |= {"gradient_t_per_m": gradient_t_per_m, "t2_ms": t2_ms}
    result = instrument.fit(kind, path, times=times, quiet=True, **options)
    save_plot(result, plot)
    if as_json:
        print_json(result.as_json())
    else:
        terminal().print(result.summary())
    _print_notes([notice for notice in result.notices if notice not in result.warnings])
    warn(result.warnings)
