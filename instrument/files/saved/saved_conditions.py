"""The gradient and the RF settings that a file states."""

import re

from analysis.conditions import Conditions
from instrument.files.saved.parameters import Parameters
from instrument.files.saved.recordings import Recording
from instrument.files.tabular.headers import T_PER_M_PER_KHZ_PER_MM
from sequences.protocol import Protocol

# NMR-MOUSE sensors have some hundreds. A small number may be in T/m, or a coil's setting.
_MOUSE_GRADIENTS_KHZ_PER_MM = (50.0, 5000.0)

# KeaExpert's name, then the classic one, then the Spinsolve's.
_NAMES = {
    "frequency_mhz": ("b1FreqCh1", "b1Freq", "b1Freq1H"),
    "amplitude_90_db": ("90AmplitudeCh1", "90Amplitude", "amplitude90", "90Amplitude1H"),
    "amplitude_180_db": ("180AmplitudeCh1", "180Amplitude", "amplitude180", "180Amplitude1H"),
    "echo_shift_us": ("echoShift",),
}


def stated_gradient(recording: Recording) -> tuple[float | None, list[str]]:
    """The static gradient in T/m, from the table itself or the parameters, with a note."""
    if gradient := recording.gradient_t_per_m:
        return gradient, [f"The gradient is {gradient:.4g} T/m, going by {recording.path.name}."]
    parameters = recording.parameters
    if "gradient" not in parameters.values or parameters.path is None:
        return None, []
    number, (least, most) = parameters.number("gradient"), _MOUSE_GRADIENTS_KHZ_PER_MM
    said = f"{parameters.path.name} gives gradient = "
    if number is None or not least <= abs(number) <= most:
        value = re.sub(r"\.0$", "", f"{parameters.values['gradient']!s:.40}")
        return None, [f"{said}{value}, which is no NMR-MOUSE's in kHz/mm; it was not used."]
    gradient = abs(number) * T_PER_M_PER_KHZ_PER_MM
    return gradient, [f"{said}{number:g}, read as kHz/mm: {gradient:.4g} T/m."]


def saved_conditions(
    protocol: Protocol, parameters: Parameters, gradient_t_per_m: float | None
) -> Conditions:
    """What a calibration is compared with. A setting that was not saved stays unknown."""
    saved = {field: parameters.first_number(names) for field, names in _NAMES.items()}
    return Conditions.of(protocol).changed(gradient_t_per_m=gradient_t_per_m, **saved)
