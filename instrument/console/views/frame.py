"""What every view has around it: the bench's state, the task's progress, Finish and Abort."""

import contextlib
from collections.abc import Iterator

from nicegui import ui

from instrument.console.monitor import Light
from instrument.console.notice import Message, fault_notice, unforeseen_notice
from instrument.console.station import Station
from instrument.console.views.coil import emulated_coil
from instrument.console.views.marks import live_mark_button
from instrument.console.views.widgets import (
    age_words,
    box,
    button,
    calibration_words,
    following,
    notice_box,
    plain_button,
    watch,
)
from instrument.report.words import duration_words, marked
from sequences.errors import TietaError

_VIEWS = {
    "Measure": "/",
    "Set up and calibrate": "/set-up",
    "Plans": "/plans",
    "Runs": "/runs",
    "Groups": "/groups",
}
ABORT_ADDRESS = "/abort"
# The page's websocket drops clicks while it is down, so Abort is a request that gets an answer.
_ASK_TO_ABORT = f"""async () => {{
    const answer = await fetch("{ABORT_ADDRESS}", {{method: "POST"}}).catch(() => null);
    if (!answer?.ok) alert("The console did not answer. To stop the RF, press Escape in Prospa.");
}}"""
_LIGHTS = {True: ("check_circle", "good"), False: ("error", "bad"), None: ("remove_circle", "")}


@contextlib.contextmanager
def frame(station: Station, view: str) -> Iterator[None]:
    station.look_for_files()
    client = ui.context.client
    ui.timer(1, lambda: station.monitor.keep_watching() if client.has_socket_connection else None)
    banner = ui.label("SIMULATED BENCH: everything here comes from the emulator").classes("banner")

    def show_kind() -> None:
        banner.set_visibility(station.simulated)
        ui.page_title(marked(f"{view} · SG-TIETA", station.simulated))

    watch(lambda: station.simulated, show_kind)
    with ui.element("header").classes("top"):
        ui.label("SG-TIETA").classes("brand")
        with ui.element("nav"):
            for name, address in _VIEWS.items():
                ui.link(name, address).classes("current" if name == view else "")
        _activity(station)
    _bench_state(station)
    if view not in ("Runs", "Groups"):  # runs can be read while the bench is switched off
        _bench_problems(station)
    _report_errors()
    with box("view"):
        try:
            yield
        except Exception as error:  # such as the name of a run that is not there
            with box("stack main"):
                notice_box(fault_notice(error))


def _report_errors() -> None:
    """Show whatever a timer or an event of this page raises. NiceGUI logs it."""
    place, shown = box("stack problems unforeseen"), set()

    def show(error: Exception) -> None:
        notice = fault_notice(error) if isinstance(error, TietaError) else unforeseen_notice(error)
        if notice not in shown:
            shown.add(notice)
            with place, notice_box(notice):
                button("Reload", ui.navigate.reload)

    ui.on_exception(show)


def _activity(station: Station) -> None:
    with box("activity"):
        with box("line"):
            title = ui.label().classes("cut task")
            detail = ui.label().classes("detail").props("data-testid=activity")
        bar = ui.linear_progress(show_value=False, size="5px").props("instant-feedback")
    live_mark_button(station)
    finish = button("Finish", station.finish, "flag")
    abort = plain_button("Abort", "stop", True).on("click", js_handler=_ASK_TO_ABORT)
    abort.classes("abort").props("color=negative")
    abort.tooltip("Stop after this scan. Finished repetitions are kept.")
    finish.tooltip("Stop once this repetition is stored.")

    def state() -> tuple[str, str, float, bool, bool]:
        task = station.task
        if task is None or not station.busy:
            return "", "The bench is idle", 0, False, False
        progress, control = task.progress, task.control
        words = progress.activity.removeprefix(f"{task.title}: ")
        if control.stopping.is_set() and progress.remaining_s:
            words = "Stopping" if control.aborting.is_set() else "Finishing this repetition"
        elif progress.remaining_s:
            words += f" · {duration_words(progress.remaining_s)} left"
        can_finish = task.can_finish and not control.stopping.is_set()
        can_abort = task.can_abort and not control.aborting.is_set()
        return task.title, words, round(progress.fraction, 3), can_finish, can_abort

    def show() -> None:
        title.text, detail.text, bar.value, finish.enabled, abort.enabled = state()
        bar.set_visibility(bool(title.text))

    watch(state, show, 0.2)


def _lights(station: Station) -> dict[str, Light]:
    prospa, probe = station.monitor.prospa, station.monitor.probe
    if station.task and station.busy:
        prospa, temperature_c = Light("in use", True), station.task.progress.temperature_c
        if temperature_c is not None:
            probe = Light(f"{temperature_c:.1f} °C", True)
        elif station.source.setup.opsens:
            probe = Light("not being read")
    return {"Prospa": prospa, "Temperature": probe, "Calibration": _calibration_light(station)}


def _calibration_light(station: Station) -> Light:
    if (used := station.calibration) is None:
        return Light("none", None if station.form.is_cycle else False)  # a cycle can do without
    text = f"{calibration_words(used)}, {age_words(used.created)}"
    if not station.fits(used):
        return Light(f"{text}, for other settings", False)
    if station.verified is False:
        return Light(f"{text}, failed verification", False)
    if station.calibration_doubts(station.calibration_name):
        return Light(f"{text}, in doubt", False)
    return Light(f"{text}, verified" if station.verified else text, True)


def _bench_state(station: Station) -> None:
    def show() -> None:
        for name, light in _lights(station).items():
            icon, look = _LIGHTS[light.ok]
            with box(f"light {look}").props(f"data-testid={name.lower()}"):
                ui.icon(icon)
                ui.label(f"{name}:").classes("muted")
                ui.label(light.text).classes("cut")

    with box("bench"):
        following("lights", lambda: _lights(station), show, 0.25)
        emulated_coil(station)
        if not station.emulator:
            setup = station.source.setup
            ui.label(f"Bench: {setup.name or setup.rf.probe or 'unnamed'}").classes("muted cut")


def _bench_problems(station: Station) -> None:
    def problems() -> list[Message]:
        lights = [station.monitor.prospa]
        if not station.form.fields["no_probe"]:
            lights.append(station.monitor.probe)
        return [light.problem for light in lights if light.problem and not station.busy]

    following("stack problems", problems, lambda: [*map(notice_box, problems())], 0.25)
