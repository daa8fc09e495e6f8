"""One run: its result, analysing it again, correcting it, resuming it, and its downloads."""

import asyncio
import functools
from collections.abc import Sequence

from nicegui import ui

from instrument import Result, Results, history
from instrument.api.results import Amended
from instrument.console.data_folder import slug
from instrument.console.downloads import (
    EXPORTS,
    FIGURES,
    REPORT,
    downloads,
    macro_downloads,
)
from instrument.console.form import Fields, as_text
from instrument.console.notice import Message
from instrument.console.reanalysis import OPTIONS, RECORDED, Analysis, OpenedRun
from instrument.console.station import Station
from instrument.console.views.go_on import ask_to_go_on
from instrument.console.views.result import ResultTabs
from instrument.console.views.sample_cycle import offer_sample_cycle
from instrument.console.views.widgets import (
    box,
    button,
    calibration_options,
    download_menu,
    notice_box,
    question,
    redrawn,
    run_address,
    select_field,
    setting_fields,
    show_outcome,
    text_field,
    waiting,
    warning_list,
    watch,
)
from instrument.report.words import counted
from instrument.store.setting_table import FIT_D0, SAMPLE_VALUES
from sequences.errors import InputError

_KEEPS_HISTORY = "The raw data never change, and the run keeps a history of its corrections."


