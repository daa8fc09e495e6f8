"""The console's bench: an emulator that it runs, or whatever a setup file says at the moment."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING

from instrument.bench.connection import Bench
from instrument.experiments.applying import apply_to_setup_file
from instrument.store.record import Finding
from sequences.bench_setup import load_setup

if TYPE_CHECKING:
    from instrument.bench.emulator import EmulatorBench


class SetupFile:
    """The file is read again before each use, so an edit by hand needs no restart."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.setup = load_setup(self.path)  # as last read without a fault

    def bench(self) -> Bench:
        self.setup = load_setup(self.path)
        return Bench(self.setup)

    def apply(self, finding: Finding, experiment_folder: Path) -> str:
        apply_to_setup_file(finding, self.path, experiment_folder)
        self.bench()
        return f"Written to {self.path}."


class Emulator:
    def __init__(self, bench: "EmulatorBench", sample: str) -> None:
        from instrument.bench.emulator import sample_names

        self._bench = bench
        self.setup = bench.setup
        self.sample = sample.lower() if sample.lower() in sample_names() else sample
        self.samples = list(dict.fromkeys([*sample_names(), self.sample]))

    def bench(self) -> Bench:
        """The caller may change its setup."""
        bench = copy.copy(self._bench)
        bench.setup = self.setup
        return bench

    def apply(self, finding: Finding, experiment_folder: Path) -> str:
        self.setup = self.setup.changed(**finding.setup_changes)
        return "Applied to the emulator until the console is closed."

    def load_sample(self, sample: str) -> None:
        self._bench.load_sample(sample)
        self.sample = sample


BenchSource = SetupFile | Emulator
