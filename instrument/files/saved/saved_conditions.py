"""The gradient and the RF settings that a file states."""

import re

from analysis.conditions import Conditions
from instrument.files.saved.parameters import Parameters
from instrument.files.saved.recordings import Recording
from instrument.files.tabular.gradients import T_PER_M_PER_KHZ_PER_MM, StatedGradient
from sequences.notices import Notice, note, warning
from sequences.protocol import Protocol

# NMR-MOUSE sensors have some hundreds. A small number may be in T/m, or a coil's setting.
MOUSE_GRADIENTS_KHZ_PER_MM = (50.0, 5000.0)
GRADIENT_AGREEMENT = 0.01

# KeaExpert's name, then the classic one, then the Spinsolve's.
_NAMES = {
    "frequency_mhz": ("b1FreqCh1", "b1Freq", "b1Freq1H"),
    "amplitude_90_db": ("90AmplitudeCh1", "90Amplitude", "amplitude90", "90Amplitude1H"),
    "amplitude_180_db": ("180AmplitudeCh1", "180Amplitude", "amplitude180", "180Amplitude1H"),
    "echo_shift_us": ("echoShift",),
}


def _not_understood(text: str) -> Notice:
    remedy = "Give the gradient in T/m, or state it in a table's first line: # gradient: 7 T/m."
    return warning("gradient-not-understood", text, remedy)


def _of_table(stated: StatedGradient, source: str) -> tuple[float | None, list[Notice]]:
    if stated.t_per_m is None:
        said = f"{source} names a gradient that is not understood: {stated.words}."
        return None, [_not_understood(said)]
    said = f"The gradient is {stated.t_per_m:.4g} T/m, going by {source}"
    if stated.unit_is_assumed:
        said += f" ({stated.words}), which gives no unit."
        return stated.t_per_m, [warning("gradient-unit-assumed", said, "Add the unit.")]
    return stated.t_per_m, [note("gradient-stated", f"{said}.")]


def _of_parameters(parameters: Parameters) -> tuple[float | None, list[Notice]]:
    if "gradient" not in parameters or parameters.path is None:
        return None, []
    said = f"{parameters.path.name} gives gradient = "
    if given := parameters.conflicts.get("gradient"):
        return None, [_not_understood(f"{said}{' and '.join(map(str, given)):.60}.")]
    number, (least, most) = parameters.number("gradient"), MOUSE_GRADIENTS_KHZ_PER_MM
    if number is None or not least <= abs(number) <= most:
        value = re.sub(r"\.0$", "", f"{parameters.values['gradient']!s:.40}")
        return None, [_not_understood(f"{said}{value}, which is no NMR-MOUSE's in kHz/mm.")]
    gradient = abs(number) * T_PER_M_PER_KHZ_PER_MM
    said += f"{number:g}, read as kHz/mm: {gradient:.4g} T/m."
    return gradient, [note("gradient-stated", said)]


def stated_gradient(recording: Recording) -> tuple[float | None, list[Notice]]:
    """The static gradient in T/m, from the table itself or else the parameters, with a notice.

    None with a notice means that one is named but not understood, so no default may stand in.
    """
    saved, saved_notes = _of_parameters(recording.parameters)
    if recording.gradient is None:
        return saved, saved_notes
    own, notes = _of_table(recording.gradient, recording.path.name)
    if saved and own and abs(own / saved - 1) <= GRADIENT_AGREEMENT:
        return saved, saved_notes
    if saved and own:
        notes = [warning("gradients-differ", f"{notes[0].text} But {saved_notes[0].text}")]
    return own, notes


def saved_conditions(
    protocol: Protocol, parameters: Parameters, gradient_t_per_m: float | None
) -> Conditions:
    """What a calibration is compared with. A setting that was not saved stays unknown."""
    saved = {field: parameters.first_number(names) for field, names in _NAMES.items()}
    return Conditions.of(protocol).changed(gradient_t_per_m=gradient_t_per_m, **saved)
