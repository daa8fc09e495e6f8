"""From the decays of pure liquids to a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from analysis.calibration.ratio_smoothing import LiquidRatios, fit_roughness, smooth_ratios
from analysis.calibration.record import MAX_REACH, Calibration, b_values_of
from analysis.conditions import Conditions
from analysis.decay import MIN_ECHOES, as_repetitions, mean_decay
from analysis.decay_check import screen
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.timing import echo_times_us

_REACH_SNR = 8.0
_RATIO_SD_FLOOR = 1e-4
# A_p(n) outside this range speaks of a wrong D0 or liquid more than of the pulses.
_PLAUSIBLE_A_P = (0.85, 1.03)


@dataclass(frozen=True)
class Calibrant:
    name: str
    amplitudes: ArrayLike  # (repetitions, echoes)
    noise_sd: ArrayLike | None  # of one amplitude: one number, or one for each repetition
    d0_um2_per_ms: float
    d0_sd: float = 0.0
    t2_ms: float | None = None


def calibrate(
    calibrants: Sequence[Calibrant], conditions: Conditions, simulated: bool = False
) -> Calibration:
    """Smooth the ratios of each liquid's decay to exp(−b·D0 − t/T2) into one A_p(n)."""
    if not 1 <= len(calibrants) <= 32:
        raise InputError("A calibration takes 1 to 32 measurements of pure liquids.")
    liquids = tuple(_measure_ratios(calibrant, conditions) for calibrant in calibrants)
    b_values = b_values_of(conditions)
    roughness = fit_roughness(liquids)
    furthest = max(liquids, key=lambda liquid: (liquid.reach, -liquid.d0_um2_per_ms))
    log_gain, covariance = smooth_ratios(liquids, b_values, roughness, furthest.d0_um2_per_ms)
    step = np.eye(len(log_gain)) - np.eye(len(log_gain), k=-1)
    a_p, cumulative = np.exp(step @ log_gain), np.exp(log_gain)
    return Calibration(
        created=datetime.now(UTC).replace(microsecond=0),
        simulated=simulated,
        conditions=conditions,
        liquids=liquids,
        roughness=roughness,
        a_p=tuple(a_p),
        a_p_sd=tuple(a_p * np.sqrt(np.abs(np.diag(step @ covariance @ step.T)))),
        cumulative=tuple(cumulative),
        cumulative_sd=tuple(cumulative * np.sqrt(np.abs(np.diag(covariance)))),
        warnings=tuple(doubt for liquid in liquids for doubt in _doubts(liquid)),
    )


def _measure_ratios(calibrant: Calibrant, conditions: Conditions) -> LiquidRatios:
    d0, t2_ms = calibrant.d0_um2_per_ms, calibrant.t2_ms
    if not (0 < d0 < np.inf and 0 <= calibrant.d0_sd < np.inf and (t2_ms is None or t2_ms > 0)):
        raise InputError(
            f"{calibrant.name} needs a positive D0 and T2, and an SD of D0 that is not negative.",
            "D0 is in µm²/ms and T2 in ms.",
        )
    rows, noise_sds = as_repetitions(
        calibrant.amplitudes, len(conditions.heights_us), calibrant.noise_sd
    )
    rows = rows[:, :MAX_REACH]
    heights_us = np.array(conditions.heights_us[:MAX_REACH])
    decay = mean_decay(rows, noise_sds, heights_us, conditions.assumed_gradient_t_per_m)
    screen(decay, may_rise=True)
    # The reach ends at the first echo that is missing or not positive, if not before.
    length = _leading((decay.used == np.arange(len(decay.used))) & (decay.measured > 0))
    signal = decay.measured[:length]
    log_ratio = np.log(signal) + d0 * decay.b_values[:length]
    log_ratio += echo_times_us(heights_us[:length]) / 1000 / (t2_ms or np.inf)
    noise_sd = decay.noise_sd or _noise_without_raw_data(rows / decay.scale, signal, log_ratio)
    relative_sd = np.hypot(noise_sd * decay.relative_noise[:length] / signal, _RATIO_SD_FLOOR)
    if (reach := _leading(relative_sd < 1 / _REACH_SNR)) < MIN_ECHOES:
        raise InputError(
            f"Only {reach} echoes of {calibrant.name} stand clear of the noise; "
            f"a calibration needs {MIN_ECHOES}.",
            "Measure more repetitions, or a slower liquid such as octanol.",
        )
    if np.ptp(log_ratio[:reach]) > 20:
        raise InputError(
            f"The decay of {calibrant.name} is nothing like that of D0 = {d0:g} µm²/ms.",
            "Check the liquid, its D0 and T2, and their units.",
        )
    ratio = np.exp(log_ratio[:reach] - log_ratio[0])
    return LiquidRatios(
        name=calibrant.name,
        d0_um2_per_ms=d0,
        d0_sd=calibrant.d0_sd,
        t2_ms=t2_ms,
        repetitions=len(rows),
        ratio=tuple(ratio),
        ratio_sd=tuple(ratio * relative_sd[:reach]),
    )


def _leading(flags: np.ndarray) -> int:
    """How many are true before the first that is false."""
    return int(np.argmin(np.append(flags, False)))


def _noise_without_raw_data(rows: Floats, signal: Floats, log_ratio: Floats) -> float:
    """Of the mean. A pure liquid keeps still, so here the scatter between repetitions is noise."""
    complete = rows[np.isfinite(rows).all(axis=1)]
    repetitions, echoes = complete.shape
    if repetitions > 1:
        powers = np.linalg.svd(complete, compute_uv=False) ** 2  # the first is the decay itself
        return float(np.sqrt(powers[1:].sum() / ((repetitions - 1) * (echoes - 1) * len(rows))))
    if len(signal) < MIN_ECHOES:
        return np.inf
    # One decay cannot tell noise from the pattern of other pathways: all its roughness is noise.
    spread = np.sqrt(np.convolve(signal**-2.0, [1, 4, 1], mode="valid"))
    return float(np.sqrt(np.mean((np.diff(log_ratio, 2) / spread) ** 2)))


def _doubts(liquid: LiquidRatios) -> list[str]:
    doubts = []
    typical_a_p = liquid.ratio[-1] ** (1 / (liquid.reach - 1))
    if not _PLAUSIBLE_A_P[0] < typical_a_p < _PLAUSIBLE_A_P[1]:
        doubts.append(
            f"{liquid.name} gives a mean A_p of {typical_a_p:.2f}, which tuned pulses would not. "
            f"Check the liquid, its D0 of {liquid.d0_um2_per_ms:g} µm²/ms and the RF amplitudes."
        )
    if liquid.t2_ms is None:
        doubts.append(f"The T2 of {liquid.name} is not known, so its relaxation counts as A_p(n).")
    return doubts
