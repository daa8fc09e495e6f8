"""One run against the clock, with its marks."""

import functools

from nicegui import ui

from instrument import Course, mark, marks, time_course, unmark
from instrument.console.data_folder import slug
from instrument.console.form import whole_number
from instrument.console.station import Station
from instrument.console.views.finding import FindingPanel
from instrument.console.views.widgets import (
    ask,
    box,
    button,
    following,
    run_address,
    text_field,
    watch,
)
from instrument.results.timeline import Timeline
from instrument.store.command_settings import PLOT_BINS
from instrument.store.folder import RunFolder
from instrument.store.marks import Mark

_CHOICES = ("baseline", "blocks", "exclude")


class CourseView:
    """It is analysed with the run's own settings, and again whenever a mark changes."""

    def __init__(self, station: Station, name: str) -> None:
        run = station.data.run(name)
        self._path, self._requests = run.path, 0
        self._typed = dict.fromkeys(("text", "repetition", *_CHOICES), "")
        with box("card side scroll"):
            ui.link("Back to the run", run_address(name))
            ui.label("Marks").classes("heading")
            following("stack", lambda: self._requests, self._show_marks).props("data-testid=marks")
            with box("fields"):
                text_field("What happened", self._typed, "text", "such as drug in")
                text_field("Before repetition", self._typed, "repetition", "now")
            button("Add the mark", self._add, "bookmark")
            ui.label("Repetitions, such as 1-4").classes("heading")
            text_field("Baseline", self._typed, "baseline", "all before the first mark or change")
            with box("fields"):
                text_field("Leave out", self._typed, "exclude", "none")
                text_field("In blocks of", self._typed, "blocks", "automatic")
            button("Analyse", self._request, "refresh", main=True)
        self._panel = FindingPanel(f"{slug(run.path.name)}-course", more_settings=[PLOT_BINS])
        self._panel.hold_only_for(lambda: [self._typed[key] for key in _CHOICES], "Analyse")
        watch(lambda: self._requests, self._analyse)

    def _request(self) -> None:
        self._requests += 1

    def _add(self) -> None:
        repetition = whole_number(self._typed["repetition"], "Before repetition")
        mark(self._path, self._typed["text"], repetition)
        self._typed.update(text="", repetition="")
        self._request()

    def _withdraw(self, wrong: Mark, place: str) -> None:
        def withdraw() -> None:
            unmark(self._path, wrong.text, wrong.repetition)
            self._request()

        text = f"“{wrong.text}”, {place}, will no longer count."
        ask("Withdraw this mark?", text, "Withdraw it", withdraw)

    def _show_marks(self) -> None:
        timeline = Timeline(RunFolder(self._path))
        for one in marks(self._path):
            place = timeline.placed(one).place
            with box("line"):
                ui.label(f"{place.capitalize()}: {one.text}").classes("notes")
                withdraw = button("Withdraw", functools.partial(self._withdraw, one, place))
                withdraw.classes("push end")

    def _course(self) -> Course:
        baseline, exclude = (self._typed[key].strip() or None for key in ("baseline", "exclude"))
        size = whole_number(self._typed["blocks"], "In blocks of")
        return time_course(
            self._path, baseline=baseline, block_size=size, exclude=exclude, quiet=True
        )

    async def _analyse(self) -> None:
        await self._panel.show(self._course)
