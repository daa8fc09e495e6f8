"""How a Prospa calls commands and procedures."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.command_set import Command
from hardware_sim.prospa.errors import (
    MacroError,
    Place,
)
from hardware_sim.prospa.expressions import compile_expression
from hardware_sim.prospa.folders import Folders
from hardware_sim.prospa.frames import Frame, ProspaState
from hardware_sim.prospa.library import MacroFile, file_name
from hardware_sim.prospa.statements import compile_body
from hardware_sim.prospa.values import NamedArgument, Several, Value, copied
from sequences.errors import TietaError
from sequences.kea_facts import KEA_CORE_MACROS, UCS_CORE_MACROS, Target
from sequences.prospa import nodes, portability

MAX_CALL_DEPTH = 40

_CORE_MACROS = {name.lower() for name in KEA_CORE_MACROS + UCS_CORE_MACROS}

_find_traps = lru_cache(maxsize=64)(portability.find_traps)


class Interpreter(ProspaState):
    """Calls commands and procedures."""

    def __init__(
        self,
        target: Target,
        folders: Folders,
        commands: Mapping[str, Command],
        clock: EmulatorClock,
        tolerant: bool = False,
    ) -> None:
        super().__init__(target, folders, clock, tolerant)
        self.commands = dict(commands)
        self._call_depth = 0

    def call_name(self, frame: Frame, name: str, arguments: tuple[Value, ...]) -> Value:
        key = name.lower()
        if key in portability.LATER_COMMANDS:
            version = portability.LATER_COMMANDS[key]
            self.require_later_version(frame, f"the command '{name}'", version)
        if command := self.commands.get(key):
            return self._run_command(frame, command, arguments)
        reference = frame.variables.get(name, self.globals.get(name))
        return self.call_reference(frame, reference if type(reference) is str else name, arguments)

    def call_reference(self, frame: Frame, reference: str, arguments: tuple[Value, ...]) -> Value:
        macro_name, colon, procedure = reference.rpartition(":")
        if colon:
            return self.call(frame, macro_name, procedure, arguments)
        if macro := self.library.find(reference, frame.macro):
            return self.run_file(macro, arguments)
        raise self._not_implemented(
            frame, f"'{reference}' is neither a command that the emulator implements nor a macro."
        )

    def call(self, frame: Frame, macro_name: str, name: str, arguments: tuple[Value, ...]) -> Value:
        if macro_name.lower() in _CORE_MACROS:
            return self.call_core(frame, f"{macro_name}:{name}", arguments)
        macro = self.library.find(macro_name, frame.macro) if macro_name else frame.macro
        if macro is None:
            raise MacroError(f"the macro {file_name(macro_name)} is not found.")
        return self.run_procedure(macro, name, arguments)

    def call_core(self, frame: Frame, name: str, arguments: tuple[Value, ...]) -> Value:
        if command := self.commands.get(name.lower()):
            return self._run_command(frame, command, arguments)
        raise self._not_implemented(
            frame, f"the emulator has no core procedure {name} for the target {self.target}."
        )

    def run_file(self, macro: MacroFile, arguments: tuple[Value, ...] = ()) -> Several:
        if macro.tree.procedures:
            return self.run_procedure(macro, macro.tree.procedures[0].name, arguments)
        return self._run(Frame(self, macro, "", self.globals), macro.tree)

    def run_procedure(self, macro: MacroFile, name: str, arguments: tuple[Value, ...]) -> Several:
        procedure = macro.procedure(name)
        if procedure is None:
            raise MacroError(f"{macro.path.name} has no procedure '{name}'.")
        frame = Frame(self, macro, procedure.name, {}, procedure.line)
        self._bind(frame, procedure, arguments)
        return self._run(frame, procedure)

    def _bind(self, frame: Frame, procedure: nodes.Procedure, arguments: tuple[Value, ...]) -> None:
        if len(arguments) > len(procedure.parameters):
            raise MacroError(
                f"'{procedure.name}' takes {len(procedure.parameters)} argument(s), "
                f"not {len(arguments)}."
            )
        for name, default in procedure.defaults:
            self.require_later_version(frame, "default arguments", "3.41")
            frame.variables[name] = compile_expression(default)(frame)
        for name, value in zip(procedure.parameters, arguments, strict=False):
            if type(value) is NamedArgument:
                self.require_later_version(frame, "named arguments", "3.41")
                name, value = value.name, value.value
            frame.variables[name] = copied(value)
        frame.variables["nrArgs"] = np.float32(len(arguments))

    def _run(self, frame: Frame, code: nodes.Procedure | nodes.Macro) -> Several:
        if self._call_depth >= MAX_CALL_DEPTH:
            raise MacroError(f"procedure calls nest more than {MAX_CALL_DEPTH} deep.")
        if self.is_v322:
            for line, cause in _find_traps(frame.macro.tree):
                self.warn(f"{Place(frame.macro.path, line)}: {cause}")
        self._call_depth += 1
        try:
            self.count_step()
            results = compile_body(code)(frame)
        except MacroError as error:
            error.place = error.place or frame.place
            raise
        except RecursionError:
            raise MacroError("calls and operations nest too deep.", place=frame.place) from None
        finally:
            self._call_depth -= 1
        return results if isinstance(results, Several) else Several()

    def _run_command(self, frame: Frame, command: Command, arguments: tuple[Value, ...]) -> Value:
        try:
            if self.before_command:
                self.before_command(command.name, arguments)
            return command(frame, arguments)
        except MacroError:
            raise
        except TietaError as error:
            raise MacroError(error.cause, error.remedy) from error
        except OSError as error:
            subject = f" ({error.filename})" if error.filename else ""
            raise MacroError(f"'{command.name}': {error.strerror or error}{subject}.") from error
        except (ValueError, OverflowError) as error:  # NumPy's answer to impossible arguments
            raise MacroError(f"'{command.name}' cannot use its arguments: {error}.") from error

    @staticmethod
    def _not_implemented(frame: Frame, cause: str) -> MacroError:
        frame.warn(cause)  # a `catch` must not hide that the emulator fell short
        return MacroError(cause)
