"""From a protocol to a pulse table."""

from functools import lru_cache

from sequences.bench_setup import Setup
from sequences.kea_facts import Target
from sequences.limits import LimitError, find_faults
from sequences.overheads import processor_for
from sequences.protocol import Protocol
from sequences.pulse_table import Event, PulseTable


def played_trains_us(protocol: Protocol) -> list[tuple[float, ...]]:
    """The heights of each train of one scan: the saturating one, if any, then the measured one."""
    if protocol.saturation is None:
        return [protocol.heights_us]
    return [(protocol.saturation.height_us,) * len(protocol.heights_us), protocol.heights_us]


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

    cycle = protocol.phase_cycle
    pulse = ticks(protocol.pulses.length_us)
    window = ticks(protocol.acquisition.window_us)
    shift = ticks(setup.receiver.echo_shift_us) if setup else 0
    # A pulse of an odd number of ticks has its centre between two: windows open half a tick early.
    window_offset = (pulse - window) // 2 + shift
    excitation_db = setup.rf.amplitude_90_db if setup else None
    refocusing_db = setup.rf.amplitude_180_db if setup else None

    events: list[Event] = []

    def add_train(now: int, heights_us: tuple[float, ...]) -> int:
        events.append(Event("excitation", now, pulse, cycle.excitation, excitation_db))
        for height in map(ticks, heights_us):
            events.append(Event("refocusing", now + height, pulse, cycle.refocusing, refocusing_db))
            now += 2 * height
            events.append(Event("window", now + window_offset, window, cycle.receiver))
        return now

    step_starts = []
    step_start = 0
    for step in protocol.steps:
        step_starts.append(len(events))
        now, recovery_us = step_start, 1000 * step.recovery_ms
        if protocol.cycle:
            for gap_us in (*protocol.cycle.saturation_gaps_us, recovery_us):
                events.append(Event("saturation", now, pulse, cycle.excitation, excitation_db))
                now += ticks(gap_us)
        elif protocol.saturation:
            now = add_train(now, played_trains_us(protocol)[0]) + ticks(recovery_us)
        add_train(now, step.played_heights_us)
        step_start += step.scans * ticks(1000 * protocol.repetition_time_ms(step))
    return PulseTable(tick_us, tuple(events), tuple(step_starts))
