"""A result in tabs, with the figures and words of its report."""

import functools
from collections.abc import Callable

from matplotlib.figure import Figure
from nicegui import ui

from instrument.console.form import Fields
from instrument.console.reanalysis import Analysis
from instrument.console.views.widgets import (
    box,
    button,
    picture,
    show_outcome,
    text_table,
    warning_list,
    watch,
)
from instrument.console.wording import notice_words
from instrument.plots.results import calibration_figure, derived_figure, trapped_figure
from instrument.plots.style import render
from instrument.report import words
from instrument.report.page import measurement_figures
from instrument.results.selection import ranges

Figures = dict[str, Figure]
Pictures = dict[str, bytes]

_TRAPPED = "Trapped liquid"
_MOST_OFFERS = 3


class ResultTabs:
    """A tab's figures are drawn when it is first opened.

    `choose` analyses again with some fields changed.
    """

    def __init__(self, analysis: Analysis, choose: Callable[[Fields], None]) -> None:
        self._result, self._blocks = result, blocks = analysis.result, analysis.blocks
        self._choose = choose
        self._drawn: dict[str, Pictures] = {}
        shown = "Signal against mixing time" if result.only_exchange else "D_inst(t)"
        self._tabs: dict[str, tuple[Callable[[], Figures], Callable[[Pictures], None]]] = {
            "Result": (lambda: {shown: result.plot()}, self._curve),
            "Blocks": (lambda: {"Blocks": blocks.plot()} if blocks else {}, self._by_block),
            "Measurement": (self._measurement_figures, _gallery),
            "Pores and derived": (self._derived_figures, self._quantities),
            "Settings": (dict, self._settings),
        }
        if not blocks:
            del self._tabs["Blocks"]
        if result.shown_as_calibrant:
            self._tabs["Result"] = self._calibrant_figures, self._calibrant
        if result.shown_as_calibrant or result.only_exchange:
            del self._tabs["Pores and derived"]
        with ui.tabs().props("dense no-caps align=left active-color=primary") as self._bar:
            for name in self._tabs:
                ui.tab(name)
        self._bar.set_value("Blocks" if blocks and analysis.blocks_asked else "Result")
        self._place = box("stack scroll grow")
        watch(lambda: self._bar.value, self._show)

    async def _show(self) -> None:
        name = str(self._bar.value)
        figures, draw = self._tabs[name]

        def pictures() -> Pictures:
            if name not in self._drawn:
                self._drawn[name] = {title: render(one) for title, one in figures().items()}
            return self._drawn[name]

        await show_outcome(self._place, pictures, draw, "" if name in self._drawn else "Drawing")

    def _headline(self) -> None:
        result = self._result
        ui.label(words.verdict(result)).classes("title").props("data-testid=verdict")
        heading = ui.label(words.heading(result.evaluation, [result]))
        heading.classes("muted").props("data-testid=heading")
        warning_list(result.shown_warnings)
        for note in words.shown_notes(result):
            ui.label(notice_words(note)).classes("muted small")

    def _curve(self, pictures: Pictures) -> None:
        self._headline()
        self._offers()
        with box("beside"):
            _pictures(pictures)
            with box("stack"):
                if not self._result.steady:
                    ui.label("The average of repetitions that disagree").classes("heading")
                truth, alone = self._result.evaluation.measurement.truth, self._result.only_exchange
                if not alone:
                    text_table(*words.d_inst_table(self._result, truth))
                if (self._result.steady or alone) and (rows := words.headline_rows(self._result)):
                    text_table([], rows)

    def _offers(self) -> None:
        """What can be done about repetitions that disagree."""
        if self._result.steady or (steadiness := self._result.steadiness) is None:
            return
        offers: dict[str, Fields] = {}
        if outliers := ranges(steadiness.outliers):
            offers[f"Leave out {outliers[:30]}"] = {"exclude": outliers}
        if len(steadiness.blocks) > 1:
            for first, last in steadiness.blocks[:_MOST_OFFERS]:
                offers[f"Use only {first}-{last}"] = {"select": f"{first}-{last}", "blocks": ""}
        if size := steadiness.block_size:
            offers[f"Show in blocks of {size}"] = {"blocks": str(size)}
        with box("line settings"):
            for text, fields in offers.items():
                button(text, functools.partial(self._choose, fields))

    def _calibrant_figures(self) -> Figures:
        trial = self._result.evaluation.trial_calibration
        return {"Pulse accuracy": calibration_figure(trial)} if trial else {}

    def _calibrant(self, pictures: Pictures) -> None:
        self._headline()
        with box("beside calibrant"):
            _pictures(pictures)
            text_table([], words.calibrant_rows(self._result.evaluation))

    def _by_block(self, pictures: Pictures) -> None:
        assert self._blocks is not None
        what = "The exchange rate" if self._result.only_exchange else "D_inst (µm²/ms)"
        ui.label(f"{what} of each block of repetitions, with 95 % bands").classes("title")
        own = words.block_warnings(self._blocks, self._result)
        warning_list([*self._result.shown_warnings, *own])
        with box("beside" if len(self._blocks) <= _MOST_OFFERS else "stack tall"):
            _pictures(pictures)
            text_table(*words.blocks_table(self._blocks))

    def _measurement_figures(self) -> Figures:
        figures = measurement_figures(self._result.evaluation, self._result)
        return {title: figure for title, figure in figures.items() if title != _TRAPPED}

    def _derived_figures(self) -> Figures:
        figures, simulated = {}, self._result.simulated
        if derived := self._result.derived:
            if (trapped := derived.trapped) and trapped.spread:
                figures[_TRAPPED] = trapped_figure(trapped, trapped.spread, simulated)
            figures["Derived curves"] = derived_figure(derived, simulated)
        return figures

    def _quantities(self, pictures: Pictures) -> None:
        result = self._result
        if not result.trusted:
            warning_list(["These rest on a result that is in doubt. Read the Result tab first."])
        with box("gallery"):
            _pictures({title: png for title, png in pictures.items() if title == _TRAPPED})
            with box("stack"):
                ui.label("With 95 % intervals").classes("heading")
                text_table([], words.derived_rows(result))
                ui.label(
                    "Pore size means 6V/S: six times the liquid's volume over the area of its "
                    "walls. It is a diameter only if all the liquid is in equal spheres."
                ).classes("muted small")
                for note in result.derived.notes if result.derived else ():
                    ui.label(note).classes("muted small")
        _pictures({title: png for title, png in pictures.items() if title != _TRAPPED})

    def _settings(self, _: Pictures) -> None:
        with box("gallery"):
            rows = words.settings_rows(self._result.evaluation, self._result)
            text_table([], rows[: len(rows) // 2])
            text_table([], rows[len(rows) // 2 :])


def _gallery(pictures: Pictures) -> None:
    with box("gallery"):
        _pictures(pictures)


def _pictures(pictures: Pictures) -> None:
    for title, png in pictures.items():
        picture(png, title).classes("natural")
