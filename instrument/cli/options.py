"""The options that several commands take, and refusing those that would be ignored."""

from pathlib import Path
from typing import Annotated

import typer

from sequences.errors import InputError

RESUMED = "A resumed run keeps its own settings"

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A TOML file, or a preset such as 'paper'.")
]
Protocol = Annotated[
    str | None, typer.Option(metavar="P", help="The protocol of data that do not record theirs.")
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .svg or .pdf.")
]
Export = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Save .csv, .mat or .nc; groups or a course also .xlsx."),
]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a report, as one page.")]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on stdout, all else on stderr.")
]
Setup = Annotated[Path | None, typer.Option(metavar="FILE", help="The bench's setup file.")]
Emulate = Annotated[
    str | None,
    typer.Option(
        metavar="SAMPLE",
        help="Use the emulator, with a sample such as water, octanol, cells or tissue, or a TOML "
        "file.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the emulator's noise.")]
RealTime = Annotated[
    bool, typer.Option("--real-time", help="Make the emulator take as long as a real bench.")
]
OutFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for the output.")]
Resume = Annotated[Path | None, typer.Option(metavar="DIR", help="Go on with the one in DIR.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Check everything and give the duration; play nothing.")
]


def refuse_others(context: typer.Context, why: str, *allowed: str) -> None:
    """Refuse each option that was typed but would be ignored."""
    given = [
        parameter.opts[0]
        for parameter in context.command.params
        if parameter.opts[0] not in (*allowed, "--resume", "--json", "path", "kind")
        and getattr(context.get_parameter_source(parameter.name or ""), "name", "") == "COMMANDLINE"
    ]
    if given:
        raise InputError(
            f"{why}, so it takes no {', '.join(given)}.",
            f"Give only {', '.join(allowed[:-1])} or {allowed[-1]}.",
        )


def refuse_without(flag: str, others: dict[str, object]) -> None:
    """Refuse those of these flags that were given, as they mean nothing without `flag`."""
    for name in filter(others.get, others):
        raise InputError(f"{name} needs {flag}.", f"Add {flag}, or leave {name} out.")


def required_folder(out: Path | None) -> Path:
    """That of --out."""
    if out is None:
        raise InputError("No output folder was named.", "Give --out DIR.")
    return out
