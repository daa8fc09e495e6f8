"""A result as rows of text, the same in the terminal, the report and the console."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC
from typing import Any

from analysis.played import PlayedStep
from analysis.quantities import EXCHANGE_RATE, QUANTITIES, Quantity, headline_quantities
from analysis.results import DiffusionResult, Interval, QuantityEstimate
from instrument.report.exchange import exchange_rows, exchange_verdict
from instrument.report.materials import evidence_rows, material_verdict
from instrument.results import selection
from instrument.results.evaluation import Evaluation
from instrument.results.heading import calibration_words
from instrument.results.stored import verdict_of
from instrument.store.amendments import Amendment
from instrument.store.record import TrueCurve
from instrument.store.setting_table import ANALYSIS
from sequences.notices import Notice

Table = tuple[list[str], list[list[str]]]
_VERDICTS = {
    "restricted": "Diffusion is restricted: D_inst falls with time.",
    "mixture": "The liquid moves at several speeds, but D_inst is not shown to fall with time.",
    "free": "Diffusion is free: D_inst is constant over the times measured.",
    "undecided": "The data do not rule out free diffusion.",
}
_CHANGED = "The sample changed during the run, so this average mixes before and after."
_UNSTEADY = {
    "step": _CHANGED,
    "drift": _CHANGED,
    "outliers": "Some repetitions disagree with the rest: leave them out of this mean.",
    "scatter": "The repetitions disagree beyond their noise: the band of this mean is too narrow.",
}


def marked(title: str, simulated: bool) -> str:
    """Simulated data say so wherever they are shown."""
    return f"SIMULATED · {title}" if simulated else title


def counted(count: int, noun: str = "repetition") -> str:
    """Such as "1,200 repetitions"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def block_warnings(blocks: Iterable[DiffusionResult], mean: DiffusionResult) -> list[Notice]:
    """Those that the mean does not have, each with its block's repetitions."""
    return [
        notice.of_part(f"Rep. {block.selected}")
        for block in blocks
        for notice in block.shown_warnings
        if notice not in mean.notices
    ]


def duration_words(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes:02d} min"
    return f"{minutes} min {seconds:02d} s" if minutes else f"{seconds} s"


def _number(value: float) -> str:
    if 999.5 <= abs(value) < 1e6:  # such as a T1 in ms
        return f"{float(f'{value:.3g}'):g}"
    return f"{value:#.3g}".rstrip(".") if math.isfinite(value) else "–"


def _interval(interval: Interval, unit: str = "") -> str:
    low, high = _number(interval.low), _number(interval.high)
    spread = "" if low == high else f" ({low} to {high})"
    return f"{_number(interval.value)} {unit}".strip() + spread


def estimate_words(estimate: QuantityEstimate) -> str:
    """Such as "0.45 (0.41 to 0.49)", a vague "0.05 to 0.45", or "at least 2.00 s". Or empty."""
    if (interval := estimate.interval) and not estimate.vague:
        return _interval(interval, estimate.unit)
    low, high = (None if end is None else _number(end) for end in (estimate.low, estimate.high))
    if low and high:
        return f"{low} to {high} {estimate.unit}".strip()
    bound = f"at least {low}" if low else f"at most {high}"
    return "" if estimate.withheld else f"{bound} {estimate.unit}".strip()


def _narrowing(share: float, mostly_prior: bool) -> str:
    """Never 100 %, which would say that no doubt is left."""
    return f"{min(100 * share, 99):.0f} %" + ", mostly prior" * mostly_prior


def _against_prior(estimate: QuantityEstimate) -> str:
    if estimate.narrowed is None:
        return ""
    return f"; narrowed by {_narrowing(estimate.narrowed, estimate.mostly_prior)}"


def d_inst_table(result: DiffusionResult, truth: TrueCurve | None = None) -> Table:
    curve = result.d_inst
    headers = ["Time (µs)", "D_inst (µm²/ms)", "95 % band"]
    rows = [
        [name, _number(value), f"{_number(low)} to {_number(high)}"]
        for name, value, low, high in zip(
            curve.bin_names, curve.value, curve.low, curve.high, strict=True
        )
    ]
    if prior := result.prior:
        headers.append("Narrowed by")
        for row, share, marked in zip(rows, prior.narrowed, prior.mostly_prior, strict=True):
            row.append(_narrowing(share, marked))
    if truth:
        headers.append("True (simulated)")
        for row, mean in zip(rows, truth.bin_means(curve.edges_us), strict=True):
            row.append(_number(mean))
    return headers, rows


