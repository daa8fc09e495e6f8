"""Running an experiment from its defaults: the Run button, and Expert's way from a script."""

from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.core_common import save_parameters, setting
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.experiment import checked_dwell_us
from hardware_sim.prospa.frames import Frame, MacroFile
from hardware_sim.prospa.parameter_lists import entry_parts, list_value, merged
from hardware_sim.prospa.values import Several, Strings, Structure, Value, as_list, to_source
from sequences.user_files.text import MEGABYTE, read_text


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


class ExperimentProcedures:
    def __init__(self, data_folder: Path) -> None:
        self.common_values: Strings = ()  # Expert applies these last, over what a script asks for
        self._data_folder = data_folder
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
        parameters = merged(self.common_values, merged(overrides, defaults))
        window = (setting(frame, parameters, "nrPnts"), setting(frame, parameters, "dwellTime"))
        parameters = merged(derived_entries(*window), parameters)
        if not interpreter.is_v322:
            parameters = self._enter_data_folder(frame, name, parameters)
        results = interpreter.run_procedure(macro, "backdoor", (parameters,))
        return next(iter(results), None), parameters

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
