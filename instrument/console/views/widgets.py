"""The parts that the views share. Text reaches the page only as text, never as markup."""

import asyncio
import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar
from urllib.parse import urlencode
from weakref import WeakKeyDictionary

from nicegui import ui

from analysis.calibration import Calibration
from instrument.console.downloads import Download, Downloads
from instrument.console.form import Fields
from instrument.console.notice import Kind, Message, fault_notice
from instrument.console.station import Station
from instrument.console.wording import dated_calibration, liquids_of, notice_words
from instrument.report.pages import embedded
from instrument.store.setting_table import Setting

TICK_S = 0.1
FIELD_PROPS = "dense outlined hide-bottom-space stack-label"
ICONS: dict[Kind, str] = {
    "done": "check_circle",
    "note": "info",
    "warning": "warning",
    "fault": "report",
    "earlier": "history",
}
_NOTHING = object()
_FIRST_CLICK_ONLY = "(click) => click.detail > 1 || emit()"  # the browser counts a double click
_latest_work: WeakKeyDictionary[ui.element, object] = WeakKeyDictionary()
Outcome = TypeVar("Outcome")


def watch(state: Callable[[], object], show: Callable[[], object], tick_s: float = TICK_S) -> None:
    """Call `show` now, and whenever the state has changed. Calls never overlap or queue up."""
    shown: object = _NOTHING
    if not inspect.iscoroutinefunction(show):
        shown = state()
        show()

    def look() -> object:
        nonlocal shown
        try:
            current = state()
        except Exception as error:
            if shown == repr(error):  # it has been reported
                return None
            shown = repr(error)
            raise
        if current == shown:
            return None
        shown = current
        return show()

    ui.timer(tick_s, look)


def box(classes: str) -> ui.element:
    return ui.element("div").classes(classes)


@contextlib.contextmanager
def redrawn(element: ui.element) -> Iterator[None]:
    """Draw an element's content afresh. If that fails, it shows the fault instead."""
    element.clear()
    with element:
        try:
            yield
        except Exception as error:
            element.clear()
            notice_box(fault_notice(error))


def following(
    classes: str, state: Callable[[], object], draw: Callable[[], object], tick_s: float = TICK_S
) -> ui.element:
    """A box that is drawn afresh whenever the state has changed."""

    def show() -> None:
        with redrawn(place):
            draw()

    place = box(classes)
    watch(state, show, tick_s)
    return place


def live_label(text: Callable[[], str]) -> ui.label:
    """A label that keeps to what `text` gives."""
    label = ui.label()
    watch(text, lambda: setattr(label, "text", text()))
    return label


async def attempted(work: Callable[[], Outcome]) -> Outcome | Message:
    """What the work gives, off the page's thread, or else its fault."""
    try:
        return await asyncio.to_thread(work)
    except Exception as error:
        return fault_notice(error)


async def show_outcome(
    place: ui.element,
    work: Callable[[], Outcome],
    draw: Callable[[Outcome], object],
    activity: str = "",
) -> None:
    """Work off the page's thread, then draw the outcome or the fault. Later work there wins."""
    _latest_work[place] = ticket = object()
    if activity:
        with redrawn(place):
            waiting(activity)
    outcome = await attempted(work)
    if _latest_work[place] is ticket:
        with redrawn(place):
            notice_box(outcome) if isinstance(outcome, Message) else draw(outcome)


def withdraw_outcome(place: ui.element, reason: str) -> None:
    """Put a reason in place of what `show_outcome` drew there, or is still working on."""
    _latest_work[place] = object()
    with redrawn(place):
        notice_box(Message("note", reason))


@contextlib.contextmanager
def passing_dialog() -> Iterator[ui.dialog]:
    """Open at once, and deleted when closed. The rest of a double click does not close it."""
    with ui.context.client.content, ui.dialog(value=True) as dialog, box("card dialog"):
        dialog.props("no-backdrop-dismiss").on("hide", dialog.delete)
        yield dialog


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Show whatever stops an action in a dialog."""
    try:
        yield
    except Exception as error:
        with passing_dialog() as dialog:
            notice_box(fault_notice(error))
            button("Close", dialog.close).classes("end")


def plain_button(text: str, icon: str | None = None, main: bool = False) -> ui.button:
    """A button that does nothing yet."""
    return ui.button(text, icon=icon).props(
        f"no-caps no-wrap {'unelevated' if main else 'outline'}"
    )


def button(
    text: str, action: Callable[[], object], icon: str | None = None, main: bool = False
) -> ui.button:
    """A button that acts once on a double click, and explains whatever stops its action."""

    async def click() -> None:
        with client.content, explained():  # the button itself may be gone by the end
            if inspect.iscoroutine(result := action()):  # awaiting a dialog would open it
                await result

    client = ui.context.client
    return plain_button(text, icon, main).on("click", click, js_handler=_FIRST_CLICK_ONLY)


def text_field(label: str, fields: Fields, key: str, blank: str = "", rows: int = 0) -> ui.input:
    """Numbers are typed as text too: a number field would round, clip or drop them silently."""
    # A value that came only from the binding would be sent later, over the first keystrokes.
    field = (ui.textarea if rows else ui.input)(label, value=fields[key], placeholder=blank or None)
    return field.props(f"{FIELD_PROPS} autocomplete=off rows={rows}").bind_value(fields, key)


def select_field(label: str, fields: Fields, key: str, options: Any) -> ui.select:
    field = ui.select(options, label=label).props(f"{FIELD_PROPS} options-dense")
    return field.bind_value(fields, key)


def setting_fields(
    settings: Sequence[Setting], fields: Fields, section: str = "", across: int = 2
) -> dict[str, ui.input | ui.select]:
    """Rows of fields by their settings' keys, each of which says what a blank means."""
    made: dict[str, ui.input | ui.select] = {}
    for start in range(0, len(settings), across):
        with box("fields"):
            for one in settings[start : start + across]:
                key = f"{section}.{one.key}" if section else one.key
                if one.choices:
                    unchosen = {} if one.default else {"": one.blank}
                    options = unchosen | {word: word for word in one.choices}
                    if standing := fields.get(key):  # such as a model from a file
                        options.setdefault(standing, standing)
                    made[one.key] = select_field(one.caption, fields, key, options)
                else:
                    made[one.key] = text_field(one.caption, fields, key, one.blank)
    return made


