"""The console's bench: an emulator that it runs, or whatever a setup file says at the moment."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING

from instrument.bench.connection import Bench, connected_like
from instrument.experiments.applying import apply_to_setup_file
from instrument.store import storage
from instrument.store.record import Finding
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import load_setup
from sequences.errors import said_of
from sequences.user_files.toml_files import format_toml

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
        self._tuning_file: Path | None = None

    @property
    def true_values(self) -> SampleSheet:
        """Those that stand in for blank entries. A mixture has no single D0, T1 or T2."""
        return self._bench.emulated_sample()

    def keep_tuning_in(self, file: Path) -> None:
        """Take up the tuning of an earlier day, for which that day's calibrations were made."""
        self._tuning_file = file
        if file.is_file():
            with said_of(remedy="Delete the file, and the emulator starts from its own tuning."):
                self.setup = connected_like(load_setup(file), self.setup)

    def bench(self) -> Bench:
        """The caller may change its setup."""
        bench = copy.copy(self._bench)
        bench.setup = self.setup
        return bench

    def apply(self, finding: Finding, experiment_folder: Path) -> str:
        tuned = self.setup.changed(**finding.setup_changes)
        if self._tuning_file:
            storage.write_atomically(self._tuning_file, format_toml(tuned))
        self.setup = tuned
        return "Applied to the emulator."

    def load_sample(self, sample: str) -> None:
        self._bench.load_sample(sample)
        self.sample = sample


BenchSource = SetupFile | Emulator
