"""Results for other programs: CSV, MATLAB and NetCDF, with the same names in each."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from analysis.results import DiffusionResult
from instrument.files.outgoing.result_arrays import (
    Axis,
    ResultArrays,
    Times,
    valid_text,
)
from instrument.files.outgoing.result_arrays import Metadata as Metadata
from instrument.store import storage
from sequences.errors import InputError

FORMAT_VERSION = 1

# A CSV file has one kind of row, so each further axis gets a file beside the first.
_CSV_ENDINGS: dict[Axis, str] = {
    "bin": "",
    "echo": "-decay",
    "time": "-curves",
    "frequency": "-spectrum",
    "radius": "-trapped",
    "stored": "-exchange",
}
_TIME_COLUMNS = (
    "started_utc",
    "elapsed_s",
)  # in CSV, in every row of every file
_LATER_METADATA = ("gradient_sd_t_per_m", "model")  # in CSV, after the columns released before


def spreadsheet_text(text: str) -> str:
    """One CSV cell. An apostrophe keeps a spreadsheet from running the text as a formula."""
    buffer = io.StringIO()
    is_formula = re.match(r"[\t\r]|\s*[=+\-@＝＋－＠]", text)
    csv.writer(buffer, quoting=csv.QUOTE_ALL).writerow(["'" + text if is_formula else text])
    return buffer.getvalue().removesuffix("\r\n")


def _cell(value: str | float | bool) -> str:
    return spreadsheet_text(value) if isinstance(value, str) else str(value).lower()


def _numbers(values: Sequence[float]) -> str:
    """Cells that each follow a comma. A missing number is empty."""
    return (",%.10g" * len(values) % tuple(values)).replace("nan", "")


def _csv(content: ResultArrays, about: Metadata, axis: Axis) -> bytes:
    """A row for each result and point. The file of bins also has all that is said only once."""
    on_axis = [variable for variable in content.variables if variable.axis == axis]
    along = [variable for variable in on_axis if not variable.added]
    added = [variable for variable in on_axis if variable.added]
    once = [variable for variable in content.variables if variable.axis is None and axis == "bin"]
    added_once = [variable for variable in once if variable.added]
    once = [one for one in once if not (one.added or one.name in _TIME_COLUMNS)]
    words = {k: one for k, one in content.texts.items() if k not in ("label", *_TIME_COLUMNS)}
    metadata = {name: value for name, value in about.items() if name != "simulated"}
    if axis != "bin":
        words, metadata = {}, {"format_version": FORMAT_VERSION}
    later = {name: metadata.pop(name) for name in _LATER_METADATA if name in metadata}
    names = ["result", "label", "simulated", *(one.name for one in along + once), *words, *metadata]
    # Quantities come last, since their table will grow.
    names += [*_TIME_COLUMNS, *(one.name for one in added), *later]
    names += [one.name for one in added_once]
    buffer = io.BytesIO()
    buffer.write(",".join(names).encode("utf-8-sig") + b"\r\n")  # the mark tells Excel it is UTF-8

    points = np.stack([variable.values for variable in along + added], axis=-1)
    simulated, started_utc = _cell(about["simulated"]), content.texts["started_utc"]
    file_cells = "".join(f",{_cell(value)}" for value in metadata.values())
    for index, label in enumerate(content.texts["label"]):
        start = f"{index + 1},{spreadsheet_text(label)},{simulated}"
        numbers = _numbers([variable.values[index] for variable in once])
        ending = "".join(f",{_cell(value)}" for value in later.values())
        ending += _numbers([variable.values[index] for variable in added_once])
        word_cells = "".join(f",{spreadsheet_text(column[index])}" for column in words.values())
        when = f",{started_utc[index]},{content.elapsed_s[index]:.10g}".replace("nan", "")
        for point in points[index][np.isfinite(points[index, :, 0])].tolist():
            cells, last = _numbers(point[: len(along)]), _numbers(point[len(along) :])
            line = f"{start}{cells}{numbers}{word_cells}{file_cells}{when}{last}{ending}\r\n"
            buffer.write(line.encode("utf-8"))
            word_cells, file_cells = "," * len(words), "," * len(metadata)
    return buffer.getvalue()


def _mat(content: ResultArrays, about: Metadata) -> bytes:
    from scipy.io import savemat

    values: dict[str, object] = {one.name: one.values for one in content.variables}
    values |= {name: np.array(column, dtype=object) for name, column in content.texts.items()}
    values["units"] = {one.name: one.unit_symbol for one in content.variables}
    values["metadata"] = about
    values |= {name: about[name] for name in ("format_version", "simulated")}
    buffer = io.BytesIO()
    savemat(buffer, values, long_field_names=True, do_compression=True, oned_as="column")
    return buffer.getvalue()


def _netcdf(content: ResultArrays, about: Metadata) -> bytes:
    from scipy.io import netcdf_file

    taken = dir(netcdf_file(io.BytesIO(), "w"))  # SciPy keeps a file's attributes among its own
    about = {f"metadata_{name}" if name in taken else name: one for name, one in about.items()}
    dataset = content.dataset(about, units_in_names=True)
    return bytes(dataset.to_netcdf(engine="scipy", format="NETCDF3_64BIT"))


def _csv_path(path: Path, axis: Axis) -> Path:
    return path.with_stem(path.stem + _CSV_ENDINGS[axis])


def check_export_path(path: Path) -> str:
    """The format that a new file's suffix asks for. Call it before any long work."""
    file_format = storage.new_file_format(path, ("csv", "mat", "nc"), "export")
    for axis in _CSV_ENDINGS if file_format == "csv" else ():
        storage.refuse_existing(_csv_path(path, axis))
    return file_format


def _about(metadata: Metadata, content: ResultArrays) -> Metadata:
    taken = {"result", *content.texts, *(variable.name for variable in content.variables)}
    about: dict[str, str | float | bool] = {"format_version": FORMAT_VERSION, "simulated": False}
    for key, value in metadata.items():
        name = re.sub(r"\W", "_", key, flags=re.ASCII)  # a name that MATLAB accepts
        name = name if name[:1].isalpha() and name not in taken else f"metadata_{name}"
        about[name[:63]] = valid_text(value) if isinstance(value, str) else value
    return about | {"format_version": FORMAT_VERSION}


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
    file_format = check_export_path(path)
    if not results or len(labels) != len(results):
        raise InputError(f"{len(results)} results cannot be exported with {len(labels)} labels.")
    content = ResultArrays(results, labels, times)
    about = _about(metadata, content)
    if write := {"mat": _mat, "nc": _netcdf}.get(file_format):
        storage.write_new_file(path, write(content, about))
        return [path]
    axes = dict.fromkeys(variable.axis for variable in content.variables if variable.axis)
    for axis in axes:
        storage.write_new_file(_csv_path(path, axis), _csv(content, about, axis))
    return [_csv_path(path, axis) for axis in axes]
