"""The entry point: gathers the commands and turns our errors into messages and exit codes."""

import atexit
import gc
import importlib
import io
import sys
from typing import Annotated

import typer

from instrument.cli.wording import error_words
from instrument.store.version import VERSION
from sequences.errors import DeviceError, TietaError

EXIT_USER_MISTAKE = 2
EXIT_DEVICE_FAULT = 3

# Each module has a `commands` Typer. The order here is the order in --help.
_COMMAND_MODULES = (
    "measure", "analyze", "compare", "course", "listing",
    "corrections", "tune", "sequence", "macro", "files",
    "bench", "console", "studies",
)  # fmt: skip

app = typer.Typer(
    help="Time-dependent diffusion from one echo train, on a Kea 2 or its emulator.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _name in _COMMAND_MODULES:
    app.add_typer(importlib.import_module(f"instrument.cli.{_name}").commands)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sg-tieta {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    gc.set_threshold(50_000)  # by default, a tenth of the time goes on searching libraries' objects
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Redirected on Windows, it would be in a code page that has no τ.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        app(arguments, prog_name="tieta")
    except TietaError as error:
        typer.echo(f"Error: {error_words(error)}", err=True)
        sys.exit(EXIT_DEVICE_FAULT if isinstance(error, DeviceError) else EXIT_USER_MISTAKE)
    except OSError as error:
        if error.filename is None:
            raise
        remedy = "Check the path, and your right to use it."
        typer.echo(f"Error: {error.filename}: {error.strerror}.\n{remedy}", err=True)
        sys.exit(EXIT_USER_MISTAKE)


def program() -> None:
    """`main`, for a process that does nothing else."""
    atexit.register(gc.freeze)  # or leaving would take a third of a second to search all objects
    main()
