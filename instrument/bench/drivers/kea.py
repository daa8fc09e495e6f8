"""The Kea 2, reached through the job folder that our server macro polls in Prospa.

Nothing here compares the clocks of two PCs: the server is alive while its heartbeat changes.
"""

import errno
import functools
import logging
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from instrument.bench.drivers.kea_folder import SETTLING_S, Files, JobFolder, ServerStatus, files_in
from instrument.bench.drivers.kea_verify import find_defects, has_all_echoes
from sequences.bench_setup import Setup
from sequences.errors import DeviceError, InputError
from sequences.prospa import job
from sequences.prospa.macro_text import builds_that_play, macro_build
from sequences.protocol import Protocol

POLL_RANGE_S = (0.004, 0.025)
QUICK_LOOK_S = 1.0  # the server beats five times in this while it is idle
MISS_CACHE_S = 5.0  # Windows goes on denying a remote file that it once failed to find
SCAN_ALLOWANCE_S = 1.0  # per scan, for uploading and reading out
STEP_ALLOWANCE_S = 3.0  # per step of a cycle, for loading the pulse program again
SERVER_PATIENCE = 0.8  # of our timeout: a server cut off from us gives a job up before we do
NEARLY_FULL_BYTES = 1_000_000
_MOST_NOTES = 2000
_LINES_QUOTED = 3  # of Prospa's command line
_BEATS_TO_NOTICE_A_JOB = 3

_START_SERVER = "Start Prospa, close any dialog in it, and run TietaServer.mac."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServerInfo:
    version: int
    build: str
    target: str
    busy: bool  # with a job that someone handed over earlier


