"""The console's addresses."""

from collections.abc import Callable
from importlib import resources
from urllib.parse import quote

from fastapi import FastAPI
from fastapi.responses import PlainTextResponse, Response, StreamingResponse
from nicegui import app, binding, ui

from instrument.console.data_folder import slug
from instrument.console.downloads import raw_data_zip
from instrument.console.guard import Guard
from instrument.console.guide import Guide
from instrument.console.plan_queue import PlanQueue
from instrument.console.station import Station
from instrument.console.study_form import StudyForm
from instrument.console.views.course import CourseView
from instrument.console.views.frame import ABORT_ADDRESS, frame
from instrument.console.views.groups import groups_view
from instrument.console.views.measure import measure_view
from instrument.console.views.plans import plans_view
from instrument.console.views.run import RunView
from instrument.console.views.runs import runs_view
from instrument.console.views.set_up import set_up_view
from instrument.plots.style import COLOURS
from sequences.errors import InputError

_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    f'<rect width="16" height="16" rx="3" fill="{COLOURS[0]}"/>'
    '<path d="M3 3C4 10 7 12 14 12" fill="none" stroke="white" stroke-width="2"/></svg>'
)


def build_application(station: Station) -> Guard:
    """The pages and downloads of one station, behind the guard."""
    guide, queue = Guide(station), PlanQueue(station)
    study_form, server = StudyForm(), FastAPI(openapi_url=None)

    def add_page(address: str, tab: str, view: Callable[[str], object]) -> None:
        @ui.page(address)
        def page(name: str = "") -> None:  # of a run
            with frame(station, tab):
                view(name)

    add_page("/", "Measure", lambda _: measure_view(station))
    add_page("/set-up", "Set up and calibrate", lambda _: set_up_view(station, guide))
    add_page("/plans", "Plans", lambda _: plans_view(station, queue))
    add_page("/runs", "Runs", lambda _: runs_view(station))
    add_page("/run", "Runs", lambda name: RunView(station, name))
    add_page("/course", "Runs", lambda name: CourseView(station, name))
    add_page("/groups", "Groups", lambda _: groups_view(station, study_form))

    @server.post(ABORT_ADDRESS, status_code=204)
    async def abort() -> None:
        station.abort()

    @server.get("/raw-data")
    def raw_data(name: str = "") -> Response:
        try:
            folder = station.data.run(name)
        except InputError as error:
            return PlainTextResponse(str(error), 404)
        disposition = f"attachment; filename*=UTF-8''{quote(slug(folder.path.name))}.zip"
        return StreamingResponse(
            raw_data_zip(station.data, folder),
            media_type="application/zip",
            headers={"Content-Disposition": disposition},
        )

    styles = resources.files("instrument.console.views") / "console.css"
    ui.add_css(styles.read_text("utf-8"), shared=True)
    binding.MAX_PROPAGATION_TIME = 5.0  # s; or a busy PC fills the terminal with notes on it
    app.colors(primary=COLOURS[0], negative="#B3310A")
    ui.run_with(
        server,
        favicon=_ICON,
        language="en-US",
        tailwind=False,
        reconnect_timeout=30,
        gzip_middleware_factory=None,
        show_welcome_message=False,
    )
    return Guard(server)
