"""HTML pages. Each is one file, which asks nothing of any other or of the internet."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from instrument.plots.style import render
from instrument.store.version import VERSION


def embedded(picture: Figure | bytes, dpi: int = 130) -> str:
    """A figure or a PNG, as the address of an image."""
    png = picture if isinstance(picture, bytes) else render(picture, dpi=dpi)
    return "data:image/png;base64," + base64.b64encode(png).decode("ascii")


_TEMPLATES = Environment(
    loader=PackageLoader("instrument", "."), autoescape=True, undefined=StrictUndefined
)
_TEMPLATES.filters["embedded"] = embedded


def filled(template: str, **values: Any) -> str:
    """A template, such as "report/findings", with these values as text."""
    return _TEMPLATES.get_template(f"{template}.html.j2").render(version=VERSION, **values)
