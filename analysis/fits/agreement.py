"""Whether several fits show one value, so that their signals may be averaged."""

from collections.abc import Sequence

import numpy as np

from analysis.fits.diffusion import BValueFit, DiffusionFit
from analysis.fits.relaxation import T1Fit, T2Fit
from sequences.arrays import Floats

RateResult = T2Fit | T1Fit | DiffusionFit | BValueFit

_CHANCE = 0.001  # of calling true repetitions unlike
_HARMLESS_RATIO = 1.04  # the mean is then within 2 % of each
_OWN_TO_NOISE = 3.0  # √2 for a pair, and twice that so that chance alone narrows no interval
_FEWEST_FOR_SHAPE = 5
_WIDEST_INTERVAL = 4.0  # high over low; a column of mere noise gives wider ones


def estimate(fit: RateResult) -> tuple[float, float, float]:
    """The fitted value, and the two ends of its 95 % interval."""
    if isinstance(fit, T2Fit):
        return fit.t2_ms, fit.t2_low_ms, fit.t2_high_ms
    if isinstance(fit, T1Fit):
        return fit.t1_ms, fit.t1_low_ms, fit.t1_high_ms
    return fit.d0_um2_per_ms, fit.d0_low_um2_per_ms, fit.d0_high_um2_per_ms


def has_baseline(fit: object) -> bool:
    """Whether a constant was fitted under its decay."""
    return isinstance(fit, T2Fit | DiffusionFit | BValueFit) and fit.baseline is not None


def shapes_differ(fits: Sequence[RateResult]) -> bool:
    """Whether signals on one axis differ in more than size and noise, whatever fits them.

    It is the test that the analysis of D_inst applies to its repetitions.
    """
    from analysis.steadiness.departures import find_departures  # slow to load
    from analysis.steadiness.search import find_blocks

    axes = [fit.b_ms_per_um2 if isinstance(fit, BValueFit) else fit.time_ms for fit in fits]
    if len(fits) < 2 or len(axes[0]) < _FEWEST_FOR_SHAPE or any(one != axes[0] for one in axes):
        return False
    exponents = np.array(axes[0]) ** (3 if isinstance(fits[0], DiffusionFit) else 1)
    rows = np.array([fit.measured for fit in fits])
    blocks = find_blocks(find_departures(rows, np.full(len(rows), np.nan), exponents))
    return len(blocks[0]) < len(rows)


def _noise_shares(fits: Sequence[RateResult]) -> Floats:
    """How much of each fit's residuals is noise, and not a misfit that all of them share."""
    if len({len(fit.measured) for fit in fits}) > 1:
        return np.ones(len(fits))
    residuals = np.array([np.subtract(fit.measured, fit.fitted) / fit.amplitude for fit in fits])
    own = (residuals - np.median(residuals, axis=0)).std(axis=1) * _OWN_TO_NOISE
    shares: Floats = (own / residuals.std(axis=1).clip(min=1e-30)).clip(max=1)
    return shares


def disagreement(fits: Sequence[RateResult]) -> float | None:
    """The largest value over the smallest. None if noise explains it, or if it does no harm."""
    from scipy.special import chdtrc

    sound = [fit for fit in fits if estimate(fit)[2] < _WIDEST_INTERVAL * estimate(fit)[1]]
    if len(sound) < 2:
        return None
    values, lows, highs = np.log([estimate(fit) for fit in sound]).T
    sds = _noise_shares(sound) * (highs - lows) / (2 * 1.96)
    weights = sds.clip(min=max(np.median(sds), 1e-9)) ** -2  # few points can scatter too little
    misfit = weights @ (values - np.average(values, weights=weights)) ** 2
    ratio = float(np.exp(np.ptp(values)))
    if ratio <= _HARMLESS_RATIO:
        return None
    return ratio if chdtrc(len(sound) - 1, misfit) < _CHANCE or shapes_differ(sound) else None
