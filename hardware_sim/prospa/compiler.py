"""Stands in for the vendor's pulse-program compilers.

Like them it finds the hand-written part of each file by matching text, and writes the rest anew.
"""

import re
from pathlib import Path

from hardware_sim.prospa.errors import MacroError, Place
from hardware_sim.prospa.interpreter import Interpreter
from hardware_sim.prospa.program import Definition, run_pulse_program
from hardware_sim.prospa.values import StringGrid, Strings, to_source
from sequences.prospa.conventions import control_type_fault
from sequences.prospa.syntax import MAX_MACRO_BYTES
from sequences.user_files.text import read_bytes

_HEADER = re.compile(r"^#{3,}[ \t]*\r?\n(.*?)^#{3,}[ \t]*\r?$", re.DOTALL | re.MULTILINE)
_EXPERT_PLACEHOLDERS = ("ppName", "relationships", "phaseList", "variables", "lst")
_RULE = "#" * 56

_MAIN_V322 = """\
procedure({name}, guipar)
   n = :windowdefinition()
   showwindow(n)
endproc()

procedure(getseqpar)
   relationships = {relationships}
   changing = {variables}
   names = {names}
   phases = {phases}
endproc(relationships, changing, names, "{name}.p", phases)

procedure(backdoor, guipar)
   keaCtrl:checkVersion(2.15, 1.1)
   (relationships, changing, names, program, phases) = :getseqpar()
   (guipar, words, cycle, phaseAt, changingAt) = keaCtrl:initialisePP(getmacropath(),
      getmacroname(), guipar, relationships, changing, names, program, phases)
   outcome = keaCtrl:runBDPP(guipar, words, cycle, phaseAt, changingAt)
endproc(outcome)

procedure(windowdefinition)
   n = window("{name}", -1, -1, 600, 400)
endproc(n)
"""
_MAIN_EXPERT = """\
procedure({name}, overrides)
   if(nrArgs == 0)
      overrides = list(0)
   endif
   gExpt->addExperiment(getmacropath(), "{name}", overrides)
endproc()

procedure(backdoor, guipar)
   sequence = :getseqpar()
   outcome = gSeq->initAndRunPP(getmacropath(), getmacroname(), guipar, sequence)
endproc(outcome)

procedure(getseqpar)
   seqInfo = struct()
   seqInfo->rel = {relationships}
   seqInfo->var = {variables}
   seqInfo->pp_list = {names}
   seqInfo->pp_name = "{name}.p"
   seqInfo->phase_list = {phases}
endproc(seqInfo)
"""
_INTERFACE = """\
procedure(interfaceDescription)
   interface = [{controls}]
endproc(interface)
"""


def compile_experiment(interpreter: Interpreter, menu_folder: Path, name: str) -> None:
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        raise MacroError(f"an experiment's name has no spaces or special characters: '{name}'.")
    _Compilation(interpreter, menu_folder, name).run()


def main_macro_path(is_v322: bool, menu_folder: Path, name: str) -> Path:
    return (menu_folder if is_v322 else menu_folder / name) / f"{name}.mac"


def _refuse(path: Path, cause: str) -> MacroError:
    return MacroError(cause, place=Place(path, 0))


def _header(text: str) -> str:
    match = _HEADER.search(text)
    return match[1] if match else ""


