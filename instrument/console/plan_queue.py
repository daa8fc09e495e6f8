"""Plans that wait for the bench, and how far each has come: `tieta plan`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from instrument.bench.connection import Bench
from instrument.console.live_run import LiveFeed
from instrument.console.notice import Message, fault_notice
from instrument.console.station import Station, Task
from instrument.experiments import plans
from instrument.experiments.registry import RUN
from instrument.results.stored import stored_result
from instrument.store.folder import RunFolder
from sequences.errors import InputError

State = Literal["waiting", "running", "complete", "stopped", "cut short"]


@dataclass(eq=False)
class QueuedPlan:
    """`outcomes` has an entry for each step that has ended."""

    title: str
    plan: plans.Plan
    durations_s: list[float]
    state: State = "waiting"
    folder: Path | None = None
    outcomes: list[plans.StepOutcome] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    problem: Message | None = None
    emulated_sample: str = ""  # in the coil when it began
    tube: int = 0  # the form's count of new samples when it was added

    def shares_tube_with(self, other: "QueuedPlan") -> bool:
        """Whether it may follow the other unasked. Nothing says that two unnamed samples do."""
        name = self.plan.sample.name
        return bool(name) and (name, self.tube) == (other.plan.sample.name, other.tube)


class PlanQueue:
    """Plays its plans in order. It pauses before one on another sample, and after any stop."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.entries: list[QueuedPlan] = []

    @property
    def next(self) -> QueuedPlan | None:
        """The first plan that has something left to play."""
        ended = ("complete", "cut short")
        return next((one for one in self.entries if one.state not in ended), None)

    def add_from_form(self, experiments: Sequence[str]) -> None:
        """These experiments, with the sample and settings under Measure."""
        if not experiments:
            raise InputError("The plan has no steps.", "Tick at least one.")
        request = self._station.form.request(self._station.calibration)
        of_run = {"schedule": request.schedule, "calibration": request.calibration}
        steps = tuple(
            plans.LoadedStep(
                experiment=name, protocol=request.protocol, **(of_run if name == RUN else {})
            )
            for name in experiments
        )
        self._add(
            request.sample.name or "The sample", plans.Plan(sample=request.sample, tasks=steps)
        )
        self._station.form.sample.measured()

    def add_file(self, name: str) -> None:
        """One of the data folder's plan files."""
        if name not in self._station.data.plans():
            raise InputError("No plan file is chosen.", "Choose one under “Plan file”.")
        path = self._station.data.path / name
        plan = plans.load_plan(path)
        self._add(f"{plan.sample.name} ({path.stem})" if plan.sample.name else path.stem, plan)

    def remove(self, entry: QueuedPlan) -> None:
        """Take it off the list. Whatever it has measured stays."""
        if entry.state == "running":
            raise InputError("This plan is being played.", "Press Finish or Abort first.")
        self.entries = [one for one in self.entries if one is not entry]

    def leave(self, entry: QueuedPlan) -> None:
        """Let a stopped plan stay as it is, so that the queue goes on with the next."""
        if entry.state == "stopped":
            entry.state = "cut short"

    def start(self, confirmed: QueuedPlan | None = None) -> None:
        """Play from the next plan, skipping its finished steps.

        Its sample must have been confirmed. `confirmed` is the plan that the operator was asked of.
        """
        station = self._station
        if (first := self.next) is None:
            raise InputError("No plan is waiting.", "Add one to the queue.")
        if confirmed not in (None, first):
            raise InputError("The queue has changed meanwhile.", "Press “Start the queue” again.")
        if station.look_at_coil() != first.plan.sample.name:
            raise InputError("This plan's sample is not confirmed.", "Press “Start the queue”.")
        if first.emulated_sample not in ("", station.emulated_sample):
            raise InputError(
                f"This plan began on {first.emulated_sample}.",
                "Put that back in the emulated coil, or remove the plan.",
            )
        task = Task(f"Plan: {first.title}", can_finish=True, of_plans=True)
        station.start(task, lambda: self._play_all(task, first))

    def _add(self, title: str, plan: plans.Plan) -> None:
        entry = QueuedPlan(title, plan, plans.durations_s(plan, self._station.bench()))
        entry.tube = self._station.form.sample.tube
        self.entries = [*self.entries, entry]

    def _play_all(self, task: Task, first: QueuedPlan) -> Message:
        while entry := self.next:
            if entry is not first and not entry.shares_tube_with(first):
                name = entry.plan.sample.name
                return Message(
                    "note",
                    f"The queue waits: the next plan is on {name or 'an unnamed sample'}.",
                    "Put that in the coil, then press “Start the queue”.",
                )
            self._play(task, entry)
            if entry.state != "complete" or task.control.stopping.is_set():
                return entry.problem or Message("note", "The queue was stopped.")
        return Message("note", "The queue has ended. Each step's outcome is under Plans.")

    def _play(self, task: Task, entry: QueuedPlan) -> None:
        station = self._station
        task.title, task.warnings = f"Plan: {entry.title}", ()
        task.control.warned.clear()  # each plan keeps its own
        entry.state, entry.outcomes, entry.problem = "running", [], None
        entry.emulated_sample = station.emulated_sample
        try:
            self._play_steps(task, entry, station.bench())
        except Exception as error:
            entry.problem = fault_notice(error, "Then press “Start the queue”.")
        finally:
            entry.warnings = tuple(dict.fromkeys([*entry.warnings, *task.warnings]))
            done = sum(outcome.complete for outcome in entry.outcomes)
            entry.state = "complete" if done == len(entry.plan.tasks) else "stopped"

    def _play_steps(self, task: Task, entry: QueuedPlan, bench: Bench) -> None:
        station = self._station
        folder = entry.folder = entry.folder or station.data.new_path("runs", f"plan {entry.title}")
        plan = plans.load_started_plan(folder) if plans.is_plan(folder) else entry.plan
        outcomes = plans.run_plan(plan, bench, folder, task.control)
        for number, step in enumerate(plan.tasks, 1):
            if step.experiment == RUN and not task.control.stopping.is_set():
                station.follow(LiveFeed(folder / f"{number:02d}-{RUN}"), task)
            if (outcome := next(outcomes, None)) is None:
                break
            stored = stored_result(RunFolder(outcome.folder)) if step.experiment == RUN else None
            if stored and station.feed:
                station.feed.conclude(stored.result)
            entry.outcomes = [*entry.outcomes, outcome]
        next(outcomes, None)  # lets go of the bench
