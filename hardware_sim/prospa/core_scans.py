"""Stand-ins for the vendor's core procedures that initialise an experiment and run its scans."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from time import monotonic

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.core_common import setting
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa.experiment import (
    Upload,
    as_table,
    build_upload,
    evaluate_relationships,
    number,
    timeline_of,
    uses_flat_filter,
)
from hardware_sim.prospa.frames import Frame
from hardware_sim.prospa.parameter_lists import assign_list, entry_parts, names_in
from hardware_sim.prospa.program import Program, program_from_bytes, run_pulse_program
from hardware_sim.prospa.scan_plan import QUARTER_TURN, Timeline
from hardware_sim.prospa.values import (
    Matrix,
    Several,
    Strings,
    Structure,
    Value,
    as_list,
    as_matrix,
    to_source,
)
from hardware_sim.scan import Scan, ScanPlayer
from sequences import kea_facts
from sequences.user_files.text import MEGABYTE, read_bytes

SYSTEM_WORDS = 28  # come before the program's own in `ppList`


@dataclass
class _Loaded:
    """What the spectrometer holds."""

    upload: Upload
    phase_words: dict[str, float]
    timeline: Timeline | None = None
    scans: dict[tuple[float, ...], Scan] = field(default_factory=dict)  # by their phase words
    last_start_s: float | None = None

    def change(self, upload: Upload) -> None:
        if upload != self.upload:
            self.upload, self.timeline, self.scans = upload, None, {}


class ScanProcedures:
    def __init__(self, player: ScanPlayer, gate_overhead_us: float) -> None:
        self.gate_overhead_us = gate_overhead_us
        self._player = player
        self._loaded: _Loaded | None = None

    def commands(self) -> CommandSet:
        return CommandSet.of({
            "keaCtrl:initialisePP": self._initialise,
            "keaCtrl:runBDPP": self._run_scan_loop,
            "gSeq->initAndRunPP": self._initialise_and_run,
            "dspwrite": self._write_memory,
            "ucsRun:updatePPParameters": self._send_words,
            "keaRun:getData": self._run_scan,
            "ucsRun:getData": self._run_scan,
            "keaRun:checkTimeAndAbort": self._wait_after_scan,
            "ucsRun:checkTiming": self._wait_before_scan,
        })  # fmt: skip

    @property
    def _experiment(self) -> _Loaded:
        if self._loaded is None:
            raise MacroError("no pulse program has been loaded into the spectrometer.")
        return self._loaded

    def _initialise(
        self,
        frame: Frame,
        macro_folder: str,
        macro_name: str,
        parameters: Strings,
        relationships: Strings,
        variables: Strings,
        names: Strings,
        program_name: str,
        phases: Matrix,
    ) -> Several:
        is_v322 = frame.interpreter.is_v322
        self._loaded = None
        scope = frame.scratch(guipar=parameters)
        assign_list(scope, parameters)
        preferences = self._preferences(scope)
        assign_list(scope, preferences)
        parameters = scope.variables["guipar"] = _without(parameters, preferences) + preferences

        name = Path(program_name).stem
        folder = Path(macro_folder, name) if is_v322 else Path(macro_folder)
        program = _load_program(frame, folder, name, parameters)
        if program.names != names:
            raise MacroError(
                f"{macro_name} does not match its pulse program; compile {name} again."
            )
        evaluate_relationships(scope, relationships)
        upload = build_upload(scope, program, number(scope, "b1Freq" if is_v322 else "b1FreqCh1"))
        self._loaded = _Loaded(upload, dict.fromkeys(program.phase_names, 0))

        if scope.variables.get("usePhaseCycle") == "no":
            phases = 0 * phases[:, :1] if is_v322 else phases[:, :1]
        return Several([
            parameters + (relationships if is_v322 else _as_values(scope, relationships)),
            np.array([[0] * SYSTEM_WORDS + list(upload.words)], float),
            phases * np.float32(QUARTER_TURN),
            _positions(program, program.phase_names),
            _positions(program, tuple(filter(None, variables))),
        ])  # fmt: skip

    def _preferences(self, scope: Frame) -> Strings:
        dwell_us = number(scope, "dwellTime")
        return (
            f"pgo = {self.gate_overhead_us:g}",
            f"rxLat = {kea_facts.receiver_latency_us(dwell_us, uses_flat_filter(scope)):g}",
            "wvPort = 0",
            'wvUnits = "uV"',
            'simulated = "yes"',
        )

    def _run_scan_loop(self, frame: Frame, *arguments: Value) -> Several:
        interpreter = frame.interpreter
        was_in_experiment, interpreter.in_experiment = interpreter.in_experiment, True
        try:
            return interpreter.run_procedure(frame.macro, "execpp", arguments)
        finally:
            interpreter.in_experiment = was_in_experiment
            interpreter.last_work_s = monotonic()

    def _initialise_and_run(
        self, frame: Frame, folder: str, macro_name: str, parameters: Strings, sequence: Structure
    ) -> Several:
        relationships, variables, names = (
            as_list(sequence.get(member)) for member in ("rel", "var", "pp_list")
        )
        program_name, phases = str(sequence.get("pp_name")), as_matrix(sequence.get("phase_list"))
        arguments = self._initialise(
            frame, folder, macro_name, parameters, relationships, variables, names, program_name,
            phases,
        )  # fmt: skip
        return self._run_scan_loop(frame, *arguments)

    def _send_words(self, _: Frame, words: Matrix, parameters: Value = None) -> None:
        loaded = self._experiment
        names = loaded.upload.program.names
        if words.size != SYSTEM_WORDS + len(names):
            raise MacroError(f"the program takes {SYSTEM_WORDS + len(names)} parameter words.")
        own = dict(zip(names, words.ravel()[SYSTEM_WORDS:].tolist(), strict=True))
        for name in loaded.phase_words:
            loaded.phase_words[name], own[name] = own[name], 0
        if (timing_words := tuple(own.values())) != loaded.upload.words:
            loaded.change(replace(loaded.upload, words=timing_words))

    def _write_memory(
        self, frame: Frame, bank: str, address: int, words: Matrix, *_: Value
    ) -> None:
        if (bank, address) == ("x", 0):
            return self._send_words(frame, words)
        upload = self._experiment.upload
        tables = dict(upload.tables)
        for name, word in zip(upload.program.names, upload.words, strict=True):
            if bank == "y" and name in tables and word == address:
                table = as_table(name, words)
                if len(table) > len(tables[name]):
                    raise MacroError(f"the new {name} is longer than the one it replaces.")
                tables[name] = table + tables[name][len(table) :]
                return self._experiment.change(replace(upload, tables=tuple(tables.items())))
        raise MacroError("the emulator takes 'dspwrite' only for the parameters or for a table.")

    def _run_scan(self, frame: Frame, points: int, parameters: Value) -> Several:
        loaded, interpreter = self._experiment, frame.interpreter
        interpreter.count_step()
        timeline = loaded.timeline = loaded.timeline or timeline_of(frame, loaded.upload)
        if not 1 <= points <= timeline.stored_points:
            raise MacroError(f"{points} points are read; the scan stores {timeline.stored_points}.")
        phase_words = tuple(loaded.phase_words.values())
        if phase_words not in loaded.scans:
            loaded.scans[phase_words] = timeline.scan(loaded.phase_words)
        start_s = loaded.last_start_s = interpreter.clock.now_s()
        samples = self._player.play(loaded.scans[phase_words], start_s)
        _wait_until(frame, start_s + timeline.duration_us / 1e6)
        return Several(["ok", timeline.store(samples)[np.newaxis, :points].astype(np.complex64)])

    def _wait_after_scan(
        self, frame: Frame, parameters: Strings, start: float, scan: int, _: Value, mode: str = ""
    ) -> str:
        if mode != "ignoreLastScan" or scan + 1 < setting(frame, parameters, "nrScans"):
            zero_s = frame.interpreter.time_zero_s + frame.interpreter.clock.skipped_s
            _keep_repetition_time(frame, parameters, zero_s + start)
        return "continue"

    def _wait_before_scan(self, frame: Frame, parameters: Strings, scan: int, _: Value) -> str:
        if scan and self._experiment.last_start_s is not None:
            _keep_repetition_time(frame, parameters, self._experiment.last_start_s)
        return "continue"


def _wait_until(frame: Frame, end_s: float) -> None:
    interpreter = frame.interpreter
    interpreter.clock.wait(end_s - interpreter.clock.now_s(), interpreter.escape_key)
    interpreter.count_step()


def _keep_repetition_time(frame: Frame, parameters: Strings, scan_start_s: float) -> None:
    end_s = scan_start_s + setting(frame, parameters, "repTime") / 1000
    if end_s < frame.interpreter.clock.now_s():
        frame.warn("the repetition time is too short to be kept.")
    _wait_until(frame, end_s)


def _load_program(frame: Frame, folder: Path, name: str, parameters: Strings) -> Program:
    """A DSP plays the compiled file; for an FX3 the pulse program runs again."""
    interpreter, source = frame.interpreter, folder / f"{name}_pp.mac"
    if interpreter.target == "expert-fx3":
        return run_pulse_program(interpreter, interpreter.library.load(source), parameters).program
    compiled = interpreter.folders.for_reading(folder / f"{name}_int.p")
    return program_from_bytes(read_bytes(compiled, 4 * MEGABYTE), source)


def _without(entries: Strings, replacements: Strings) -> Strings:
    replaced = names_in(replacements)
    return tuple(entry for entry in entries if entry_parts(entry)[0] not in replaced)


def _as_values(scope: Frame, relationships: Strings) -> Strings:
    """Expert passes on the results of the relationships, and leaves tables out."""
    names = dict.fromkeys(filter(None, (entry_parts(entry)[0] for entry in relationships)))
    return tuple(
        f"{name} = {to_source(scope.variables[name])}"
        for name in names
        if isinstance(scope.variables[name], str | np.number)
    )


def _positions(program: Program, names: Strings) -> Matrix:
    if unknown := [name for name in names if name not in program.names]:
        raise MacroError(f"the variable {unknown[0]} is not used by the pulse program.")
    return np.array([[SYSTEM_WORDS + program.names.index(name) for name in names]], np.float32)
