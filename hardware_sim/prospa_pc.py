"""What an operator does at the Prospa PC: install the export, compile it, run the server."""

import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.application import EmulatedProspa
from hardware_sim.scan import ScanPlayer
from sequences.bench_setup import Timing
from sequences.errors import DeviceError
from sequences.kea_facts import PROCESSORS, Target
from sequences.prospa.export import EXPERIMENT, MENU, macro_path

START_TIMEOUT_S = 60.0
THREAD_NAME = "emulated-prospa"


@dataclass(frozen=True)
class HandOver:
    """The bench time that a slow PC loses in jobs. None of it has been measured on a real one."""

    scan_s: float = 0.0  # before each scan
    step_s: float = 0.0  # to load the pulse program: once for a train, and for each step of a cycle
    job_s: float = 0.0  # after each job, so that the next starts late
    scatter: float = 0.0  # each loss is longer or shorter by up to this share, at random


class ProspaPc:
    """One PC with Prospa, whose server macro runs in a thread."""

    def __init__(
        self, target: Target, folder: Path, player: ScanPlayer, clock: EmulatorClock
    ) -> None:
        self.application_folder = folder / "emulated-prospa"
        self.macro_folder = self.application_folder / "Macros"
        self.server_macro = self.macro_folder / macro_path("TietaServer", target)
        self.before_command: Callable[[str, tuple[Any, ...]], None] | None = None
        self._open = partial(
            EmulatedProspa, target, self.application_folder, [folder], player, clock
        )
        self._usual_processor = self._processor = PROCESSORS[target]
        self.hand_over = HandOver()
        self._clock = clock
        self._random = np.random.default_rng(0)
        self.has_later_core = False  # from the next start on
        self.closing = False
        self._thread: threading.Thread | None = None

    def set_true_timing(self, timing: Timing) -> None:
        """From the next job on, the Kea's commands take this long, whatever a setup assumes."""
        self._processor = timing.applied_to(self._usual_processor)
        self.application.scans.processor = self._processor

    def _launch(self) -> EmulatedProspa:
        application = self._open(self.has_later_core)
        application.scans.processor = self._processor
        return application

    def _lose_time(self, command: str, arguments: tuple[Any, ...]) -> None:
        hand_over = self.hand_over
        if command.endswith(":getData"):
            lost_s = hand_over.scan_s
        elif command.endswith(("initialisePP", "initAndRunPP")):
            lost_s = hand_over.step_s
        elif command == "save" and arguments[0] == "done.par":
            lost_s = hand_over.job_s
        else:
            return
        self._clock.wait(lost_s * (1 + hand_over.scatter * self._random.uniform(-1, 1)))

    def path_from_server(self, folder: Path) -> str:
        return Path(os.path.relpath(folder, self.server_macro.parent)).as_posix()

    def install(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            path = self.macro_folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        self.application = self._launch()
        self.application.compile_experiment(self.macro_folder / MENU, EXPERIMENT)

    def start(self) -> None:
        """Open Prospa afresh, run the server, and return once that has looked for a job."""
        self.stop()
        self.closing = False
        self.application = application = self._launch()
        polling = threading.Event()
        failures: list[Exception] = []

        def before_command(name: str, arguments: tuple[Any, ...]) -> None:
            if name == "pause":
                polling.set()
            if name == "save" and arguments[0] == "started.par":
                application.scans.next_scan_begins_job = True
            self._lose_time(name, arguments)
            if self.before_command:
                self.before_command(name, arguments)

        def serve() -> None:
            try:
                application.run_macro(self.server_macro)
            except Exception as error:
                if polling.is_set():
                    raise
                failures.append(error)
            finally:
                polling.set()

        application.before_command = before_command
        self._thread = threading.Thread(target=serve, name=THREAD_NAME, daemon=True)
        self._thread.start()
        if not polling.wait(START_TIMEOUT_S) or failures:
            raise DeviceError(
                " ".join(["The emulated Prospa did not start.", *map(str, failures)]),
                "Please report this as a bug.",
            )

    def stop(self) -> None:
        """Press Escape, and wait until the server has ended."""
        if thread := self._thread:
            self.closing = True
            self.application.stop()
            if thread is not threading.current_thread():
                thread.join()
