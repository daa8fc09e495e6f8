"""The variables and position of one running procedure."""

from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
    def folder(self) -> Path:
        return self.path.parent

    @cached_property
    def _procedures(self) -> dict[str, nodes.Procedure]:
        return {procedure.name.lower(): procedure for procedure in reversed(self.tree.procedures)}

    def procedure(self, name: str) -> nodes.Procedure | None:
        """The first of that name, in any case."""
        return self._procedures.get(name.lower())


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
