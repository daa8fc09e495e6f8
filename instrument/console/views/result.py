"""A result in tabs, with the figures and words of its report."""

import asyncio
from collections.abc import Callable

from matplotlib.figure import Figure
from nicegui import ui

from analysis.results import DiffusionResult
from instrument.console.views.widgets import (
    box,
    picture,
    redrawn,
    text_table,
    waiting,
    warning_list,
    watch,
)
from instrument.plots.results import d_inst_figure, derived_figure
from instrument.plots.style import render
from instrument.report import words
from instrument.report.page import measurement_figures
from instrument.results.analysing import Evaluation

Pictures = dict[str, bytes]


def result_tabs(evaluation: Evaluation, result: DiffusionResult) -> None:
    """A tab's figures are drawn when it is first opened."""
    truth, simulated, derived = evaluation.measurement.truth, evaluation.simulated, result.derived

    def curve(pictures: Pictures) -> None:
        ui.label(words.verdict(result)).classes("title").props("data-testid=verdict")
        with box("beside"):
            _pictures(pictures)
            text_table(*words.d_inst_table(result, truth))
        warning_list(result.warnings)

    def measurement(pictures: Pictures) -> None:
        with box("gallery"):
            _pictures(pictures)

    def quantities(pictures: Pictures) -> None:
        _pictures(pictures)
        ui.label("With 95 % intervals").classes("heading")
        text_table([], words.derived_rows(result))
        for note in derived.notes if derived else ():
            ui.label(note).classes("muted")

    def settings(_: Pictures) -> None:
        with box("gallery"):
            rows = words.settings_rows(evaluation)
            text_table([], rows[: len(rows) // 2])
            text_table([], rows[len(rows) // 2 :])

    tabs: dict[str, tuple[Callable[[], dict[str, Figure]], Callable[[Pictures], None]]] = {
        "Result": (lambda: {"D_inst(t)": d_inst_figure(result, simulated, truth)}, curve),
        "Measurement": (lambda: measurement_figures(evaluation, result), measurement),
        "Derived": (
            lambda: {"Derived curves": derived_figure(derived, simulated)} if derived else {},
            quantities,
        ),
        "Settings": (dict, settings),
    }
    drawn: dict[str, Pictures] = {}

    async def show() -> None:
        name = str(bar.value)
        figures, draw = tabs[name]
        if name not in drawn:
            with redrawn(place):
                waiting("Drawing")
            drawn[name] = await asyncio.to_thread(
                lambda: {title: render(figure) for title, figure in figures().items()}
            )
        with redrawn(place):
            draw(drawn[name])

    with ui.tabs().props("dense no-caps align=left active-color=primary") as bar:
        for name in tabs:
            ui.tab(name)
    bar.set_value("Result")
    place = box("stack scroll grow")
    watch(lambda: bar.value, show)


def _pictures(pictures: Pictures) -> None:
    for title, png in pictures.items():
        picture(png, title).classes("natural")
