"""Running an experiment from its defaults: the Run button, and Expert's way from a script."""

from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.core_common import save_parameters, setting
from hardware_sim.prospa.core_window import ExperimentWindow
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.experiment import checked_dwell_us
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.library import MacroFile
from hardware_sim.prospa.parameter_lists import entry_parts, list_value, merged
from hardware_sim.prospa.program import run_pulse_program
from hardware_sim.prospa.values import Several, Strings, Structure, Value, as_list, to_source
from sequences.user_files.text import MEGABYTE, read_text

_COMMON_IN_V322 = ("90Amplitude", "180Amplitude", "pulseLength", "b1Freq")
# Expert's main window has controls of its own. An experiment's control of that name is never read.
_MAIN_WINDOW_IN_EXPERT = ('sampleName = ""',)


def read_parameter_file(path: Path) -> Strings:
    """The entries of a saved `.par`, its strings escaped so that they stay as written."""
    entries = []
    for line in read_text(path, MEGABYTE).split("\n"):
        name, text = entry_parts(line)
        if name and len(text) > 1 and text[0] == text[-1] == '"':
            entries.append(f"{name} = {to_source(text[1:-1])}")
        elif line.strip() and not line.lstrip().startswith("#"):
            entries.append(line)
    return tuple(entries)


def derived_entries(points: float, dwell_us: float) -> Strings:
    """What the Acquisition tab computes."""
    dwell_us = checked_dwell_us(dwell_us)
    return (
        f"acqTime = {to_source(np.float32(points * dwell_us / 1000))}",
        f"bandwidth = {to_source(np.float32(1000 / dwell_us))}",
    )


def _estimate_duration(frame: Frame, macro: MacroFile) -> None:
    """For its progress bar, Expert adds up a DSP's delays as if none were a table."""
    if macro.procedure("expectedDuration") is None:
        return
    interpreter = frame.interpreter
    source = interpreter.library.load(macro.folder / f"{macro.path.stem}_pp.mac")
    for _, command, operands in run_pulse_program(interpreter, source).program.instructions:
        if command == "delay" and str(operands[0]).startswith("t"):
            interpreter.print(
                f"\nError in the estimate of the duration: {operands[0]} is a table.\n"
            )
            return


class ExperimentProcedures:
    """The Run button, with the parameters that all of a lab's experiments have in common."""

    def __init__(self, data_folder: Path, window: ExperimentWindow) -> None:
        # Expert applies these last, over what is typed. V3.22 fills a window with them, and at
        # each Run replaces them with that window's.
        self.common_values: Strings = ()
        self._data_folder = data_folder
        self._window = window
        self._selected: tuple[MacroFile, Strings] | None = None

    def commands(self) -> CommandSet:
        return CommandSet.of({
            "gExpt->addExperiment": self._select,
            "gExpt->runExperiment": self._run_selected,
            "RunExpt": self._run_from_script,
        })  # fmt: skip

    def run(self, frame: Frame, macro: MacroFile, overrides: Strings) -> tuple[Value, Strings]:
        """The result of `execpp`, and the parameters that it was given."""
        interpreter, name = frame.interpreter, macro.path.stem
        folder = macro.path.parent / name if interpreter.is_v322 else macro.path.parent
        defaults = read_parameter_file(
            interpreter.folders.for_reading(folder / f"{name}Default.par")
        )
        parameters = self._with_common_values(interpreter.is_v322, overrides, defaults)
        window = (setting(frame, parameters, "nrPnts"), setting(frame, parameters, "dwellTime"))
        parameters = merged(derived_entries(*window), parameters)
        if not interpreter.is_v322:
            parameters = self._enter_data_folder(frame, name, parameters)
        if interpreter.target == "expert-dsp":
            _estimate_duration(frame, macro)
        was_selected, interpreter.window_is_selected = interpreter.window_is_selected, True
        try:
            self._window.disable_run()
            self._window.waits_before_first_scan = False
            results = interpreter.run_procedure(macro, "backdoor", (parameters,))
        finally:
            self._window.enable_run()
            interpreter.window_is_selected = was_selected
        return next(iter(results), None), parameters

    def _with_common_values(self, is_v322: bool, typed: Strings, defaults: Strings) -> Strings:
        if not is_v322:
            return merged(_MAIN_WINDOW_IN_EXPERT + self.common_values, merged(typed, defaults))
        parameters = merged(typed, merged(self.common_values, defaults))
        shared = tuple(entry for entry in parameters if entry_parts(entry)[0] in _COMMON_IN_V322)
        self.common_values = merged(shared, self.common_values)
        return parameters

    def _enter_data_folder(self, frame: Frame, name: str, parameters: Strings) -> Strings:
        stem = f"{datetime.now():%y%m%d-%H%M%S} {name}"
        candidates = (self._data_folder / (f"{stem} ({n})" if n else stem) for n in count())
        folder = next(candidate for candidate in candidates if not candidate.exists())
        parameters = merged((f"dataDirectory = {to_source(str(folder))}",), parameters)
        if list_value(frame, parameters, "saveData", "false") == "true":
            save_parameters(frame, parameters)
            frame.interpreter.folders.current = folder
        return parameters

    def _select(self, frame: Frame, folder: str, name: str, overrides: Value) -> None:
        macro = frame.interpreter.library.load(f"{folder}/{name}.mac")
        self._selected = (macro, () if overrides is None else as_list(overrides))

    def _run_selected(self, frame: Frame) -> Value:
        if self._selected is None:
            raise MacroError("no experiment is selected.")
        _, parameters = self.run(frame, *self._selected)
        return list_value(frame, parameters, "dataDirectory")

    def _run_from_script(self, frame: Frame, name: str, overrides: Strings = ()) -> Several:
        macro = frame.interpreter.library.find(name, frame.macro)
        if macro is None:
            raise MacroError(f"the experiment {name} is not found.")
        result, parameters = self.run(frame, macro, overrides)
        return Several([result, parameters, "ok" if isinstance(result, Structure) else "abort"])
