"""Initialising an experiment: from a parameter list to the words and tables that are uploaded."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hardware_sim.prospa.errors import MacroError, UndefinedVariableError
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.parameter_lists import assign_list, entry_parts
from hardware_sim.prospa.playback import play, to_word
from hardware_sim.prospa.program import Program
from hardware_sim.prospa.scan_plan import Hardware, Timeline
from hardware_sim.prospa.values import TRUE, Strings, Value, as_float, as_matrix, as_string
from sequences.kea_facts import Processor

MAX_CLAIMED_DSP_POINTS = 131_072  # the vendor's guides; its memory map holds half as many

_Table = tuple[float, ...]


class MissingParametersError(MacroError):
    def __init__(self, names: list[str]) -> None:
        super().__init__(f"the relationships need parameters that are missing: {', '.join(names)}.")
        self.names = names


@dataclass(frozen=True)
class Upload:
    """All that fixes the timing of a scan. Equal uploads share one timeline."""

    program: Program
    words: tuple[float, ...]  # one for each of the program's names; phases are zero
    tables: tuple[tuple[str, _Table], ...]
    hardware: Hardware


@lru_cache(maxsize=64)  # the steps of a cycle
def _play(upload: Upload) -> Timeline:
    words = dict(zip(upload.program.names, upload.words, strict=True))
    return play(upload.program, words, dict(upload.tables), upload.hardware)


def timeline_of(frame: Frame, upload: Upload) -> Timeline:
    timeline = _play(upload)
    for warning in timeline.warnings:
        frame.interpreter.warn(warning)
    processor = upload.hardware.processor
    if timeline.stored_points > processor.max_data_points:
        cause = (
            f"the scan stores {timeline.stored_points} complex points, but the data memory of the "
            f"{processor.name} is safe only for {processor.max_data_points}."
        )
        if timeline.stored_points > max(MAX_CLAIMED_DSP_POINTS, processor.max_data_points):
            raise MacroError(cause)
        frame.interpreter.refuse_unless_tolerant(frame, cause)
    return timeline


def number(scope: Frame, name: str, default: float | None = None) -> float:
    if name not in scope.variables:
        if default is None:
            raise MissingParametersError([name])
        return default
    try:
        return as_float(scope.variables[name])
    except MacroError as error:
        raise MacroError(f"for {name}, {error.cause}") from None


def checked_dwell_us(dwell_us: float) -> float:
    if not 0.5 <= dwell_us <= 10_000:
        raise MacroError(f"a dwellTime of {dwell_us:g} µs is outside 0.5 to 10000 µs.")
    return round(dwell_us, 5)


def uses_flat_filter(scope: Frame) -> bool:
    return as_string(scope.variables.get("flatFilter", "no")) == "yes"


def _assign_noting_missing(scope: Frame, entry: str, missing: list[str]) -> None:
    while True:
        try:
            return assign_list(scope, (entry,))
        except UndefinedVariableError as error:
            if error.place or error.name in missing:  # inside a procedure that the entry calls
                raise
            missing.append(error.name)
            scope.variables[error.name] = TRUE


def evaluate_relationships(scope: Frame, relationships: Strings) -> None:
    """In order, going on past a missing parameter so as to name them all."""
    missing: list[str] = []
    for entry in relationships:
        try:
            _assign_noting_missing(scope, entry, missing)
        except MacroError:
            if not missing:
                raise
            scope.variables[entry_parts(entry)[0]] = TRUE  # a placeholder may have been to blame
    if missing:
        raise MissingParametersError(missing)
    for name in ("totPnts", "totTime"):
        if name not in scope.variables:
            cause = f"the relationships must define {name}."
            scope.interpreter.refuse_unless_tolerant(scope, cause)


def build_upload(
    scope: Frame, program: Program, frequency_mhz: float, processor: Processor
) -> Upload:
    """`scope` holds the parameters, the preferences and the results of the relationships."""
    words: list[float] = []
    tables: list[tuple[str, _Table]] = []
    table_words = 0
    for name in program.names:
        if name[0] in "pls":
            words.append(0)
        elif name not in scope.variables:
            place = next(place for place, _, operands in program.instructions if name in operands)
            raise MacroError(f"no relationship or parameter gives {name} a value.", place=place)
        elif name[0] == "t":
            words.append(table_words)  # its address
            tables.append((name, as_table(name, scope.variables[name])))
            table_words += len(tables[-1][1]) + 1
        else:
            words.append(to_word(name[0], number(scope, name), processor))
    if table_words > processor.max_table_words:
        raise MacroError(
            f"the tables take {table_words} words; the {processor.name} has room for "
            f"{processor.max_table_words}."
        )
    hardware = Hardware(
        processor,
        gate_overhead_us=round(number(scope, "pgo"), 5),
        receiver_latency_us=round(number(scope, "rxLat"), 5),
        dwell_us=checked_dwell_us(number(scope, "dwellTime")),
        flat_filter=uses_flat_filter(scope),
        frequency_mhz=frequency_mhz,
        receiver_gain_db=number(scope, "rxGain"),
        receiver_phase_deg=number(scope, "rxPhase"),
    )
    if not (0 <= hardware.gate_overhead_us < 1e6 and abs(hardware.receiver_latency_us) < 1e6):
        raise MacroError("pgo must be a time of 0 µs or more, and rxLat a time in µs.")
    return Upload(program, tuple(words), tuple(tables), hardware)


def as_table(name: str, value: Value) -> _Table:
    table = as_matrix(value)
    if table.shape != (1, table.size) or table.dtype.kind != "f" or not np.isfinite(table).all():
        raise MacroError(f"the table {name} must be one row of finite real numbers.")
    return tuple(table[0].tolist())
