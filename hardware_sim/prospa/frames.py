"""The variables and position of one running procedure."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hardware_sim.prospa.errors import Place
from hardware_sim.prospa.values import Value
from sequences.prospa import nodes

if TYPE_CHECKING:
    from hardware_sim.prospa.interpreter import Interpreter


@dataclass(frozen=True)
class MacroFile:
    path: Path
    tree: nodes.Macro

    def procedure(self, name: str) -> nodes.Procedure | None:
        name = name.lower()
        return next((found for found in self.tree.procedures if found.name.lower() == name), None)


@dataclass(slots=True)
class Frame:
    interpreter: "Interpreter"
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
