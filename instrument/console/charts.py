"""The live plots, as ECharts options. The browser draws them, so they cost the bench nothing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.readouts import played_of
from analysis.results import DiffusionResult, Exchange
from instrument.console.live_run import RATE_LABELS, LiveRun, thinned_band, thinned_line
from instrument.engine.band import band_basis, relative_band
from instrument.plots.results import shown_decay, shown_echoes
from instrument.plots.style import COLOURS, GREY

Options = dict[str, Any]

_D_INST = "D_inst (µm²/ms)"
_CLOCK = "Time since the start (min)"
_MARKED_POINTS = 40
_SYMBOLS = ("circle", "rect", "triangle")
_VIRIDIS = ("#440154", "#3d4e8a", "#25838e", "#35b779", "#9bd93c")
_TEXT = "#30363d"


def _points(points: ArrayLike) -> list[list[float | None]]:
    rows = np.asarray(points, dtype=float).tolist()
    return [[float(f"{n:.6g}") if math.isfinite(n) else None for n in row] for row in rows]


def _line(name: str, points: ArrayLike, colour: str, symbol: str = "none", **style: Any) -> Options:
    return {
        "type": "line",
        "name": name,
        "data": _points(points),
        "color": colour,
        "symbol": symbol,
        "symbolSize": 6,
        "lineStyle": {"width": 1.6, "type": "solid"} | style,
        "silent": True,
    }


def _band(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> Options:
    """Out along the top and back along the bottom, so that the area under the line is the band."""
    outline = np.concatenate([np.column_stack([x, high]), np.column_stack([x, low])[::-1]])
    return _line("", outline, colour, width=0) | {"areaStyle": {"opacity": 0.22}, "z": 1}


def _axis(name: str, gap: int, **options: Any) -> Options:
    return {
        "type": "value",
        "name": name,
        "nameLocation": "middle",
        "nameGap": gap,
        "nameTextStyle": {"color": _TEXT},
        "splitNumber": 4,
        "axisLine": {"show": True, "onZero": False},
        "axisTick": {"show": True},
        "axisLabel": {"color": _TEXT, "hideOverlap": True},
        "splitLine": {"lineStyle": {"color": "#eceff2"}},
    } | options


def _chart(title: str, x: Options, y: Options, series: Sequence[Options]) -> Options:
    named = [
        {"name": one["name"], "itemStyle": {"opacity": int(one["symbol"] != "none")}}
        for one in series
        if one["name"]
    ]
    return {
        "animation": False,
        "title": [{"text": title, "left": 4, "top": 2, "textStyle": {"fontSize": 13}}],
        "legend": {
            "data": named,
            "top": 22,
            "padding": [2, 4],
            "itemWidth": 14,
            "itemHeight": 8,
            "itemGap": 6,
            "selectedMode": False,
            "textStyle": {"fontSize": 11, "color": _TEXT},
        },
        "grid": {"left": 60, "right": 16, "top": 58, "bottom": 40},  # room for two rows of legend
        "xAxis": x,
        "yAxis": y,
        "series": list(series),
    }


def _result(live: LiveRun | None) -> tuple[DiffusionResult | None, str]:
    if live and live.pooled and live.pooled.repetitions == 1:
        return live.pooled, ""
    if live and live.pooled:
        return live.pooled, f", all {live.pooled.repetitions:,} together"
    if live and live.latest:
        return live.latest.result, f", repetition {live.latest.number}"
    return None, ""


def shapes_chart(live: LiveRun | None) -> Options:
    series, which = [], ""
    if live and live.latest:
        shapes, protocol = live.latest.shapes, live.record.protocol
        times_us, played = protocol.acquisition.window_times_us, played_of(protocol)
        row, numbers = ("step", played.step_of) if protocol.cycle else ("echo", played.echo_of)
        which = f", repetition {live.latest.number}"
        for index, colour in zip(shown_echoes(len(shapes)), _VIRIDIS, strict=False):
            name = f"{numbers[index] + 1}" if index else f"{row} 1"
            series.append(_line(name, thinned_line(times_us, shapes[index].real), colour, width=2))
        series.append(_line("imag.", thinned_line(times_us, shapes[0].imag), GREY, type="dotted"))
    x, y = _axis("Time in the window (µs)", 24), _axis("Signal (µV)", 43)
    return _chart(f"Echoes{which}", x, y, series)


def _mixing_chart(exchange: Exchange, which: str) -> Options:
    series = []
    for curve, colour in zip(exchange.curves, COLOURS, strict=False):
        measured = np.c_[curve.tm_ms, curve.measured]
        series += [
            _line(f"{curve.kind} points", measured, colour, "circle", width=0),
            _line("", np.c_[curve.smooth_tm_ms, curve.smooth], colour),
        ]
    x, y = _axis("Mixing time (ms)", 24, type="log"), _axis("Signal (a ratio)", 43, min=0)
    return _chart(f"Exchange{which}", x, y, series)


def decay_chart(live: LiveRun | None) -> Options:
    result, which = _result(live)
    if result and result.exchange and result.only_exchange:
        return _mixing_chart(result.exchange, which)
    series, y = [], _axis("Signal / I₀ (a ratio)", 43)
    if result and (decay := result.decay):
        b, corrected, _, fitted = shown_decay(decay)
        if fitted.min() < 0.3:
            floor = 10.0 ** math.floor(
                math.log10(max(0.8 * fitted.min(), min(decay.corrected_sd), 1e-4))
            )
            y |= {"type": "log", "min": min(floor, 0.1), "max": max(1.0, corrected.max())}
            y["axisLabel"] |= {"showMaxLabel": bool(corrected.max() <= 1)}
            corrected, fitted = (np.where(v > 0, v, np.nan) for v in (corrected, fitted))
        series = [
            _line("echoes, corrected", thinned_line(b, corrected), COLOURS[0], "circle", width=0),
            # A cycle's trains and its single echoes lie on no one curve.
            _line("fit", thinned_line(b, fitted), COLOURS[1], "emptyTriangle", width=0)
            if decay.step
            else _line("fit", thinned_line(b, fitted), COLOURS[1]),
        ]
    return _chart(f"Decay{which}", _axis("b (ms/µm²)", 24), y, series)


def d_inst_chart(live: LiveRun | None) -> Options:
    """The result of all repetitions so far, and beside it the latest one's."""
    (result, which), series, latest = _result(live), [], None
    if live and live.running and not live.pooled:
        result, which = live.running.result, f", {live.running.repetitions:,} together"
        latest = live.latest
    if live and result and result.usable:
        curve = result.d_inst
        edges_us = np.array(curve.edges_us)
        steps = np.repeat(edges_us, 2)[1:-1], np.repeat(curve.low, 2), np.repeat(curve.high, 2)
        name = ("uncalibrated" if "uncalibrated" in result.marks else "result") + ", 95 % band"
        colour = COLOURS[0]
        if not result.steady:
            name, colour = "mean of a changing sample", GREY
        elif marks := [mark for mark in result.marks if mark != "uncalibrated"]:
            name, colour = marks[0], GREY
        series = [
            _band(*steps, colour),
            _line(name, np.c_[curve.centres_us, curve.value], colour, "circle"),
        ]
        if latest and latest.result.usable:
            name, means = f"repetition {latest.number}", latest.result.d_inst
            series.append(
                _line(
                    name,
                    np.c_[means.centres_us, means.value],
                    COLOURS[1],
                    "emptyTriangle",
                    width=0.8,
                )
            )
        if emulation := live.record.emulation:
            truth = emulation.true_d_inst
            points = np.c_[truth.centres_us, truth.value][truth.centres_us <= edges_us[-1]]
            series.append(_line("true", points, COLOURS[-1], type="dashed", width=1))
    which = ": not measured" if result and result.only_exchange else which
    return _chart(f"D_inst(t){which}", _axis("Time (µs)", 24), _axis(_D_INST, 43, min=0), series)