class Kea:
    """Hands jobs to the server macro one at a time, and returns only data that it has verified."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.folder = JobFolder(Path(setup.kea.job_folder))
        self.on_failure: Callable[[Files], None] = self.folder.keep_as_last_failed
        self._timeout_s = setup.kea.silence_timeout_s
        self._submitted: dict[str, Protocol] = {}
        self._alive_until_s = 0.0

    def connect(self, stores: bool = False) -> ServerInfo:
        """Check that the server is alive, and runs macros that this release exports.

        With `stores` they must be those that can store along z.
        """
        status = self._await_heartbeat(self._timeout_s)
        if status is None:
            raise self._silence()
        self._check_version(status, stores)
        return ServerInfo(job.MACRO_VERSION, status.build, status.target, status.state == "running")

    def server_alive(self) -> bool:
        """For a status light: answers at once during a job, else within three seconds."""
        if time.monotonic() < self._alive_until_s:
            return True
        return self._await_heartbeat(QUICK_LOOK_S, longest_quiet_s=job.LONGEST_NAP_S) is not None

    def submit(self, job_id: str, protocol: Protocol, with_notes: bool = False) -> None:
        """Hand one repetition to the server. It is compiled first, so every limit applies.

        `with_notes` has the server note its times and sums, for the doctor.
        """
        request = _measuring_request(protocol, self.setup, with_notes)
        if protocol.stores and (status := self.folder.read_status()):
            self._check_version(status, stores=True)
        self._post(job_id, *request)
        self._submitted[job_id] = protocol

    def wait(
        self,
        job_id: str,
        on_progress: Callable[[int], None] = lambda scans_done: None,
        abort: threading.Event | None = None,
    ) -> Path | None:
        """The folder of verified data, or None if aborted. Any fault withdraws the job."""
        protocol = self._submitted.pop(job_id)
        if not self._see_through(job_id, protocol, on_progress, abort or threading.Event()):
            return None
        self._verify(job_id, protocol)
        on_progress(protocol.scans)
        return self.folder.data_path(job_id)

    def recover(
        self, job_id: str, protocol: Protocol, abort: threading.Event | None = None
    ) -> Path | None:
        """After our own crash: the job's data if it finished or now does, else None."""
        if not self.folder.is_reachable():
            raise self._silence()
        if not (self.folder.is_done(job_id) or self.folder.is_wanted(job_id)):
            self.folder.withdraw(job_id)
            return None
        self._submitted[job_id] = protocol
        try:
            return self.wait(job_id, abort=abort)
        except DeviceError as error:
            _log.warning("The interrupted job %s is not taken in. %s", job_id, error.cause)
            return None

    def discard(self, job_id: str) -> None:
        """Clear a job away, once its data are safe elsewhere."""
        self.folder.remove(job_id)

    def probe_commands(
        self, job_id: str, on_compiled: Callable[[Files], None] = lambda files: None
    ) -> list[str]:
        """Have the server run the probe macro, which fires no RF, and return its findings."""
        unplayed = Protocol().changed(acquisition={"scans": 1})
        heights = job.heights_file(unplayed, None, self.setup.kea.target)
        self._post(job_id, _request({"task": "probe"}, self.setup), heights)
        self._see_through(job_id, unplayed, lambda scans_done: None, threading.Event())
        try:
            on_compiled(files_in(self.folder.path / "Probe", "Tieta*"))
            return (self.folder.data_path(job_id) / "probe.lst").read_text("cp1252").splitlines()
        finally:
            self.discard(job_id)
            shutil.rmtree(self.folder.path / "Probe", ignore_errors=True)  # the macro's scratch

    def _post(self, job_id: str, request: bytes, heights: bytes) -> None:
        if self.folder.is_known(job_id):
            raise InputError(f"The job id {job_id} has been used before.", "Give a new one.")
        deadline_s = time.monotonic() + self._timeout_s
        while True:
            try:
                return self.folder.post(job_id, request, heights)
            except OSError as error:
                if error.errno != errno.ENOSPC and time.monotonic() < deadline_s:
                    time.sleep(POLL_RANGE_S[1])
                    continue
                if not self.folder.withdraw(job_id):
                    raise self._silence() from error
                raise DeviceError(
                    f"A job cannot be written to {self.folder.path}: {error.strerror}.",
                    "Check the free space and your right to write there, "
                    "and close any program that holds job.par open.",
                ) from error

    def _see_through(
        self,
        job_id: str,
        protocol: Protocol,
        on_progress: Callable[[int], None],
        abort: threading.Event,
    ) -> bool:
        """True when the job is done. However else this ends, the job is withdrawn."""
        try:
            if self._watch(job_id, protocol, on_progress, abort):
                return True
        except BaseException as error:
            self._alive_until_s = 0.0
            if not isinstance(error, DeviceError):
                self.folder.withdraw(job_id)
            elif not self._give_up(job_id, error):
                raise self._not_withdrawn(error.cause, error.remedy) from error
            raise
        if not self.folder.withdraw(job_id):
            raise self._not_withdrawn(f"The job folder {self.folder.path} cannot be changed.")
        return False

    def _give_up(self, job_id: str, error: DeviceError) -> bool:
        """Withdraw a failed job, and keep what tells why it failed. False if it may still play."""
        self.folder.drop_ticket(job_id)  # stopping the RF comes before reading files
        files = self.folder.evidence(job_id)
        withdrawn = self.folder.withdraw(job_id)
        lines = [datetime.now(UTC).isoformat(timespec="seconds"), error.code, str(error), ""]
        self.on_failure(files | {"error.txt": "\n".join(lines).encode("utf-8")})
        return withdrawn

    def _watch(
        self,
        job_id: str,
        protocol: Protocol,
        on_progress: Callable[[int], None],
        abort: threading.Event,
    ) -> bool:
        started_s = heard_s = time.monotonic()
        last = self.folder.read_status()
        allowed_s = 2 * protocol.duration_s + protocol.scans * SCAN_ALLOWANCE_S
        allowed_s += len(protocol.steps) * STEP_ALLOWANCE_S if protocol.cycle else 0
        allowed_s += 3 * self._timeout_s + (last.rest_s + last.quiet_s if last else 0)
        scans_done = 0
        idle_beats_s: list[float] = []  # when the server was heard with no job in hand
        while not self.folder.is_done(job_id):
            if abort.is_set():
                return False
            now_s = time.monotonic()
            status = self.folder.read_status()
            if status and status != last:
                last, heard_s = status, now_s
                self._alive_until_s = now_s + status.quiet_s + QUICK_LOOK_S
                self._check_version(status, protocol.stores)
                is_idle = status.job_id != job_id and status.state != "running"
                idle_beats_s = [*idle_beats_s, now_s] if is_idle else []
                self._raise_if_lost(job_id, idle_beats_s)
            if status and status.job_id == job_id:
                self._raise_if_ended(status)
                if status.scans_done > scans_done:
                    on_progress(scans_done := status.scans_done)
            if self._is_silent(now_s - heard_s, last, protocol):
                raise self._silence()
            if now_s - started_s > allowed_s:
                raise DeviceError(
                    f"Prospa is alive but has not finished the job in {allowed_s:.0f} s.",
                    "Look at Prospa's command line, then stop TietaServer and run it again.",
                )
            abort.wait(min(max(0.03 * (now_s - started_s), POLL_RANGE_S[0]), POLL_RANGE_S[1]))
        return True

    def _raise_if_lost(self, job_id: str, idle_beats_s: list[float]) -> None:
        if len(idle_beats_s) < _BEATS_TO_NOTICE_A_JOB:
            return
        idle_s, is_wanted = idle_beats_s[-1] - idle_beats_s[0], self.folder.is_wanted(job_id)
        if idle_s <= self._timeout_s + MISS_CACHE_S * is_wanted:
            return
        why = "Prospa does not see job.par" if is_wanted else "job.par was removed or replaced"
        raise DeviceError(
            f"The job was lost: the server stayed idle for {idle_s:.0f} s, and {why}.",
            "Keep the job folder on the Prospa PC, away from virus scanners and cloud copies.",
            code="job-lost",
        )

    def _raise_if_ended(self, status: ServerStatus) -> None:
        if status.state == "stale":
            raise DeviceError(
                "Prospa was restarted or cut off after the job was handed over, "
                "so it dropped the job.",
                "The server is running again: repeat the measurement, or resume the run.",
                code="job-lost",
            )
        if status.state == "failed":
            printed = self.folder.command_line(status.job_id)[-_LINES_QUOTED:]
            quoted = f" Its command line ends: {' '.join(printed)[-400:]}" if printed else ""
            raise DeviceError(
                f"Prospa could not finish the job: {status.problem}.{quoted}",
                "Put that right on the Prospa PC, then repeat the measurement or resume the run.",
                code="job-failed",
            )

    def _is_silent(self, silence_s: float, last: ServerStatus | None, protocol: Protocol) -> bool:
        if silence_s <= self._timeout_s + (last.quiet_s if last else 0):
            return False
        # Out of reach, the job cannot be withdrawn. So outwait the server's own patience, which
        # may count from a heartbeat that we missed.
        repetition_s = max(map(protocol.repetition_time_ms, protocol.steps)) / 1000
        scan_s = max(map(protocol.scan_length_ms, protocol.steps)) / 1000
        nap_s = min(job.LONGEST_NAP_S, max(repetition_s, last.rest_s if last else 0))
        return self.folder.is_reachable() or silence_s > self._timeout_s + nap_s + scan_s

    def _verify(self, job_id: str, protocol: Protocol) -> None:
        data = self.folder.data_path(job_id)
        started_s = reachable_since_s = time.monotonic()
        was_missing = False
        while defects := find_defects(data, protocol, self.setup):
            now_s = time.monotonic()
            was_missing = was_missing or not self.folder.has_data(job_id)
            if not self.folder.is_reachable():
                if now_s - started_s > self._timeout_s:
                    raise self._silence()
                reachable_since_s = now_s
            elif now_s - reachable_since_s > SETTLING_S + MISS_CACHE_S * was_missing:
                lines = [f"  - {defect}" for defect in defects]
                error = DeviceError(
                    "\n".join([f"Prospa's data fail their check, and are left in {data}:", *lines]),
                    "If a file is damaged, check the share and its free space. If a value differs, "
                    "look for a Prospa preference that overrides it, such as common parameters.",
                    code="data-not-as-asked"
                    if has_all_echoes(data, protocol)
                    else "data-cut-short",
                )
                self._give_up(job_id, error)
                raise error
            time.sleep(POLL_RANGE_S[1])

    def _await_heartbeat(
        self, timeout_s: float, longest_quiet_s: float = float("inf")
    ) -> ServerStatus | None:
        """The next heartbeat. Where there has never been one, we do not wait long for it."""
        started_s = time.monotonic()
        first = None
        limit_s = min(timeout_s, QUICK_LOOK_S)
        while time.monotonic() - started_s <= limit_s:
            status = self.folder.read_status()
            if status and first is None:
                first, limit_s = status, timeout_s + min(status.quiet_s, longest_quiet_s)
            elif status and status != first:
                return status
            time.sleep(0.01)
        return None

    def _check_version(self, status: ServerStatus, stores: bool) -> None:
        target = self.setup.kea.target
        if status.target != target:
            raise DeviceError(
                f"The macros in Prospa are for {status.target}, but the setup says {target}.",
                "Correct kea.target in the setup, or install the export for that target.",
            )
        is_current = status.version == str(job.MACRO_VERSION)
        if is_current and stores and status.build == macro_build(target):
            raise DeviceError(
                "This protocol stores along z, and the macros installed in Prospa cannot.",
                "Export this protocol with this setup, and follow its INSTALL.txt. Those macros "
                "play your other protocols too.",
                code="macros-cannot-store",
            )
        if not (is_current and status.build in builds_that_play(target, stores)):
            raise DeviceError(
                "The export installed in Prospa is outdated, or from another release of tieta: "
                f"it is version {status.version} (build {status.build}), and "
                f"this release needs version {job.MACRO_VERSION} "
                f"(build {macro_build(target, stores)}).",
                "Export the macros with this setup, and follow their INSTALL.txt: replace the old "
                "macros, compile Tieta, and start TietaServer again.",
                code="macros-outdated",
            )

    def _silence(self) -> DeviceError:
        path = self.folder.path
        if not self.folder.is_reachable():
            return DeviceError(
                f"The job folder {path} does not exist or cannot be reached.",
                "Check the network share, and kea.job_folder in the setup.",
            )
        if shutil.disk_usage(path).free < NEARLY_FULL_BYTES:
            return DeviceError(f"The disk of the job folder {path} is full.", "Free some space.")
        if not (path / "server.lst").exists():
            return DeviceError(
                f"The job folder {path} is silent: no server has ever written to it.",
                f"{_START_SERVER} If it runs, check that the folder named in it is this one.",
            )
        return DeviceError(
            f"The job folder {path} is silent: the server's heartbeat has stopped, "
            "so Prospa is closed, frozen, waiting for the Kea's USB link, "
            "or cut off from the folder.",
            _START_SERVER,
        )

    @staticmethod
    def _not_withdrawn(cause: str, remedy: str = "") -> DeviceError:
        return DeviceError(
            f"{cause} The job could not be withdrawn: Prospa drops it if it is cut off too, "
            "but otherwise plays it to its end.",
            f"{remedy} To stop the RF now, press Escape in Prospa.".strip(),
        )


def _request(parameters: job.Parameters, setup: Setup) -> bytes:
    patience_s = SERVER_PATIENCE * setup.kea.silence_timeout_s
    return job.parameter_text(parameters | {"patience": patience_s})


@functools.lru_cache(maxsize=4)  # a series repeats one protocol
def _measuring_request(protocol: Protocol, setup: Setup, with_notes: bool) -> tuple[bytes, bytes]:
    target = setup.kea.target
    heights = job.heights_file(protocol, setup, target)
    parameters = job.control_values(protocol, setup, target)
    parameters |= {"task": "measure", "isJob": 1, "heightsFile": "job"}
    parameters |= {job.control_name("sampleName"): "", "isCycle": protocol.cycle is not None}
    if with_notes:
        parameters["notes"] = _MOST_NOTES
    if target == "prospa3":  # every published call of its `backdoor` gives this
        parameters["b1Freq"] = setup.rf.frequency_mhz
    return _request(parameters, setup), heights
