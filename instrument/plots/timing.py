"""The timing diagram of a scan or a cycle: pulses, windows, and the dephasing they refocus."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from instrument.plots.style import COLOURS, GREY, new_figure, style_axes
from sequences.pulse_table import EventKind, PulseTable

DETAIL_ECHOES = 3
_STORED_BY = 2  # the place of a storing pulse, counted from the excitation
_MOST_STEPS_DRAWN = 60
_MOST_ECHOES_DRAWN = 300  # of each step
_MIXING_DRAWN_MS = 0.3  # to scale, a long one would leave no room for the pulses

# Label, colour, and the bottom and top of the bars of each kind of event.
_BARS: dict[EventKind, tuple[str, str, float, float]] = {
    "saturation": ("saturating 90° pulse", COLOURS[3], 2.3, 2.75),
    "excitation": ("90° pulse", COLOURS[1], 2.3, 2.75),
    "refocusing": ("180° pulse", COLOURS[0], 2.3, 3.2),
    "storing": ("storing 90°", COLOURS[4], 2.3, 2.75),
    "window": ("window", COLOURS[2], 0.0, 0.5),
}
_ROW_REACHES: dict[EventKind, float] = {
    "excitation": 0.25, "refocusing": 0.38, "storing": 0.25, "window": 0.12,
}  # fmt: skip
_DEPHASING_ZERO, _DEPHASING_REACH = 1.4, 0.65


def draw_timing(axes: Axes, table: PulseTable, title: str = "") -> None:
    """Draw the events to scale, against time from the centre of the first pulse.

    A cycle is drawn as a row for each step.
    """
    if len(table.steps) > 1:
        return _draw_steps(axes, table, title)
    unit, unit_us = ("ms", 1000.0) if table.length_us > 2000 else ("µs", 1.0)
    origin_ticks = table.events[0].start_ticks + table.events[0].length_ticks / 2
    scale = table.tick_us / unit_us
    for kind, (label, colour, bottom, top) in _BARS.items():
        spans = [
            (event.start_ticks - origin_ticks + np.array([0, event.length_ticks])) * scale
            for event in table.events
            if event.kind == kind
        ]
        if not spans:
            continue
        bars = [[(start, bottom), (start, top), (end, top), (end, bottom)] for start, end in spans]
        # The outline keeps a pulse visible when it is narrower than a pixel.
        axes.add_collection(PolyCollection(bars, color=colour, linewidth=0.8, label=label))

    times_us, dephasing_us = _direct_pathway(table)
    reach_us = np.abs(dephasing_us).max(initial=table.tick_us)
    heights = _DEPHASING_ZERO + _DEPHASING_REACH * dephasing_us / reach_us
    axes.plot(times_us / unit_us, heights, color=GREY, linewidth=1)
    rows = {"Receiver": 0.0, "Dephasing": _DEPHASING_ZERO, "RF": 2.3}
    style_axes(axes, f"Time ({unit})", "", title)
    axes.set_yticks(list(rows.values()), list(rows))
    length = table.length_us / unit_us
    axes.set(xlim=(-0.02 * length, 1.02 * length), ylim=(-0.15, 3.9))
    axes.legend(
        loc="upper right",
        ncols=4,
        frameon=False,
        fontsize=8,
        borderaxespad=0,
        handlelength=1,
        columnspacing=1,
    )


def timing_figure(table: PulseTable, simulated: bool = False) -> Figure:
    """The whole scan and, if it is long, its first echoes enlarged. Or a cycle and its comb."""
    if table.events[0].kind == "saturation":
        return _cycle_figure(table, simulated)
    echoes = len(table.windows)
    enlarged = echoes > 2 * DETAIL_ECHOES
    figure = new_figure(9.0, 5.2 if enlarged else 2.8, simulated)
    draw_timing(figure.add_subplot(1 + enlarged, 1, 1), table, f"One scan (echoes: {echoes})")
    if enlarged:
        start = PulseTable(table.tick_us, table.events[: 1 + 2 * DETAIL_ECHOES])
        draw_timing(figure.add_subplot(2, 1, 2), start, f"The first {DETAIL_ECHOES} echoes")
    return figure


def steps_height_in(table: PulseTable) -> float:
    """What `draw_timing` needs for a cycle."""
    return 1.2 + 0.19 * min(len(table.steps), _MOST_STEPS_DRAWN)


def _cycle_figure(table: PulseTable, simulated: bool) -> Figure:
    heights_in = (steps_height_in(table), 2.2, 2.2)
    figure = new_figure(9.0, sum(heights_in), simulated)
    steps, saturation, start = figure.subplots(3, height_ratios=heights_in)
    _draw_steps(steps, table, "One scan of each step")
    comb, train = _comb_and_train(table.steps[0])
    draw_timing(saturation, comb, "The saturation that starts every scan")
    if any(event.kind == "storing" for event in table.events):
        draw_storage(start, table)
    else:
        first_echoes = PulseTable(table.tick_us, train.events[: 1 + 2 * DETAIL_ECHOES])
        draw_timing(start, first_echoes, "The first echoes of step 1")
    return figure


def draw_storage(axes: Axes, table: PulseTable) -> None:
    """To scale, the step that stores most briefly, up to the start of its readout."""
    trains = {number: _comb_and_train(step)[1] for number, step in enumerate(table.steps, 1)}
    number = min(trains, key=lambda number: _mixing_ms(trains[number]) or np.inf)
    events = trains[number].events[: _STORED_BY + 2 + 2 * DETAIL_ECHOES]
    title = f"Step {number}, which stores along z for {_mixing_ms(trains[number]):g} ms"
    draw_timing(axes, PulseTable(table.tick_us, events), title)


def _mixing_ms(train: PulseTable) -> float:
    """Zero if the train does not store."""
    if train.events[_STORED_BY].kind != "storing":
        return 0.0
    return float(np.diff(train.pulse_centres_us)[_STORED_BY]) / 1000


def _comb_and_train(step: PulseTable) -> tuple[PulseTable, PulseTable]:
    comb = [event.kind for event in step.events].index("excitation")
    return PulseTable(step.tick_us, step.events[:comb]), PulseTable(
        step.tick_us, step.events[comb:]
    )


def _draw_steps(axes: Axes, table: PulseTable, title: str) -> None:
    """From each excitation until the readouts have begun; the labels give the rest."""
    steps = table.steps[:_MOST_STEPS_DRAWN]
    recoveries, ends, shown_ms = [], [], 0.0
    labels = {kind: label for kind, (label, *_) in _BARS.items()}  # each is given once
    for row, step in enumerate(steps):
        comb, train = _comb_and_train(step)
        pulses_ms, windows_ms = train.pulse_centres_us / 1000, train.window_centres_us / 1000
        recovery_ms = np.diff(step.pulse_centres_us)[len(comb.events) - 1] / 1000
        recoveries.append(f"{row + 1}: {recovery_ms:g} ms")
        ends.append(f"{len(windows_ms)} in {windows_ms[-1]:.3g} ms")
        if mixing_ms := _mixing_ms(train):
            pulses_ms[_STORED_BY + 1 :] -= mixing_ms - _MIXING_DRAWN_MS
            windows_ms -= mixing_ms - _MIXING_DRAWN_MS
            middle_ms = pulses_ms[_STORED_BY] + _MIXING_DRAWN_MS / 2
            axes.text(middle_ms, row, f"{mixing_ms:g} ms", ha="center", va="center", size=7)
        heights_ms = windows_ms - pulses_ms[-len(windows_ms) :]
        uneven = np.flatnonzero(~np.isclose(heights_ms, heights_ms[-1]))
        shown_ms = max(shown_ms, windows_ms[uneven[-1] if uneven.size else 0])
        kinds = np.array([pulse.kind for pulse in train.pulses])
        for kind, reach in _ROW_REACHES.items():
            times_ms = windows_ms if kind == "window" else pulses_ms[kinds == kind]
            if (times_ms := times_ms[:_MOST_ECHOES_DRAWN]).size:
                label = labels.pop(kind, "")
                axes.vlines(times_ms, row - reach, row + reach, _BARS[kind][1], label=label)
    if len(steps) < len(table.steps):
        title += f" (the first {len(steps)} of {len(table.steps)})"
    cut = "" if "storing" in labels else ", with mixing times not to scale"
    style_axes(axes, f"Time from the excitation (ms){cut}", "Step: recovery", title).grid(False)
    axes.set(xlim=(-0.02 * shown_ms, 1.25 * shown_ms), ylim=(len(steps) - 0.4, -0.6))
    axes.set_yticks(range(len(steps)), recoveries, size=8)
    right = axes.secondary_yaxis("right", ylabel="Echoes")
    right.set_yticks(range(len(steps)), ends, size=8)
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        fontsize=8,
        borderaxespad=0,
    )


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
        elif pulse.kind == "refocusing":
            height_us = centre_us - times_us[-1]
            times_us += [centre_us, centre_us + height_us]
            dephasing_us += [sign * height_us, 0]
            sign = -sign
    return np.array(times_us), np.array(dephasing_us)
