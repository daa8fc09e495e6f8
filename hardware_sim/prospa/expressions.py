"""Compiles expressions to closures, which take the running frame and give a value."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np

from hardware_sim.prospa import operators
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.indexing import Span, read_part
from hardware_sim.prospa.values import (
    TRUE,
    CoreObject,
    NamedArgument,
    Several,
    StringGrid,
    Value,
    as_integer,
    as_string,
    as_structure,
    check_size,
    to_text,
    type_name,
)
from sequences.prospa import nodes
from sequences.prospa.syntax import unescape
from sequences.prospa.tokens import CONTROLS

Evaluator = Callable[[Frame], Value]

_COMPLEX_RANGE = (
    "a range in { } fills the real and the imaginary part alike, as in Prospa's published "
    "source. Check that your version does the same."
)


def _constant(value: Value) -> Evaluator:
    return lambda _: value


@singledispatch
def compile_expression(node: nodes.Node) -> Evaluator:
    """Only a window's callback, which the emulator never runs, has no compiler of its own."""
    return _constant(None)


@compile_expression.register
def _number(node: nodes.Number) -> Evaluator:
    if node.suffix == "i":
        return _constant(np.complex64(complex(0, node.value)))
    return _constant(np.float64(node.value) if node.suffix == "d" else np.float32(node.value))


@compile_expression.register
def _text(node: nodes.Text) -> Evaluator:
    parts = [_text_part(part) for part in node.parts]
    if len(parts) == 1:
        return parts[0]

    def join(frame: Frame) -> str:
        texts = [part(frame) for part in parts]
        check_size(sum(map(len, texts)))
        return "".join(texts)

    return join


def _text_part(part: str | nodes.Substitution) -> Evaluator:
    if isinstance(part, str):
        escaped = unescape(part)
        return lambda frame: escaped if frame.interpreter.escapes else part
    value, form = compile_expression(part.value), part.format
    if form.isdigit():
        return lambda frame: _list_on_lines(value(frame), indent=int(form))

    def as_text(frame: Frame) -> str:
        found, is_v322 = value(frame), frame.interpreter.is_v322
        if type(found) is np.float64 and not form and not is_v322:
            return f"{found:.16f}d"
        return to_text(found, form, is_v322)

    return as_text


def _list_on_lines(value: Value, indent: int) -> str:
    """`$list,4$`: macro text for the list, with an entry on each line."""
    if not isinstance(value, tuple):
        raise MacroError(
            f"the format '{indent}' indents a list, and this is a {type_name(value)}.",
            "A number's format ends in f, e or g.",
        )
    check_size(sum(len(entry) + indent for entry in value))
    escaped = (entry.replace("\\", "\\\\").replace('"', '\\"') for entry in value)
    return "[" + (",\r\n" + " " * indent).join(f'"{entry}"' for entry in escaped) + "]"


@compile_expression.register
def _name(node: nodes.Name) -> Evaluator:
    name = node.name

    def read(frame: Frame) -> Value:
        try:
            return frame.variables[name]
        except KeyError:
            return frame.interpreter.read_outer_variable(frame, name)

    return read


@compile_expression.register
def _unary(node: nodes.Unary) -> Evaluator:
    apply, operand = operators.UNARY[node.operator], compile_expression(node.operand)
    return lambda frame: apply(operand(frame))


@compile_expression.register
def _binary(node: nodes.Binary) -> Evaluator:
    apply = operators.BINARY[node.operator]
    apply_to_numbers = operators.ON_PLAIN_NUMBERS.get(node.operator, apply)
    left, right = compile_expression(node.left), compile_expression(node.right)

    def bitwise(frame: Frame) -> Value:
        first, second = left(frame), right(frame)
        if isinstance(first, np.ndarray) != isinstance(second, np.ndarray):
            frame.interpreter.require_later_version(frame, "& and | of number and matrix", "3.54")
        return apply(first, second)

    def evaluate(frame: Frame) -> Value:
        first, second = left(frame), right(frame)
        if type(first) is np.float32 and type(second) is np.float32:
            return apply_to_numbers(first, second)
        return apply(first, second)

    return bitwise if node.operator in "&|" else evaluate


@compile_expression.register
def _array(node: nodes.Array) -> Evaluator:
    if any(isinstance(row[0], nodes.RangeRow) for row in node.rows):
        return _matrix_with_ranges(node)
    rows = [[compile_expression(cell) for cell in row] for row in node.rows]

    def build(frame: Frame) -> Value:
        value = operators.array([[cell(frame) for cell in row] for row in rows], node.is_complex)
        if isinstance(value, StringGrid):
            frame.interpreter.require_later_version(frame, "2D lists", "3.41")
        return value

    return build


def _matrix_with_ranges(node: nodes.Array) -> Evaluator:
    rows = [_matrix_row(row, node) for row in node.rows]

    def build(frame: Frame) -> Value:
        values: list[Value] = []
        for row in rows:
            value = row(frame)
            if not isinstance(value, np.ndarray):
                raise MacroError("a matrix with a range for a row cannot hold strings.")
            if values and value.shape != values[0].shape:
                raise MacroError("the rows of this matrix differ in length.")
            check_size(value.size * len(rows))
            values.append(value)
        return np.vstack(values)

    return build


