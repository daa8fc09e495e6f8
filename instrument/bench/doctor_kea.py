"""The doctor's checks of Prospa and the Kea. Every job has its RF amplitudes at zero."""

import contextlib
import math
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from instrument.bench.checks import Outcome
from instrument.bench.connection import Bench
from instrument.bench.drivers.kea import Kea
from instrument.bench.drivers.kea_folder import Files, ServerStatus, files_in
from sequences import kea_facts
from sequences.arrays import Complexes, Floats, Integers
from sequences.bench_setup import Setup
from sequences.cycle import Cycle, Readout, Step
from sequences.errors import DeviceError
from sequences.limits import target_warnings
from sequences.overheads import processor_for
from sequences.prospa import job
from sequences.prospa.binary import read_array
from sequences.prospa.par import read_par
from sequences.protocol import Acquisition, Protocol, Pulses

PROTOCOL_CHECK = "The protocol without RF"

_SAFE = Acquisition(dwell_us=kea_facts.SHORTEST_EXPERT_DSP_DWELL_US)  # on every target's menu
_SLOW_FILE_S = 0.05  # to write a file and read it back; a scan needs a few such turns
_FILE_TRIALS = 5
_TOLERATED_LOSS = 0.25  # of a repetition's time
_SUMMED_ECHOES = (8, 108)
_SUM_TOLERANCE_US = 0.015  # an echo; rounding to the clock can leave one tick
_LARGEST_OVERHEAD_ERROR_US = 10.0  # past this, the core's sum means something else than we suppose


def _safe_height_us(setup: Setup) -> float:
    return 100 + 5 * round(setup.rf.pulse_length_us) + math.ceil(setup.rf.dead_time_us)


def short_protocol(setup: Setup) -> Protocol:
    """Four uneven echoes, far enough apart for any legal pulse length and echo shift."""
    return Protocol(acquisition=_SAFE).changed(
        sequence={"tau_us": _safe_height_us(setup), "increments": [1, 3, 6]},
        pulses={"length_us": setup.rf.pulse_length_us},
        acquisition={"scans": 2, "repetition_time_ms": 1000},
    )


def _rest_ms(setup: Setup, pulses: int) -> int:
    return 20 + math.ceil(pulses * setup.rf.pulse_length_us / 1000 / setup.rf.max_duty_cycle)


def _cycle_of(setup: Setup, *steps: Step) -> Protocol:
    cycle = Cycle(saturation_gaps_us=(4 * _safe_height_us(setup),), steps=steps)
    return Protocol(
        cycle=cycle, pulses=Pulses(length_us=setup.rf.pulse_length_us), acquisition=_SAFE
    )


def _step(setup: Setup, recovery_ms: float, readout_echoes: int = 0) -> Step:
    """One scan of one echo, and perhaps of a readout with the same height."""
    height_us = _safe_height_us(setup)
    readout = None
    if readout_echoes:
        readout = Readout(echoes=readout_echoes, spacing_us=2 * height_us, echoes_per_block=2)
    rest_ms = _rest_ms(setup, 4 + readout_echoes)
    return Step(
        heights_us=(height_us,), recovery_ms=recovery_ms, scans=1, rest_ms=rest_ms, readout=readout
    )


@dataclass(frozen=True)
class _Played:
    """What came back from one job."""

    echoes: Complexes
    settings: dict[str, float]  # the Kea's own `pgo` and `rxLat`
    notes: dict[str, list[float]]
    heartbeat: ServerStatus | None
    elapsed_s: float


