"""Time and memory over a long series of single scans.

    python -m benchmarks.long_series [REPETITIONS]

The emulator runs in a process of its own and in virtual time. So the whole of each cycle, from
one job's hand-over to the next, counts as overhead: ours, and the emulated Prospa's. Wall time
drifts with the disk and the machine's load, so growth is given in our CPU time as well.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.figures import show
from instrument.bench.connection import Bench
from instrument.bench.drivers.kea import Kea
from instrument.engine.live import LiveAnalysis
from instrument.engine.result_files import summarise_run
from instrument.experiments.sg_tieta import RunRequest, start_run
from instrument.store.folder import RunFolder
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet
from sequences.arrays import Floats
from sequences.bench_setup import load_setup
from sequences.protocol import Protocol


def resident_mb() -> float:
    """Linux only."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


@contextlib.contextmanager
def separate_emulator(folder: Path) -> Iterator[Bench]:
    setup = folder / "setup.toml"
    command = [sys.executable, "-m", "instrument", "emulate", "yeast1", "--setup-out", str(setup)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not setup.exists() and process.poll() is None:
                time.sleep(0.1)
            yield Bench(load_setup(setup))
        finally:
            process.terminate()


def measure(bench: Bench, folder: Path, repetitions: int) -> tuple[Floats, Floats, Floats]:
    """Each cycle's wall and CPU time in ms, and the resident memory at each hand-over in MB."""
    handed_over_s, memory_mb = [], []
    submit = Kea.submit

    def timed_submit(kea: Kea, job_id: str, protocol: Protocol) -> None:
        submit(kea, job_id, protocol)
        handed_over_s.append((time.perf_counter(), time.process_time()))
        memory_mb.append(resident_mb())

    protocol = Protocol(acquisition={"scans": 1})
    sample = SampleSheet(d0_um2_per_ms=2.22)
    with mock.patch.object(Kea, "submit", timed_submit):
        start_run(bench, RunRequest(protocol, Schedule(repetitions=repetitions), sample), folder)
    wall_ms, cpu_ms = 1000 * np.diff(handed_over_s, axis=0)[1:].T  # the first cycle compiles
    return wall_ms, cpu_ms, np.array(memory_mb)


def main(repetitions: int = 10_000) -> None:
    tenth = repetitions // 10
    with tempfile.TemporaryDirectory() as name, separate_emulator(Path(name)) as bench:
        with mock.patch.object(LiveAnalysis, "analyse_up_to"):
            unanalysed_ms, _, _ = measure(bench, Path(name) / "unanalysed", tenth)
        cycles_ms, cpu_ms, memory_mb = measure(bench, Path(name) / "run", repetitions)
        started_s = time.perf_counter()
        summarise_run(RunFolder(Path(name) / "run"))
        summary_s = time.perf_counter() - started_s
    show("Cycle, median", np.median(cycles_ms), "ms", at_most=100)
    show("Cycle, 99th percentile", np.quantile(cycles_ms, 0.99), "ms", at_most=100)
    show("Cycle, longest", cycles_ms.max(), "ms")
    show("Cycle with the analysis switched off, median", np.median(unanalysed_ms), "ms")
    for kind, times_ms in (("wall", cycles_ms), ("CPU", cpu_ms)):
        growth = np.median(times_ms[-tenth:]) / np.median(times_ms[:tenth])
        show(f"Cycle in the last tenth over the first, {kind} time", growth)
    show(f"Memory after {tenth} repetitions", memory_mb[tenth], "MB")
    show(f"Memory after {repetitions} repetitions", memory_mb[-1], "MB")
    show("Result and report of the whole series", summary_s, "s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
