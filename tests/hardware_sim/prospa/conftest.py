import numpy as np
import pytest

from hardware_sim.clock import EmulatorClock
from hardware_sim.prospa.application import EmulatedProspa


class Bench:
    """A Prospa whose Kea notes each scan, and answers 1, 2, 3... in the first pulse's phase."""

    def __init__(self, folder, target):
        self.folder = folder / "Bench é 1"
        self.folder.mkdir(exist_ok=True)
        self.clock = EmulatorClock()
        self.played = []
        self.prospa = EmulatedProspa(target, folder / "Prospa", [self.folder], self, self.clock)

    def play(self, scan, start_s):
        self.played.append((scan, start_s))
        ramp = np.arange(1, sum(window.points for window in scan.windows) + 1)
        return ramp * np.exp(-1j * np.radians(scan.pulses[0].phase_deg))

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
        return path

    def run(self, text):
        """What a script prints. It starts in the bench's folder, on its line 1."""
        before = len(self.prospa.printed)
        self.prospa.run_macro(self.write("Script.mac", f"cd(getmacropath()); {text}"))
        return self.prospa.printed[before:].strip()


@pytest.fixture
def make_bench(tmp_path):
    return lambda target: Bench(tmp_path, target)


@pytest.fixture
def bench(make_bench):
    return make_bench("prospa3")
