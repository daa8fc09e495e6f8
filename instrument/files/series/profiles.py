"""The decays of a depth profile."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.depths import (
    MAX_DEPTHS,
    depth_files,
    listed_depths_um,
    stock_depths_file,
)
from instrument.files.saved.kinds import Content
from instrument.files.saved.recordings import read_recording
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.decays import decay_of
from instrument.files.series.time_axes import cpmg_times_ms
from instrument.files.tabular.headers import MS_PER_UNIT, TimeUnit
from instrument.files.tabular.tables import MAX_TABLE_BYTES, read_table
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, note, warning
from sequences.prospa.binary import is_prospa_binary, read_array

MAX_PROFILE_BYTES = 4 * MAX_TABLE_BYTES
_LEAST_STEP_UM = 2.0


@dataclass(frozen=True)
class SavedProfile:
    """One CPMG decay for each depth. A lift that was stopped may leave the last one short."""

    depth_um: list[float]
    time_ms: list[Floats]
    signals: list[NDArray[Any]]
    simulated: bool
    notes: list[Notice]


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
    notes = list(dict.fromkeys(one for decay in decays for one in decay.notes))
    if absent := sorted(set(listed_depths_um(folder)) - set(depths_um)):
        listed = ", ".join(f"{depth_um:g}" for depth_um in absent[:20])
        notes.append(
            note("depths-absent", f"These depths were planned but have no file: {listed} µm.")
        )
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
    notes = [*saved.notes, *notes, note("depths-listed", "The depths are those of GUI.par.")]
    return SavedProfile(
        sorted(depths_um), [time_ms] * len(rows), list(rows[order]), saved.simulated, notes
    )


def _from_stock_table(saved: SavedData, listing: Path, unit: TimeUnit | None) -> SavedProfile:
    """A time in ms, then a column for each depth that `listing` starts a row with."""
    listed = (
        read_array(listing).values.real
        if is_prospa_binary(listing)
        else read_table(listing).values[:, 0]
    )
    time, *signals = saved.first.values.T
    _refuse_oversize(listing.parent, len(signals))
    if listed.shape != (len(signals),) or not np.isfinite(listed).all():
        raise InputError(
            f"{saved.first.path} has {len(signals)} decays, but {listing.name} lists "
            f"{np.isfinite(listed).sum()} depths.",
            "Check that the two files belong together, and that neither was cut short.",
        )
    said = (
        f"As a stock NMR-MOUSE saves them, the columns are read as a time in {unit or 'ms'} and a "
        f"decay for each depth of {listing.name}, in µm."
    )
    order = np.argsort(listed, kind="stable")
    return SavedProfile(
        listed[order].tolist(),
        [time * MS_PER_UNIT[unit or "ms"]] * len(signals),
        [signals[depth] for depth in order],
        saved.simulated,
        [*saved.notes, note("columns-guessed", said)],
    )


def profile_of(saved: SavedData, time_unit: TimeUnit | None = None) -> SavedProfile:
    """From a stock table, else the file of each depth, else data2D.dat with its real parts."""
    folder = saved.content.path
    if len(saved.files) > 1:
        raise InputError(
            f"{folder.parent} holds {len(saved.files)} depth profiles, which are never averaged.",
            f"Give the folder of one, such as {folder}.",
        )
    if listing := stock_depths_file(saved.first.path):
        profile = _from_stock_table(saved, listing, time_unit)
    else:
        profile = _from_depth_files(saved, time_unit) if depth_files(folder) else _from_rows(saved)
    if 0 < (span_um := np.ptp(profile.depth_um)) < _LEAST_STEP_UM * (len(profile.depth_um) - 1):
        said = f"The depths are read in µm, so they span only {span_um:g} µm."
        remedy = "If they are in mm, or 3.000 means 3000, multiply them by 1000."
        profile.notes.append(warning("units-assumed", said, remedy))
    return profile
