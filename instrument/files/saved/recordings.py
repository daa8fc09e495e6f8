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
from instrument.files.saved.echo_tables import echo_layout
from instrument.files.saved.folders import parameters_beside
from instrument.files.saved.layouts import MAX_VALUES, Layout, with_passes
from instrument.files.saved.mixing_tables import has_mixing_times, mixing_layout
from instrument.files.saved.named_tables import named_layout, table_gradient
from instrument.files.saved.parameters import Parameters
from instrument.files.tabular.headers import TIME_ROLES, role, time_scale
from instrument.files.tabular.signal_headings import plain_signal
from instrument.files.tabular.tables import Table, read_table
from sequences.errors import InputError
from sequences.prospa.binary import is_prospa_binary, read_array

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


def _layout(path: Path, table: Table, parameters: Parameters) -> Layout | None:
    """What the columns are, for every command. None for an echo table without a header."""
    if is_stock_profile(path):
        return Layout("table", table.values)
    if has_mixing_times(table):
        return mixing_layout(path, table)
    if len(table.headers) > 1:
        return named_layout(path, table)
    if table.headers and role(table.headers[0]) in (*TIME_ROLES, "b"):
        raise InputError(
            f"{path} has numbers only in its column {table.headers[0][:40]}, and no signal.",
            "Give each row a signal too, in a column named amplitude.",
        )
    if table.labels and table.values.shape[1] == 2:  # perhaps samples, one below another
        labelled = named_layout(path, replace(table, headers=("time", "signal")))
        if labelled.parts:
            return labelled
    layout = bare_layout(path, table, parameters)
    if layout and table.headers:
        values, notes = plain_signal(table.headers[0], layout.values, path)
        layout = replace(layout, values=values, notes=layout.notes + notes)
    return layout and replace(layout, gradient=table_gradient(table) or layout.gradient)


def read_recording(path: Path, parameters: Parameters | None = None) -> Recording:
    """Without `parameters`, those saved beside the file are read."""
    if is_prospa_binary(path):
        array = read_array(path)
        kind = f"Prospa array of type {array.type_code}"
        parameters = parameters or parameters_beside(path)
        return Recording(kind, array.values, array.x, path=path, parameters=parameters)
    table = read_table(path)
    numbering = [i for i, name in enumerate(table.headers) if _numbers_echoes(name)]
    parameters = Parameters() if numbering else parameters or parameters_beside(path)
    layout = None if numbering else _layout(path, table, parameters)
    if is_echo_table := layout is None:
        layout, parameters = echo_layout(path, table, (numbering or [0])[0]), Parameters()
    assert layout is not None
    return Recording(
        **vars(with_passes(replace(layout, notes=table.notes + layout.notes))),
        path=path,
        parameters=parameters,
        is_echo_table=is_echo_table,
        simulated=table.simulated,
    )


def _numbers_echoes(header: str) -> bool:
    return role(header) == "echo" and not time_scale(header)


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
