"""What the columns of a table without a header are. Prospa's exports never have one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from instrument.files.saved.layouts import FEWEST_ROWS, Layout, follows_powers, with_b_column
from instrument.files.saved.parameters import Parameters
from instrument.files.tabular.tables import Table
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

_ROUNDING = 0.005  # of the largest value: what three digits leave
_OWN_SIGNAL = 0.1  # a column this strong beside its neighbour is more than an error of phase
_NAME_THE_COLUMNS = "If they are not, add a first line that names them."


def _read_as(columns: str) -> Notice:
    return note("columns-guessed", f"The columns are read as {columns}.", _NAME_THE_COLUMNS)


def _is_magnitude(column: Floats, magnitude: Floats, tolerance: float = _ROUNDING) -> bool:
    known = np.isfinite(column) & np.isfinite(magnitude)
    if known.sum() < FEWEST_ROWS:
        return False
    return bool(np.abs(column - magnitude)[known].max() <= tolerance * magnitude[known].max())


def _counts_from(column: Floats, start: int) -> bool:
    known = np.isfinite(column)
    counted = start + np.flatnonzero(known)
    return (known.all() or counted.size >= FEWEST_ROWS) and np.array_equal(column[known], counted)


def _rises(column: Floats) -> bool:
    column = column[np.isfinite(column)]
    return column.size >= FEWEST_ROWS and column[0] >= 0 and bool((np.diff(column) > 0).all())


def _is_schedule(column: Floats) -> bool:
    """Whether its steps are even or growing, as those of planned times are and no signal's."""
    if not _rises(column):
        return False
    rows, positive = np.flatnonzero(np.isfinite(column)), np.flatnonzero(column > 0)
    steps = [
        np.diff(column[rows]) / np.diff(rows),
        np.diff(np.log(column[positive])) / np.diff(positive),
    ]
    if (steps[0] >= 0.9 * np.maximum.accumulate(steps[0])).all() and steps[0][-1] > steps[0][0]:
        return True
    return any(np.allclose(step, np.median(step), rtol=0.05, atol=0) for step in steps)


def _several_signals(x: Floats, signals: Floats, first_column: int) -> Layout:
    parts = {
        f"column {number}": Layout("series", signal, x)
        for number, signal in enumerate(signals.T, first_column)
    }
    said = _read_as(f"a time and {len(parts)} signals")
    return Layout("table", signals, x, [said]).with_columns(parts, False)


def _two_parts(x: Floats, real: Floats, imaginary: Floats, first_column: int) -> Layout:
    """Two strong columns may be two signals instead. Their fits will tell, if they disagree."""
    layout = Layout("series", real + 1j * imaginary, x, [_read_as("time, real and imaginary")])
    with np.errstate(all="ignore"):
        weaker, stronger = sorted(np.nansum(np.abs(part)) for part in (real, imaginary))
    if weaker <= _OWN_SIGNAL * stronger:
        return layout
    both = _several_signals(x, np.column_stack([real, imaginary]), first_column)
    return replace(layout, parts=both.parts)


def _series(cells: Floats, time_column: int = 1) -> Layout | None:
    """A time, then a signal or its two parts, and perhaps their magnitude."""
    x, real, *others = cells.T
    if not others:
        return Layout("series", real, x)
    if len(others) > 1 and _is_magnitude(others[1], np.hypot(real, others[0])):
        said = _read_as("time, real, imaginary and magnitude")
        return Layout("series", real + 1j * others[0], x, [said])
    if len(others) > 1:
        return None
    if (real < 0).any() and (real > 0).any() and _is_magnitude(others[0], np.abs(real), 0.05):
        return Layout("series", real, x, [_read_as("time, signal and magnitude")])
    return _two_parts(x, real, others[0], time_column + 1)


def _counts_rows(column: Floats) -> bool:
    return _counts_from(column, 0) or _counts_from(column, 1)


def _indexed_series(path: Path, cells: Floats) -> Layout | None:
    """A series after a column that only counts the rows."""
    if not _counts_rows(cells[:, 0]):
        return None
    if _is_schedule(cells[:, 1]) and (series := _series(cells[:, 1:], 2)):
        said = note("index-column", "The first column only counts the rows, and was left out.")
        return replace(series, notes=[said, *series.notes])
    if cells.shape[1] == 3 and _rises(cells[:, 1]):
        raise InputError(
            f"{path} has no header: its columns may be an index, a time and a signal, or a time "
            "with a real and an imaginary part.",
            "Add a first line such as index,time_ms,signal or time_ms,real,imaginary.",
        )
    return None


def _stock_diffusion(cells: Floats, parameters: Parameters) -> Layout | None:
    """τ in ms, b in ms/µm² and amplitude, as the NMR-MOUSE's diffusion experiments save them."""
    tau, b, amplitude = np.where(cells.any(axis=1), cells.T, np.nan)  # a stopped one ends in zeros
    known = np.isfinite(tau) & np.isfinite(b)
    if not _rises(np.unique(b[known])) or _counts_rows(tau):
        return None
    is_said = "tauMax" in parameters and _rises(tau) and _rises(b)
    if not (is_said or follows_powers(tau, b, (3,)) or follows_powers(tau, b, (2, 3))):
        return None
    columns = "τ in ms, b in ms/µm² and amplitude, as a stock NMR-MOUSE saves them"
    said = _read_as(columns)
    if "tauMax" not in parameters:
        said = warning("units-assumed", f"{said.text} No .par file confirms this.", said.remedy)
    series = Layout("series", np.where(amplitude == 0, np.nan, amplitude), tau, [said], "tau_ms")
    return with_b_column(series, b, "b_ms_per_um2", 1.0)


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


def _with_complex_cells(table: Table) -> Layout | None:
    cells = table.numbers(slice(None))
    x = cells[:, 0].real
    if cells.shape[1] == 1 or cells[:, 0].imag.any():
        return Layout("table", cells[:, 0] if cells.shape[1] == 1 else cells)
    if cells.shape[1] == 2:
        return Layout("series", cells[:, 1], x)
    return None if _counts_from(x, 1) else _several_signals(x, cells[:, 1:], 2)


def bare_layout(path: Path, table: Table, parameters: Parameters) -> Layout | None:
    """Told by the parameters, and by what the columns have in common. None for an echo table."""
    if table.imaginary is not None:
        return _with_complex_cells(table)
    cells, columns = table.values, table.values.shape[1]
    if columns == 1:
        return Layout("table", cells[:, 0])
    if columns == 3 and (layout := _stock_diffusion(cells, parameters)):
        return layout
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
    if columns < 4 and (layout := _series(cells)):
        is_export = parameters.path and np.iscomplexobj(layout.values)  # so nothing is guessed
        return replace(layout, notes=[], parts={}) if is_export else layout
    if not parameters.path and _is_schedule(cells[:, 0]):
        return _several_signals(cells[:, 0], cells[:, 1:], 2)
    return Layout("table", cells)