def narrowing_chart(live: LiveRun | None) -> Options:
    """How the band of the running result shrinks, and where the run is to stop."""
    series, title, basis = [], "Band", "D0"
    running = live.running if live else None
    if live and (result := live.pooled or (running.result if running else None)):
        looks = dict(running.narrowing) if running else {}
        if live.pooled and live.pooled.repetitions not in looks:
            d0 = live.sample.d0_um2_per_ms
            looks[live.pooled.repetitions] = relative_band(live.pooled, d0)
        points = np.array(list(looks.items())) * [1, 100]
        symbol = "circle" if len(points) <= _MARKED_POINTS else "none"
        name = "95 % interval" if result.only_exchange else "widest bin that the pulses see"
        series = [_line(name, points, COLOURS[0], symbol)]
        basis = band_basis(result).replace("the exchange rate", "rate")
        if not result.steady:
            title = "Band: not valid, unsteady"
        elif np.isfinite(points[-1, 1]):
            title = f"Band: ±{points[-1, 1]:.1f} % of {basis}"
        if running and running.target:
            ends = [(0, 100 * running.target), (points[-1, 0], 100 * running.target)]
            series.append(_line("stop here", ends, COLOURS[2], type="dashed"))
    x = _axis("Repetitions (together)", 24, minInterval=1, min=0)
    return _chart(title, x, _axis(f"95 % band (± % of {basis})", 43, min=0), series)