class _Compilation:
    def __init__(self, interpreter: Interpreter, menu_folder: Path, name: str) -> None:
        self._interpreter = interpreter
        self._name = name
        self._folder = menu_folder / name
        self._main = main_macro_path(interpreter.is_v322, menu_folder, name)
        self._source = self._folder / f"{name}_pp.mac"
        self._version_mark = "U.I. V3" if interpreter.is_v322 else "U.I. V5"

    def run(self) -> None:
        interpreter = self._interpreter
        self._read(self._folder / f"{self._name}Default.par")
        self._read(self._source)
        macro = interpreter.library.load(self._source)
        definition = run_pulse_program(interpreter, macro)
        if interpreter.target == "expert-fx3" and len(macro.tree.procedures[0].parameters) < 3:
            raise _refuse(self._source, "for an FX3, 'pulse_program' takes dir, mode and pars.")
        controls = self._controls(definition)
        for name, *_, control, kind in controls if interpreter.is_v322 else ():
            if cause := control_type_fault(name, control, kind):
                raise _refuse(self._source, cause)
        texts = {self._main: self._main_text(definition)}
        if not interpreter.is_v322:
            path = self._folder / f"{self._name}_interface.mac"
            texts[path] = self._interface_text(path, controls)

        self._write(self._main.with_suffix(".mac.bak"), self._read(self._main).encode("latin-1"))
        for path, text in texts.items():
            self._write(path, text.encode("latin-1", errors="replace"))
        for amplifier in ("int", "ext"):
            self._write(self._folder / f"{self._name}_{amplifier}.p", definition.program.to_bytes())
        for path in texts:
            self._require_procedures(path)

    def _read(self, path: Path) -> str:
        """Byte for byte, since the markers include their line ends."""
        path = self._interpreter.folders.for_reading(path)
        if not path.is_file():
            raise _refuse(
                path, f"the compiler for {self._interpreter.target} needs this file here."
            )
        return read_bytes(path, MAX_MACRO_BYTES).decode("latin-1")

    def _write(self, path: Path, content: bytes) -> None:
        self._interpreter.folders.for_writing(path).write_bytes(content)

    def _kept_after(self, path: Path, marker: str) -> str:
        _, found, kept = self._read(path).partition(f"{marker}\r\n")
        if not found:
            raise _refuse(
                path, f"the compiler keeps what follows {marker} and CRLF, but finds none."
            )
        return kept

    def _controls(self, definition: Definition) -> tuple[Strings, ...]:
        interface = definition.interface
        if isinstance(interface, StringGrid) and len(interface.rows[0]) in (4, 6):
            return interface.rows
        if isinstance(interface, tuple) and len(interface) % 6 == 0:
            return tuple(interface[start : start + 6] for start in range(0, len(interface), 6))
        raise _refuse(
            self._source, "the interface needs 6 strings a control, or in Expert rows of 4."
        )

    def _main_text(self, definition: Definition) -> str:
        is_v322 = self._interpreter.is_v322
        if self._version_mark not in _header(self._read(self._main)):
            raise _refuse(self._main, f"the header comment must hold '{self._version_mark}'.")
        kept = self._kept_after(self._main, "endproc(n)" if is_v322 else "endproc(seqInfo)")
        if is_v322 and 'endproc("execpp")' not in kept:
            raise _refuse(self._main, "'execpp' must close with exactly endproc(\"execpp\").")
        header = _header(self._read(self._source)).replace("\r\n", "\n")
        exposed = (header, *definition.program.names)
        for word in () if is_v322 else _EXPERT_PLACEHOLDERS:
            if any(word in text for text in exposed):
                raise _refuse(self._source, f"Expert would replace '{word}' in a header or name.")
        generated = (_MAIN_V322 if is_v322 else _MAIN_EXPERT).format(
            name=self._name,
            relationships=to_source(definition.relationships).replace('","', '",\n      "'),
            variables=to_source(definition.variables or ("",)),
            names=to_source(definition.program.names),
            phases=to_source(definition.phases),
        )
        text = f"{_RULE}\n{header}# Compiled by the emulator.\n# {self._version_mark}\n{_RULE}\n\n"
        return (text + generated).replace("\n", "\r\n") + kept

    def _interface_text(self, path: Path, controls: tuple[Strings, ...]) -> str:
        kept = self._kept_after(path, "endproc(interface)")
        rows = ";\n      ".join(",".join(map(to_source, control)) for control in controls)
        return _INTERFACE.format(controls=rows).replace("\n", "\r\n") + kept

    def _require_procedures(self, path: Path) -> None:
        macro = self._interpreter.library.load(path)
        for name in ("execpp",) if path == self._main else ("plot_run_layout", "plot_load_layout"):
            if macro.procedure(name) is None:
                raise _refuse(path, f"the procedure '{name}' is missing.")