class KeaChecks:
    """The checks that need the job server, which hold the bench's lock between them.

    `evidence` gathers the files of their jobs, by their names in the doctor's zip file.
    """

    def __init__(
        self, setup: Setup, protocol: Protocol | None, stack: contextlib.ExitStack
    ) -> None:
        rf_off = dict.fromkeys(("amplitude_90_db", "amplitude_180_db"), kea_facts.RF_OFF_DB)
        self.evidence: Files = {}
        self._setup = setup.changed(rf=rf_off)
        self._protocol = protocol
        self._stack = stack
        self._folder = Path(setup.kea.job_folder)
        self._kea: Kea | None = None
        self._probed: dict[str, str] = {}
        self._obstacle = "It needs the job server."  # why no job is played; blank if none

    def checks(self) -> Iterator[tuple[str, Callable[[], Outcome]]]:
        """Each by its name, in the order in which they must run."""
        yield "Job server", self._connect
        yield "Prospa's commands", self._probe
        yield "Prospa's core macros", self._core
        yield "Speed of the job folder", self._folder_speed
        jobs = {
            "Job round trip without RF": self._round_trip,
            "Cycle and heartbeat without RF": self._long_job,
        }
        if processor_for(self._setup).name == "FX3":
            jobs["Timing, by the core's own sum"] = self._overheads
        offered_us = kea_facts.shortest_dwell_us(self._setup.kea.target)
        dwell_us = self._protocol.acquisition.dwell_us if self._protocol else offered_us
        if dwell_us < _SAFE.dwell_us:
            jobs[f"Dwell time of {dwell_us:g} µs"] = lambda: self._dwell(dwell_us)
        if protocol := self._protocol:
            jobs[PROTOCOL_CHECK] = lambda: self._whole_protocol(protocol)
        for name, examine in jobs.items():
            yield name, self._skip if self._obstacle else examine

    def _skip(self) -> Outcome:
        return Outcome("skipped", [self._obstacle])

    def _connect(self) -> Outcome:
        self._kea = self._stack.enter_context(Bench(self._setup).held())
        self._obstacle, target = "", self._setup.kea.target
        alive = (
            f"Alive: version {job.MACRO_VERSION}, build {self._kea.connect().build}, for {target}."
        )
        return Outcome("ok", [alive])

    @contextlib.contextmanager
    def _job(self, name: str) -> Iterator[tuple[Kea, str]]:
        """A job whose failure goes into the evidence, and leaves the last real one's in place."""
        kea, job_id = self._kea, f"doctor-{uuid.uuid4().hex}"
        assert kea is not None  # or there would be an obstacle
        kea.on_failure = lambda files: self._keep(f"doctor-jobs/{name}", files)
        try:
            yield kea, job_id
        except DeviceError:
            self._obstacle = "An earlier job failed."
            raise
        finally:
            kea.discard(job_id)

    def _keep(self, folder: str, files: Files) -> None:
        self.evidence |= {f"{folder}/{name}": content for name, content in files.items()}

    def _play(self, name: str, protocol: Protocol) -> _Played:
        with self._job(name) as (kea, job_id):
            started_s = time.monotonic()
            kea.submit(job_id, protocol, with_notes=True)
            data = kea.wait(job_id)
            assert data is not None  # nothing aborts it
            elapsed_s = time.monotonic() - started_s
            heartbeat = kea.folder.await_status_in_job(job_id)
            files = kea.folder.evidence(job_id)
            self._keep(f"doctor-jobs/{name}", files)
            used = read_par(data / "acqu.par")
            return _Played(
                np.atleast_2d(read_array(data / "data.2d").values),
                {key: float(str(used[key])) for key in ("pgo", "rxLat")},
                _read_notes(files.get(job.NOTES_FILE, b"")),
                heartbeat,
                elapsed_s,
            )

    def _probe(self) -> Outcome:
        by_hand = self._folder / "probe.lst"
        if self._kea:
            with self._job("probe") as (kea, job_id):
                lines = kea.probe_commands(job_id, lambda files: self._keep("compiled", files))
        elif by_hand.is_file():
            lines = ["From TietaProbe.mac, run by hand:"]
            lines += by_hand.read_text("cp1252", "replace").splitlines()
            self._keep("compiled", files_in(self._folder / "Probe", "Tieta*"))
        else:
            remedy = "No server: run TietaProbe.mac in Prospa by hand, then try again."
            return Outcome("skipped", [remedy])
        for key, _, value in (line.partition(" = ") for line in lines):
            self._probed.setdefault(key, value)
        lines = [line for line in lines if not line.startswith(job.CORE_KEY)]
        if any(line.endswith("FAILED") for line in lines):
            return Outcome("failed", lines, "command-missing")
        return Outcome("ok", lines)

    def _core(self) -> Outcome:
        if not self._probed:
            return Outcome("skipped", ["It needs Prospa's commands."])
        places = {
            key.split()[-1]: folder
            for key, folder in self._probed.items()
            if key.startswith(job.CORE_KEY)
        }
        outcome = _judged_core(
            self._setup.kea.target, self._probed.get(job.VERSION_KEY, "unknown"), places
        )
        if outcome.verdict == "failed":
            self._obstacle = "It needs the core macros that the export calls."
        return outcome

    def _folder_speed(self) -> Outcome:
        if self._kea is None:
            return self._skip()
        times_s = {"this PC": _file_time_s(self._folder)}
        with contextlib.suppress(KeyError, ValueError):
            times_s["Prospa"] = float(self._probed[job.FILE_TIME_KEY])
        lines = [
            f"To write a file and read it back takes {who} {1000 * time_s:.0f} ms."
            for who, time_s in times_s.items()
        ]
        if not (slow := [who for who, time_s in times_s.items() if time_s > _SLOW_FILE_S]):
            return Outcome("ok", lines)
        cause = f"The job folder is slow for {' and '.join(slow)}, which makes scans or jobs late."
        remedy = (
            "Keep it on the Prospa PC's own disk, out of reach of virus scanners and cloud "
            "copies, and join two PCs by cable."
        )
        return Outcome("warning", [cause, remedy, *lines], "share-slow")

    def _round_trip(self) -> Outcome:
        protocol = short_protocol(self._setup)
        played = self._play("train", protocol)
        used, noise_uv = played.settings, float(np.std(played.echoes.real))
        gate_us = self._setup.kea.gate_overhead_us
        if gate_us is None:
            gate_us = processor_for(self._setup).default_gate_overhead_us
        latency_us = kea_facts.receiver_latency_us(protocol.acquisition.dwell_us)
        warnings = []
        if not np.isclose(used["pgo"], gate_us):
            warnings.append(f"Set kea.gate_overhead_us = {used['pgo']:g} in the setup.")
        if not np.isclose(used["rxLat"], latency_us):
            warnings.append("The macros allow for this rxLat, but the limits do not: report it.")
        if noise_uv == 0:
            warnings.append("The receiver returned no noise at all: check its cable and gain.")
        lines = [
            f"{protocol.scans} scans came back verified after {played.elapsed_s:.2f} s.",
            f"pgo {used['pgo']:g} µs (expected {gate_us:g}), "
            f"rxLat {used['rxLat']:g} µs (expected {latency_us:g}), noise {noise_uv:.3g} µV rms.",
        ]
        return Outcome("warning" if warnings else "ok", lines + warnings)

    def _long_job(self) -> Outcome:
        """A short job ends before the timeout even if no heartbeat in it can be read."""
        setup = self._setup
        protocol = _cycle_of(setup, _step(setup, 50), _step(setup, 1200, 4))  # an FX3 waits 1 s
        heartbeat = self._play("cycle", protocol).heartbeat
        scan_s = protocol.scan_length_ms(protocol.steps[-1]) / 1000
        if heartbeat is None or heartbeat.quiet_s < scan_s - 0.01:
            cause = (
                "The server's heartbeat during a job cannot be read, or does not cover the scan. "
                "Any job longer than kea.silence_timeout_s would fail."
            )
            return Outcome("failed", [cause, "Please report this."], "heartbeat-unreadable")
        lines = [
            f"A cycle of {len(protocol.steps)} steps came back verified.",
            f"Before its last scan, of {scan_s:.2f} s, the heartbeat announced "
            f"{heartbeat.quiet_s:.2f} s of silence.",
        ]
        return Outcome("ok", lines)

    def _overheads(self) -> Outcome:
        """Two scans that differ only in their count of echoes give the length of one echo."""
        setup = self._setup
        steps = [_step(setup, 50, echoes) for echoes in _SUMMED_ECHOES]
        notes = self._play("sums", _cycle_of(setup, *steps)).notes
        if len(notes.get("coreSum", ())) != len(steps):
            return Outcome("skipped", ["This KeaExpert does not give its sum for a scan."])
        (echo_us,) = np.diff(np.add(notes["coreSum"], notes["tableSum"])) / np.diff(_SUMMED_ECHOES)
        wanted_us = 2 * _safe_height_us(setup)
        return _judged_echo(echo_us, wanted_us, processor_for(setup).table_delay_overhead_us)

    def _dwell(self, dwell_us: float) -> Outcome:
        protocol = short_protocol(self._setup).changed(acquisition={"dwell_us": dwell_us})
        try:
            self._play("dwell", protocol)
        except DeviceError as error:
            lines = [
                f"The Kea played a dwell time of {_SAFE.dwell_us:g} µs, but failed at "
                f"{dwell_us:g} µs. {error.cause}",
                f"Set acquisition.dwell_us = {_SAFE.dwell_us:g} in your protocols. If the Kea now "
                "hangs, switch it off and on, and start Prospa again.",
            ]
            return Outcome("failed" if self._protocol else "warning", lines, "dwell-refused")
        withdrawn = target_warnings(protocol, self._setup.kea.target)
        return Outcome("warning" if withdrawn else "ok", ["Two scans came back.", *withdrawn])

    def _whole_protocol(self, protocol: Protocol) -> Outcome:
        played = self._play("protocol", protocol)
        lost_s = _time_lost_s(protocol, played.notes.get("period", []))
        lines = [
            f"One repetition is planned to take {protocol.duration_s:.1f} s, and lost "
            f"{lost_s.sum():.1f} s between its scans.",
            "Lost in each step (s): " + ", ".join(f"{each_s:.2f}" for each_s in lost_s),
        ]
        rows = len(played.echoes)
        if (empty := _rows_without_noise(played.echoes)).size:
            row = empty[0]
            step = next(n for n, own in enumerate(protocol.layout, 1) if row < own.readout.stop)
            cause = (
                f"The data are cut short: {empty.size} of {rows} rows hold no noise of their own, "
                f"first row {row + 1}, in step {step}."
            )
            remedy = (
                "The Kea's memory may be smaller than we suppose, or it ended the scan early. "
                "Use fewer echoes or points, and report this."
            )
            if empty.size == rows:
                cause, remedy = "No row holds noise.", "Check the receiver's cable and gain."
            return Outcome("failed", [cause, remedy, *lines], "data-cut-short")
        lines.insert(0, f"All {rows} rows came back verified, and hold noise.")
        if lost_s.sum() <= _TOLERATED_LOSS * protocol.duration_s:
            return Outcome("ok", lines)
        remedy = "The Prospa PC or the job folder is slow. Close other programs on that PC."
        return Outcome("warning", [*lines, remedy], "scans-late")


