"""The activation energy of a rate that was measured at several temperatures."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import gas_constant, zero_Celsius
from scipy.optimize import least_squares
from scipy.special import stdtrit

from analysis.results import Interval

LEAST_SPAN_C = 5.0
_FEWEST_RATES = 3


def activation_energy_kj_per_mol(
    temperatures_c: ArrayLike, rates_per_s: ArrayLike
) -> Interval | None:
    """E of k = k0·exp(−E/RT), fitted to the rates and not to their logarithms, as in the papers.

    The interval comes from the rates' scatter about the law, taken as a fraction of each rate.
    None for fewer than three rates, or for temperatures within `LEAST_SPAN_C`.
    """
    celsius, rates = np.asarray(temperatures_c, float), np.asarray(rates_per_s, float)
    if len(rates) < _FEWEST_RATES or np.ptp(celsius) < LEAST_SPAN_C:
        return None
    coldness = 1000 / (gas_constant * (celsius + zero_Celsius))
    design = np.column_stack([np.ones(len(rates)), coldness.mean() - coldness])
    start = np.linalg.lstsq(design, np.log(rates))[0]
    fit = least_squares(lambda terms: np.exp(design @ terms) - rates, start)
    fitted, freedom, energy = rates + fit.fun, len(rates) - 2, fit.x[1]
    relative_sd = np.linalg.norm(fit.fun / fitted) / np.sqrt(freedom)
    influence = np.linalg.pinv(fit.jac)[1] * fitted
    margin = stdtrit(freedom, 0.975) * relative_sd * np.linalg.norm(influence)
    return Interval(value=energy, low=energy - margin, high=energy + margin)
