"""`tieta amend` and `tieta verify`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from instrument.cli import analysis_options as options
from instrument.cli.bench_options import D0Option, SampleFileOption, T2Option
from instrument.cli.common import D0SdOption, JsonFlag, print_json, terminal, warn
from instrument.cli.result_output import print_changes, print_result
from sequences.errors import InputError

EXIT_NOT_PASSED = 1

commands = typer.Typer()

_NumberOrNone = Annotated[str | None, typer.Option(metavar="NUMBER|none")]


@commands.command()
def verify(
    path: Annotated[Path, typer.Argument(metavar="RUN", help="A run of a second pure liquid.")],
    liquid: Annotated[
        str | None, typer.Option(metavar="NAME", help="water, decane, octanol or d6.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The one to verify; by default the run's.")
    ] = None,
    d0: D0Option = None,
    d0_sd: D0SdOption = None,
    t2_ms: T2Option = None,
    sample_file: SampleFileOption = None,
    protocol: options.ProtocolOption = None,
    gradient_t_per_m: options.GradientOption = None,
    select: options.SelectOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Check that a pure liquid reads flat and right. Exits 1 if not."""
    import instrument

    found = instrument.verify(
        path,
        liquid,
        calibration=calibration or "recorded",
        d0_um2_per_ms=d0,
        d0_sd_um2_per_ms=d0_sd,
        t2_ms=t2_ms,
        sample=sample_file,
        protocol=protocol,
        gradient_t_per_m=gradient_t_per_m,
        select=select,
        quiet=True,
    )
    say = terminal(stderr=as_json).print
    say("SIMULATED · " * found.simulated + found.source)
    say(found.summary, style="bold green" if found.passed else "bold red")
    for reason in found.reasons:
        say(reason)
    warn(found.warnings)
    if as_json:
        print_json(dataclasses.asdict(found))
    if not found.passed:
        raise typer.Exit(EXIT_NOT_PASSED)


@commands.command()
def amend(
    path: Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")],
    name: Annotated[str | None, typer.Option(help="The sample's name.")] = None,
    notes: Annotated[str | None, typer.Option(help="In place of the earlier notes.")] = None,
    calibration: options.CalibrationOption = None,
    d0: Annotated[
        str | None, typer.Option("--d0", metavar="NUMBER|none", help="In µm²/ms; none fits it.")
    ] = None,
    d0_sd: Annotated[
        str | None, typer.Option("--d0-sd", metavar="NUMBER|none", help="In µm²/ms; none is 2 %.")
    ] = None,
    t1_ms: _NumberOrNone = None,
    t2_ms: _NumberOrNone = None,
    sample_file: SampleFileOption = None,
    gradient_t_per_m: _NumberOrNone = None,
    exclude: options.ExcludeOption = None,
    include: options.IncludeOption = None,
    why: Annotated[str, typer.Option(help="A reason, for the history.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Correct a run for good. With no option, show its history."""
    import instrument

    texts = {"name": name, "notes": notes, "sample": sample_file}
    given: dict[str, Any] = texts | {"exclude": exclude, "include": include}
    given = {key: value for key, value in given.items() if value is not None}
    numbers = {"d0_um2_per_ms": d0, "d0_sd_um2_per_ms": d0_sd, "t1_ms": t1_ms, "t2_ms": t2_ms}
    numbers["gradient_t_per_m"] = gradient_t_per_m
    given |= {key: _number(text) for key, text in numbers.items() if text is not None}
    if calibration is not None:
        given["calibration"] = options.chosen_calibration(calibration)
    if why and not given:
        raise InputError("There is a reason, but no change.", "Say what to change, or drop --why.")
    amended = instrument.amend(path, why=why, quiet=True, **given) if given else None
    history = instrument.history(path)
    if amended:
        print_changes(amended, as_json)
    if as_json:
        outcome: dict[str, Any] = {
            "changes": amended.changes if amended else [],
            "history": history,
        }
        if amended and (result := amended.result):
            outcome |= result.evaluation.heading() | {"results": [result]}
        print_json(outcome)
    elif amended and amended.result:
        print_result(amended.result.evaluation, amended.result)
    elif not amended:
        from instrument.report import words

        lines = [f"{when}  {what}" for when, what in words.history_rows(history)]
        terminal().print("\n".join(lines) or "This run has not been amended.")


def _number(text: str) -> float | None:
    if text.strip().lower() == "none":
        return None
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{text:.40} is not a number.", "Give one with a decimal point and no unit, or none."
        ) from None
