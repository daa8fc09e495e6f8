"""One look for every figure. Figures are made without pyplot, so any thread may draw."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from instrument.plots.fonts import any_script

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#666666"
FIGURE_FORMATS = ("png", "svg", "pdf")

D_INST_LABEL = "$D_\\mathrm{inst}$ (µm²/ms)"


class _NotebookFigure(Figure):
    """A notebook draws a plain figure by itself only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return render(self)


def new_figure(width_in: float = 6.0, height_in: float = 3.8, simulated: bool = False) -> Figure:
    figure = _NotebookFigure(figsize=(width_in, height_in), layout="constrained")
    if simulated:
        figure.suptitle("SIMULATED", x=0.99, ha="right", color=COLOURS[1], size=9, weight="bold")
    return figure


def style_axes(axes: Axes, x_label: str, y_label: str, title: str = "") -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(title, loc="left", size=11)
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def nth_style(index: int) -> dict[str, Any]:
    """The colour and marker of one curve among several."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def draw_band(axes: Axes, x: ArrayLike, band: ArrayLike, **style: Any) -> None:
    """The first row of `band` as a line, and a shade between the other two."""
    value, low, high = np.asarray(band, dtype=float)
    (line,) = axes.plot(x, value, ms=4, **style)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def span_at_least(axes: Axes, span: float) -> None:
    """Widen the y axis, so that noise looks as small as it is."""
    low, high = axes.get_ylim()
    margin = max(span - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)


def plain(text: str) -> str:
    """A user's text, shown as typed instead of as mathematics or a hidden legend entry."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def render(figure: Figure, file_format: str = "png", dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    with any_script(figure):
        if file_format == "png":  # `savefig` would draw it twice
            canvas, own_dpi = figure.canvas, figure.dpi
            figure.set_dpi(dpi)
            FigureCanvasAgg(figure).print_png(buffer)
            figure.set_canvas(canvas)
            figure.set_dpi(own_dpi)
        else:
            figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
