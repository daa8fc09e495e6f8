"""`tieta export`: Prospa macros for a protocol."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from instrument.cli.common import JsonFlag, ProtocolArgument, SetupOption, print_json, warn

commands = typer.Typer()


class TargetName(StrEnum):
    PROSPA3 = "prospa3"
    EXPERT_DSP = "expert-dsp"
    EXPERT_FX3 = "expert-fx3"


@commands.command()
def export(
    protocol: ProtocolArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the export.")],
    target: Annotated[
        TargetName | None,
        typer.Option(help="The Prospa and Kea to write for; else the setup's, else prospa3."),
    ] = None,
    setup: SetupOption = None,
    sample_name: Annotated[
        str, typer.Option(metavar="TEXT", help="Names the data folder when measuring by hand.")
    ] = "Sample",
    as_json: JsonFlag = False,
) -> None:
    """Write Prospa macros, the job server, the pulse table and installation steps."""
    from instrument import export_macros
    from sequences.bench_setup import load_setup

    bench = load_setup(setup) if setup else None
    chosen = target.value if target else bench.kea.target if bench else "prospa3"
    paths = export_macros(protocol, out, setup=bench, target=chosen, sample_name=sample_name)
    if bench is None:
        warn(["Without --setup the RF is off: enter your probe's values in Prospa before running."])
    elif chosen != bench.kea.target:
        warn([f'To drive these macros with that setup, set kea.target = "{chosen}" in it.'])
    if as_json:
        print_json({"target": chosen, "folder": str(out), "files": [str(path) for path in paths]})
    else:
        typer.echo(f"Wrote {len(paths)} files for {chosen}. Start with {out / 'INSTALL.txt'}.")
