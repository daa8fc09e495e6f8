"""Runs: the list, and beside it the ticked ones overlaid."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import urlencode

from nicegui import ui

from analysis.liquids import liquid_named, liquid_names
from instrument import Overlay, Result, Results, RunTable, compare, list_runs, load
from instrument.console.downloads import (
    EXPORTS,
    FIGURES,
    SHEETS,
    downloads,
)
from instrument.console.form import sample_sheet
from instrument.console.guide import StepResult, calibrate_on
from instrument.console.notice import Message
from instrument.console.run_list import Row, row_of
from instrument.console.station import Station
from instrument.console.views.finding import show_against_temperature
from instrument.console.views.widgets import (
    FIELD_PROPS,
    attempted,
    box,
    button,
    download_menu,
    notice_box,
    picture,
    question,
    redrawn,
    run_address,
    select_field,
    show_outcome,
    text_field,
    waiting,
    warning_list,
    watch,
)
from instrument.plots.style import COLOURS, render
from instrument.results.run_table import RunRow
from sequences.errors import InputError, said_of

_COLUMNS = {
    "mark": "",
    "started": "Started",
    "sample": "Sample",
    "result": "Result (µm²/ms)",
    "calibration": "Calibration",
    "temperature": "°C",
    "repetitions": "Repetitions",
    "status": "Status",
    "source": "Data",
    "protocol": "Protocol",
    "notes": "Notes",
}
_FILTERS = {
    "Search": 'clearable placeholder="such as yeast warning"',
    "From": "type=date",
    "Until": "type=date",
}
_CELL = '<q-td :props="props" :title="props.col.name == `mark` ? props.row.warnings : props.value">'


def runs_view(station: Station) -> None:
    """Ticked runs stay ticked while a search hides them. The address keeps the search."""
    asked = ui.context.client.request.query_params
    rows: list[Row] = []
    runs: list[RunRow] = []

    def matching() -> RunTable:
        return RunTable(runs).filtered(since.value, until.value, search.value)

    def show_matching() -> None:
        with contextlib.suppress(InputError):  # a date that is still being typed
            shown = {station.data.name_of(run.folder) for run in matching()}
            table.rows = [row for row in rows if row["name"] in shown]

    def search_again() -> None:
        typed = {"search": search.value, "from": since.value, "until": until.value}
        query = urlencode({key: text for key, text in typed.items() if text})
        ui.navigate.history.replace(f"/runs?{query}".removesuffix("?"))
        show_matching()

    async def show_list() -> None:
        runs[:] = await asyncio.to_thread(list_runs, station.data.path)
        rows[:] = await asyncio.to_thread(lambda: [row_of(station, run) for run in runs[::-1]])
        show_matching()
        table.props(remove="loading")

    with box("card list"):
        with box("line"):
            search, since, until = (
                ui.input(label, value=asked.get(label.lower(), ""), on_change=search_again).props(
                    f"{FIELD_PROPS} {kind}"
                )
                for label, kind in _FILTERS.items()
            )
            download_menu("Table", downloads(matching, "runs", SHEETS), "outline")
        ui.label("Click a run to open it. Tick runs to overlay them, or to calibrate on them.")
        columns = [
            {"name": key, "field": key, "label": text, "classes": f"of-{key}"}
            for key, text in _COLUMNS.items()
        ]
        table = ui.table(
            rows=[],
            columns=columns,
            column_defaults={"align": "left", "sortable": True},
            row_key="name",
            selection="multiple",
            pagination=100,
        )
        table.add_slot(
            "body-cell", _CELL + "{{ props.row[props.col.name + '_text'] ?? props.value }}</q-td>"
        )
        table.props('dense flat loading no-data-label="No run to show."')
        table.on("rowClick", lambda click: ui.navigate.to(run_address(click.args[1]["name"])))
        ui.label(f"In {station.data.path}").classes("muted small cut")

    watch(lambda: (station.task, station.busy, station.feed, station.live is None), show_list)
    _Comparison(station, table, rows)


class _Comparison:
    def __init__(self, station: Station, table: ui.table, rows: list[Row]) -> None:
        self._station, self._table, self._rows = station, table, rows
        self._analysed: dict[tuple[str, int], Result] = {}
        self._place = box("card main").props("data-testid=overlay")
        self._place.set_visibility(False)
        watch(self._ticked, self._show, 0.2)

    def _ticked(self) -> list[tuple[str, int]]:
        """Names, with the number of repetitions, since a run may still be growing."""
        ticked = {row["name"] for row in self._table.selected}
        rows = (row for row in self._rows if row["name"] in ticked)
        return [(row["name"], row.get("repetitions", 0)) for row in rows]

    def _overlay(self, ticked: list[tuple[str, int]]) -> Overlay:
        if len(ticked) > len(COLOURS):
            raise InputError(f"An overlay has colours for {len(COLOURS)} runs.", "Tick fewer.")
        self._analysed = {key: self._analysed.get(key) or self._analyse(key[0]) for key in ticked}
        return compare(self._analysed.values())

    def _analyse(self, name: str) -> Result:
        with said_of(f"{name}:", "Untick it. {remedy}"):
            return load(self._station.data.run(name).path).analyze(quiet=True)

    async def _show(self) -> None:
        self._place.set_visibility(bool(ticked := self._ticked()))

        def work() -> tuple[Overlay, bytes]:
            return (overlay := self._overlay(ticked)), render(overlay.plot())

        if names := [name for name, _ in ticked]:
            await show_outcome(
                self._place, work, lambda found: self._draw(names, *found), "Analysing"
            )

    def _draw(self, names: list[str], overlay: Overlay, png: bytes) -> None:
        with box("line"):
            download_menu("Download", downloads(lambda: overlay, "overlay", EXPORTS | FIGURES))
            button("Calibrate on these", lambda: self._ask_to_calibrate(names, overlay))
            if len(names) > 1:
                button("Against temperature", lambda: show_against_temperature(overlay))
                ui.link("Test for a difference", "/groups")
        picture(png, "Overlay of D_inst(t)").classes("natural")
        warning_list(overlay.warnings)

    def _ask_to_calibrate(self, names: list[str], overlay: Results) -> None:
        named = [liquid_named(result.calibrant or "") for result in overlay]
        typed = [
            {"calibrant.name": liquid.name if liquid else "", "calibrant.d0_um2_per_ms": ""}
            for liquid in named
        ]
        liquids = {"": "as the run says"} | {name: name for name in liquid_names()}

        async def calibrate() -> None:
            sheets = [sample_sheet(fields, "calibrant") for fields in typed]
            paths = [self._station.data.run(name).path for name in names]
            dialog.close()
            with redrawn(self._place):
                waiting("Calibrating")
            found = await attempted(lambda: calibrate_on(self._station, paths, sheets))
            result = StepResult(found) if isinstance(found, Message) else found
            self._show_calibration(result, lambda: self._ask_to_calibrate(names, overlay))

        text = (
            "Each must be of a pure liquid. A sound calibration is put to use, and the earlier "
            "ones are kept."
        )
        with question("Calibrate on the ticked runs", text, "Calibrate", calibrate) as dialog:
            for label, fields in zip(overlay.labels, typed, strict=True):
                ui.label(label).classes("heading cut")
                with box("fields"):
                    select_field("Liquid", fields, "calibrant.name", liquids)
                    blank = "the run's, or the published one"
                    text_field("D0 (µm²/ms)", fields, "calibrant.d0_um2_per_ms", blank)

    def _show_calibration(self, result: StepResult, ask_again: Callable[[], None]) -> None:
        offer = result.offer
        with redrawn(self._place):
            notice_box(replace(result.notice, remedy=offer.text) if offer else result.notice)
            warning_list(result.warnings)
            with box("line"):
                button("Calibrate again", ask_again)
                if offer:
                    button(offer.verb, lambda: self._show_calibration(result.accepted(), ask_again))
            if result.plot_png:
                picture(result.plot_png, "Pulse accuracy").classes("natural")