def blocks_table(blocks: Sequence[DiffusionResult]) -> Table:
    """A row for each bin, and a column for each block with its 95 % band."""
    names = [f"Rep. {_shortened(block.selected)}" for block in blocks]
    if any(block.only_exchange for block in blocks):
        rates = [estimate_words(EXCHANGE_RATE.estimate(block)) for block in blocks]
        return ["", *names], [[EXCHANGE_RATE.name, *rates]]
    columns = [
        [f"{value} ({band})" for _, value, band, *_ in d_inst_table(block)[1]] for block in blocks
    ]
    times = blocks[0].d_inst.bin_names
    return ["Time (µs)", *names], [list(row) for row in zip(times, *columns, strict=True)]


def _shortened(ranges: str) -> str:
    parts = ranges.split(",")
    return ranges if len(parts) <= 4 else ",".join([*parts[:2], "…", parts[-1]])


def heading(evaluation: Evaluation, results: Iterable[DiffusionResult] = ()) -> str:
    """What was analysed and how. The results tell whether a given D0 was really used."""
    data, options = evaluation.measurement, evaluation.options
    what = counted(len(data.amplitudes))
    if left_out := evaluation.left_out:
        what += f" (without {selection.ranges(left_out, 6)})"
    if data.tau_us is not None:
        echoes = f"{len(data.tau_us)} spin echoes"
        what = f"{echoes}, {what}" if len(evaluation.whole.numbers) > 1 else echoes
    results = list(results)
    if results and all(result.shown_as_calibrant for result in results):
        return f"{what} · a calibrant"
    method = " · the paper's method" if options.method == "paper" else ""
    if data.played.stored.all():
        return f"{what}{method}"
    if not method and options.model != "any":
        method = f" · model {options.model}"
    return f"{what}{method} · D0 {d0_words(evaluation, results)}"


def d0_words(evaluation: Evaluation, results: Sequence[DiffusionResult] = ()) -> str:
    """Such as "2.22 µm²/ms given", or "fitted"."""
    if not (d0 := evaluation.options.d0_um2_per_ms):
        return "fitted"
    used = [result.d0_given is not False for result in results if result.usable]
    if all(used) and evaluation.sample.d0_follows_temperature:
        at = f"{evaluation.sample.solvent} at {evaluation.measurement.temperature_c:.1f} °C"
        return f"{d0:.3g} µm²/ms, that of {at}"
    if all(used):
        return f"{d0:g} µm²/ms given"
    if not any(used):
        return f"fitted, as the decay rules out {d0:g} µm²/ms"
    return f"{d0:g} µm²/ms, but fitted in {used.count(False)} of {len(used)} that rule it out"


def verdict(result: DiffusionResult) -> str:
    """One sentence: the gravest thing that speaks against the curve, or else what it shows."""
    if result.exchange and not result.usable:
        return exchange_verdict(result.exchange)
    if not result.usable:
        return "This repetition could not be analysed."
    if result.left_in_coil:
        return "This looks like the calibrant, not your sample: is it still in the coil?"
    if result.steadiness and not result.steady:
        return _UNSTEADY[result.steadiness.change]
    if result.shown_as_calibrant:
        return f"This run of {result.calibrant} is fit to make a calibration."
    if result.calibration_in_doubt:
        return "The calibration is in doubt: read the warnings before using this curve."
    if result.has("large-short-t2-pool"):
        return "Much of the liquid has a very short T2: do not trust this curve."
    if result.quality and result.quality.poor:
        return "The fit is poor: read the warnings before using this curve."
    if result.needs_calibration and not result.calibrated:
        return "Uncalibrated: imperfect pulses may look like restriction."
    if result.calibrant:
        return f"This is the calibrant, {result.calibrant}: it decays as it did in the calibration."
    if result.has("model-beaten"):
        return "The data speak against the chosen model: read the warnings before using this curve."
    return material_verdict(result) or _VERDICTS[verdict_of(result)]


def in_brief(result: DiffusionResult) -> str:
    """A few words for a list of runs."""
    if result.calibrant:
        return f"calibrant: {result.calibrant}"
    if marks := result.marks:
        return ", ".join(marks)
    if result.only_exchange:
        return "".join(rate_words(result))
    values = [result.d_inst.value[index] for index in (min(1, len(result.d_inst.value) - 1), -1)]
    early, late = map(_number, values)
    weighted = ", weighted by T1" if result.t1_weighted else ""
    return f"{verdict_of(result)}: D_inst {early} early, {late} late{weighted}"


