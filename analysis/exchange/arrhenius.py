"""The activation energy of a rate that was measured at several temperatures."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import gas_constant, zero_Celsius
from scipy.optimize import least_squares
from scipy.special import stdtrit

from analysis.results import DiffusionResult, Interval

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


def activation_energy_of(
    temperatures_c: Sequence[float | None], results: Sequence[DiffusionResult], in_blocks: bool
) -> Interval | None:
    """From those results that have a temperature and an exchange rate.

    The sets of one sample share whatever else has changed meanwhile. So `in_blocks` fits the mean
    of each run of one whole degree, as the papers do, if there are enough of those.
    """
    pairs = [
        (celsius, result.exchange.rate_per_s.value)
        for celsius, result in zip(temperatures_c, results, strict=True)
        if celsius is not None and result.exchange and result.exchange.rate_per_s
    ]
    means = [np.mean(list(own), axis=0) for _, own in groupby(pairs, lambda pair: round(pair[0]))]
    fitted = np.reshape(means if in_blocks and len(means) >= _FEWEST_RATES else pairs, (-1, 2))
    return activation_energy_kj_per_mol(fitted[:, 0], fitted[:, 1])
