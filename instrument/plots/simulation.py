"""A simulated train: its decay, and the shapes of its echoes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from instrument.bench.simulation import Simulation
from instrument.plots.results import draw_shapes
from instrument.plots.style import (
    GREY,
    new_figure,
    style_axes,
)
from sequences.arrays import Complexes, Floats

_SHAPES_SHOWN = 6
_MOST_MARKERS = 120


def simulation_figure(simulation: Simulation) -> Figure:
    if simulation.shapes is None or simulation.window_times_us is None:
        figure = new_figure(simulated=True)
        _draw_decay(figure.subplots(), simulation)
    else:
        figure = new_figure(11.0, 4.0, simulated=True)
        decay_axes, shape_axes = figure.subplots(1, 2)
        _draw_decay(decay_axes, simulation)
        _draw_shapes(shape_axes, simulation.window_times_us, simulation.shapes)
    return figure


def _draw_decay(axes: Axes, simulation: Simulation) -> None:
    style_axes(axes, "Echo time (ms)", "Amplitude", f"Decay: {simulation.summary}")
    times_ms = simulation.echo_times_us / 1000
    style = "o" if len(times_ms) <= _MOST_MARKERS else "-"
    axes.plot(times_ms, simulation.amplitude, style, markersize=4, label="all pathways")
    axes.plot(times_ms, simulation.perfect_amplitude, "--", color=GREY, label="exp(−bD)")
    axes.legend(frameon=False)


def _draw_shapes(axes: Axes, times_us: Floats, shapes: Complexes) -> None:
    style_axes(
        axes, "Time from the echo (µs)", "Signal over equilibrium magnetisation", "Echo shapes"
    )
    numbers = np.unique(np.geomspace(1, len(shapes), _SHAPES_SHOWN).round().astype(int))
    draw_shapes(axes, times_us, shapes, (numbers - 1).tolist())
