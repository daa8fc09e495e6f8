"""The quantities that people publish, each from every draw of the solution."""

import numpy as np

from analysis.inversion.limiting_laws import power_law, short_time_law
from analysis.inversion.solution import Solution
from analysis.inversion.trapped import trapped_liquid, two_pools
from analysis.results import Derived, Interval, Sensitivity, Spectrum, TimeCurve, summarise
from sequences.arrays import Floats

_CURVE_POINTS = 48
_BELOW_D0 = 0.9


def derive(solution: Solution, seen: Sensitivity) -> Derived:
    """The curves and laws of this solution, with a note for each that is withheld."""
    basis = solution.basis

    def band(matrix: Floats) -> dict[str, list[float]]:
        return summarise(solution.draws @ matrix, solution.weights @ matrix)

    # Denser early, where D_inst falls as √t.
    times_us = (seen.time_us[-1] * np.linspace(0, 1, _CURVE_POINTS + 1)[1:] ** 2).round(4)
    times_ms = times_us / 1000
    frequencies_khz = np.geomspace(100 / seen.to_us, 1000 / seen.from_us, _CURVE_POINTS)
    notes: list[str] = []
    short_time = long_time = None
    if solution.restricted:
        short_time = short_time_law(solution, seen, notes)
        long_time = power_law(solution, seen, notes)
    elif np.mean(solution.d_inst_draws(seen.to_us) < _BELOW_D0 * solution.d0_draws) > 0.975:
        notes.append("No power law is given: D_inst is below D0, but is not seen to fall.")
    else:
        notes.append("No pore size or power law is given: the sample may be free of barriers.")
    trapped = trapped_liquid(solution, notes)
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
        d0_um2_per_ms=Interval.of(solution.d0_draws),
        d_infinity_um2_per_ms=Interval.of(solution.d_inst_draws(np.inf)),
        short_time=short_time,
        power_law=long_time,
        two_pools=two_pools(solution, trapped),
        trapped=trapped,
        mean_d0_um2_per_ms=Interval.of(solution.mean_d0_draws),
        notes=notes,
    )
