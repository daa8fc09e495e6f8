"""What the commands that drive a bench share: choosing it, watching it, and Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instrument.cli.wording import notice_words
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument import Control
    from instrument.engine.band import RunningResult

EXIT_INTERRUPTED = 130
RESUMED = "A resumed run keeps its own settings"

EmulateOption = Annotated[
    str | None,
    typer.Option(
        "--emulate",
        metavar="SAMPLE",
        help="Use the emulator, with a sample such as water, octanol, cells or tissue, or a TOML "
        "file.",
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of the emulator's noise.")]
RealTimeFlag = Annotated[
    bool, typer.Option("--real-time", help="Make the emulator take as long as a real bench.")
]
OutFolderOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="A new folder for the output.")
]
DryRunFlag = Annotated[
    bool, typer.Option("--dry-run", help="Check everything and give the duration; play nothing.")
]


def refuse_other_flags(context: typer.Context, why: str, *allowed: str) -> None:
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


def required_folder(out: Path | None) -> Path:
    if out is None:
        raise InputError("No output folder was named.", "Give --out DIR.")
    return out


@contextlib.contextmanager
def on_interrupt(action: "threading.Event | Control") -> Iterator[None]:
    """Turn Ctrl-C and a polite kill into a request to stop. A second Ctrl-C does not wait."""
    stop = action.set if isinstance(action, threading.Event) else action.abort
    names = [name for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # The interrupted code may hold the very lock that `stop` needs.
        threading.Thread(target=stop).start()

    previous = {name: signal.signal(getattr(signal, name), handle) for name in names}
    try:
        yield
    finally:
        for name, handler in previous.items():
            signal.signal(getattr(signal, name), handler)


@contextlib.contextmanager
def watched(simulated: bool) -> Iterator["Control"]:
    """A control that Ctrl-C aborts, and that shows a bar with the running band and time left."""
    from instrument.api.display import shown
    from instrument.engine.band import percent

    with shown(simulated, worded=notice_words) as control, on_interrupt(control):
        show, state = control.on_progress, ""

        def note(running: "RunningResult") -> None:
            nonlocal state
            state = f" · band {percent(running.band)}" if running.result.steady else " · unsteady"

        if sys.stderr.isatty():  # elsewhere the bar is drawn only at the end
            control.on_running = note
            control.on_progress = lambda now: show(replace(now, activity=now.activity + state))
        yield control
