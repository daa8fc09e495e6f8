"""Stand-ins for the vendor's core procedures that need no spectrometer."""

from pathlib import Path

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.commands.data_files import interleaved, save, table_bytes
from hardware_sim.prospa.commands.language import show_dialog
from hardware_sim.prospa.commands.lists import sort_list
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.operators import BINARY
from hardware_sim.prospa.parameter_lists import list_value
from hardware_sim.prospa.playback import to_word
from hardware_sim.prospa.scan_plan import QUARTER_TURN
from hardware_sim.prospa.values import (
    FALSE,
    TRUE,
    Matrix,
    Several,
    Strings,
    Value,
    as_float,
    as_integer,
    as_string,
    to_text,
)
from sequences import kea_facts

MAX_DUTY_IN_SEQUENCE = 0.2  # Expert's default preferences
MAX_DUTY_OVERALL = 0.1

commands = CommandSet()


def setting(frame: Frame, parameters: Strings, name: str) -> float:
    return as_float(list_value(frame, parameters, name))


@commands.add("keaCtrl:checkVersion", "keaFiles:incrementExperiment")
def _nothing_to_do(frame: Frame, *_: Value) -> None:
    """The first always passes, and the second edits a window."""


@commands.add("keaNMR:getAcqTime", "ucsRun:getAcqTime")
def _acquisition_time_us(frame: Frame, parameters: Strings) -> Value:
    flat_filter = list_value(frame, parameters, "flatFilter") == "yes"
    points = as_integer(list_value(frame, parameters, "nrPnts"))
    dwell_us = setting(frame, parameters, "dwellTime")
    return np.float32(kea_facts.true_acquisition_time_us(points, dwell_us, flat_filter))


@commands.add("gFX3->convertDelays")
def _fx3_table(frame: Frame, delays_us: Matrix) -> Matrix:
    if frame.interpreter.target != "expert-fx3":
        raise MacroError(
            "this builds a table for an FX3, which a DSP would misread.",
            "To time it, add --target expert-fx3.",
        )
    ticks = np.rint(delays_us.astype(float).ravel() / kea_facts.PROCESSORS["expert-fx3"].tick_us)
    return np.column_stack(np.divmod(ticks, 2**16)).astype(np.float32).reshape(1, -1)


@commands.add("keaRun:setPPPhase", "ucsRun:setPPPhase")
def _set_phases(_: Frame, words: Matrix, scan: int, cycle: Matrix, positions: Matrix) -> Several:
    column = cycle[:, scan % cycle.shape[1]]
    changed = words.copy()
    changed.put(positions.astype(int).ravel(), column[: positions.size])
    return Several([changed, column[-1]])


def _add_setter(kind: str, letter: str) -> None:
    @commands.add(f"keaRun:setPP{kind}", f"ucsRun:setPP{kind}")
    def set_word(frame: Frame, words: Matrix, position: int, value: float) -> Matrix:
        if not 0 <= position < words.size:
            raise MacroError(f"the parameter list has no position {position}.")
        changed = words.copy()
        changed.put(
            position, to_word(letter, value, kea_facts.PROCESSORS[frame.interpreter.target])
        )
        return changed


_LETTERS = {"Delay": "d", "LongDelay": "w", "Amplitude": "a", "Number": "n", "Frequency": "f"}
for _kind, _letter in _LETTERS.items():
    _add_setter(_kind, _letter)


@commands.add("keaRun:accumulate", "ucsRun:accumulate")
def _accumulate(_: Frame, adds: str, receiver_word: float, total: Value, data: Matrix) -> Value:
    turned = data * np.complex64(1j ** (receiver_word / QUARTER_TURN))
    return BINARY["+"](total, turned) if adds == "yes" else turned


@commands.add("keaRun:highDutyCycle", "ucsRun:highDutyCycle")
def _high_duty_cycle(frame: Frame, rf_us: float, sequence_us: float, parameters: Strings) -> Value:
    period_us = sequence_us + 1000 * setting(frame, parameters, "repTime")
    if rf_us <= MAX_DUTY_IN_SEQUENCE * sequence_us and rf_us <= MAX_DUTY_OVERALL * period_us:
        return FALSE
    if not frame.interpreter.is_v322:
        show_dialog(frame, "Error", "the duty cycle is too high")
    return TRUE


def _output_folder(frame: Frame, parameters: Strings, subfolder: str = "") -> Path | None:
    if list_value(frame, parameters, "saveData") != "true":
        return None
    parts = [as_string(list_value(frame, parameters, "dataDirectory"))]
    if frame.interpreter.is_v322:
        parts += [to_text(list_value(frame, parameters, name, "")) for name in ("expName", "expNr")]
    folder = frame.interpreter.folders.for_writing("/".join(filter(None, [*parts, subfolder])))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _save_csv(frame: Frame, path: Path, rows: Matrix) -> None:
    frame.interpreter.folders.for_writing(path).write_bytes(table_bytes(rows, ","))


@commands.add("keaFiles:save1DData", "ucsFiles:save1DData")
def _save_1d(
    frame: Frame,
    parameters: Strings,
    x: Matrix,
    y: Matrix,
    name: str = "data",
    save_plot: int = 1,
    subfolder: str = "",
) -> None:
    if folder := _output_folder(frame, parameters, subfolder):
        save(frame, str(folder / f"{name}.1d"), x, y)
        rows = np.hstack([x.reshape(-1, 1), interleaved(y.reshape(-1, 1))])
        _save_csv(frame, folder / f"{name}.csv", rows)


@commands.add("keaFiles:save2DData", "ucsFiles:save2DData")
def _save_2d(
    frame: Frame,
    parameters: Strings,
    matrix: Matrix,
    name: str = "data",
    save_plot: int = 1,
    subfolder: str = "",
) -> None:
    if folder := _output_folder(frame, parameters, subfolder):
        save(frame, str(folder / f"{name}.2d"), matrix)
        _save_csv(frame, folder / f"{name}2.csv", interleaved(matrix))


@commands.add("ucsFiles:saveAcquPar")
def save_parameters(frame: Frame, parameters: Strings) -> None:
    if folder := _output_folder(frame, parameters):
        save(frame, str(folder / "acqu.par"), sort_list(frame, parameters))