@contextlib.contextmanager
def question(title: str, text: str, verb: str, action: Callable[[], object]) -> Iterator[ui.dialog]:
    """A dialog with the caller's fields, Cancel, and a button that closes it if all goes well."""

    async def confirm() -> None:
        if not (dialog.value and confirming.enabled):  # it has been pressed already
            return
        confirming.disable()
        try:
            if inspect.iscoroutine(result := action()):
                await result
        finally:
            confirming.enable()
        dialog.close()

    with passing_dialog() as dialog:
        ui.label(title).classes("title")
        ui.label(text)
        yield dialog
        with box("line end"):
            button("Cancel", dialog.close)
            confirming = button(verb, confirm, main=True)


def ask(title: str, text: str, verb: str, action: Callable[[], object]) -> None:
    """A question without fields."""
    with question(title, text, verb, action):
        pass


def choice(
    label: str | None,
    options: Callable[[], Mapping[str, str]],
    current: Callable[[], str],
    choose: Callable[[str], None],
) -> ui.select:
    """A selection that follows the station, and springs back if the station refuses it."""

    def show() -> None:
        select.set_options(dict(options()), value=current())

    def changed() -> None:
        if select.value is not None and select.value != current():
            with explained():
                choose(select.value)
            show()

    select = ui.select({}, label=label, on_change=changed).props(f"{FIELD_PROPS} options-dense")
    watch(lambda: (options(), current()), show)
    return select


def notice_box(notice: Message) -> ui.element:
    with box(f"notice {notice.kind}") as element:
        ui.icon(ICONS[notice.kind])
        with box("words"):
            headline, _, details = notice.text.partition("\n")
            if headline:
                ui.label(headline).classes("cause")
            for text in filter(None, (details, notice.remedy)):
                ui.label(text)
    return element.props("role=alert" if notice.kind == "fault" else "role=status")


def warning_list(warnings: Sequence[str]) -> None:
    if warnings:
        with box("notice warning warnings"):
            ui.icon(ICONS["warning"])
            with box("words"):
                for warning in dict.fromkeys(warnings):
                    ui.label(notice_words(warning))


def waiting(text: str) -> None:
    with box("line muted waiting"):
        ui.spinner()
        ui.label(text)


def picture(png: bytes, description: str) -> ui.element:
    image = ui.element("img").classes("picture")
    image.props["src"] = embedded(png)
    image.props["alt"] = description
    return image


def text_table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """With headers it holds numbers, and without them names and their values."""
    with ui.element("table").classes("numbers" if headers else "pairs"):
        for tag, cells in [("th", headers), *(("td", row) for row in rows)]:
            with ui.element("tr"):
                for cell in cells:
                    with ui.element(tag):
                        ui.label(cell)


def download_item(text: str, make: Callable[[], Download]) -> ui.menu_item:
    """An entry of a menu."""

    async def click() -> None:
        with client.content, explained():
            ui.download.content(*await asyncio.to_thread(make))

    client = ui.context.client
    return ui.menu_item(text, click).props("dense")


def download_menu(text: str, items: Downloads, look: str = "unelevated") -> ui.menu:
    """A button with an entry for each download. Its menu takes further entries."""
    with ui.button(text, icon="download").props(f"no-caps no-wrap {look}"), ui.menu() as menu:
        for words, make in items.items():
            download_item(words, make)
    return menu


def run_address(name: str, page: str = "/run") -> str:
    return f"{page}?{urlencode({'name': name})}"


def age_words(moment: datetime) -> str:
    age_s = (datetime.now(UTC) - moment.astimezone(UTC)).total_seconds()
    for unit, unit_s, from_s in (("days", 86_400, 172_800), ("h", 3600, 3600), ("min", 60, 60)):
        if age_s >= from_s:
            return f"{age_s // unit_s:.0f} {unit} old"
    return "just made"


def calibration_words(calibration: Calibration) -> str:
    return liquids_of(calibration) + (" (simulated)" if calibration.simulated else "")


def calibration_options(station: Station) -> dict[str, str]:
    """Every calibration in the data folder, in words, by its name."""
    return {
        name: ("⚠ " if station.calibration_doubts(name) else "")
        + dated_calibration(one)
        + (", simulated" if one.simulated and not station.simulated else "")
        for name, one in station.calibrations.items()
    }
