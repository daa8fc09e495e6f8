"""What a verdict tests beside the curve, and how its tests share one level."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

from analysis.findings.estimates import Change

CURVE = "d_inst_um2_per_ms"
# Fewer cells, smaller cells and leakier cells. Each further test costs the others some power.
CAUSES = "slow_fraction", "cell_radius_um", "residence_ms", "exchange_rate_per_s"

_Key = TypeVar("_Key", bound=Hashable)


def holm(p_values: Mapping[_Key, float]) -> dict[_Key, float]:
    """Raised so that a level holds for all the tests together, however many effects are real."""
    adjusted, highest = dict(p_values), 0.0
    for rank, key in enumerate(sorted(p_values, key=p_values.__getitem__)):
        adjusted[key] = highest = max(highest, min(1.0, (len(p_values) - rank) * p_values[key]))
    return adjusted


def what_changed(p_values: Mapping[str, float], level: float, change: Change) -> list[str]:
    """The keys that pass. A quantity must also move further than the prior could have pulled it."""
    shown = {CURVE, *(key for key, shift in change.quantities.items() if shift.shown)}
    return [key for key, p_value in p_values.items() if p_value < level and key in shown]
