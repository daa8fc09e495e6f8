"""Echo trains from a Prospa folder or file, numbered folders, or an echo table."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.conditions import Conditions
from analysis.fits.phasing import phased
from instrument.files.saved import saved_protocols
from instrument.files.saved.folders import WINDOWS_FIRST
from instrument.files.saved.recordings import Recording
from instrument.files.saved.saved_conditions import saved_conditions, stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.tabular.headers import role, time_scale
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError, Naming
from sequences.notices import Notice, note, warning
from sequences.prospa.par import ParValue
from sequences.protocol import Protocol, load_protocol
from sequences.timing import echo_times_us

TURNED = note(
    "decay-turned", "The decay is negative, as with a receiver phase 180° off; it was turned."
)

_IF_SPIN_ECHOES = (
    "If each row is a spin echo of its own, name the column of times tau_ms (half the echo time) "
    "or TE_ms, and give no protocol."
)
_TIME_AGREEMENT = 0.03  # tables round their times


@dataclass(frozen=True)
class Trains:
    """Exactly one of `echoes` and `amplitudes` is given. A saturating train is left out.

    If the protocol is a cycle, the rows of `echoes` are its windows, as `protocol.layout` has them.
    """

    protocol: Protocol
    echoes: Complexes | None  # (repetitions, echoes, points)
    amplitudes: Floats | None  # (repetitions, echoes); NaN where missing
    parameters: dict[str, ParValue]  # of the first repetition
    simulated: bool
    notes: list[Notice]
    conditions: Conditions  # with the RF settings and the gradient, where the file states them


def measured_trains(first: Recording, values: NDArray[Any]) -> NDArray[Any]:
    """(repetitions, echoes) or (repetitions, echoes, points), checked against the parameters."""
    if first.is_echo_table:
        return values
    parameters = first.parameters
    saved_protocols.refuse_newer_folder(parameters)
    echoes, points = parameters.number("nrEchoes"), parameters.number("nrPnts")
    if values.ndim > 3 and values.shape[-2:] == (echoes, points):
        values = values.reshape(-1, *values.shape[-2:])
    if first.x is not None and first.x.ndim == 1 and np.any(np.diff(first.x) < 0):
        raise InputError(
            f"{first.path} has no column named echo, and its first does not rise as times would.",
            "Give each echo a row, in order, under a first line such as echo,rep1,rep2.",
        )
    if values.ndim > 3 or (first.kind == "table" and (values.ndim == 3 or first.parts)):
        raise InputError(
            f"{first.path} holds values of shape {first.values.shape}, which are no echo train.",
            "Give a Prospa folder with its acqu.par, or a table whose first column is named echo.",
        )
    if echoes is None:
        return values
    rows = echoes * saved_protocols.trains_per_scan(parameters)
    if points and first.x is None and first.values.shape == (rows * points,) and rows % 1 == 0:
        values = values.reshape(len(values), int(rows), -1)  # one window, or all in one row
    if values.shape[1] != rows or (values.ndim == 3 and points not in (None, values.shape[2])):
        raise InputError(
            f"{first.path} holds values of shape {first.values.shape}, but {parameters.path} "
            f"gives {rows:g} echoes" + (f" of {points:g} points." if points else "."),
            "Check that the two files belong together, and that neither was cut short.",
        )
    return values[:, -int(echoes) :]


def _cycle(files: Sequence[Path], first: Recording, rows: int, given: Protocol | None) -> Protocol:
    protocol = (
        given if given and given.cycle else saved_protocols.saved_cycle(files, first.parameters)
    )
    if given and not given.cycle:
        raise InputError(
            f"{first.path} holds a cycle, and the protocol {given.name} is a single train.",
            "Leave the protocol out: the folder lists its own steps.",
        )
    if first.values.ndim < 2 or rows != protocol.data_shape[0]:
        raise InputError(
            f"{first.path} holds values of shape {first.values.shape}, but its cycle gives "
            f"{protocol.data_shape[0]} windows.",
            "Give the whole folder, with its data.2d and cycle.lst as they were saved.",
        )
    return protocol


def _timings(
    files: Sequence[Path], first: Recording, echoes: int, given: Protocol | None
) -> tuple[Protocol, list[Notice]]:
    if saved_protocols.is_cycle(first.parameters):
        return _cycle(files, first, echoes, given), []
    if given is None and not first.is_echo_table:
        if first.x is not None and not first.parameters.path:
            raise InputError(
                f"{first.path} does not say what its times are, and it has no acqu.par.",
                Naming(
                    f"{_IF_SPIN_ECHOES} If the rows are the echoes of one train, pass $protocol "
                    "with the timings that were used."
                ),
            )
        return saved_protocols.saved_timings(files, first.parameters, echoes)
    protocol, notes = saved_protocols.cut_to(given or load_protocol("paper"), echoes, first.path)
    if given is None:
        said = "A table holds no timings: the paper's were assumed."
        notes.insert(0, warning("timings-assumed", said, "Give the protocol that was played."))
    elif saved_protocols.is_ours(first.parameters):
        with suppress(InputError):  # a protocol is the remedy for lost heights
            saved, _ = saved_protocols.saved_timings(files, first.parameters, echoes)
            if not np.allclose(saved.heights_us, protocol.heights_us):
                said = "The protocol given overrides other heights saved with the data."
                notes.append(warning("timings-overridden", said))
    return protocol, notes


def _stated_time_notes(first: Recording, protocol: Protocol) -> list[Notice]:
    """A table's own times are never used, but they can show that the protocol is another."""
    to_ms = time_scale(first.x_header)
    if first.x is None or to_ms is None or first.x.size != len(protocol.heights_us):
        return []
    stated_us, own_us = 1000 * to_ms * first.x, echo_times_us(protocol.heights_us)
    differs = np.abs(stated_us - own_us) > _TIME_AGREEMENT * own_us
    if not differs.any():
        return []
    at = int(differs.argmax())
    said = (
        f"The table puts echo {at + 1} at {stated_us[at]:g} µs, but the protocol, which is used, "
        f"at {own_us[at]:g} µs."
    )
    return [warning("times-disagree", said, f"Check the protocol. {_IF_SPIN_ECHOES}")]


