"""Stand-ins for the vendor's core procedures that initialise an experiment and run its scans."""

from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic

import numpy as np

from hardware_sim.prospa.command_set import CommandSet
from hardware_sim.prospa.commands.language import show_dialog
from hardware_sim.prospa.core_common import MAX_DUTY_OVERALL, setting
from hardware_sim.prospa.core_window import ExperimentWindow
from hardware_sim.prospa.errors import MacroError, RunawayError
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
from hardware_sim.prospa.library import MacroFile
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
from sequences.arrays import Complexes
from sequences.kea_facts import Processor
from sequences.limits import dwell_warnings
from sequences.user_files.text import MEGABYTE, read_bytes

SYSTEM_WORDS = 28  # come before the program's own in `ppList`
_MICROVOLTS_PER_UNIT = {"uV": 1.0, "mV": 1000.0, "raw": 0.037}  # the last is arbitrary


@dataclass
class _Loaded:
    """What the spectrometer holds."""

    upload: Upload
    phase_words: dict[str, float]
    loaded_at_s: float
    timeline: Timeline | None = None
    last_start_s: float | None = None

    def change(self, upload: Upload) -> None:
        if upload != self.upload:
            self.upload, self.timeline = upload, None


class ScanProcedures:
    """The public attributes are the Kea and its preferences, which a test may change."""

    def __init__(self, player: ScanPlayer, processor: Processor, window: ExperimentWindow) -> None:
        self.processor = processor  # with the time that each command truly takes
        self.gate_overhead_us = processor.default_gate_overhead_us
        self.units = "uV"  # or "mV", or "raw"
        self.usb_fails_in_next_scan = False
        self.shortest_dwell_us = 0.0  # below this a scan crashes the spectrometer
        self.memory_points = processor.max_data_points  # what lies beyond reads as zero
        self.next_scan_begins_job = False
        self._window = window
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
        if not self._window.connected:
            show_dialog(frame, "Error", "there is no connection to the spectrometer")
        scope = (_in_core_macro(frame) if is_v322 else frame).scratch(guipar=parameters)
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
        frequency_mhz = number(scope, "b1Freq" if is_v322 else "b1FreqCh1")
        upload = build_upload(scope, program, frequency_mhz, self.processor)
        phase_words = dict.fromkeys(program.phase_names, 0.0)
        self._loaded = _Loaded(upload, phase_words, frame.interpreter.clock.now_s())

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
        dwell_us, interpreter = number(scope, "dwellTime"), scope.interpreter
        own: Strings = (f'wvUnits = "{self.units}"',)
        if interpreter.is_v322 and interpreter.window_is_selected:
            interpreter.window_variables["wvUnits"], own = self.units, ()
        if interpreter.is_v322:
            own += (f"maxDutyCycle = {100 * MAX_DUTY_OVERALL:g}",)  # in per cent
        return (
            *own,
            f"pgo = {self.gate_overhead_us:g}",
            f"rxLat = {kea_facts.receiver_latency_us(dwell_us, uses_flat_filter(scope)):g}",
            "wvPort = 0",
            'simulated = "yes"',
        )

    def _run_scan_loop(self, frame: Frame, *arguments: Value) -> Several:
        interpreter = frame.interpreter
        was_in_experiment, interpreter.in_experiment = interpreter.in_experiment, True
        self._window.note_start()
        try:
            return interpreter.run_procedure(frame.macro, "execpp", arguments)
        finally:
            self._window.note_end()
            interpreter.in_experiment = was_in_experiment
            interpreter.last_work_s = monotonic()

    def _initialise_and_run(
        self, frame: Frame, folder: str, macro_name: str, parameters: Strings, sequence: Structure
    ) -> Several:
        relationships, variables, names = (
            as_list(sequence.get(member)) for member in ("rel", "var", "pp_list")
        )
        program_name, phases = str(sequence.get("pp_name")), as_matrix(sequence.get("phase_list"))
        is_fx3 = frame.interpreter.target == "expert-fx3"
        if is_fx3 and not self._window.connected:
            frame.interpreter.print("\nNo connection to the spectrometer.\n")
            return Several([None])
        arguments = self._initialise(
            frame, folder, macro_name, parameters, relationships, variables, names, program_name,
            phases,
        )  # fmt: skip
        try:
            return self._run_scan_loop(frame, *arguments)
        except MacroError as error:
            if not is_fx3 or isinstance(error, RunawayError):
                raise
            frame.interpreter.print(f"\nError in execpp: {error}\n")  # and the caller never learns
            return Several([None])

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
        dwell_us = timeline.hardware.dwell_us
        for withdrawn in dwell_warnings(dwell_us, interpreter.target):
            interpreter.warn(withdrawn)
        if dwell_us < self.shortest_dwell_us:
            interpreter.print("\nThe spectrometer has stopped answering.\n")
            raise MacroError("")
        if interpreter.target == "expert-fx3":
            counted = Structure(duration=np.float32(timeline.counted_us))
            interpreter.window_variables["wvFX3Info"] = counted
        scan = timeline.scan(loaded.phase_words)
        ends_us = min(timeline.duration_us, timeline.cut_off_us)
        if self.usb_fails_in_next_scan:
            self.usb_fails_in_next_scan = False
            if interpreter.target == "expert-fx3":
                interpreter.print("\nThe USB link has failed.\n")
                raise MacroError("")
            self._window.note_usb_error()
            ends_us = timeline.duration_us / 2

        if self.next_scan_begins_job:
            self.next_scan_begins_job = False
            self._tell_player("begin_job")
        if loaded.last_start_s is None:
            self._tell_player("begin_step")
        start_s = loaded.last_start_s = interpreter.clock.now_s()
        samples = self._play(scan, start_s, ends_us)
        _wait_until(frame, start_s + ends_us / 1e6)
        if interpreter.target == "expert-fx3" and self._window.status == "stop":
            return Several(["abort", None])
        data = timeline.store(samples)[np.newaxis, :points] / _MICROVOLTS_PER_UNIT[self.units]
        data[:, self.memory_points :] = 0
        return Several(["ok", data.astype(np.complex64)])

    def _tell_player(self, event: str) -> None:
        """A player that has only `play` is enough."""
        if hear := getattr(self._player, event, None):
            hear()

    def _play(self, scan: Scan, start_s: float, ends_us: float) -> Complexes:
        """Windows that a scan never reaches read as zero, and the core does not say so."""
        if ends_us >= scan.duration_us:
            return self._player.play(scan, start_s)
        part = replace(
            scan,
            pulses=tuple(pulse for pulse in scan.pulses if pulse.start_us < ends_us),
            windows=tuple(window for window in scan.windows if window.start_us < ends_us),
            duration_us=ends_us,
        )
        samples = np.zeros(sum(window.points for window in scan.windows), complex)
        if part.windows:
            heard = self._player.play(part, start_s)
            samples[: heard.size] = heard
        return samples

    def _wait_after_scan(
        self,
        frame: Frame,
        parameters: Strings,
        start: float,
        scan: int,
        cycle: Value,
        mode: str = "",
    ) -> str:
        if mode != "ignoreLastScan" or scan + 1 < setting(frame, parameters, "nrScans"):
            zero_s = frame.interpreter.time_zero_s + frame.interpreter.clock.skipped_s
            _keep_repetition_time(frame, parameters, zero_s + start)
        return self._verdict(frame, parameters, scan, cycle)

    def _wait_before_scan(self, frame: Frame, parameters: Strings, scan: int, cycle: Value) -> str:
        """Only the first scan of a Run is spared; any later first scan waits a whole period."""
        loaded, window = self._experiment, self._window
        if not window.waits_before_first_scan:
            window.waits_before_first_scan = True
            return "continue"
        since_s = loaded.loaded_at_s if loaded.last_start_s is None else loaded.last_start_s
        _keep_repetition_time(frame, parameters, since_s)
        return self._verdict(frame, parameters, scan, cycle)

    def _verdict(self, frame: Frame, parameters: Strings, scan: int, cycle: Value) -> str:
        """It is "finish" for the scan that completes the cycle, whether played yet or not."""
        if self._window.status == "stop":
            return "abort"
        if self._window.status != "finish":
            return "continue"
        steps = as_matrix(cycle).shape[1]
        completes = (scan + 1) % steps == 0 or setting(frame, parameters, "nrScans") < steps
        return "finish" if completes else "continue"


def _in_core_macro(frame: Frame) -> Frame:
    """V3.22 evaluates the relationships in its own folder, and looks for macros from there."""
    path = Path(frame.interpreter.globals["appdir"], "Macros", "Kea-Core", "keaCtrl.mac")
    return Frame(frame.interpreter, MacroFile(path, frame.macro.tree), "initialisePP", {})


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
    if not compiled.is_file():
        show_dialog(frame, "Error", f"the compiled program {compiled.name} is missing")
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
