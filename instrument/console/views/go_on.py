"""The dialog of Resume and Measure more."""

from nicegui import ui

from instrument.bench.coil import sample_words
from instrument.console import measuring
from instrument.console.station import Station
from instrument.console.views.coil import last_confirmed_words
from instrument.console.views.widgets import box, question, text_field


def ask_to_go_on(station: Station, name: str, then_to: str = "") -> None:
    """Ask how far the run should go. `then_to` is the address to show once it has started."""
    run = station.data.run(name)
    count = len(run.repetition_numbers())
    typed = {"total": "" if run.record.resumable else str(2 * count), "band": ""}

    sample = measuring.sample_to_resume(station, name)

    def go_on() -> None:
        if sample is not None:
            station.confirm_sample(sample)
        measuring.resume_measurement(station, name, typed["total"], typed["band"])
        if then_to:
            ui.navigate.to(then_to)

    text = "The emulator takes the run's own sample and settings."
    if sample is not None:
        own = sample_words(run.sample.name) if run.sample.name else "its sample"
        text = f"Go on only if {own} is in the coil. {last_confirmed_words(station)}"
    with question("Go on with this run", text, "Go on", go_on), box("fields"):
        text_field("Repetitions in all", typed, "total", "as planned")
        text_field("Or until ± (% of D0)", typed, "band", "no new aim")
