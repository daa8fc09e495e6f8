"""Measure: the form on the left, and the outcome and live plots on the right."""

import asyncio
import contextlib
import functools

from nicegui import ui

from instrument.console import charts, measuring
from instrument.console.form import Fields
from instrument.console.notice import Message
from instrument.console.station import Station, Task
from instrument.console.views.coil import start_on
from instrument.console.views.go_on import ask_to_go_on
from instrument.console.views.protocol import ProtocolDialog, refusal_box, timing_panel
from instrument.console.views.sample_cycle import offer_sample_cycle
from instrument.console.views.widgets import (
    ask,
    attempted,
    box,
    button,
    calibration_options,
    choice,
    following,
    live_label,
    notice_box,
    redrawn,
    run_address,
    setting_fields,
    text_field,
    warning_list,
    watch,
)
from instrument.console.wording import label_of
from instrument.engine.acquisition import Forecast
from instrument.store.setting_table import SAMPLE_VALUES, SETTINGS

_REDRAW_TICK_S = 0.05
_REST_S = 0.1  # between redraws, when repetitions come faster than the eye can follow


def measure_view(station: Station) -> None:
    protocol_dialog = ProtocolDialog(station)
    side, main = box("card side"), box("stack main")
    with main:
        refusal = box("stack scroll refusal").props("data-testid=refusal")
    with side:
        with box("stack scroll form") as form:
            scans = _form(station, protocol_dialog)
        _start(station, refusal)
    _lock_while_busy(station, form, scans)
    with main:
        _outcome(station)
        _offer_waters_d0(station)
        caption = ui.label().classes("muted cut caption").props("data-testid=caption")
        with box("plots") as grid:
            plots = _live_plots(station)
            timing = timing_panel(station)

    def show_what_is_current() -> None:
        """The timing diagram gives its place to the band once there is a run."""
        caption.text = _caption(station)
        timing.set_visibility(station.live is None)
        plots["narrowing"].set_visibility(station.live is not None)
        earlier = station.live and not (station.busy or _outcome_stands(station))
        grid.classes(replace="plots earlier" if earlier else "plots")

    watch(lambda: (_caption(station), station.busy), show_what_is_current)


def _form(station: Station, protocol_dialog: ProtocolDialog) -> ui.input:
    """Gives the field of the scans."""
    fields = station.form.fields
    _sample(station)
    ui.label("Measurement").classes("heading")
    with box("fields"):
        _protocol_choice(station)
        button("Edit", protocol_dialog.open, "tune")
    choice(
        "Calibration",
        lambda: calibration_options(station) | {"": "none"},
        lambda: station.calibration_name,
        station.choose_calibration,
    )
    with box("fields"):
        text_field("Repetitions", fields, "schedule.repetitions")
        scans = text_field("Scans in each", fields, "acquisition.scans")
    with box("fields"):
        band = text_field(
            "Stop at ± (% of D0)", fields, "until_band_percent", "at the last repetition"
        )
        band.tooltip("Ends the run early, once the 95 % band is this narrow.")
        button("More", _schedule_dialog(station).open, "schedule")
    live_label(lambda: _further_settings(fields)).classes("muted small")
    return scans


def _sample(station: Station) -> None:
    fields, entries = station.form.fields, station.form.sample
    ui.label("Sample").classes("heading")
    with box("fields"):
        name = text_field("Name", fields, "sample.name")
        button("New sample", entries.begin_another)
    notes = text_field("Notes", fields, "sample.notes", rows=1)
    values = setting_fields(SAMPLE_VALUES, fields, "sample")
    for field in (name, notes, *values.values()):
        field.on_value_change(entries.follow)

    def say_what_blanks_mean() -> None:
        for key in ("d0_um2_per_ms", "t1_ms", "t2_ms"):
            blank = "true value" if _true_value(station, key) else SETTINGS[key].blank
            if key == "d0_um2_per_ms" and fields["sample.solvent"]:
                blank = f"{fields['sample.solvent']}'s"
            values[key].props["placeholder"] = blank

    watch(lambda: (station.emulated_sample, fields["sample.solvent"]), say_what_blanks_mean)
    set_aside_notice(station)


def _true_value(station: Station, key: str) -> float | None:
    return getattr(station.emulator.true_values, key) if station.emulator else None


def _offer_waters_d0(station: Station) -> None:
    """It is never taken unasked: for any other liquid the curve would be wrong, and look sure."""
    fields = station.form.fields

    def on_offer() -> bool:
        known = fields["sample.solvent"] or str(fields["sample.d0_um2_per_ms"] or "").strip()
        has_probe = station.source.setup.opsens and not fields["no_probe"]
        shown = station.busy or _outcome_stands(station)
        return bool(has_probe and not (known or shown or _true_value(station, "d0_um2_per_ms")))

    def show() -> None:
        if on_offer():
            text = "D0 is not given, so it will be fitted, and the bands will be wider."
            remedy = "In water or a dilute buffer, the thermometer can give it."
            with notice_box(Message("note", text, remedy)):
                button("Use water's D0", lambda: fields.update({"sample.solvent": "water"}))

    following("stack outcome", on_offer, show)


def set_aside_notice(station: Station) -> None:
    """Says which entries a new sample has cleared, and offers them back."""
    entries = station.form.sample

    def show_set_aside() -> None:
        if entries.set_aside:
            what = ", ".join(label_of(key).partition(" (")[0] for key in entries.set_aside)
            whose = entries.set_aside_from or "the last sample"
            with notice_box(Message("note", f"{what} of {whose}: cleared.")):
                button("Put back", entries.take_back)

    place = following("stack small", lambda: entries.set_aside, show_set_aside)
    place.props("data-testid=set-aside")