def series_chart(live: LiveRun | None) -> Options:
    series = []
    if live:
        minutes = live.history[:, 0]
        for order, label in enumerate(live.bin_labels):
            value, low, high = live.history[:, 2 + 3 * order : 5 + 3 * order].T
            symbol = _SYMBOLS[order] if len(minutes) <= _MARKED_POINTS else "none"
            series += [
                _band(*thinned_band(minutes, low, high), COLOURS[order]),
                _line(label, thinned_line(minutes, value), COLOURS[order], symbol, width=1.2),
            ]
    quantity = "Exchange rate (1/s)" if live and live.bin_labels == RATE_LABELS else _D_INST
    return _chart("Each repetition", _axis(_CLOCK, 24), _axis(quantity, 43, min=0), series)


def temperature_chart(live: LiveRun | None) -> Options:
    series, title, y = [], "Temperature", _axis("Temperature (°C)", 43)
    if live and np.isfinite(live.history[:, 1]).any():
        minutes, temperature_c = live.history[:, :2].T
        symbol = "circle" if len(minutes) <= _MARKED_POINTS else "none"
        series = [
            _line(
                "mean of each repetition", thinned_line(minutes, temperature_c), COLOURS[0], symbol
            )
        ]
        band_c = live.record.schedule.temperature_band_c or ()
        for limit_c in band_c:
            ends = [(0, limit_c), (minutes[-1], limit_c)]
            series.append(_line("allowed band", ends, GREY, type="dashed"))
        # Whole degrees, so that the probe's noise looks as small as it is.
        extremes_c = [np.nanmin(temperature_c), np.nanmax(temperature_c), *band_c]
        low_c, high_c = math.floor(min(extremes_c) - 0.2), math.ceil(max(extremes_c) + 0.2)
        step_c = math.ceil((high_c - low_c) / 6)
        y |= {"min": low_c, "max": high_c + (low_c - high_c) % step_c, "interval": step_c}
    elif live:
        title = "Temperature: no readings"
    return _chart(title, _axis(_CLOCK, 24), y, series)


def marked(chart: Options, simulated: bool) -> Options:
    style = {"fontSize": 11, "color": COLOURS[1]}
    mark = {"text": "SIMULATED" if simulated else "", "right": 4, "top": 3, "textStyle": style}
    return chart | {"title": [*chart["title"], mark]}


CHARTS = {
    "shapes": shapes_chart,
    "decay": decay_chart,
    "d-inst": d_inst_chart,
    "series": series_chart,
    "temperature": temperature_chart,
    "narrowing": narrowing_chart,
}
