"""What the columns of a table with a row for each numbered echo are."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.layouts import MAX_VALUES, Layout
from instrument.files.saved.named_tables import left_out, names_samples, table_gradient
from instrument.files.tabular.headers import TIME_ROLES, role, stem
from instrument.files.tabular.signal_headings import is_derived, plain_signal
from instrument.files.tabular.tables import Table
from sequences.cycle import MAX_ECHOES
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

_SIGNAL_ROLES = (None, "signal", "real", "group")  # an only column may be called `sample`


def _repetition_columns(table: Table, echo_column: int) -> list[int]:
    """All but those named as something else, and by their numbers if these count 1, 2, 3."""
    others = [column for column in range(table.values.shape[1]) if column != echo_column]
    if not table.headers:
        return others
    names = table.headers
    lettered = {i for i in others if len(names[i]) == 1} if {"a", "A"} & {*names} else set()
    signals = [i for i in others if i in lettered or role(names[i]) in _SIGNAL_ROLES]
    signals = [i for i in signals if not is_derived(names[i])] or signals
    means = [i for i in others if names[i].lower() in ("mean", "average")]
    columns = [i for i in signals if names[i] or i > echo_column] or means  # pandas labels rows
    numbers = {re.sub(r"\D", "", names[i]).lstrip("0"): i for i in columns}
    counted = [numbers.get(str(number), -1) for number in range(1, len(columns) + 1)]
    return counted if -1 not in counted and len({stem(names[i]) for i in columns}) == 1 else columns


def _amplitudes(path: Path, table: Table, columns: list[int]) -> tuple[NDArray[Any], list[Notice]]:
    amplitudes, notes = table.numbers(columns), []
    names = [table.headers[column] for column in columns] if table.headers else []
    for index, name in enumerate(names):
        amplitudes[:, index], more = plain_signal(name, amplitudes[:, index], path)
        notes += more
    if len(names) > 1 and names_samples(names) and max(map(len, names)) > 1:
        said = f"{', '.join(names[:10]):.200} are named as samples, but read as repetitions."
        notes.append(warning("samples-joined", said, "Save each sample in a table of its own."))
    return amplitudes, notes[-10:]


def echo_layout(path: Path, table: Table, echo_column: int) -> Layout:
    """Its values are (echoes, repetitions), with NaN for an echo that has no row."""
    echoes = table.values[:, echo_column]
    sound = (echoes >= 1) & (echoes <= MAX_ECHOES) & (echoes == np.round(echoes))
    if not sound.all():
        raise InputError(
            f"{path}: {echoes[sound.argmin()]:g} in the echo column is no echo number.",
            "Number the echoes 1, 2, 3 and so on, from 1.",
        )
    rows = echoes.astype(int) - 1
    if (counts := np.bincount(rows)).max() > 1:
        raise InputError(
            f"{path} lists echo {counts.argmax() + 1} more than once.",
            "Give each echo one row, and each repetition one column.",
        )
    columns = _repetition_columns(table, echo_column)
    if not columns or counts.size * len(columns) > MAX_VALUES:
        raise InputError(
            f"{path} has {len(columns)} columns of amplitudes for {counts.size} echoes.",
            "After the echo column, give one column for each repetition.",
        )
    amplitudes, notes = _amplitudes(path, table, columns)
    imaginary = [i for i, name in enumerate(table.headers) if role(name) == "imaginary"]
    if len(imaginary) == len(columns) == 1 and role(table.headers[columns[0]]) == "real":
        amplitudes = amplitudes + 1j * table.values[:, imaginary]
    else:
        imaginary = []
    values = np.full((counts.size, len(columns)), np.nan, amplitudes.dtype)
    values[rows] = amplitudes
    x, x_header = None, ""
    timed = [i for i, name in enumerate(table.headers) if role(name) in TIME_ROLES]
    if timed and timed[0] not in columns:
        x, x_header = np.full(counts.size, np.nan), table.headers[timed[0]]
        x[rows] = table.values[:, timed[0]]
    notes += left_out(table, [echo_column, *columns, *imaginary, *timed[:1]])
    if columns != sorted(columns):
        said = "The repetitions were put in the order of the numbers in their names."
        notes.append(note("repetitions-sorted", said))
    if absent := (np.flatnonzero(counts == 0) + 1).tolist():
        said = f"Echoes without a row stay missing: {', '.join(map(str, absent[:20]))}."
        notes.append(note("echoes-absent", said))
    layout = Layout("echo table", values, x, notes, x_header, gradient=table_gradient(table))
    if x is not None and len(columns) > 1:
        parts = {
            table.headers[c]: replace(layout, values=values[:, [i]], notes=[])
            for i, c in enumerate(columns)
        }
        layout = replace(layout, parts=parts)
    return layout
