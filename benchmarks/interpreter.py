"""What the Prospa interpreter itself costs, with a spectrometer that answers at once."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.figures import show
from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.application import EmulatedProspa
from hardware_sim.scan import Scan
from sequences.arrays import Complexes
from sequences.bench_setup import KeaLink, Rf, Setup
from sequences.kea_facts import PROCESSORS, Target
from sequences.prospa.export import EXPERIMENT, MENU, export_files
from sequences.prospa.syntax import parse_macro
from sequences.protocol import Protocol

SCANS = 2000
SETUP = Setup(
    kea=KeaLink(job_folder="jobs"),
    rf=Rf(
        frequency_mhz=13.79,
        pulse_length_us=2,
        amplitude_90_db=-22,
        amplitude_180_db=-16,
        max_amplitude_db=-10,
        max_duty_cycle=0.01,
    ),
)


class SilentPlayer:
    def play(self, scan: Scan, start_s: float) -> Complexes:
        return np.zeros(len(scan.windows) * scan.windows[0].points, complex)


def cpu_ms(action: Callable[[], object]) -> float:
    started_s = time.process_time()
    action()
    return 1000 * (time.process_time() - started_s)


def measure_scans(target: Target, folder: Path) -> None:
    for name, content in export_files(Protocol(), target, SETUP).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    prospa = EmulatedProspa(target, folder, [], SilentPlayer(), EmulatorClock())
    prospa.compile_experiment(folder / MENU, EXPERIMENT)

    def run(scans: int) -> None:
        changes = [f"nrScans = {scans}", f'outputFolder = "{folder.as_posix()}/Data"']
        prospa.run_experiment(folder / MENU, EXPERIMENT, changes)

    run(2)
    show(f"CPU a scan, run by hand ({target})", cpu_ms(lambda: run(SCANS)) / SCANS, "ms", at_most=1)


def measure_parser() -> None:
    files = export_files(Protocol(), "prospa3", SETUP)
    text = "".join(raw.decode() for name, raw in files.items() if name.endswith(".mac"))
    show("CPU to build the parser", cpu_ms(lambda: parse_macro("", "empty")), "ms")
    parsing_ms = cpu_ms(lambda: parse_macro(text, "export"))
    show("CPU to parse 1000 lines", parsing_ms * 1000 / text.count("\n"), "ms")


def main() -> None:
    measure_parser()
    for target in PROCESSORS:
        with tempfile.TemporaryDirectory() as folder:
            measure_scans(target, Path(folder))


if __name__ == "__main__":
    main()
