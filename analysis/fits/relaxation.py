"""T2 from a CPMG decay, and T1 from a recovery. Every low and high bounds a 95 % interval."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from analysis.fits.baseline import Baseline, baseline_fields, baseline_warnings, fit_decay
from analysis.fits.exponential import FitPoints, RateFit, SeriesFit, fit_rate
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, warning

# "saturation" is A·(1 − exp(−t/T1)). The other two are both A·(1 − f·exp(−t/T1)) with f free.
Recovery = Literal["auto", "saturation", "incomplete", "inversion"]

_INVERTED_FRACTION = 0.25  # how negative a start must be, against the end, to be an inversion
_SIGNIFICANT_SDS = 4.0
_DEEPEST_INVERSION = 2.3  # 2, and room for noise
_CLEARLY_BETTER = 4.0  # as a ratio of misfits
_CHANCE_OF_SECOND_T1 = 0.005
_LEAST_SHARE, _LEAST_T1_RATIO = 0.05, 2.0  # of two components that are worth telling apart


class T2Fit(SeriesFit):
    """A·exp(−t/T2), perhaps on a constant baseline."""

    t2_ms: float
    t2_sd_ms: float
    t2_low_ms: float
    t2_high_ms: float
    baseline: float | None = None  # None if none was fitted
    baseline_sd: float | None = None


class T1Fit(SeriesFit):
    """A·(1 − f·exp(−t/T1))."""

    t1_ms: float
    t1_sd_ms: float
    t1_low_ms: float
    t1_high_ms: float
    recovery: Recovery  # never "auto"
    depth: float  # f: 1 after a perfect saturation, 2 after a perfect inversion
    magnitudes: bool = False  # the points before the null were given their lost sign
    components: tuple[tuple[float, float], ...] = ()  # share and T1 in ms, if there are clearly two


def _decay(rate_per_ms: float, time_ms: Floats) -> Floats:
    return np.exp(-rate_per_ms * time_ms)[:, None]


def _saturation(rate_per_ms: float, time_ms: Floats) -> Floats:
    return 1 - _decay(rate_per_ms, time_ms)


def _any_start(rate_per_ms: float, time_ms: Floats) -> Floats:
    """Its second amplitude is the signal at time zero."""
    return np.hstack([_saturation(rate_per_ms, time_ms), _decay(rate_per_ms, time_ms)])


def fit_t2(
    time_ms: ArrayLike, signal: ArrayLike, *, skip: int = 0, baseline: Baseline = "auto"
) -> T2Fit:
    """One exponential through real or complex echo amplitudes, without the first `skip`."""
    series = FitPoints.of(time_ms, signal, skip, unknowns=2 + (baseline == "constant"))
    fit = fit_decay(series, _decay, series.time_ms, "T2", baseline)
    t2 = fit.rate.inverse()
    warnings = baseline_warnings(fit, "T2", baseline)
    if t2.value > series.time_ms[-1]:
        text = "The train ends before one T2 has passed; more echoes would be safer."
        warnings.append(warning("fit-little-decay", text))
    return T2Fit(
        t2_ms=t2.value,
        t2_sd_ms=t2.sd,
        t2_low_ms=t2.low,
        t2_high_ms=t2.high,
        **baseline_fields(fit),
        **fit.report("T2", "A distribution of T2 may describe them.", warnings),
    )


def _incomplete_saturation_warnings(series: FitPoints) -> list[Notice]:
    if series.time_ms.size > 4:
        with suppress(InputError):
            free = fit_rate(series, _any_start, series.time_ms, "T1")
            start, start_sd = free.amplitudes[1], free.amplitude_sds[1]
            if abs(start) > max(_SIGNIFICANT_SDS * start_sd, 0.005 * abs(free.amplitudes[0])):
                said = (
                    f"The recovery starts at {start / free.amplitudes[0]:.0%} of its end, not at "
                    f"zero. Fitted as an incomplete saturation, T1 is {1 / free.rate.value:.4g} ms."
                )
                return [warning("fit-recovery-incomplete", said)]
    return []


def _depth(fit: RateFit) -> float:
    return float(1 - fit.amplitudes[1:].sum() / fit.amplitudes[0])


def _free_fit(series: FitPoints) -> RateFit | None:
    with suppress(InputError):
        return fit_rate(series, _any_start, series.time_ms, "T1")
    return None


def _starts_inverted(fit: RateFit) -> bool:
    start, start_sd = abs(fit.amplitudes[1]), fit.amplitude_sds[1]
    return _depth(fit) > 1 + _INVERTED_FRACTION and start > _SIGNIFICANT_SDS * start_sd


def _with_signs_restored(series: FitPoints, margin: float) -> FitPoints | None:
    """Magnitudes with a minus before the null, if that fits `margin` times better than without.

    The null lies on one side or the other of the smallest point; noise may move it by one more.
    """
    if series.signal.min() < 0 < series.signal.max():
        return None
    smallest = int(np.abs(series.signal).argmin())
    fits = []
    for count in range(max(smallest - 1, 1), min(smallest + 3, series.signal.size + 1)):
        signs = np.where(np.arange(series.signal.size) < count, -1, 1)
        signed = replace(
            series, signal=signs * series.signal, skipped_signal=-series.skipped_signal
        )
        if (
            (fit := _free_fit(signed))
            and _starts_inverted(fit)
            and _depth(fit) < _DEEPEST_INVERSION
        ):
            fits.append(fit)
    best, plain = min(fits, key=lambda fit: fit.misfit, default=None), _free_fit(series)
    if best is None or (plain and plain.misfit <= margin * best.misfit):
        return None
    return best.series


def _is_inversion(series: FitPoints) -> bool:
    first, last = series.signal[[0, -1]]
    if first * last < -_INVERTED_FRACTION * last**2:
        return True
    free = _free_fit(series) if first * last < 0 and series.time_ms.size > 4 else None
    return free is not None and _starts_inverted(free)


def _two_components(fit: RateFit) -> list[tuple[float, float]]:
    """The share and T1 of each, if two explain the recovery clearly better than one."""
    from scipy.optimize import least_squares
    from scipy.special import fdtrc

    time_ms, signal = fit.series.time_ms, fit.series.signal / fit.amplitudes[0]
    if (dof := time_ms.size - 5) < 2 or fit.is_exact:
        return []

    def solve(log_t1s: Floats) -> tuple[Floats, Floats]:
        columns = np.exp(-time_ms[:, None] * np.append(np.exp(-log_t1s), 0))
        amplitudes = np.linalg.lstsq(columns, signal)[0].astype(np.float64)
        return -amplitudes[:2], signal - columns @ amplitudes

    ends = np.log([time_ms[time_ms > 0][0], 2 * time_ms[-1]])
    grid = np.linspace(ends[0], ends[1], 18)[1:-1]
    start = min(map(np.array, combinations(grid, 2)), key=lambda two: np.sum(solve(two)[1] ** 2))
    best = least_squares(lambda two: solve(two)[1], start, bounds=tuple(ends))
    gained = fit.misfit / fit.amplitudes[0] ** 2 / max(2 * best.cost, 1e-300) - 1
    shares, t1s_ms = solve(np.sort(best.x))[0], np.exp(np.sort(best.x))
    if (
        not fdtrc(2, dof, gained * dof / 2) < _CHANCE_OF_SECOND_T1
        or shares.min() <= _LEAST_SHARE * abs(shares.sum())
        or t1s_ms[1] < _LEAST_T1_RATIO * t1s_ms[0]
    ):
        return []
    return list(zip((shares / shares.sum()).tolist(), t1s_ms.tolist(), strict=True))


def fit_t1(
    delay_ms: ArrayLike, signal: ArrayLike, *, skip: int = 0, recovery: Recovery = "auto"
) -> T1Fit:
    """With "auto", an inversion is told by its change of sign or, in magnitudes, by its dip."""
    series = FitPoints.of(delay_ms, signal, skip, 2 if recovery in ("auto", "saturation") else 3)
    signed = None
    if recovery == "inversion" or (recovery == "auto" and series.time_ms.size > 4):
        signed = _with_signs_restored(series, 1 if recovery == "inversion" else _CLEARLY_BETTER)
    if recovery == "auto":
        recovery = "inversion" if signed or _is_inversion(series) else "saturation"
        series = FitPoints.of(delay_ms, signal, skip, 3 if recovery == "inversion" else 2)
    basis = _saturation if recovery == "saturation" else _any_start
    fit = fit_rate(signed or series, basis, series.time_ms, "T1")
    t1 = fit.rate.inverse()
    warnings = _incomplete_saturation_warnings(series) if recovery == "saturation" else []
    if 2 * t1.value > series.time_ms[-1]:
        text = "The longest delay is under twice T1; longer delays would be safer."
        warnings.append(warning("fit-little-decay", text))
    if components := _two_components(fit):
        parts = " and ".join(f"{share:.0%} at {t1_ms:.4g} ms" for share, t1_ms in components)
        said = f"The recovery has two components, about {parts}, so no single T1 describes it."
        remedy = "Measure such a sample with a cycle such as one-minute, which weighs each rightly."
        warnings.append(warning("t1-several", said, remedy))
    return T1Fit(
        components=tuple(components),
        t1_ms=t1.value,
        t1_sd_ms=t1.sd,
        t1_low_ms=t1.low,
        t1_high_ms=t1.high,
        recovery=recovery,
        depth=_depth(fit),
        magnitudes=signed is not None,
        **fit.report("T1", "The sample may have more than one T1.", warnings),
    )
