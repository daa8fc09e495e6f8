"""What the columns of a table without a header are. Prospa's exports never have one."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.parameters import Parameters
from sequences.arrays import Floats
from sequences.errors import InputError

_ROUNDING = 0.005  # of the largest value: what three digits leave
_FEWEST_ROWS = 4  # fewer can show a pattern by chance


@dataclass(frozen=True)
class Layout:
    """A table's values and axis."""

    kind: str  # in words
    values: NDArray[Any]
    x: Floats | None = None
    notes: list[str] = field(default_factory=list)


def _is_magnitude(column: Floats, magnitude: Floats, tolerance: float = _ROUNDING) -> bool:
    known = np.isfinite(column) & np.isfinite(magnitude)
    if known.sum() < _FEWEST_ROWS:
        return False
    return bool(np.abs(column - magnitude)[known].max() <= tolerance * magnitude[known].max())


def _counts_from(column: Floats, start: int) -> bool:
    known = np.isfinite(column)
    counted = start + np.flatnonzero(known)
    return (known.all() or counted.size >= _FEWEST_ROWS) and np.array_equal(column[known], counted)


def _rises(column: Floats) -> bool:
    column = column[np.isfinite(column)]
    return column.size >= _FEWEST_ROWS and column[0] >= 0 and bool((np.diff(column) > 0).all())


def _is_schedule(column: Floats) -> bool:
    """Whether it rises by even steps or even factors, as planned times do and signals do not."""
    if not _rises(column):
        return False
    rows, positive = np.flatnonzero(np.isfinite(column)), np.flatnonzero(column > 0)
    steps = [
        np.diff(column[rows]) / np.diff(rows),
        np.diff(np.log(column[positive])) / np.diff(positive),
    ]
    return any(np.allclose(step, np.median(step), rtol=0.05, atol=0) for step in steps)


def _series(cells: Floats) -> Layout | None:
    """A time, then a signal or its two parts, and perhaps their magnitude."""
    x, real, *others = cells.T
    if not others:
        return Layout("series", real, x)
    if len(others) > 1 and _is_magnitude(others[1], np.hypot(real, others[0])):
        note = "The columns after time, real and imaginary were left out; the first is magnitude."
        return Layout("series", real + 1j * others[0], x, [note])
    if len(others) > 1:
        return None
    if (real < 0).any() and (real > 0).any() and _is_magnitude(others[0], np.abs(real), 0.05):
        return Layout("series", real, x, ["The third column is the magnitude, and was left out."])
    return Layout("series", real + 1j * others[0], x)


def _indexed_series(path: Path, cells: Floats) -> Layout | None:
    """A series after a column that only counts the rows."""
    if not (_counts_from(cells[:, 0], 0) or _counts_from(cells[:, 0], 1)):
        return None
    if _is_schedule(cells[:, 1]) and (series := _series(cells[:, 1:])):
        return replace(series, notes=["The first column only counts the rows.", *series.notes])
    if cells.shape[1] == 3 and _rises(cells[:, 1]):
        raise InputError(
            f"{path} has no header: its columns may be an index, a time and a signal, or a time "
            "with a real and an imaginary part.",
            "Add a first line such as index,time_ms,signal or time_ms,real,imaginary.",
        )
    return None


def _prospa_export(cells: Floats, parameters: Parameters) -> Layout | None:
    rows, columns = cells.shape
    echoes, points = parameters.number("nrEchoes"), parameters.number("nrPnts")
    if columns == echoes and rows != echoes:
        if rows == 2:
            return Layout("integrated echoes", cells[0] + 1j * cells[1])
        return None if _counts_from(cells[:, 0], 1) else Layout("table", cells)
    if columns / 2 in (points, echoes):
        return Layout("Prospa 2D export", cells[:, ::2] + 1j * cells[:, 1::2])
    return None


def bare_layout(path: Path, cells: Floats, parameters: Parameters) -> Layout | None:
    """Told by the parameters, and by what the columns have in common. None for an echo table."""
    columns = cells.shape[1]
    if columns == 1:
        return Layout("table", cells[:, 0])
    if columns > 3:
        with_magnitude = _series(cells) if _rises(cells[:, 0]) and columns < 6 else None
        if layout := with_magnitude or _prospa_export(cells, parameters):
            return layout
    if columns > 2 and (layout := _indexed_series(path, cells)):
        return layout
    if _counts_from(cells[:, 0], 1) and columns > 3:
        return None
    if _counts_from(cells[:, 0], 1) and columns == 3 and not parameters.path:
        raise InputError(
            f"{path} has no header: its columns may be an echo's number and two repetitions, "
            "or a time with a real and an imaginary part.",
            "Add a first line such as echo,rep1,rep2 or time_ms,real,imaginary.",
        )
    return (_series(cells) if columns < 4 else None) or Layout("table", cells)
