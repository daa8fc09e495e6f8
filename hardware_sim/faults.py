"""What goes wrong at a real bench, on request.

Most faults take `after_scans`: they strike once that many more scans have been played, counted
across jobs, or at once if it is 0. One with `for_s` ends by itself after that many real seconds;
`clear` ends them all.
"""

import errno
import os
import re
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from hardware_sim.clock import WINDOWS_TIMER_TICK_S, EmulatorClock
from hardware_sim.prospa.errors import MacroAborted, MacroError
from hardware_sim.prospa_pc import THREAD_NAME, ProspaPc
from hardware_sim.share import MISS_LIFETIME_S, caching_share
from sequences.kea_facts import SHORTEST_EXPERT_DSP_DWELL_US
from sequences.prospa.job import control_name


class Faults:
    def __init__(self, prospa: ProspaPc, job_folder: Path, clock: EmulatorClock) -> None:
        self.scans_played = 0
        self._prospa = prospa
        self._job_folder = job_folder
        self._lost_folder = job_folder.with_name("jobs-out-of-reach")
        self._clock = clock
        self._armed: list[tuple[int, Callable[[], None]]] = []  # with the scan count that is due
        self._before: dict[str, Callable[[], None]] = {}  # once, by the command or file it precedes
        self._undo = ExitStack()
        self._thawed = threading.Event()
        self._thawed.set()
        self._disk_is_full = False
        self._file_delay_s = 0.0
        self._lost_at_s: tuple[float, float] | None = None  # real time, and the bench's
        self._share_lock = threading.Lock()
        prospa.before_command = self._before_command

    def clear(self) -> None:
        """End every fault, but leave a stopped Prospa stopped."""
        self._armed.clear()
        self._before.clear()
        self._undo.close()
        self._disk_is_full = False
        self._restore_share()
        self._thawed.set()

    def stop_prospa(self, after_scans: int = 0) -> None:
        """Close Prospa, until `restart_prospa`."""
        self._strike(after_scans, self._prospa.stop)

    def restart_prospa(self, after_scans: int = 0) -> None:
        """Close Prospa, open it again and run the server."""

        def restart_from_outside() -> None:
            restarter = threading.Thread(target=self._prospa.start, daemon=True)
            restarter.start()
            self._undo.callback(restarter.join)
            raise MacroAborted

        if after_scans:
            self._strike(after_scans, restart_from_outside)
        else:
            self._prospa.stop()
            self._thawed.set()
            self._prospa.start()

    def freeze_prospa(self, after_scans: int = 0, for_s: float | None = None) -> None:
        def freeze() -> None:
            self._thawed.clear()
            self._later(for_s, self._thawed.set)

        self._strike(after_scans, freeze)

    def macro_error(self, after_scans: int = 0) -> None:
        """The next scan after those ends in a run-time error inside the vendor's macros."""

        def fail() -> None:
            raise MacroError("the spectrometer does not answer (an injected fault)")

        self._strike(after_scans, lambda: self._before.update(getData=fail))

    def usb_fault(self, after_scans: int = 0) -> None:
        """The link to the Kea fails halfway through the next scan after those, and comes back."""

        def fail() -> None:
            self._prospa.application.scans.usb_fails_in_next_scan = True

        self._strike(after_scans, lambda: self._before.update(getData=fail))

    def refuse_dwell(self) -> None:
        """The Kea crashes in any scan with the dwell time that KeaExpert has withdrawn."""
        scans = self._prospa.application.scans
        scans.shortest_dwell_us = SHORTEST_EXPERT_DSP_DWELL_US
        self._undo.callback(setattr, scans, "shortest_dwell_us", 0.0)

    def shrink_memory(self, points: int) -> None:
        """The Kea holds only so many points of a scan, and reports the rest as zeros."""
        scans = self._prospa.application.scans
        self._undo.callback(setattr, scans, "memory_points", scans.memory_points)
        scans.memory_points = points

    def install_later_core(self) -> None:
        """Restart as the windowed Prospa that calls its core macros ucs…, and not kea…."""
        self._prospa.stop()
        shutil.rmtree(self._prospa.macro_folder / "Kea-Core")
        self._prospa.has_later_core = True
        self.restart_prospa()

    def lose_job(self, after_scans: int = 0) -> None:
        """The next job's ticket vanishes before Prospa has read it."""
        lose = (self._job_folder / "job.par").unlink
        self._strike(after_scans, lambda: self._before.update({"job.par": lose}))

    def slow_share(self, delay_s: float) -> None:
        """Prospa waits this long for each file that it reads or writes."""
        self._file_delay_s = delay_s
        self._undo.callback(setattr, self, "_file_delay_s", 0.0)

    def coarsen_timer(self, tick_s: float = WINDOWS_TIMER_TICK_S) -> None:
        """Prospa's pauses end only at a tick of the timer, as on Windows."""
        self._clock.timer_tick_s = tick_s
        self._undo.callback(setattr, self._clock, "timer_tick_s", 0.0)

    def cache_misses(self, lifetime_s: float = MISS_LIFETIME_S) -> None:
        """The job folder is on the Prospa PC, and this process sees it as Windows sees a share."""
        self._undo.enter_context(caching_share(self._job_folder, lifetime_s, THREAD_NAME))

    def truncate_data(self, after_scans: int = 0, for_s: float | None = None) -> None:
        """The next job to finish is marked done while half of its data.2d is missing."""

        def truncate() -> None:
            path = self._job_in_hand() / "Data" / "data.2d"
            whole = path.read_bytes()
            path.write_bytes(whole[: len(whole) // 2])
            self._later(for_s, lambda: path.write_bytes(whole))

        self._strike(after_scans, lambda: self._before.update({"done.par": truncate}))

    def override_value(self, name: str, value: float, after_scans: int = 0) -> None:
        """Prospa replaces one parameter of the next job to start, as a preference can."""

        def override() -> None:
            path = self._job_in_hand() / "request.par"
            control = control_name(name)
            line = f"{control} = {value}"
            path.write_text(re.sub(rf"(?m)^{re.escape(control)} = .*", line, path.read_text()))

        self._strike(after_scans, lambda: self._before.update({"request.par": override}))

    def lose_share(self, after_scans: int = 0, for_s: float | None = None) -> None:
        """The job folder vanishes for both PCs."""

        def lose() -> None:
            with self._share_lock:
                self._job_folder.rename(self._lost_folder)
                self._lost_at_s = (time.monotonic(), self._clock.now_s())
            self._later(for_s, self._restore_share)

        self._strike(after_scans, lose)

    def fill_disk(self, after_scans: int = 0) -> None:
        """Prospa can still rewrite its heartbeat, but has no room for any new file."""
        self._strike(after_scans, lambda: setattr(self, "_disk_is_full", True))

    def refuse_renames(
        self, after_scans: int = 0, for_s: float | None = None, under: Path | None = None
    ) -> None:
        """Windows' answer while a file is held open, for renames that this process makes.

        It applies in the job folder, or `under` another one.
        """
        folder = (under or self._job_folder).resolve()
        real_replace = os.replace
        refusing = threading.Event()

        def replace(source: Any, destination: Any, **options: Any) -> None:
            if refusing.is_set() and Path(destination).resolve().is_relative_to(folder):
                raise PermissionError(errno.EACCES, "The file is in use by another process")
            real_replace(source, destination, **options)

        def refuse() -> None:
            refusing.set()
            self._later(for_s, refusing.clear)

        self._undo.enter_context(mock.patch("os.replace", replace))
        self._strike(after_scans, refuse)

    def install_other_version(self) -> None:
        """Restart Prospa with the server of another release."""
        macro = self._prospa.server_macro
        macro.write_bytes(re.sub(rb'"version = \d+"', b'"version = 0"', macro.read_bytes()))
        self.restart_prospa()

    def _strike(self, after_scans: int, fault: Callable[[], None]) -> None:
        if after_scans:
            self._armed.append((self.scans_played + after_scans, fault))
        else:
            fault()

    def _later(self, delay_s: float | None, action: Callable[[], object]) -> None:
        if delay_s is not None:
            timer = threading.Timer(delay_s, action)
            timer.daemon = True
            timer.start()
            self._undo.callback(timer.cancel)

    def _job_in_hand(self) -> Path:
        return self._job_folder / (self._job_folder / "job.par").read_text().split('"')[1]

    def _restore_share(self) -> None:
        with self._share_lock:
            if self._lost_at_s:
                self._keep_up_with_real_time(*self._lost_at_s)
                self._lost_at_s = None
                self._lost_folder.rename(self._job_folder)

    def _keep_up_with_real_time(self, real_start_s: float, bench_start_s: float) -> None:
        """The driver times a fault in real seconds, so virtual time must pass as well."""
        if not self._clock.real_time:
            bench_elapsed_s = self._clock.now_s() - bench_start_s
            self._clock.wait(time.monotonic() - real_start_s - bench_elapsed_s)

    def _before_command(self, name: str, arguments: tuple[Any, ...]) -> None:
        if name == "cd":  # the first thing that the server does after a scan
            self._strike_what_is_due()
            self._hold_while_frozen()
        elif name == "pause" and (lost_at_s := self._lost_at_s) and not self._clock.real_time:
            self._keep_up_with_real_time(*lost_at_s)
            time.sleep(float(arguments[0]))
        elif name in ("load", "save"):
            if name == "save" and self._disk_is_full and arguments[0] != "server.lst":
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self._clock.wait(self._file_delay_s)
            self._run_once(arguments[0])
        elif name.endswith(":getData"):
            self._run_once("getData")
            self.scans_played += 1

    def _strike_what_is_due(self) -> None:
        for entry in list(self._armed):
            if entry[0] <= self.scans_played:
                with suppress(ValueError):  # cleared meanwhile
                    self._armed.remove(entry)
                    entry[1]()

    def _hold_while_frozen(self) -> None:
        if not self._thawed.is_set():
            frozen_at_s = (time.monotonic(), self._clock.now_s())
            while not self._thawed.wait(0.01):
                if self._prospa.closing:
                    raise MacroAborted
            self._keep_up_with_real_time(*frozen_at_s)

    def _run_once(self, key: str) -> None:
        if action := self._before.pop(key, None):
            action()
