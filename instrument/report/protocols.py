"""A protocol's timing and leakage as rows of text, the same in the terminal and the console."""

import math

from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS, LEAKAGE_FLIP_DEG
from sequences.design.review import MEASURABLE_SIGNAL, CycleReview, Review
from sequences.limits import duty_cycle


def percent(fraction: float, sign: str = "") -> str:
    """To three digits."""
    return f"{round(100 * fraction, 6):{sign}.3g} %" if math.isfinite(fraction) else "unknown"


def summary_rows(review: Review | CycleReview) -> list[tuple[str, str]]:
    """Names and their values."""
    protocol, acquisition = review.protocol, review.protocol.acquisition
    heights_us = [height_us for step in protocol.steps for height_us in step.encoding_heights_us]
    heights = f"heights {min(heights_us):g} to {max(heights_us):g} µs"
    if isinstance(review, CycleReview):
        recoveries_ms = sorted({step.recovery_ms for step in protocol.steps})
        return [
            ("Steps", f"{len(protocol.steps)}, {heights}, {protocol.scans} scans"),
            ("Recoveries", f"{', '.join(f'{each:g}' for each in recoveries_ms)} ms"),
            ("Duration", f"{protocol.duration_s:g} s a repetition, if the PC loses no time"),
            ("Duty cycle", f"{percent(duty_cycle(protocol))} at most"),
            *_storage_rows(review),
        ]
    scans = f"{acquisition.scans} scans of {review.table.length_us / 1000:.4g} ms"
    pace = f"one every {acquisition.repetition_time_ms:g} ms"
    pulses = f"{LEAKAGE_FLIP_DEG:g}° pulses at D = {LEAKAGE_D_UM2_PER_MS:g} µm²/ms"
    rows = [
        ("Echoes", f"{len(heights_us)}, {heights}"),
        ("Total b", f"{review.b_ms_per_um2[-1]:.4g} ms/µm² at {review.gradient_t_per_m:g} T/m"),
        ("Duration", f"{protocol.duration_s:g} s a repetition: {scans}, {pace}"),
        ("Duty cycle", percent(duty_cycle(protocol))),
        ("Leakage", f"{percent(review.leakage)} with {pulses}"),
    ]
    if 0 < review.measurable_echoes < len(heights_us):
        early = f"{percent(review.measurable_leakage)} in the first {review.measurable_echoes}"
        kept = f"the direct pathway keeps {percent(MEASURABLE_SIGNAL)} of the signal"
        rows.append(("", f"{early} echoes, where {kept}"))
    return [*rows, ("Rules", review.rules_in_words)]


def _storage_rows(review: CycleReview) -> list[tuple[str, str]]:
    if not (strays := list(review.strays.values())):
        return []
    steps = [review.protocol.steps[number - 1] for number in review.strays]
    mixing_ms = sorted({step.storage.mixing_ms for step in steps if step.storage})
    kept = [[stray for stray in each if not stray.removed_by_phase_cycle] for each in strays]
    nearest_us = min(stray.miss_us for each in kept for stray in each)
    times = ", ".join(f"{each:g}" for each in mixing_ms)
    fate = f"the phase cycle keeps up to {max(map(len, kept))}, and none of those reaches a window"
    return [
        ("Storage", f"in {len(steps)} of the steps, for {times} ms"),
        ("Strays", f"{len(strays[0])} pathways in each: {fate}"),
        ("", f"the nearest peaks {nearest_us:g} µs from a window's centre"),
    ]
