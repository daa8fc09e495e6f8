from contextlib import ExitStack

import numpy as np
import pytest

from hardware_sim.bench import EmulatedBench
from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa_pc import ProspaPc
from hardware_sim.samples import load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from instrument.bench.drivers.kea import Kea
from sequences.prospa import export, job
from sequences.protocol import Protocol

SHORT = Protocol().changed(sequence={"increments": [1, 3]}, acquisition={"scans": 4})


class Coil:
    """Notes each scan, and does what `during` holds for that scan's number."""

    def __init__(self, play):
        self.scans = []
        self.during = {}
        self._play = play

    def play(self, scan, start_s):
        self.scans.append((scan, start_s))
        self.during.get(len(self.scans), lambda: None)()
        return self._play(scan, start_s)


def steady_signal(scan, start_s):
    """1 µV in the phase of the first pulse, without the cost of simulating spins."""
    phase_rad = np.radians(scan.pulses[0].phase_deg)
    return np.full(sum(window.points for window in scan.windows), np.exp(-1j * phase_rad))


class Operator(Coil):
    """Installs an export, then presses Run with the defaults and whatever is typed over them."""

    def __init__(self, folder, files, target, play):
        super().__init__(play)
        self.data = folder / "Data"
        self.pc = ProspaPc(target, folder, self, EmulatorClock())
        self.pc.install(files)
        self.prospa = self.pc.application
        self.menu = self.pc.macro_folder / "SG-TIETA"

    def run(self, **typed):
        """Settings go by their usual names."""
        typed = {"outputFolder": f'"{self.data.as_posix()}"'} | typed
        changes = [f"{job.control_name(name)} = {text}" for name, text in typed.items()]
        self.prospa.run_experiment(self.menu, "Tieta", changes)
        return self.prospa.printed


@pytest.fixture
def install(tmp_path, bench_setup):
    def install(
        target="prospa3",
        protocol=SHORT,
        *,
        with_setup=True,
        spins=True,
        sample_name="Sample",
        **changes,
    ):
        setup = bench_setup.changed(kea={"prospa_job_folder": "C:\\Jobs"}, **changes)
        files = export.export_files(protocol, target, setup if with_setup else None, sample_name)
        play = EmulatedSpectrometer(load_sample("decane")).play if spins else steady_signal
        return Operator(tmp_path, files, target, play)

    return install


class Served(Coil):
    """A bench whose server runs, and a driver for it."""

    def __init__(self, bench, spins):
        super().__init__(bench.spectrometer.play if spins else steady_signal)
        bench.spectrometer.play = self.play
        self.bench = bench
        self.kea = Kea(bench.setup)
        self.jobs = 0

    @property
    def prospa(self):
        return self.bench.prospa.application

    def measure(self, protocol=SHORT):
        self.jobs += 1
        self.kea.submit(str(self.jobs), protocol)
        return self.kea.wait(str(self.jobs))


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def serve(target="prospa3", spins=False, **options):
            sample = load_sample("decane")
            bench = EmulatedBench(sample, target=target, probe_dialect=None, **options)
            return Served(stack.enter_context(bench), spins)

        yield serve
