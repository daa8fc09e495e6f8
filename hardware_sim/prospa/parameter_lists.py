"""Parameter lists: strings of the form `name = expression`, run as assignments."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hardware_sim.prospa.errors import MacroError, UndefinedVariableError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.statements import RESERVED, Step, compile_statement
from hardware_sim.prospa.values import Strings, Value, split_entry
from sequences.prospa import nodes, portability
from sequences.prospa.syntax import parse_statements

entry_parts = lru_cache(maxsize=1024)(split_entry)

# Most entries look like this, and every job brings new ones: they skip the parser.
_PLAIN_ENTRY = re.compile(
    r"([A-Za-z]\w{0,30}|[1-9]\d{0,5}[A-Z][a-z]\w{0,30}) = "
    r'(?:"([^"$\\\r\n]{0,150})"|(-?\d{1,20}(?:\.\d{1,20})?))',
    re.ASCII,
)
_ENTRY_NOTE = " The list entry is: "


class _Entry(NamedTuple):
    constants: dict[str, Value]
    steps: list[Step]
    traps: set[str]  # the ways in which it may trip V3.22


@lru_cache(maxsize=1024)
def _compile_entry(entry: str) -> _Entry:
    plain = _PLAIN_ENTRY.fullmatch(entry)
    if plain and plain[1] not in RESERVED:
        name, text, digits = plain.groups()
        return _Entry({name: np.float32(float(digits)) if digits else text}, [], set())
    try:
        statements = parse_statements(entry)
    except nodes.MacroSyntaxError as error:
        raise MacroError(error.reason) from None
    if not all(isinstance(statement, nodes.Assign) for statement in statements):
        raise MacroError("every entry of a parameter list must assign something.")
    traps = {cause for _, cause in portability.find_traps(nodes.Macro((), statements, ()))}
    traps.discard(portability.LITERAL_DOLLAR)  # the emulator itself writes a $ that way
    if len(entry) > portability.MAX_SAFE_ENTRY_CHARACTERS:
        traps.add(portability.LONG_ENTRY)
    return _Entry({}, [compile_statement(statement) for statement in statements], traps)


def assign_list(frame: Frame, entries: Strings) -> None:
    for entry in entries:
        try:
            constants, steps, traps = _compile_entry(entry)
            if constants:
                frame.variables.update(constants)
                continue
            for cause in traps if frame.interpreter.is_v322 else ():
                frame.warn(cause)
            for step in steps:
                step(frame)
        except MacroError as error:
            if error.place is None and _ENTRY_NOTE not in error.cause:
                error.cause += f"{_ENTRY_NOTE}{entry[:100]}"
            raise


def names_in(entries: Strings) -> set[str]:
    return {entry_parts(entry)[0] for entry in entries}


def merged(winners: Strings, others: Strings) -> Strings:
    taken = names_in(winners)
    return winners + tuple(entry for entry in others if entry_parts(entry)[0] not in taken)


def list_value(frame: Frame, entries: Strings, name: str, default: Value = None) -> Value:
    """The value that `assignlist` would leave in `name`, running no other entry."""
    for entry in reversed(entries):
        if entry_parts(entry)[0] == name:
            scratch = frame.scratch()
            assign_list(scratch, (entry,))
            return scratch.variables[name]
    if default is None:
        raise UndefinedVariableError(name)
    return default
