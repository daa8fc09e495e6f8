"""The main job from end to end on the emulator: calibrant, calibration, sample."""

from pathlib import Path

from instrument.api.arguments import run_request
from instrument.api.benches import open_bench
from instrument.api.calibrations import calibrate
from instrument.api.data import Run
from instrument.engine.control import Control
from instrument.experiments.registry import RUN
from instrument.store import storage
from instrument.store.folder import RunFolder
from sequences.protocol import RECOMMENDED_PRESET

PRESET = RECOMMENDED_PRESET
CALIBRANT, CALIBRANT_REPETITIONS = "octanol", 1
SAMPLE, SAMPLE_REPETITIONS = "leaky-yeast", 1
_BUFFER_D0_UM2_PER_MS = 2.22  # all that it is told of the sample


def demo(folder: Path, control: Control, seed: int = 0) -> Run:
    """Returns the sample's run, or the calibrant's if it was stopped there."""
    storage.create_output_folder(folder)
    with open_bench(emulate=CALIBRANT, seed=seed) as bench:
        request = run_request(PRESET, repetitions=CALIBRANT_REPETITIONS)
        calibrant: Run = bench.play(RUN, request, folder / "calibrant", control, conclude=False)
        if control.stopping.is_set():
            return calibrant
        calibration = calibrate(calibrant, quiet=True)
        calibration.save(folder / "calibration.json")
        bench.load_sample(SAMPLE)
        return bench.measure(
            PRESET,
            folder / "sample",
            repetitions=SAMPLE_REPETITIONS,
            d0_um2_per_ms=_BUFFER_D0_UM2_PER_MS,
            calibration=calibration,
            control=control,
        )


def run_demo(folder: Path, control: Control, seed: int = 0) -> RunFolder:
    """The folder of `demo`'s run."""
    return demo(folder, control, seed).folder
