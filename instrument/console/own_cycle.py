"""A cycle for a bench that cannot play a preset: `tieta design --cycle`, or `--exchange`."""

import contextlib

from instrument import design
from instrument.console.notice import Message
from instrument.console.station import OWN_CYCLE, Station, Task
from instrument.engine.control import Progress
from sequences.protocol import STORING_PRESETS


class _AbortedError(Exception):
    """Ends the search from within its report of progress."""


def design_own_cycle(station: Station) -> None:
    """Design it as a task that plays nothing, keep it among the protocols, and choose it."""
    setup, task = station.bench().setup, Task("Designing a cycle for this bench")
    stores = station.form.protocol_name in STORING_PRESETS

    def report(fraction: float) -> None:
        if task.control.aborting.is_set():
            raise _AbortedError
        task.report(Progress("Searching", fraction, 0.0))

    def work() -> Message:
        with contextlib.suppress(_AbortedError):
            name = station.data.free_protocol_name(OWN_CYCLE)
            cycle = design(
                cycle=True, exchange=stores, setup=setup, name=name, on_progress=report
            ).protocol
            saved = station.data.save_protocol(cycle)
            station.look_for_files()
            station.choose_protocol(saved)
            return Message("done", f"The cycle is kept as {saved}, and is now chosen.")
        return Message("note", "The design was stopped.")

    station.start(task, work)
