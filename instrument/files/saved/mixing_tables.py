"""A table with a row for each point of a double spin echo with storage (DEXSY), in sets."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from analysis.fits.phasing import phased
from analysis.played import Played, PlayedStep, Storage
from instrument.files.saved.layouts import Layout, SavedSet
from instrument.files.saved.named_tables import left_out, table_gradient
from instrument.files.tabular.headers import role, time_scale
from instrument.files.tabular.signal_headings import is_derived, plain_signal
from instrument.files.tabular.spelling import plain_heading
from instrument.files.tabular.tables import Table
from sequences.arrays import Floats
from sequences.errors import InputError, refuse_past
from sequences.notices import Notice, warning

_MOST_POINTS, _MOST_SETS = 1_000, 5_000
_LONGEST_MS = {"tau1": 50.0, "tau2": 50.0, "tm": 60_000.0}
_UNIT = r"(?:\W+(?:in )?(?:[0-9][0-9e.+-]* ?)?[a-z]+\W*)?"
_NAMES = {
    "tau1": rf"(?:tau|τ) ?\^?1{_UNIT}",
    "tau2": rf"(?:tau|τ) ?\^?2{_UNIT}",
    "tm": rf"(?:t ?m|t ?mix|tau m|τ ?m|mix(?:ing)?(?: ?time)?){_UNIT}",
    "set": r"(?:set|rep|repetition|replicate|run|series)(?: (?:no|nr|number|id)\.?)?",
    "temperature": r"temp(?:erature)?\W*(?:deg ?)?c?\W*|t\W*°c\W*",
    "condition": r"condition|treatment|medium",
    "sample": r"(?:sample|specimen|subject|cord)(?: (?:name|id|no|nr|number))?",
}
_COLUMNS = "Name the columns tau1_ms, tau2_ms, tm_ms and signal, and perhaps set and t_s."


@dataclass(frozen=True)
class _Columns:
    """A table's columns, found by what they hold."""

    path: Path
    table: Table

    def index(self, name: str) -> int | None:
        """Among the columns of numbers."""
        found = [i for i, header in enumerate(self.table.headers) if _is(name, header)]
        if len(found) > 1:
            raise InputError(f"{self.path} has several columns for {name}.", "Keep one.")
        return found[0] if found else None

    def labels(self, name: str) -> list[str] | None:
        """Numbers or text, as text. A blank repeats the cell above."""
        cells = next((one for key, one in self.table.labels.items() if _is(name, key)), None)
        if (index := self.index(name)) is not None:
            cells = ["" if np.isnan(one) else f"{one:.12g}" for one in self.table.values[:, index]]
        filled: list[str] = []
        for cell in cells or ():
            filled.append(cell or (filled[-1] if filled else ""))
        return filled or None

    def times_ms(self, name: str, notes: list[Notice]) -> Floats:
        """Each must be there, and be plausible in its unit."""
        if (index := self.index(name)) is None:
            raise InputError(f"{self.path} has no column of numbers for {name}.", _COLUMNS)
        header = self.table.headers[index][:40]
        if (scale := time_scale(header)) is None:
            text = f"The column {header} names no unit, so it is read in ms."
            notes.append(warning("units-assumed", text, f"Name it {name}_ms, or {name}_us."))
        times_ms = (self.table.values[:, index] * (scale or 1)).round(9)
        if not (sound := (times_ms >= 1e-3) & (times_ms <= _LONGEST_MS[name])).all():
            row = int(sound.argmin())
            found = "nothing" if np.isnan(times_ms[row]) else f"{times_ms[row]:g} ms"
            raise InputError(
                f"{self.path}: row {row + 1} of the numbers has {found} under {header}.",
                f"Give each row a time from 0.001 to {_LONGEST_MS[name]:g} ms, and check the unit.",
            )
        return times_ms


def _is(name: str, header: str) -> bool:
    return re.fullmatch(_NAMES[name], plain_heading(header)) is not None


def has_mixing_times(table: Table) -> bool:
    """Whether its header names a mixing time, and the height on one side of it."""
    named = {name for name in _LONGEST_MS for one in table.headers if _is(name, one)}
    return "tm" in named and len(named) > 1


