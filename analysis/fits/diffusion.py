"""D0 from spin echoes in a static gradient, or from any decay against b."""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from analysis.fits.baseline import Baseline, baseline_fields, baseline_warnings, fit_decay
from analysis.fits.exponential import FitPoints, FitWarnings, SeriesFit
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.timing import PAPER_GRADIENT_T_PER_M, gamma_g_rad_per_um_ms

_GRADIENT_RANGE_T_PER_M = (1e-6, 1e4)
_FASTEST_LIQUID_UM2_PER_MS = 20.0
_SLOWEST_USUAL_UM2_PER_MS = 0.005
_SLOWEST_LIQUID_UM2_PER_MS = 1e-4  # glycerol is near 0.002


class DiffusionFit(SeriesFit):
    """A·exp(−b·D0 − 2τ/T2), with b = (2/3)(γg)²τ³. Its times are τ; low and high bound 95 %."""

    d0_um2_per_ms: float
    d0_sd_um2_per_ms: float
    d0_low_um2_per_ms: float
    d0_high_um2_per_ms: float
    gradient_t_per_m: float
    corrected_for_t2_ms: float | None
    baseline: float | None = None  # a constant under the decay; None if none was fitted
    baseline_sd: float | None = None


class BValueFit(BaseModel):
    """A·exp(−b·D0) for given b. Its fields are those of `DiffusionFit`, with b for the times."""

    model_config = ConfigDict(frozen=True)

    b_ms_per_um2: list[float]
    measured: list[float]
    fitted: list[float]
    skipped_b_ms_per_um2: list[float]
    skipped_measured: list[float]
    curve_b_ms_per_um2: list[float]
    curve: list[float]
    amplitude: float
    residual_sd: float
    warnings: FitWarnings
    d0_um2_per_ms: float
    d0_sd_um2_per_ms: float
    d0_low_um2_per_ms: float
    d0_high_um2_per_ms: float
    baseline: float | None = None
    baseline_sd: float | None = None


def spin_echo_b_ms_per_um2(tau_ms: ArrayLike, gradient_t_per_m: float) -> Floats:
    """(2/3)(γg)²τ³."""
    tau_cubed = np.asarray(tau_ms, dtype=np.float64) ** 3
    return 2 / 3 * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * tau_cubed


def _little_decay(remedy: str) -> Notice:
    return warning("fit-little-decay", "The echo falls by less than 40 %.", remedy)


def fit_diffusion(
    tau_ms: ArrayLike,
    signal: ArrayLike,
    *,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    t2_ms: float | None = None,
    skip: int = 0,
    baseline: Baseline = "auto",
) -> DiffusionFit:
    """τ is half the echo time. Without `t2_ms`, relaxation counts as diffusion."""
    weakest, strongest = _GRADIENT_RANGE_T_PER_M
    if not weakest <= gradient_t_per_m <= strongest:
        raise InputError(
            f"A gradient of {gradient_t_per_m:g} T/m is outside {weakest:g} to {strongest:g}.",
            "Give its size in T/m: 1 kHz/mm is 0.02349 T/m for protons.",
        )
    series = FitPoints.of(tau_ms, signal, skip, unknowns=2 + (baseline == "constant"))
    if t2_ms is not None and not t2_ms > series.time_ms[-1] / 100:
        raise InputError(f"A T2 of {t2_ms:g} ms would leave no echo.", "Give T2 in ms.")

    def attenuation(d0_um2_per_ms: float, tau_ms: Floats) -> Floats:
        relaxation = 2 * tau_ms / t2_ms if t2_ms else 0
        diffusion = d0_um2_per_ms * spin_echo_b_ms_per_um2(tau_ms, gradient_t_per_m)
        return np.exp(-diffusion - relaxation)[:, None]

    b_ms_per_um2 = spin_echo_b_ms_per_um2(series.time_ms, gradient_t_per_m)
    fit = fit_decay(series, attenuation, b_ms_per_um2, "D0", baseline)
    warnings = baseline_warnings(fit, "D0", baseline)
    if fit.rate.value * b_ms_per_um2[-1] < 0.5:
        warnings.append(_little_decay("Longer echo times would be safer."))
    remedy = "Check the gradient and the unit of time."
    if fit.rate.value > _FASTEST_LIQUID_UM2_PER_MS:
        warnings.append(warning("fit-d0-unusual", "D0 is too high for a liquid.", remedy))
    elif fit.rate.value < _SLOWEST_LIQUID_UM2_PER_MS:
        warnings.append(warning("fit-d0-unusual", "D0 is unusual for a liquid.", remedy))
    return DiffusionFit(
        d0_um2_per_ms=fit.rate.value,
        d0_sd_um2_per_ms=fit.rate.sd,
        d0_low_um2_per_ms=fit.rate.low,
        d0_high_um2_per_ms=fit.rate.high,
        gradient_t_per_m=gradient_t_per_m,
        corrected_for_t2_ms=t2_ms,
        **baseline_fields(fit),
        **fit.report("D0", "Diffusion may be restricted, or T2 may matter.", warnings),
    )


def fit_b_values(
    b_ms_per_um2: ArrayLike, signal: ArrayLike, *, skip: int = 0, baseline: Baseline = "auto"
) -> BValueFit:
    """One exponential against b, from any kind of gradient, without the `skip` smallest b."""
    b_values = np.asarray(b_ms_per_um2, dtype=np.float64)
    if (b_values < 0).any():
        raise InputError("A b-value is negative.", "Check that the first column holds b.")
    series = FitPoints.of(b_values, signal, skip, unknowns=2 + (baseline == "constant"))
    fit = fit_decay(series, lambda d0, b: np.exp(-d0 * b)[:, None], series.time_ms, "D0", baseline)
    warnings = baseline_warnings(fit, "D0", baseline)
    if fit.rate.value * series.time_ms[-1] < 0.5:
        warnings.append(_little_decay("Larger b-values would be safer."))
    if not _SLOWEST_USUAL_UM2_PER_MS < fit.rate.value < _FASTEST_LIQUID_UM2_PER_MS:
        remedy = "Check the unit of b."
        warnings.append(warning("fit-d0-unusual", "D0 is unusual for a liquid.", remedy))
    fields = fit.report("D0", "Diffusion may be restricted, or the sample a mixture.", warnings)
    return BValueFit(
        d0_um2_per_ms=fit.rate.value,
        d0_sd_um2_per_ms=fit.rate.sd,
        d0_low_um2_per_ms=fit.rate.low,
        d0_high_um2_per_ms=fit.rate.high,
        **baseline_fields(fit),
        **{name.replace("time_ms", "b_ms_per_um2"): value for name, value in fields.items()},
    )
