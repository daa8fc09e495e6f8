"""Results for other programs: CSV, MATLAB and NetCDF, with the same names in each."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.results import DiffusionResult
from instrument.files.outgoing.result_arrays import UNIT_SYMBOLS, Axis, Variable, texts, variables
from instrument.store import storage
from sequences.errors import InputError

FORMAT_VERSION = 1

Metadata = Mapping[str, str | float | bool]
Times = Sequence[Mapping[str, Any]]  # `started_utc` and `elapsed_s` of each result

# A CSV file has one kind of row, so each further axis gets a file beside the first.
_CSV_ENDINGS: dict[Axis, str] = {
    "bin": "",
    "echo": "-decay",
    "time": "-curves",
    "frequency": "-spectrum",
    "radius": "-trapped",
}
_NETCDF_COORDINATES: dict[Axis | None, str] = {
    None: "label",
    "bin": "label bin_start_us bin_end_us",
    "echo": "label echo_number echo_time_us b_ms_per_um2",
    "time": "label time_us",
    "frequency": "label frequency_khz",
    "radius": "label radius_from_um radius_to_um",
}
_TIME_COLUMNS = ("started_utc", "elapsed_s")  # in CSV, last and in every row of every file
_SUFFIXES = (".csv", ".mat", ".nc")


@dataclass(frozen=True)
class _Content:
    variables: list[Variable]
    texts: dict[str, list[str]]
    metadata: dict[str, str | float | bool]


def spreadsheet_text(text: str) -> str:
    """One CSV cell. An apostrophe keeps a spreadsheet from running the text as a formula."""
    buffer = io.StringIO()
    is_formula = re.match(r"[\t\r]|\s*[=+\-@＝＋－＠]", text)
    csv.writer(buffer, quoting=csv.QUOTE_ALL).writerow(["'" + text if is_formula else text])
    return buffer.getvalue().removesuffix("\r\n")


def _cell(value: str | float | bool) -> str:
    return spreadsheet_text(value) if isinstance(value, str) else str(value).lower()


def _csv(content: _Content, axis: Axis) -> bytes:
    """A row for each result and point. The file of bins also has all that is said only once."""
    along = [variable for variable in content.variables if variable.axis == axis]
    once = [variable for variable in content.variables if variable.axis is None and axis == "bin"]
    (elapsed_s,) = (one.values for one in content.variables if one.name in _TIME_COLUMNS)
    once = [variable for variable in once if variable.name not in _TIME_COLUMNS]
    words = {k: one for k, one in content.texts.items() if k not in ("label", *_TIME_COLUMNS)}
    metadata = {name: value for name, value in content.metadata.items() if name != "simulated"}
    if axis != "bin":
        words, metadata = {}, {"format_version": FORMAT_VERSION}
    names = ["result", "label", "simulated", *(one.name for one in along + once), *words, *metadata]
    names += _TIME_COLUMNS
    buffer = io.BytesIO()
    buffer.write(",".join(names).encode("utf-8-sig") + b"\r\n")  # the mark tells Excel it is UTF-8

    points = np.stack([variable.values for variable in along], axis=-1)
    point_format = ",%.10g" * len(along)
    simulated = _cell(content.metadata["simulated"])
    file_cells = "".join(f",{_cell(value)}" for value in metadata.values())
    for index, label in enumerate(content.texts["label"]):
        start = f"{index + 1},{spreadsheet_text(label)},{simulated}"
        numbers = "".join(f",{variable.values[index]:.10g}" for variable in once).replace("nan", "")
        word_cells = "".join(f",{spreadsheet_text(column[index])}" for column in words.values())
        when = f",{content.texts['started_utc'][index]},{elapsed_s[index]:.10g}".replace("nan", "")
        for point in points[index][np.isfinite(points[index, :, 0])].tolist():
            cells = (point_format % tuple(point)).replace("nan", "")
            line = f"{start}{cells}{numbers}{word_cells}{file_cells}{when}\r\n"
            buffer.write(line.encode("utf-8"))
            word_cells, file_cells = "," * len(words), "," * len(metadata)
    return buffer.getvalue()


def _mat(content: _Content) -> bytes:
    from scipy.io import savemat

    values: dict[str, object] = {one.name: one.values for one in content.variables}
    values |= {name: np.array(column, dtype=object) for name, column in content.texts.items()}
    values["units"] = {one.name: UNIT_SYMBOLS[one.unit] for one in content.variables}
    values["metadata"] = content.metadata
    values |= {name: content.metadata[name] for name in ("format_version", "simulated")}
    buffer = io.BytesIO()
    savemat(buffer, values, long_field_names=True, do_compression=True, oned_as="column")
    return buffer.getvalue()


def _attribute(value: str | float | bool) -> object:
    if isinstance(value, str):
        return value.encode("utf-8")
    return np.int32(value) if isinstance(value, int) and abs(value) < 2**31 else np.float64(value)


def _netcdf(content: _Content) -> bytes:
    from scipy.io import netcdf_file

    buffer = io.BytesIO()
    with netcdf_file(buffer, "w", version=2) as file:
        for name, value in content.metadata.items():
            # scipy keeps the file's attributes among its own.
            setattr(file, f"metadata_{name}" if hasattr(file, name) else name, _attribute(value))
        file.createDimension("result", len(content.texts["label"]))
        for name, column in content.texts.items():
            encoded = np.array([text.encode("utf-8") for text in column])
            file.createDimension(f"{name}_length", encoded.itemsize)
            characters = file.createVariable(name, "S1", ("result", f"{name}_length"))
            characters[:] = encoded.view("S1").reshape(len(column), -1)
            characters._Encoding = "utf-8"
        for variable in content.variables:
            axes = ("result", variable.axis) if variable.axis else ("result",)
            if axes[-1] not in file.dimensions:
                file.createDimension(axes[-1], variable.values.shape[-1])
            numbers = file.createVariable(variable.name, "f8", axes)
            numbers[:] = variable.values
            numbers.units = UNIT_SYMBOLS[variable.unit]
            if variable.name not in _NETCDF_COORDINATES[variable.axis].split():
                numbers.coordinates = _NETCDF_COORDINATES[variable.axis]
        file.flush()
        return buffer.getvalue()


def _csv_path(path: Path, axis: Axis) -> Path:
    return path.with_stem(path.stem + _CSV_ENDINGS[axis])


def check_export_path(path: Path) -> None:
    """Refuse an unknown suffix or a name that is taken. Call it before any long work."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} is not a kind of export.", "End its name in .csv, .mat or .nc.")
    for axis in _CSV_ENDINGS if path.suffix.lower() == ".csv" else ():
        storage.refuse_existing(_csv_path(path, axis))
    storage.refuse_existing(path)


