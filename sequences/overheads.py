"""What the generic pulse program spends around each table delay.

    loop over trains
        loop over the pulses of a saturating comb, if any, and then the excitation
            a gap or the recovery, as two table entries
            90° pulse, step the index
        loop over echoes
            table delay, step the index, refocusing pulse
            table delay, step the index, acquire

An FX3 has a fixed delay before each table delay of an echo, a `wait` for most of a recovery, and
its excitation outside any loop. A step that stores has a branch of its own, with fixed delays that
spend less than these.

Each table delay is a height less one of the overheads below. Two index steps a pass also make a
whole number of DSP ticks, where one step of 0.13 µs would drift by half a tick an echo.
"""

import math
from dataclasses import astuple, dataclass

from sequences import kea_facts
from sequences.bench_setup import Setup
from sequences.cycle import Step
from sequences.kea_facts import Processor, Target
from sequences.protocol import Protocol
from sequences.segments import Saturate, Wait, echo_heights_us

LONGEST_RECOVERY_REST_MS = 100.0  # what is left of an FX3's recovery for one table entry
DSP_RECOVERY_SLICE_MS = 150  # the rest, under two slices, must fit one table entry
_GAP_COMMANDS_US = 50.0  # room for the pulse program's own steps between two pulses of a comb


@dataclass(frozen=True)
class Overheads:
    excitation_to_pulse_us: float
    pulse_to_echo_us: float
    echo_to_pulse_us: float


def processor_for(setup: Setup | None, target: Target | None = None) -> Processor:
    """The facts of the target, or else the setup's, with the setup's own timing."""
    if setup is None:
        return kea_facts.PROCESSORS[target or "prospa3"]
    return setup.timing.applied_to(kea_facts.PROCESSORS[target or setup.kea.target])


def with_offered_dwell(protocol: Protocol, setup: Setup | None) -> Protocol:
    """For a protocol that we choose: the same window, at a dwell time that the bench offers."""
    dwell_us = kea_facts.shortest_dwell_us(setup.kea.target if setup else "prospa3")
    if not min(kea_facts.DWELL_TIMES_US) <= protocol.acquisition.dwell_us < dwell_us:
        return protocol
    window_us = max(protocol.acquisition.window_us, min(kea_facts.POINT_COUNTS) * dwell_us)
    return protocol.changed(acquisition={"dwell_us": dwell_us, "window_us": window_us})


def overheads(protocol: Protocol, setup: Setup | None, processor: Processor) -> Overheads:
    acquisition = protocol.acquisition
    pulse_us = protocol.pulses.length_us
    gate_us = processor.default_gate_overhead_us
    if setup and setup.kea.gate_overhead_us is not None:
        gate_us = setup.kea.gate_overhead_us
    window_opens_us = (setup.receiver.echo_shift_us if setup else 0) - acquisition.window_us / 2
    acquire_starts_us = window_opens_us + kea_facts.receiver_latency_us(acquisition.dwell_us)
    acquire_us = processor.acquire_margin_us + kea_facts.true_acquisition_time_us(
        acquisition.points, acquisition.dwell_us
    )
    step_us = processor.table_delay_overhead_us + processor.index_step_us
    after_pulse_us = pulse_us / 2 + processor.pulse_tail_us
    before_pulse_us = step_us + gate_us + pulse_us / 2
    loops_us = processor.loop_entry_us
    if processor.name == "DSP":
        loops_us += processor.index_step_us + processor.loop_pass_us + processor.loop_exit_us
    return Overheads(
        excitation_to_pulse_us=after_pulse_us + loops_us + before_pulse_us,
        pulse_to_echo_us=after_pulse_us + step_us - acquire_starts_us,
        echo_to_pulse_us=acquire_starts_us + acquire_us + processor.loop_pass_us + before_pulse_us,
    )


def quiet_height_us(protocol: Protocol, setup: Setup | None) -> float:
    """The height whose window opens just as the coil's dead time ends; 0 if it has none."""
    if setup is None or not setup.rf.dead_time_us:
        return 0.0
    halves_us = (protocol.pulses.length_us + protocol.acquisition.window_us) / 2
    return halves_us + setup.rf.dead_time_us - setup.receiver.echo_shift_us


def shortest_gap_us(protocol: Protocol, setup: Setup | None, processor: Processor) -> float:
    """Between two pulses of a comb. A DSP passes through every slice of the recovery there too."""
    least_us = overheads(protocol, setup, processor).excitation_to_pulse_us + _GAP_COMMANDS_US
    if processor.name == "DSP":
        slices = max(step.recovery_ms for step in protocol.steps) / DSP_RECOVERY_SLICE_MS
        commands_us = max(processor.table_delay_overhead_us + processor.loop_pass_us, 0)
        least_us += max(slices, 1) * (kea_facts.MIN_TABLE_DELAY_US + commands_us)
    return math.ceil(least_us)


def shortest_mixing_us(protocol: Protocol, setup: Setup | None, processor: Processor) -> float:
    """From the storing pulse to the recalling one, which have a `wait` between them."""
    spent_us = overheads(protocol, setup, processor).excitation_to_pulse_us
    return math.ceil(spent_us + kea_facts.MIN_WAIT_US + kea_facts.MIN_TABLE_DELAY_US)


def shortest_heights_us(
    protocol: Protocol, setup: Setup | None, processor: Processor
) -> tuple[float, float]:
    """The least legal first height, and the least legal later one, dead time included."""
    spent = overheads(protocol, setup, processor)

    def least_us(before_us: float) -> float:
        needed_us = max(before_us, spent.pulse_to_echo_us)
        needed_us += processor.min_fixed_delay_us + kea_facts.MIN_TABLE_DELAY_US
        needed_us = max(needed_us, quiet_height_us(protocol, setup))
        return round(math.ceil(round(needed_us / processor.tick_us, 6)) * processor.tick_us, 6)

    return least_us(spent.excitation_to_pulse_us), least_us(spent.echo_to_pulse_us)


def uncounted_time_us(protocol: Protocol, setup: Setup | None, processor: Processor) -> float:
    """At most this much of an FX3's scan is table delays, which its core does not wait for."""
    spent = overheads(protocol, setup, processor)
    return max(_uncounted_in_step_us(protocol, step, spent) for step in protocol.steps)


def _uncounted_in_step_us(protocol: Protocol, step: Step, spent: Overheads) -> float:
    segments = protocol.segments(step)
    heights_us = echo_heights_us(segments)
    rest_us = sum(each.length_us for each in segments if isinstance(each, Saturate))
    waits_us = (each.length_us for each in segments if isinstance(each, Wait))
    rest_us += sum(min(wait_us, 1000 * LONGEST_RECOVERY_REST_MS) for wait_us in waits_us)
    largest_us: float = max(astuple(spent))
    fixed_us = min(heights_us) - largest_us - 2 * kea_facts.MIN_TABLE_DELAY_US
    counted_us = 2 * fixed_us + spent.pulse_to_echo_us + spent.echo_to_pulse_us
    return 2 * sum(heights_us) - len(heights_us) * counted_us + rest_us
