"""What a test over all bins looks at, and how its many columns become one number.

The echoes fix some combinations of the bins far better than any single bin. The fitted decay holds
just those, so where results share their echoes it is the sharpest way to tell them apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import xlogy

from analysis.decay import MIN_ECHOES
from analysis.findings.estimates import Estimates
from analysis.results import DiffusionResult
from sequences.arrays import Floats

Kind = Literal["decays", "bins", "quantities"]  # the last where there is no curve to test

# No two measurements are taken to agree better than this part of D. It is 0.2 °C.
LEAST_SCATTER = 0.005
_SAME_B = 0.005


@dataclass(frozen=True)
class Evidence:
    """A row for each result, in columns of about equal noise."""

    kind: Kind
    rows: Floats
    least_scatter: float  # how far `LEAST_SCATTER` moves a row

    @classmethod
    def of(cls, results: Sequence[DiffusionResult]) -> Self:
        """The shapes of their decays if those compare, or else their bins over their bands."""
        if any(result.only_exchange for result in results):
            return cls("quantities", np.empty((len(results), 0)), 0.0)
        if (decays := _like_decays(results)) is not None:
            typical = decays.mean(axis=0).clip(min=0)
            sizes = np.linalg.norm(decays, axis=1, keepdims=True) / np.linalg.norm(typical)
            moved = np.linalg.norm(xlogy(typical, typical))
            return cls("decays", decays / sizes, LEAST_SCATTER * float(moved))
        curves = Estimates.of_curves([result.d_inst for result in results])
        rows = curves.value / np.maximum(curves.half_width.mean(axis=0), 1e-12)
        return cls("bins", rows, LEAST_SCATTER * float(np.linalg.norm(rows.mean(axis=0))))


def common_score(departures: Floats) -> Floats:
    """One number for each row: its place along the pattern in which the rows vary most.

    The pattern comes from all rows alike, whatever their group or time. A t-test on such scores
    keeps its level however many and however correlated the columns are (Läuter's spherical test).
    """
    score: Floats = departures @ np.linalg.svd(departures, full_matrices=False)[2][0]
    return score


def _like_decays(results: Sequence[DiffusionResult]) -> Floats | None:
    """The fitted echoes that all have, unless their weightings differ or relaxation shapes them."""
    decays = [result.decay for result in results if result.decay]
    if len(decays) < len(results) or any(one.relaxation or one.exchange for one in results):
        return None
    shared = sorted(set.intersection(*(set(decay.echo) for decay in decays)))
    if len(shared) < MIN_ECHOES:
        return None
    b_values, fitted = np.array(
        [np.array([d.b_ms_per_um2, d.fitted])[:, np.isin(d.echo, shared)] for d in decays]
    ).swapaxes(0, 1)
    # A cycle repeats its b values, at several recovery times and along each readout.
    diffusion_alone = len(set(b_values[0])) > len(shared) / 2
    return fitted if diffusion_alone and np.allclose(b_values, b_values[0], _SAME_B) else None
