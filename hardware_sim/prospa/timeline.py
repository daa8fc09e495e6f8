"""What a Kea would play, from the text of any pulse program and a parameter file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa import core_common
from hardware_sim.prospa.commands import BUILT_INS
from hardware_sim.prospa.core_experiments import derived_entries, read_parameter_file
from hardware_sim.prospa.core_window import expert_objects
from hardware_sim.prospa.errors import MacroAborted, MacroError, Place, UndefinedVariableError
from hardware_sim.prospa.experiment import (
    MissingParametersError,
    Upload,
    build_upload,
    evaluate_relationships,
    number,
    timeline_of,
    uses_flat_filter,
)
from hardware_sim.prospa.folders import Folders
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.interpreter import Interpreter
from hardware_sim.prospa.library import MacroFile
from hardware_sim.prospa.parameter_lists import assign_list, entry_parts, merged
from hardware_sim.prospa.program import run_pulse_program
from hardware_sim.prospa.scan_plan import QUARTER_TURN
from hardware_sim.prospa.values import Strings
from hardware_sim.scan import Scan
from sequences import kea_facts
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.kea_facts import Target
from sequences.prospa.syntax import read_macro

MAX_MACRO_STEPS = 300_000
MAX_MACRO_TIME_S = 15.0

# These have no bearing on timing, or the Acquisition tab starts with them.
_DEFAULTS = ("rxGain = 0", "rxPhase = 0", 'flatFilter = "no"')
_PLACEHOLDERS = ('"factory"', '"common"')  # Expert fills these in from the spectrometer


@dataclass(frozen=True)
class MacroTimeline:
    """The first scan of the phase cycle. Centres count from the centre of the first pulse."""

    pulse_centres_us: Floats
    window_centres_us: Floats
    warnings: list[str]
    scan: Scan


def macro_timeline(pulse_program: Path, parameters: Path, target: Target) -> MacroTimeline:
    """The macros may read the menu folder and the parameter file's folder, and write nothing."""
    macro = MacroFile(pulse_program.resolve(), read_macro(pulse_program))
    entries = read_parameter_file(parameters)
    placeholders = {name: text for name, text in map(entry_parts, entries) if text in _PLACEHOLDERS}
    entries = tuple(entry for entry in entries if entry_parts(entry)[0] not in placeholders)
    folder = macro.path.parent
    menu_folder = (
        folder.parent if f"{folder.name}_pp".lower() == macro.path.stem.lower() else folder
    )
    folders = Folders([folder, menu_folder, parameters.resolve().parent], writable=False)
    commands = BUILT_INS | core_common.commands
    interpreter = Interpreter(target, folders, commands, EmulatorClock(), tolerant=True)
    interpreter.globals.update(expert_objects())
    interpreter.library.search_path.append(menu_folder)
    interpreter.library.caches_every_call = interpreter.in_experiment = True
    scope = Frame(interpreter, macro, "", {})
    try:
        with interpreter.allowance(MAX_MACRO_STEPS, MAX_MACRO_TIME_S), np.errstate(all="ignore"):
            scan = _first_scan(scope, _assign_parameters(scope, entries, parameters))
    except MissingParametersError as error:
        _refuse_placeholders(error.names, placeholders, parameters)
        raise InputError(
            f"{parameters} lacks {', '.join(error.names)}, which {pulse_program.name} needs.",
            f"Add a line for each, such as: {error.names[0]} = 1",
        ) from None
    except MacroAborted as stopped:
        raise InputError(f"{pulse_program} aborts with these parameters. {stopped}") from None
    except RecursionError:
        raise MacroError("the relationships nest too deep.", place=scope.place) from None
    except MacroError as error:
        if isinstance(error, UndefinedVariableError):
            _refuse_placeholders([error.name], placeholders, parameters)
        error.place = error.place or scope.place
        raise

    pulses_us = np.array([pulse.start_us + pulse.length_us / 2 for pulse in scan.pulses])
    windows_us = np.array([w.start_us + w.points * w.dwell_us / 2 for w in scan.windows])
    if not scan.pulses:
        scope.warn("there is no pulse, so times count from the start of the program.")
    origin_us = pulses_us[0] if scan.pulses else 0.0
    return MacroTimeline(
        (pulses_us - origin_us).round(6),
        (windows_us - origin_us).round(6),
        _without_repeats(list(interpreter.warnings), scope),
        scan,
    )


