"""One run: its result, analysing it again, resuming it, and its downloads."""

import asyncio
import functools

from nicegui import ui

from instrument import Result
from instrument.console import measuring
from instrument.console.data_folder import status_of
from instrument.console.downloads import macros_download, run_download
from instrument.console.notice import Notice, fault_notice
from instrument.console.reanalysis import RECORDED, OpenedRun
from instrument.console.station import Station
from instrument.console.views.result import result_tabs
from instrument.console.views.widgets import (
    EXPORT_FORMATS,
    TARGETS,
    box,
    button,
    calibration_options,
    download_item,
    notice_box,
    passing_dialog,
    redrawn,
    run_address,
    select_field,
    text_field,
    waiting,
    watch,
)
from instrument.plots.style import FIGURE_FORMATS
from sequences.errors import InputError, TietaError

_METHODS = {"modes": "modes (recommended)", "paper": "the paper's"}


def run_view(station: Station, name: str) -> None:
    try:
        opened = OpenedRun(station.data.run(name))
    except InputError as error:
        with box("stack main"):
            notice_box(fault_notice(error))
        return
    _RunView(station, name, opened)


class _RunView:
    def __init__(self, station: Station, name: str, opened: OpenedRun) -> None:
        self._station, self._name, self._opened = station, name, opened
        self._analysis: Result | None = None
        self._requests = 0
        with box("card side scroll"):
            self._facts = box("stack")
            self._choices()
        self._place = box("card main")
        watch(lambda: (station.task, station.busy), self._show_facts)
        watch(lambda: self._requests, self._analyse)

    def _show_facts(self) -> None:
        run = self._opened.reread()
        record, status, count = run.record, status_of(run), len(run.repetition_numbers())
        with redrawn(self._facts):
            ui.label(record.known_sample.name or run.path.name).classes("title")
            if record.simulated:
                ui.label("SIMULATED").classes("tag")
            started = f"{record.created.astimezone():%Y-%m-%d %H:%M}"
            ui.label(f"{started} · {status} · {count:,} repetition{'s' * (count != 1)}")
            for text in filter(None, (record.reason, record.sample.notes)):
                ui.label(text).classes("muted notes")
            with box("fields"):
                with ui.button("Download", icon="download").props("no-caps no-wrap unelevated"):
                    self._downloads()
                verb = "Resume" if run.record.resumable else "Measure more"
                resume = button(verb, lambda: self._ask_to_resume(count), "play_arrow")
                resume.set_enabled(not self._station.busy and status != "running")

    def _downloads(self) -> None:
        record = self._opened.run.record

        def item(text: str, suffix: str) -> None:
            download_item(text, lambda: run_download(self._current(), suffix))

        with ui.menu():
            item("Report (HTML)", "html")
            for suffix, words in EXPORT_FORMATS.items():
                item(words, suffix)
            for suffix in FIGURE_FORMATS:
                item(f"Figure ({suffix.upper()})", suffix)
            ui.separator()
            raw = run_address(self._name, "/raw-data")
            whole = ui.menu_item(
                "Whole run, with raw data (zip)", lambda: ui.download.from_url(raw)
            )
            whole.props("dense")
            ui.separator()
            for target, words in TARGETS.items():
                make = functools.partial(macros_download, record.protocol, record.setup, target)
                download_item(f"Macros for {words}", make)

    def _ask_to_resume(self, count: int) -> None:
        def resume() -> None:
            measuring.resume_measurement(self._station, self._name, typed["total"])
            ui.navigate.to("/")

        run = self._opened.run
        typed = {"total": "" if run.record.resumable else str(2 * count)}
        with passing_dialog() as dialog:
            ui.label("Go on with this run").classes("title")
            ui.label(
                "The emulator takes the run's own sample and settings."
                if run.record.emulation
                else "The run keeps its own settings. Check that its sample is in the coil."
            )
            text_field("Repetitions in all", typed, "total", "as planned")
            with box("line end"):
                button("Cancel", dialog.close)
                button("Go on", resume, "play_arrow", main=True)

    def _choices(self) -> None:
        fields = self._opened.fields
        calibrations = calibration_options(self._station.calibrations)
        ui.label("Analyse again").classes("heading")
        select_field("Method", fields, "method", _METHODS)
        options = {RECORDED: "the run's own", "": "none"} | calibrations
        select_field("Calibration", fields, "calibration", options)
        with box("fields"):
            text_field("D0 (µm²/ms)", fields, "sample.d0_um2_per_ms", "the run's")
            text_field("T2 (ms)", fields, "sample.t2_ms", "the run's")
        ui.checkbox("Fit D0, even if it is known").props("dense").bind_value(fields, "fit_d0")
        with box("fields"):
            text_field("Bin widths (µs)", fields, "bins_us", "such as 50, 50, 100")
            weight = text_field("λ", fields, "regularisation", "automatic")
            weight.bind_visibility_from(fields, "method", value="paper")
        with box("fields"):
            button("Analyse", self._request, "refresh", main=True)
            save = button("Save in the run", self._save, "save")
            save.tooltip("Replaces result.json and report.html. Raw data never change.")

    def _request(self) -> None:
        self._analysis = None  # so that no download is of the choices before
        self._requests += 1

    def _current(self) -> Result:
        if self._analysis is None:
            raise InputError("There is no result yet.", "Wait for the analysis, or press Analyse.")
        return self._analysis

    async def _save(self) -> None:
        await asyncio.to_thread(self._current().save)
        ui.notify("Saved as the run's result.json and report.html")

    async def _analyse(self) -> None:
        self._analysis = None
        with redrawn(self._place):
            waiting("Analysing")
        outcome: Result | Notice
        try:
            outcome = await asyncio.to_thread(self._opened.analyse, self._station.calibrations)
        except (TietaError, OSError) as error:
            outcome = fault_notice(error)
        with redrawn(self._place):
            if isinstance(outcome, Notice):
                notice_box(outcome)
            else:
                self._analysis = outcome
                result_tabs(outcome.evaluation, outcome)
