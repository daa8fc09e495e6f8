"""`tieta export` and `tieta macro`: write Prospa macros, check them, and see what they play."""

from pathlib import Path
from typing import Annotated

import typer

import instrument
from instrument.cli import options
from instrument.cli.output import answer, print_json, print_table, say, warn
from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.notices import warning

MAX_ROWS_SHOWN = 200

commands = typer.Typer()
_macro = typer.Typer(help="Check Prospa macros, or time a pulse program.", no_args_is_help=True)
commands.add_typer(_macro, name="macro")


@commands.command()
def export(
    protocol: options.ProtocolArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the export.")],
    target: Annotated[
        Target | None,
        typer.Option(help="The Prospa and Kea to write for; else the setup's, else prospa3."),
    ] = None,
    setup: options.Setup = None,
    sample_name: Annotated[
        str, typer.Option(metavar="TEXT", help="Names the data folder when measuring by hand.")
    ] = "Sample",
    as_json: options.Json = False,
) -> None:
    """Write Prospa macros, the job server, the pulse table and installation steps."""
    from sequences.bench_setup import load_setup

    bench = load_setup(setup) if setup else None
    chosen = target or (bench.kea.target if bench else "prospa3")
    paths = instrument.export_macros(
        protocol, out, setup=bench, target=chosen, sample_name=sample_name
    )
    if bench is None:
        remedy = "Enter your probe's values in Prospa before running."
        warn([warning("export-rf-off", "Without --setup the RF is off.", remedy)])
    elif chosen != bench.kea.target:
        remedy = f'To drive these macros with that setup, set kea.target = "{chosen}" in it.'
        warn([warning("export-other-target", f"The setup is for {bench.kea.target}.", remedy)])
    written = {"target": chosen, "folder": out, "files": paths}
    answer(
        as_json,
        written,
        f"Wrote {len(paths)} files for {chosen}. Start with {out / 'INSTALL.txt'}.",
    )


@_macro.command()
def check(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Macros, or folders to search for them.")
    ],
    target: Annotated[
        Target | None, typer.Option(help="Also report what this Prospa lacks or refuses.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Say whether each macro is well-formed Prospa, or give the file, line and cause."""
    from sequences.prospa.checking import check_macros

    reports = check_macros(files, target)
    warn(warning for report in reports for warning in report.warnings)
    sound = (f"{report.path}: ok" for report in reports if not report.errors)
    answer(as_json, {"files": reports}, *sound)
    if faulty := [report for report in reports if report.errors]:
        errors = "\n".join(error for report in faulty for error in report.errors)
        raise InputError(f"{len(faulty)} of {len(reports)} macro(s) would not run.\n{errors}")


@_macro.command()
def timeline(
    pulse_program: Annotated[Path, typer.Argument(metavar="PP_FILE", help="A Name_pp.mac file.")],
    parameters: Annotated[
        Path, typer.Option("--par", metavar="FILE", help="Its parameters: defaults or an acqu.par.")
    ],
    target: Annotated[Target, typer.Option(help="The Prospa and processor.")] = "prospa3",
    as_json: options.Json = False,
) -> None:
    """Run a pulse program on the emulator, and list the pulses and windows of its first scan."""
    from instrument.bench.emulator import macro_timeline

    played = macro_timeline(pulse_program, parameters, target)
    warn(played.warnings)
    scan = played.scan
    if as_json:
        print_json({
            "pulse_centres_us": played.pulse_centres_us,
            "window_centres_us": played.window_centres_us,
            "duration_us": scan.duration_us,
            "target": target,
            "warnings": played.warnings,
        })  # fmt: skip
        return
    events = [
        (centre_us, "pulse", pulse.length_us, f"{pulse.phase_deg:g}")
        for centre_us, pulse in zip(played.pulse_centres_us, scan.pulses, strict=True)
    ] + [
        (centre_us, "window", window.points * window.dwell_us, "")
        for centre_us, window in zip(played.window_centres_us, scan.windows, strict=True)
    ]
    print_table(
        ("Event", "Centre (µs)", "Length (µs)", "Phase (°)"),
        (
            (kind, f"{centre_us:.2f}", f"{length_us:.2f}", phase)
            for centre_us, kind, length_us, phase in sorted(events)[:MAX_ROWS_SHOWN]
        ),
    )
    if len(events) > MAX_ROWS_SHOWN:
        say(f"The first {MAX_ROWS_SHOWN} events are shown; --json gives them all.")
    say(
        f"{len(scan.pulses)} pulses and {len(scan.windows)} windows in "
        f"{scan.duration_us / 1000:g} ms, as emulated for {target}."
    )
