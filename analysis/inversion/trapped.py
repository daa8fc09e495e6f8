"""How much of the liquid is trapped, and in pores of which radius, where the data show it."""

import numpy as np

from analysis.inversion.solution import PoolDraws, Solution, geometric_mean, geometric_means
from analysis.results import Interval, RadiusSpread, TrappedLiquid, TwoPools, summarise
from sequences.arrays import Floats

_LEAST_FRACTION = 0.02
_NOTABLE_FRACTION = 0.25
_WIDEST_FRACTION = 0.6
_WIDEST_RADIUS_RATIO = 4.0
_EDGES_UM = np.array([0.175, 0.35, 0.7, 1.4, 2.8])  # doubled or halved to suit the echoes


def trapped_fraction(pools: PoolDraws) -> Interval:
    """The trapped share of all the liquid, however little the data say of it."""
    return Interval.of(trapped_fractions(pools))


def trapped_fractions(pools: PoolDraws) -> Floats:
    """That of each draw."""
    fractions: Floats = _trapped(pools).sum(axis=1).clip(max=1)
    return fractions


def typical_radii_um(pools: PoolDraws) -> Floats:
    """That of each draw's trapped liquid; NaN if it has none behind walls."""
    return geometric_means(*_behind_walls(pools))


def trapped_liquid(solution: Solution, notes: list[str]) -> TrappedLiquid | None:
    """The trapped liquid if the data show roughly how much there is, or None and a note."""
    if (pools := solution.pools) is None:
        notes.append('No trapped fraction is given: it needs the method "modes".')
        return None
    edges_um, fraction = _edges_um(pools), trapped_fraction(pools)
    if np.median((pools.enclosed - _trapped(pools)).sum(axis=1)) > _NOTABLE_FRACTION:
        notes.append(
            f"Much of the liquid meets the walls of pores with radii above {edges_um[-1]:g} µm. "
            "It leaves no signal before it has crossed them, so it may well be trapped, but is "
            "not counted."
        )
    if fraction.high < 2 * _LEAST_FRACTION:
        notes.append(
            f"No trapped fraction is given: it is below {2 * _LEAST_FRACTION:.0%}, in pores with "
            f"radii up to {edges_um[-1]:g} µm."
        )
        return None
    if fraction.low < _LEAST_FRACTION or fraction.high - fraction.low > _WIDEST_FRACTION:
        notes.append(
            f"No trapped fraction is given: the data allow anything from {fraction.low:.0%} to "
            f"{fraction.high:.0%} of the liquid."
        )
        return None
    radius = spread = d0 = None
    if solution.restricted:  # else the liquid may be slow without any walls
        shares, radii_um = _behind_walls(pools)
        radius, spread = _typical_radius(shares, radii_um), _spread(shares, radii_um, edges_um)
        d0 = geometric_mean(shares, pools.d0) if radius else None
    if radius is None:
        notes.append(
            "No typical radius is given: the trapped liquid may be in pores of many sizes."
        )
    return TrappedLiquid(
        fraction=fraction,
        widest_radius_um=edges_um[-1],
        radius_um=radius,
        spread=spread,
        d0_um2_per_ms=d0,
    )


def two_pools(solution: Solution, trapped: TrappedLiquid | None) -> TwoPools | None:
    """The trapped liquid beside the rest."""
    if solution.pools is None or trapped is None or trapped.radius_um is None:
        return None
    return TwoPools(
        restricted_fraction=trapped.fraction,
        radius_um=trapped.radius_um,
        d0_um2_per_ms=Interval.of(solution.d0_draws),
        fitted=(solution.fitted / solution.kept / solution.i0).tolist(),
        preferred=solution.pools.several,
    )


def _edges_um(pools: PoolDraws) -> Floats:
    edges_um: Floats = _EDGES_UM * 2 ** np.round(np.log2(pools.widest_seen_um / _EDGES_UM[-1]))
    return edges_um


def _trapped(pools: PoolDraws) -> Floats:
    trapped: Floats = pools.enclosed * ~(pools.radius_um > _edges_um(pools)[-1])
    return trapped


def _behind_walls(pools: PoolDraws) -> tuple[Floats, Floats]:
    """The shares and the radii of the trapped pools that have walls."""
    walled = np.isfinite(pools.radius_um)
    return _trapped(pools) * walled, np.where(walled, pools.radius_um, 1.0)


def _typical_radius(shares: Floats, radii_um: Floats) -> Interval | None:
    radius = geometric_mean(shares, radii_um)
    return radius if radius and radius.high <= _WIDEST_RADIUS_RATIO * radius.low else None


def _spread(shares: Floats, radii_um: Floats, edges_um: Floats) -> RadiusSpread:
    classes = np.searchsorted(edges_um[1:-1], radii_um)
    draws = np.einsum("dp,dpc->dc", shares, np.eye(len(edges_um) - 1)[classes])
    return RadiusSpread(edges_um=edges_um.tolist(), **summarise(draws, draws.mean(axis=0)))