def _signal(path: Path, table: Table, others: list[int]) -> tuple[Floats, list[int], list[Notice]]:
    """Phased and positive, with the columns that it came from."""
    roles = {i: role(name) for i, name in enumerate(table.headers) if i not in others}
    real, imaginary, named, unnamed = (
        [i for i in roles if roles[i] == one and table.headers[i]]
        for one in ("real", "imaginary", "signal", None)
    )
    derived = [i for i in unnamed if is_derived(table.headers[i])]
    if len(candidates := real or named or derived or unnamed) != 1:
        raise InputError(f"{path}: it is not clear which column is the signal.", _COLUMNS)
    values, notes = plain_signal(table.headers[candidates[0]], table.numbers(candidates[0]), path)
    if real and imaginary:
        values, candidates = values + 1j * table.values[:, imaginary[0]], [*real, imaginary[0]]
    signal = phased(values)
    return -signal if np.nansum(signal) < 0 else signal, candidates, notes


def _sets_by_period(points: list[tuple[float, ...]]) -> list[str]:
    """Without a column for them, sets are the passes through one list of points."""
    starts = (row for row in range(1, len(points)) if points[row] == points[0])
    period = next((n for n in starts if points[n:] == points[:-n] and 2 * n <= len(points)), 0)
    return [str(row // period + 1 if period else 1) for row in range(len(points))]


def _mean(values: Floats | None, rows: list[int]) -> float | None:
    known = np.empty(0) if values is None else values[rows][np.isfinite(values[rows])]
    return float(known.mean()) if known.size else None


def mixing_layout(path: Path, table: Table) -> Layout:
    """A row of `columns` for each set, and a column for each step of `played`."""
    columns, notes = _Columns(path, table), list[Notice]()
    times = np.column_stack([columns.times_ms(name, notes) for name in _LONGEST_MS])
    points = list(map(tuple, times.tolist()))
    if len(samples := list(dict.fromkeys(columns.labels("sample") or ()))) > 1:
        raise InputError(
            f"{path} holds several samples ({', '.join(samples[:10]):.200}), which are never "
            "averaged.",
            "Save each in a table of its own.",
            code="several-samples",
        )
    used = [index for name in _NAMES if (index := columns.index(name)) is not None]
    clocks = [i for i, name in enumerate(table.headers) if role(name) == "time" and i not in used]
    clock_s = None
    if clocks and (scale := time_scale(table.headers[clocks[0]])):
        clock_s = table.values[:, clocks[0]] * scale / 1000
        used.append(clocks[0])
    signal, of_signal, more = _signal(path, table, used)
    order = list(range(len(points)))
    if clock_s is not None and np.isfinite(clock_s).all():
        order = np.argsort(clock_s, kind="stable").tolist()
    else:
        clock_s = None

    names = columns.labels("set")
    in_order = [names[row] for row in order] if names else None
    sets: dict[str, list[int]] = {}
    for row, name in zip(
        order, in_order or _sets_by_period([points[r] for r in order]), strict=True
    ):
        sets.setdefault(name, []).append(row)
    refuse_past(len(sets), _MOST_SETS, "sets, the limit", path, "Split it.")
    are_numbered = all(re.fullmatch(r"[1-9][0-9]{0,5}", name) for name in sets)
    numbered = dict(
        sorted(zip(map(int, sets) if are_numbered else count(1), sets.values(), strict=False))
    )

    # A point that a set plays twice is two steps. The fullest set gives the order of the steps.
    cells: dict[tuple[tuple[float, ...], int], dict[int, float]] = {}
    for number, rows in sorted(numbered.items(), key=lambda entry: -len(entry[1])):
        seen: Counter[tuple[float, ...]] = Counter()
        for row in rows:
            seen[points[row]] += 1
            cells.setdefault((points[row], seen[points[row]]), {})[number] = signal[row]
    refuse_past(len(cells), _MOST_POINTS, "points in a set, the limit", path, "Add a column set.")
    signals = np.array([[own.get(n, np.nan) for own in cells.values()] for n in numbered])
    steps = (
        PlayedStep((1000 * tau1_ms,), storage=Storage(tm_ms, 1000 * tau2_ms))
        for (tau1_ms, tau2_ms, tm_ms), _ in cells
    )
    at = columns.index("temperature")
    temperatures_c, conditions = (
        None if at is None else table.values[:, at],
        columns.labels("condition"),
    )
    about = {
        number: SavedSet(
            None if clock_s is None else (float(clock_s[rows[0]]), float(clock_s[rows[-1]])),
            _mean(temperatures_c, rows),
            conditions[rows[0]][:80] if conditions else "",
        )
        for number, rows in numbered.items()
    }
    return Layout(
        "table",
        signal,
        notes=[*left_out(table, [*used, *of_signal]), *notes, *more],
        columns=signals,
        gradient=table_gradient(table),
        played=Played(tuple(steps)),
        sets=about,
    )
