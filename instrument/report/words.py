"""A result as rows of text, the same in the terminal, the report and the console."""

import itertools
import math
from typing import Any

import numpy as np

from analysis.results import DiffusionResult, Interval
from instrument.results.analysing import Evaluation
from instrument.store.record import TrueCurve

Table = tuple[list[str], list[list[str]]]
_VERDICTS = {
    "restricted": "Diffusion is restricted: D_inst falls with time.",
    "mixture": "The liquid moves at several speeds, but D_inst is not shown to fall with time.",
    "free": "Diffusion is free: D_inst is constant over the times measured.",
    "undecided": "The data do not rule out free diffusion.",
}


def duration_words(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes:02d} min"
    return f"{minutes} min {seconds:02d} s" if minutes else f"{seconds} s"


def _number(value: float) -> str:
    return f"{value:#.3g}".rstrip(".") if math.isfinite(value) else "–"


def _interval(interval: Interval, unit: str = "") -> str:
    low, high = _number(interval.low), _number(interval.high)
    spread = "" if low == high else f" ({low} to {high})"
    return f"{_number(interval.value)} {unit}".strip() + spread


def d_inst_table(result: DiffusionResult, truth: TrueCurve | None = None) -> Table:
    curve = result.d_inst
    headers = ["Time (µs)", "D_inst (µm²/ms)", "95 % band"]
    rows = [
        [f"{start:g}-{end:g}", _number(value), f"{_number(low)} to {_number(high)}"]
        for (start, end), value, low, high in zip(
            itertools.pairwise(curve.edges_us), curve.value, curve.low, curve.high, strict=True
        )
    ]
    if truth:
        integral = np.cumsum([0, *np.diff(truth.edges_us) * truth.value])
        at_edges = np.interp(curve.edges_us, truth.edges_us, integral, right=np.nan)
        headers.append("True (simulated)")
        for row, mean in zip(rows, np.diff(at_edges) / np.diff(curve.edges_us), strict=True):
            row.append(_number(mean))
    return headers, rows


def verdict(result: DiffusionResult) -> str:
    if not result.usable:
        return "This repetition could not be analysed."
    if not result.steady:
        return "The sample changed while it was measured: this mean is of no one state."
    if result.quality and result.quality.poor:
        return "The fit is poor: read the warnings before using this curve."
    if not result.calibrated and not result.spin_echoes:
        return "Uncalibrated: imperfect pulses may look like restriction."
    return _VERDICTS[result.verdict or ("restricted" if result.restricted else "undecided")]


def derived_rows(result: DiffusionResult) -> list[tuple[str, str]]:
    if (derived := result.derived) is None:
        return []
    rows = [
        ("D0", _interval(derived.d0_um2_per_ms, "µm²/ms")),
        ("D∞", _interval(derived.d_infinity_um2_per_ms, "µm²/ms")),
    ]
    if law := derived.short_time:
        rows += [
            ("S/V", _interval(law.surface_to_volume_per_um, "per µm")),
            ("Pore size 6V/S, over all the liquid", _interval(law.pore_size_um, "µm")),
            ("Permeability", _interval(law.permeability_um_per_ms, "µm/ms")),
        ]
    if derived.power_law:
        rows.append(("Long-time exponent", _interval(derived.power_law.exponent)))
    if trapped := derived.trapped:
        name = f"Trapped fraction, in pore radii up to {trapped.widest_radius_um:g} µm"
        rows.append((name, _interval(trapped.fraction)))
        if trapped.radius_um:
            rows.append(("Typical radius of those pores", _interval(trapped.radius_um, "µm")))
    return rows


def settings_rows(evaluation: Evaluation) -> list[tuple[str, str]]:
    data, options = evaluation.measurement, evaluation.options
    calibration = options.calibration
    rows: dict[str, Any] = {
        "Method": options.method,
        "Repetitions": len(data.amplitudes),
        "D0 given (µm²/ms)": options.d0_um2_per_ms or "no: fitted",
        "SD of the given D0 (µm²/ms)": options.given_d0_sd_um2_per_ms or None,
        "T2 corrected for (ms)": options.t2_ms or "no",
        "Gradient (T/m)": options.gradient_t_per_m,
        "Calibration": "none",
        "Protocol": data.protocol.name,
        "Heights (µs)": _heights(data.protocol.heights_us),
    }
    if calibration:
        liquids = ", ".join(liquid.name for liquid in calibration.liquids)
        rows["Calibration"] = f"{liquids}; {calibration.created:%Y-%m-%d %H:%M} UTC"
    if data.shapes is not None:
        rows["pulses.length_us"] = data.protocol.pulses.length_us
        rows |= _keys("acquisition", data.protocol.acquisition.model_dump())
    if data.run:
        record = data.run.record
        rows |= _keys("rf", record.setup.rf.model_dump())
        rows |= _keys("receiver", record.setup.receiver.model_dump())
        rows |= {
            "Run": f"{record.id} ({record.status})",
            "Started": f"{record.created:%Y-%m-%d %H:%M:%S} UTC",
            "Pulse table SHA-256": record.pulse_table_sha256,
        }
    return [
        (name, f"{value:.8g}" if isinstance(value, float) else str(value))
        for name, value in rows.items()
        if value not in (None, "")
    ]


def _keys(section: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{section}.{key}": value for key, value in values.items()}


def _heights(heights_us: tuple[float, ...]) -> str:
    shown = " ".join(f"{height_us:g}" for height_us in heights_us[:120])
    return shown + (f" … ({len(heights_us)} in all)" if len(heights_us) > 120 else "")
