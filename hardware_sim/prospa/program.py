"""A pulse program as a list of instructions, from running its text or from a compiled file."""

import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hardware_sim.prospa.commands.sequence import parameter_names
from hardware_sim.prospa.errors import MacroError, Place
from hardware_sim.prospa.frames import ProspaState
from hardware_sim.prospa.library import MacroFile
from hardware_sim.prospa.values import Matrix, Strings, Value

COMPILED_FORMAT = "emulated pulse program, version 1; not for a real Kea"
_BLOCKS = ("loop", "iftrue")


class Instruction(NamedTuple):
    place: Place
    command: str
    operands: tuple[str | float, ...]  # names of parameters, or numbers


@dataclass(frozen=True)
class Program:
    instructions: tuple[Instruction, ...]

    @cached_property
    def names(self) -> Strings:
        return parameter_names(self.instructions)

    @cached_property
    def phase_names(self) -> Strings:
        """p1, p2 and so on: one for each row of the phase list but the last."""
        return tuple(f"p{row + 1}" for row in range(sum(name[0] == "p" for name in self.names)))

    def to_bytes(self) -> bytes:
        rows = [(place.line, *rest) for place, *rest in self.instructions]
        return json.dumps({"format": COMPILED_FORMAT, "instructions": rows}).encode("ascii")


@lru_cache(maxsize=8)
def program_from_bytes(raw: bytes, source: Path) -> Program:
    """`source` is the pulse program to which the line numbers refer."""
    try:
        stored = json.loads(raw)
        if stored["format"] == COMPILED_FORMAT:
            rows = stored["instructions"]
            return Program(
                tuple(Instruction(Place(source, line), name, (*rest,)) for line, name, rest in rows)
            )
    except (ValueError, KeyError, TypeError):
        pass
    raise MacroError(f"{source.name} was not compiled by the emulator; compile it again.")


@dataclass(frozen=True)
class Definition:
    """What the procedure `pulse_program` emits and returns."""

    program: Program
    interface: Value
    relationships: Strings
    variables: Strings
    phases: Matrix  # quarter turns; a row for each pulse phase, then the receiver's


def run_pulse_program(
    interpreter: ProspaState, macro: MacroFile, parameters: Strings | None = None
) -> Definition:
    """`parameters` is the third argument that Expert passes when it runs an FX3."""
    procedures = macro.tree.procedures
    if not procedures or procedures[0].name != "pulse_program":
        raise MacroError(
            "this is not a pulse program: its first procedure must be 'pulse_program'.",
            place=Place(macro.path, procedures[0].line if procedures else 1),
        )
    arguments = (str(macro.path.parent), "i", *(() if parameters is None else (parameters,)))
    interpreter.pulse_program = macro
    interpreter.emitted.clear()
    try:
        results = interpreter.run_file(macro, arguments)
        program = Program(tuple(Instruction(*row) for row in interpreter.emitted))
        _check_blocks(program)
        return _definition(program, results)
    except MacroError as error:
        error.place = error.place or Place(macro.path, procedures[0].body[-1].line)
        raise
    finally:
        interpreter.pulse_program = None


def _check_blocks(program: Program) -> None:
    used, opened = set(), []
    for instruction in program.instructions:
        place, command, operands = instruction
        if command in _BLOCKS:
            if operands[0] in used:
                raise MacroError(f"the {command} label {operands[0]} is used twice.", place=place)
            used.add(operands[0])
            opened.append(instruction)
        elif (kind := command.removeprefix("end")) in _BLOCKS and (
            not opened or opened.pop().operands[0] != operands[0]
        ):
            raise MacroError(f"{operands[0]} is not the innermost open {kind}.", place=place)
    if opened:
        place, command, operands = opened[-1]
        raise MacroError(f"the {command} {operands[0]} has no 'end{command}'.", place=place)


def _definition(program: Program, results: list[Value]) -> Definition:
    if not program.instructions or program.instructions[-1].command != "endpp":
        raise MacroError("the sequence must run from 'initpp' to 'endpp'.")
    if len(results) != 7:
        raise MacroError(
            f"'pulse_program' returns {len(results)} values, not these seven: parameter names, "
            "tabs, interface, relationships, variables, dim and phase list."
        )
    _, _, interface, relationships, variables, _, phases = results
    if not (isinstance(relationships, tuple) and isinstance(variables, tuple)):
        raise MacroError("the relationships and the variables (results 4 and 5) must be lists.")
    if not (isinstance(phases, np.ndarray) and phases.ndim == 2 and phases.dtype.kind == "f"):
        raise MacroError("the phase list (result 7) must be a real matrix.")
    if gaps := [name for name in program.phase_names if name not in program.names]:
        raise MacroError(
            f"phases are named p1, p2 and so on without gaps, but {gaps[0]} is unused."
        )
    if len(phases) <= len(program.phase_names):
        raise MacroError(
            f"the phase list has {len(phases)} row(s), but {len(program.phase_names)} phase(s) "
            f"and the receiver need {len(program.phase_names) + 1}."
        )
    return Definition(program, interface, relationships, tuple(filter(None, variables)), phases)
