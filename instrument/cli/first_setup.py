"""`tieta setup`: a first setup file for a stock NMR-MOUSE."""

from pathlib import Path
from typing import Annotated

import typer

from instrument.cli.common import JsonFlag, print_json, terminal, warn

commands = typer.Typer()


@commands.command()
def setup(
    from_probe_head: Annotated[
        Path, typer.Option(metavar="FILE", help="The stock software's selectedProbeHead.par.")
    ],
    out: Annotated[Path, typer.Option(metavar="SETUP", help="The new setup file.")],
    job_folder: Annotated[
        str | None, typer.Option(metavar="DIR", help=r"Shared with Prospa; else C:\TietaJobs.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Begin a setup file from a stock NMR-MOUSE's probe-head file."""
    from instrument.api.first_setup import setup_from_probe_head

    begun = setup_from_probe_head(from_probe_head, out, job_folder=job_folder)
    if as_json:
        values = begun.setup.model_dump(mode="json", exclude_none=True)
        notices = [notice.as_json() for notice in begun.notices]
        print_json({"path": str(out), "setup": values, "notices": notices})
    else:
        terminal().print(f"Wrote {out}.")
    warn(begun.notices)