def _read_notes(content: bytes) -> dict[str, list[float]]:
    notes: dict[str, list[float]] = {}
    for key, _, value in (line.partition(" = ") for line in content.decode("cp1252").splitlines()):
        with contextlib.suppress(ValueError):
            notes.setdefault(key, []).append(float(value))
    return notes


def _file_time_s(folder: Path) -> float:
    """The quickest of a few trials, since a busy PC can slow any one of them."""
    path, times_s = folder / f"doctor-{uuid.uuid4().hex}.tmp", []
    try:
        for _ in range(_FILE_TRIALS):
            started_s = time.perf_counter()
            path.write_bytes(b"trial")
            path.read_bytes()
            times_s.append(time.perf_counter() - started_s)
    finally:
        path.unlink(missing_ok=True)
    return min(times_s)


def _judged_core(target: kea_facts.Target, version: str, places: dict[str, str]) -> Outcome:
    """`places` holds the folder of each core macro that was found."""
    lines = [f"Prospa version {version}."]
    for folder in dict.fromkeys(places.values()):
        lines.append(f"In {folder}: {', '.join(n for n, at in places.items() if at == folder)}.")
    if not places:
        lines.append("No core macro was found within two folders of Macros.")
    has_kea, has_ucs = (
        any(name in places for name in names)
        for names in (kea_facts.KEA_CORE_MACROS, kea_facts.UCS_CORE_MACROS)
    )
    if target != "prospa3":
        if has_ucs or not has_kea:
            return Outcome("ok", lines)
        cause = "This Prospa has the core macros of V3.22, but the export is for KeaExpert."
        remedy = 'Set kea.target = "prospa3", and export again.'
        return Outcome("failed", [cause, remedy, *lines], "other-core")
    if has_ucs and not has_kea:
        cause = "This Prospa has a later core: its macros are called ucs…, and ours call kea…."
        remedy = (
            'If it is KeaExpert, set kea.target = "expert-dsp" or "expert-fx3", and export again. '
            f"The windowed Prospa from V{kea_facts.LATER_CORE_PROSPA_VERSION} on is not served yet."
        )
        return Outcome("failed", [cause, remedy, *lines], "other-core")
    if version == "3.22":
        return Outcome("ok", lines)
    meaning = (
        "The macros were written for V3.22, as in the paper. Another version with the same core "
        "macros should serve if every check below passes, but its timing may differ: check that "
        "with the timing experiment and an oscilloscope."
    )
    return Outcome("warning", [*lines, meaning], "other-prospa-version")


