"""What a running procedure sees: its own variables and position, and the state of its Prospa."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.errors import (
    MacroAborted,
    MacroError,
    Place,
    RunawayError,
    UndefinedVariableError,
)
from hardware_sim.prospa.folders import Folders
from hardware_sim.prospa.library import MacroFile, MacroLibrary
from hardware_sim.prospa.values import Several, Value
from sequences.kea_facts import Target
from sequences.prospa import portability
from sequences.timing import PROTON_GAMMA_RAD_PER_S_T

MAX_WARNINGS = 100
MAX_PRINTS_KEPT = 1000
MAX_PRINT_CHARACTERS = 2000

Arguments = tuple[Value, ...]


class ProspaState(ABC):
    """All that macros can change in one Prospa, and the calls that they can make of it.

    With `tolerant` set, what only a later Prospa has is a warning, not an error.
    """

    def __init__(
        self,
        target: Target,
        folders: Folders,
        clock: EmulatorClock,
        tolerant: bool = False,
    ) -> None:
        self.target = target
        self.is_v322 = target == "prospa3"
        self.version = 3.22 if self.is_v322 else 3.96
        self.tolerant = tolerant
        self.folders = folders
        self.library = MacroLibrary(folders)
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
        self._steps_left = self._deadline_s = math.inf

    def warn(self, message: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings[message] = None

    def print(self, text: str) -> None:
        """To the command line, or to the file that has taken its place."""
        if self.print_file is None:
            self.console.append(text[:MAX_PRINT_CHARACTERS])
            return
        with suppress(OSError), Path(self.print_file).open("ab") as file:
            file.write(text.encode("cp1252", "replace"))

    def require_later_version(self, frame: "Frame", feature: str, version: str) -> None:
        if self.is_v322:
            self.refuse_unless_tolerant(frame, portability.missing_in_v322(feature, version))

    def refuse_unless_tolerant(self, frame: "Frame", cause: str) -> None:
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

    def read_outer_variable(self, frame: "Frame", name: str) -> Value:
        if self.window_is_selected and name in self.window_variables:
            return self.window_variables[name]
        if name in self.globals:
            return self.globals[name]
        if frame.macro is self.pulse_program:
            return name  # in a pulse program, a bare word stands for itself
        raise UndefinedVariableError(name)

    @abstractmethod
    def call_name(self, frame: "Frame", name: str, arguments: Arguments) -> Value:
        """`name(...)`: a command, a variable that names a procedure, or a macro file."""

    @abstractmethod
    def call_reference(self, frame: "Frame", reference: str, arguments: Arguments) -> Value:
        """The macro or procedure that a string names."""

    @abstractmethod
    def call(self, frame: "Frame", macro_name: str, name: str, arguments: Arguments) -> Value:
        """`macro_name:name(...)`."""

    @abstractmethod
    def call_core(self, frame: "Frame", name: str, arguments: Arguments) -> Value:
        """One of the vendor's own procedures."""

    @abstractmethod
    def run_file(self, macro: MacroFile, arguments: Arguments = ()) -> Several:
        """Run the first procedure, or the whole file as a script if it has none."""

    @abstractmethod
    def run_procedure(self, macro: MacroFile, name: str, arguments: Arguments) -> Several:
        """Run one procedure of the file."""


@dataclass(slots=True)
class Frame:
    """The variables and position of one running procedure."""

    interpreter: ProspaState
    macro: MacroFile
    procedure: str
    variables: dict[str, Value]
    line: int = 0

    @property
    def place(self) -> Place:
        return Place(self.macro.path, self.line, self.procedure)

    def scratch(self, **variables: Value) -> "Frame":
        """The same place with variables of its own."""
        return Frame(self.interpreter, self.macro, self.procedure, variables, self.line)

    def warn(self, cause: str) -> None:
        self.interpreter.warn(f"{self.place}: {cause}")