def rate_words(result: DiffusionResult) -> list[str]:
    """Such as "exchange rate 140 per s (120 to 160)". None unless some steps store along z."""
    rate = estimate_words(EXCHANGE_RATE.estimate(result))
    return [f"exchange rate {rate}" if rate else "no exchange rate"] if result.exchange else []


def shown_notes(result: DiffusionResult) -> list[Notice]:
    """Those of `shown_notices` that explain a sound number."""
    return [notice for notice in result.shown_notices if notice.level == "note"]


def calibration_age(evaluation: Evaluation) -> str:
    """Such as "3 days before the run". Empty unless it is a calibrated run."""
    run, calibration = evaluation.measurement.run, evaluation.options.calibration
    if run is None or calibration is None:
        return ""
    age_s = (run.record.created - calibration.created.astimezone(UTC)).total_seconds()
    days = abs(age_s) / 86_400
    span = f"{days:.0f} days" if days >= 2 else duration_words(abs(age_s))
    return f"{span} {'before' if age_s >= 0 else 'after'} the run"


def calibrant_rows(evaluation: Evaluation) -> list[tuple[str, str]]:
    """What a run of a calibrant has measured: the pulses."""
    if (trial := evaluation.trial_calibration) is None:
        return []
    liquid, echoes = trial.liquids[0], len(evaluation.measurement.heights_us)
    kept = trial.cumulative[-1]
    return [
        ("Liquid", f"{liquid.name}, D0 {liquid.d0_um2_per_ms:.3g} µm²/ms"),
        ("Echoes clear of the noise", f"{trial.reach} of {echoes}"),
        ("Signal that a pulse keeps, on average", f"{100 * kept ** (1 / (trial.reach - 1)):.1f} %"),
        (f"Signal that the pulses leave at echo {trial.reach}", f"{100 * kept:.0f} %"),
    ]


def history_rows(amendments: Iterable[Amendment]) -> list[tuple[str, str]]:
    """When each amendment was made, and what it changed."""
    return [
        (
            f"{one.time:%Y-%m-%d %H:%M} UTC",
            "; ".join(one.changes) + (f" ({one.why})" if one.why else ""),
        )
        for one in amendments
    ]


def headline_rows(result: DiffusionResult) -> list[tuple[str, str]]:
    """The few numbers that stand beside the curve."""
    rows = _quantity_rows(result, headline_quantities(result))
    return (
        rows + (exchange_rows(result.exchange) if result.exchange else []) + relaxation_rows(result)
    )


def derived_rows(result: DiffusionResult) -> list[tuple[str, str]]:
    """Every number that the result gives."""
    if (derived := result.derived) is None:
        return []
    # The rows of relaxation name each part of the liquid, as well as the whole.
    others = [one for one in QUANTITIES.values() if not one.place.startswith("relaxation.whole")]
    rows = _quantity_rows(result, others)
    if mean := derived.mean_d0_um2_per_ms:
        rows.append(("D0, averaged over all the liquid", _interval(mean, "µm²/ms")))
    # Trapped liquid without a typical radius is described by no one size.
    if (law := derived.short_time) and (derived.trapped is None or derived.trapped.radius_um):
        size = QUANTITIES["radius_um"].summarised(law.pore_size_um)
        rows.append(("Pore size 6V/S, over all the liquid", estimate_words(size)))
    return rows + relaxation_rows(result) + _fit_rows(result) + evidence_rows(result)


def _fit_rows(result: DiffusionResult) -> list[tuple[str, str]]:
    rows, quality = [], result.quality
    if quality and quality.reduced_chi_squared is not None:
        rows.append(("χ² per point, against noise alone", f"{quality.reduced_chi_squared:.2f}"))
    if quality and quality.step_scatter:
        rows.append(("Scatter between steps, as assumed", f"{100 * quality.step_scatter:.2g} %"))
    return rows


def _quantity_rows(
    result: DiffusionResult, quantities: Iterable[Quantity]
) -> list[tuple[str, str]]:
    names, remarks = _particulars(result)
    return [
        (names.get(one.key, one.name), words + remarks.get(one.key, "") + _against_prior(estimate))
        for one in quantities
        if (words := estimate_words(estimate := one.estimate(result)))
    ]


