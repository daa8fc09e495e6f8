"""Set up and calibrate: the steps on the left, and the chosen one on the right."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path

from nicegui import ui

from analysis.liquids import liquid_names
from instrument.bench.doctor import Check, Verdict
from instrument.console.guide import Guide, StepResult
from instrument.console.notice import Kind, Message
from instrument.console.station import Station
from instrument.console.steps import STEPS, GuideStep
from instrument.console.views.coil import start_on
from instrument.console.views.measure import set_aside_notice
from instrument.console.views.protocol import refusal_box
from instrument.console.views.widgets import (
    ICONS,
    attempted,
    box,
    button,
    following,
    notice_box,
    picture,
    redrawn,
    select_field,
    setting_fields,
    text_field,
    waiting,
    warning_list,
    watch,
)
from instrument.experiments.registry import PARAMETERS
from instrument.experiments.runner import EXPERIMENTS
from sequences.errors import InputError

_VERDICTS: dict[Verdict, Kind] = {
    "ok": "done",
    "warning": "warning",
    "failed": "fault",
    "skipped": "note",
}


def set_up_view(station: Station, guide: Guide) -> None:
    with box("card side steps scroll"):
        for group, steps in itertools.groupby(STEPS, lambda step: step.group):
            ui.label(group).classes("heading")
            for step in steps:
                _list_entry(station, guide, step)
    following("card main", lambda: guide.step, lambda: _StepPanel(station, guide, guide.step))


def _running(station: Station, step: GuideStep) -> bool:
    return bool(station.task and station.busy and station.task.step == step.key)


def _kind(step: GuideStep, result: StepResult) -> Kind:
    """Green is for what is settled. A verification has weighed its warnings already."""
    if result.notice.kind != "done" or step.action == "verify":
        return result.notice.kind
    return "warning" if result.warnings else "note" if result.offer else "done"


def _list_entry(station: Station, guide: Guide, step: GuideStep) -> None:
    """Only its mark is redrawn: a click on an entry that was being replaced would be lost."""

    def show() -> None:
        entry.classes(replace="step current" if step == guide.step else "step")
        with redrawn(mark):
            if _running(station, step):
                ui.spinner().classes("mark")
            elif result := guide.shown(step):
                kind = _kind(step, result)
                ui.icon(ICONS[kind]).classes(f"mark {kind}")

    with ui.element("button").on("click", lambda: guide.go_to(step), args=[]) as entry:
        ui.label(f"{step.number}").classes("number")
        ui.label(step.title)
        if step.optional:
            ui.label("optional").classes("muted small")
        mark = box("line push")
    watch(lambda: (step == guide.step, guide.shown(step), _running(station, step)), show)


class _StepPanel:
    def __init__(self, station: Station, guide: Guide, step: GuideStep) -> None:
        self._station, self._guide, self._step = station, guide, step
        ui.label(f"Step {step.number} of {len(STEPS)}: {step.title}").classes("title")
        ui.label(step.purpose).classes("purpose")
        with box("line settings"):
            self._inputs()
            self._run = button(self._verb(), self._perform, "play_arrow", main=True)
            self._duration = ui.label().classes("muted")
            self._next = self._next_button().classes("push")
        if step.key == "sample":
            set_aside_notice(station)
        self._obstacle = box("stack")
        self._result = box("stack fill").props("data-testid=step-result")
        self._run.disable()
        watch(self._readiness, self._show_readiness)
        watch(lambda: (guide.shown(step), _running(station, step)), self._show_result)

    def _perform(self) -> None:
        station, perform = self._station, partial(self._guide.perform, self._step)
        if self._step.action == "verify" and not station.emulator:
            start_on(station, self._guide.fields["second_liquid"], perform)
        else:
            perform()

    def _verb(self) -> str:
        verbs = {"doctor": "Check", "experiment": "Run", "calibrate": "Measure and calibrate"}
        verbs["verify"] = "Measure and verify"
        load = "Put it in the coil" if self._station.emulator else "It is in the coil"
        return verbs.get(self._step.action, load)

    def _next_button(self) -> ui.button:
        if self._step == STEPS[-1]:
            return button("Next: Measure", lambda: ui.navigate.to("/"))
        return button("Next step", lambda: self._guide.go_to(STEPS[self._step.number]))

    def _inputs(self) -> None:
        step, fields, emulator = self._step, self._guide.fields, self._station.emulator
        if step.action == "doctor":
            also = ui.checkbox("Play the protocol under Measure too, with the RF off")
            also.props("dense").bind_value(fields, "play_protocol")
        elif step.key == "calibrant":
            liquids = {name: name for name in liquid_names()}
            select_field("Liquid", fields, "liquid", liquids | ({} if emulator else {"": "other"}))
            name = text_field("Its name", fields, "other_liquid")
            name.bind_visibility_from(fields, "liquid", value="")
        elif step.key == "sample":
            if emulator:
                select_field("Emulated sample", fields, "emulated_sample", emulator.samples)
            form = self._station.form
            name = text_field("Name of the sample", form.fields, "sample.name").classes("long")
            name.on_value_change(form.sample.follow)
        elif step.action == "calibrate":
            text_field("Repetitions", fields, "schedule.repetitions", self._usual_repetitions())
            text_field("D0 (µm²/ms)", fields, "calibrant.d0_um2_per_ms", "published")
            text_field("SD of D0 (µm²/ms)", fields, "calibrant.d0_sd_um2_per_ms")
            text_field("T2 (ms)", fields, "calibrant.t2_ms", "published")
        elif step.action == "verify":
            select_field("Second liquid", fields, "second_liquid", liquid_names())
            text_field("Repetitions", fields, "second_repetitions", self._usual_repetitions())
        elif step.action == "experiment":
            usual = EXPERIMENTS[step.experiment].default_scans
            text_field("Scans", fields, f"{step.key}.scans", str(usual))
            setting_fields(PARAMETERS.get(step.experiment, []), fields, step.key)

    def _usual_repetitions(self) -> str:
        return str(self._guide.usual_repetitions(self._step))

    def _readiness(self) -> tuple[object, ...]:
        station, guide = self._station, self._guide
        typed = station.form.snapshot(), tuple(guide.fields.values())
        bench = (
            station.source.setup,
            station.monitor.prospa.ok,
            station.busy,
            station.calibration_name,
        )
        return typed, bench, guide.awaited(self._step)

    async def _show_readiness(self) -> None:
        guide = self._guide
        duration = await attempted(lambda: guide.forecast(self._step))
        problem = duration if isinstance(duration, Message) else None
        first = guide.awaited(self._step)
        self._duration.text = duration if isinstance(duration, str) else ""
        self._run.set_enabled(not (problem or first or self._station.busy))
        with redrawn(self._obstacle):
            if problem:
                refusal_box(self._station, problem)
            if first:
                with notice_box(
                    Message("note", f"This step needs the {first.subject} in the coil.")
                ):
                    button(f"Go to step {first.number}", lambda: guide.go_to(first))

    def _show_result(self) -> None:
        step, result = self._step, self._guide.shown(self._step)
        done = bool(result and result.notice.kind == "done")
        settled = done and not (result and result.offer)
        self._next.props(remove="outline unelevated").props("unelevated" if settled else "outline")
        self._run.props(remove="outline unelevated").props("outline" if done else "unelevated")
        with redrawn(self._result):
            if _running(self._station, step):
                waiting("Running. It goes on if you close this page.")
                if step.action in ("calibrate", "verify"):
                    ui.link("Watch the echoes under Measure", "/")
            elif result:
                self._draw(result)

    def _draw(self, result: StepResult) -> None:
        if offer := result.offer:
            sound = result.notice.kind == "done"
            with notice_box(
                Message("note" if sound else "warning", result.notice.text, offer.text)
            ):
                button(offer.verb, lambda: self._guide.accept(self._step), main=sound)
        else:
            with notice_box(replace(result.notice, kind=_kind(self._step, result))):
                if file := result.evidence:
                    button("Download the evidence", lambda: _download(file), "download")
        warning_list(result.warnings)
        for check in result.checks:
            _check_row(check)
        if result.plot_png:
            picture(result.plot_png, self._step.title)


def _download(file: Path) -> None:
    with InputError.if_system_fails(f"{file} cannot be read", "Check the bench again."):
        ui.download.content(file.read_bytes(), file.name)


def _check_row(check: Check) -> None:
    kind = _VERDICTS[check.verdict]
    with box("check"):
        ui.icon(ICONS[kind]).classes(f"mark {kind}")
        ui.label(f"{check.name}: {check.verdict}")
        if check.verdict != "ok":
            ui.label("\n".join(check.details)).classes("advice")
