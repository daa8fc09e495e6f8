"""From a protocol to a pulse table."""

from functools import lru_cache
from typing import get_args

from sequences.bench_setup import Setup
from sequences.kea_facts import Target
from sequences.limits import LimitError, find_faults
from sequences.overheads import processor_for
from sequences.protocol import Protocol
from sequences.pulse_table import Event, EventKind, PulseTable
from sequences.segments import Encode


def played_trains_us(protocol: Protocol) -> list[tuple[float, ...]]:
    """The heights of each train of one scan: the saturating one, if any, then the measured one."""
    segments = protocol.segments(protocol.steps[0])
    return [segment.heights_us for segment in segments if isinstance(segment, Encode)]


def compile_protocol(
    protocol: Protocol, setup: Setup | None = None, target: Target | None = None
) -> PulseTable:
    """The table of one scan of each step, or a `LimitError` that lists every fault.

    `target` overrides the setup's; with neither, the table is for Prospa V3.22.
    """
    if faults := find_faults(protocol, setup, target):
        raise LimitError(faults)
    return _table(protocol, setup, processor_for(setup, target).tick_us)


@lru_cache(maxsize=2)  # a run asks several times, and a cycle has many thousand events
def _table(protocol: Protocol, setup: Setup | None, tick_us: float) -> PulseTable:
    def ticks(time_us: float) -> int:
        return round(time_us / tick_us)  # exact: times off the raster were refused above

    pulse = ticks(protocol.pulses.length_us)
    window = ticks(protocol.acquisition.window_us)
    shift = ticks(setup.receiver.echo_shift_us) if setup else 0
    # A pulse of an odd number of ticks has its centre between two: windows open half a tick early.
    window_offset = (pulse - window) // 2 + shift
    amplitudes_db: dict[EventKind, float] = {}
    if setup:
        amplitudes_db = dict.fromkeys(get_args(EventKind), setup.rf.amplitude_90_db)
        amplitudes_db["refocusing"] = setup.rf.amplitude_180_db

    events: list[Event] = []
    step_starts, step_start = [], 0
    for step in protocol.steps:
        step_starts.append(len(events))
        now = step_start
        for after_us, kind, phases in protocol.cues(step):
            now += ticks(after_us)
            if kind == "window":
                events.append(Event(kind, now + window_offset, window, phases))
            elif kind:
                events.append(Event(kind, now, pulse, phases, amplitudes_db.get(kind)))
        step_start += step.scans * ticks(1000 * protocol.repetition_time_ms(step))
    return PulseTable(tick_us, tuple(events), tuple(step_starts))
