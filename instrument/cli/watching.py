"""Watching a bench at work, and stopping it with Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

import typer

from instrument.cli.output import say
from instrument.cli.wording import notice_words

if TYPE_CHECKING:
    from instrument import Control
    from instrument.engine.band import BandState
    from sequences.bench_setup import Setup

EXIT_INTERRUPTED = 130


def stop_early(message: str) -> NoReturn:
    """Say how to go on, and exit as after Ctrl-C."""
    say(message, stderr=True)
    raise typer.Exit(EXIT_INTERRUPTED)


def ask_for_sample(setup: "Setup", name: str) -> None:
    """At a keyboard, go on only once this sample is confirmed. A script is never held up."""
    from instrument.bench import coil

    last = coil.last_confirmed(setup)
    if last is None or (name and last == name) or not (sys.stdin and sys.stdin.isatty()):
        return
    wanted = coil.sample_words(name) if name else "the right sample"
    question = f"The sample last confirmed was {coil.sample_words(last)}. Is {wanted} in the coil?"
    say(f"{question} [y/N]", stderr=True)
    if not (answer := sys.stdin.readline()):  # on Windows, NUL passes for a keyboard
        return
    if answer.strip().lower() not in ("y", "yes"):
        stop_early("Nothing was played. Put it in, and give the same command again.")
    coil.confirm(setup, name)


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

        def note(running: "BandState") -> None:
            nonlocal state
            state = f" · band {percent(running.band)}" if running.result.steady else " · unsteady"

        if sys.stderr.isatty():  # elsewhere the bar is drawn only at the end
            control.on_running = note
            control.on_progress = lambda now: show(replace(now, activity=now.activity + state))
        yield control
