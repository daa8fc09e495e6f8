"""What the commands that drive a bench share: choosing it, watching it, and Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from instrument.cli.common import progress_bar
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.bench.connection import Bench
    from instrument.engine.control import Control, Progress

EXIT_INTERRUPTED = 130

EmulateOption = Annotated[
    str | None,
    typer.Option(
        "--emulate",
        metavar="SAMPLE",
        help="Use the emulator, with water, decane, octanol, d6, yeast1, yeast2 or a TOML file.",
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
SampleFileOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A sample sheet with D0, T1 and T2, as `tune` fills it in."),
]
D0Option = Annotated[float | None, typer.Option("--d0", help="Free diffusivity in µm²/ms.")]
T2Option = Annotated[float | None, typer.Option(help="T2 to correct for.")]


@contextlib.contextmanager
def chosen_bench(setup: Path | None, emulate: str | None, **emulator: Any) -> Iterator["Bench"]:
    """The bench of --setup or --emulate. Further arguments go to the emulator."""
    if (setup is None) == (emulate is None):
        raise InputError(
            "Exactly one bench is needed.",
            "Give --setup FILE for a real one, or --emulate SAMPLE, such as --emulate water.",
        )
    if emulate is not None:
        from instrument.bench.emulator import start_emulator

        with start_emulator(emulate, **emulator) as bench:
            yield bench
    elif setup is not None:
        from instrument.bench.connection import Bench
        from sequences.bench_setup import load_setup

        yield Bench(load_setup(setup))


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
    """A control that shows a progress bar with the time left, and that Ctrl-C aborts."""
    from instrument.engine.control import Control
    from instrument.report.words import duration_words

    bar = progress_bar(estimate=False)
    task = bar.add_task("Connecting", total=1.0)

    def show(progress: "Progress") -> None:
        parts = ["SIMULATED"] * simulated + [progress.activity]
        if progress.temperature_c is not None:
            parts.append(f"{progress.temperature_c:.1f} °C")
        parts.append(f"{duration_words(progress.remaining_s)} left")
        bar.update(task, completed=progress.fraction, description=" · ".join(parts))

    def warn(warning: str) -> None:
        bar.console.print(f"Warning: {warning}", style="yellow")

    control = Control(on_progress=show, on_warning=warn)
    with bar, on_interrupt(control):
        try:
            yield control
        finally:
            bar.update(task, visible=bar.tasks[0].completed > 0)
