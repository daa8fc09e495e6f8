"""Octanol's echoes in SG-TIETA and in a CPMG with the same first echo time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from instrument.plots.results import draw_shapes
from instrument.plots.style import MARKERS, new_figure, style_axes
from instrument.results.measurement import Measurement
from instrument.studies.paper_runs import LAST_CALIBRATED_ECHO, OCTANOL, OCTANOL_CPMG
from instrument.studies.study import Comparison, Inputs, Outcome, Study, rms
from sequences.arrays import Complexes, Floats

_ECHOES = LAST_CALIBRATED_ECHO["octanol"]
_SETTLED_ECHO = 3
_SHOWN_INDICES = (0, 1, 2, 9, _ECHOES - 1)
_LEAST_CHANGE = 0.02
_SETTLED_TOLERANCE = 0.1


@dataclass(frozen=True)
class EchoShapes:
    times_us: Floats
    shapes: Complexes  # (echoes, points)

    @property
    def areas(self) -> Floats:
        areas: Floats = self.shapes.real.sum(axis=1) * (self.times_us[1] - self.times_us[0])
        return areas

    @property
    def unit_shapes_per_us(self) -> Complexes:
        return self.shapes / self.areas[:, None]

    @property
    def widths_us(self) -> Floats:
        """Area over peak, which unlike a half width exists for an echo that fills its window."""
        widths: Floats = self.areas / self.shapes.real.max(axis=1)
        return widths

    @property
    def decay(self) -> Floats:
        decay: Floats = self.areas / self.areas[0]
        return decay


def _echoes(measurement: Measurement) -> EchoShapes:
    assert measurement.shapes is not None
    assert measurement.protocol is not None
    return EchoShapes(
        measurement.protocol.acquisition.window_times_us, measurement.shapes[:_ECHOES]
    )


def _evaluate(inputs: Inputs) -> Outcome:
    measured = inputs.measurements[OCTANOL.name]
    tieta, cpmg = _echoes(measured), _echoes(inputs.measurements[OCTANOL_CPMG.name])
    return Outcome(
        f"Octanol is measured {len(measured.amplitudes)} times with SG-TIETA and with a CPMG, "
        "both with a first echo at 98 µs. Each mean echo is divided by the area under its real "
        "part in the 16 µs window. Its width is that area over its peak.",
        judge(tieta, cpmg),
        _figure({"SG-TIETA": tieta, "CPMG": cpmg}),
        {
            key: {
                "window_times_us": echoes.times_us,
                "real_per_us": echoes.unit_shapes_per_us.real.round(6),
                "imaginary_per_us": echoes.unit_shapes_per_us.imag.round(6),
                "width_us": echoes.widths_us,
                "decay": echoes.decay,
            }
            for key, echoes in (("sg_tieta", tieta), ("cpmg", cpmg))
        },
    )


def judge(tieta: EchoShapes, cpmg: EchoShapes) -> list[Comparison]:
    return [
        _judge_change("cpmg-narrows", "CPMG", cpmg, widens=False),
        _judge_settling("cpmg-settles", "CPMG", cpmg),
        _judge_change("sg-tieta-widens", "SG-TIETA", tieta, widens=True),
        _judge_settling("sg-tieta-settles", "SG-TIETA", tieta),
        Comparison(
            "attenuation",
            "Attenuation",
            f"Echo {len(tieta.decay)} is {tieta.decay[-1]:.2f} of the first in SG-TIETA and "
            f"{cpmg.decay[-1]:.2f} in the CPMG.",
        ),
        Comparison(
            "imaginary",
            "Imaginary part",
            f"Its RMS is {rms(tieta.shapes.imag) / rms(tieta.shapes.real):.1%} of the real part's "
            f"in SG-TIETA and {rms(cpmg.shapes.imag) / rms(cpmg.shapes.real):.1%} in the CPMG.",
        ),
    ]


def _judge_change(key: str, train: str, echoes: EchoShapes, widens: bool) -> Comparison:
    first, settled = echoes.widths_us[[0, _SETTLED_ECHO - 1]]
    change = float(settled / first - 1)
    word = "wider" if widens else "narrower"
    return Comparison(
        key,
        f"{train} width at first",
        f"{first:.2f} µs at echo 1 and {settled:.2f} µs at echo {_SETTLED_ECHO}.",
        f"The first echoes get {word}.",
        f"Echo {_SETTLED_ECHO} is at least {_LEAST_CHANGE:.0%} {word} than echo 1.",
        (change if widens else -change) >= _LEAST_CHANGE,
    )


def _judge_settling(key: str, train: str, echoes: EchoShapes) -> Comparison:
    later_us = echoes.widths_us[_SETTLED_ECHO - 1 :]
    change = float(np.abs(later_us / later_us[0] - 1).max())
    return Comparison(
        key,
        f"{train} width later",
        f"It departs from that of echo {_SETTLED_ECHO} by up to {change:.0%}, and is "
        f"{later_us[-1]:.2f} µs at echo {len(echoes.shapes)}.",
        f"The width settles near echo {_SETTLED_ECHO}.",
        f"Later echoes stay within {_SETTLED_TOLERANCE:.0%} of that width.",
        change <= _SETTLED_TOLERANCE,
    )


def _figure(trains: Mapping[str, EchoShapes]) -> Figure:
    figure = new_figure(11, 6.2, simulated=True)
    shape_axes, (width_axes, decay_axes) = figure.subplots(2, 2)
    shape_axes[1].sharey(shape_axes[0])
    style_axes(width_axes, "Echo n", "Area / peak (µs)", "Echo width")
    style_axes(decay_axes, "Echo n", "Area / area of echo 1", "Attenuation")
    for axes, (train, echoes), marker in zip(shape_axes, trains.items(), MARKERS, strict=False):
        style_axes(axes, "Time in the window (µs)", "Signal / area (1/µs)", f"{train} echoes")
        draw_shapes(axes, echoes.times_us, echoes.unit_shapes_per_us, _SHOWN_INDICES)
        numbers = np.arange(1, len(echoes.shapes) + 1)
        width_axes.plot(numbers, echoes.widths_us, marker=marker, ms=4, label=train)
        decay_axes.plot(numbers, echoes.decay, marker=marker, ms=4)
    width_axes.legend(frameon=False)
    width_axes.set_ylim(bottom=0)
    decay_axes.set_ylim(0, 1.08)
    return figure


STUDY = Study("echo-shapes", "CPMG and SG-TIETA echo shapes", (OCTANOL, OCTANOL_CPMG), _evaluate)
