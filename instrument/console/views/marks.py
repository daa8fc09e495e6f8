"""Marking an event in the run that is being measured."""

from nicegui import ui

from instrument import mark
from instrument.console.station import Station
from instrument.console.views.widgets import button, question, text_field, watch
from instrument.results.timeline import Timeline
from instrument.store.folder import RunFolder, is_run
from sequences.errors import InputError


def live_mark_button(station: Station) -> None:
    """Shown while a run is measuring."""

    def measuring() -> bool:
        return bool(station.busy and station.feed and station.task and station.task.can_finish)

    def ask() -> None:
        feed, typed = station.feed, {"text": ""}

        def save() -> None:
            if not (feed and is_run(feed.path) and RunFolder(feed.path).record.status == "running"):
                raise InputError("No run is measuring now.", "Mark it in the run's time course.")
            made = mark(feed.path, typed["text"])
            ui.notify(f"Marked {Timeline(RunFolder(feed.path)).placed(made).place}")

        with question("Mark an event", "Its time is when you press Mark now.", "Mark now", save):
            text_field("What happens", typed, "text", "such as drug in").props("autofocus")

    shown = button("Mark", ask, "bookmark")
    watch(measuring, lambda: shown.set_visibility(measuring()), 0.2)