def _refuse_placeholders(missing: list[str], placeholders: dict[str, str], path: Path) -> None:
    if names := [name for name in missing if name in placeholders]:
        listed = ", ".join(f"{name} = {placeholders[name]}" for name in names)
        raise InputError(
            f"{path} has a placeholder where a number is needed: {listed}. "
            "Only KeaExpert knows the value.",
            "Put your spectrometer's number in its place, or give the acqu.par of a measurement.",
        ) from None


def _without_repeats(warnings: list[str], scope: Frame) -> list[str]:
    """A trap in a relationship is met twice: in the text, with its line, and when it is run."""
    unplaced = f"{scope.place}: "
    return [
        warning
        for position, warning in enumerate(warnings)
        if not any(seen.endswith(warning.removeprefix(unplaced)) for seen in warnings[:position])
    ]


def _assign_parameters(scope: Frame, entries: Strings, path: Path) -> Strings:
    """The file's usable entries, completed with what Prospa's window and preferences supply."""
    usable = []
    reader = Frame(scope.interpreter, MacroFile(path, scope.macro.tree), "", scope.variables)
    for entry in entries:
        try:
            assign_list(reader, (entry,))
            usable.append(entry)
        except MacroError as error:
            scope.interpreter.warn(f"{Place(path, 0)}: a line is ignored, since {error.cause}")
    if not usable:
        raise InputError(f"{path} holds no parameters.", "Give a .par file of name = value lines.")

    dwell_us = number(scope, "dwellTime")
    derived = derived_entries(points := number(scope, "nrPnts", 1), dwell_us)
    if not 1 <= points < 2**24:
        raise MacroError(f"nrPnts cannot be {points:g}.", place=Place(path, 0))
    derived = derived if "nrPnts" in scope.variables else derived[1:]
    preferences = (
        f"pgo = {kea_facts.PROCESSORS[scope.interpreter.target].default_gate_overhead_us:g}",
        f"rxLat = {kea_facts.receiver_latency_us(dwell_us, uses_flat_filter(scope)):g}",
    )
    for name, text in map(entry_parts, derived):
        if abs(number(scope, name, float(text)) / float(text) - 1) > 0.005:
            scope.interpreter.warn(
                f"{path}: {name} is {number(scope, name):g}, but nrPnts and dwellTime give "
                f"{float(text):g}. The file's value is used, as 'backdoor' would."
            )
    parameters = merged(tuple(usable), derived + preferences + _DEFAULTS)
    assign_list(reader, parameters[len(usable) :])
    scope.variables["guipar"] = parameters
    return parameters


def _warn_of_rounding(scope: Frame, upload: Upload) -> None:
    """Inside a loop, the error of a rounded delay adds up along the train."""
    tick_us = upload.hardware.processor.tick_us
    for name, ticks in zip(upload.program.names, upload.words, strict=True):
        if name[0] == "d" and abs((asked_us := number(scope, name)) / tick_us - ticks) > 0.25:
            scope.warn(
                f"{name} is {asked_us:.3f} µs, between two clock ticks, "
                f"and is played as {ticks * tick_us:.2f} µs each time."
            )


def _first_scan(scope: Frame, parameters: Strings) -> Scan:
    procedures = scope.macro.tree.procedures
    is_expert_style = bool(procedures) and len(procedures[0].parameters) > 2
    definition = run_pulse_program(
        scope.interpreter, scope.macro, parameters if is_expert_style else None
    )
    evaluate_relationships(scope, definition.relationships)
    frequencies = (scope.variables.get(name) for name in ("b1Freq", "b1FreqCh1"))
    frequency_mhz = next((float(f) for f in frequencies if isinstance(f, np.floating)), 0.0)
    upload = build_upload(
        scope, definition.program, frequency_mhz, kea_facts.PROCESSORS[scope.interpreter.target]
    )
    timeline = timeline_of(scope, upload)
    _warn_of_rounding(scope, upload)
    if (claimed := number(scope, "totPnts", timeline.stored_points)) != timeline.stored_points:
        scope.warn(f"totPnts is {claimed:g}, but the scan stores {timeline.stored_points} points.")
    first_phases = (QUARTER_TURN * definition.phases[:, 0]).tolist()
    return timeline.scan(dict(zip(definition.program.phase_names, first_phases, strict=False)))
