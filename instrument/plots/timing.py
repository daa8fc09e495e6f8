"""The timing diagram of one scan: pulses, windows, and the dephasing that they refocus."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from instrument.plots.style import COLOURS, GREY, new_figure, style_axes
from sequences.pulse_table import EventKind, PulseTable

DETAIL_ECHOES = 3

# Label, colour, and the bottom and top of the bars of each kind of event.
_BARS: dict[EventKind, tuple[str, str, float, float]] = {
    "excitation": ("90° pulse", COLOURS[1], 2.3, 2.75),
    "refocusing": ("180° pulse", COLOURS[0], 2.3, 3.2),
    "window": ("window", COLOURS[2], 0.0, 0.5),
}
_DEPHASING_ZERO, _DEPHASING_REACH = 1.4, 0.65


def draw_timing(axes: Axes, table: PulseTable, title: str = "") -> None:
    """Draw the events to scale, against time from the centre of the first pulse."""
    unit, unit_us = ("ms", 1000.0) if table.length_us > 2000 else ("µs", 1.0)
    origin_ticks = table.events[0].length_ticks / 2
    scale = table.tick_us / unit_us
    for kind, (label, colour, bottom, top) in _BARS.items():
        spans = [
            (event.start_ticks - origin_ticks + np.array([0, event.length_ticks])) * scale
            for event in table.events
            if event.kind == kind
        ]
        bars = [[(start, bottom), (start, top), (end, top), (end, bottom)] for start, end in spans]
        # The outline keeps a pulse visible when it is narrower than a pixel.
        axes.add_collection(PolyCollection(bars, color=colour, linewidth=0.8, label=label))

    times_us, dephasing_us = _direct_pathway(table)
    heights = _DEPHASING_ZERO + _DEPHASING_REACH * dephasing_us / np.abs(dephasing_us).max()
    axes.plot(times_us / unit_us, heights, color=GREY, linewidth=1)
    rows = {"Receiver": 0.0, "Dephasing": _DEPHASING_ZERO, "RF": 2.3}
    style_axes(axes, f"Time ({unit})", "", title)
    axes.set_yticks(list(rows.values()), list(rows))
    length = table.length_us / unit_us
    axes.set(xlim=(-0.02 * length, 1.02 * length), ylim=(-0.15, 3.9))
    axes.legend(loc="upper right", ncols=3, frameon=False, fontsize=8, borderaxespad=0)


def timing_figure(table: PulseTable, simulated: bool = False) -> Figure:
    """The whole scan and, if it is long, its first echoes enlarged."""
    echoes = len(table.windows)
    enlarged = echoes > 2 * DETAIL_ECHOES
    figure = new_figure(9.0, 5.2 if enlarged else 2.8, simulated)
    draw_timing(figure.add_subplot(1 + enlarged, 1, 1), table, f"One scan (echoes: {echoes})")
    if enlarged:
        start = PulseTable(table.tick_us, table.events[: 1 + 2 * DETAIL_ECHOES])
        draw_timing(figure.add_subplot(2, 1, 2), start, f"The first {DETAIL_ECHOES} echoes")
    return figure


def _direct_pathway(table: PulseTable) -> tuple[np.ndarray, np.ndarray]:
    """Corners of the zigzag that is zero at each excitation and echo, and turns at each pulse."""
    times_us: list[float] = []
    dephasing_us: list[float] = []
    sign = 1
    for pulse, centre_us in zip(table.pulses, table.pulse_centres_us, strict=True):
        if pulse.kind == "excitation":
            times_us.append(centre_us)
            dephasing_us.append(0)
            sign = 1
        else:
            height_us = centre_us - times_us[-1]
            times_us += [centre_us, centre_us + height_us]
            dephasing_us += [sign * height_us, 0]
            sign = -sign
    return np.array(times_us), np.array(dephasing_us)
