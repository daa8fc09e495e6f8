"""A protocol and a setup as the parameters and heights that the generic macros take."""

import hashlib

import numpy as np

from sequences import kea_facts
from sequences.arrays import Floats
from sequences.bench_setup import Receiver, Setup
from sequences.compiler import played_trains_us
from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.limits import Fault, LimitError, find_faults
from sequences.overheads import processor_for
from sequences.prospa import cycle_file
from sequences.prospa.binary import encode_array
from sequences.protocol import Protocol
from sequences.segments import Encode

MACRO_VERSION = 1  # of the job folder's protocol and of what a repetition saves
STORING_FOLDER_VERSION = 2  # of what a repetition saves, if a step stores along z
LONGEST_NAP_S = 2  # between two heartbeats of the server, while it keeps a repetition time
EXACT_TICKS = 2**24  # Prospa's numbers are 32-bit floats
MAX_TEXT_LENGTH = 150  # a list entry past 200 characters can crash Prospa V3.22
COMMAND_LINE_FILE = "command_line.txt"  # what Prospa printed during a job
NOTES_FILE = "notes.lst"  # a job's times and sums, if its request asks for them
# What the probe macro reports beside its tests.
VERSION_KEY, CORE_KEY, FILE_TIME_KEY = "Prospa version", "core macro", "seconds for a file"

Parameters = dict[str, float | str | tuple[int, ...]]

# Prospa shares the usual names between all experiments, or has a preference or a control
# of that name.
_PRIVATE_NAMES = {
    "b1Freq": "tietaFreq",
    "b1FreqCh1": "tietaFreq",
    "90Amplitude": "tietaAmp90",
    "180Amplitude": "tietaAmp180",
    "pulseLength": "tietaPulse",
    "maxDutyCycle": "tietaMaxDuty",
    "deadTime": "tietaDeadTime",
    "sampleName": "tietaSample",
}
_DOUBLES = ("b1Freq", "b1FreqCh1", "tietaFreq", "recoveryTime")


def frequency_name(target: Target) -> str:
    return "b1Freq" if target == "prospa3" else "b1FreqCh1"


def control_name(usual_name: str) -> str:
    """What our macros call a setting. Only `acqu.par` has the usual name."""
    return _PRIVATE_NAMES.get(usual_name, usual_name)


def control_values(protocol: Protocol, setup: Setup | None, target: Target) -> Parameters:
    """All that the macros and the vendor's core need, by the names of the controls."""
    played = macro_parameters(protocol, setup, target)
    return {control_name(name): value for name, value in played.items()} | core_parameters(target)


def macro_parameters(protocol: Protocol, setup: Setup | None, target: Target) -> Parameters:
    """What is played, by the usual names. Without a setup the RF is off, and nothing runs.

    For a cycle these are the first step's; the macros take each step's own from the cycle's file.
    """
    processor = processor_for(setup, target)
    acquisition, step = protocol.acquisition, protocol.steps[0]
    receiver = setup.receiver if setup else Receiver()
    points, dwell_us = acquisition.points, acquisition.dwell_us
    acquire_us = kea_facts.true_acquisition_time_us(points, dwell_us) + processor.acquire_margin_us
    return {
        frequency_name(target): setup.rf.frequency_mhz if setup else 0,
        "90Amplitude": setup.rf.amplitude_90_db if setup else kea_facts.RF_OFF_DB,
        "180Amplitude": setup.rf.amplitude_180_db if setup else kea_facts.RF_OFF_DB,
        "maxAmplitude": setup.rf.max_amplitude_db if setup else kea_facts.RF_OFF_DB,
        "maxDutyCycle": setup.rf.max_duty_cycle if setup else 0,
        "pulseLength": protocol.pulses.length_us,
        "deadTime": setup.rf.dead_time_us if setup else 0,
        "nrEchoes": len(step.played_heights_us),
        "nrTrains": sum(isinstance(each, Encode) for each in protocol.segments(step)),
        "recoveryTime": step.recovery_ms if protocol.saturates else 0,
        "phaseSteps": protocol.phase_cycle.steps,
        "nrScans": step.scans,
        "repTime": protocol.repetition_time_ms(step),
        "nrPnts": points,
        "dwellTime": dwell_us,
        "acqTime": points * dwell_us / 1000,
        "bandwidth": 1000 / dwell_us,
        "acqOverhead": round(acquire_us - (points + kea_facts.DISCARDED_POINTS) * dwell_us, 6),
        "pulseTail": processor.pulse_tail_us,
        "tableOverhead": processor.table_delay_overhead_us,
        "indexStep": processor.index_step_us,
        "loopEntry": processor.loop_entry_us,
        "loopPass": processor.loop_pass_us,
        "echoShift": receiver.echo_shift_us,
        "rxGain": receiver.gain_db,
        "rxPhase": receiver.phase_deg,
        "flatFilter": "no",
    }


