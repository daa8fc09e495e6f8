"""The state of one Prospa, and how it calls commands and procedures."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.command_set import Command
from hardware_sim.prospa.errors import (
    MacroAborted,
    MacroError,
    Place,
    RunawayError,
    UndefinedVariableError,
)
from hardware_sim.prospa.expressions import compile_expression
from hardware_sim.prospa.folders import Folders
from hardware_sim.prospa.frames import Frame, MacroFile
from hardware_sim.prospa.library import MacroLibrary
from hardware_sim.prospa.statements import compile_body
from hardware_sim.prospa.values import NamedArgument, Several, Value, copied
from sequences.errors import TietaError
from sequences.kea_facts import Target
from sequences.prospa import nodes, portability
from sequences.timing import PROTON_GAMMA_RAD_PER_S_T

MAX_CALL_DEPTH = 40
MAX_WARNINGS = 100
MAX_PRINTS_KEPT = 1000
MAX_PRINT_CHARACTERS = 2000

CORE_MACROS_V322 = ("keaCtrl", "keaRun", "keaFiles", "keaNMR", "keaPlot")
CORE_MACROS_EXPERT = ("ucsCtrl", "ucsRun", "ucsFiles", "ucsPlot")
_CORE_MACROS = {name.lower() for name in CORE_MACROS_V322 + CORE_MACROS_EXPERT}

_find_traps = lru_cache(maxsize=64)(portability.find_traps)


class Interpreter:
    """With `tolerant` set, what only a later Prospa has is a warning, not an error."""

    def __init__(
        self,
        target: Target,
        folders: Folders,
        commands: Mapping[str, Command],
        clock: EmulatorClock,
        tolerant: bool = False,
    ) -> None:
        self.target = target
        self.is_v322 = target == "prospa3"
        self.tolerant = tolerant
        self.folders = folders
        self.library = MacroLibrary(folders)
        self.commands = dict(commands)
        self.clock = clock
        self.globals: dict[str, Value] = {
            "i": np.complex64(1j), "j": np.complex64(1j), "pi": np.float32(math.pi),
            "gamma": np.float32(PROTON_GAMMA_RAD_PER_S_T), "null": None, "ans": None,
        }  # fmt: skip
        self.window_variables: dict[str, Value] = {}  # of the window that runs experiments
        self.window_is_selected = False
        self.before_command: Callable[[str, tuple[Value, ...]], None] | None = None
        self.escape_key = threading.Event()
        self.warnings: dict[str, None] = {}  # an ordered set
        self.console: deque[str] = deque(maxlen=MAX_PRINTS_KEPT)

        # What macros switch on and off.
        self.escapes = True
        self.print_file: str | None = None
        self.on_error = ""
        self.text_formats: dict[str, dict[str, str]] = {}
        self.time_zero_s = 0.0
        self.last_error: tuple[str, Place] | None = None

        self.in_experiment = False
        self.last_work_s = time.monotonic()
        self.pulse_program: MacroFile | None = None  # while it is being compiled
        self.emitted: list[tuple[Place, str, tuple[str | float, ...]]] = []  # by that program
        self._call_depth = 0
        self._steps_left = self._deadline_s = math.inf

    def warn(self, message: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings[message] = None

    def print(self, text: str) -> None:
        self.console.append(text[:MAX_PRINT_CHARACTERS])

    def require_later_version(self, frame: Frame, feature: str, version: str) -> None:
        if self.is_v322:
            self.refuse_unless_tolerant(frame, portability.missing_in_v322(feature, version))

    def refuse_unless_tolerant(self, frame: Frame, cause: str) -> None:
        if not self.tolerant:
            raise MacroError(cause)
        frame.warn(cause)

    @contextmanager
    def allowance(self, steps: int, seconds: float) -> Iterator[None]:
        """Bound the loop passes and calls, and the time, that the enclosed macros may take."""
        self._steps_left, self._deadline_s = steps, time.monotonic() + seconds
        try:
            yield
        finally:
            self._steps_left = self._deadline_s = math.inf

    def count_step(self) -> None:
        if self.escape_key.is_set():
            raise MacroAborted
        self._steps_left -= 1
        if self._steps_left < 0 or time.monotonic() > self._deadline_s:
            raise RunawayError("the macro is still looping here, and was stopped as a runaway.")

    def read_outer_variable(self, frame: Frame, name: str) -> Value:
        if self.window_is_selected and name in self.window_variables:
            return self.window_variables[name]
        if name in self.globals:
            return self.globals[name]
        if frame.macro is self.pulse_program:
            return name  # in a pulse program, a bare word stands for itself
        raise UndefinedVariableError(name)

    def call_name(self, frame: Frame, name: str, arguments: tuple[Value, ...]) -> Value:
        """`name(...)`: a command, a variable that names a procedure, or a macro file."""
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
        """`macro_name:name(...)`."""
        if macro_name.lower() in _CORE_MACROS:
            return self.call_core(frame, f"{macro_name}:{name}", arguments)
        macro = self.library.find(macro_name, frame.macro) if macro_name else frame.macro
        if macro is None:
            raise MacroError(f"the macro {macro_name}.mac is not found.")
        return self.run_procedure(macro, name, arguments)

    def call_core(self, frame: Frame, name: str, arguments: tuple[Value, ...]) -> Value:
        if command := self.commands.get(name.lower()):
            return self._run_command(frame, command, arguments)
        raise self._not_implemented(
            frame, f"the emulator has no core procedure {name} for the target {self.target}."
        )

    def run_file(self, macro: MacroFile, arguments: tuple[Value, ...] = ()) -> Several:
        """Run the first procedure, or the whole file as a script if it has none."""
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
