"""Playing a set-up experiment into a folder of its own."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime

from instrument.bench.connection import Bench
from instrument.bench.drivers.kea import Kea
from instrument.engine.control import Control, Progress
from instrument.engine.experiment import Experiment, Finding, Played, Step, TuningRequest
from instrument.experiments import probe, sample
from instrument.plots.style import render
from instrument.results import health
from instrument.store import storage
from instrument.store.folder import read_measured_train
from instrument.store.json_files import format_json, load_json
from instrument.store.record import Status, new_id, software_version
from instrument.store.sample_sheet import SampleSheet
from sequences.arrays import Complexes
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import DeviceError, InputError, TietaError
from sequences.limits import find_faults
from sequences.settings import Settings

RECORD_FILE = "experiment.json"
PLOT_FILE = "plot.png"

# In the order in which they are best done.
EXPERIMENTS: dict[str, Experiment] = {
    "noise": probe.NOISE,
    "amplitude": probe.AMPLITUDE,
    "centre": probe.CENTRE,
    "phase": probe.PHASE,
    "t2": sample.T2,
    "t1": sample.T1,
    "diffusion": sample.DIFFUSION,
}


class ExperimentRecord(Settings):
    format_version: Literal[1] = 1
    id: str
    experiment: str
    created: AwareDatetime
    software_version: str
    simulated: bool
    status: Status = "running"
    reason: str = ""
    sample: SampleSheet
    finding: Finding | None = None
    steps: tuple[Step, ...]  # step n's raw data are in the folder n


def load_experiment(folder: Path) -> ExperimentRecord:
    return load_json(folder / RECORD_FILE, ExperimentRecord, "a set-up experiment")


def plan_steps(name: str, request: TuningRequest, setup: Setup) -> list[Step]:
    """Every step is checked against the limits before the first is played."""
    experiment = EXPERIMENTS[name]
    scans = experiment.default_scans if request.scans is None else request.scans
    protocol = request.protocol.changed(acquisition={"scans": scans})
    compile_protocol(protocol, setup)
    steps = experiment.plan(replace(request, protocol=protocol), setup)
    for step in reversed(steps):
        compile_protocol(step.protocol, step.setup)
    return steps


def duration_s(steps: list[Step]) -> float:
    return sum(step.protocol.duration_s for step in steps)


def run_experiment(
    name: str, bench: Bench, request: TuningRequest, folder: Path, control: Control | None = None
) -> ExperimentRecord:
    """Returns with a finding, or without one if it was stopped. Raw data stay in any case."""
    storage.refuse_existing(folder)
    steps = plan_steps(name, request, bench.setup)
    record = ExperimentRecord(
        id=new_id(),
        experiment=name,
        created=bench.clock.now(),
        software_version=software_version(),
        simulated=bench.setup.simulated,
        sample=request.sample,
        steps=tuple(steps),
    )
    with bench.held():
        storage.write_new_folder(folder, {RECORD_FILE: format_json(record)})
        try:
            echoes = _play(record, folder, control or Control())
            if len(echoes) < len(steps):
                return _save(folder, record, status="aborted", reason="Stopped by the operator.")
            finding = _evaluate(name, Played(request, bench.setup, steps, echoes), folder)
            return _save(folder, record, status="complete", finding=finding)
        except TietaError as error:
            _save(folder, record, status="failed", reason=error.cause)
            raise
        except OSError as error:
            raise DeviceError(
                f"Data could not be stored in {folder}: {error.strerror}.",
                "Free some space or restore the drive, and repeat the experiment.",
            ) from error


def _save(folder: Path, record: ExperimentRecord, **changes: object) -> ExperimentRecord:
    record = record.changed(**changes)
    storage.write_atomically(folder / RECORD_FILE, format_json(record))
    return record


def _play(record: ExperimentRecord, folder: Path, control: Control) -> list[Complexes]:
    steps = list(record.steps)
    echoes: list[Complexes] = []

    def report(scans: int) -> None:
        index = len(echoes)
        scan_s = steps[index].protocol.acquisition.repetition_time_ms / 1000
        left_s = duration_s(steps[index:]) - scans * scan_s
        activity = f"{EXPERIMENTS[record.experiment].title}: step {index + 1} of {len(steps)}"
        control.on_progress(Progress(activity, 1 - left_s / duration_s(steps), left_s))

    for number, step in enumerate(steps, 1):
        if control.stopping.is_set():
            break
        kea, job_id = Kea(step.setup), f"{record.id}-{number}"
        kea.submit(job_id, step.protocol)
        report(0)
        job_folder = kea.wait(job_id, report, control.aborting)
        if job_folder is None:
            break
        storage.add_folder(folder / str(number), storage.folder_contents(job_folder))
        kea.discard(job_id)
        echoes.append(read_measured_train(folder / str(number), step.protocol))
    return echoes


def _evaluate(name: str, played: Played, folder: Path) -> Finding:
    finding, figure = EXPERIMENTS[name].evaluate(played)
    storage.write_atomically(folder / PLOT_FILE, render(figure))
    if any(health.overflows(echoes, played.setup.receiver) for echoes in played.echoes):
        return _withheld(finding, health.OVERFLOW_WARNING)
    try:
        faults = find_faults(played.request.protocol, played.setup.changed(**finding.setup_changes))
    except InputError as error:
        return _withheld(finding, error.cause)
    return _withheld(finding, f"The result is out of limits: {faults[0]}.") if faults else finding


def _withheld(finding: Finding, why: str) -> Finding:
    warnings = (*finding.warnings, f"{why} Nothing is proposed or passed on.")
    return Finding(headline=finding.headline, values=finding.values, warnings=warnings)
