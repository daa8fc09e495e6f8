"""The protocol's timing diagram, and the dialog in which it is edited and checked."""

import asyncio
import functools
import math

from nicegui import ui

from instrument.console.downloads import Download, macros_download
from instrument.console.form import LIST_FIELDS
from instrument.console.notice import fault_notice
from instrument.console.station import Station
from instrument.console.views.widgets import (
    FIELD_PROPS,
    TARGETS,
    box,
    button,
    download_item,
    notice_box,
    picture,
    redrawn,
    select_field,
    text_field,
    text_table,
    warning_list,
    watch,
)
from instrument.plots.style import new_figure, render
from instrument.plots.timing import draw_timing, timing_figure
from instrument.report.words import duration_words
from sequences.bench_setup import Setup
from sequences.coherence.leakage import LEAKAGE_FLIP_DEG
from sequences.compiler import compile_protocol
from sequences.design.review import Review, review_protocol
from sequences.errors import TietaError
from sequences.kea_facts import Target
from sequences.limits import duty_cycle
from sequences.protocol import PHASE_CYCLES, Protocol

_ROWS = (
    {
        "sequence.tau_us": "τ (µs)",
        "sequence.delta_us": "δ (µs)",
        "sequence.echo_time_us": "Echo time (µs)",
        "sequence.echoes": "Echoes",
    },
    {"sequence.increments": "Increments, in units of δ", "sequence.heights_us": "Heights (µs)"},
    {
        "pulses.length_us": "Pulse (µs)",
        "acquisition.window_us": "Window (µs)",
        "acquisition.dwell_us": "Dwell (µs)",
    },
    {"acquisition.scans": "Scans", "acquisition.repetition_time_ms": "Repetition time (ms)"},
)


@functools.lru_cache(maxsize=8)
def _small_diagram(protocol: Protocol, setup: Setup) -> bytes:
    figure = new_figure(4.2, 2.9)
    draw_timing(figure.subplots(), compile_protocol(protocol, setup))
    return render(figure)


@functools.lru_cache(maxsize=8)
def _reviewed(protocol: Protocol, setup: Setup) -> tuple[Review, bytes]:
    review = review_protocol(protocol, setup)
    return review, render(timing_figure(review.table, setup.simulated), dpi=100)


def _protocol_state(station: Station) -> tuple[object, ...]:
    form = station.form
    return station.source.setup, form.protocol_name, *map(form.fields.get, form.protocol_keys)


def timing_panel(station: Station) -> None:
    async def show() -> None:
        try:
            protocol = station.form.protocol()
            png = await asyncio.to_thread(_small_diagram, protocol, station.source.setup)
        except TietaError:
            with redrawn(place):
                ui.label("Timing").classes("plot-title")
                ui.label("This protocol cannot be played.").classes("muted")
            return
        with redrawn(place):
            title = f"Timing of {protocol.name}: {len(protocol.heights_us)} echoes"
            ui.label(title).classes("plot-title cut")
            picture(png, "Timing diagram")

    place = box("plot timing")
    watch(lambda: _protocol_state(station), show, 0.3)


class ProtocolDialog(ui.dialog):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self._station = station
        self._fields: dict[str, ui.input] = {}
        with self, box("card dialog wide"):
            with box("stack side"):
                ui.label("Protocol").classes("heading")
                self._form()
                self._summary = box("stack scroll grow").props("data-testid=review")
                self._actions()
            with box("stack main"):
                self._diagram = box("stack fill")
                button("Close", self.close, main=True).classes("end")
        watch(lambda: station.form.protocol_keys, self._show_fields_in_use)
        watch(lambda: self.value and _protocol_state(station), self._show_review, 0.2)

    def _form(self) -> None:
        fields = self._station.form.fields
        for row in _ROWS:
            with box("fields"):
                for key, label in row.items():
                    fields.setdefault(key, "")
                    rows = 3 if key in LIST_FIELDS else 0
                    self._fields[key] = text_field(label, fields, key, rows=rows)
        select_field("Phase cycle", fields, "acquisition.phase_cycle", list(PHASE_CYCLES))

    def _actions(self) -> None:
        station = self._station

        def save() -> None:
            station.save_protocol(name.value or "")
            ui.notify(f"Saved as {station.form.protocol_name}")

        def macros(target: Target) -> Download:
            return macros_download(station.form.protocol(), station.bench().setup, target)

        with box("fields foot"):
            name = ui.input("Keep it under the name").props(FIELD_PROPS)
            button("Save", save)
            with ui.button("Macros", icon="download").props("no-caps no-wrap outline"), ui.menu():
                for target, words in TARGETS.items():
                    download_item(f"For {words}", functools.partial(macros, target))

    def _show_fields_in_use(self) -> None:
        for key, field in self._fields.items():
            field.set_visibility(key in self._station.form.protocol_keys)

    async def _show_review(self) -> None:
        if not self.value:
            return
        station = self._station
        try:
            protocol = station.form.protocol()
            review, png = await asyncio.to_thread(_reviewed, protocol, station.source.setup)
        except TietaError as error:
            self._summary.clear()
            with redrawn(self._diagram):
                notice_box(fault_notice(error))
            return
        with redrawn(self._summary):
            text_table([], _summary_rows(review))
        with redrawn(self._diagram):
            warning_list([*review.rule_warnings, *review.notes])
            picture(png, "Timing diagram in detail")


def _summary_rows(review: Review) -> list[tuple[str, str]]:
    protocol = review.protocol
    leakage = f"{100 * review.leakage:.3g} % with {LEAKAGE_FLIP_DEG:g}° pulses"
    return [
        ("Echoes", f"{len(protocol.heights_us)} in {review.table.length_us / 1000:.4g} ms"),
        ("Total b", f"{review.b_ms_per_um2[-1]:.4g} ms/µm²"),
        ("One repetition", duration_words(protocol.duration_s)),
        ("Duty cycle", f"{100 * duty_cycle(protocol):.3g} %"),
        ("Leakage", leakage if math.isfinite(review.leakage) else "unknown"),
        ("Timing rules", review.rules_in_words),
    ]