def _refuse_other_kinds(saved: SavedData, protocol: Protocol | None) -> None:
    first, content = saved.first, saved.content
    if protocol and not first.parameters.path and role(first.x_header) == "echo time":
        return  # with a protocol, these are the times of its echoes
    if content.kind == "spin echoes":
        raise InputError(
            f"{first.path} holds {content.words}, not an echo train.",
            Naming(
                "Use tieta fit diffusion, or tieta analyze without $protocol. It needs no "
                "calibration, and cannot make one."
            ),
        )
    if content.kind == "stimulated echoes":
        why = "Their signal is stored along the field, where D_inst(t) has no model for it."
        raise content.refusal("spin echoes or an echo train", why)
    content.require(("sg-tieta", "cycle", "echo table", "cpmg"), "an echo train")
    first.refuse_samples()
    if first.parameters.number("dummyEchoes"):
        raise InputError(
            f"{first.path} holds a CPMG decay with dummyEchoes, so not every echo was recorded.",
            "Use tieta fit t2.",
        )
    if content.kind == "unknown" and first.x_header.lower().startswith("delay"):
        raise InputError(
            f"{first.path} holds a signal for each delay, not an echo train.",
            "Use tieta fit t1 for a recovery. For spin echoes, name the column tau_ms.",
        )


def trains_of(saved: SavedData, protocol: Protocol | None) -> Trains:
    """Any other kind of experiment is refused, with the command that reads it."""
    _refuse_other_kinds(saved, protocol)
    files, first = saved.files, saved.first
    values = measured_trains(first, saved.repetitions)
    protocol, timing_notes = _timings(files, first, values.shape[1], protocol)
    protocol, setting_notes = saved_protocols.with_saved_settings(protocol, first.parameters)
    notes = first.notes + first.parameters.notes + timing_notes + setting_notes
    gradient_t_per_m, gradient_notes = stated_gradient(first)
    conditions = saved_conditions(protocol, first.parameters, gradient_t_per_m)
    notes += _stated_time_notes(first, protocol) + gradient_notes
    if first.values.ndim > 2:
        notes.append(
            note(
                "planes-are-repetitions",
                f"Each plane of {first.path.name} was taken as a repetition.",
            )
        )
    echoes = amplitudes = None
    if values.ndim == 3 and np.iscomplexobj(values):
        echoes = values
    else:
        amplitudes = phased(values.sum(axis=2) if values.ndim == 3 else values)
        if np.nansum(amplitudes) < 0:
            amplitudes = -amplitudes
            notes.append(TURNED)
    notes += saved.folder_notes
    parameters = first.parameters.values
    return Trains(protocol, echoes, amplitudes, parameters, saved.simulated, notes, conditions)


def read_trains(path: Path, protocol: Protocol | None = None) -> Trains:
    """A protocol overrides the timings; other settings that were saved stay as saved."""
    return trains_of(SavedData.open(path, WINDOWS_FIRST), protocol)
