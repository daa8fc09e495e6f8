"""The protocol's timing diagram, and the dialog in which it is edited and checked."""

import functools

from nicegui import ui

from instrument import check
from instrument.console.downloads import macro_downloads
from instrument.console.form import LIST_FIELDS
from instrument.console.notice import Message
from instrument.console.own_cycle import design_own_cycle
from instrument.console.station import Station
from instrument.console.views.widgets import (
    FIELD_PROPS,
    attempted,
    box,
    button,
    download_menu,
    notice_box,
    picture,
    redrawn,
    select_field,
    show_outcome,
    text_field,
    text_table,
    watch,
)
from instrument.console.wording import label_of, notice_words
from instrument.plots.style import new_figure, render
from instrument.plots.timing import draw_storage, draw_timing, timing_figure
from instrument.report.protocols import summary_rows
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.design.review import CycleReview, Review
from sequences.protocol import PHASE_CYCLES, Protocol, preset_names

_ROWS = (
    ("sequence.tau_us", "sequence.delta_us", "sequence.echo_time_us", "sequence.echoes"),
    LIST_FIELDS,
    ("pulses.length_us", "acquisition.window_us", "acquisition.dwell_us"),
    ("acquisition.scans", "acquisition.repetition_time_ms"),
)
_WHY_IT_MATTERS = {
    "i": "A height h is the time from a pulse to its echo. With two alike, signal that took "
    "another path through the pulses lands on an echo and passes for it. Change an increment, "
    "which moves its height and all later ones.",
    "vi": "This keeps unwanted echoes midway between the windows, where they are not recorded. "
    "Make τ a whole number of δ and a half, such as 49 µs for δ = 14 µs, and keep δ above two "
    "pulse lengths.",
}


@functools.lru_cache(maxsize=8)
def _small_diagram(protocol: Protocol, setup: Setup) -> bytes:
    figure = new_figure(4.2, 2.9)
    draw = draw_storage if protocol.stores else draw_timing
    draw(figure.subplots(), compile_protocol(protocol, setup))
    return render(figure)


@functools.lru_cache(maxsize=8)
def _reviewed(protocol: Protocol, setup: Setup) -> tuple[Review | CycleReview, bytes]:
    review = check(protocol, setup, predict=False).review
    return review, render(timing_figure(review.table, setup.simulated), dpi=100)


def _title(protocol: Protocol) -> str:
    extent = (
        f"{len(protocol.steps)} steps" if protocol.cycle else f"{len(protocol.heights_us)} echoes"
    )
    return f"Timing of {protocol.name}: {extent}"


def _protocol_state(station: Station) -> tuple[object, ...]:
    form = station.form
    return station.source.setup, form.protocol_name, *map(form.fields.get, form.protocol_keys)


def refusal_box(station: Station, refusal: Message) -> None:
    """Why the form cannot be played. A bench that the preset does not suit is offered a design."""
    with notice_box(refusal):
        if refusal.code in ("preset-unsuited", "storing-preset-unsuited"):
            design = button("Design a cycle", lambda: design_own_cycle(station), main=True)
            design.tooltip("It takes about a minute, and plays nothing.")
            design.set_enabled(not station.busy)


def timing_panel(station: Station) -> ui.element:
    """A small diagram of the form's protocol."""

    def work() -> tuple[Protocol, bytes]:
        return (protocol := station.form.protocol()), _small_diagram(protocol, station.source.setup)

    async def show() -> None:
        found = await attempted(work)
        with redrawn(place):
            if isinstance(found, Message):
                ui.label("Timing").classes("plot-title")
                ui.label("This protocol cannot be played.").classes("muted")
            else:
                ui.label(_title(found[0])).classes("plot-title cut")
                picture(found[1], "Timing diagram")

    place = box("plot timing")
    watch(lambda: _protocol_state(station), show, 0.3)
    return place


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
                for key in row:
                    fields.setdefault(key, "")
                    rows = 3 if key in LIST_FIELDS else 0
                    self._fields[key] = text_field(label_of(key), fields, key, rows=rows)
        select_field("Phase cycle", fields, "acquisition.phase_cycle", list(PHASE_CYCLES))

    def _actions(self) -> None:
        station = self._station

        def save() -> None:
            station.save_protocol(name.value or "")
            ui.notify(f"Saved as {station.form.protocol_name}")

        macros = macro_downloads(station.form.protocol, lambda: station.bench().setup)
        with box("fields foot"):
            name = ui.input("Keep it under the name").props(FIELD_PROPS)
            button("Save", save)
            download_menu("Macros", macros, "outline")

    def _is_preset(self) -> bool:
        form = self._station.form
        return form.protocol_name in preset_names() and not form.protocol_edited

    def _show_fields_in_use(self) -> None:
        for key, field in self._fields.items():
            field.set_visibility(key in self._station.form.protocol_keys)

    async def _show_review(self) -> None:
        def work() -> tuple[Review | CycleReview, bytes]:
            return _reviewed(self._station.form.protocol(), self._station.source.setup)

        if self.value:
            self._summary.clear()
            await show_outcome(self._diagram, work, lambda found: self._draw_review(*found))

    def _draw_review(self, review: Review | CycleReview, png: bytes) -> None:
        with redrawn(self._summary):
            text_table([], summary_rows(review))
            ui.label(
                "Leakage is the part of an echo that took another path through the pulses. The "
                "paper's train has 2.5 %. It stands in for the paper's rules of thumb, (ii) to (v)."
            ).classes("muted small")
        _remarks(review, is_preset=self._is_preset())
        picture(png, "Timing diagram in detail")


def _remarks(review: Review | CycleReview, is_preset: bool) -> None:
    """What is known of a preset is a note, and no alarm."""
    if isinstance(review, Review):
        for numeral, warning in zip(review.broken_rules, review.rule_warnings, strict=True):
            notice_box(Message("warning", warning, _WHY_IT_MATTERS[numeral]))
    for note in review.notes:
        notice_box(Message("note" if is_preset else "warning", "", notice_words(note)))
