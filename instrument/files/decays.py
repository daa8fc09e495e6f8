"""One signal against time: a CPMG decay, a recovery, or a series of spin echoes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.echoes import integrate_echoes
from analysis.fits.phasing import phased
from instrument.files import saved_protocols
from instrument.files.folders import SERIES_FIRST, find_data_files
from instrument.files.headers import TimeUnit
from instrument.files.recordings import Recording, read_repetitions
from instrument.files.time_axes import times_ms
from instrument.files.trains import trains_of
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError
from sequences.prospa.par import ParValue
from sequences.timing import echo_times_us


@dataclass(frozen=True)
class Decay:
    time_ms: Floats
    signal: Complexes  # the mean of the repetitions
    time_header: str  # empty if the file has none
    parameters: dict[str, ParValue]
    notes: list[str]
    simulated: bool
    heights_us: tuple[float, ...] | None  # if its times are those of a rebuilt echo train


def _from_train(files: Sequence[Path], first: Recording, values: NDArray[Any]) -> Decay:
    trains = trains_of(files, first, values, None)
    amplitudes = trains.amplitudes
    if amplitudes is None:
        amplitudes = integrate_echoes(np.asarray(trains.echoes)).amplitudes
    heights_us = trains.protocol.heights_us
    time_ms, signal = echo_times_us(heights_us) / 1000, amplitudes.mean(axis=0).astype(complex)
    return Decay(time_ms, signal, "", trains.parameters, trains.notes, trains.simulated, heights_us)


def _from_series(
    first: Recording, x: Floats, values: NDArray[Any], time_unit: TimeUnit | None
) -> Decay:
    parameters = first.parameters
    if first.is_echo_table:
        values = np.concatenate(values.transpose(0, 2, 1))
    time_ms, notes = times_ms(first, x, time_unit)
    echoes = parameters.values.get("nrEchoes")
    is_cpmg = "cpmg" in parameters.text("experiment")
    if is_cpmg and isinstance(echoes, float) and x.size < echoes:
        notes.append(f"{first.path} has {x.size} of the {echoes:g} echoes that were measured.")
    signal = values[0] if len(values) == 1 else phased(values).mean(axis=0)
    return Decay(
        time_ms,
        signal.astype(complex),
        first.x_header,
        parameters.values,
        first.notes + parameters.notes + notes,
        first.simulated or parameters.simulated,
        None,
    )


def read_decay(path: Path, time_unit: TimeUnit | None = None) -> Decay:
    """Numbered folders are phased one by one and averaged."""
    files, notes = find_data_files(path, SERIES_FIRST)
    first, values = read_repetitions(files)
    x = None if saved_protocols.is_authors_macro(first.parameters) else first.x  # theirs is wrong
    if x is not None and x.ndim == 1:
        decay = _from_series(first, x, values, time_unit)
    elif first.parameters.path and not saved_protocols.is_recovery_series(first.parameters):
        decay = _from_train(files, first, values)
    else:
        raise InputError(
            f"{first.path} does not hold both times and a signal, and its times are not known.",
            "Give a file with a time axis, such as data.1d or a table of time_ms and amplitude."
            + " An echo table is for tieta analyze." * first.is_echo_table,
        )
    decay.notes.extend(notes)
    if len(files) > 1:
        decay.notes.append(f"{len(files)} repetitions were averaged.")
    return decay
