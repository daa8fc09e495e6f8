"""The dialog of Resume and Measure more."""

from nicegui import ui

from instrument.console import measuring
from instrument.console.station import Station
from instrument.console.views.widgets import box, question, text_field


def ask_to_go_on(station: Station, name: str, then_to: str = "") -> None:
    """Ask how far the run should go. `then_to` is the address to show once it has started."""
    run = station.data.run(name)
    count = len(run.repetition_numbers())
    typed = {"total": "" if run.record.resumable else str(2 * count), "band": ""}

    def go_on() -> None:
        measuring.resume_measurement(station, name, typed["total"], typed["band"])
        if then_to:
            ui.navigate.to(then_to)

    text = "The run keeps its own settings. Check that its sample is in the coil."
    if run.record.emulation:
        text = "The emulator takes the run's own sample and settings."
    with question("Go on with this run", text, "Go on", go_on), box("fields"):
        text_field("Repetitions in all", typed, "total", "as planned")
        text_field("Or until ± (% of D0)", typed, "band", "no new aim")
