"""Amplitude and T2 against depth."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from analysis.fits.baseline import Baseline
from analysis.fits.exponential import FitPoints, FitWarnings
from analysis.fits.relaxation import T2Fit, fit_t2
from sequences.errors import InputError
from sequences.notices import Notice, warning

_NO_T2 = warning(
    "fit-no-decay", "No decay fixes T2, so the amplitude is the mean of the first echoes."
)
_BASELINE = warning(
    "fit-baseline", "The decay stands on a constant baseline, which was fitted too."
)
_FIRST_ECHOES = 8
_POOREST_RELATIVE_SD = 0.2  # noise alone often gives a fit, but hardly ever one this good


class DepthFit(BaseModel):
    """One depth. Without a decay that fixes T2, the amplitude is the mean of the first echoes."""

    model_config = ConfigDict(frozen=True)

    depth_um: float
    amplitude: float | None  # None if no echo was recorded
    t2_ms: float | None
    t2_sd_ms: float | None


class ProfileFit(BaseModel):
    """A·exp(−t/T2) at each depth."""

    model_config = ConfigDict(frozen=True)

    profile: list[DepthFit]
    strongest_depth_um: float | None  # None if no depth has a decay
    warnings: FitWarnings


def _decay_fit(
    time_ms: ArrayLike, signal: ArrayLike, skip: int, baseline: Baseline
) -> T2Fit | None:
    with suppress(InputError):
        fit = fit_t2(time_ms, signal, skip=skip, baseline=baseline)
        if fit.t2_sd_ms < _POOREST_RELATIVE_SD * fit.t2_ms and fit.t2_ms > fit.time_ms[0]:
            return fit
    return None


def _first_echoes(time_ms: ArrayLike, signal: ArrayLike, skip: int) -> float | None:
    values = np.asarray(signal)
    if not values.any():
        return 0.0
    with suppress(InputError):
        return float(FitPoints.of(time_ms, values, skip, 1).signal[:_FIRST_ECHOES].mean())
    return None


def _listed(depths_um: Sequence[float]) -> str:
    more = f" and {len(depths_um) - 10} more" if len(depths_um) > 10 else ""
    return ", ".join(f"{depth_um:g}" for depth_um in depths_um[:10]) + f" µm{more}"


def fit_profile(
    depth_um: Sequence[float],
    time_ms: Sequence[ArrayLike],
    signals: Sequence[ArrayLike],
    *,
    skip: int = 0,
    baseline: Baseline = "auto",
) -> ProfileFit:
    """One exponential at each depth. A depth outside the sample is no error: it has no T2."""
    depths = []
    warned: dict[Notice, list[float]] = {}
    for depth, times, signal in zip(depth_um, time_ms, signals, strict=True):
        fit = _decay_fit(times, signal, skip, baseline)
        depths.append(
            DepthFit(
                depth_um=depth,
                amplitude=fit.amplitude if fit else _first_echoes(times, signal, skip),
                t2_ms=fit.t2_ms if fit else None,
                t2_sd_ms=fit.t2_sd_ms if fit else None,
            )
        )
        for doubt in fit.warnings if fit else [_NO_T2]:
            warned.setdefault(_BASELINE if doubt.code == _BASELINE.code else doubt, []).append(
                depth
            )
    strongest = max(depths, key=lambda one: one.amplitude or 0)
    has_sample = any(one.t2_ms for one in depths)
    return ProfileFit(
        profile=depths,
        strongest_depth_um=strongest.depth_um if has_sample else None,
        warnings=[
            Notice(one.code, one.level, f"At {_listed(where)}: {one.text}", one.remedy)
            for one, where in warned.items()
        ],
    )
