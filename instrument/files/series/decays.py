"""One signal against time: a CPMG decay, a recovery, or a series of spin echoes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.echoes import integrate_echoes
from analysis.fits.phasing import phased, phased_alike
from instrument.files.saved import saved_protocols
from instrument.files.saved.folders import SERIES_FIRST
from instrument.files.saved.kinds import STEPPED_KINDS
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.steps import Steps, steps_of
from instrument.files.series.time_axes import cpmg_times_ms, step_times_ms, times_ms
from instrument.files.series.trains import measured_trains
from instrument.files.tabular.headers import TimeUnit, role
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError, Naming, said_of
from sequences.notices import Notice, note, warning
from sequences.prospa.par import ParValue
from sequences.timing import echo_times_us

_UNLIKE_REPETITIONS = 1.5  # the strongest over the weakest


@dataclass(frozen=True)
class SavedDecay:
    """A series as it was saved, with its times in ms."""

    time_ms: Floats
    repetitions: NDArray[Any]  # (repetitions, times), each with its own phase
    time_header: str  # empty if the file has none
    parameters: dict[str, ParValue]
    notes: list[Notice]
    simulated: bool
    heights_us: tuple[float, ...] | None  # if its times are those of a rebuilt echo train

    @property
    def signal(self) -> Complexes:
        """The mean of the repetitions."""
        return mean_signal(self.repetitions)


def mean_signal(repetitions: NDArray[Any]) -> Complexes:
    """Several repetitions are phased one by one and averaged; one is left as it is."""
    mean = repetitions[0] if len(repetitions) == 1 else phased_alike(repetitions).mean(axis=0)
    return np.asarray(mean, dtype=np.complex128)


def ends_by_rising(decay: SavedDecay) -> bool:
    """Whether the size of the signal climbs from a low point to its end, as no decay's does."""
    known = np.isfinite(decay.time_ms) & np.isfinite(decay.signal)
    sizes = np.abs(decay.signal[known])[np.argsort(decay.time_ms[known])]
    if sizes.size < 5:
        return False
    end, lowest = sizes[-max(sizes.size // 10, 2) :].min(), sizes.argmin()
    if end <= 0.5 * sizes.max() or sizes[lowest] >= 0.5 * end:
        return False
    return bool(sizes[lowest + 1] < 0.9 * sizes[-1])  # and not just one echo that dropped out


def averaged_note(repetitions: int) -> Notice:
    """For numbered folders."""
    return note("repetitions-averaged", f"{repetitions} repetitions were averaged.")


def _decay(
    saved: SavedData,
    time_ms: Floats,
    repetitions: NDArray[Any],
    notes: list[Notice],
    heights_us: tuple[float, ...] | None = None,
) -> SavedDecay:
    notes = saved.notes + notes
    if len(saved.files) > 1 and len(repetitions) > 1:
        notes.append(averaged_note(len(repetitions)))
        sizes = np.sqrt(np.nansum(np.abs(repetitions) ** 2, axis=1))
        if sizes.max() > _UNLIKE_REPETITIONS * sizes.min():
            said = f"Their signals range from {sizes.min() / sizes.max():.0%} of the strongest."
            remedy = "If they are steps of a series, fit each folder alone."
            notes.append(warning("repetitions-unlike", said, remedy))
    first = saved.first
    return SavedDecay(
        time_ms,
        repetitions,
        first.x_header,
        first.parameters.values,
        notes,
        saved.simulated,
        heights_us,
    )


def _from_train(saved: SavedData) -> SavedDecay:
    parameters = saved.first.parameters
    values = measured_trains(saved.first, saved.repetitions)
    if values.ndim == 3:
        is_raw = np.iscomplexobj(values)
        values = integrate_echoes(values).amplitudes if is_raw else values.sum(axis=2)
    echoes = values.shape[1]
    if not (saved_protocols.is_ours(parameters) or saved_protocols.is_authors_macro(parameters)):
        time_ms, notes = cpmg_times_ms(parameters, echoes)
        return _decay(saved, time_ms, phased(values), notes)
    # Its own remedy may be a protocol, which a fit does not take.
    with said_of(remedy="Give one folder with all its files, or a table of time_ms and amplitude."):
        protocol, notes = saved_protocols.saved_timings(saved.files, parameters, echoes)
    heights_us = protocol.heights_us
    return _decay(saved, echo_times_us(heights_us) / 1000, phased(values), notes, heights_us)


def _from_series(saved: SavedData, x: Floats, time_unit: TimeUnit | None) -> SavedDecay:
    first = saved.first
    echoes = first.parameters.number("nrEchoes") if saved.content.kind == "cpmg" else None
    counts_echoes = x.size == echoes and x[0] in (0, 1) and (np.diff(x) == 1).all()
    if counts_echoes and not (time_unit or first.x_header):
        time_ms, notes = cpmg_times_ms(first.parameters, x.size)
    else:
        time_ms, notes = times_ms(first, x, time_unit)
    if echoes and x.size < echoes:
        said = f"{first.path} has {x.size} of the {echoes:g} echoes that were measured."
        notes.append(note("echoes-fewer", said))
    return _decay(saved, time_ms, saved.repetitions, notes)


def _from_steps(
    saved: SavedData, steps: Steps, time_unit: TimeUnit | None, times: tuple[float, ...] | None
) -> SavedDecay:
    count = steps.traces.shape[1]
    if count == 1:
        raise InputError(
            f"{saved.first.path} holds only one step of {saved.content.words}.",
            "Give the folder that holds all steps.",
        )
    amplitudes, how = steps.amplitudes()
    time_ms, notes = step_times_ms(saved.first, count, time_unit, times)
    if steps.are_folders:
        said = f"The {count} folders are the steps of {saved.content.words}."
        how.insert(0, note("folders-are-steps", said))
    return _decay(saved, time_ms, amplitudes, how + notes)


def recovered_cpmg(saved: SavedData, steps: Steps) -> SavedDecay:
    """The CPMG at the longest delay of a recovery, where the most signal has come back."""
    count = steps.traces.shape[1]
    try:
        last = int(step_times_ms(saved.first, count, None, None)[0].argmax())
    except InputError:  # delays are played in rising order
        last = count - 1
    time_ms, notes = cpmg_times_ms(saved.first.parameters, steps.traces.shape[2])
    which = f"step {last + 1} of {count}, the most recovered" if count > 1 else "one step alone"
    said = f"The steps of {saved.content.words} are not averaged: T2 is that of {which}."
    notes.append(note("one-step-fitted", said, "For T1, fit all steps as a recovery."))
    return _decay(saved, time_ms, steps.traces[:, last], notes)


def decay_of(
    saved: SavedData, time_unit: TimeUnit | None = None, times: tuple[float, ...] | None = None
) -> SavedDecay:
    """`times` are those of the steps, for a file that has no axis."""
    first, content = saved.first, saved.content
    if (
        content.kind in ("profile", "cycle", "exchange", "b-values", "pulsed gradient")
        or role(first.x_header) == "b"
    ):
        raise content.refusal("one signal against time")
    if steps := steps_of(saved):
        return _from_steps(saved, steps, time_unit, times)
    x = None if saved_protocols.is_authors_macro(first.parameters) else first.x  # theirs is wrong
    if x is not None and x.ndim == 1:
        if times is not None:
            raise InputError(f"{first.path} has times of its own.", Naming("Leave $times out."))
        return _from_series(saved, x, time_unit)
    is_column = first.values.ndim == 1 or first.is_echo_table
    if is_column and (times is not None or content.kind in STEPPED_KINDS):
        time_ms, notes = step_times_ms(first, len(first.values), time_unit, times)
        return _decay(saved, time_ms, saved.repetitions, notes)
    if first.parameters.path and content.kind != "fid" and times is None:
        return _from_train(saved)
    raise InputError(
        f"{first.path} does not hold both times and a signal, and its times are not known.",
        Naming(
            "Give a file with a time axis, such as data.1d or a table of time_ms and amplitude."
            + (" Or give tieta fit the times with $times." if is_column else "")
            + (" An echo table is for tieta analyze." if first.is_echo_table else "")
        ),
    )


def read_decay(path: Path, time_unit: TimeUnit | None = None) -> SavedDecay:
    """Numbered folders are repetitions, unless their parameters say that they are steps."""
    saved = SavedData.open(path, SERIES_FIRST)
    saved.first.refuse_samples()
    return decay_of(saved, time_unit)