def _judged_echo(echo_us: float, wanted_us: float, table_overhead_us: float) -> Outcome:
    late_us = echo_us - wanted_us
    said = f"By the core's own sum, echoes meant to be {wanted_us:g} µs apart are {echo_us:.2f} µs."
    if abs(late_us) <= _SUM_TOLERANCE_US:
        return Outcome("ok", [said])
    counts_no_table = abs(late_us + 2 * table_overhead_us) <= _SUM_TOLERANCE_US
    if counts_no_table or abs(late_us) > _LARGEST_OVERHEAD_ERROR_US:
        return Outcome("skipped", [said, "It seems not to count table delays as we suppose."])
    lines = [
        f"Each echo comes {abs(late_us):.2f} µs {'late' if late_us > 0 else 'early'}, "
        "and that adds up along a train.",
        said,
        f"Set table_delay_overhead_us = {table_overhead_us + late_us / 2:.2f} under [timing] in "
        "the setup, unless an oscilloscope says otherwise.",
    ]
    return Outcome("warning", lines, "echoes-late")


def _time_lost_s(protocol: Protocol, periods_s: list[float]) -> Floats:
    """For each step, by how much its scans started late. A job's first scan sets the clock."""
    scans = [step.scans for step in protocol.steps]
    planned_s = np.repeat([protocol.repetition_time_ms(s) / 1000 for s in protocol.steps], scans)
    late_s = np.maximum(periods_s[1:] - planned_s[: len(periods_s[1:])], 0)
    steps = np.repeat(range(len(scans)), scans)[1 : len(late_s) + 1]
    return np.bincount(steps, late_s, len(scans)).astype(float)


def _rows_without_noise(echoes: Complexes) -> Integers:
    """Those that are flat, or repeat an earlier row."""
    is_own = np.zeros(len(echoes), bool)
    is_own[np.unique(echoes, axis=0, return_index=True)[1]] = True
    return np.flatnonzero(~is_own | (echoes == echoes[:, :1]).all(axis=1))
