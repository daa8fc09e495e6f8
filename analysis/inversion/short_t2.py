"""Liquid whose signal is gone almost at once, and what that does to the curve."""

import numpy as np

from analysis.inversion.prior import Pools, Prior
from sequences.arrays import Floats
from sequences.notices import Notice, warning

_SHORT_T2_MS = 4.0  # a few heights, or the first block of a readout
_LARGEST_ALLOWED_SHARE = 0.15  # the prior expects a few per cent, as in yeast
_SURE = 0.9


def short_t2_notices(fractions: Floats, pools: Pools, prior: Prior) -> list[Notice]:
    """A warning if the draws hold such liquid. The bands allow only for a little of it."""
    of_that_kind = prior.has_short_t2[pools.kind] > 0
    share = (fractions * (of_that_kind | (pools.r2_per_ms > 1 / _SHORT_T2_MS))).sum(axis=1)
    if np.mean(share > 0) <= _SURE:
        return []
    if np.median(share) > _LARGEST_ALLOWED_SHARE:
        text = (
            f"Do not trust this curve: about {np.median(share):.0%} of the liquid seems to have a "
            f"T2 under {_SHORT_T2_MS:g} ms. The echoes show too little of how much there is and "
            "how it moves, and the bands do not allow for that."
        )
        remedy = "Check the calibration and D0. Iron or manganese in the sample shortens T2."
        return [warning("large-short-t2-pool", text, remedy)]
    text = (
        "The first echoes decay faster than the rest explain. That was put down to "
        f"{np.median(share):.0%} of the liquid with a very short T2, as in yeast, and the bands "
        "allow for it."
    )
    remedy = "Check the calibration and D0: lost signal or too low a D0 look the same."
    return [warning("short-t2-pool", text, remedy)]
