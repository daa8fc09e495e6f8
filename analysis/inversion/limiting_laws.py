"""The short-time and long-time laws of D(t), each fitted only where it holds."""

import numpy as np

from analysis.inversion.solution import Solution
from analysis.kernels import StepBasis
from analysis.results import Interval, PowerLaw, Sensitivity, ShortTimeLaw
from sequences.arrays import Floats

_SHORT_TIME_LIMIT = 0.08  # of τ_D, as in the paper's own comparison
# τ_D from S/V is far too long where small pores hold only part of the liquid. So the fall of
# D_inst must also be no further on than that of a closed sphere at the limit above.
_SHORT_TIME_FALL = 0.6
_NEGLECTED_TERMS_SD = 0.05  # of S/V: the law itself is no better over such a stretch
_LEVELLED_OFF_FALL = 0.75
_LEAST_SURFACE_PER_UM = 1e-6
_SEED = 4
_WITHHELD = "S/V, pore size and permeability are not given"
_PERMEABILITY_NOTE = (
    "κ is the permeability as the paper defines it. Multiply it by 3 to compare it with a "
    "membrane's permeability from other methods. It is rough: curved or very leaky walls make it "
    "too low."
)


def short_time_law(solution: Solution, seen: Sensitivity, notes: list[str]) -> ShortTimeLaw | None:
    """The law fitted over the longest stretch of seen times that is short for this sample."""
    if isinstance(solution.basis, StepBasis) and np.ptp(solution.d0_draws) > 0:
        notes.append(f'{_WITHHELD}: with the method "paper" they need a given D0.')
        return None
    shortest_us = 2 * seen.from_us
    for to_us in np.geomspace(max(seen.to_us, shortest_us), shortest_us, 12):
        fallen = _fallen(solution, to_us)
        if fallen > _SHORT_TIME_FALL:
            reason = f"by then D_inst has made {fallen:.0%} of its fall to D∞"
            continue
        surface, permeability = _fit_short_time(solution, seen.from_us, to_us)
        crossing_us = 1000 * float(np.median((6 / surface) ** 2 / (2 * _wall_d0(solution))))
        if to_us > _SHORT_TIME_LIMIT * crossing_us:
            reason = (
                f"the law holds only up to about {_SHORT_TIME_LIMIT * crossing_us:.0f} µs "
                f"({_SHORT_TIME_LIMIT:.0%} of τ_D, the time to cross a pore)"
            )
            continue
        if np.quantile(surface, 0.025) <= _LEAST_SURFACE_PER_UM:
            notes.append(f"{_WITHHELD}: the data do not show the early fall of D_inst clearly.")
            return None
        notes.append(_PERMEABILITY_NOTE)
        surface = _with_neglected_terms(surface)
        return ShortTimeLaw(
            surface_to_volume_per_um=Interval.of(surface),
            pore_size_um=Interval.of(6 / surface),
            permeability_um_per_ms=Interval.of(permeability),
            to_us=float(to_us),
            d0_um2_per_ms=Interval.of(_wall_d0(solution)),
        )
    notes.append(
        f"{_WITHHELD}: the pores are too small for this train. The short-time law would have to "
        f"hold from {seen.from_us:.0f} to at least {shortest_us:.0f} µs, but {reason}. "
        "A train with shorter heights sees earlier times."
    )
    return None


def power_law(solution: Solution, seen: Sensitivity, notes: list[str]) -> PowerLaw | None:
    """The law by which D(t) nears D∞, if D_inst has levelled off within the times seen."""
    from_us = seen.to_us / 2
    falling = ~np.isnan(each := exponents(solution, from_us, seen.to_us))
    if _fallen(solution, from_us) < _LEVELLED_OFF_FALL or falling.mean() < 0.9:
        notes.append(
            f"No long-time power law is given: D_inst has not levelled off by {from_us:.0f} µs, "
            "so D∞ too is an extrapolation."
        )
        return None
    return PowerLaw(exponent=Interval.of(each[falling]), from_us=from_us, to_us=seen.to_us)


def exponents(solution: Solution, from_us: float, to_us: float) -> Floats:
    """That of the power law in each draw; NaN if its D(t) does not fall."""
    times_ms = np.geomspace(from_us, to_us, 8) / 1000
    excess = _d_of_t(solution, times_ms) - solution.d_inst_draws(np.inf)[:, None]
    falling, found = (excess > 0).all(axis=1), np.full(len(excess), np.nan)
    found[falling] = -np.polyfit(np.log(times_ms), np.log(excess[falling]).T, 1)[0]
    return found


def short_time_draws(solution: Solution, from_us: float, to_us: float) -> tuple[Floats, Floats]:
    """S/V and κ of each draw, by the law over these times; NaN if it shows no walls."""
    surface, permeability = _fit_short_time(solution, from_us, to_us)
    if_walled = np.where(surface > _LEAST_SURFACE_PER_UM, 1.0, np.nan)
    return _with_neglected_terms(surface) * if_walled, permeability * if_walled


def _with_neglected_terms(surface: Floats) -> Floats:
    return surface * np.random.default_rng(_SEED).lognormal(0, _NEGLECTED_TERMS_SD, len(surface))


def _d0(solution: Solution) -> Floats:
    return np.maximum(solution.mean_d0_draws, 1e-12)


def _wall_d0(solution: Solution) -> Floats:
    """Each wall takes from D(t) as D0^1.5 of the liquid beside it, so this mean gives S/V."""
    if (pools := solution.pools) is None:
        return _d0(solution)
    surface = pools.surface_per_um + 1e-12 * pools.fractions
    mean: Floats = np.average(pools.d0**1.5, axis=1, weights=surface) ** (2 / 3)
    return mean


def _d_of_t(solution: Solution, times_ms: Floats) -> Floats:
    return solution.draws @ (solution.basis.integral(times_ms) / times_ms)


def _fallen(solution: Solution, time_us: float) -> float:
    """The share of the way from D0 to D∞ that D_inst has come by this time."""
    so_far = solution.mean_d0_draws - solution.d_inst_draws(time_us)
    whole = np.maximum(solution.mean_d0_draws - solution.d_inst_draws(np.inf), 1e-12)
    return min(float(np.median(so_far / whole)), 1.0)


def _fit_short_time(solution: Solution, from_us: float, to_us: float) -> tuple[Floats, Floats]:
    """S/V and κ of each draw."""
    d0, times_ms = _d0(solution), np.linspace(from_us, to_us, 12) / 1000
    fall = 1 - _d_of_t(solution, times_ms) / d0[:, None]
    # The term in t may have either sign: leaky walls add to it and curved ones take from it.
    root, linear = np.linalg.pinv(np.column_stack([np.sqrt(times_ms), -times_ms])) @ fall.T
    surface = root * 9 * np.sqrt(np.pi) * d0 / (4 * _wall_d0(solution) ** 1.5)
    surface = np.maximum(surface, _LEAST_SURFACE_PER_UM)
    return surface, np.maximum(linear, 0) / surface
