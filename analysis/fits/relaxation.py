"""T2 from a CPMG decay, and T1 from a recovery. Every low and high bounds a 95 % interval."""

from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from analysis.fits.exponential import RateFit, Series, SeriesFit, fit_rate
from sequences.arrays import Floats
from sequences.errors import InputError

# "saturation" is A·(1 − exp(−t/T1)). The other two are both A·(1 − f·exp(−t/T1)) with f free.
Recovery = Literal["auto", "saturation", "incomplete", "inversion"]

_INVERTED_FRACTION = 0.25  # how negative a start must be, against the end, to be an inversion
_SIGNIFICANT_SDS = 4.0


class T2Fit(SeriesFit):
    """A·exp(−t/T2)."""

    t2_ms: float
    t2_sd_ms: float
    t2_low_ms: float
    t2_high_ms: float


class T1Fit(SeriesFit):
    """A·(1 − f·exp(−t/T1))."""

    t1_ms: float
    t1_sd_ms: float
    t1_low_ms: float
    t1_high_ms: float
    recovery: Recovery  # never "auto"
    depth: float  # f: 1 after a perfect saturation, 2 after a perfect inversion


def _decay(rate_per_ms: float, time_ms: Floats) -> Floats:
    return np.exp(-rate_per_ms * time_ms)[:, None]


def _saturation(rate_per_ms: float, time_ms: Floats) -> Floats:
    return 1 - _decay(rate_per_ms, time_ms)


def _any_start(rate_per_ms: float, time_ms: Floats) -> Floats:
    """Its second amplitude is the signal at time zero."""
    return np.hstack([_saturation(rate_per_ms, time_ms), _decay(rate_per_ms, time_ms)])


def fit_t2(time_ms: ArrayLike, signal: ArrayLike, *, skip: int = 0) -> T2Fit:
    """One exponential through real or complex echo amplitudes, without the first `skip`."""
    series = Series.of(time_ms, signal, skip, unknowns=2)
    fit = fit_rate(series, _decay, series.time_ms, "T2")
    t2 = fit.rate.inverse()
    warnings = []
    if t2.value > series.time_ms[-1]:
        warnings.append("The train ends before one T2 has passed; more echoes would be safer.")
    return T2Fit(
        t2_ms=t2.value,
        t2_sd_ms=t2.sd,
        t2_low_ms=t2.low,
        t2_high_ms=t2.high,
        **fit.report("T2", "A distribution of T2 may describe them.", warnings),
    )


def _incomplete_saturation_warnings(series: Series) -> list[str]:
    if series.time_ms.size > 4:
        with suppress(InputError):
            free = fit_rate(series, _any_start, series.time_ms, "T1")
            start, start_sd = free.amplitudes[1], free.amplitude_sds[1]
            if abs(start) > max(_SIGNIFICANT_SDS * start_sd, 0.005 * abs(free.amplitudes[0])):
                return [
                    f"The recovery starts at {start / free.amplitudes[0]:.0%} of its end, not at "
                    f"zero. Fitted as an incomplete saturation, T1 is {1 / free.rate.value:.4g} ms."
                ]
    return []


def _depth(fit: RateFit) -> float:
    return float(1 - fit.amplitudes[1:].sum() / fit.amplitudes[0])


def fit_t1(
    delay_ms: ArrayLike, signal: ArrayLike, *, skip: int = 0, recovery: Recovery = "auto"
) -> T1Fit:
    """With "auto", a signal that changes sign is an inversion, and any other a saturation."""
    series = Series.of(delay_ms, signal, skip, 2 if recovery in ("auto", "saturation") else 3)
    if recovery == "auto":
        first, last = series.signal[[0, -1]]
        inverted = first * last < -_INVERTED_FRACTION * last**2
        return fit_t1(
            delay_ms, signal, skip=skip, recovery="inversion" if inverted else "saturation"
        )
    basis = _saturation if recovery == "saturation" else _any_start
    fit = fit_rate(series, basis, series.time_ms, "T1")
    t1 = fit.rate.inverse()
    warnings = _incomplete_saturation_warnings(series) if recovery == "saturation" else []
    if 2 * t1.value > series.time_ms[-1]:
        warnings.append("The longest delay is under twice T1; longer delays would be safer.")
    return T1Fit(
        t1_ms=t1.value,
        t1_sd_ms=t1.sd,
        t1_low_ms=t1.low,
        t1_high_ms=t1.high,
        recovery=recovery,
        depth=_depth(fit),
        **fit.report("T1", "The sample may have more than one T1.", warnings),
    )
