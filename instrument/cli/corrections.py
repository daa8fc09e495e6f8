"""`tieta amend` and `tieta verify`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.flags import with_flags
from instrument.cli.output import print_json, say, warn
from instrument.cli.result_output import print_changes, print_result
from instrument.store.setting_table import (
    CALIBRATION,
    GRADIENT,
    LABEL,
    OF_AMENDMENT,
    OF_CALIBRANT,
    SELECT,
)
from sequences.errors import InputError

EXIT_NOT_PASSED = 1

commands = typer.Typer()


@commands.command()
@with_flags(CALIBRATION, *OF_CALIBRANT, GRADIENT, SELECT)
def verify(
    path: Annotated[Path, typer.Argument(metavar="RUN", help="A run of a second pure liquid.")],
    liquid: Annotated[
        str | None, typer.Option(metavar="NAME", help="water, decane, octanol or d6.")
    ] = None,
    protocol: options.Protocol = None,
    save: Annotated[
        bool | None,
        typer.Option("--save/--no-save", help="The verdict is kept in the calibration's file."),
    ] = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Check that a pure liquid reads flat and right. Exits 1 if not."""
    from instrument.report.words import marked

    found = instrument.verify(path, liquid, protocol=protocol, save=save, quiet=True, **given)
    say(marked(found.source, found.simulated), stderr=as_json)
    say(found.summary, style="bold green" if found.passed else "bold red", stderr=as_json)
    say(*found.reasons, stderr=as_json)
    kept = f"The verdict is kept in {found.kept_in}." if found.kept_in else "No file was changed."
    say(kept, stderr=as_json)
    warn(found.warnings)
    if as_json:
        print_json(dataclasses.asdict(found))
    if not found.passed:
        raise typer.Exit(EXIT_NOT_PASSED)


@commands.command()
@with_flags(*(one for one in OF_AMENDMENT if one.for_runs), LABEL)
def amend(
    path: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")],
    why: Annotated[str, typer.Option(help="A reason, for the history.")] = "",
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Correct a run for good. The value none drops a setting. With no option, show its history."""
    from instrument.report import words

    if why and not given:
        raise InputError("There is a reason, but no change.", "Say what to change, or drop --why.")
    amended = instrument.amend(path, why=why, quiet=True, **given) if given else None
    history = instrument.history(path)
    if amended:
        print_changes(amended, path, as_json)
    result = amended.result if amended else None
    if as_json:
        outcome = {"changes": amended.changes if amended else [], "history": history}
        print_json(
            outcome | (result.evaluation.heading() | {"results": [result]} if result else {})
        )
    elif result:
        print_result(result)
    elif not amended:
        lines = [f"{when}  {what}" for when, what in words.history_rows(history)]
        say("\n".join(lines) or "This run has not been amended.")
