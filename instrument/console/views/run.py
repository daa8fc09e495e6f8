"""One run: its result, analysing it again, correcting it, resuming it, and its downloads."""

import asyncio
import functools
from collections.abc import Sequence

from nicegui import ui

from instrument import Result, history
from instrument.api.results import Amended
from instrument.console.data_folder import status_of
from instrument.console.downloads import Download, macros_download, results_download, run_download
from instrument.console.form import Fields
from instrument.console.notice import Notice, fault_notice
from instrument.console.reanalysis import RECORDED, Analysis, OpenedRun
from instrument.console.station import Station
from instrument.console.views.go_on import ask_to_go_on
from instrument.console.views.result import ResultTabs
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
    warning_list,
    watch,
)
from instrument.console.wording import label_of
from instrument.plots.style import FIGURE_FORMATS
from sequences.errors import InputError, TietaError

_VALUES = {"d0_um2_per_ms": "D0 (µm²/ms)", "d0_sd_um2_per_ms": "SD of D0", "t2_ms": "T2 (ms)"}
_METHODS = {"modes": "modes", "paper": "the paper's"}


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
        record, status, count = run.record, status_of(run), len(run.repetition_numbers())
        with redrawn(self._facts):
            with box("line"):
                ui.label(run.known_sample.name or run.path.name).classes("title")
                if record.simulated:
                    ui.label("SIMULATED").classes("tag push")
            started = f"{record.created.astimezone():%Y-%m-%d %H:%M}"
            ui.label(f"{started} · {status} · {count:,} repetition{'s' * (count != 1)}")
            for text in filter(None, (record.reason, run.sample.notes)):
                ui.label(text).classes("muted notes")
            with box("fields"):
                with ui.button("Download").props("no-caps no-wrap unelevated"):
                    self._downloads()
                verb = "Resume" if run.record.resumable else "Measure more"
                resume = button(verb, lambda: ask_to_go_on(self._station, self._name, "/"))
                resume.set_enabled(not self._station.busy and status != "running")
                button("Correct", self._ask_to_correct).set_enabled(status != "running")
        for key, field in self._values.items():  # a blank stands for the run's own
            value = getattr(run.known_sample, key)
            field.props["placeholder"] = "unknown" if value is None else f"{value:g}"
            field.update()
        with redrawn(self._history):
            warning_list(self._notes)
            if amendments := history(run.path):
                ui.label("Corrections").classes("heading")
            for one in reversed(amendments):
                ui.label(f"{one.time.astimezone():%Y-%m-%d %H:%M} {one.why}").classes("muted")
                ui.label("\n".join(one.changes)).classes("changes")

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
            blocks = download_item("Tables of the blocks (CSV)", self._blocks_download)
            blocks.bind_visibility_from(self, "_analysis", lambda one: bool(one and one.blocks))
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

    def _blocks_download(self) -> Download:
        if not (self._analysis and self._analysis.blocks):
            raise InputError("There are no blocks.", "Fill in “In blocks of”, and press Analyse.")
        return results_download(self._analysis.blocks, "blocks", "csv")

    def _ask_to_correct(self) -> None:
        typed = self._opened.description() | {"why": ""}

        async def save() -> None:
            amended = await asyncio.to_thread(self._opened.correct, typed, typed["why"])
            dialog.close()
            self._corrected(amended)

        def entry(key: str, blank: str = "", rows: int = 0) -> None:
            text_field(label_of(key), typed, f"sample.{key}", blank, rows)

        with passing_dialog() as dialog:
            ui.label("Correct what the run says of its sample").classes("title")
            ui.label("The raw data never change, and the run keeps a history of its corrections.")
            entry("name")
            entry("notes", rows=2)
            with box("fields"):
                entry("d0_um2_per_ms", "fitted")
                entry("d0_sd_um2_per_ms", "usual")
            with box("fields"):
                entry("t2_ms", "not corrected for")
                entry("t1_ms", "unknown")
            text_field("Why", typed, "why")
            with box("line end"):
                button("Cancel", dialog.close)
                button("Save", save, main=True)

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
        with box("fields"):
            self._values = {
                key: text_field(label, fields, f"sample.{key}") for key, label in _VALUES.items()
            }
        ui.checkbox("Fit D0, even if it is known").props("dense").bind_value(fields, "fit_d0")
        with box("fields"):
            select_field("Method", fields, "method", _METHODS)
            text_field("Bin widths (µs)", fields, "bins_us", "such as 50, 50, 100")
            weight = text_field("λ", fields, "regularisation", "automatic")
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

    def _ask_to_save(self) -> None:
        if self._analysed_with != self._opened.choices():
            raise InputError(
                "The settings have changed since the result on screen.",
                "Press Analyse, look at the result, and then save.",
            )
        result, typed = self._current(), {"why": ""}

        async def save() -> None:
            amended = await asyncio.to_thread(result.save, typed["why"], quiet=True)
            dialog.close()
            self._corrected(amended)

        with passing_dialog() as dialog:
            ui.label("Make these settings the run's own").classes("title")
            ui.label(
                "Every view, overlay and download will then use them. The raw data never change, "
                "and the run keeps a history of its corrections."
            )
            text_field("Why", typed, "why")
            with box("line end"):
                button("Cancel", dialog.close)
                button("Save", save, main=True)

    async def _analyse(self) -> None:
        self._analysis, self._analysed_with = None, self._opened.choices()
        request = self._requests
        with redrawn(self._place):
            waiting("Analysing")
        outcome: Analysis | Notice
        try:
            outcome = await asyncio.to_thread(self._opened.analyse, self._station.calibrations)
        except (TietaError, OSError) as error:
            outcome = fault_notice(error)
        if request != self._requests:  # another is on its way
            return
        with redrawn(self._place):
            if isinstance(outcome, Notice):
                notice_box(outcome)
                return
            self._analysis = outcome
            if self._analysed_with != self._saved_choices:
                text = "Not saved: the list and overlays keep the run's own settings."
                notice_box(Notice("note", text)).props("data-testid=unsaved")
            failed = self._station.failed_verification(
                outcome.result.evaluation.options.calibration
            )
            ResultTabs(outcome, self._choose, failed)
