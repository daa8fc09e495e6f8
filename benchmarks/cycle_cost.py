"""What one repetition of `one-minute` costs: bench time on a slow PC, disk space and emulator CPU.

    python -m benchmarks.cycle_cost

Through the driver and the macros, in the emulator's own time, with Windows' timer. The PC's losses
are assumed: none has been measured on a real bench.
"""

import time

from benchmarks.figures import show
from hardware_sim.bench import EmulatedBench
from hardware_sim.prospa_pc import HandOver
from hardware_sim.samples import load_sample
from instrument.bench.drivers.kea import Kea
from sequences.protocol import load_protocol

HAND_OVERS = {
    "a PC that loses nothing": HandOver(),
    "20 ms a scan, 0.1 s a step, 0.2 s a job": HandOver(0.02, 0.1, 0.2),
    "50 ms a scan, 0.3 s a step, 0.5 s a job": HandOver(0.05, 0.3, 0.5),
    "0.1 s a scan, 1 s a step, 2 s a job": HandOver(0.1, 1.0, 2.0),
}


def main() -> None:
    protocol = load_protocol("one-minute")
    show("A cycle as written", protocol.duration_s, "s", at_most=64)
    with EmulatedBench(load_sample("tissue-in-bath"), probe_dialect=None) as bench:
        bench.faults.coarsen_timer()
        kea, cpu_s = Kea(bench.setup), []
        for number, (name, hand_over) in enumerate(HAND_OVERS.items()):
            bench.prospa.hand_over = hand_over
            started_s, cpu_started_s = bench.clock.now_s(), time.process_time()
            kea.submit(str(number), protocol)
            folder = kea.wait(str(number))
            cpu_s.append(time.process_time() - cpu_started_s)
            show(f"With {name}", bench.clock.now_s() - started_s, "s")
        assert folder is not None
        size_bytes = sum(file.stat().st_size for file in folder.iterdir())
    show("Files that Prospa saves for a cycle", size_bytes / 1000, "kB", at_most=300)
    show("CPU of the first emulated cycle of three pools", cpu_s[0], "s", at_most=10)
    show("CPU of a later one", cpu_s[-1], "s")


if __name__ == "__main__":
    main()