def _particulars(result: DiffusionResult) -> tuple[dict[str, str], dict[str, str]]:
    """The fuller names of some quantities, and what their values rest on, by their keys."""
    names = {"d0_um2_per_ms": "D0 of the solvent", "radius_um": "Typical radius of those pores"}
    shares = (key for key, quantity in QUANTITIES.items() if quantity.scale == "share")
    remarks = dict.fromkeys(shares if result.t1_weighted else (), ", weighted by T1")
    if result.derived and (law := result.derived.short_time):
        at_walls = _resting_on(law.d0_um2_per_ms, "the liquid at the walls")
        remarks["surface_to_volume_per_um"] = at_walls
    if result.derived and (trapped := result.derived.trapped):
        widest = f"in pore radii up to {trapped.widest_radius_um:g} µm"
        names["trapped_fraction"] = f"Trapped fraction, {widest}"
        remarks["radius_um"] = _resting_on(trapped.d0_um2_per_ms, "the liquid in them")
    return names, remarks


def _resting_on(d0: Interval | None, whose: str) -> str:
    """Older results rest on the solvent's."""
    if d0 is None:
        return ", with the solvent's D0"
    return f", with D0 {_number(d0.value)} µm²/ms for {whose}"


def relaxation_rows(result: DiffusionResult) -> list[tuple[str, str]]:
    """The T1 and T2 that the steps of a cycle showed."""
    if (found := result.relaxation) is None:
        return []
    parts = {
        "all the liquid": found.whole,
        "the free part": found.quick,
        "the slow part": found.slow,
    }
    return [
        (
            f"{quantity.name} of {part}",
            estimate_words(quantity.summarised(time_ms, quantity.resolved_in_place(result)))
            + (_against_prior(quantity.estimate(result)) if times is found.whole else ""),
        )
        for part, times in parts.items()
        if times
        for quantity in (QUANTITIES["t1_ms"], QUANTITIES["t2_ms"])
        if (time_ms := getattr(times, quantity.key))
    ]


def settings_rows(
    evaluation: Evaluation, result: DiffusionResult | None = None
) -> list[tuple[str, str]]:
    """How it was measured and analysed. The result tells whether a given D0 was really used."""
    data, options = evaluation.measurement, evaluation.options
    d0_used = result is None or result.d0_given is not False
    rows: dict[str, Any] = {
        "Method": {"modes": "pools of liquid (modes)", "paper": "the paper's"}[options.method],
        "Model of the sample": str(options.model) if options.method == "modes" else None,
        "Version of the analysis": result and (result.analysis_version or "before 3"),
        "Seed": result and result.seed,
        "Libraries": result and ", ".join(map(" ".join, result.libraries.items())),
        "Repetitions": len(data.amplitudes),
        "Repetitions left out": selection.ranges(evaluation.left_out, 100),
        "D0": d0_words(evaluation, [result] if result else []),
        "SD of that D0 (µm²/ms)": (d0_used and options.given_d0_sd_um2_per_ms) or None,
        "T2 corrected for (ms)": options.t2_ms or "no",
    }
    rows |= {one.caption: getattr(options, one.key) or None for one in ANALYSIS if one.in_heading}
    if result and (result.shown_as_calibrant or result.only_exchange):
        rows = {
            name: value for name, value in rows.items() if not ("D0" in name or name == "Method")
        }
    if data.tau_us is not None:
        rows["τ of the spin echoes (µs)"] = _heights(tuple(data.tau_us))
    elif data.protocol is None:  # a table of double spin echoes
        del rows["T2 corrected for (ms)"]
    else:
        rows["Calibration"] = calibration_words(options.calibration) or "none"
        rows["Calibration made"] = calibration_age(evaluation)
        rows |= {"Protocol": data.protocol.name, "Heights (µs)": _heights(tuple(data.heights_us))}
        if not data.played.is_train:
            rows["Heights (µs)"] = "; ".join(
                f"{_heights(step.heights_us)}{_stored(step)} after {step.recovery_ms:g} ms"
                for step in data.played.steps[:60]
            )
    if data.played.has_readouts:
        del rows["T2 corrected for (ms)"]  # each pool's own is found
    if data.shapes is not None and data.protocol:
        rows["pulses.length_us"] = data.protocol.pulses.length_us
        rows |= _keys("acquisition", data.protocol.acquisition.model_dump())
    if data.run:
        record = data.run.record
        rows |= _keys("label", dict(data.run.labels))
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


def _stored(step: PlayedStep) -> str:
    storage = step.storage
    return f" and {storage.height_us:g}, stored for {storage.mixing_ms:g} ms," if storage else ""


def _keys(section: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{section}.{key}": value for key, value in values.items()}


def _heights(heights_us: tuple[float, ...]) -> str:
    shown = " ".join(f"{height_us:g}" for height_us in heights_us[:120])
    return shown + (f" … ({len(heights_us)} in all)" if len(heights_us) > 120 else "")
