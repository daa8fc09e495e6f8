"""Asking which tube is in the coil, and changing the emulator's."""

from collections.abc import Callable

from nicegui import ui

from instrument.bench.coil import sample_words
from instrument.console.station import Station
from instrument.console.views.widgets import choice, question


def emulated_coil(station: Station) -> None:
    """The choice of the emulator's sample. A real bench has none."""
    if emulator := station.emulator:
        ui.label("In the emulated coil:").classes("muted")
        options = {name: name for name in emulator.samples}
        coil = choice(None, lambda: options, lambda: emulator.sample, station.swap_sample)
        coil.classes("coil").props('aria-label="In the emulated coil"')
        coil.bind_enabled_from(station, "busy", lambda busy: not busy)


def last_confirmed_words(station: Station) -> str:
    """A sentence on what the coil is known to hold."""
    if (last := station.look_at_coil()) is None:
        return "No sample has been confirmed yet."
    return f"The sample last confirmed was {sample_words(last)}."


def ask_for_sample(
    station: Station,
    name: str,
    start: Callable[[], object],
    more: Callable[[ui.dialog], object] = lambda dialog: None,
) -> None:
    """Start once the operator confirms this sample. `more` adds to the dialog."""

    def confirm_and_start() -> None:
        station.confirm_sample(name)
        start()

    title = f"Is {sample_words(name) if name else 'the right sample'} in the coil?"
    text = last_confirmed_words(station)
    with question(title, text, "Yes, start", confirm_and_start) as dialog:
        more(dialog)


def start_on(station: Station, name: str, start: Callable[[], object]) -> None:
    """Start at once, unless a sample of another name was the last to be confirmed."""
    if station.coil_holds_another(name):
        ask_for_sample(station, name, start)
    else:
        start()
