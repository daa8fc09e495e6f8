"""A plan: experiments that follow one another on one sample, each using what the last found."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from analysis.calibration import Calibration
from instrument.bench.connection import Bench
from instrument.engine.control import Control
from instrument.engine.experiment import Finding, TuningRequest
from instrument.engine.summary import summarise_run
from instrument.experiments import runner
from instrument.experiments.sg_tieta import RunRequest, check_request, resume_run, start_run
from instrument.store import storage
from instrument.store.folder import RunFolder, is_run, load_calibration
from instrument.store.json_files import format_json, load_json
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol
from sequences.settings import Settings
from sequences.user_files.toml_files import format_toml, load_toml

RECORD_FILE = "plan.json"
MAX_STEPS = 1000


class PlanStep(Schedule):
    experiment: Literal["run", "noise", "amplitude", "centre", "phase", "t2", "t1", "diffusion"]
    protocol: str = "paper"
    scans: int | None = None
    calibration: str | None = None
    apply: bool = False  # later steps use the settings that this one proposes

    @model_validator(mode="after")
    def _keys_suit_the_experiment(self) -> Self:
        for_runs = {*Schedule.model_fields, "calibration"}
        foreign = {"apply"} if self.experiment == "run" else for_runs
        if stray := sorted(foreign & self.model_fields_set):
            raise ValueError(f"the experiment {self.experiment} takes no {', '.join(stray)}")
        return self


class PlanFile(Settings):
    format_version: Literal[1] = 1
    sample: SampleSheet = SampleSheet()
    step: tuple[PlanStep, ...] = Field(min_length=1, max_length=MAX_STEPS)


class Task(Settings):
    """A step with the files that it names read in."""

    experiment: str
    protocol: Protocol
    scans: int | None
    schedule: Schedule
    calibration: Calibration | None
    apply: bool

    def run_request(self, sample: SampleSheet) -> RunRequest:
        scans = self.protocol.acquisition.scans if self.scans is None else self.scans
        protocol = self.protocol.changed(acquisition={"scans": scans})
        return RunRequest(protocol, self.schedule, sample, self.calibration)

    def tuning_request(self, sample: SampleSheet) -> TuningRequest:
        return TuningRequest(self.protocol, sample, self.scans)


class Plan(Settings):
    format_version: Literal[1] = 1
    attempt: int = 1  # goes up at each resume
    sample: SampleSheet
    tasks: tuple[Task, ...]


@dataclass(frozen=True)
class StepOutcome:
    folder: Path
    complete: bool
    summary: str


def load_plan(path: Path) -> Plan:
    """Files that a plan names are looked for beside it."""
    file = load_toml(path, PlanFile)

    def task(step: PlanStep) -> Task:
        protocol = path.parent / step.protocol
        return Task(
            experiment=step.experiment,
            protocol=load_protocol(protocol if protocol.is_file() else step.protocol),
            scans=step.scans,
            schedule=Schedule(**step.model_dump(include=set(Schedule.model_fields))),
            calibration=load_calibration(path.parent / step.calibration)
            if step.calibration
            else None,
            apply=step.apply,
        )

    return Plan(sample=file.sample, tasks=tuple(map(task, file.step)))


def load_started_plan(folder: Path) -> Plan:
    """The plan that a folder was started with, ready for another attempt."""
    plan = load_json(folder / RECORD_FILE, Plan, "a started plan")
    return plan.changed(attempt=plan.attempt + 1)


def durations_s(plan: Plan, bench: Bench) -> list[float]:
    """Of each step. Any step that could not be run is refused now, not hours into the plan."""

    def duration_s(task: Task) -> float:
        if task.experiment != "run":
            request = task.tuning_request(plan.sample)
            return runner.duration_s(runner.plan_steps(task.experiment, request, bench.setup))
        run = task.run_request(plan.sample)
        check_request(run, bench)
        return run.schedule.expected_duration_s(run.protocol)

    found = []
    for number, task in enumerate(plan.tasks, 1):
        try:
            found.append(duration_s(task))
        except InputError as error:
            raise InputError(f"Step {number} of the plan: {error.cause}", error.remedy) from error
    return found


def run_plan(plan: Plan, bench: Bench, folder: Path, control: Control) -> Iterator[StepOutcome]:
    """Yields after each step. Steps that an earlier attempt finished are not played again."""
    durations_s(plan, bench)
    sample = plan.sample
    with bench.held():
        if plan.attempt == 1:
            storage.write_new_folder(folder, {RECORD_FILE: format_json(plan)})
        else:
            storage.write_atomically(folder / RECORD_FILE, format_json(plan))
        for number, task in enumerate(plan.tasks, 1):
            place = folder / f"{number:02d}-{task.experiment}"
            if task.experiment == "run":
                yield _run(task.run_request(sample), bench, place, control)
            else:
                place, finding = _tune(task, sample, bench, place, control)
                if finding:
                    sample = sample.changed(**finding.sample_changes)
                    storage.write_atomically(folder / "sample.toml", format_toml(sample))
                if finding and task.apply:
                    bench.setup = bench.setup.changed(**finding.setup_changes)
                yield StepOutcome(place, bool(finding), finding.headline if finding else "stopped")
            if control.stopping.is_set():
                return


def _run(request: RunRequest, bench: Bench, place: Path, control: Control) -> StepOutcome:
    if is_run(place):
        run = resume_run(RunFolder(place), bench, control)
    else:
        run = start_run(bench, request, place, control)
    count = len(run.repetition_numbers())
    try:
        summarise_run(run)
    except InputError as error:
        control.warn(f"{place.name} gives no result. {error}")
    return StepOutcome(place, run.record.status == "complete", f"{count} repetitions")


def _tune(
    task: Task, sample: SampleSheet, bench: Bench, first_place: Path, control: Control
) -> tuple[Path, Finding | None]:
    """An experiment that was cut short starts afresh, beside what it left."""
    for place in first_place.parent.glob(f"{first_place.name}*"):
        if finding := runner.load_experiment(place).finding:
            return place, finding
    place = storage.free_name(first_place)
    record = runner.run_experiment(
        task.experiment, bench, task.tuning_request(sample), place, control
    )
    for warning in record.finding.warnings if record.finding else ():
        control.warn(f"{place.name}: {warning}")
    return place, record.finding
