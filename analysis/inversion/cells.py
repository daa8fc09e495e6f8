"""What each draw says of the cells: how long liquid stays in them, their size and their membrane.

A result gives such a number only if the data show cells, and otherwise the reason.
"""

import numpy as np

from analysis.inversion.solution import PoolDraws, Solution
from sequences.arrays import Floats

# A stay outside these is as good as instant, or as good as for ever, in recoveries and readouts.
RESOLVED_RESIDENCES_MS = (4.0, 10_000.0)
_LEAST_USEFUL_BOUND_MS = 10.0  # the prior alone gives a lower bound not far below this
_LEAST_SHARE = 0.03  # of the liquid
_NO_CELLS = "The data do not show that any liquid is enclosed."


def residences_ms(solution: Solution) -> Floats | str:
    """The liquid in the cells over the flow out of them. Infinite if they are sealed."""
    if (pools := solution.pools) is None or pools.leaks_per_ms is None:
        return "It needs a cycle with readouts, such as one-minute, and a model with leaky cells."
    if _may_be_empty(_in_cells(pools)):
        return _NO_CELLS
    stays_ms = each_residence_ms(pools)
    low, high = np.nanquantile(stays_ms, [0.025, 0.975], method="nearest")
    if low < _LEAST_USEFUL_BOUND_MS and high > RESOLVED_RESIDENCES_MS[1]:
        return (
            "The data allow any, from a few ms to sealed cells: T1 and T2 differ too little "
            "between inside and outside, for this noise. The preset exchange needs no contrast."
        )
    return stays_ms


def radii_um(solution: Solution) -> Floats | str:
    """The cells' radius as spheres, averaged over their liquid."""
    if (pools := solution.pools) is None or pools.leaks_per_ms is None or not solution.restricted:
        return "It needs a cycle with readouts that shows walls, and a model with leaky cells."
    return _NO_CELLS if _may_be_empty(_in_sized_cells(pools)) else each_radius_um(pools)


def permeabilities_um_per_s(solution: Solution) -> Floats | str:
    """R/(3τ), which holds for spheres whose liquid is mixed long before it leaves."""
    lacking = any(isinstance(part(solution), str) for part in (residences_ms, radii_um))
    if lacking or solution.pools is None:
        return "It needs both a residence time and a cell radius."
    return each_permeability_um_per_s(solution.pools)


def resolved_permeabilities_um_per_s(solution: Solution) -> tuple[float, float]:
    """Those that the longest and the shortest resolved residence time stand for."""
    radii = radii_um(solution)
    radius_um = 1.0 if isinstance(radii, str) else float(np.nanmedian(radii))
    most, least = (1000 * radius_um / (3 * stay_ms) for stay_ms in RESOLVED_RESIDENCES_MS)
    return least, most


def each_residence_ms(pools: PoolDraws) -> Floats:
    """That of each draw; NaN if it has no cells."""
    shares, leaks_per_ms = _in_cells(pools), 0 if pools.leaks_per_ms is None else pools.leaks_per_ms
    with np.errstate(divide="ignore", invalid="ignore"):
        stays_ms: Floats = shares.sum(axis=1) / (shares * leaks_per_ms).sum(axis=1)
    return stays_ms


def each_radius_um(pools: PoolDraws) -> Floats:
    """That of each draw; NaN if it has no cells."""
    shares = _in_sized_cells(pools)
    with np.errstate(invalid="ignore"):
        radii: Floats = np.nansum(shares * pools.radius_um, axis=1) / shares.sum(axis=1)
    return radii


def each_permeability_um_per_s(pools: PoolDraws) -> Floats:
    """That of each draw; NaN if it has no cells."""
    return 1000 * each_radius_um(pools) / (3 * each_residence_ms(pools))


def _in_cells(pools: PoolDraws) -> Floats:
    shares: Floats = pools.enclosed * ~pools.is_quick
    return shares


def _in_sized_cells(pools: PoolDraws) -> Floats:
    shares: Floats = _in_cells(pools) * np.isfinite(pools.radius_um)
    return shares


def _may_be_empty(shares: Floats) -> bool:
    return bool(np.quantile(shares.sum(axis=1), 0.025) < _LEAST_SHARE)
