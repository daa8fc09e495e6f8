"""One data file of any kind, as values with the axis and parameters that came with them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.fits.diffusion import spin_echo_b_ms_per_um2
from instrument.files.saved.bare_tables import bare_layout
from instrument.files.saved.folders import parameters_beside
from instrument.files.saved.parameters import Parameters
from instrument.files.tabular.headers import (
    MS_PER_UNIT,
    b_scale,
    gradient_t_per_m,
    role,
    stem,
    time_unit,
)
from instrument.files.tabular.tables import Table, read_table
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.prospa.binary import is_prospa_binary, read_array
from sequences.protocol import MAX_ECHOES

MAX_VALUES = 64_000_000  # of all repetitions together: 1 GB as complex numbers

_TIME_ROLES = ("tau", "echo time", "time", "recovery")
# Repetitions must agree on these. Each is phased alone, so rxPhase may differ.
_SHARED_SETTINGS = (
    "echoTime", "ted", "nrEchoes", "nrTrains", "recoveryTime", "nrPnts", "dwellTime", "nrScans",
    "repTime", "pulseLength", "90Amplitude", "180Amplitude", "b1Freq", "rxGain", "echoShift",
    "phaseSteps", "usePhaseCycle", "flatFilter", "simulated", "b1FreqCh1", "pulseLengthCh1",
    "90AmplitudeCh1", "180AmplitudeCh1", "experiment", "dummyEchoes", "amplitude90",
    "amplitude180",
)  # fmt: skip
# So must whatever a series might step through, whatever its macro calls it.
_STEPPED_SETTING = re.compile(
    r"^(?!use).*(?:delay|tau|depth|grad|delta|(?:inv|mix|rec|sat).*time)|^t(?:i|m|max)$"
)


@dataclass(frozen=True)
class Recording:
    """The numbers of one file, before anything is known of the experiment."""

    path: Path
    kind: str  # in words
    values: NDArray[Any]  # an echo table's are (echoes, repetitions)
    parameters: Parameters
    x: Floats | None = None
    x_header: str = ""
    is_echo_table: bool = False
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    columns: Floats | None = None  # (repetitions, points), if `values` is their mean
    gradient_t_per_m: float | None = None  # if the table itself states it


def _left_out(table: Table, used: Sequence[int]) -> list[str]:
    names = [table.headers[i][:30] for i in sorted(set(range(len(table.headers))) - set(used))]
    return [f"These columns were left out: {', '.join(names[:10])}."] if names else []


def _repetition_columns(table: Table, echo_column: int) -> list[int]:
    """All but those named as something else, and by their numbers if these count 1, 2, 3."""
    others = [column for column in range(table.values.shape[1]) if column != echo_column]
    if not table.headers:
        return others
    names = table.headers
    lettered = {i for i in others if len(names[i]) == 1} if {"a", "A"} & {*names} else set()
    signals = [i for i in others if i in lettered or role(names[i]) in (None, "signal", "real")]
    means = [i for i in others if names[i].lower() in ("mean", "average")]
    columns = [i for i in signals if names[i] or i > echo_column] or means  # pandas labels rows
    numbers = {re.sub(r"\D", "", names[i]).lstrip("0"): i for i in columns}
    counted = [numbers.get(str(number), -1) for number in range(1, len(columns) + 1)]
    return counted if -1 not in counted and len({stem(names[i]) for i in columns}) == 1 else columns


def _echo_table(path: Path, table: Table, echo_column: int) -> Recording:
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
    amplitudes: NDArray[Any] = table.values[:, columns]
    imaginary = [i for i, name in enumerate(table.headers) if role(name) == "imaginary"]
    if len(imaginary) == len(columns) == 1 and role(table.headers[columns[0]]) == "real":
        amplitudes = amplitudes + 1j * table.values[:, imaginary]
    else:
        imaginary = []
    values = np.full((counts.size, len(columns)), np.nan, amplitudes.dtype)
    values[rows] = amplitudes
    x, x_header = None, ""
    timed = [i for i, name in enumerate(table.headers) if role(name) in _TIME_ROLES]
    if timed and timed[0] not in columns:
        x, x_header = np.full(counts.size, np.nan), table.headers[timed[0]]
        x[rows] = table.values[:, timed[0]]
    notes = table.notes + _left_out(table, [echo_column, *columns, *imaginary, *timed[:1]])
    if columns != sorted(columns):
        notes.append("The repetitions were put in the order of the numbers in their names.")
    if absent := (np.flatnonzero(counts == 0) + 1).tolist():
        notes.append(f"Echoes without a row stay missing: {', '.join(map(str, absent[:20]))}.")
    return Recording(
        path,
        "echo table",
        values,
        Parameters(),
        x,
        x_header,
        True,
        table.simulated,
        notes,
        gradient_t_per_m=gradient_t_per_m(table.titles),
    )


def _axis_column(table: Table) -> int:
    """The time, unless only b changes from row to row."""
    roles = [role(header) for header in table.headers]
    timed = [i for i, name in enumerate(roles) if name == "tau"]
    timed += [i for i, name in enumerate(roles) if name in _TIME_ROLES]
    timed += [i for i, header in enumerate(table.headers) if time_unit(header)]
    changing = [i for i in timed if np.unique(table.values[:, i]).size > 1]
    b_columns = [i for i, name in enumerate(roles) if name == "b"]
    return (changing or b_columns or timed or [0])[0]


def _table_gradient(table: Table, axis: int) -> float | None:
    """From a title, a column of one value, or the b that a column gives for each τ."""
    for header, column in zip(table.headers, table.values.T, strict=False):
        if role(header) == "gradient" and np.unique(column).size == 1:
            return gradient_t_per_m(f"{header} = {abs(column[0]):.6f}")
        name = table.headers[axis]
        unit, scale = time_unit(name), b_scale(header)
        if scale and unit and role(name) in ("tau", "echo time"):
            tau_ms = table.values[:, axis] * MS_PER_UNIT[unit] / (1 if role(name) == "tau" else 2)
            with np.errstate(all="ignore"):  # rounding spoils the smallest values
                squares = column * scale / spin_echo_b_ms_per_um2(tau_ms, 1.0)
                squares = squares[tau_ms >= np.median(tau_ms)]
            if squares.size and 0 < squares.max() < 1.05 * squares.min():
                return float(np.sqrt(np.median(squares)))
    return gradient_t_per_m(table.titles)


def _named_series(path: Path, table: Table, parameters: Parameters) -> Recording:
    roles = [role(header) for header in table.headers]
    time = _axis_column(table)
    unnamed = [i for i, name in enumerate(roles) if name is None and i != time]
    stems = {stem(table.headers[i]) for i in unnamed}
    if "real" in roles and "imaginary" in roles:
        used = [roles.index("real"), roles.index("imaginary")]
        values = table.values[:, used] @ np.array([1, 1j])
    else:
        named = [i for i, name in enumerate(roles) if name in ("signal", "real") and i != time]
        used = sorted(named, key=lambda i: "magnitude" in table.headers[i].lower())[:1]
        used = used or (unnamed if len(stems) == 1 else [])  # rep1, rep2, ... are averaged
        if not used and len(roles) == 2:
            used = [1 - time]
        if not used:
            raise InputError(
                f"{path}: it is not clear which of its columns is the signal "
                f"({', '.join(table.headers[:10]):.200}).",
                "Name the columns time_ms and amplitude, or time_ms, real and imaginary. "
                "A table of repetitions starts with a column named echo.",
            )
        values = table.values[:, used].mean(axis=1)
    notes = table.notes + _left_out(table, [time, *used])
    columns = None
    if len(used) > 1 and not np.iscomplexobj(values):
        columns = table.values[:, used].T
        notes.append(f"{len(used)} columns were averaged as repetitions.")
    x, header = table.values[:, time], table.headers[time]
    series = Recording(path, "series", values, parameters, x, header, False, table.simulated, notes)
    return replace(series, columns=columns, gradient_t_per_m=_table_gradient(table, time))


def _bare_table(path: Path, table: Table, parameters: Parameters) -> Recording:
    layout = bare_layout(path, table.values, parameters)
    if layout is None:
        return _echo_table(path, table, 0)
    return Recording(
        path,
        layout.kind,
        layout.values,
        parameters,
        layout.x,
        simulated=table.simulated,
        notes=table.notes + layout.notes,
        gradient_t_per_m=gradient_t_per_m(table.titles),
    )


def read_recording(path: Path, parameters: Parameters | None = None) -> Recording:
    """Without `parameters`, those saved beside the file are read."""
    if is_prospa_binary(path):
        array = read_array(path)
        kind = f"Prospa array of type {array.type_code}"
        return Recording(path, kind, array.values, parameters or parameters_beside(path), array.x)
    table = read_table(path)
    for column, header in enumerate(table.headers):
        if role(header) == "echo" and not time_unit(header):
            return _echo_table(path, table, column)
    if len(table.headers) == 1 and role(table.headers[0]) in (*_TIME_ROLES, "b"):
        raise InputError(
            f"{path} has numbers only in its column {table.headers[0][:40]}, and no signal.",
            "Give each row a signal too, in a column named amplitude.",
        )
    read = _named_series if len(table.headers) > 1 else _bare_table
    return read(path, table, parameters or parameters_beside(path))


def _differences(first: Recording, other: Recording) -> Iterator[str]:
    stepped = [
        name for name in first.parameters.values if _STEPPED_SETTING.match(name[:40].lower())
    ]
    for name in dict.fromkeys([*_SHARED_SETTINGS, *stepped]):
        values = [one.parameters.values.get(name, "not given") for one in (first, other)]
        if values[0] != values[1]:
            yield f"{name} is {values[0]} in one and {values[1]} in the other"
    if first.values.shape != other.values.shape or first.values.dtype != other.values.dtype:
        yield f"their data are of another shape or type: {first.values.shape}, {other.values.shape}"
    elif first.x is not None and not (
        other.x is not None and np.allclose(first.x, other.x, atol=0)
    ):
        yield "their time axes differ"


def mismatch_error(first: Path, other: Path, differences: Sequence[str]) -> InputError:
    return InputError(
        f"{first.parent} and {other.parent} are not repetitions of one measurement: "
        f"{'; '.join(differences)}.",
        "Give one of these folders, or move those that belong together into a folder of their own.",
    )


def stack_values(first: Recording, others: Sequence[Path]) -> NDArray[Any]:
    """The values of files that were measured alike, along a new first axis."""
    count = len(others) + 1
    if count * first.values.size > MAX_VALUES:
        raise InputError(
            f"These {count} repetitions hold more than {MAX_VALUES:,} values, the limit.",
            "Split them into several folders.",
        )
    values = np.empty((count, *first.values.shape), first.values.dtype)
    values[0] = first.values
    for index, file in enumerate(others, start=1):
        other = read_recording(file)
        if differences := list(_differences(first, other)):
            raise mismatch_error(first.path, file, differences)
        values[index] = other.values
    return values
