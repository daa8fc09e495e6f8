"""The spacing of single scans when Prospa has Windows' timer and the job folder is a share.

    python -m benchmarks.windows_bench [REPETITIONS]

A whole run, in real time, with its live analysis. Each scan is a job of its own.
"""

import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.figures import show
from instrument.bench.emulator import start_emulator
from instrument.experiments.sg_tieta import RunRequest, start_run
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet
from sequences.protocol import Protocol


def main(repetitions: int = 30) -> None:
    protocol = Protocol(acquisition={"scans": 1})
    request = RunRequest(
        protocol, Schedule(repetitions=repetitions), SampleSheet(d0_um2_per_ms=2.22)
    )
    with tempfile.TemporaryDirectory() as folder, start_emulator("yeast1", real_time=True) as bench:
        hardware = bench.hardware
        hardware.faults.coarsen_timer()
        hardware.faults.cache_misses()
        spectrometer = hardware.spectrometer
        with mock.patch.object(spectrometer, "play", wraps=spectrometer.play) as play:
            start_run(bench, request, Path(folder) / "run")
    starts_s = [call.args[1] for call in play.call_args_list]
    gaps_s = np.diff(starts_s)[2:]  # the emulator first has to simulate the train
    excess = 100 * (1000 * gaps_s / protocol.acquisition.repetition_time_ms - 1)
    show("Spacing of scans over the repetition time of 2 s, median", np.median(excess), "%")
    show("The same, longest", excess.max(), "%", at_most=5)
    show("The same, shortest", excess.min(), "%", at_least=-0.1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
