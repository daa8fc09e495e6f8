"""A setup begun from `selectedProbeHead.par`, where a stock NMR-MOUSE keeps its tuning."""

from dataclasses import dataclass
from pathlib import Path

import tomli_w

from instrument.files.saved.parameters import Parameters
from instrument.files.saved.saved_conditions import MOUSE_GRADIENTS_KHZ_PER_MM
from instrument.files.tabular.gradients import T_PER_M_PER_KHZ_PER_MM
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.limits import find_faults
from sequences.notices import Notice, note, warning
from sequences.protocol import Protocol, Pulses
from sequences.user_files.toml_files import parse_toml

STOCK_DUTY_CYCLE = 0.0016  # what the vendor's macros allow a PM25, the stricter of two figures
USUAL_JOB_FOLDER = r"C:\TietaJobs"

_NEEDED = ("b1Freq", "gradient", "pulseLength", "90Amplitude", "180Amplitude")
_GIVE_THE_FILE = r"Give ProbeHeads\selectedProbeHead.par from the NMR-MOUSE's macro folder."


@dataclass(frozen=True)
class BegunSetup:
    """A setup, its commented text, and what is still to be checked."""

    setup: Setup
    text: str
    notices: list[Notice]


def _needed_numbers(head: Parameters) -> list[float]:
    numbers = {name: head.number(name) for name in _NEEDED}
    if absent := [name for name, number in numbers.items() if number is None]:
        raise InputError(f"{head.path} has no number for {', '.join(absent)}.", _GIVE_THE_FILE)
    found = [number for number in numbers.values() if number is not None]
    frequency_mhz, gradient, pulse_us, *amplitudes_db = found
    least, most = MOUSE_GRADIENTS_KHZ_PER_MM
    faults = {
        f"b1Freq = {frequency_mhz:g} is no frequency in MHz": not 0 < frequency_mhz < 1000,
        f"gradient = {gradient:g} is no NMR-MOUSE's in kHz/mm": not least <= abs(gradient) <= most,
        f"pulseLength = {pulse_us:g} is not positive": pulse_us <= 0,
        "an amplitude is above 0 dB, which is full power": max(amplitudes_db) > 0,
    }
    for cause, is_so in faults.items():
        if is_so:
            raise InputError(f"{head.path}: {cause}.", "Correct it in a copy of the file.")
    return found


def _dead_time_us(head: Parameters, pulse_us: float) -> float | None:
    """The stock echo time is echoTime0 + window − pulse, which leaves this gap after a pulse."""
    shortest_us = head.number("echoTime0")
    return shortest_us / 2 - pulse_us if shortest_us and shortest_us > 2 * pulse_us else None


def _line(key: str, value: float | str | None, remark: str) -> str:
    if value is None:
        return f"# {key} is not set: the probe-head file does not give it"
    if isinstance(value, str):
        return f"# {remark}\n{tomli_w.dumps({key: value}).strip()}"
    return f"{key} = {value:.10g}".ljust(30) + f"  # {remark}"


def _off_raster(setup: Setup) -> list[Notice]:
    protocol = Protocol(pulses=Pulses(length_us=setup.rf.pulse_length_us))
    keys = {"pulses.length_us": "rf.pulse_length_us"}
    return [
        warning(
            "value-off-raster",
            f"{keys.get(fault.setting, fault.setting)} = {fault.value:g} is {fault.problem}, "
            "so nothing can be played yet.",
            f"Change it to {fault.nearest_legal:g} in the setup.",
        )
        for fault in find_faults(protocol, setup)
        if fault.kind == "raster"
    ]


def begin_setup(path: Path, job_folder: str = USUAL_JOB_FOLDER) -> BegunSetup:
    """The head's RF values are copied, never rounded; its dead time is inferred."""
    head = Parameters.read(path)
    frequency_mhz, gradient, pulse_us, db_90, db_180 = _needed_numbers(head)
    dead_time_us = _dead_time_us(head, pulse_us)
    gradient_t_per_m = round(abs(gradient) * T_PER_M_PER_KHZ_PER_MM, 4)
    lines = [
        "# Begun from a stock NMR-MOUSE's probe-head file. Begin again after changing the spacers.",
        "format_version = 1",
        'name = "NMR-MOUSE"',
        "\n[kea]",
        _line("job_folder", job_folder, "The folder that this PC shares with Prospa"),
        _line("target", "prospa3", 'With KeaExpert: "expert-dsp" or "expert-fx3"'),
        "\n[magnet]",
        _line("gradient_t_per_m", gradient_t_per_m, f"gradient, {abs(gradient):g} kHz/mm"),
        "\n[rf]",
        _line("probe", f"stock head, {pulse_us:g} us", "A calibration holds for one probe"),
        _line("frequency_mhz", frequency_mhz, "b1Freq"),
        _line("pulse_length_us", pulse_us, "pulseLength"),
        _line("amplitude_90_db", db_90, "90Amplitude"),
        _line("amplitude_180_db", db_180, "180Amplitude"),
        _line("max_amplitude_db", max(db_90, db_180), "the stronger of the two"),
        _line("max_duty_cycle", STOCK_DUTY_CYCLE, "the vendor's 0.16 % for a PM25"),
        _line("dead_time_us", dead_time_us, "inferred as echoTime0/2 - pulseLength"),
        "\n[receiver]",
        _line("phase_deg", head.number("rxPhase"), "rxPhase"),
        _line("echo_shift_us", head.number("echoShift"), "echoShift"),
    ]
    text = "\n".join(lines) + "\n"
    if dead_time_us is None:
        about_dead_time = warning(
            "dead-time-unknown",
            f"{path.name} has no echoTime0 above twice the pulse length, so the coil's dead time "
            "is unknown and early echoes may be spoilt by ringing.",
            "Set rf.dead_time_us in the setup.",
        )
    else:
        about_dead_time = note(
            "dead-time-inferred",
            f"The coil's dead time, {dead_time_us:g} µs, is inferred from echoTime0.",
            "Lengthen it if the first points of an echo show ringing.",
        )
    to_check = note(
        "setup-begun",
        "The probe-head file names neither the job folder nor the version of Prospa.",
        "Check kea.job_folder and kea.target in the setup.",
    )
    setup = parse_toml(text, Setup, f"The setup from {path}")
    return BegunSetup(setup, text, [*head.notes, *_off_raster(setup), about_dead_time, to_check])
