"""The report of a study or of a time course: one file, with its figures inside it."""

import base64
from collections.abc import Mapping, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from instrument.plots.style import render
from instrument.report.findings import Table
from instrument.store.version import VERSION
from sequences.notices import Notice

_TEMPLATES = Environment(
    loader=PackageLoader("instrument.report", "."), autoescape=True, undefined=StrictUndefined
)


def findings_html(
    title: str,
    simulated: bool,
    sentences: Sequence[str],
    notices: Sequence[Notice],
    figure: Figure,
    tables: Mapping[str, Table],
    methods: str,
) -> str:
    """The page. It asks nothing of any other file or of the internet."""
    return _TEMPLATES.get_template("findings.html.j2").render(
        title=title,
        simulated=simulated,
        sentences=sentences,
        warnings=[notice for notice in notices if notice.level == "warning"],
        remarks=[notice for notice in notices if notice.level == "note"],
        figure="data:image/png;base64," + base64.b64encode(render(figure)).decode("ascii"),
        tables=tables,
        methods=methods,
        version=VERSION,
    )
