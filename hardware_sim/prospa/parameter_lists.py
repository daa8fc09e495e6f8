"""Parameter lists: strings of the form `name = expression`, run as assignments."""

from functools import lru_cache

from hardware_sim.prospa.errors import MacroError, UndefinedVariableError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.statements import Step, compile_statement
from hardware_sim.prospa.values import Strings, Value, split_entry
from sequences.prospa import nodes, portability
from sequences.prospa.syntax import parse_statements

entry_parts = lru_cache(maxsize=1024)(split_entry)


@lru_cache(maxsize=1024)
def _compile_entry(entry: str) -> tuple[list[Step], set[str]]:
    """The entry's assignments, and the ways in which it may trip V3.22."""
    try:
        statements = parse_statements(entry)
    except nodes.MacroSyntaxError as error:
        raise MacroError(error.reason) from None
    if not all(isinstance(statement, nodes.Assign) for statement in statements):
        raise MacroError("every entry of a parameter list must assign something.")
    traps = {cause for _, cause in portability.find_traps(nodes.Macro((), statements, ()))}
    if len(entry) > portability.MAX_SAFE_ENTRY_CHARACTERS:
        traps.add(portability.LONG_ENTRY)
    return [compile_statement(statement) for statement in statements], traps


def assign_list(frame: Frame, entries: Strings) -> None:
    for entry in entries:
        try:
            steps, traps = _compile_entry(entry)
            if traps and frame.interpreter.is_v322:
                for cause in traps:
                    frame.warn(cause)
            for step in steps:
                step(frame)
        except MacroError as error:
            if error.place is None:
                error.cause += f" The list entry is: {entry[:100]}"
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
