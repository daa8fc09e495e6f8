"""`tieta export`: Prospa macros for a protocol."""

from pathlib import Path
from typing import Annotated

import typer

import instrument
from instrument.cli import options
from instrument.cli.output import answer, warn
from sequences.kea_facts import Target
from sequences.notices import warning

commands = typer.Typer()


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