class RunView:
    """Its facts and the operator's choices on the left, and its result on the right."""

    def __init__(self, station: Station, name: str) -> None:
        opened = OpenedRun(station.data.run(name))
        self._station, self._name, self._opened = station, name, opened
        self._analysis: Analysis | None = None
        self._analysed_with = self._saved_choices = opened.choices()
        self._requests = self._corrections = 0
        self._notes: Sequence[str] = ()  # on the last correction
        with box("card side scroll"):
            self._facts = box("stack")
            self._choices()
            self._history = box("stack small").props("data-testid=history")
        self._place = box("card main")
        watch(lambda: (station.task, station.busy, self._corrections), self._show_facts)
        watch(lambda: self._requests, self._analyse)

    def _show_facts(self) -> None:
        run = self._opened.reread()
        record, status, count = run.record, run.status, len(run.repetition_numbers())
        with redrawn(self._facts):
            with box("line"):
                ui.label(run.known_sample.name or run.path.name).classes("title")
                if record.simulated:
                    ui.label("SIMULATED").classes("tag push")
            started = f"{record.created.astimezone():%Y-%m-%d %H:%M}"
            ui.label(f"{started} · {status} · {counted(count)}")
            for text in filter(None, (record.reason, run.sample.notes)):
                ui.label(text).classes("muted notes")
            with box("fields"):
                self._downloads()
                verb = "Resume" if run.record.resumable else "Measure more"
                resume = button(verb, lambda: ask_to_go_on(self._station, self._name, "/"))
                resume.set_enabled(not self._station.busy and status != "running")
                button("Correct", self._ask_to_correct).set_enabled(status != "running")
            course = run_address(self._name, "/course")
            button("Time course and marks", lambda: ui.navigate.to(course), "timeline")
        for key, field in self._values.items():  # a blank stands for the run's own
            field.props["placeholder"] = as_text(getattr(run.known_sample, key) or "unknown")
            field.update()
        with redrawn(self._history):
            warning_list(self._notes)
            if amendments := history(run.path):
                ui.label("Corrections").classes("heading")
            for one in reversed(amendments):
                ui.label(f"{one.time.astimezone():%Y-%m-%d %H:%M} {one.why}").classes("muted")
                ui.label("\n".join(one.changes)).classes("changes")

    def _downloads(self) -> None:
        run = self._opened.run
        results = downloads(self._current, slug(run.path.name), REPORT | EXPORTS | FIGURES)
        macros = macro_downloads(lambda: run.record.protocol, lambda: run.record.setup)
        blocks = downloads(self._blocks, "blocks", {"csv": "Tables of the blocks (CSV)"})
        raw = functools.partial(ui.download.from_url, run_address(self._name, "/raw-data"))
        with download_menu("Download", results | blocks | macros):
            ui.menu_item("Whole run, with raw data (zip)", raw).props("dense")

    def _blocks(self) -> Results:
        if not (self._analysis and self._analysis.blocks):
            raise InputError("There are no blocks.", "Fill in “In blocks of”, and press Analyse.")
        return self._analysis.blocks

    def _ask_to_correct(self) -> None:
        typed = self._opened.description() | {"why": ""}

        async def save() -> None:
            self._corrected(await asyncio.to_thread(self._opened.correct, typed, typed["why"]))

        with question("Correct what the run says of its sample", _KEEPS_HISTORY, "Save", save):
            text_field("Name", typed, "sample.name")
            text_field("Notes", typed, "sample.notes", rows=2)
            setting_fields(SAMPLE_VALUES, typed, "sample")
            text_field("Why", typed, "why")

    def _corrected(self, amended: Amended) -> None:
        ui.notify("Saved in the run" if amended.changes else "The run has these already")
        self._notes = amended.notes
        if amended.changes:
            self._station.forget_results_of(self._opened.run.path)
        self._opened.reset()
        self._saved_choices = self._opened.choices()
        self._corrections += 1
        self._request()

    def _choices(self) -> None:
        fields = self._opened.fields
        calibrations = calibration_options(self._station)
        ui.label("Analyse again").classes("heading")
        options = {RECORDED: "the run's own", "": "none"} | calibrations
        select_field("Calibration", fields, "calibration", options)
        self._values = setting_fields(SAMPLE_VALUES, fields, "sample")
        ui.checkbox(FIT_D0.label).props("dense").bind_value(fields, "fit_d0")
        weight = setting_fields(OPTIONS, fields)["regularisation"]
        weight.bind_visibility_from(fields, "method", value="paper")
        ui.label("Repetitions, such as 1-10, 12").classes("muted small")
        with box("fields"):
            text_field("Use only", fields, "select", "all")
            text_field("Leave out", fields, "exclude", "none")
            text_field("In blocks of", fields, "blocks", "no blocks")
        with box("fields"):
            button("Analyse", self._request, "refresh", main=True)
            button("Save in the run", self._ask_to_save, "save")

    def _choose(self, chosen: Fields) -> None:
        """What is left out already stays left out."""
        fields = self._opened.fields
        excluded = ",".join(filter(None, (fields["exclude"].strip(), chosen.get("exclude"))))
        fields.update(chosen | {"exclude": excluded})
        self._request()

    def _request(self) -> None:
        self._analysis = None  # so that no download is of the choices before
        self._requests += 1

    def _current(self) -> Result:
        if self._analysis is None:
            raise InputError("There is no result yet.", "Wait for the analysis, or press Analyse.")
        return self._analysis.result

    def _is_outdated(self) -> bool:
        return self._analysed_with != self._opened.choices()

    def _ask_to_save(self) -> None:
        if self._is_outdated():
            raise InputError(
                "The settings have changed since the result on screen.",
                "Press Analyse, look at the result, and then save.",
            )
        result, typed = self._current(), {"why": ""}

        async def save() -> None:
            self._corrected(await asyncio.to_thread(self._opened.save, result, typed["why"]))

        text = f"Every view, overlay and download will then use them. {_KEEPS_HISTORY}"
        with question("Make these settings the run's own", text, "Save", save):
            text_field("Why", typed, "why")

    async def _analyse(self) -> None:
        self._analysis, self._analysed_with = None, self._opened.choices()
        analyse = functools.partial(self._opened.analyse, self._station.calibrations)
        await show_outcome(
            self._place, analyse, functools.partial(self._draw, self._requests), "Analysing"
        )

    def _draw(self, request: int, analysis: Analysis) -> None:
        if request != self._requests:  # another is on its way
            return waiting("Analysing")
        self._analysis = analysis
        if self._analysed_with != self._saved_choices:
            text = "Not saved: the list and overlays keep the run's own settings."
            notice_box(Message("note", text)).props("data-testid=unsaved")
        text = "The settings have changed since this result. Press Analyse."
        outdated = notice_box(Message("earlier", text))
        watch(self._is_outdated, lambda: outdated.set_visibility(self._is_outdated()))
        offer_sample_cycle(self._station, analysis.result, then_to="/")
        ResultTabs(analysis, self._choose)
        return None
