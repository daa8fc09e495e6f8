"""Least squares for a signal with one rate, and what every fit reports."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, PlainSerializer

from analysis.fits.phasing import phased
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError
from sequences.notices import Notice, warning

# Given a rate and times in ms: one column for each amplitude that enters linearly.
Basis = Callable[[float, Floats], Floats]

# Notices that are saved as their sentences, as released programs read them.
FitWarnings = list[Annotated[Notice, PlainSerializer(str)]]

MAX_POINTS = 200_000

_CURVE_POINTS = 200
_RATES_PER_DECADE = 8
_RATE_MARGIN = 300.0  # how far past the sampled times a rate is sought
_POOR_RELATIVE_SD = 0.1
_TREND_Z = 3.0
_DRIFTING_POWER, _TURNING_POWER = 0.01, 0.05  # shares of the signal
_OUTLIER_PROBABILITY = 0.002
_NEGLIGIBLE_RESIDUAL = 1e-4  # of the amplitude
_MAGNITUDES = (1e-30, 1e30)


class SeriesFit(BaseModel):
    """The points that were fitted, and the model at them. Signals are phased and positive."""

    model_config = ConfigDict(frozen=True)

    time_ms: list[float]
    measured: list[float]
    fitted: list[float]
    skipped_time_ms: list[float]
    skipped_measured: list[float]
    curve_time_ms: list[float]  # a fine grid, for drawing
    curve: list[float]
    amplitude: float
    residual_sd: float
    warnings: FitWarnings


@dataclass(frozen=True)
class FitPoints:
    """Finite real points in order of time, the first `skip` set aside."""

    time_ms: Floats
    signal: Floats
    skipped_time_ms: Floats
    skipped_signal: Floats
    warnings: list[Notice]
    was_complex: bool = False  # then its sign is the phasing's choice, and says nothing

    @classmethod
    def of(cls, time_ms: ArrayLike, signal: ArrayLike, skip: int, unknowns: int) -> Self:
        """Refuses points that are too few for this many unknowns."""
        times, values = np.asarray(time_ms, dtype=np.float64), np.asarray(signal)
        if times.ndim != 1 or times.shape != values.shape or skip < 0:
            raise InputError(
                f"Times of shape {times.shape} and signals of shape {values.shape} "
                f"cannot be fitted with {skip} points skipped.",
                "Give one signal for each time, and skip none or more.",
            )
        if times.size > MAX_POINTS:
            raise InputError(f"A fit takes at most {MAX_POINTS:,} points.", "Average neighbours.")
        order = np.argsort(times, kind="stable")
        finite = (np.isfinite(times) & np.isfinite(values))[order]
        skip = int(finite[: min(skip, finite.size)].sum())
        times, values = times[order][finite], values[order][finite]
        if np.unique(times[skip:]).size <= unknowns:
            raise InputError(
                f"Only {np.unique(times[skip:]).size} different times are left to fit; "
                f"at least {unknowns + 1} are needed.",
                "Measure more points, or skip fewer.",
            )
        _refuse_absurd(times, values[skip:])
        was_complex = bool(values.imag.any())
        real = phased(values if was_complex else values.real)
        warnings = _turning_phase_warnings(values) if was_complex else []
        if not finite.all():
            said = f"Points that are missing were left out: {np.sum(~finite)}."
            warnings.append(warning("fit-points-missing", said))
        return cls(times[skip:], real[skip:], times[:skip], real[:skip], warnings, was_complex)

    def report(self, model: Callable[[Floats], Floats], sign: float, dof: int) -> dict[str, Any]:
        """The fields of `SeriesFit` but the amplitude. A `sign` of −1 turns the signal over."""
        fitted = model(self.time_ms)
        curve_time_ms = np.union1d(
            np.linspace(self.time_ms[0], self.time_ms[-1], _CURVE_POINTS // 2),
            np.geomspace(self.time_ms[self.time_ms > 0][0], self.time_ms[-1], _CURVE_POINTS // 2),
        )
        said = "The signal is negative, as with a receiver phase 180° off; it was turned."
        turned = [warning("fit-signal-negative", said)]
        return {
            "time_ms": self.time_ms.tolist(),
            "measured": (sign * self.signal).tolist(),
            "fitted": (sign * fitted).tolist(),
            "skipped_time_ms": self.skipped_time_ms.tolist(),
            "skipped_measured": (sign * self.skipped_signal).tolist(),
            "curve_time_ms": curve_time_ms.tolist(),
            "curve": (sign * model(curve_time_ms)).tolist(),
            "residual_sd": math.sqrt(np.sum((self.signal - fitted) ** 2) / dof),
            "warnings": self.warnings + (turned if sign < 0 and not self.was_complex else []),
        }


def _turning_phase_warnings(values: Complexes) -> list[Notice]:
    """Whether much signal, and not just noise, lies off the line that phasing keeps."""
    across = (values * np.exp(-0.5j * np.angle(np.sum(values**2)))).imag
    lasting = across[1:] @ across[:-1]
    share = lasting / np.sum(np.abs(values) ** 2)
    if share < _DRIFTING_POWER or lasting * math.sqrt(across.size) <= _TREND_Z * (across @ across):
        return []
    if share < _TURNING_POWER:
        said = "The phase drifts during the series, which biases the fit."
        return [warning("fit-phase-drifts", said, "Is the magnet stable?")]
    said = (
        "The phase turns from point to point, as in an FID off resonance, so this fit means little."
    )
    remedy = "Check that the columns are the real and imaginary parts of echoes."
    return [warning("fit-phase-turns", said, remedy)]


def _refuse_absurd(times_ms: Floats, values: Floats) -> None:
    smallest, largest = _MAGNITUDES
    if times_ms[0] < 0 or times_ms[times_ms > 0][0] < smallest or times_ms[-1] > largest:
        raise InputError(
            f"The times run from {times_ms[0]:g} to {times_ms[-1]:g} ms.",
            "Check that the first column holds times, none of them negative.",
        )
    if not smallest < np.abs(values).max() < largest:
        raise InputError(
            f"The largest signal is {np.abs(values).max():g}, so there is nothing to fit.",
            "Check that it is the file you meant.",
        )


@dataclass(frozen=True)
class PositiveEstimate:
    """A positive quantity with its standard deviation and 95 % interval."""

    value: float
    sd: float
    low: float
    high: float

    def inverse(self) -> "PositiveEstimate":
        return PositiveEstimate(
            1 / self.value, self.sd / self.value**2, 1 / self.high, 1 / self.low
        )


@dataclass(frozen=True)
class RateFit:
    """The best rate, with the amplitudes and residuals that go with it."""

    series: FitPoints
    basis: Basis
    rate: PositiveEstimate
    amplitudes: Floats  # the first is the signal's own
    amplitude_sds: Floats
    residuals: Floats
    first_leverage: float  # how far the first point pulls the fit towards itself, from 0 to 1
    is_bent: bool = False  # a richer model fits clearly better

    @property
    def dof(self) -> int:
        return self.residuals.size - self.amplitudes.size - 1

    @property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def is_exact(self) -> bool:
        return bool(self.residuals.std() < _NEGLIGIBLE_RESIDUAL * abs(self.amplitudes[0]))

    @property
    def has_trend(self) -> bool:
        """Whether neighbouring residuals agree more than noise would make them."""
        if self.is_exact:
            return False
        correlation = self.residuals[1:] @ self.residuals[:-1] / (self.residuals @ self.residuals)
        return bool(correlation * math.sqrt(self.residuals.size) > _TREND_Z)

    def _first_point_is_off(self) -> bool:
        """Whether it lies far from what the other points predict, by their own scatter."""
        from scipy.special import stdtrit

        if self.is_exact or self.dof < 3:
            return False
        own = self.residuals[0] ** 2 / max(1 - self.first_leverage, 1e-9)
        variance = (self.residuals @ self.residuals - own) / (self.dof - 1)
        return bool(own > stdtrit(self.dof - 1, _OUTLIER_PROBABILITY / 2) ** 2 * variance)

    def report(
        self, quantity: str, trend_advice: str, more_warnings: Sequence[str]
    ) -> dict[str, Any]:
        """Every field of `SeriesFit`."""
        fields = self.series.report(
            lambda time_ms: self.basis(self.rate.value, time_ms) @ self.amplitudes,
            math.copysign(1, self.amplitudes[0]),
            self.dof,
        )
        warnings = [*fields["warnings"], *more_warnings]
        if (relative_sd := self.rate.sd / self.rate.value) > _POOR_RELATIVE_SD:
            said = f"{quantity} is poorly determined: ±{100 * relative_sd:.0f} %."
            warnings.append(warning("fit-poorly-determined", said))
        if self.has_trend or self.is_bent:
            said = (
                "The residuals follow a trend, so one exponential does not describe these data "
                "and the uncertainty is too small."
            )
            warnings.append(warning("fit-residual-trend", said, trend_advice))
        elif self._first_point_is_off():
            said = "The first point is off the curve of the others."
            warnings.append(warning("fit-first-point-off", said, "Try skipping it."))
        return fields | {"amplitude": abs(self.amplitudes[0]), "warnings": warnings}


def fit_rate(series: FitPoints, basis: Basis, exponents: Floats, quantity: str) -> RateFit:
    """Search the rate alone, solving for the amplitudes at each step, so no guess is needed.

    `exponents` are what the rate multiplies at each point: times, or b-values.
    """
    from scipy.optimize import minimize_scalar  # slow to load, and readers import this package
    from scipy.special import stdtrit

    scale = np.abs(series.signal).max()

    def solve(log_rate: float) -> tuple[Floats, Floats]:
        columns = basis(math.exp(log_rate), series.time_ms)
        amplitudes = np.linalg.lstsq(columns, series.signal)[0].astype(np.float64)
        return amplitudes, series.signal - columns @ amplitudes

    def misfit(log_rate: float) -> float:
        return float(np.sum((solve(log_rate)[1] / scale) ** 2))

    slowest, fastest = 1 / (_RATE_MARGIN * exponents[-1]), 10 / exponents[exponents > 0][0]
    grid = np.arange(math.log(slowest), math.log(fastest), math.log(10) / _RATES_PER_DECADE)
    best = int(np.argmin([misfit(log_rate) for log_rate in grid]))
    undetermined = InputError(
        f"These data do not determine {quantity}: the signal does not change as it should "
        "over the times measured.",
        "Check the kind of fit and that there is a signal, or measure over other times.",
    )
    if best in (0, grid.size - 1):
        raise undetermined
    bounds = (grid[best - 1], grid[best + 1])
    log_rate = minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-10}).x
    rate, (amplitudes, residuals) = math.exp(log_rate), solve(log_rate)

    step = 1e-5
    above, below = (basis(rate * math.exp(change), series.time_ms) for change in (step, -step))
    slope = (above - below) @ amplitudes / (2 * step * scale)
    jacobian = np.column_stack([slope, basis(rate, series.time_ms)])
    dof = residuals.size - jacobian.shape[1]
    inverse = np.linalg.pinv(jacobian)
    sds = np.linalg.norm(inverse, axis=1) * np.linalg.norm(residuals) / dof**0.5
    relative_sd = float(sds[0] / scale)
    if not relative_sd < 1 or np.linalg.matrix_rank(jacobian) < jacobian.shape[1]:
        raise undetermined
    factor = math.exp(stdtrit(dof, 0.975) * relative_sd)
    estimate = PositiveEstimate(rate, rate * relative_sd, rate / factor, rate * factor)
    leverage = float(jacobian[0] @ inverse[:, 0])
    return RateFit(series, basis, estimate, amplitudes, sds[1:], residuals, leverage)
