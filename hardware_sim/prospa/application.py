"""An emulated Prospa, as its operator uses it: compile an experiment, run a macro, press Escape."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa import core_common
from hardware_sim.prospa.command_set import Command
from hardware_sim.prospa.commands import BUILT_INS
from hardware_sim.prospa.compiler import compile_experiment, main_macro_path
from hardware_sim.prospa.core_experiments import ExperimentProcedures
from hardware_sim.prospa.core_scans import ScanProcedures
from hardware_sim.prospa.core_window import ExperimentWindow
from hardware_sim.prospa.errors import MacroAborted, MacroError
from hardware_sim.prospa.folders import Folders
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.interpreter import Interpreter
from hardware_sim.prospa.library import MacroFile
from hardware_sim.prospa.values import Value
from hardware_sim.scan import ScanPlayer
from sequences.kea_facts import (
    KEA_CORE_MACROS,
    LATER_CORE_PROSPA_VERSION,
    PROCESSORS,
    UCS_CORE_MACROS,
    Target,
)
from sequences.prospa.syntax import parse_macro


class EmulatedProspa:
    """Macros reach the application folder and the allowed folders, and nothing else.

    With `later_core`, a Prospa that has V3.22's windows calls its core macros ucs…, not kea….
    """

    def __init__(
        self,
        target: Target,
        application_folder: Path,
        allowed_folders: Sequence[Path],
        player: ScanPlayer,
        clock: EmulatorClock,
        later_core: bool = False,
    ) -> None:
        application_folder = application_folder.resolve()
        folders = Folders([application_folder, *allowed_folders])
        self._interpreter = Interpreter(target, folders, BUILT_INS, clock)
        self.window = ExperimentWindow(self._interpreter)
        self.scans = ScanProcedures(player, PROCESSORS[target], self.window)
        self.experiments = ExperimentProcedures(application_folder / "Data", self.window)
        core = core_common.commands | self.window.commands()
        core |= self.scans.commands() | self.experiments.commands()
        has_kea_core = target == "prospa3" and not later_core
        self._core_macros = KEA_CORE_MACROS if has_kea_core else UCS_CORE_MACROS
        self._interpreter.commands |= _core_of(target, core, has_kea_core)
        if later_core:
            self._interpreter.version = LATER_CORE_PROSPA_VERSION
        self._interpreter.library.search_path.append(application_folder / "Macros")
        self._between_macros = False
        self._install(application_folder)

    @property
    def before_command(self) -> Callable[[str, tuple[Value, ...]], None] | None:
        """Called before each built-in or core procedure. It may raise `MacroError` or `OSError`."""
        return self._interpreter.before_command

    @before_command.setter
    def before_command(self, hook: Callable[[str, tuple[Value, ...]], None] | None) -> None:
        self._interpreter.before_command = hook

    @property
    def printed(self) -> str:
        """The latest text of the command line."""
        return "".join(self._interpreter.console.copy())

    @property
    def warnings(self) -> list[str]:
        """What a real Prospa may do differently, and what the emulator lacked even if caught."""
        return list(self._interpreter.warnings.copy())

    def compile_experiment(self, menu_folder: Path, name: str) -> None:
        """Add the folder to the menus, and compile the experiment in it."""
        menu_folder = self._interpreter.folders.for_reading(menu_folder.absolute())
        if menu_folder not in self._interpreter.library.search_path:
            self._interpreter.library.search_path.append(menu_folder)
        with np.errstate(all="ignore"):
            compile_experiment(self._interpreter, menu_folder, name)

    def run_macro(self, path: Path) -> None:
        """Blocks until the macro ends, aborts or is stopped. Raises `MacroError` if it fails."""
        with self._running(path) as macro:
            self._interpreter.run_file(macro)

    def run_experiment(self, menu_folder: Path, name: str, changes: Sequence[str] = ()) -> None:
        """Press Run, with entries such as "nrScans = 4" in place of the experiment's defaults."""
        self.scans.next_scan_begins_job = True
        with self._running(main_macro_path(self._interpreter.is_v322, menu_folder, name)) as macro:
            self.experiments.run(Frame(self._interpreter, macro, name, {}), macro, tuple(changes))

    def stop(self) -> None:
        """Press Escape, from any thread. It also stops a first macro that is only just starting."""
        if not self._between_macros:
            self._interpreter.escape_key.set()

    @contextmanager
    def _running(self, path: Path) -> Iterator[MacroFile]:
        interpreter = self._interpreter
        macro = interpreter.library.load(path.absolute())
        self._between_macros = False
        interpreter.last_work_s = time.monotonic()
        try:
            with suppress(MacroAborted), np.errstate(all="ignore"):
                yield macro
        except MacroError as error:
            interpreter.print(f"\nError: {error}\n")
            with suppress(MacroAborted):
                handler = parse_macro(interpreter.on_error, "the argument of 'onerror'")
                interpreter.run_file(MacroFile(macro.path, handler))
            raise
        finally:
            self._between_macros = True
            interpreter.escape_key.clear()
            interpreter.window_is_selected = False
            interpreter.library.clear_cache()
            interpreter.on_error, interpreter.print_file = "", None

    def _install(self, application_folder: Path) -> None:
        interpreter = self._interpreter
        places = {"appdir": "", "prefdir": "Preferences", "workdir": "Data"}
        for variable, subfolder in places.items():
            (application_folder / subfolder).mkdir(parents=True, exist_ok=True)
            interpreter.globals[variable] = str(application_folder / subfolder)
        core_folder = application_folder / "Macros" / "Kea-Core"
        core_folder.mkdir(parents=True, exist_ok=True)
        for name in self._core_macros:  # so that `cachemacro` and the probe find them
            if not (path := core_folder / f"{name}.mac").exists():
                path.write_bytes(b"# The emulator has these procedures built in.\r\n")


def _core_of(target: Target, core: Mapping[str, Command], has_kea_core: bool) -> dict[str, Command]:
    """V3.22 has the kea... procedures, and Expert the others; `dspwrite` goes with the DSP."""
    return {
        name: command
        for name, command in core.items()
        if (
            PROCESSORS[target].name == "DSP"
            if name == "dspwrite"
            else name.startswith("kea") == has_kea_core
        )
    }
