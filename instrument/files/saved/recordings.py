"""One data file of any kind, as values with the axis and parameters that came with them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.saved.bare_tables import bare_layout
from instrument.files.saved.depths import is_stock_profile
from instrument.files.saved.folders import parameters_beside
from instrument.files.saved.layouts import Layout, with_passes
from instrument.files.saved.named_tables import left_out, named_layout, table_gradient
from instrument.files.saved.parameters import Parameters
from instrument.files.tabular.headers import TIME_ROLES, role, stem, time_unit
from instrument.files.tabular.tables import Table, read_table
from sequences.cycle import MAX_ECHOES
from sequences.errors import InputError
from sequences.notices import note
from sequences.prospa.binary import is_prospa_binary, read_array

MAX_VALUES = 64_000_000  # of all repetitions together: 1 GB as complex numbers

_SIGNAL_ROLES = (None, "signal", "real", "group")  # an only column may be called `sample`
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


@dataclass(frozen=True, kw_only=True)
class Recording(Layout):
    """The numbers of one file, before anything is known of the experiment."""

    path: Path
    parameters: Parameters
    is_echo_table: bool = False  # its values are then (echoes, repetitions)
    simulated: bool = False

    def part(self, name: str) -> "Recording":
        """One of its `parts`, as if the file held that alone."""
        part = self.parts[name]
        return replace(self, **vars(replace(part, gradient=part.gradient or self.gradient)))

    def refuse_samples(self) -> None:
        """For a reader that takes one sample."""
        if self.are_samples:
            raise self.samples_error()

    def samples_error(self) -> InputError:
        """The error for a table of several samples."""
        return InputError(
            f"{self.path} holds several samples ({', '.join([*self.parts][:10])}), which are "
            "never averaged.",
            "Save each in a table of its own. If they are repetitions, name them rep1, rep2 and "
            "so on.",
            code="several-samples",
        )


def _repetition_columns(table: Table, echo_column: int) -> list[int]:
    """All but those named as something else, and by their numbers if these count 1, 2, 3."""
    others = [column for column in range(table.values.shape[1]) if column != echo_column]
    if not table.headers:
        return others
    names = table.headers
    lettered = {i for i in others if len(names[i]) == 1} if {"a", "A"} & {*names} else set()
    signals = [i for i in others if i in lettered or role(names[i]) in _SIGNAL_ROLES]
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
    amplitudes = table.numbers(columns)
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
    notes = table.notes + left_out(table, [echo_column, *columns, *imaginary, *timed[:1]])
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
    return Recording(
        **vars(layout),
        path=path,
        parameters=Parameters(),
        is_echo_table=True,
        simulated=table.simulated,
    )


def _layout(path: Path, table: Table, parameters: Parameters) -> Layout | None:
    if is_stock_profile(path):
        return Layout("table", table.values)
    if len(table.headers) > 1:
        return named_layout(path, table)
    if table.labels and table.values.shape[1] == 2:  # perhaps samples, one below another
        labelled = named_layout(path, replace(table, headers=("time", "signal")))
        if labelled.parts:
            return labelled
    layout = bare_layout(path, table, parameters)
    return layout and replace(layout, gradient=table_gradient(table) or layout.gradient)


def read_recording(path: Path, parameters: Parameters | None = None) -> Recording:
    """Without `parameters`, those saved beside the file are read."""
    if is_prospa_binary(path):
        array = read_array(path)
        kind = f"Prospa array of type {array.type_code}"
        parameters = parameters or parameters_beside(path)
        return Recording(kind, array.values, array.x, path=path, parameters=parameters)
    table = read_table(path)
    for column, header in enumerate(table.headers):
        if role(header) == "echo" and not time_unit(header):
            return _echo_table(path, table, column)
    if len(table.headers) == 1 and role(table.headers[0]) in (*TIME_ROLES, "b"):
        raise InputError(
            f"{path} has numbers only in its column {table.headers[0][:40]}, and no signal.",
            "Give each row a signal too, in a column named amplitude.",
        )
    parameters = parameters or parameters_beside(path)
    if (layout := _layout(path, table, parameters)) is None:
        return _echo_table(path, table, 0)
    layout = with_passes(replace(layout, notes=table.notes + layout.notes))
    return Recording(**vars(layout), path=path, parameters=parameters, simulated=table.simulated)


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
