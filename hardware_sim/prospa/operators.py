"""Prospa's operators and matrix literals."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.values import (
    FALSE,
    MAX_LIST_ENTRIES,
    TRUE,
    StringGrid,
    Value,
    as_float,
    as_integer,
    as_numeric,
    check_size,
    narrowed,
    truth,
    type_name,
)

Operator = Callable[[Value, Value], Value]
_NUMERIC = (np.number, np.ndarray)


def dimensions(matrix: Value) -> str:
    return " by ".join(map(str, reversed(matrix.shape)))


def _elementwise(symbol: str, apply: Operator, left: Value, right: Value) -> Value:
    if type(left) is np.float32 and type(right) is np.float32:
        return apply(left, right)
    if not (isinstance(left, _NUMERIC) and isinstance(right, _NUMERIC)):
        raise MacroError(f"'{symbol}' cannot combine {type_name(left)} and {type_name(right)}.")
    if left.ndim and right.ndim and left.shape != right.shape:
        raise MacroError(
            f"'{symbol}' needs matrices of one size, not {dimensions(left)} and "
            f"{dimensions(right)}."
        )
    return narrowed(apply(left, right))


def _add(left: Value, right: Value) -> Value:
    if isinstance(left, str) and isinstance(right, str):
        check_size(len(left) + len(right))
        return left + right
    if isinstance(left, str | tuple) and isinstance(right, str | tuple):
        first, second = ((part,) if isinstance(part, str) else part for part in (left, right))
        check_size(len(first) + len(second), MAX_LIST_ENTRIES)
        return first + second
    return _elementwise("+", operator.add, left, right)


def _multiply(left: Value, right: Value) -> Value:
    if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        return _elementwise("*", operator.mul, left, right)
    if left.ndim > 2 or right.ndim > 2 or left.shape[1] != right.shape[0]:
        raise MacroError(
            f"'*' is the matrix product, which {dimensions(left)} and {dimensions(right)} do not "
            "have. The elementwise product is '.*'."
        )
    check_size(left.shape[0] * right.shape[1])
    return narrowed(left @ right)


def _nonzero(divisor: Value) -> Value:
    if not (divisor.all() if divisor.ndim else divisor):
        raise MacroError("division by zero.")
    return divisor


def _real(value: Value) -> Value:
    if value.dtype.kind == "c":
        raise MacroError("this operator does not take complex values.")
    return value


def _compare(apply: Operator, left: Value, right: Value) -> Value:
    outcome = apply(left, right)
    return outcome.astype(np.float32) if outcome.ndim else truth(outcome)


def _order(apply: Operator, left: Value, right: Value) -> Value:
    return _compare(apply, _real(left), _real(right))


def _equality(symbol: str, apply: Operator, left: Value, right: Value) -> Value:
    if type(left) is str and type(right) is str:
        return truth(apply(left, right))
    if isinstance(left, _NUMERIC) and isinstance(right, _NUMERIC):
        return _elementwise(symbol, partial(_compare, apply), left, right)
    if isinstance(left, dict) and isinstance(right, dict):
        raise MacroError("structures cannot be compared.")
    return truth(apply(type(left) is type(right) and left == right, True))


def _bitwise(apply: Operator, left: Value, right: Value) -> Value:
    if not (left.ndim or right.ndim):
        return np.float32(apply(as_integer(left), as_integer(right)))
    first, second = (np.rint(_real(side)).astype(np.int64) for side in (left, right))
    return apply(first, second).astype(np.float32)


_ELEMENTWISE: dict[str, Operator] = {
    "-": operator.sub,
    ".*": operator.mul,
    "^": operator.pow,
    "/": lambda left, right: left / _nonzero(right),
    "%": lambda left, right: np.fmod(_real(left), _nonzero(_real(right))),
    "<": partial(_order, operator.lt),
    "<=": partial(_order, operator.le),
    ">": partial(_order, operator.gt),
    ">=": partial(_order, operator.ge),
    "&": partial(_bitwise, operator.and_),
    "|": partial(_bitwise, operator.or_),
}
BINARY: dict[str, Operator] = {
    "+": _add,
    "*": _multiply,
    "=": partial(_equality, "=", operator.eq),
    "==": partial(_equality, "==", operator.eq),
    "!=": partial(_equality, "!=", operator.ne),
    **{symbol: partial(_elementwise, symbol, apply) for symbol, apply in _ELEMENTWISE.items()},
}
# For two plain numbers, which is most of what macros compute, these need none of the checks.
ON_PLAIN_NUMBERS: dict[str, Operator] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "<": lambda left, right: TRUE if left < right else FALSE,
    "<=": lambda left, right: TRUE if left <= right else FALSE,
    ">": lambda left, right: TRUE if left > right else FALSE,
    ">=": lambda left, right: TRUE if left >= right else FALSE,
    "==": lambda left, right: TRUE if left == right else FALSE,
    "!=": lambda left, right: TRUE if left != right else FALSE,
}
UNARY: dict[str, Callable[[Value], Value]] = {
    "-": lambda value: -as_numeric(value),
    "'": lambda value: as_numeric(value).T,
}


def series(first: Value, step: Value, last: Value) -> Value:
    """`[first:step:last]`, which includes its end."""
    start, stride, end = as_float(first), as_float(step), as_float(last)
    steps = (end - start) / stride if stride else -1.0
    if not steps > -1e-4:
        raise MacroError(f"steps of {stride:g} do not lead from {start:g} to {end:g}.")
    check_size(steps)
    values = start + stride * np.arange(math.floor(steps + 1e-4) + 1)
    return values.astype(np.result_type(first, step, last))[np.newaxis]


def array(rows: Sequence[Sequence[Value]], is_complex: bool) -> Value:
    """The value of `[...]` or `{...}`."""
    cells = [cell for row in rows for cell in row]
    if not cells:
        return None
    if any(len(row) != len(rows[0]) for row in rows):
        raise MacroError("the rows of this matrix or list differ in length.")
    if all(isinstance(cell, str) for cell in cells):
        return tuple(cells) if len(rows) == 1 else StringGrid(tuple(map(tuple, rows)))
    if not all(isinstance(cell, np.number) for cell in cells):
        raise MacroError("brackets hold either single numbers or strings, and never both.")
    if not is_complex and any(isinstance(cell, np.complexfloating) for cell in cells):
        raise MacroError("a complex matrix is written with { }, not [ ].")
    return np.array(rows, dtype=np.complex64 if is_complex else None)
