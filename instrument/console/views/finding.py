"""A study or a time course on screen: its verdict, figure, tables, methods and downloads."""

import asyncio
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from nicegui import ui

from instrument import Overlay
from instrument.api.finding import Finding
from instrument.console.downloads import Download, export_download
from instrument.console.notice import Notice, fault_notice
from instrument.console.views.widgets import (
    SHEET_FORMATS,
    box,
    button,
    download_item,
    notice_box,
    passing_dialog,
    picture,
    question,
    redrawn,
    setting_fields,
    text_table,
    waiting,
    warning_list,
)
from instrument.console.wording import notice_words
from instrument.plots.style import FIGURE_FORMATS, render
from instrument.store.figure_settings import FIGURE
from instrument.store.setting_table import Setting
from sequences.errors import TietaError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FindingPanel:
    """Shows the latest finding that was asked for. Downloads take the figure as it is on screen."""

    def __init__(self, stem: str, hint: str = "", more_settings: Sequence[Setting] = ()) -> None:
        self._stem, self._settings = stem, (*FIGURE, *more_settings)
        self._typed = {one.key: "" for one in self._settings}
        self._requests = 0
        with box("card main").props("data-testid=finding") as self._place:
            ui.label(hint).classes("muted purpose")

    async def show(self, find: Callable[[], Finding]) -> None:
        """Call `find` off the page's thread, and show what it gives or why it failed."""
        self._requests = request = self._requests + 1
        with redrawn(self._place):
            waiting("Analysing")
        failure = None
        try:
            finding = await asyncio.to_thread(find)
            png = await asyncio.to_thread(self._png, finding, self._typed)
        except (TietaError, OSError) as error:
            failure = fault_notice(error)
        if request == self._requests:
            with redrawn(self._place):
                if failure:
                    notice_box(failure)
                else:
                    self._draw(finding, png)

    def _figure(self, finding: Finding, typed: dict[str, str]) -> "Figure":
        given = (one for one in self._settings if typed[one.key].strip())
        look: Any = {one.key.removeprefix("plot_"): one.read(typed[one.key]) for one in given}
        return finding.plot(**look)

    def _png(self, finding: Finding, typed: dict[str, str]) -> bytes:
        return render(self._figure(finding, typed))

    def _draw(self, finding: Finding, png: bytes) -> None:
        with box("line"):
            ui.label(finding.title).classes("title cut")
            if finding.simulated:
                ui.label("SIMULATED").classes("tag")
            button("Figure settings", lambda: self._ask_for_look(finding), "tune").classes("push")
            with (
                ui.button("Download", icon="download").props("no-caps no-wrap unelevated"),
                ui.menu(),
            ):
                figures = {suffix: f"Figure ({suffix.upper()})" for suffix in FIGURE_FORMATS}
                for suffix, words in ({"html": "Report (HTML)"} | SHEET_FORMATS | figures).items():
                    download_item(words, functools.partial(self._download, finding, suffix))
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
                notice_box(Notice("note", "", notice_words(remark)))
            ui.label("Methods").classes("heading")
            ui.label(finding.methods)

    def _download(self, finding: Finding, suffix: str) -> Download:
        if suffix in SHEET_FORMATS:
            return export_download(finding, self._stem, suffix)
        figure = self._figure(finding, self._typed)
        if suffix == "html":
            return finding.report(figure=figure).encode("utf-8"), f"{self._stem}.html"
        return render(figure, suffix, dpi=200), f"{self._stem}.{suffix}"

    def _ask_for_look(self, finding: Finding) -> None:
        typed = dict(self._typed)

        async def redraw() -> None:
            png = await asyncio.to_thread(self._png, finding, typed)
            self._typed = typed
            with redrawn(self._place):
                self._draw(finding, png)

        with question("The figure", "These also hold for its downloads.", "Redraw", redraw):
            setting_fields(self._settings, typed)


async def show_against_temperature(overlay: Overlay) -> None:
    """In a dialog."""

    def drawn(suffix: str) -> Download:
        return render(overlay.plot("temperature"), suffix), f"against-temperature.{suffix}"

    png, _ = await asyncio.to_thread(drawn, "png")
    with passing_dialog() as dialog:
        picture(png, "D_inst against temperature").classes("natural")
        with box("line end"):
            with ui.button("Save", icon="download").props("no-caps unelevated"), ui.menu():
                for suffix in FIGURE_FORMATS:
                    download_item(suffix.upper(), functools.partial(drawn, suffix))
            button("Close", dialog.close)
