"""Runs: the list on the left, and the ticked ones overlaid on the right."""

import asyncio
import functools

from nicegui import ui

from instrument import Result, Results, compare, load
from instrument.console.data_folder import ListedRun
from instrument.console.downloads import results_download
from instrument.console.form import sample_sheet
from instrument.console.guide import calibrate_on
from instrument.console.notice import fault_notice
from instrument.console.station import Station
from instrument.console.views.widgets import (
    EXPORT_FORMATS,
    FIELD_PROPS,
    box,
    button,
    download_item,
    notice_box,
    passing_dialog,
    picture,
    redrawn,
    run_address,
    text_field,
    waiting,
    warning_list,
    watch,
)
from instrument.plots.style import COLOURS, FIGURE_FORMATS, render
from sequences.errors import InputError, TietaError

_COLUMNS = {
    "started": "Started",
    "sample": "Sample",
    "source": "Data",
    "status": "Status",
    "repetitions": "Repetitions",
    "protocol": "Protocol",
    "notes": "Notes",
}


def _row(listed: ListedRun) -> dict[str, object]:
    row = {"name": listed.name, "sample": listed.name, "status": listed.status}
    if (record := listed.record) is None:
        return dict(row)
    return row | {
        "started": f"{record.created.astimezone():%Y-%m-%d %H:%M}",
        "sample": record.known_sample.name or listed.name,
        "source": "SIMULATED" if record.simulated else "measured",
        "repetitions": listed.repetitions,
        "protocol": record.protocol.name,
        "notes": record.sample.notes,
    }


def runs_view(station: Station) -> None:
    with box("card list"):
        with box("line"):
            search = ui.input("Search").props(f"{FIELD_PROPS} clearable")
            ui.label(f"In {station.data.path}").classes("muted cut")
        table = ui.table(
            rows=[],
            columns=[{"name": k, "field": k, "label": text} for k, text in _COLUMNS.items()],
            column_defaults={"align": "left", "sortable": True},
            row_key="name",
            selection="multiple",
            pagination=100,
        )
        table.props('dense flat no-data-label="No runs yet. Start one under Measure."')
        table.props("loading").bind_filter_from(search, "value")
        table.on("rowClick", lambda click: ui.navigate.to(run_address(click.args[1]["name"])))

    async def show_list() -> None:
        table.rows = [_row(listed) for listed in await asyncio.to_thread(station.data.runs)]
        table.props(remove="loading")

    watch(lambda: (station.task, station.busy, station.live is None), show_list)
    _Comparison(station, table)


class _Comparison:
    def __init__(self, station: Station, table: ui.table) -> None:
        self._station, self._table = station, table
        self._analysed: dict[tuple[str, int], Result] = {}
        self._place = box("card main").props("data-testid=overlay")
        watch(self._ticked, self._show, 0.2)

    def _ticked(self) -> list[tuple[str, int]]:
        """Names, with the number of repetitions, since a run may still be growing."""
        ticked = {row["name"] for row in self._table.selected}
        rows = (row for row in self._table.rows if row["name"] in ticked)
        return [(row["name"], row.get("repetitions", 0)) for row in rows]

    def _overlay(self, ticked: list[tuple[str, int]]) -> Results:
        if len(ticked) > len(COLOURS):
            raise InputError(f"An overlay has colours for {len(COLOURS)} runs.", "Tick fewer.")
        self._analysed = {key: self._analysed.get(key) or self._analyse(key[0]) for key in ticked}
        return compare(self._analysed.values())

    def _analyse(self, name: str) -> Result:
        try:
            return load(self._station.data.run(name).path).analyze(quiet=True)
        except InputError as error:
            raise InputError(f"{name}: {error.cause}", f"Untick it. {error.remedy}") from error

    async def _show(self) -> None:
        with redrawn(self._place):
            if not (ticked := self._ticked()):
                ui.label("Click a run to open it.").classes("title")
                ui.label(
                    "Tick runs to overlay their D_inst(t), or to make one calibration from "
                    "several pure liquids."
                )
                return
            waiting("Analysing")
        try:
            overlay = await asyncio.to_thread(self._overlay, ticked)
            png = await asyncio.to_thread(lambda: render(overlay.plot()))
        except (TietaError, OSError) as error:
            with redrawn(self._place):
                notice_box(fault_notice(error))
            return
        with redrawn(self._place):
            self._actions(overlay, [name for name, _ in ticked])
            picture(png, "Overlay of D_inst(t)").classes("natural")
            warning_list(overlay.warnings)

    def _actions(self, overlay: Results, names: list[str]) -> None:
        with box("line"):
            with ui.button("Download", icon="download").props("no-caps unelevated"), ui.menu():
                figures = {suffix: f"Figure ({suffix.upper()})" for suffix in FIGURE_FORMATS}
                for suffix, words in (EXPORT_FORMATS | figures).items():
                    download_item(
                        words, functools.partial(results_download, overlay, "overlay", suffix)
                    )
            button("Calibrate on these", lambda: self._ask_to_calibrate(names, overlay.labels))

    def _ask_to_calibrate(self, names: list[str], labels: list[str]) -> None:
        typed = [{"calibrant.d0_um2_per_ms": ""} for _ in names]

        async def calibrate() -> None:
            sheets = [sample_sheet(fields, "calibrant") for fields in typed]
            paths = [self._station.data.run(name).path for name in names]
            dialog.close()
            result = await asyncio.to_thread(calibrate_on, self._station, paths, sheets)
            with redrawn(self._place):
                notice_box(result.notice)
                warning_list(result.warnings)
                picture(result.plot_png or b"", "Pulse accuracy").classes("natural")

        with passing_dialog() as dialog:
            ui.label("Calibrate on the ticked runs").classes("title")
            ui.label(
                "Each must be of a pure liquid. The new calibration is put to use, and the "
                "earlier ones are kept."
            )
            for label, fields in zip(labels, typed, strict=True):
                blank = "the run's, or else the published one"
                text_field(f"D0 of {label[:60]} (µm²/ms)", fields, "calibrant.d0_um2_per_ms", blank)
            with box("line end"):
                button("Cancel", dialog.close)
                button("Calibrate", calibrate, main=True)
