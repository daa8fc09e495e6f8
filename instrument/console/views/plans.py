"""Plans: making one on the left, and the queue on the right."""

import functools

from nicegui import ui

from instrument.console.form import Fields
from instrument.console.notice import Kind, Message
from instrument.console.plan_queue import PlanQueue, QueuedPlan
from instrument.console.run_list import result_words
from instrument.console.station import Station
from instrument.console.views.coil import ask_for_sample, emulated_coil
from instrument.console.views.widgets import (
    ICONS,
    ask,
    box,
    button,
    calibration_words,
    following,
    live_label,
    notice_box,
    run_address,
    select_field,
    warning_list,
)
from instrument.experiments.plans import LoadedStep, StepOutcome
from instrument.experiments.registry import RUN
from instrument.experiments.runner import EXPERIMENTS
from instrument.report.words import duration_words

_STEPS = {"t2": "Measure T2", "t1": "Measure T1", RUN: "Measure D_inst(t)"}


def plans_view(station: Station, queue: PlanQueue) -> None:
    """The queue is the console's, so every tab shows the same."""

    def state() -> tuple[object, ...]:
        entries = [(one, one.state, len(one.outcomes)) for one in queue.entries]
        return entries, station.busy, station.task and station.task.warnings

    def show() -> None:
        start.set_enabled(queue.next is not None and not station.busy)
        if (task := station.task) and task.of_plans and task.outcome and not station.busy:
            notice_box(task.outcome)
        for entry in queue.entries:
            _entry(station, queue, entry)
        if not queue.entries:
            ui.label("No plan is waiting. Add one on the left.").classes("muted")

    with box("card side scroll"):
        _new_plan(station, queue)
    with box("card main"):
        with box("line"):
            ui.label("The queue").classes("title")
            ui.link("Watch the plots under Measure", "/").classes("push")
            start = button(
                "Start the queue", lambda: _ask_to_start(station, queue), "play_arrow", main=True
            )
        following("stack", state, show).props("data-testid=queue")


def _ask_to_start(station: Station, queue: PlanQueue) -> None:
    """It always asks, since a stop is when tubes are changed."""
    if (entry := queue.next) is None:
        return

    def leave(dialog: ui.dialog) -> None:
        queue.leave(entry)
        dialog.close()
        _ask_to_start(station, queue)

    def more(dialog: ui.dialog) -> None:
        if entry.state == "stopped":
            text = "Its plan was stopped early, and goes on from there."
            with notice_box(Message("note", text)):
                button("Skip the rest of it", lambda: leave(dialog))
        if station.emulator:
            with box("line"):
                emulated_coil(station)

    ask_for_sample(station, entry.plan.sample.name, lambda: queue.start(entry), more)


def _ask_to_remove(queue: PlanQueue, entry: QueuedPlan) -> None:
    text = "Whatever it has measured stays under Runs."
    ask(f"Remove the plan for {entry.title}?", text, "Remove it", lambda: queue.remove(entry))


def _new_plan(station: Station, queue: PlanQueue) -> None:
    files = station.data.plans()
    chosen: Fields = {"t2": False, "t1": False, RUN: True, "file": next(iter(files), None)}
    ui.label(
        "A plan is several experiments on one sample, played one after another. Each uses what "
        "the earlier ones found."
    )
    ui.label("From the Measure form").classes("heading")
    for name, text in _STEPS.items():
        ui.checkbox(text).props("dense").bind_value(chosen, name)

    def settings() -> str:
        name = station.form.fields["sample.name"] or "an unnamed sample"
        return f"On {name}, with {station.form.protocol_name} and all else as under Measure."

    live_label(settings).classes("muted")
    button("Add to the queue", lambda: queue.add_from_form([n for n in _STEPS if chosen[n]]), "add")
    ui.label("From a file").classes("heading")
    if files:
        select_field("Plan file", chosen, "file", files)
        button("Add the file", lambda: queue.add_file(chosen["file"]), "add")
    else:
        ui.label(
            f"Copy plan files into {station.data.path / 'plans'}, then reload this page."
        ).classes("muted notes")


def _entry(station: Station, queue: PlanQueue, entry: QueuedPlan) -> None:
    outcomes, running = entry.outcomes, entry.state == "running"
    warnings = list(station.task.warnings if running and station.task else entry.warnings)
    with box("stack plan"):
        with box("line"):
            ui.label(entry.title).classes("cause cut")
            ui.label(f"{entry.state} · {duration_words(sum(entry.durations_s))}").classes("muted")
            remove = button("Remove", functools.partial(_ask_to_remove, queue, entry)).classes(
                "push"
            )
            remove.set_enabled(not running)
        for index, step in enumerate(entry.plan.tasks):
            with box("plan-step"):
                if index < len(outcomes):
                    warnings += _ended_step(station, step, outcomes[index])
                    continue
                if running and index == len(outcomes):
                    ui.spinner().classes("mark")
                else:
                    ui.icon("schedule").classes("mark muted")
                ui.label(_step_words(step))
                ui.label(duration_words(entry.durations_s[index])).classes("muted")
        warning_list(warnings)


def _ended_step(station: Station, step: LoadedStep, outcome: StepOutcome) -> list[str]:
    """Returns a run's warnings. The plan itself reports those of its other steps."""
    name = station.data.name_of(outcome.folder)
    summary, doubts = result_words(outcome.folder)
    kind: Kind = "warning" if doubts or not outcome.complete else "done"
    ui.icon(ICONS[kind]).classes(f"mark {kind}")
    ui.label(_step_words(step))
    with box("line"):
        ui.label(": ".join(filter(None, (outcome.summary, summary))))
        if step.experiment == RUN:
            ui.link("Open the run", run_address(name))
    return doubts if step.experiment == RUN else []


def _step_words(step: LoadedStep) -> str:
    if step.experiment != RUN:
        return EXPERIMENTS[step.experiment].title
    used = f"calibrated on {calibration_words(step.calibration)}" if step.calibration else ""
    return f"D_inst(t) with {step.protocol.name}, {used or 'uncalibrated'}"