def _matrix_row(row: tuple[nodes.Node, ...], matrix: nodes.Array) -> Evaluator:
    if not isinstance(row[0], nodes.RangeRow):
        return compile_expression(nodes.Array((row,), matrix.is_complex, matrix.line))
    series = compile_expression(row[0].values)

    def complex_series(frame: Frame) -> Value:
        frame.warn(_COMPLEX_RANGE)
        return (series(frame) * (1 + 1j)).astype(np.complex64)

    return complex_series if matrix.is_complex else series


def _optional(node: nodes.Node | None, default: Value) -> Evaluator:
    return compile_expression(node) if node else _constant(default)


def _range_limits(node: nodes.Range) -> tuple[Evaluator, Evaluator, Evaluator]:
    return _optional(node.first, 0 * TRUE), _optional(node.step, TRUE), _optional(node.last, -TRUE)


@compile_expression.register
def _series(node: nodes.Range) -> Evaluator:
    first, step, last = _range_limits(node)
    return lambda frame: operators.series(first(frame), step(frame), last(frame))


def compile_subscripts(node: nodes.Index) -> Callable[[Frame], list[Value]]:
    subscripts = [_subscript(subscript) for subscript in node.subscripts]
    return lambda frame: [subscript(frame) for subscript in subscripts]


def _subscript(node: nodes.Node) -> Evaluator:
    if not isinstance(node, nodes.Range):
        return compile_expression(node)
    limits = _range_limits(node)
    return lambda frame: Span(*[as_integer(limit(frame)) for limit in limits])


@compile_expression.register
def _index(node: nodes.Index) -> Evaluator:
    value, subscripts = compile_expression(node.value), compile_subscripts(node)
    return lambda frame: read_part(value(frame), subscripts(frame))


@compile_expression.register
def _member(node: nodes.Member) -> Evaluator:
    owner, name = compile_expression(node.value), node.name

    def read(frame: Frame) -> Value:
        value = owner(frame)
        if isinstance(value, CoreObject):
            return frame.interpreter.call_core(frame, f"{value.name}->{name}", ())
        if name not in as_structure(value):
            raise MacroError(f"the structure has no member '{name}'.")
        return value[name]

    return read


@compile_expression.register
def _procedure_name(node: nodes.ProcedureName) -> Evaluator:
    return _call(nodes.Call(node, (), 0))


@compile_expression.register
def _call(node: nodes.Call) -> Evaluator:
    call = compile_call(node)

    def first_result(frame: Frame) -> Value:
        results = call(frame)
        if type(results) is not Several:
            return results
        if not results:
            raise MacroError("a procedure that returns nothing is used as a value.")
        return results[0]

    return first_result


def compile_call(node: nodes.Call) -> Evaluator:
    """Unlike an expression, this gives all the results of the call."""
    callee = node.callee
    if isinstance(callee, nodes.Name) and callee.name.lower() in CONTROLS:
        return _refuse_control(callee.name)
    takes_names = isinstance(callee, nodes.ProcedureName) or (
        isinstance(callee, nodes.Name) and callee.name.lower() == "struct"
    )
    compiled = [_argument(argument, takes_names) for argument in node.arguments]

    def arguments(frame: Frame) -> tuple[Value, ...]:
        return tuple([argument(frame) for argument in compiled])

    match callee:
        case nodes.Name(name):
            return lambda frame: frame.interpreter.call_name(frame, name, arguments(frame))
        case nodes.ProcedureName(macro, name):
            return lambda frame: frame.interpreter.call(frame, macro, name, arguments(frame))
        case nodes.Member(owner_node, name):
            owner = compile_expression(owner_node)
            return lambda frame: _call_member(frame, owner(frame), name, arguments(frame))
    reference = compile_expression(callee)
    return lambda frame: frame.interpreter.call_reference(
        frame, as_string(reference(frame)), arguments(frame)
    )


def _refuse_control(name: str) -> Evaluator:
    """Its arguments are not evaluated either: some are actions that wait for a click."""
    cause = f"'{name}' makes a window control, and the emulator has no windows."

    def refuse(frame: Frame) -> Value:
        frame.warn(cause)  # a `catch` must not hide that the emulator fell short
        raise MacroError(cause)

    return refuse


def _argument(node: nodes.Node, takes_names: bool) -> Evaluator:
    match node:
        case nodes.Binary("=", nodes.Name(name), value_node) if takes_names:
            value = compile_expression(value_node)
            return lambda frame: NamedArgument(name, value(frame))
    return compile_expression(node)


def _call_member(frame: Frame, owner: Value, name: str, arguments: tuple[Value, ...]) -> Value:
    if isinstance(owner, CoreObject):
        return frame.interpreter.call_core(frame, f"{owner.name}->{name}", arguments)
    return frame.interpreter.call_reference(
        frame, as_string(as_structure(owner).get(name)), arguments
    )
