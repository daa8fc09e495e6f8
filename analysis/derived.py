"""The quantities that people publish, each from every draw of the estimate."""

import numpy as np

from analysis.assessment import Assessment
from analysis.decay import Decay
from analysis.estimate import Estimate
from analysis.results import (
    Derived,
    Interval,
    PowerLaw,
    Sensitivity,
    ShortTimeLaw,
    Spectrum,
    TimeCurve,
    summarise,
)
from analysis.two_pools import fit_two_pools
from sequences.arrays import Floats

_CURVE_POINTS = 48
_SHORT_TIME_LIMIT = 0.08  # of τ_D, as in the paper's own comparison
_LEVELLED_OFF = 0.25  # the share of the fall to D∞ that may be left for the long-time law


def derive(decay: Decay, assessment: Assessment, estimate: Estimate, seen: Sensitivity) -> Derived:
    basis = estimate.basis

    def band(matrix: Floats) -> dict[str, list[float]]:
        return summarise(estimate.draws @ matrix, estimate.weights @ matrix)

    # Denser early, where D_inst falls as √t.
    times_us = (seen.time_us[-1] * np.linspace(0, 1, _CURVE_POINTS + 1)[1:] ** 2).round(4)
    times_ms = times_us / 1000
    frequencies_khz = np.geomspace(100 / seen.to_us, 1000 / seen.from_us, _CURVE_POINTS)
    d_infinity = estimate.draws @ basis.d_inst(np.array([np.inf]))[:, 0]
    notes: list[str] = []
    short_time = power_law = two_pools = None
    if estimate.restricted:
        short_time = _short_time_law(estimate, seen, notes)
        power_law = _power_law(estimate, d_infinity, seen, notes)
        two_pools = fit_two_pools(decay, assessment, len(estimate.fitted), notes)
    else:
        notes.append("No pore size, power law or pools are given: the sample may be free.")
    return Derived(
        d_inst_um2_per_ms=TimeCurve(time_us=times_us.tolist(), **band(basis.d_inst(times_ms))),
        d_um2_per_ms=TimeCurve(
            time_us=times_us.tolist(), **band(basis.integral(times_ms) / times_ms)
        ),
        msd_um2=TimeCurve(time_us=times_us.tolist(), **band(2 * basis.integral(times_ms))),
        re_d_omega_um2_per_ms=Spectrum(
            frequency_khz=frequencies_khz.tolist(),
            **band(basis.spectrum(2 * np.pi * frequencies_khz)),
        ),
        d0_um2_per_ms=Interval.of(estimate.d0_draws),
        d_infinity_um2_per_ms=Interval.of(d_infinity),
        short_time=short_time,
        power_law=power_law,
        two_pools=two_pools,
        notes=notes,
    )


def _d_of_t(estimate: Estimate, times_ms: Floats) -> Floats:
    return estimate.draws @ (estimate.basis.integral(times_ms) / times_ms)


def _short_time_law(estimate: Estimate, seen: Sensitivity, notes: list[str]) -> ShortTimeLaw | None:
    """Fitted over the longest stretch of seen times that its own τ_D allows."""
    d0 = np.maximum(estimate.d0_draws, 1e-12)
    shortest_us = 2 * seen.from_us
    for to_us in np.geomspace(max(seen.to_us, shortest_us), shortest_us, 12):
        times_ms = np.linspace(seen.from_us, to_us, 12) / 1000
        fall = 1 - _d_of_t(estimate, times_ms) / d0[:, None]
        root, linear = np.linalg.pinv(np.column_stack([np.sqrt(times_ms), -times_ms])) @ fall.T
        # Walls can only slow the spins, so a permeability below zero is curvature: refit without.
        closed = fall @ np.sqrt(times_ms) / times_ms.sum()
        root, linear = np.where(linear < 0, closed, root), np.maximum(linear, 0)
        surface = np.maximum(root * 9 * np.sqrt(np.pi) / (4 * np.sqrt(d0)), 1e-6)
        crossing_us = 1000 * float(np.median((6 / surface) ** 2 / (2 * d0)))
        if to_us <= _SHORT_TIME_LIMIT * crossing_us:
            return ShortTimeLaw(
                surface_to_volume_per_um=Interval.of(surface),
                pore_size_um=Interval.of(6 / surface),
                permeability_um_per_ms=Interval.of(linear / surface),
                to_us=float(to_us),
            )
    notes.append(
        "S/V, pore size and permeability are not given: the short-time law needs t ≪ τ_D, "
        f"but τ_D is about {crossing_us:.0f} µs or less and the train starts at "
        f"{seen.from_us:.0f} µs."
    )
    return None


def _power_law(
    estimate: Estimate, d_infinity: Floats, seen: Sensitivity, notes: list[str]
) -> PowerLaw | None:
    from_us = seen.to_us / 2
    latest = estimate.draws @ estimate.basis.d_inst(np.array([from_us / 1000]))[:, 0]
    left = (latest - d_infinity) / np.maximum(estimate.d0_draws - d_infinity, 1e-12)
    times_ms = np.geomspace(from_us, seen.to_us, 8) / 1000
    excess = _d_of_t(estimate, times_ms) - d_infinity[:, None]
    falling = (excess > 0).all(axis=1)
    if np.median(left) > _LEVELLED_OFF or falling.mean() < 0.9:
        notes.append(
            f"No long-time power law is given: D_inst has not levelled off by {from_us:.0f} µs, "
            "so D∞ too is an extrapolation."
        )
        return None
    slopes = np.polyfit(np.log(times_ms), np.log(excess[falling]).T, 1)[0]
    return PowerLaw(exponent=Interval.of(-slopes), from_us=from_us, to_us=seen.to_us)
