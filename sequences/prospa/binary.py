"""Prospa's binary arrays: `.1d`, `.2d`, `.3d` and `.4d`."""

import math
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.user_files.text import MEGABYTE, read_bytes

MAX_ARRAY_BYTES = 256 * MEGABYTE
ARRAY_SUFFIXES = (".1d", ".2d", ".3d", ".4d")

_TAGS = b"SORPATAD"  # PROS and DATA, each stored backwards
_CURRENT_VERSION = b"1.1V"
_HEADERS = {_CURRENT_VERSION: struct.Struct("<12x5i"), b"0.1V": struct.Struct("<12x4i")}
_X_DTYPE = np.dtype("<f4")
# Type code: the type of a value, and whether a block of x values comes first.
_LAYOUTS: dict[int, tuple[np.dtype[Any], bool]] = {
    500: (np.dtype("<f4"), False),
    501: (np.dtype("<c8"), False),
    502: (np.dtype("<f8"), False),
    503: (np.dtype("<f4"), True),
    504: (np.dtype("<c8"), True),
}
_COPY_AGAIN = "Copy it again from the instrument; it may have been cut short or damaged."


@dataclass(frozen=True)
class ProspaArray:
    values: NDArray[Any]  # float64 or complex128, in C order, with leading 1s dropped
    x: Floats | None  # shaped like `values`
    type_code: int


def _header(raw: bytes, source: str) -> struct.Struct:
    if raw[:4] == _TAGS[:4] and raw[4:8] in (b"D1LP", b"D2LP"):
        raise InputError(
            f"{source} is a saved Prospa plot, not data.",
            "Give the .1d, .2d or .csv file saved with it, or export the plot's data in Prospa.",
        )
    if not _TAGS.startswith(raw[:8]):
        raise InputError(
            f"{source} is not a Prospa array: it does not begin with {_TAGS.decode()}.",
            "Check that it is the file you meant.",
        )
    header = _HEADERS.get(raw[8:12])
    if header is None and len(raw) >= 12:
        version = raw[8:12][::-1].decode("latin-1")
        raise InputError(
            f"{source} has the header version {version!a}; only V1.0 and V1.1 are read.",
            "Export it from Prospa as csv.",
        )
    if header is None or len(raw) < header.size:
        raise InputError(f"{source} is truncated: {len(raw)} bytes hold no header.", _COPY_AGAIN)
    return header


def _checked_header(start: bytes, size_bytes: int, source: str) -> tuple[int, int, list[int]]:
    """The header's length, type code and sizes, if they agree with the length of the file."""
    header = _header(start, source)
    type_code, *sizes = header.unpack_from(start)
    if type_code not in _LAYOUTS:
        raise InputError(f"{source} has data type {type_code}, not 500 to 504.", _COPY_AGAIN)
    claimed = " × ".join(map(str, sizes))
    if min(sizes) < 1:
        raise InputError(f"{source} claims the impossible size {claimed}.", _COPY_AGAIN)

    dtype, has_x = _LAYOUTS[type_code]
    expected_bytes = header.size + math.prod(sizes) * (has_x * _X_DTYPE.itemsize + dtype.itemsize)
    if size_bytes != expected_bytes:
        fault = "is truncated" if size_bytes < expected_bytes else "is too long"
        raise InputError(
            f"{source} {fault}: its header claims {claimed} values of type {type_code}, "
            f"or {expected_bytes} bytes, but the file holds {size_bytes}.",
            _COPY_AGAIN,
        )
    return header.size, type_code, sizes


def decode_array(raw: bytes, source: str) -> ProspaArray:
    x_offset, type_code, sizes = _checked_header(raw, len(raw), source)
    dtype, has_x = _LAYOUTS[type_code]
    count = math.prod(sizes)
    values_offset = x_offset + has_x * count * _X_DTYPE.itemsize
    while len(sizes) > 1 and sizes[-1] == 1:
        sizes.pop()
    shape = sizes[::-1]
    with np.errstate(invalid="ignore"):  # widening a signalling NaN
        values = np.frombuffer(raw, dtype, count, values_offset)
        values = values.astype(complex if dtype.kind == "c" else float).reshape(shape)
        x = np.frombuffer(raw, _X_DTYPE, count, x_offset).astype(float) if has_x else None
    return ProspaArray(values, None if x is None else x.reshape(shape), type_code)


def encode_array(values: ArrayLike, x: ArrayLike | None = None, *, double: bool = False) -> bytes:
    """A V1.1 file in single precision, or with `double` real values as type 502."""
    array = np.atleast_1d(values)
    if array.ndim > 4 or array.size == 0:
        raise InputError(f"An array of shape {array.shape} cannot be saved for Prospa.")
    if x is not None and np.size(x) != array.size:
        raise InputError(f"{np.size(x)} x values cannot be saved with {array.size} y values.")
    type_code = (500 if x is None else 503) + np.iscomplexobj(array)
    if double:
        if type_code != 500:
            raise InputError("Prospa stores double precision only for real values without x.")
        type_code = 502
    sizes = (*array.shape[::-1], 1, 1, 1)[:4]
    x_block = b"" if x is None else np.asarray(x, _X_DTYPE).tobytes()
    header = _TAGS + _CURRENT_VERSION + struct.pack("<5i", type_code, *sizes)
    return header + x_block + array.astype(_LAYOUTS[type_code][0]).tobytes()


def is_prospa_binary(path: Path) -> bool:
    """By its suffix or, if it was renamed or is a saved plot, by its first bytes."""
    named = path.suffix.lower() in ARRAY_SUFFIXES
    return named or read_bytes(path, MAX_ARRAY_BYTES, 4) == _TAGS[:4]


def check_array(path: Path) -> None:
    """Refuse a file that its header does not describe, without reading the rest."""
    start = read_bytes(path, MAX_ARRAY_BYTES, _HEADERS[_CURRENT_VERSION].size)
    with suppress(OSError):  # a file that has just vanished is reported when it is read
        _checked_header(start, path.stat().st_size, str(path))


def read_array(path: Path) -> ProspaArray:
    """The array in a file, which is checked before it is read."""
    check_array(path)
    return decode_array(read_bytes(path, MAX_ARRAY_BYTES), str(path))
