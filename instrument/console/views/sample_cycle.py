"""The offer of a cycle for a sample that the steps did not suit."""

from nicegui import ui

from analysis.results import DiffusionResult
from instrument import Result
from instrument.console.notice import Message
from instrument.console.own_cycle import design_sample_cycle
from instrument.console.station import Station
from instrument.console.views.widgets import button, notice_box


def offer_sample_cycle(station: Station, result: DiffusionResult | None, then_to: str = "") -> None:
    """Nothing is shown unless the result recommends it."""
    if not isinstance(result, Result):
        return

    def design() -> None:
        design_sample_cycle(station, result)
        if then_to:
            ui.navigate.to(then_to)

    for advice in (one for one in result.shown_notices if one.code == "steps-unsuited"):
        with notice_box(Message("note", advice.text)):
            offer = button("Design a cycle for it", design, main=True)
            offer.tooltip("It takes a few seconds, and plays nothing.")
