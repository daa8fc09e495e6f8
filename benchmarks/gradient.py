"""What a wrong gradient does to the bands: if it is trusted, while unchecked, and once checked."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.figures import show
from instrument import Control, Run, open_bench

SAMPLES = ("water", "yeast-in-buffer", "tissue", "cells")
D0_UM2_PER_MS = 2.22
TOO_HIGH_PERCENT = (3, 10)


def measured(sample: str, folder: Path) -> Run:
    """One minute, without a calibration."""
    with open_bench(emulate=sample) as bench:
        return bench.measure("one-minute", folder / sample, control=Control())


def ways(too_high_percent: int, folder: Path) -> dict[str, dict[str, float]]:
    """The analysis's settings for each way of treating a setup's gradient that is this high."""
    with open_bench(emulate="water", seed=too_high_percent) as bench:
        true = bench.setup.magnet.gradient_t_per_m
        wrong = {"gradient_t_per_m": true * (1 + too_high_percent / 100)}
        bench.connection.setup = bench.setup.changed(magnet=wrong)
        place = folder / f"check-{too_high_percent}"
        found = bench.tune("gradient", place, name="water", control=Control()).finding.values
    checked = {key: found[key] for key in ("gradient_t_per_m", "gradient_sd_t_per_m")}
    error_percent = 100 * (checked["gradient_t_per_m"] / true - 1)
    show(f"{too_high_percent} % high: error of the gradient found", error_percent, "%")
    trusted = {"gradient_sd_t_per_m": 0.0}
    return {"trusted": wrong | trusted, "unchecked": wrong, "checked": checked}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        runs = [measured(sample, Path(name)) for sample in SAMPLES]
        for percent in TOO_HIGH_PERCENT:
            for (way, settings), fit_d0 in product(ways(percent, Path(name)).items(), (0, 1)):
                held, widths = [], []
                for run in runs:
                    d0 = {"fit_d0": True} if fit_d0 else {"d0_um2_per_ms": D0_UM2_PER_MS}
                    curve = run.analyze(**settings, **d0, quiet=True).d_inst
                    assert run.measurement.truth
                    true = run.measurement.truth.bin_means(curve.edges_us)
                    held.append(np.mean((curve.low <= true) & (true <= curve.high)))
                    widths.append(np.subtract(curve.high, curve.low).mean() / 2 / D0_UM2_PER_MS)
                label = f"{percent} % high, {way}, D0 {'fitted' if fit_d0 else 'given'}"
                show(f"{label}: held", 100 * float(np.mean(held)), "%")
                show(f"{label}: held, worst sample", 100 * float(min(held)), "%")
                show(f"{label}: half-width", 100 * float(np.mean(widths)), "% of D0")


if __name__ == "__main__":
    main()
