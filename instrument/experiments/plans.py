"""A plan: experiments that follow one another on one sample, each using what the last found."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from analysis.calibration import Calibration
from instrument.bench.connection import Bench
from instrument.engine import acquisition
from instrument.engine.control import Control
from instrument.experiments.registry import PARAMETERS, RUN, checked_name, find_experiment
from instrument.experiments.runner import open_folder
from instrument.experiments.set_up import TuningRequest
from instrument.experiments.sg_tieta import RunRequest
from instrument.store import storage
from instrument.store.folder import ExperimentFolder, is_experiment, is_run, load_calibration
from instrument.store.json_files import format_json, load_json
from instrument.store.record import Schedule, new_id
from instrument.store.sample_sheet import SampleSheet
from sequences.errors import InputError, said_of
from sequences.notices import Notice, note
from sequences.protocol import RECOMMENDED_PRESET, Protocol, load_protocol
from sequences.settings import Settings
from sequences.user_files.toml_files import format_toml, load_toml

RECORD_FILE = "plan.json"
MAX_STEPS = 1000


class _StepSettings(Settings):
    experiment: str
    scans: int | None = None
    apply: bool = False  # later steps use the settings that this one proposes
    pure_liquid: bool | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)  # the experiment's own


class PlanStep(_StepSettings, Schedule):
    """A step as it is typed."""

    protocol: str = "paper"  # part of the format, so that a stored plan plays what it always did
    calibration: str | None = None

    @field_validator("experiment")
    @classmethod
    def _is_registered(cls, name: str) -> str:
        try:
            return checked_name(name)
        except InputError as error:
            raise ValueError(f"{error.cause} {error.remedy}") from None

    @model_validator(mode="after")
    def _keys_suit_the_experiment(self) -> Self:
        for_runs = {*Schedule.model_fields, "calibration"}
        foreign = {"apply", "pure_liquid"} if self.experiment == RUN else for_runs
        own = {one.key for one in PARAMETERS.get(self.experiment, ())}
        if stray := sorted(foreign & self.model_fields_set | self.parameters.keys() - own):
            raise ValueError(f"the experiment {self.experiment} takes no {', '.join(stray)}")
        return self


class PlanFile(Settings):
    format_version: Literal[1] = 1
    sample: SampleSheet = SampleSheet()
    step: tuple[PlanStep, ...] = Field(min_length=1, max_length=MAX_STEPS)


class LoadedStep(_StepSettings):
    """A step with the files that it names read in."""

    protocol: Protocol
    schedule: Schedule = Schedule()
    calibration: Calibration | None = None

    def request(self, sample: SampleSheet) -> RunRequest | TuningRequest:
        """What to ask of its experiment, given what is known by then."""
        if self.experiment != RUN:
            return TuningRequest(
                self.protocol,
                sample,
                self.scans,
                pure_liquid=self.pure_liquid,
                parameters=self.parameters,
            )
        protocol = self.protocol
        if self.scans is not None:
            protocol = protocol.changed(acquisition={"scans": self.scans})
        return RunRequest(protocol, self.schedule, sample, self.calibration)


class Plan(Settings):
    """The contents of plan.json."""

    format_version: Literal[1, 2] = 2
    id: str = Field(default_factory=new_id, pattern=r"^[A-Za-z0-9-]{1,40}$")
    attempt: int = 1  # goes up at each resume
    sample: SampleSheet
    tasks: tuple[LoadedStep, ...] = Field(min_length=1)


@dataclass(frozen=True)
class StepOutcome:
    """A step that was stopped before its schedule was met is not `complete`."""

    folder: Path
    complete: bool
    summary: str


def load_plan(path: Path) -> Plan:
    """Files that a plan names are looked for beside it."""
    file = load_toml(path, PlanFile)

    def task(step: PlanStep) -> LoadedStep:
        protocol, calibration = path.parent / step.protocol, step.calibration
        return LoadedStep(
            **step.model_dump(include=set(_StepSettings.model_fields)),
            protocol=load_protocol(protocol if protocol.is_file() else step.protocol),
            schedule=Schedule(**step.model_dump(include=set(Schedule.model_fields))),
            calibration=load_calibration(path.parent / calibration) if calibration else None,
        )

    return Plan(sample=file.sample, tasks=tuple(map(task, file.step)))


def advice_on(path: Path) -> list[Notice]:
    """A note for a plan file that leaves the protocol of a run to the format's default."""
    runs = (step for step in load_toml(path, PlanFile).step if step.experiment == RUN)
    if all("protocol" in step.model_fields_set for step in runs):
        return []
    text = "A run of this plan names no protocol, so it plays the paper's single train."
    return [note("plan-names-no-protocol", text, f'Add protocol = "{RECOMMENDED_PRESET}" to it.')]


def is_plan(path: Path) -> bool:
    """Whether this is the folder of a plan."""
    return (path / RECORD_FILE).is_file()


def load_started_plan(folder: Path) -> Plan:
    """The plan that a folder was started with, ready for another attempt."""
    plan = load_json(folder / RECORD_FILE, Plan, "a started plan")
    return plan.changed(format_version=2, attempt=plan.attempt + 1)


def durations_s(plan: Plan, bench: Bench) -> list[float]:
    """Of each step. Any step that could not be run is refused now, not hours into the plan."""
    found = []
    for number, task in enumerate(plan.tasks, 1):
        with said_of(f"Step {number} of the plan:"):
            experiment, request = find_experiment(task.experiment), task.request(plan.sample)
            found.append(acquisition.forecast(experiment, request, bench).duration_s)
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
            experiment = find_experiment(task.experiment)
            place = _place(folder / f"{number:02d}-{task.experiment}")
            if is_run(place) or is_experiment(place):
                played = acquisition.resume(experiment, open_folder(place)[1], bench, control)
            else:
                if plan.attempt > 1:
                    acquisition.warn_of_another_sample(bench, sample.name, control.warn)
                played = acquisition.start(experiment, bench, task.request(sample), place, control)
            conclusion = experiment.conclude(played)
            shortfall = conclusion.band.shortfall if conclusion.band else []
            for warning in shortfall if conclusion.analysed else conclusion.warnings:
                control.warn(Notice.of(warning).of_part(place.name))
            if finding := conclusion.finding:
                sample = sample.changed(**finding.sample_changes)
                storage.write_atomically(folder / "sample.toml", format_toml(sample))
                if task.apply:
                    bench.setup = bench.setup.changed(**finding.setup_changes)
            complete, summary = not played.record.resumable, conclusion.summary
            if not complete:
                done = len(played.repetition_numbers())
                planned = played.record.schedule.expected_repetitions(played.record.protocol)
                summary = f"Cut short after {done} of {planned} {experiment.step_word}s"
            yield StepOutcome(place, complete, summary)
            if control.stopping.is_set():
                return


def _place(first: Path) -> Path:
    """A step's latest folder. Where all its data are in and gave no finding, it starts afresh."""
    tries = sorted(first.parent.glob(f"{first.name}*"), key=lambda path: (len(path.name), path))
    if not tries or not is_experiment(tries[-1]):
        return first
    last = ExperimentFolder(tries[-1])
    is_whole = len(last.repetition_numbers()) == len(last.record.steps)
    return storage.free_name(first) if is_whole and last.record.status == "failed" else last.path
