"""Commands that load, save, import and export data."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.values import (
    MAX_ELEMENTS,
    Matrix,
    Several,
    Value,
    as_list,
    as_matrix,
    as_string,
    narrowed,
    to_text,
    type_name,
)
from sequences.prospa.binary import ARRAY_SUFFIXES, encode_array, read_array
from sequences.prospa.syntax import unescape
from sequences.user_files.text import read_bytes, read_text

_LIST_SUFFIXES = (".par", ".lst")
_DELIMITERS = {"space": " ", "tab": "\t", "comma": ","}
_BINARY_TYPES = {"float": "f4", "double": "f8", "long": "i4", "short": "i2"}
_FORMAT_CHOICES = {  # the first of each is the default
    "ab": ("ascii", "binary"),
    "xyrc": ("real", "complex", "xydata"),
    "delimiter": tuple(_DELIMITERS),
    "fls": tuple(_BINARY_TYPES),
    "machine": ("littleend", "bigend"),
}

commands = CommandSet()


def encode_text(text: str) -> bytes:
    """Prospa writes the Windows code page; text that came in as UTF-8 goes out as it came."""
    try:
        return text.encode("cp1252")
    except UnicodeEncodeError:
        return text.encode("utf-8", errors="replace")


@commands.add("load")
def load(frame: Frame, name: str, kind: str = "") -> Value:
    interpreter = frame.interpreter
    path = interpreter.folders.for_reading(name)
    suffix = path.suffix.lower()
    if suffix in ARRAY_SUFFIXES:
        array = read_array(path)
        values = _from_file(array.values, np.float64 if array.type_code == 502 else np.float32)
        return values if array.x is None else Several([_from_file(array.x, np.float32), values])
    if suffix in (".pt1", ".pt2"):
        raise MacroError("the emulator has no plots to load a plot file into.")
    text = read_text(path, MAX_ELEMENTS)
    escape: Callable[[str], str] = unescape if interpreter.escapes else str
    if kind == "text" or (suffix not in _LIST_SUFFIXES and kind != "list"):
        return escape(text)
    return tuple(escape(line) for line in text.split("\n") if line.strip())


def _from_file(values: Matrix, real_type: type) -> Matrix:
    return np.atleast_2d(values).astype(np.complex64 if np.iscomplexobj(values) else real_type)


@commands.add("save")
def save(frame: Frame, name: str, value: Value, extra: Value = None) -> None:
    path = frame.interpreter.folders.for_writing(name)
    suffix = path.suffix.lower()
    if frame.interpreter.is_v322 and (extra is not None or isinstance(value, str)):
        frame.warn("this form of 'save' is seen only in Expert's macros, not on V3.22.")
    if suffix in ARRAY_SUFFIXES:
        content = _array_bytes(as_matrix(value), extra, int(suffix[1]))
    elif suffix in _LIST_SUFFIXES and not isinstance(value, str):
        content = encode_text("".join(f"{entry}\r\n" for entry in as_list(value)))
    elif isinstance(value, str):
        content = encode_text(value)
    else:
        raise MacroError(f"a {type_name(value)} cannot be saved as a '{suffix}' file.")
    path.write_bytes(content)


def _array_bytes(first: Matrix, second: Value, dimensions: int) -> bytes:
    if first.squeeze().ndim > dimensions:
        raise MacroError(f"a {type_name(first)} cannot be saved as a '.{dimensions}d' file.")
    if second is None:
        return encode_array(first, double=first.dtype == np.float64)
    return encode_array(as_matrix(second).ravel(), first.ravel())


def _add_format_command(name: str) -> None:
    @commands.add(f"{name}par")
    def set_format(frame: Frame, *pairs: Value) -> None:
        if len(pairs) % 2:
            raise MacroError(f"'{name}par' takes pairs of key and value.")
        chosen = frame.interpreter.text_formats.setdefault(name, {})
        for key, value in zip(map(as_string, pairs[::2]), map(to_text, pairs[1::2]), strict=True):
            if value not in _FORMAT_CHOICES.get(key, ()) and key != "fileheader":
                raise MacroError(f'\'{name}par\' has no setting "{key}" of "{value}".')
            chosen[key] = value


for _name in ("export1d", "export2d", "import1d"):
    _add_format_command(_name)


def _format(frame: Frame, command: str) -> dict[str, str]:
    defaults = {key: choices[0] for key, choices in _FORMAT_CHOICES.items()}
    return defaults | frame.interpreter.text_formats.get(command, {})


def _binary_type(form: dict[str, str]) -> str:
    return ("<" if form["machine"] == "littleend" else ">") + _BINARY_TYPES[form["fls"]]


def table_bytes(rows: Matrix, delimiter: str) -> bytes:
    return "".join(delimiter.join(map(to_text, row)) + "\r\n" for row in rows).encode("ascii")


def interleaved(rows: Matrix) -> Matrix:
    """Complex values as pairs of real and imaginary parts along each row."""
    return np.ascontiguousarray(rows).view(np.float32) if rows.dtype.kind == "c" else rows


def _export(frame: Frame, command: str, rows: Matrix, path: Path) -> None:
    form = _format(frame, command)
    if form["ab"] == "binary":
        path.write_bytes(rows.astype(_binary_type(form)).tobytes())
    else:
        path.write_bytes(table_bytes(rows, _DELIMITERS[form["delimiter"]]))


@commands.add("export1d")
def _export_1d(frame: Frame, first: Matrix, second: Value, third: Value = None) -> None:
    vectors, name = ([first], second) if third is None else ([first, as_matrix(second)], third)
    if third is not None and vectors[1].dtype.kind == "c":
        frame.interpreter.require_later_version(frame, "the export of complex x-y data", "3.39")
    rows = np.hstack([interleaved(vector.reshape(-1, 1)) for vector in vectors])
    _export(frame, "export1d", rows, frame.interpreter.folders.for_writing(as_string(name)))


@commands.add("export2d")
def _export_2d(frame: Frame, matrix: Matrix, name: str) -> None:
    _export(frame, "export2d", interleaved(matrix), frame.interpreter.folders.for_writing(name))


@commands.add("import1d")
def _import_1d(frame: Frame, name: str) -> Value:
    form = _format(frame, "import1d")
    raw = read_bytes(frame.interpreter.folders.for_reading(name), 4 * MAX_ELEMENTS)
    raw = raw[int(form.get("fileheader", "0")) :]
    if form["ab"] == "binary":
        numbers = np.frombuffer(raw, _binary_type(form)).astype(np.float32)
    else:
        numbers = np.array([float(word) for word in raw.replace(b",", b" ").split()], np.float32)
    if not numbers.size:
        raise MacroError(f"{name} holds no numbers.")
    if form["xyrc"] == "real":
        return numbers[np.newaxis]
    first, second = numbers.reshape(-1, 2).T[:, np.newaxis]
    return narrowed(first + 1j * second) if form["xyrc"] == "complex" else Several([first, second])
