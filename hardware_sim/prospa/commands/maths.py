"""Commands that make and reduce numbers and matrices."""

import math
from collections.abc import Callable

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.values import (
    Matrix,
    Several,
    StringGrid,
    Value,
    as_float,
    as_integer,
    as_numeric,
    check_size,
    truth,
)

commands = CommandSet()


def _real(value: Value) -> Value:
    if value.dtype.kind == "c":
        raise MacroError("this command does not take complex values.")
    return value


def _round(value: Value) -> Value:
    """Halves go away from zero, as in C."""
    exact = _real(value).astype(np.float64)
    return (np.trunc(exact + np.copysign(0.5, exact)) + 0.0).astype(value.dtype)


def _extreme(value: Value, position: int) -> Several:
    """The element, then where it is: one index in a vector, else x and y."""
    where = np.unravel_index(position, value.squeeze().shape or (1,))
    return Several([value.flat[position], *map(np.float32, reversed(where))])


def _add_numeric(name: str, function: Callable[[Value], Value]) -> None:
    @commands.add(name)
    def apply(_: Frame, value: Value) -> Value:
        return function(as_numeric(value))


_NUMERIC: dict[str, Callable[[Value], Value]] = {
    "real": np.real, "imag": np.imag, "conj": np.conj, "phase": np.angle, "abs": np.abs,
    "mag": np.abs, "exp": np.exp, "sqrt": np.sqrt, "loge": np.log, "log10": np.log10,
    "log2": np.log2, "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin,
    "acos": np.arccos, "atan": np.arctan, "sum": np.sum, "round": _round,
    "trunc": lambda value: np.floor(_real(value)),
    "floor": lambda value: np.floor(_real(value)),
    "ceil": lambda value: np.ceil(_real(value)),
    "min": lambda value: _extreme(value, _real(value).argmin()),
    "max": lambda value: _extreme(value, _real(value).argmax()),
    "trans": np.transpose,
    "double": lambda value: _real(value).astype(np.float64),
    "single": lambda value: value if value.dtype.kind == "c" else value.astype(np.float32),
    "not": lambda value: (value == 0).astype(np.float32),
}  # fmt: skip
for _name, _function in _NUMERIC.items():
    _add_numeric(_name, _function)


def _shape(sizes: tuple[Value, ...]) -> tuple[int, ...]:
    lengths = [as_integer(size) for size in sizes]
    if not 1 <= len(lengths) <= 4 or min(lengths) < 1:
        raise MacroError("a matrix has one to four dimensions, each of 1 or more.")
    check_size(math.prod(lengths))
    return (1, lengths[0]) if len(lengths) == 1 else tuple(reversed(lengths))


@commands.add("matrix")
def _matrix(_: Frame, *sizes: Value) -> Matrix:
    return np.zeros(_shape(sizes), np.float32)


@commands.add("cmatrix")
def _complex_matrix(_: Frame, *sizes: Value) -> Matrix:
    return np.zeros(_shape(sizes), np.complex64)


@commands.add("dmatrix")
def _double_matrix(_: Frame, *sizes: Value) -> Matrix:
    return np.zeros(_shape(sizes), np.float64)


@commands.add("reshape")
def _reshape(_: Frame, matrix: Matrix, *sizes: Value) -> Matrix:
    shape = _shape(sizes)
    if math.prod(shape) != matrix.size:
        raise MacroError(f"'reshape' cannot make {math.prod(shape)} elements of {matrix.size}.")
    return matrix.reshape(shape)


@commands.add("size")
def _size(_: Frame, value: Value) -> Value:
    if isinstance(value, str | tuple | dict):
        return np.float32(len(value))
    if isinstance(value, StringGrid):
        return Several(map(np.float32, (len(value.rows[0]), len(value.rows))))
    if value is None:
        return np.float32(0)
    return Several(map(np.float32, reversed(np.atleast_2d(as_numeric(value)).shape)))


@commands.add("cumsum")
def _cumulative_sum(_: Frame, vector: Matrix) -> Matrix:
    if vector.size != max(vector.shape):
        raise MacroError("'cumsum' takes a vector.")
    return np.cumsum(vector).reshape(vector.shape)


@commands.add("join")
def _join(_: Frame, left: Matrix, right: Matrix) -> Matrix:
    check_size(left.size + right.size)
    joined = np.concatenate([left, right], axis=-1)
    return joined.astype(np.complex64) if joined.dtype.kind == "c" else joined


@commands.add("linvec", "linspace")
def _evenly_spaced(_: Frame, first: float, last: float, count: int) -> Matrix:
    return np.linspace(first, last, _shape((np.float64(count),))[1], dtype=np.float32)[np.newaxis]


@commands.add("isfloat")
def _is_float(_: Frame, value: Value) -> Value:
    return truth(isinstance(value, np.float32))


@commands.add("isdouble")
def _is_double(_: Frame, value: Value) -> Value:
    return truth(isinstance(value, np.float64))


@commands.add("isinteger")
def _is_integer(_: Frame, value: Value) -> Value:
    return truth(isinstance(value, np.floating) and as_float(value).is_integer())