def _protocol_choice(station: Station) -> None:
    """An edited protocol is an entry of its own, so choosing the original undoes the edits."""

    def current() -> str:
        return station.form.protocol_name + (" (edited)" if station.form.protocol_edited else "")

    def options() -> dict[str, str]:
        return {name: name for name in [*station.protocol_names, current()]}

    def choose(name: str) -> None:
        if not station.form.protocol_edited:
            return station.choose_protocol(name)
        text = "To keep them, press Cancel, and save the protocol under Edit."
        return ask("Drop your edits?", text, "Drop them", lambda: station.choose_protocol(name))

    choice("Protocol", options, current, choose)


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
        setting_fields([SETTINGS["interval_s"], SETTINGS["duration_s"]], fields, "schedule")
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


def _lock_while_busy(station: Station, form: ui.element, scans: ui.input) -> None:
    def show() -> None:
        for element in form.descendants():
            if isinstance(element, ui.input | ui.select | ui.button):
                unused = element is scans and station.form.is_cycle  # its steps have their own
                element.set_enabled(not (station.busy or unused))

    watch(lambda: (station.busy, station.form.is_cycle), show)


def _start(station: Station, refusal: ui.element) -> None:
    def measure() -> None:
        measuring.start_measurement(station)
        start_button.disable()  # at once, or a second press would be told that the bench is busy

    def start() -> None:
        start_on(station, station.subject[0], measure)

    def check() -> Forecast:
        return measuring.forecast(station.form.request(station.calibration), station.bench())

    async def show() -> None:
        forecast = await attempted(check)
        start_button.set_enabled(isinstance(forecast, Forecast) and not station.busy)
        refusal.clear()
        with redrawn(verdict):
            if isinstance(forecast, Message):
                ui.label("Cannot start: see the message above the plots.").classes("duration")
                with refusal:
                    refusal_box(station, forecast)
            elif not station.busy:
                with refusal:
                    shown = (
                        station.task.warnings if _outcome_stands(station) and station.task else ()
                    )
                    warning_list([one for one in forecast.warnings if one not in shown])
                ui.label(forecast.duration).classes("duration")

    def state() -> tuple[object, ...]:
        bench = station.source.setup, station.emulated_sample, station.task, station.busy
        return station.form.snapshot(), station.calibration_name, station.monitor.prospa.ok, bench

    verdict = box("stack scroll forecast").props("data-testid=forecast")
    start_button = button("Start", start, "play_arrow", main=True).classes("start")
    start_button.disable()
    watch(state, show)


def _outcome_stands(station: Station) -> bool:
    """Whether the last task was a run on the sample that is named and loaded now."""
    task = station.task
    return bool(task and not task.step and (station.busy or task.subject == station.subject))


def _outcome(station: Station) -> None:
    def unsteady() -> list[str]:
        running = station.live.running if station.live else None
        return running.result.warnings[:1] if running and not running.result.steady else []

    def state() -> tuple[object, ...]:
        task = station.task
        shown = task, task and (task.warnings, task.outcome), unsteady(), _outcome_stands(station)
        return shown, station.busy, station.calibration_name, station.form.is_cycle

    def show() -> None:
        if (task := station.task) and station.busy:
            warning_list([*(unsteady() if task.can_finish else ()), *task.warnings])
        elif task and task.outcome and _outcome_stands(station):
            with notice_box(task.outcome).props("data-testid=outcome"):
                _run_buttons(station, task)
            warning_list(task.warnings)
            if task.run_name and station.live:
                offer_sample_cycle(station, station.live.pooled)
        elif station.calibration is None and not station.form.is_cycle:
            _advise_calibration()

    following("stack outcome", state, show)


def _run_buttons(station: Station, task: Task) -> None:
    def resume(name: str) -> None:
        go_on = functools.partial(measuring.resume_measurement, station, name)
        sample = measuring.sample_to_resume(station, name)
        go_on() if sample is None else start_on(station, sample, go_on)

    if name := task.run_name:
        if task.resumable:
            button("Resume", lambda: resume(name))
        else:
            button("Measure more", lambda: ask_to_go_on(station, name))
        button("Open the run", lambda: ui.navigate.to(run_address(name)))


def _advise_calibration() -> None:
    text = "No calibration is in use, so imperfect pulses may look like restriction."
    with notice_box(Message("note", text)):
        button("Go to the guided steps", lambda: ui.navigate.to("/set-up"))


def _caption(station: Station) -> str:
    if (live := station.live) is None:
        return "The plots fill as each repetition arrives."
    name = live.sample.name or "an unnamed sample"
    which = "The run" if station.busy or _outcome_stands(station) else "An earlier run,"
    return f"{which} on {name}, started {live.record.created.astimezone():%Y-%m-%d %H:%M}"


def _live_plots(station: Station) -> dict[str, ui.echart]:
    def options() -> dict[str, charts.Options]:
        live, simulated = station.live, station.simulated
        return {name: charts.marked(draw(live), simulated) for name, draw in charts.CHARTS.items()}

    def state() -> tuple[object, ...]:
        live = station.live
        return station.feed, live and (len(live.history), live.pooled is None, id(live.running))

    async def show() -> None:
        for name, chart in options().items():
            # Set as a property, every point would be made reactive, here and in the browser.
            plots[name].run_chart_method("setOption", chart, {"notMerge": True})
        # Waiting for its answer keeps a slow browser from falling ever further behind.
        with contextlib.suppress(TimeoutError):
            await ui.run_javascript("0", timeout=5)
        await asyncio.sleep(_REST_S)

    plots = {
        name: ui.echart(chart, renderer="svg").classes("plot").props(f"data-testid={name}")
        for name, chart in options().items()
    }
    watch(state, show, _REDRAW_TICK_S)
    return plots
