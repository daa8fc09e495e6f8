"""Compiles statements to closures. A closure gives None, or the reason to leave its block."""

from collections.abc import Callable
from functools import lru_cache, singledispatch

from hardware_sim.prospa.errors import MacroError, RunawayError
from hardware_sim.prospa.expressions import (
    Evaluator,
    compile_call,
    compile_expression,
    compile_subscripts,
)
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.indexing import write_part
from hardware_sim.prospa.values import (
    TRUE,
    Several,
    Structure,
    Value,
    as_float,
    as_numeric,
    as_structure,
    copied,
)
from sequences.prospa import nodes

Leave = Several | str | None  # the results of `return`, or the kind of loop being left
Step = Callable[[Frame], Leave]
_Store = Callable[[Frame, Value], None]

_MAKE_NEW_VALUES = (nodes.Number, nodes.Text, nodes.Binary, nodes.Array, nodes.Range)
_ALWAYS = nodes.Number(1, "")
RESERVED = ("i", "j", "nrArgs", "parentCtrl", "global", "local", "hidden", "winvar")


@lru_cache(maxsize=512)
def compile_body(owner: nodes.Procedure | nodes.Macro) -> Step:
    return _block(owner.body if isinstance(owner, nodes.Procedure) else owner.script)


def _block(block: nodes.Block) -> Step:
    steps = [(statement.line, compile_statement(statement)) for statement in block]

    def run(frame: Frame) -> Leave:
        for frame.line, step in steps:
            if (leave := step(frame)) is not None:
                return leave
        return None

    return run


@singledispatch
def compile_statement(node: nodes.Statement) -> Step:
    raise NotImplementedError(type(node))


@compile_statement.register
def _evaluate(node: nodes.Evaluate) -> Step:
    value = node.value
    if isinstance(value, nodes.Name | nodes.ProcedureName):
        value = nodes.Call(value, (), node.line)
    evaluate = compile_call(value) if isinstance(value, nodes.Call) else compile_expression(value)

    def run(frame: Frame) -> None:
        evaluate(frame)

    return run


@compile_statement.register
def _assign(node: nodes.Assign) -> Step:
    stores = [_store(target) for target in node.targets]
    if len(stores) == 1:
        store, value = stores[0], compile_expression(node.value)
        if isinstance(node.targets[0], nodes.Index) or isinstance(node.value, _MAKE_NEW_VALUES):
            return lambda frame: store(frame, value(frame))
        return lambda frame: store(frame, copied(value(frame)))
    source = node.value
    call = compile_call(source) if isinstance(source, nodes.Call) else compile_expression(source)

    def run(frame: Frame) -> None:
        results = call(frame)
        results = results if isinstance(results, Several) else [results]
        if len(results) < len(stores):
            raise MacroError(f"{len(stores)} results are taken, but there are {len(results)}.")
        for store, result in zip(stores, results, strict=False):
            store(frame, copied(result))

    return run


@singledispatch
def _store(target: nodes.Node) -> _Store:
    raise NotImplementedError(type(target))


@_store.register
def _store_variable(target: nodes.Name) -> _Store:
    name = target.name

    def refuse(frame: Frame, value: Value) -> None:
        raise MacroError(f"'{name}' is reserved and cannot be assigned to.")

    def store(frame: Frame, value: Value) -> None:
        frame.variables[name] = value

    return refuse if name in RESERVED else store


@_store.register
def _store_member(target: nodes.Member) -> _Store:
    owner = compile_expression(target.value)

    def store(frame: Frame, value: Value) -> None:
        if isinstance(value, Structure):
            frame.interpreter.require_later_version(frame, "nested structures", "3.41")
        as_structure(owner(frame))[target.name] = value

    return store


@_store.register
def _store_part(target: nodes.Index) -> _Store:
    whole, subscripts = compile_expression(target.value), compile_subscripts(target)
    store_whole = _store(target.value)

    def store(frame: Frame, part: Value) -> None:
        before = whole(frame)
        after = write_part(before, subscripts(frame), part)
        if after is not before:
            store_whole(frame, after)

    return store


@compile_statement.register
def _if(node: nodes.If) -> Step:
    branches = [
        (each.line, compile_expression(each.condition or _ALWAYS), _block(each.body))
        for each in node.branches
    ]

    def run(frame: Frame) -> Leave:
        for frame.line, condition, body in branches:
            if as_float(condition(frame)):
                return body(frame)
        return None

    return run


@compile_statement.register
def _for(node: nodes.For) -> Step:
    first, last = compile_expression(node.first), compile_expression(node.last)
    step: Evaluator = compile_expression(node.step) if node.step else lambda _: TRUE
    store, body, name = _store(nodes.Name(node.variable)), _block(node.body), node.variable

    def run(frame: Frame) -> Leave:
        counter, end, stride = first(frame), as_float(last(frame)), step(frame)
        if not as_float(stride):
            raise MacroError("the step of this loop is zero.")
        direction = 1 if stride > 0 else -1
        store(frame, counter)
        while (end - as_float(counter)) * direction >= 0:
            frame.interpreter.count_step()
            if (leave := body(frame)) is not None:
                return None if leave == "for" else leave
            frame.line = node.line
            counter = frame.variables[name] = as_numeric(frame.variables.get(name)) + stride
        return None

    return run


@compile_statement.register
def _while(node: nodes.While) -> Step:
    condition, body = compile_expression(node.condition), _block(node.body)

    def run(frame: Frame) -> Leave:
        while as_float(condition(frame)):
            frame.interpreter.count_step()
            if (leave := body(frame)) is not None:
                return None if leave == "while" else leave
            frame.line = node.line
        return None

    return run


@compile_statement.register
def _try(node: nodes.Try) -> Step:
    body, handler = _block(node.body), _block(node.handler)

    def run(frame: Frame) -> Leave:
        try:
            return body(frame)
        except RunawayError:
            raise
        except MacroError as error:
            frame.interpreter.last_error = (error.cause, error.place or frame.place)
        return handler(frame)

    return run


@compile_statement.register
def _exit_loop(node: nodes.ExitLoop) -> Step:
    return lambda _: node.loop


@compile_statement.register
def _return(node: nodes.Return) -> Step:
    values = [compile_expression(value) for value in node.values]
    return lambda frame: Several([value(frame) for value in values])
