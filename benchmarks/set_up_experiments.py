"""How closely the set-up experiments recover each emulated sample's T2, T1 and D0."""

import tempfile
from pathlib import Path

from benchmarks.figures import show
from instrument.bench.emulator import start_emulator
from instrument.experiments.runner import run_experiment
from instrument.experiments.set_up import TuningRequest
from instrument.store.sample_sheet import SampleSheet
from sequences.protocol import Protocol

SAMPLES = ("water", "decane", "octanol", "d6", "yeast1", "yeast2")
QUANTITIES = {"t2": "t2_ms", "t1": "t1_ms", "diffusion": "d0_um2_per_ms"}
SEEDS = range(5)


def errors_percent(sample: str, seed: int) -> tuple[dict[str, float], bool]:
    """With default settings and nothing known beforehand; and whether D0 was withheld."""
    errors = {}
    with start_emulator(sample, seed=seed) as bench, tempfile.TemporaryDirectory() as folder:
        truth, sheet = bench.emulated_sample(), SampleSheet()
        for experiment, key in QUANTITIES.items():
            request = TuningRequest(Protocol(), sheet)
            record = run_experiment(experiment, bench, request, Path(folder) / experiment)
            assert record.finding
            sheet = sheet.changed(**record.finding.sample_changes)
            errors[key] = 100 * (record.finding.values[key] / getattr(truth, key) - 1)
    return errors, sheet.d0_um2_per_ms is None


def main() -> None:
    for sample in SAMPLES:
        trials, withheld = zip(*(errors_percent(sample, seed) for seed in SEEDS), strict=True)
        for key in QUANTITIES.values():
            worst = max((trial[key] for trial in trials), key=abs)
            name = f"{sample}: error of {key}, worst of {len(SEEDS)} seeds"
            show(name, worst, "%", at_least=-3, at_most=3)
        show(f"{sample}: seeds on which D0 was withheld as restricted", sum(withheld))


if __name__ == "__main__":
    main()
