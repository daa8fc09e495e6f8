"""Designing a cycle as a task: for a bench that the preset does not suit, or for one sample."""

import contextlib
from collections.abc import Callable

from instrument import Result, design, design_for
from instrument.console.data_folder import slug
from instrument.console.notice import Message
from instrument.console.station import OWN_CYCLE, Station, Task
from instrument.engine.control import Progress
from sequences.protocol import Protocol

OnProgress = Callable[[float], None]


class _AbortedError(Exception):
    """Ends the search from within its report of progress."""


def design_own_cycle(station: Station) -> None:
    """`tieta design --cycle`. The cycle is kept among the protocols, and chosen."""
    setup = station.bench().setup

    def search(report: OnProgress) -> Message:
        name = station.data.free_protocol_name(OWN_CYCLE)
        cycle = design(cycle=True, setup=setup, name=name, on_progress=report).protocol
        return Message("done", _keep_and_choose(station, cycle))

    _start(station, "Designing a cycle for this bench", search)


def design_sample_cycle(station: Station, result: Result) -> None:
    """`tieta design --cycle --for`. A cycle that gains nothing is not kept."""
    setup, label = station.bench().setup, result.evaluation.label

    def search(report: OnProgress) -> Message:
        name = station.data.free_protocol_name(f"for-{slug(label)}")
        designed = design_for(result, setup=setup, name=name, on_progress=report)
        if not designed.gain.worthwhile:
            return Message("note", designed.gain.notice.text, "The protocol stays as it was.")
        chosen = _keep_and_choose(station, designed.protocol)
        return Message("done", f"{chosen} Press Start.", designed.gain.notice.text)

    _start(station, f"Designing a cycle for {label}", search)


def _keep_and_choose(station: Station, cycle: Protocol) -> str:
    saved = station.data.save_protocol(cycle)
    station.look_for_files()
    station.choose_protocol(saved)
    return f"The cycle is kept as {saved}, and is now chosen."


def _start(station: Station, title: str, search: Callable[[OnProgress], Message]) -> None:
    task = Task(title)

    def report(fraction: float) -> None:
        if task.control.aborting.is_set():
            raise _AbortedError
        task.report(Progress("Searching", fraction, 0.0))

    def work() -> Message:
        with contextlib.suppress(_AbortedError):
            return search(report)
        return Message("note", "The design was stopped.")

    station.start(task, work)
