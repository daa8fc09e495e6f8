"""Every reason why a protocol cannot be played on a bench, found in one pass."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from sequences import kea_facts
from sequences.bench_setup import Rf, Setup
from sequences.coherence.storage_strays import heard_strays, nearest_clear_height_us, stray_reach_us
from sequences.errors import InputError
from sequences.kea_facts import Processor, Target
from sequences.notices import Notice, warning
from sequences.overheads import (
    processor_for,
    quiet_height_us,
    shortest_gap_us,
    shortest_heights_us,
    shortest_mixing_us,
    uncounted_time_us,
)
from sequences.protocol import Protocol
from sequences.segments import (
    Encode,
    ReadOut,
    Recall,
    Saturate,
    SaturateByTrain,
    Segment,
    Store,
    Wait,
)

FaultKind = Literal[
    "raster", "range", "height", "overlap", "table", "memory", "duty-cycle", "pathway"
]

MAX_TRAIN_DUTY_CYCLE = 0.2  # RF time over the train's own length: the vendor's default limit
MAX_POINTS_IN_REPETITION = 2_000_000  # 16 MB
_LONGEST_GAP_US = 100_000.0
_LONGEST_REST_MS = 1e7  # a cycle's times are 32-bit floats in Prospa
_SHARE_OF_PATIENCE = 0.8  # leaves room for a slow PC, and for the macros' own check
_FAULTS_SHOWN_PER_KIND = 20
_RECOVERY_RANGE_MS = (1.0, kea_facts.MAX_WAIT_US / 1000)
_RECOVERY_COMMANDS_US = 200.0  # room for the pulse program's own steps between two trains
_LONGEST_MIXING_MS = 10_000.0  # Prospa's 32-bit floats still hold it to the µs
_FLOAT_DUST = 1e-9  # relative; keeps a value that is exactly at its limit legal


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    setting: str
    value: float
    problem: str
    nearest_legal: float

    def __str__(self) -> str:
        return (
            f"{self.setting} = {self.value:.10g}: {self.problem}; "
            f"the nearest legal value is {self.nearest_legal:.10g}"
        )


class LimitError(InputError):
    """The settings are out of limits. `faults` lists all of them."""

    def __init__(self, faults: list[Fault]) -> None:
        lines = []
        for kind in dict.fromkeys(fault.kind for fault in faults):
            alike = [fault for fault in faults if fault.kind == kind]
            lines += [f"  - {fault}" for fault in alike[:_FAULTS_SHOWN_PER_KIND]]
            if len(alike) > _FAULTS_SHOWN_PER_KIND:
                lines.append(f"  - and {len(alike) - _FAULTS_SHOWN_PER_KIND} more such faults")
        super().__init__(
            "\n".join(["These settings cannot be played:", *lines]),
            "Change them in the protocol or the setup; nothing is clipped or rounded for you.",
        )
        self.faults = faults


def find_faults(
    protocol: Protocol, setup: Setup | None = None, target: Target | None = None
) -> list[Fault]:
    """All faults. Without a setup, the limits of a particular probe cannot be checked."""
    processor = processor_for(setup, target)
    faults = [
        *_raster_faults(protocol, setup, processor.tick_us),
        *_setting_faults(protocol),
        *_height_faults(protocol, setup, processor),
        *_recovery_faults(protocol, setup, processor),
        *_mixing_faults(protocol, setup, processor),
        *_stray_faults(protocol),
        *_capacity_faults(protocol, processor),
        *_cut_off_faults(protocol, setup, processor),
        *_duty_faults(protocol, setup),
    ]
    if setup:
        faults += _rf_faults(protocol, setup.rf)
        faults += _among("receiver.gain_db", setup.receiver.gain_db, kea_facts.RECEIVER_GAINS_DB)
    return faults


def target_warnings(protocol: Protocol, target: Target) -> list[Notice]:
    """What may go wrong with this protocol on that Prospa, but is too uncertain to refuse."""
    return dwell_warnings(protocol.acquisition.dwell_us, target)


def dwell_warnings(dwell_us: float, target: Target) -> list[Notice]:
    """A warning if the vendor has withdrawn this dwell time for the target."""
    shortest_us = kea_facts.SHORTEST_EXPERT_DSP_DWELL_US
    if target != "expert-dsp" or dwell_us >= shortest_us:
        return []
    return [
        warning(
            "dwell-time-withdrawn",
            f"A dwell time of {dwell_us:g} µs is not on KeaExpert's menu: it crashed other DSP "
            "spectrometers.",
            f"If the Kea hangs, set acquisition.dwell_us = {shortest_us:g} in the protocol, "
            "and calibrate with that.",
        )
    ]


def setup_warnings(setup: Setup) -> list[Notice]:
    """What may harm the bench, but may be right for a home-made probe. An emulator cannot burn."""
    limit = setup.rf.max_duty_cycle
    if setup.simulated or limit <= max(kea_facts.VENDOR_DUTY_CYCLES.values()):
        return []
    figures = " and ".join(
        f"{100 * duty:g} % for a {head}" for head, duty in kea_facts.VENDOR_DUTY_CYCLES.items()
    )
    return [
        warning(
            "duty-limit-above-vendors",
            f"The setup allows an RF duty cycle of {100 * limit:g} %. "
            f"The vendor's NMR-MOUSE macros allow {figures}; more may burn the probe.",
            f"Set rf.max_duty_cycle = {min(kea_facts.VENDOR_DUTY_CYCLES.values()):g}, "
            "unless you know that your probe takes more.",
        )
    ]


def duty_cycle(protocol: Protocol) -> float:
    """RF time over repetition time, for the scan in which that is highest."""
    return max(
        protocol.rf_time_us(step) / (1000 * protocol.repetition_time_ms(step))
        for step in protocol.steps
    )


def _segments(protocol: Protocol) -> Iterable[Segment]:
    """The segments of all steps, and one that they share only once."""
    steps = protocol.placed_steps()
    return dict.fromkeys(each for place, step in steps for each in protocol.segments(step, place))


def _named_gaps(comb: Saturate) -> list[tuple[str, float]]:
    return [(f"{comb.setting}, entry {n}", gap_us) for n, gap_us in enumerate(comb.gaps_us, 1)]


def _named_heights(segment: Segment) -> list[tuple[str, float, int]]:
    """Each setting that gives heights, its value in µs, and how many heights that value spans."""
    match segment:
        case SaturateByTrain() | Recall():
            return [(segment.setting, segment.heights_us[0], 1)]
        case Store():
            return [(segment.setting, segment.height_us, 1)]
        case Encode():
            numbered = enumerate(segment.heights_us, 1)
            return [(f"{segment.setting} {n} (µs)", height_us, 1) for n, height_us in numbered]
        case ReadOut():
            return [(segment.setting, segment.readout.spacing_us, 2)]
    return []


def _within(setting: str, value: float, bounds: tuple[float, float]) -> Iterator[Fault]:
    low, high = bounds
    if not low <= value <= high:
        problem = f"outside the range {low:.10g} to {high:.10g}"
        yield Fault("range", setting, value, problem, min(max(value, low), high))


def _among(
    setting: str, value: float, choices: Iterable[float], problem: str = "not on the Kea's menu"
) -> Iterator[Fault]:
    nearest = min(choices, key=lambda choice: abs(choice - value))
    if not math.isclose(nearest, value):
        yield Fault("range", setting, value, problem, nearest)


def _raster_faults(protocol: Protocol, setup: Setup | None, tick_us: float) -> Iterator[Fault]:
    times = [("pulses.length_us", protocol.pulses.length_us, tick_us)]
    for segment in _segments(protocol):
        heights = _named_heights(segment)
        if isinstance(segment, Saturate):
            heights = [(setting, gap_us, 1) for setting, gap_us in _named_gaps(segment)]
        elif isinstance(segment, Wait):
            times.append((segment.setting, segment.length_ms, 0.001))
        elif isinstance(segment, Store):
            times.append((segment.mixing_setting, segment.mixing_ms, 0.001))
        elif type(segment) is Encode and not protocol.cycle:
            heights = protocol.sequence.typed_times_us()
        times += [(setting, value_us, count * tick_us) for setting, value_us, count in heights]
    times += [(f"{place}rest_ms", step.rest_ms, 0.01) for place, step in protocol.placed_steps()]
    if setup:
        times.append(("receiver.echo_shift_us", setup.receiver.echo_shift_us, tick_us))
    for setting, value, step in times:
        nearest = round(value / step) * step
        if abs(value - nearest) > 1e-6 * step:
            problem = f"off the clock's raster, which needs a multiple of {step:g}"
            yield Fault("raster", setting, value, problem, round(nearest, 6))


def _setting_faults(protocol: Protocol) -> Iterator[Fault]:
    acquisition = protocol.acquisition
    yield from _within(
        "pulses.length_us", protocol.pulses.length_us, kea_facts.PULSE_LENGTH_RANGE_US
    )
    yield from _among("acquisition.dwell_us", acquisition.dwell_us, kea_facts.DWELL_TIMES_US)
    yield from _among(
        "acquisition.window_us",
        acquisition.window_us,
        [points * acquisition.dwell_us for points in kea_facts.POINT_COUNTS],
        f"a window must hold 4, 8, 16, ... points of {acquisition.dwell_us:g} µs",
    )
    shortest_ms, longest_ms = kea_facts.REPETITION_TIME_RANGE_MS
    for place, step in protocol.placed_steps():
        yield from _within(f"{place or 'acquisition.'}scans", step.scans, (1, kea_facts.MAX_SCANS))
        length_ms = protocol.scan_length_ms(step)
        if protocol.cycle:
            least_ms = max(math.ceil(shortest_ms - length_ms), 0)
            yield from _within(f"{place}rest_ms", step.rest_ms, (least_ms, _LONGEST_REST_MS))
        else:
            yield from _within(
                "acquisition.repetition_time_ms",
                acquisition.repetition_time_ms,
                (max(shortest_ms, math.ceil(round(length_ms, 6))), longest_ms),
            )


def _height_faults(
    protocol: Protocol, setup: Setup | None, processor: Processor
) -> Iterator[Fault]:
    first_us, later_us = shortest_heights_us(protocol, setup, processor)
    heights = []  # the setting, its value, how many heights that is, and the least for one
    for segment in _segments(protocol):
        opening_us = first_us if isinstance(segment, Encode | Store) else later_us
        if isinstance(segment, SaturateByTrain):  # its one setting gives the later heights too
            opening_us = max(first_us, later_us)
        named = enumerate(_named_heights(segment))
        heights += [(*height, later_us if index else opening_us) for index, height in named]
    quiet_us = quiet_height_us(protocol, setup)
    for setting, value_us, count, least_us in heights:
        height_us = value_us / count
        if height_us <= 0:
            yield Fault("height", setting, value_us, "a height must be positive", count * least_us)
        elif height_us < least_us - 1e-9:
            problem = "the window, with the Kea's overheads, would overlap a pulse"
            if height_us < quiet_us:
                problem = "the window would open within the coil's dead time (rf.dead_time_us)"
            yield Fault("overlap", setting, value_us, problem, count * least_us)
        elif height_us > processor.max_delay_us:
            problem = "longer than a table delay can be"
            yield Fault("range", setting, value_us, problem, count * processor.max_delay_us)


def _recovery_faults(
    protocol: Protocol, setup: Setup | None, processor: Processor
) -> Iterator[Fault]:
    _, rest_of_window_us = shortest_heights_us(protocol, setup, processor)
    for segment in _segments(protocol):
        if isinstance(segment, Saturate):
            gap_range_us = (shortest_gap_us(protocol, setup, processor), _LONGEST_GAP_US)
            for setting, gap_us in _named_gaps(segment):
                yield from _within(setting, gap_us, gap_range_us)
    for place, step in protocol.placed_steps():
        for before, wait in pairwise(protocol.segments(step, place)):
            if not isinstance(wait, Wait):
                continue
            # A recovery starts at the centre of a window or a pulse, and must outlast its rest.
            least_us, last = rest_of_window_us, "train's last window"
            if isinstance(before, Saturate):
                least_us, last = least_us + protocol.pulses.length_us / 2, "comb's last pulse"
            least_ms = math.ceil(least_us + _RECOVERY_COMMANDS_US) / 1000
            if max(wait.length_ms, _RECOVERY_RANGE_MS[0]) < least_ms:
                problem = f"the saturating {last} would overlap the next excitation pulse"
                yield Fault("overlap", wait.setting, wait.length_ms, problem, least_ms)
            else:
                yield from _within(wait.setting, wait.length_ms, _RECOVERY_RANGE_MS)


def _mixing_faults(
    protocol: Protocol, setup: Setup | None, processor: Processor
) -> Iterator[Fault]:
    for segment in _segments(protocol):
        if isinstance(segment, Store):
            least_ms = shortest_mixing_us(protocol, setup, processor) / 1000
            bounds_ms = least_ms, _LONGEST_MIXING_MS
            yield from _within(segment.mixing_setting, segment.mixing_ms, bounds_ms)


def _stray_faults(protocol: Protocol) -> Iterator[Fault]:
    """An unwanted echo that outlives the phase cycle fades with the mixing time, like exchange."""
    reach_us = stray_reach_us(protocol)
    whole = len(kea_facts.STORAGE_PHASES.receiver)
    for place, step in protocol.placed_steps():
        if not step.storage or step.discard or not (heard := heard_strays(step, reach_us)):
            continue
        more = f" and {len(heard) - 1} more" if len(heard) > 1 else ""
        problem = (
            f"a stray echo (pathway {heard[0].notation}{more}) would survive the phase cycle, "
            "reach the readout's windows and look like exchange"
        )
        completed = step.model_copy(update={"scans": whole * max(math.ceil(step.scans / whole), 1)})
        if not heard_strays(completed, reach_us):
            yield Fault("pathway", f"{place}scans", step.scans, problem, completed.scans)
            continue
        height_us = step.storage.height_us
        clear_us = nearest_clear_height_us(completed, reach_us) or math.nan
        yield Fault("pathway", f"{place}storage.height_us", height_us, problem, clear_us)


def _capacity_faults(protocol: Protocol, processor: Processor) -> Iterator[Fault]:
    points = max(protocol.acquisition.points, 1)
    for place, step in protocol.placed_steps():
        segments = protocol.segments(step)
        trains = sum(isinstance(each, Encode) for each in segments)
        comb = sum(each.pulses for each in segments if isinstance(each, Saturate))
        # A table costs one extra word, and each 90° pulse as much as an echo.
        words_per_echo = 2 * processor.words_per_table_entry * trains
        most_in_table = (processor.max_table_words - 1) // words_per_echo - 1 - comb
        most_in_memory = processor.max_data_points // (points * trains)
        setting, echoes = f"{place}number of echoes", len(step.played_heights_us)
        if echoes > most_in_table:
            problem = f"the delay table would pass its limit of {processor.max_table_words} words"
            yield Fault("table", setting, echoes, problem, most_in_table)
        if echoes > most_in_memory:
            problem = f"the data would pass the Kea's memory of {processor.max_data_points} points"
            yield Fault("memory", setting, echoes, problem, most_in_memory)
    rows, most_rows = protocol.data_shape[0], MAX_POINTS_IN_REPETITION // points
    if len(protocol.steps) > 1 and rows > most_rows:  # one step meets the Kea's memory first
        problem = f"a repetition would pass {MAX_POINTS_IN_REPETITION} points; use longer blocks"
        yield Fault("memory", "number of heights and readout blocks", rows, problem, most_rows)


def _cut_off_faults(
    protocol: Protocol, setup: Setup | None, processor: Processor
) -> Iterator[Fault]:
    if processor.uncounted_patience_us is None:
        return
    most_ms = _SHARE_OF_PATIENCE * processor.uncounted_patience_us / 1000
    uneven_ms = math.ceil(uncounted_time_us(protocol, setup, processor) / 1000)
    if uneven_ms > most_ms:
        problem = (
            f"KeaExpert would cut the scan off on an {processor.name}; "
            "use fewer echoes, or heights that differ less"
        )
        yield Fault("table", "time in table delays (ms)", uneven_ms, problem, most_ms)


def _pulse_spacings_us(protocol: Protocol) -> Iterator[float]:
    """The mean spacing within each train, readout and comb."""
    for segment in _segments(protocol):
        spacings = segment.pulses - (not isinstance(segment, ReadOut))  # the others open with one
        if isinstance(segment, Store):
            yield 2 * segment.height_us
        elif spacings > 0:
            yield segment.length_us / spacings


def _duty_faults(protocol: Protocol, setup: Setup | None) -> Iterator[Fault]:
    pulse_us = protocol.pulses.length_us
    longest_us = min(_pulse_spacings_us(protocol)) * MAX_TRAIN_DUTY_CYCLE * (1 + _FLOAT_DUST)
    if 0 < longest_us < pulse_us:
        problem = f"the RF duty cycle within the train would pass {MAX_TRAIN_DUTY_CYCLE:.0%}"
        legal_us = math.floor(10 * longest_us) / 10
        yield Fault("duty-cycle", "pulses.length_us", pulse_us, problem, legal_us)
    if setup is None:
        return
    limit = setup.rf.max_duty_cycle
    for place, step in protocol.placed_steps():
        rf_ms, repetition_ms = protocol.rf_time_us(step) / 1000, protocol.repetition_time_ms(step)
        if repetition_ms <= 0 or rf_ms / repetition_ms <= limit * (1 + _FLOAT_DUST):
            continue
        problem = (
            f"the RF duty cycle would be {100 * rf_ms / repetition_ms:.3g} %, "
            f"above the setup's limit of {100 * limit:.3g} %"
        )
        least_ms = math.ceil(round(rf_ms / limit, 6))
        if protocol.cycle:
            rest_ms = math.floor(round(least_ms - protocol.scan_length_ms(step), 6))
            yield Fault("duty-cycle", f"{place}rest_ms", step.rest_ms, problem, rest_ms)
        else:
            setting = "acquisition.repetition_time_ms"
            yield Fault("duty-cycle", setting, repetition_ms, problem, least_ms)


def _rf_faults(protocol: Protocol, rf: Rf) -> Iterator[Fault]:
    lowest_db, highest_db = kea_facts.AMPLITUDE_RANGE_DB
    allowed_db = (lowest_db, min(highest_db, rf.max_amplitude_db))
    yield from _within("rf.frequency_mhz", rf.frequency_mhz, kea_facts.FREQUENCY_RANGE_MHZ)
    yield from _within("rf.max_amplitude_db", rf.max_amplitude_db, kea_facts.AMPLITUDE_RANGE_DB)
    yield from _within("rf.amplitude_90_db", rf.amplitude_90_db, allowed_db)
    yield from _within("rf.amplitude_180_db", rf.amplitude_180_db, allowed_db)
    yield from _among(
        "pulses.length_us",
        protocol.pulses.length_us,
        [rf.pulse_length_us],
        "not the length for which the setup's amplitudes were tuned (rf.pulse_length_us)",
    )
