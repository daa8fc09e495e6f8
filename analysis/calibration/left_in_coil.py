"""Whether a decay is that of the calibrant itself, as when nobody changed the tube."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.calibration.cycle_fit import liquid_cycle
from analysis.calibration.known_decay import compare, decay_with_noise
from analysis.calibration.own_diffusivity import BENCH_RELATIVE_SD
from analysis.calibration.ratio_smoothing import LiquidRatios
from analysis.calibration.record import Calibration
from analysis.decay import MIN_ECHOES, as_heights
from analysis.liquids import liquid_mentioned
from analysis.played import Played
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.timing import echo_times_us

_LEAST_CHANCE = 1e-3
_SAME_SDS = 3.3
# Data too noisy to show a change of D by this much resemble everything, and prove nothing.
_RESOLVED_SHARE, _RESOLVED_UM2_PER_MS = 0.1, 0.05
_ALIKE_D0_SHARE = 0.15


def matching_calibrant(
    amplitudes: ArrayLike,
    heights_us: ArrayLike | Played,
    calibration: Calibration,
    noise_sd: ArrayLike | None = None,
) -> LiquidRatios | None:
    """The calibration's liquid that this decay cannot be told from, though it is clear enough."""
    if isinstance(heights_us, Played):
        if not heights_us.is_train:
            return _matching_in_cycle(amplitudes, heights_us, calibration, noise_sd)
        heights_us = heights_us.all_heights_us
    heights = as_heights(heights_us)
    gradient = calibration.conditions.assumed_gradient_t_per_m
    for liquid, log_ratio, covariance in calibration.liquid_curves():
        if min(liquid.reach, len(heights)) <= MIN_ECHOES:
            continue
        decay, noise = decay_with_noise(amplitudes, noise_sd, heights, gradient, liquid.reach)
        d0 = liquid.d0_um2_per_ms
        relaxation = echo_times_us(heights)[decay.used] / 1000 / (liquid.t2_ms or np.inf)
        own_noise = covariance[np.ix_(decay.used, decay.used)]
        as_measured = log_ratio[decay.used] - d0 * decay.b_values - relaxation
        found = compare(decay, noise, as_measured, own_noise, decay.b_values[:, None])
        change, sd = found.sizes[0], np.sqrt(found.covariance[0, 0])
        if _is_same(change, sd, found.chance, d0):
            return liquid
    return None


def _matching_in_cycle(
    amplitudes: ArrayLike, played: Played, calibration: Calibration, noise_sd: ArrayLike | None
) -> LiquidRatios | None:
    gradient = calibration.conditions.assumed_gradient_t_per_m
    try:
        rate_per_ms = calibration.relaxation_rate_per_ms
        t2_ms = 1 / rate_per_ms if rate_per_ms else None
        found = liquid_cycle(amplitudes, noise_sd, played, gradient, t2_ms).free()
    except InputError:  # nothing shows what it is
        return None
    for liquid in calibration.liquids:
        if own := liquid.single_echoes:
            sd = np.sqrt(found.covariance[0, 0] + own.sd_um2_per_ms**2)
            if _is_same(found.sizes[0] - own.d_um2_per_ms, sd, found.chance, liquid.d0_um2_per_ms):
                return liquid
    return None


def _is_same(change: float, sd: float, chance: float, d0: float) -> bool:
    return bool(
        chance > _LEAST_CHANCE
        and abs(change) < _SAME_SDS * np.hypot(sd, BENCH_RELATIVE_SD * d0 / 2)
        and sd < max(_RESOLVED_SHARE * d0, _RESOLVED_UM2_PER_MS) / 2
    )


def left_in_coil_warnings(
    amplitudes: ArrayLike,
    heights_us: ArrayLike | Played,
    calibration: Calibration,
    noise_sd: ArrayLike | None = None,
    *,
    d0_um2_per_ms: float | None = None,
    sample_name: str = "",
) -> list[Notice]:
    """A warning if the decay is a calibrant's, though the D0 or the name says it is another's."""
    if d0_um2_per_ms is None and not sample_name:
        return []
    liquid = matching_calibrant(amplitudes, heights_us, calibration, noise_sd)
    if liquid is None:
        return []

    def alike(d0: float) -> bool:
        return abs(d0 / liquid.d0_um2_per_ms - 1) < _ALIKE_D0_SHARE

    named = liquid_mentioned(sample_name)
    name_agrees = (
        not sample_name
        or liquid.name.casefold() == sample_name.casefold()
        or (named is not None and alike(named.d0_um2_per_ms))
    )
    if name_agrees and (d0_um2_per_ms is None or alike(d0_um2_per_ms)):
        return []
    return [
        warning(
            "calibrant-left-in-coil",
            f"This decay cannot be told from that of the calibrant, {liquid.name}. If the "
            "calibrant is still in the coil, this result says nothing about your sample.",
            "Put the sample in and measure again.",
        )
    ]
