"""Subscripts: (column, row), from zero, negative from the end, slices with both ends included."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.operators import dimensions
from hardware_sim.prospa.values import (
    Matrix,
    StringGrid,
    Value,
    as_integer,
    as_numeric,
    as_string,
    type_name,
)


class Span(NamedTuple):
    first: int
    step: int
    last: int


def read_part(value: Value, subscripts: Sequence[Value]) -> Value:
    if isinstance(value, np.ndarray):
        where = _locate(value, subscripts)
        if any(isinstance(subscript, Span | np.ndarray) for subscript in subscripts):
            return value[where]
        return value[where].flat[0]
    if isinstance(value, StringGrid) and len(subscripts) == 2:
        row = value.rows[_position(as_integer(subscripts[1]), len(value.rows))]
        return read_part(row, subscripts[:1])
    if isinstance(value, str | tuple) and len(subscripts) == 1:
        if isinstance(subscripts[0], Span):
            return value[_slice(subscripts[0], len(value))]
        return value[_position(as_integer(subscripts[0]), len(value))]
    raise MacroError(f"a {type_name(value)} cannot take {len(subscripts)} subscript(s).")


def write_part(value: Value, subscripts: Sequence[Value], part: Value) -> Value:
    """The changed value. A matrix is changed in place."""
    if isinstance(value, tuple) and len(subscripts) == 1:
        position = _position(as_integer(subscripts[0]), len(value))
        return (*value[:position], as_string(part), *value[position + 1 :])
    if not isinstance(value, np.ndarray):
        raise MacroError(f"part of a {type_name(value)} cannot be assigned to.")
    if as_numeric(part).dtype.kind == "c" and value.dtype.kind != "c":
        raise MacroError("a real matrix cannot hold complex values; make it with cmatrix.")
    where = _locate(value, subscripts)
    place = value[where]
    if part.ndim and part.shape != place.shape:
        if value.ndim == 2 or part.squeeze().shape != place.squeeze().shape:
            raise MacroError(
                f"a matrix of {dimensions(part)} does not fit a part of {dimensions(place)}."
            )
        part = part.reshape(place.shape)
    value[where] = part
    return value


def _position(index: int, length: int) -> int:
    if not -length <= index < length:
        raise MacroError(f"index {index} is outside 0 to {length - 1}.")
    return index % length


def _slice(span: Span, length: int) -> slice:
    first, last = _position(span.first, length), _position(span.last, length)
    if (last - first) * span.step < 0 or not span.step:
        raise MacroError(f"steps of {span.step} do not lead from index {first} to {last}.")
    end = last + (1 if span.step > 0 else -1)
    return slice(first, end if end >= 0 else None, span.step)


def _axis(subscript: Value, length: int) -> slice | list[int]:
    if isinstance(subscript, Span):
        return _slice(subscript, length)
    if isinstance(subscript, np.ndarray):
        return [_position(as_integer(index), length) for index in subscript.flat]
    position = _position(as_integer(subscript), length)
    return slice(position, position + 1)


def _locate(matrix: Matrix, subscripts: Sequence[Value]) -> tuple[Any, ...]:
    """A NumPy index that keeps every dimension."""
    if len(subscripts) == 1 and matrix.ndim == 2 and 1 in matrix.shape:
        axis = _axis(subscripts[0], matrix.size)
        return (slice(None), axis) if matrix.shape[0] == 1 else (axis, slice(None))
    if len(subscripts) != matrix.ndim:
        raise MacroError(f"a matrix of {dimensions(matrix)} takes {matrix.ndim} subscripts.")
    axes = tuple(map(_axis, reversed(subscripts), matrix.shape))
    if sum(isinstance(axis, list) for axis in axes) > 1:
        raise MacroError("the emulator takes a vector of indices along one dimension only.")
    return axes
