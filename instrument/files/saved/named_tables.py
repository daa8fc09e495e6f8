"""What the columns of a table with a header are, and which samples it holds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from instrument.files.saved.layouts import Layout, with_b_column
from instrument.files.tabular.gradients import StatedGradient, names_gradient, stated_in
from instrument.files.tabular.headers import TIME_ROLES, b_scale, role, stem, time_scale
from instrument.files.tabular.signal_headings import is_derived, plain_signal
from instrument.files.tabular.tables import Table
from sequences.arrays import Floats
from sequences.errors import InputError, refuse_past
from sequences.notices import Notice, note

MAX_SAMPLES = 1_000

_FEWEST_TIMES = 3  # of a sample in a long table; a fit needs as many
_SAMPLE_WORDS = re.compile(r"sample|specimen|liquid|solvent|probe|subject|condition", re.IGNORECASE)


def left_out(table: Table, used: Sequence[int]) -> list[Notice]:
    """A note on the columns of numbers that play no part."""
    unused = sorted(set(range(len(table.headers))) - set(used))
    names = [table.headers[i][:30] for i in unused[:10] if not names_gradient(table.headers[i])]
    text = f"These columns were left out: {', '.join(names)}."
    return [note("columns-left-out", text)] if names else []


def _distinct(column: Floats) -> Floats:
    return np.unique(column[np.isfinite(column)])


def table_gradient(table: Table) -> StatedGradient | None:
    """From its titles and comments, and from any column that repeats a gradient."""
    lines: list[str] = []
    for header, column in zip(table.headers, table.values.T, strict=False):
        if names_gradient(header) or (header in ("G", "g") and _distinct(column).size == 1):
            values = _distinct(column)
            lines += [f"{header} = {value:.8g}" for value in (*values[:1], *values[1:][-1:])]
    not_understood = StatedGradient(lines[0][:80]) if lines else None
    for header, cells in table.labels.items():
        lines += [f"{header}: {cell}" for cell in [*dict.fromkeys(filter(None, cells))][:3]]
    return stated_in("\n".join([*lines, table.titles])) or not_understood


def _axis_column(table: Table) -> int:
    """The time, unless only b changes from row to row."""
    roles = [role(header) for header in table.headers]
    timed = [i for i, name in enumerate(roles) if name == "tau"]
    timed += [i for i, name in enumerate(roles) if name in TIME_ROLES]
    timed += [i for i, header in enumerate(table.headers) if time_scale(header)]
    changing = [i for i in timed if np.unique(table.values[:, i]).size > 1]
    b_columns = [i for i, name in enumerate(roles) if name == "b"]
    others = [i for i, name in enumerate(roles) if name != "group"]
    return (changing or b_columns or timed or others or [0])[0]


def _is_like(header: str, axis: str) -> bool:
    return stem(header).rstrip(".") == stem(axis) != ""


def _signal_columns(path: Path, table: Table, axis: int) -> list[tuple[int, ...]]:
    """For each signal, its column, or those of its real and imaginary part."""
    names = table.headers
    roles = {i: role(name) for i, name in enumerate(names) if i != axis}
    if {"a", "A"} & {*names}:  # then b and t are only letters too
        roles |= {i: None for i in roles if len(names[i]) == 1}
    parts = {i: known or role(stem(names[i])) for i, known in roles.items()}
    real, imaginary = ([i for i in parts if parts[i] == part] for part in ("real", "imaginary"))
    if real and len(real) == len(imaginary):
        return list(zip(real, imaginary, strict=True))
    if named := [i for i in roles if roles[i] in ("signal", "real")]:
        best = min(named, key=lambda i: "magnitude" in names[i].lower())
        return [(i,) for i in named if names[i] == names[best]]
    unnamed = [i for i in roles if roles[i] is None and not _is_like(names[i], names[axis])]
    unnamed = [i for i in unnamed if names[i] or i > axis]  # pandas labels rows
    unnamed = [i for i in unnamed if _distinct(table.values[:, i]).size != 1] or unnamed
    unnamed = [i for i in unnamed if not is_derived(names[i])] or unnamed
    if unnamed or len(names) == 2:
        return [(i,) for i in unnamed or [1 - axis]]
    raise InputError(
        f"{path}: it is not clear which of its columns is the signal "
        f"({', '.join(names[:10]):.200}).",
        "Name the columns time_ms and amplitude, or time_ms, real and imaginary. "
        "A table of repetitions starts with a column named echo.",
    )


def _one_series(
    path: Path, table: Table, axis: int, signal: tuple[int, ...], b_column: int | None
) -> Layout:
    values, notes = plain_signal(table.headers[signal[0]], table.numbers(signal[0]), path)
    if len(signal) == 2:
        values = values + 1j * table.values[:, signal[1]]
    series = Layout("series", values, table.values[:, axis], notes, table.headers[axis])
    if b_column is not None:
        header = table.headers[b_column]
        return with_b_column(series, table.values[:, b_column], header, b_scale(header))
    return series


def names_samples(names: Sequence[str]) -> bool:
    """`water, yeast` and `sample 1, sample 2` do; `rep1, rep2` and `1, 2` do not."""
    stems = {re.sub(r"[\W\d_]+", "", name.lower()) for name in names}
    return len(stems) > 1 or any(map(_SAMPLE_WORDS.search, stems))


def _repetitions_note(names: Sequence[str], are_samples: bool) -> list[Notice]:
    said = f"{len(names)} signals, named {names[0]} to {names[-1]}, are read as repetitions."
    return [] if are_samples else [note("columns-guessed", said)]


def _side_by_side(path: Path, table: Table) -> Layout:
    """One signal, or several in columns of their own."""
    axis = _axis_column(table)
    signals = _signal_columns(path, table, axis)
    # Each sample may have its own times on its left, as in `t, water, t, yeast`.
    timed = [i for i, name in enumerate(table.headers) if _is_like(name, table.headers[axis])]
    timed += [  # perhaps in another unit
        i
        for i in range(signals[0][0], signals[-1][0])
        if role(table.headers[i]) == role(table.headers[axis]) and time_scale(table.headers[i])
    ]
    axes = [max((i for i in timed if i < signal[0]), default=axis) for signal in signals]
    used = [*axes, *(column for signal in signals for column in signal)]
    b_column = None
    if role(table.headers[axis]) in ("tau", "echo time"):
        b_columns = (i for i, name in enumerate(table.headers) if role(name) == "b")
        b_column = next((i for i in b_columns if i not in used), None)
    parts = [_one_series(path, table, *pair, b_column) for pair in zip(axes, signals, strict=True)]
    used += [i for i, name in enumerate(table.headers) if i == b_column or role(name) == "group"]
    notes = dict.fromkeys(notice for part in parts for notice in part.notes)
    first = replace(parts[0], notes=[*left_out(table, used), *notes])
    if len(parts) == 1:
        return first
    names = [table.headers[signal[0]][:40] for signal in signals]
    share_times = all(part.shares_axis(first) for part in parts)
    are_samples = names_samples(names) or not share_times
    if len(set(names)) < len(names) or not all(names):
        names = [f"column {signal[0] + 1}" for signal in signals]
    first = replace(first, notes=first.notes + _repetitions_note(names, are_samples))
    return first.with_columns(dict(zip(names, parts, strict=True)), are_samples)


def _is_ordered(times: Floats) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    return bool((steps > 0).all() or (steps < 0).all())


def _rows_by_label(columns: Sequence[Sequence[str]], times: Floats) -> dict[str, list[int]]:
    """Empty unless the labels part the rows into several series. A blank repeats the one above."""
    rows: dict[str, list[int]] = {}
    labels = [""] * len(columns)
    for row, cells in enumerate(zip(*columns, strict=True)):
        labels = [cell or above for cell, above in zip(cells, labels, strict=True)]
        rows.setdefault(", ".join(labels), []).append(row)
    is_series = (_distinct(times[some]).size >= _FEWEST_TIMES for some in rows.values())
    return rows if len(rows) > 1 and sum(is_series) > len(rows) / 2 else {}


def _groups(path: Path, table: Table) -> dict[str, list[int]]:
    """Each sample's rows in a long table: by a column named so, or one that sorts its times."""
    axis = _axis_column(table)
    times, labels = table.values[:, axis], dict(table.labels)
    for i, header in enumerate(table.headers):
        column = table.values[:, i]
        may_label = role(header) in ("group", "gradient", "other", None) and len(table.headers) > 2
        if may_label and 1 < _distinct(column).size <= column.size / _FEWEST_TIMES:
            labels[header] = ["" if np.isnan(value) else f"{header} {value:g}" for value in column]
    labels = {name: cells for name, cells in labels.items() if _rows_by_label([cells], times)}
    named = [cells for name, cells in labels.items() if role(name) == "group"]
    groups = _rows_by_label(named, times)
    if not _is_ordered(times):
        others = [cells for name, cells in labels.items() if role(name) != "group"]
        for more in ([], *([cells] for cells in others[:20]), others[:20]):
            finer = _rows_by_label(named + more, times)
            if finer and all(_is_ordered(times[rows]) for rows in finer.values()):
                groups = finer
                break
    refuse_past(len(groups), MAX_SAMPLES, "samples, the limit", path, "Split it.")
    return groups


def _size(gradient: StatedGradient | None) -> str:
    return f"{gradient.t_per_m:.2g}" if gradient and gradient.t_per_m else ""


def named_layout(path: Path, table: Table) -> Layout:
    """A signal against time or b. Several, side by side or one below another, are its `parts`."""
    whole = _side_by_side(path, table)
    parts: dict[str, Layout] = {}
    for label, rows in _groups(path, table).items():
        some = table.only(rows)
        group = _side_by_side(path, some)
        gradient = table_gradient(some) or group.gradient
        parts[label[:80] or "no label"] = replace(group, gradient=gradient, notes=[])
    if parts:
        first, *others = parts.values()
        are_samples = whole.are_samples or names_samples([*parts])
        are_samples |= any(_size(part.gradient) != _size(first.gradient) for part in others)
        notes = whole.notes + _repetitions_note([*parts], are_samples)
        whole = replace(whole, notes=notes, parts=parts, are_samples=are_samples)
        if first.columns is None and all(part.shares_axis(first) for part in others):
            whole = replace(first, notes=notes).with_columns(parts, are_samples)
    return replace(whole, gradient=table_gradient(table) or whole.gradient)
