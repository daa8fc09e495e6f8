"""`tieta console`."""

import contextlib
import threading
from pathlib import Path
from typing import Annotated

import typer

from instrument.cli import options
from instrument.cli.output import terminal
from instrument.cli.watching import on_interrupt
from sequences.errors import InputError

commands = typer.Typer()

DEFAULT_PORT = 8714
DEFAULT_SAMPLE = "cells"


@commands.command()
def console(
    setup: options.Setup = None,
    emulate: options.Emulate = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")
    ] = DEFAULT_PORT,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For runs and calibrations; in Documents by default."),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    seed: options.Seed = 0,
    real_time: options.RealTime = False,
) -> None:
    """Open the operator's page. Without --setup it drives the emulator."""
    import webbrowser

    from instrument.console.bench_source import BenchSource, Emulator, SetupFile
    from instrument.console.data_folder import DataFolder, default_data_folder
    from instrument.console.server import listen, serving
    from instrument.console.station import Station
    from instrument.console.warm_up import warm_up

    if setup and emulate is not None:
        raise InputError("--setup and --emulate name two benches.", "Give one of them.")
    say, stopping = terminal(stderr=True).print, threading.Event()
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(listen(port))
        source: BenchSource
        if setup:
            source = SetupFile(setup)
        else:
            from instrument.bench.emulator import start_emulator

            sample = DEFAULT_SAMPLE if emulate is None else emulate
            bench = stack.enter_context(start_emulator(sample, seed=seed, real_time=real_time))
            source = Emulator(bench, sample)
        station = Station(source, DataFolder(data or default_data_folder(source.setup.simulated)))
        stack.enter_context(on_interrupt(stopping))
        address = stack.enter_context(serving(station, listener))
        stack.callback(station.close)
        warm_up()
        if station.simulated:
            say(
                "The bench is SIMULATED." + ("" if setup else " For a real one, give --setup FILE.")
            )
        say(f"Data folder: {station.data.path}")
        typer.echo(f"The console is at {address} until Ctrl-C.")
        if not no_browser:  # on a thread, since some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while not stopping.wait(0.2):  # on Windows an endless wait would not hear Ctrl-C
            pass
        if stopped := station.task if station.busy else None:
            say("Stopping after the scan in progress. A second Ctrl-C does not wait.")
    if stopped and stopped.run_name and stopped.resumable:
        command = station.data.run(stopped.run_name).resume_command
        say(f"The run is kept. Resume it under Runs, or with: {command}")
