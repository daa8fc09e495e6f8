"""Differences in plain sentences, with their size."""

import math

import numpy as np

from analysis.findings.estimates import Change, Shift
from analysis.quantities import MEAN_D_INST, QUANTITIES


def rounded(shift: Shift, sign: str = "+") -> tuple[str, str, str]:
    """Its value and bounds, to the digits that the interval's width gives a meaning."""
    margin = max((shift.high - shift.low) / 2, 1e-6)
    digits = max(0, 1 - math.floor(math.log10(margin)))
    value, low, high = (f"{n:{sign}.{digits}f}" for n in (shift.value, shift.low, shift.high))
    return value, low, high


def p_words(p_value: float) -> str:
    """Such as "p = 0.012"."""
    return "p ≤ 0.001" if p_value <= 0.001 else f"p = {p_value:.2g}"


def clearest_bin(change: Change) -> int:
    """The one whose change is largest against its interval."""
    curve = change.d_inst
    return int(np.argmax(np.abs(curve.value) / (np.subtract(curve.high, curve.low) + 1e-30)))


def size_words(change: Change, real: bool) -> str:
    """How large it is. Only a change that is known to be `real` may be shown by its best bin."""
    edges_us, shift = change.d_inst.edges_us, change.quantities[MEAN_D_INST.key]
    where = f"Averaged over {edges_us[0]:g}-{edges_us[-1]:g} µs"
    if real and not shift.shown and change.in_bin(best := clearest_bin(change)).shown:
        where = f"Where it is clearest, at {edges_us[best]:g}-{edges_us[best + 1]:g} µs"
        shift = change.in_bin(best)
    value, low, high = rounded(shift)
    part = f", or {100 * shift.value / shift.reference:+.1f} %" if shift.reference > 0 else ""
    words = f"{where}, D_inst changes by {value} µm²/ms{part} (95 % interval {low} to {high})."
    for key, moved in change.quantities.items():
        if real and moved.shown and (quantity := QUANTITIES[key]).scale == "share":
            words += " The {} changes by {} ({} to {}).".format(
                quantity.name.lower(), *rounded(moved)
            )
    return words


def direction(change: Change) -> str | None:
    """Whether D_inst is "lower" or "higher", if the bins that show a change agree."""
    shifts = [change.in_bin(index) for index in range(len(change.d_inst.value))]
    shifts.append(change.quantities[MEAN_D_INST.key])
    ways = {"higher" if shift.value > 0 else "lower" for shift in shifts if shift.shown}
    return ways.pop() if len(ways) == 1 else None
