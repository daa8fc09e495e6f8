"""Prospa's values, their conversions and their text.

A number is a NumPy float32, float64 (a double) or complex64, so NumPy's rounding is Prospa's. A
matrix is an array of two or more dimensions in C order: Prospa's (x, y) is our [y, x]. A list is a
tuple of strings, and null is None.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware_sim.prospa.errors import MacroError

Value = Any
Matrix = NDArray[Any]
Strings = tuple[str, ...]

MAX_ELEMENTS = 2**22  # of a matrix or string
MAX_LIST_ENTRIES = 100_000
TRUE, FALSE = np.float32(1), np.float32(0)

_TWO_DIGIT_EXPONENT = re.compile(r"(?<=\de[+-])(?=\d\d(?!\d))")
_NAME_AND_VALUE = re.compile(r"\s*(\w+)\s*=\s*(.*?)\s*", re.DOTALL)


class Structure(dict[str, Value]):
    pass


class Several(list[Value]):
    """The results of a call that has more than one, or none."""


@dataclass(frozen=True)
class StringGrid:
    """A 2D list."""

    rows: tuple[Strings, ...]


@dataclass(frozen=True)
class CoreObject:
    """One of Expert's global objects, such as gSeq."""

    name: str
    members: Structure = field(default_factory=Structure, compare=False)  # what macros may assign


@dataclass(frozen=True)
class NamedArgument:
    name: str
    value: Value


_TYPE_NAMES: dict[type, str] = {
    np.float32: "float", np.float64: "double", np.complex64: "complex", str: "string",
    tuple: "list", StringGrid: "list2d", Structure: "structure", CoreObject: "class",
    type(None): "null",
}  # fmt: skip


def type_name(value: Value) -> str:
    """As `vartype` gives it."""
    if not isinstance(value, np.ndarray):
        return _TYPE_NAMES.get(type(value), "unknown")
    prefix = {"complex64": "c", "float64": "d"}.get(value.dtype.name, "")
    return f"{prefix}matrix{1 if value.ndim == 2 and 1 in value.shape else value.ndim}d"


def copied(value: Value) -> Value:
    """Assignments and arguments copy; only matrices and structures can change in place."""
    if type(value) is np.ndarray:
        return value.copy()
    if type(value) is Structure:
        check_size(_count_members(value, depth=0))
        return Structure({name: copied(member) for name, member in value.items()})
    return value


def _count_members(value: Value, depth: int) -> int:
    if type(value) is not Structure:
        return int(getattr(value, "size", 0))
    if depth > 8:
        raise MacroError("structures nest more than 8 deep.")
    return sum(100 + _count_members(member, depth + 1) for member in value.values())


def narrowed(value: Value) -> Value:
    """Prospa has no double-precision complex type."""
    return value.astype(np.complex64) if value.dtype.char == "D" else value


def check_size(elements: float, limit: int = MAX_ELEMENTS) -> None:
    if not elements <= limit:
        raise MacroError(f"a value of {elements:.0f} elements is over the limit of {limit}.")


def _expected(wanted: str, value: Value) -> MacroError:
    return MacroError(f"expected {wanted}, not a value of type {type_name(value)}.")


def as_float(value: Value) -> float:
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind == "f":
        return float(value.item())
    raise _expected("a real number", value)


def as_integer(value: Value) -> int:
    number = as_float(value)
    if not math.isfinite(number):
        raise MacroError(f"expected a finite number, not {number}.")
    return math.floor(number + 0.5)


def as_string(value: Value) -> str:
    if isinstance(value, str):
        return value
    raise _expected("a string", value)


def as_list(value: Value) -> Strings:
    if isinstance(value, tuple):
        return value
    raise _expected("a list", value)


def as_numeric(value: Value) -> Value:
    if isinstance(value, np.number | np.ndarray):
        return value
    raise _expected("a number or matrix", value)


def as_matrix(value: Value) -> Matrix:
    return np.atleast_2d(as_numeric(value))


def as_structure(value: Value) -> Structure:
    if isinstance(value, Structure):
        return value
    if isinstance(value, CoreObject):
        return value.members
    raise _expected("a structure", value)


def truth(condition: object) -> Value:
    return TRUE if condition else FALSE


def split_entry(entry: str) -> tuple[str, str]:
    """The name and right-hand text of a parameter list's entry; no name if it assigns nothing."""
    match = _NAME_AND_VALUE.fullmatch(entry)
    return (match[1], match[2]) if match else ("", entry)


def to_text(value: Value, form: str = "", long_exponents: bool = False) -> str:
    """What `$value,form$` gives. Older builds write exponents with three digits."""
    if isinstance(value, str):
        return value
    if isinstance(value, np.complexfloating):
        real, imaginary = (to_text(part, form, long_exponents) for part in (value.real, value.imag))
        return f"{real}{'' if imaginary.startswith('-') else '+'}{imaginary}i"
    if isinstance(value, np.floating):
        if form and form.lstrip("+-0123456789.") not in ("f", "e", "g"):
            raise MacroError(f"the format '{form}' is not one of the documented f, e and g.")
        text = f"%{form or 'g'}" % float(value)
        return _TWO_DIGIT_EXPONENT.sub("0", text) if long_exponents and "e" in text else text
    if isinstance(value, np.ndarray) and value.ndim == 2:
        check_size(value.size, MAX_LIST_ENTRIES)
        rows = (",".join(to_text(cell, form, long_exponents) for cell in row) for row in value)
        return ("{%s}" if value.dtype.kind == "c" else "[%s]") % ";".join(rows)
    if isinstance(value, tuple):
        return "[" + ",".join(f'"{entry}"' for entry in value) + "]"
    if isinstance(value, Structure):
        return "\n".join(f"{name} = {to_text(member)}" for name, member in value.items())
    if value is None:
        return "null"
    raise MacroError(f"a value of type {type_name(value)} cannot be turned into text.")


def to_source(value: Value) -> str:
    """Macro text that evaluates to the value, to the last bit."""
    if isinstance(value, str):
        escapes = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "$": "$$"}
        return '"' + value.translate(str.maketrans(escapes)) + '"'
    if isinstance(value, tuple):
        return "[" + ",".join(map(to_source, value)) + "]" if value else "list(0)"
    if isinstance(value, np.float64):
        return f"{float(value)!r}d"
    return to_text(value, "1.9g")
