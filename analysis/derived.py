"""The quantities that people publish, each from every draw of the estimate."""

import numpy as np

from analysis.assessment import Assessment
from analysis.decay import Decay
from analysis.estimate import Estimate
from analysis.limiting_laws import power_law, short_time_law
from analysis.results import Derived, Interval, Sensitivity, Spectrum, TimeCurve, summarise
from analysis.two_pools import fit_two_pools
from sequences.arrays import Floats

_CURVE_POINTS = 48


def derive(decay: Decay, assessment: Assessment, estimate: Estimate, seen: Sensitivity) -> Derived:
    basis = estimate.basis

    def band(matrix: Floats) -> dict[str, list[float]]:
        return summarise(estimate.draws @ matrix, estimate.weights @ matrix)

    # Denser early, where D_inst falls as √t.
    times_us = (seen.time_us[-1] * np.linspace(0, 1, _CURVE_POINTS + 1)[1:] ** 2).round(4)
    times_ms = times_us / 1000
    frequencies_khz = np.geomspace(100 / seen.to_us, 1000 / seen.from_us, _CURVE_POINTS)
    notes: list[str] = []
    short_time = long_time = two_pools = None
    if estimate.restricted:
        short_time = short_time_law(estimate, seen, notes)
        long_time = power_law(estimate, seen, notes)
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
        d_infinity_um2_per_ms=Interval.of(estimate.d_inst_draws(np.inf)),
        short_time=short_time,
        power_law=long_time,
        two_pools=two_pools,
        notes=notes,
    )
