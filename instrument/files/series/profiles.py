"""The decays of a depth profile."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.depths import MAX_DEPTHS, depth_files, listed_depths_um
from instrument.files.saved.kinds import Content
from instrument.files.saved.recordings import read_recording
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.decays import decay_of
from instrument.files.series.time_axes import cpmg_times_ms
from instrument.files.tabular.headers import TimeUnit
from instrument.files.tabular.tables import MAX_TABLE_BYTES, read_table
from sequences.arrays import Floats
from sequences.errors import InputError

MAX_PROFILE_BYTES = 4 * MAX_TABLE_BYTES


@dataclass(frozen=True)
class SavedProfile:
    """One CPMG decay for each depth. A lift that was stopped may leave the last one short."""

    depth_um: list[float]
    time_ms: list[Floats]
    signals: list[NDArray[Any]]
    simulated: bool
    notes: list[str]


def _refuse_oversize(folder: Path, depths: int, size_bytes: int = 0) -> None:
    if depths > MAX_DEPTHS or size_bytes > MAX_PROFILE_BYTES:
        raise InputError(
            f"{folder} has more than {MAX_DEPTHS:,} depths or {MAX_PROFILE_BYTES / 1e6:g} MB, "
            "the limits for a profile.",
            "Split it into several folders.",
        )


def _from_depth_files(saved: SavedData, time_unit: TimeUnit | None) -> SavedProfile:
    folder, parameters = saved.content.path, saved.first.parameters
    depths_um, paths = zip(*depth_files(folder), strict=True)
    _refuse_oversize(
        folder, len(paths), sum(path.stat().st_size for path in paths if path.is_file())
    )
    decays = []
    for path in paths:
        one = SavedData([path], read_recording(path, parameters), Content(path, "cpmg"), [])
        decays.append(decay_of(one, time_unit))
    notes = list(dict.fromkeys(note for decay in decays for note in decay.notes))
    if absent := sorted(set(listed_depths_um(folder)) - set(depths_um)):
        listed = ", ".join(f"{depth_um:g}" for depth_um in absent[:20])
        notes.append(f"These depths were planned but have no file: {listed} µm.")
    return SavedProfile(
        list(depths_um),
        [decay.time_ms for decay in decays],
        [decay.signal for decay in decays],
        any(decay.simulated for decay in decays),
        notes,
    )


def _from_rows(saved: SavedData) -> SavedProfile:
    path, parameters = saved.first.path, saved.first.parameters
    depths_um, rows = listed_depths_um(path.parent), read_table(path).values
    _refuse_oversize(path.parent, len(rows))
    if len(rows) != len(depths_um):
        raise InputError(
            f"{path} has {len(rows)} rows, but GUI.par lists {len(depths_um)} depths.",
            "Copy the whole folder, with its file for each depth, such as data-01000um.dat.",
        )
    time_ms, notes = cpmg_times_ms(parameters, rows.shape[1])
    order = np.argsort(depths_um)
    notes = [*saved.notes, *notes, "The depths are those of GUI.par."]
    return SavedProfile(
        sorted(depths_um), [time_ms] * len(rows), list(rows[order]), saved.simulated, notes
    )


def profile_of(saved: SavedData, time_unit: TimeUnit | None = None) -> SavedProfile:
    """From the file of each depth, else from data2D.dat, which has only the real parts."""
    folder = saved.content.path
    if len(saved.files) > 1:
        raise InputError(
            f"{folder.parent} holds {len(saved.files)} depth profiles, which are never averaged.",
            f"Give the folder of one, such as {folder}.",
        )
    return _from_depth_files(saved, time_unit) if depth_files(folder) else _from_rows(saved)
