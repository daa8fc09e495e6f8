"""Series with a whole acquisition for each step: a CPMG, an FID or a spectrum for each delay."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.kinds import STEPPED_KINDS
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.time_axes import STEP_COUNT_KEYS, is_acquisition_axis
from instrument.files.tabular.headers import role
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

_FIRST_ECHOES = 8  # enough to average noise, and few enough to keep a short T2's share
_FID_START = 0.7  # of the largest signal; later points suffer more from a drift of frequency


def _signal_is(how: str) -> Notice:
    return note("step-signal", f"A step's signal is {how}.")


def _drift_warnings(spectra: NDArray[Any]) -> list[Notice]:
    """Empty unless the strong peaks lie further apart than the strongest is wide."""
    sizes = np.abs(spectra)
    heights = sizes.max(axis=1)
    places = sizes[heights >= heights.max() / 2].argmax(axis=1)
    if np.ptp(places) <= np.sum(sizes[heights.argmax()] >= heights.max() / 2):
        return []
    said = "The peak moves between steps, so the magnet drifted and the fit may be biased."
    return [warning("peak-drifts", said)]


@dataclass(frozen=True)
class Steps:
    """The acquisitions of a series, in the order measured."""

    traces: NDArray[Any]  # (repetitions, steps, echoes or points)
    are_cpmg: bool
    are_folders: bool  # each step has a file of its own

    def amplitudes(self) -> tuple[NDArray[Any], list[Notice]]:
        """One value for each repetition and step, with its sign, and how it was found."""
        measured = self.traces.any(axis=-1, keepdims=True)  # an aborted series ends in zeros
        traces = np.where(measured, self.traces, np.nan)
        if self.are_cpmg:
            first = traces[..., :_FIRST_ECHOES]
            return first.mean(axis=-1), [
                _signal_is(f"the mean of its first {first.shape[-1]} echoes")
            ]
        sound = np.nan_to_num(traces, posinf=0, neginf=0)
        envelope = np.abs(sound).mean(axis=(0, 1))
        if envelope.argmax() > envelope.size / 4:  # a spectrum, or one echo
            # All of it: the phase of a part would turn as the line drifts.
            notes = [*_drift_warnings(sound[0]), _signal_is("the area under its peak")]
            return traces.sum(axis=-1), notes
        # The strongest FID's own phases undo any offset from resonance.
        start = envelope >= _FID_START * envelope.max()
        strongest = sound[0, np.abs(sound[0]).sum(axis=-1).argmax(), start]
        turns = np.exp(-1j * np.angle(strongest))
        return (traces[..., start] * turns).mean(axis=-1), [_signal_is("the start of its FID")]


def _is_one_trace(saved: SavedData, count: float | None) -> bool:
    """Whether a row of values is one step's acquisition, and not the series itself."""
    first = saved.first
    lengths = [first.parameters.number(name) for name in ("nrEchoes", "nrPnts")]
    if first.values.size not in lengths or role(first.x_header) in ("tau", "recovery", "b"):
        return False
    if first.x is not None:
        return first.values.size != count and is_acquisition_axis(first.x, first.parameters)
    return first.values.size != count or len(saved.files) == count


def steps_of(saved: SavedData) -> Steps | None:
    """None if the file is no such series, or already holds one value for each step."""
    if saved.content.kind not in STEPPED_KINDS:
        return None
    parameters, shape = saved.first.parameters, saved.first.values.shape
    count = parameters.first_number(STEP_COUNT_KEYS)
    echoes, points = parameters.number("nrEchoes"), parameters.number("nrPnts")
    values = saved.values
    if len(shape) == 1:
        is_trace = _is_one_trace(saved, count)
        return Steps(values[np.newaxis], shape[0] == echoes, True) if is_trace else None
    if shape == (echoes, points) and echoes != count:
        return Steps(values.sum(axis=-1)[np.newaxis], True, True)
    if count and echoes and shape in ((count, echoes, points), (count * echoes, points)):
        return Steps(values.sum(axis=-1).reshape(len(values), int(count), -1), True, False)
    if len(shape) == 2 and shape[0] == (count or shape[0]) and shape[1] in (echoes, points):
        return Steps(values, shape[1] == echoes, False)
    raise InputError(
        f"{saved.first.path} holds values of shape {shape}, which do not fit the steps, echoes "
        f"and points in {parameters.path}.",
        "Check that the two files belong together, and that neither was cut short.",
    )
