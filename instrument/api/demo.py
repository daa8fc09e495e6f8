"""The main job from end to end on the emulator: calibrant, calibration, sample."""

from pathlib import Path

from instrument.bench.emulator import start_emulator
from instrument.engine.control import Control
from instrument.experiments.sg_tieta import RunRequest, start_run
from instrument.results.calibrating import calibrate_from
from instrument.results.measurement import load_measurement
from instrument.store import storage
from instrument.store.folder import RunFolder
from instrument.store.json_files import format_json
from instrument.store.record import Schedule
from sequences.protocol import load_protocol

CALIBRANT, CALIBRANT_REPETITIONS = "octanol", 20
SAMPLE, SAMPLE_REPETITIONS = "yeast2", 10


def run_demo(folder: Path, control: Control, seed: int = 0) -> RunFolder:
    """Returns the sample's run, or the calibrant's if it was stopped there."""
    storage.create_output_folder(folder)
    protocol = load_protocol("paper")
    with start_emulator(CALIBRANT, seed=seed) as bench:
        request = RunRequest(protocol, Schedule(repetitions=CALIBRANT_REPETITIONS))
        calibrant = start_run(bench, request, folder / "calibrant", control)
        if control.stopping.is_set():
            return calibrant
        calibration = calibrate_from([load_measurement(calibrant.path)]).calibration
        storage.write_new_file(folder / "calibration.json", format_json(calibration))

        bench.load_sample(SAMPLE)
        schedule = Schedule(repetitions=SAMPLE_REPETITIONS)
        request = RunRequest(protocol, schedule, calibration=calibration)
        return start_run(bench, request, folder / "sample", control)
