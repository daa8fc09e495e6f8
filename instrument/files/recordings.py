"""One data file of any kind, as values with the axis and parameters that came with them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.folders import parameters_beside
from instrument.files.headers import role, stem, time_unit
from instrument.files.parameters import Parameters
from instrument.files.tables import Table, read_table
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.prospa.binary import is_prospa_binary, read_array
from sequences.protocol import MAX_ECHOES

MAX_VALUES = 64_000_000  # of all repetitions together: 1 GB as complex numbers

_TIME_ROLES = ("tau", "echo time", "time")
# Repetitions must agree on these. Each is phased alone, so rxPhase may differ.
_SHARED_SETTINGS = (
    "echoTime", "ted", "nrEchoes", "nrTrains", "recoveryTime", "nrPnts", "dwellTime", "nrScans",
    "repTime", "pulseLength", "90Amplitude", "180Amplitude", "b1Freq", "rxGain", "echoShift",
    "phaseSteps", "usePhaseCycle", "flatFilter", "simulated", "b1FreqCh1", "pulseLengthCh1",
    "90AmplitudeCh1", "180AmplitudeCh1",
)  # fmt: skip


@dataclass(frozen=True)
class Recording:
    path: Path
    kind: str  # in words
    values: NDArray[Any]  # an echo table's are (echoes, repetitions)
    parameters: Parameters
    x: Floats | None = None
    x_header: str = ""
    is_echo_table: bool = False
    simulated: bool = False
    notes: list[str] = field(default_factory=list)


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
        path, "echo table", values, Parameters(), x, x_header, True, table.simulated, notes
    )


def _named_series(path: Path, table: Table, parameters: Parameters) -> Recording:
    roles = [role(header) for header in table.headers]
    timed = [i for i, name in enumerate(roles) if name in _TIME_ROLES]
    timed += [i for i, header in enumerate(table.headers) if time_unit(header)]
    time = timed[0] if timed else 0
    unnamed = [i for i, name in enumerate(roles) if name is None and i != time]
    stems = {stem(table.headers[i]) for i in unnamed}
    if "real" in roles and "imaginary" in roles:
        used = [roles.index("real"), roles.index("imaginary")]
        values = table.values[:, used] @ np.array([1, 1j])
    else:
        used = [i for i, name in enumerate(roles) if name in ("signal", "real") and i != time][:1]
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
    if len(used) > 1 and not np.iscomplexobj(values):
        notes.append(f"{len(used)} columns were averaged as repetitions.")
    x, header = table.values[:, time], table.headers[time]
    return Recording(path, "series", values, parameters, x, header, False, table.simulated, notes)


def _bare_table(path: Path, table: Table, parameters: Parameters) -> Recording:
    """Prospa's exports have no header: their shape and the parameters tell them apart."""
    cells = table.values
    rows, columns = cells.shape
    counts_rows = columns > 1 and np.array_equal(cells[:, 0], np.arange(rows) + 1)
    values: NDArray[Any]
    x = None
    if columns > 3 and columns / 2 == parameters.number("nrPnts"):
        kind, values = "Prospa 2D export", cells[:, ::2] + 1j * cells[:, 1::2]
    elif rows == 2 and columns > 3 and columns == parameters.number("nrEchoes"):
        kind, values = "integrated echoes", cells[0] + 1j * cells[1]
    elif counts_rows and columns > 3:
        return _echo_table(path, table, 0)
    elif counts_rows and columns == 3 and not parameters.path:
        raise InputError(
            f"{path} has no header: its columns may be an echo's number and two repetitions, "
            "or a time with a real and an imaginary part.",
            "Add a first line such as echo,rep1,rep2 or time_ms,real,imaginary.",
        )
    elif columns in (2, 3):
        kind, x = "series", cells[:, 0]
        values = cells[:, 1] if columns == 2 else cells[:, 1] + 1j * cells[:, 2]
    else:
        kind, values = "table", cells[:, 0] if columns == 1 else cells
    return Recording(path, kind, values, parameters, x, "", False, table.simulated, table.notes)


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
    read = _named_series if len(table.headers) > 1 else _bare_table
    return read(path, table, parameters or parameters_beside(path))


def _differences(first: Recording, other: Recording) -> Iterator[str]:
    for name in _SHARED_SETTINGS:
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


def read_repetitions(files: Sequence[Path]) -> tuple[Recording, NDArray[Any]]:
    """The first recording, and the values of all along a new first axis."""
    first = read_recording(files[0])
    if len(files) * first.values.size > MAX_VALUES:
        raise InputError(
            f"These {len(files)} repetitions hold more than {MAX_VALUES:,} values, the limit.",
            "Split them into several folders.",
        )
    values = np.empty((len(files), *first.values.shape), first.values.dtype)
    values[0] = first.values
    for index, file in enumerate(files[1:], start=1):
        other = read_recording(file)
        if differences := list(_differences(first, other)):
            raise mismatch_error(first.path, file, differences)
        values[index] = other.values
    return first, values
