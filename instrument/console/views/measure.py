"""Measure: the form on the left, and the outcome and live plots on the right."""

import asyncio
import contextlib

from nicegui import ui

from instrument.console import charts, measuring
from instrument.console.form import Fields
from instrument.console.guide import Guide
from instrument.console.notice import Notice, fault_notice
from instrument.console.station import Station
from instrument.console.views.protocol import ProtocolDialog, timing_panel
from instrument.console.views.widgets import (
    box,
    button,
    calibration_options,
    choice,
    notice_box,
    redrawn,
    run_address,
    text_field,
    warning_list,
    watch,
)
from instrument.engine.acquisition import Forecast
from sequences.errors import TietaError

_REDRAW_TICK_S = 0.05
_REST_S = 0.1  # between redraws, when repetitions come faster than the eye can follow


def measure_view(station: Station, guide: Guide) -> None:
    protocol_dialog = ProtocolDialog(station)
    side, main = box("card side"), box("stack main")
    with main:
        refusal = box("stack scroll refusal").props("data-testid=refusal")
    with side:
        with box("stack scroll form") as form:
            _form(station, protocol_dialog)
        _start(station, guide, refusal)
    _lock_while_busy(station, form)
    with main:
        _outcome(station)
        caption = ui.label().classes("muted cut caption").props("data-testid=caption")
        with box("plots"):
            _live_plots(station, caption)
            timing_panel(station)


def _form(station: Station, protocol_dialog: ProtocolDialog) -> None:
    fields = station.form.fields
    ui.label("Sample").classes("heading")
    text_field("Name", fields, "sample.name")
    text_field("Notes", fields, "sample.notes", rows=2)
    with box("fields"):
        unknown = "true value" if station.emulator else "unknown"
        text_field("D0 (µm²/ms)", fields, "sample.d0_um2_per_ms", unknown)
        text_field("T2 (ms)", fields, "sample.t2_ms", unknown)
        text_field("T1 (ms)", fields, "sample.t1_ms", unknown)
    ui.label("Measurement").classes("heading")
    with box("fields"):
        _protocol_choice(station)
        button("Edit", protocol_dialog.open, "tune")
    choice(
        "Calibration",
        lambda: calibration_options(station.calibrations) | {"": "none"},
        lambda: station.calibration_name,
        station.choose_calibration,
    )
    with box("fields"):
        text_field("Repetitions", fields, "schedule.repetitions")
        text_field("Scans in each", fields, "acquisition.scans")
        button("More", _schedule_dialog(station).open, "schedule")
    further = ui.label().classes("muted small")

    def show_further() -> None:
        further.text = _further_settings(fields)

    watch(lambda: _further_settings(fields), show_further)


def _protocol_choice(station: Station) -> None:
    """An edited protocol is an entry of its own, so choosing the original undoes the edits."""

    def current() -> str:
        return station.form.protocol_name + " (edited)" * station.form.protocol_edited

    def options() -> dict[str, str]:
        return {name: name for name in [*station.protocol_names, current()]}

    choice("Protocol", options, current, station.choose_protocol)


def _further_settings(fields: Fields) -> str:
    """Those under More, which would otherwise act unseen."""
    phrases = {
        "schedule.interval_s": "every {} s",
        "schedule.duration_s": "for {} s at most",
        "band.low_c": "flagged below {} °C",
        "band.high_c": "flagged above {} °C",
        "schedule.wait_for_temperature": "waiting for the band",
        "no_probe": "without the temperature probe",
    }
    return ", ".join(words.format(fields[key]) for key, words in phrases.items() if fields[key])


def _schedule_dialog(station: Station) -> ui.dialog:
    fields = station.form.fields
    with ui.dialog() as dialog, box("card dialog"):
        ui.label("A series in time").classes("heading")
        with box("fields"):
            text_field("From start to start (s)", fields, "schedule.interval_s", "back to back")
            text_field("Stop after (s)", fields, "schedule.duration_s", "no limit")
        ui.label(
            "The run ends at the number of repetitions or after this time, whichever comes "
            "first. Leave Repetitions blank to go by the time alone."
        ).classes("muted")
        ui.label("Temperature").classes("heading")
        with box("fields"):
            text_field("Flag below (°C)", fields, "band.low_c")
            text_field("Flag above (°C)", fields, "band.high_c")
        for text, key in (
            ("Start repetitions only inside this band", "schedule.wait_for_temperature"),
            ("Measure without the temperature probe", "no_probe"),
        ):
            ui.checkbox(text).props("dense").bind_value(fields, key)
        button("Close", dialog.close).classes("end")
    return dialog


