"""How closely the set-up experiments recover each emulated sample's T2, T1 and D0."""

import tempfile
from pathlib import Path

from benchmarks.figures import show
from instrument.emulator import start_emulator
from instrument.sample_sheet import SampleSheet
from instrument.tuning.experiment import TuningRequest
from instrument.tuning.runner import run_experiment
from sequences.protocol import Protocol

LIQUIDS = ("water", "decane", "octanol", "d6")
YEASTS = ("yeast1", "yeast2")
QUANTITIES = {"t2": "t2_ms", "t1": "t1_ms", "diffusion": "d0_um2_per_ms"}


def main() -> None:
    for name in (*LIQUIDS, *YEASTS):
        with start_emulator(name) as bench, tempfile.TemporaryDirectory() as folder:
            truth, sheet = bench.emulated_sample(), SampleSheet()
            for experiment, key in QUANTITIES.items():
                request = TuningRequest(Protocol(), sheet)
                record = run_experiment(experiment, bench, request, Path(folder) / experiment)
                assert record.finding
                sheet = sheet.changed(**record.finding.sample_changes)
                error = 100 * (record.finding.values[key] / getattr(truth, key) - 1)
                note = "" if record.finding.sample_changes else " (flagged, not passed on)"
                show(f"{name}: error of {key}{note}", error, "%", at_least=-3, at_most=3)


if __name__ == "__main__":
    main()
