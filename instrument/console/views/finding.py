"""A study or a time course on screen: its verdict, figure, tables, methods and downloads."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from nicegui import ui

from instrument import Overlay
from instrument.api.finding import ComparedResults
from instrument.console.downloads import FIGURES, REPORT, SHEETS, downloads
from instrument.console.notice import Message
from instrument.console.views.widgets import (
    box,
    button,
    download_menu,
    notice_box,
    passing_dialog,
    picture,
    question,
    redrawn,
    setting_fields,
    show_outcome,
    text_table,
    warning_list,
    watch,
    withdraw_outcome,
)
from instrument.console.wording import notice_words
from instrument.plots.style import render
from instrument.store.command_settings import FIGURE
from instrument.store.setting_table import Setting


class FindingPanel:
    """Shows the latest finding that was asked for. Downloads take the figure as it is on screen."""

    def __init__(self, stem: str, hint: str = "", more_settings: Sequence[Setting] = ()) -> None:
        self._stem, self._settings = stem, (*FIGURE, *more_settings)
        self._typed = {one.key: "" for one in self._settings}
        with box("card main").props("data-testid=finding") as self._place:
            ui.label(hint).classes("muted purpose")
        self._form: Callable[[], object] = tuple
        self._found_with: object = None

    def hold_only_for(self, form: Callable[[], object], verb: str) -> None:
        """Withdraw a finding, with its downloads, once the state of this form has changed."""

        def withdraw() -> None:
            if self._found_with not in (None, form()):
                self._found_with = None
                withdraw_outcome(self._place, f"The form has changed. Press {verb}.")

        self._form = form
        watch(form, withdraw)

    async def show(self, find: Callable[[], ComparedResults]) -> None:
        """Call `find` off the page's thread, and show what it gives or why it failed."""

        def work() -> tuple[ComparedResults, bytes]:
            return (finding := find()), render(finding.plot(**self._look(self._typed)))

        self._found_with = self._form()
        await show_outcome(self._place, work, lambda found: self._draw(*found), "Analysing")

    def _look(self, typed: dict[str, str]) -> dict[str, Any]:
        given = (one for one in self._settings if typed[one.key].strip())
        return {one.key.removeprefix("plot_"): one.read(typed[one.key]) for one in given}

    def _draw(self, finding: ComparedResults, png: bytes) -> None:
        with box("line"):
            ui.label(finding.title).classes("title cut")
            if finding.simulated:
                ui.label("SIMULATED").classes("tag")
            button("Figure settings", lambda: self._ask_for_look(finding), "tune").classes("push")
            formats, look = REPORT | SHEETS | FIGURES, self._look(self._typed)
            download_menu("Download", downloads(lambda: finding, self._stem, formats, **look))
        with box("stack"):
            for sentence in finding.summary:
                ui.label(sentence).classes("verdict")
            warning_list(finding.warnings)
            with box("finding"):
                picture(png, "The finding's figure")
                for title, table in finding.tables.items():
                    with box("stack"):
                        ui.label(title).classes("heading")
                        text_table(*table)
            for remark in (one for one in finding.notices if one.level == "note"):
                notice_box(Message("note", "", notice_words(remark)))
            ui.label("Methods").classes("heading")
            ui.label(finding.methods)

    def _ask_for_look(self, finding: ComparedResults) -> None:
        typed = dict(self._typed)

        async def redraw() -> None:
            png = await asyncio.to_thread(lambda: render(finding.plot(**self._look(typed))))
            self._typed = typed
            with redrawn(self._place):
                self._draw(finding, png)

        with question("The figure", "These also hold for its downloads.", "Redraw", redraw):
            setting_fields(self._settings, typed)


async def show_against_temperature(overlay: Overlay) -> None:
    """In a dialog."""
    png = await asyncio.to_thread(lambda: render(overlay.plot("temperature")))
    figures = downloads(lambda: overlay, "against-temperature", FIGURES, against="temperature")
    with passing_dialog() as dialog:
        picture(png, "D_inst against temperature").classes("natural")
        with box("line end"):
            download_menu("Save", figures)
            button("Close", dialog.close)
