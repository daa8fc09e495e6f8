"""The times that a train sees, and the bins in which D_inst(t) is reported."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.kernels import interval_weighting
from analysis.played import Played
from analysis.results import Sensitivity
from sequences.arrays import Floats

PAPER_BINS_US = (50.0, 50.0, 50.0, 50.0, 75.0, 75.0, 125.0, 139.0)
_PAPER_SHORTEST_US, _PAPER_LONGEST_US = 49.0, 329.0
_CYCLE_LONGEST_OVER_SHORTEST = _PAPER_LONGEST_US / _PAPER_SHORTEST_US
_FAINTEST_WEIGHT = 0.03


def default_bins_us(heights_us: ArrayLike) -> tuple[float, ...]:
    """The paper's eight widths, stretched to suit the shortest and the longest height."""
    last = np.max(heights_us) / _PAPER_LONGEST_US
    first = min(np.min(heights_us) / _PAPER_SHORTEST_US, last)
    edges_us = np.cumsum(PAPER_BINS_US) * np.geomspace(first, last, len(PAPER_BINS_US))
    digits = max(0, 1 - int(np.floor(np.log10(edges_us[0]))))
    return tuple(np.diff(edges_us, prepend=0).round(digits).tolist())


def bins_for(played: Played) -> tuple[float, ...]:
    """The default for any steps. A cycle's long heights are there to weigh the pools, so its bins
    keep the paper's proportions, and compare with those of a train.
    """
    heights_us = played.all_heights_us
    if played.varies_recovery:
        heights_us = heights_us.clip(max=heights_us.min() * _CYCLE_LONGEST_OVER_SHORTEST)
    return default_bins_us(heights_us)


def sensitivity(heights_us: Floats) -> Sensitivity:
    """Of the echoes with these heights. It starts at the shortest and ends where ΣC_n(t) fades."""
    times_us = np.linspace(0, 2 * heights_us.max(), 81)
    weight = interval_weighting(heights_us, times_us).sum(axis=0)
    weight /= weight.max()
    return Sensitivity(
        time_us=times_us.round(3).tolist(),
        weight=weight.round(5).tolist(),
        from_us=float(heights_us.min()),
        to_us=round(float(times_us[weight >= _FAINTEST_WEIGHT][-1]), 3),
    )
