"""Differences in plain sentences, with their size."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from analysis.findings.causes import CURVE
from analysis.findings.estimates import Change, Shift
from analysis.quantities import MEAN_D_INST, QUANTITIES
from analysis.results import Interval


def rounded(shift: Interval, sign: str = "+") -> tuple[str, str, str]:
    """Its value and bounds, to the digits that the interval's width gives a meaning."""
    margin = max((shift.high - shift.low) / 2, 1e-6)
    digits = max(0, 1 - math.floor(math.log10(margin)))
    value, low, high = (f"{n:{sign}.{digits}f}" for n in (shift.value, shift.low, shift.high))
    return value, low, high


def shift_words(shift: Shift) -> tuple[str, str]:
    """Its size and its interval, such as "× 0.21" and "0.15 to 0.30". A bound has no interval."""
    found, times, digits = (shift.ratio, "× ", "#.3g") if shift.ratio else (shift, "", "+.3g")
    value, low, high = (f"{n:{digits}}".rstrip(".") for n in (found.value, found.low, found.high))
    if math.isnan(found.value):
        return f"{times}{low} or more" if math.isnan(found.high) else f"{times}{high} or less", ""
    if not shift.ratio:
        value, low, high = rounded(shift)
    return times + value, f"{low} to {high}"


def in_a_series(words: Sequence[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def p_words(p_value: float) -> str:
    """Such as "p = 0.012"."""
    return "p ≤ 0.001" if p_value <= 0.001 else f"p = {p_value:.2g}"


def clearest_bin(change: Change) -> int:
    """The one whose change is largest against its interval."""
    curve = change.d_inst
    return int(np.argmax(np.abs(curve.value) / (np.subtract(curve.high, curve.low) + 1e-30)))


def size_words(change: Change, real: bool, causes: Collection[str] = ()) -> str:
    """How large it is. Only a change that is known to be `real` may be shown by its best bin.

    `causes` are the keys of the quantities that were shown to change.
    """
    words = _curve_words(change, real) if change.has_curve else ""
    for key, moved in change.quantities.items():
        quantity = QUANTITIES[key]
        is_clear_share = real and moved.shown and quantity.scale == "share"
        if key in causes or is_clear_share or not change.has_curve:
            size, interval = shift_words(moved)
            words += f" The {quantity.name.lower()} changes by {size}"
            words += f" ({interval})." if interval else "."
    return words.strip()


def _curve_words(change: Change, real: bool) -> str:
    edges_us, shift = change.d_inst.edges_us, change.quantities[MEAN_D_INST.key]
    where = f"Averaged over {edges_us[0]:g}-{edges_us[-1]:g} µs"
    if real and not shift.shown and change.in_bin(best := clearest_bin(change)).shown:
        where = f"Where it is clearest, at {edges_us[best]:g}-{edges_us[best + 1]:g} µs"
        shift = change.in_bin(best)
    value, low, high = rounded(shift)
    part = f", or {100 * shift.value / shift.reference:+.1f} %" if shift.reference > 0 else ""
    return f"{where}, D_inst changes by {value} µm²/ms{part} (95 % interval {low} to {high})."


def _name(key: str) -> str:
    return "D_inst" if key == CURVE else f"the {QUANTITIES[key].name.lower()}"


def changes_in_words(change: Change, keys: Sequence[str], lower: str, higher: str) -> str:
    """Such as "D_inst rises and the slow fraction falls". Empty if none has one direction."""
    verbs, clauses = {"lower": lower, "higher": higher}, []
    for key in keys:
        if key != CURVE:
            clauses.append(f"{_name(key)} {higher if change.quantities[key].low > 0 else lower}")
        elif way := direction(change):
            clauses.append(f"D_inst {verbs[way]}")
    words = in_a_series(clauses) if clauses else ""
    return words[:1].upper() + words[1:]


def unchanged_words(tested: Collection[str], changed: Collection[str]) -> str:
    """What else was tested, as a sentence to follow another. Empty if it was the curve alone."""
    if len(tested) < 2 or not (rest := [_name(key) for key in tested if key not in changed]):
        return ""
    return f" No change is shown in {in_a_series(rest, 'or')}."


def direction(change: Change) -> str | None:
    """Whether D_inst is "lower" or "higher", if the bins that show a change agree."""
    shifts = [change.in_bin(index) for index in range(len(change.d_inst.value))]
    shifts.append(change.quantities[MEAN_D_INST.key])
    ways = {"higher" if shift.value > 0 else "lower" for shift in shifts if shift.shown}
    return ways.pop() if len(ways) == 1 else None