def _lock_while_busy(station: Station, form: ui.element) -> None:
    def show() -> None:
        for element in form.descendants():
            if isinstance(element, ui.input | ui.select | ui.button):
                element.set_enabled(not station.busy)

    watch(lambda: station.busy, show)


def _start(station: Station, guide: Guide, refusal: ui.element) -> None:
    def start() -> None:
        measuring.start_measurement(station)
        guide.forget_the_coil()

    def check() -> Forecast | Notice:
        try:
            return measuring.forecast(station.form.request(station.calibration), station.bench())
        except TietaError as error:
            return fault_notice(error)

    async def show() -> None:
        forecast = await asyncio.to_thread(check)
        start_button.set_enabled(isinstance(forecast, Forecast) and not station.busy)
        refusal.clear()
        with redrawn(verdict):
            if isinstance(forecast, Notice):
                ui.label("Cannot start: see the message above the plots.").classes("duration")
                with refusal:
                    notice_box(forecast)
            elif not station.busy:
                warning_list(forecast.warnings)
                ui.label(forecast.duration).classes("duration")

    def state() -> tuple[object, ...]:
        bench = station.source.setup, station.emulator and station.emulator.sample, station.busy
        return station.form.snapshot(), station.calibration_name, station.monitor.prospa.ok, bench

    verdict = box("stack scroll forecast").props("data-testid=forecast")
    start_button = button("Start", start, "play_arrow", main=True).classes("start")
    start_button.disable()
    watch(state, show)


def _outcome(station: Station) -> None:
    def state() -> tuple[object, ...]:
        task = station.task
        return task, task and task.warnings, station.busy, station.calibration_name

    def show() -> None:
        task = station.task
        with redrawn(place):
            if task is None or (task.step and not task.run_name):  # the guide shows those
                if station.calibration is None and not station.busy:
                    _advise_calibration()
                return
            if task.outcome and not station.busy:
                with notice_box(task.outcome).props("data-testid=outcome"):
                    if name := task.run_name:
                        if task.resumable:
                            button("Resume", lambda: measuring.resume_measurement(station, name))
                        button("Open the run", lambda: ui.navigate.to(run_address(name)))
            warning_list(task.warnings)

    place = box("stack outcome")
    watch(state, show)


def _advise_calibration() -> None:
    text = "No calibration is in use, so imperfect pulses may look like restriction."
    with notice_box(Notice("note", text)):
        button("Go to the guided steps", lambda: ui.navigate.to("/set-up"))


def _caption(station: Station) -> str:
    if (live := station.live) is None:
        return "The plots fill as each repetition arrives."
    name = live.record.known_sample.name or "an unnamed sample"
    return f"The run on {name}, started {live.record.created.astimezone():%Y-%m-%d %H:%M}"


def _live_plots(station: Station, caption: ui.label) -> None:
    def options() -> dict[str, charts.Options]:
        live, simulated = station.live, station.simulated
        return {name: charts.marked(draw(live), simulated) for name, draw in charts.CHARTS.items()}

    def state() -> tuple[object, ...]:
        live = station.live
        return station.feed, live and (len(live.history), live.pooled is None)

    async def show() -> None:
        caption.text = _caption(station)
        for name, chart in options().items():
            # Set as a property, every point would be made reactive, here and in the browser.
            plots[name].run_chart_method("setOption", chart, {"notMerge": True})
        # Waiting for its answer keeps a slow browser from falling ever further behind.
        with contextlib.suppress(TimeoutError):
            await ui.run_javascript("0", timeout=5)
        await asyncio.sleep(_REST_S)

    caption.text = _caption(station)
    plots = {
        name: ui.echart(chart, renderer="svg").classes("plot").props(f"data-testid={name}")
        for name, chart in options().items()
    }
    watch(state, show, _REDRAW_TICK_S)
