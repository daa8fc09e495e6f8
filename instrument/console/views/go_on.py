"""The dialog of Resume and Measure more."""

from nicegui import ui

from instrument.console import measuring
from instrument.console.station import Station
from instrument.console.views.widgets import box, button, passing_dialog, text_field


def ask_to_go_on(station: Station, name: str, then_to: str = "") -> None:
    """Ask how far the run should go. `then_to` is the address to show once it has started."""
    run = station.data.run(name)
    count = len(run.repetition_numbers())
    typed = {"total": "" if run.record.resumable else str(2 * count), "band": ""}

    def go_on() -> None:
        measuring.resume_measurement(station, name, typed["total"], typed["band"])
        dialog.close()
        if then_to:
            ui.navigate.to(then_to)

    with passing_dialog() as dialog:
        ui.label("Go on with this run").classes("title")
        ui.label(
            "The emulator takes the run's own sample and settings."
            if run.record.emulation
            else "The run keeps its own settings. Check that its sample is in the coil."
        )
        with box("fields"):
            text_field("Repetitions in all", typed, "total", "as planned")
            text_field("Or until ± (% of D0)", typed, "band", "no new aim")
        with box("line end"):
            button("Cancel", dialog.close)
            button("Go on", go_on, "play_arrow", main=True)