def core_parameters(target: Target) -> Parameters:
    """What the vendor's core expects of every experiment. Its own saving stays off."""
    common: Parameters = {"accumulate": "yes", "usePhaseCycle": "yes", "saveData": "false"}
    if target != "prospa3":
        return common
    return common | {"dataDirectory": "C:", "expName": "Tieta", "expNr": 1, "incExpNr": "no"}


def parameter_text(parameters: Parameters) -> bytes:
    """A `.par` file for the macros to evaluate, with doubles where a float would lose digits."""
    lines = []
    for name, value in sorted(parameters.items(), key=lambda item: item[0].lower()):
        if isinstance(value, tuple):
            text = f"[{','.join(map(str, value))}]"
        else:
            text = f'"{value}"' if isinstance(value, str) else f"{value:.12g}"
        lines.append(f"{name} = {text}{'d' if name in _DOUBLES else ''}\r\n")
    return "".join(lines).encode("ascii")


def played_heights_us(protocol: Protocol) -> Floats:
    return np.concatenate(played_trains_us(protocol))


def played_echo_times_us(protocol: Protocol) -> Floats:
    """The echo times of all the trains of one scan, from the centre of its first pulse."""
    cues = list(protocol.cues(protocol.steps[0]))
    return np.cumsum([cue.after_us for cue in cues])[[cue.kind == "window" for cue in cues]]


def heights_file(protocol: Protocol, setup: Setup | None, target: Target) -> bytes:
    """The heights of all trains, or the cycle, as a `.1d` file, once every limit is passed."""
    if faults := find_faults(protocol, setup, target):
        raise LimitError(faults)
    tick_us = processor_for(setup, target).tick_us
    numbers = cycle_file.cycle_numbers(protocol) if protocol.cycle else played_heights_us(protocol)
    cues = (cue for step in protocol.steps for cue in protocol.cues(step))
    heights_us = np.unique([cue.after_us for cue in cues if cue.kind])
    ticks = np.rint(heights_us / tick_us)
    in_prospa = np.rint(heights_us.astype(np.float32) * np.float32(round(1 / tick_us)))
    problem = "too long for Prospa's 32-bit numbers to hold to the tick"
    faults = [
        Fault("raster", "height (µs)", height_us, problem, min(round(height_us), longest_us))
        for longest_us in [int(EXACT_TICKS * tick_us)]
        for height_us in heights_us[(in_prospa != ticks) | (ticks > EXACT_TICKS)]
    ]
    if faults:
        raise LimitError(faults)
    return encode_array(numbers.astype(np.float32))


def heights_file_name(content: bytes, is_cycle: bool = False) -> str:
    """Named after its content, so that a window's remembered settings never meet other heights."""
    prefix = cycle_file.NAME_PREFIX if is_cycle else "Heights"
    return f"{prefix}-{hashlib.sha256(content).hexdigest()[:8]}.1d"


def checked_text(text: str, what: str, remedy: str, also_refused: str = "") -> str:
    """The text, if it can sit between Prospa's quotes and stay text."""
    reasons = {'"': "would end Prospa's string", "$": "would start a Prospa expression"}
    reasons |= dict.fromkeys(also_refused, "cannot be part of the name of a data folder")
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"The {what} is longer than {MAX_TEXT_LENGTH} characters.", remedy)
    for character in text:
        if not character.isascii():
            reasons[character] = "is not ASCII, the only text that Prospa is known to read"
        elif not character.isprintable():
            reasons[character] = "is a control character, which could end Prospa's statement"
        if character in reasons:
            raise InputError(
                f"The {what} {text!r} holds {character!r}, which {reasons[character]}.", remedy
            )
    return text