def valid_text(text: str) -> str:
    """A file name may hold bytes that are no characters."""
    return text.encode("utf-8", errors="replace").decode("utf-8")


def _content(
    results: Sequence[DiffusionResult], labels: Sequence[str], metadata: Metadata, times: Times
) -> _Content:
    quantities = list(variables(results))
    words = {name: [*map(valid_text, column)] for name, column in texts(results, labels).items()}
    times = times or [{}] * len(results)
    elapsed_s = np.array([one.get("elapsed_s") for one in times], dtype=float)
    quantities.append(Variable(None, "elapsed", "s", elapsed_s))
    words["started_utc"] = [one.get("started_utc") or "" for one in times]
    taken = {"result", *words, *(variable.name for variable in quantities)}
    about: dict[str, str | float | bool] = {"format_version": FORMAT_VERSION, "simulated": False}
    for key, value in metadata.items():
        name = re.sub(r"\W", "_", key, flags=re.ASCII)  # a name that MATLAB accepts
        name = name if name[:1].isalpha() and name not in taken else f"metadata_{name}"
        about[name[:63]] = valid_text(value) if isinstance(value, str) else value
    return _Content(quantities, words, about | {"format_version": FORMAT_VERSION})


def export_results(
    path: Path,
    results: Sequence[DiffusionResult],
    labels: Sequence[str],
    metadata: Metadata,
    times: Times = (),
) -> list[Path]:
    """Write the format that the suffix names, and return the files made.

    `metadata["simulated"]` marks every one of them.
    """
    check_export_path(path)
    if not results or len(labels) != len(results):
        raise InputError(f"{len(results)} results cannot be exported with {len(labels)} labels.")
    content = _content(results, labels, metadata, times)
    if path.suffix.lower() != ".csv":
        write = _mat if path.suffix.lower() == ".mat" else _netcdf
        storage.write_new_file(path, write(content))
        return [path]
    axes = dict.fromkeys(variable.axis for variable in content.variables if variable.axis)
    for axis in axes:
        storage.write_new_file(_csv_path(path, axis), _csv(content, axis))
    return [_csv_path(path, axis) for axis in axes]
