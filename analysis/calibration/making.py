"""From the decays of pure liquids to a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from analysis.calibration.cycle_fit import liquid_cycle
from analysis.calibration.cycle_gains import train_gains
from analysis.calibration.doubts import (
    contradicts,
    doubts_about,
    impossibility,
    remedy,
    what_would_fit,
)
from analysis.calibration.gradient import gradient_from
from analysis.calibration.known_decay import noise_from_scatter
from analysis.calibration.own_diffusivity import own_diffusivity
from analysis.calibration.ratio_smoothing import (
    LiquidRatios,
    Roughness,
    fit_roughness,
    smooth_ratios,
)
from analysis.calibration.record import MAX_REACH, Calibration, Weighting, b_values_of
from analysis.calibration.weighting import shape_errors
from analysis.conditions import Conditions
from analysis.decay import MIN_ECHOES, as_repetitions, mean_decay
from analysis.decay_check import screen
from analysis.liquids import liquid_mentioned, names_no_pure_liquid
from analysis.played import Played
from analysis.steadiness import check_steadiness
from analysis.window_weights import (
    SHAPE_ECHOES,
    in_noise_units,
    log_gain_of,
    weighted_sums,
    weights_for,
)
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.timing import echo_times_us

_REACH_SNR = 8.0
_RATIO_SD_FLOOR = 1e-4
_LEAST_SNR_FOR_WEIGHTS = 50.0
_WEIGHTED_PATTERN_SD = 0.03  # what the weights' own gain leaves from echo to echo, on the emulator
_UNSMOOTHED = Roughness(spline_sd=1, pattern_sd=1)  # the trains of a cycle lie on no curve
_RECORDED_D0_SHARE = 0.1
_APPARENT_D_SD = 0.04  # µm²/ms: about what the pulses' loss adds to an uncorrected decay


@dataclass(frozen=True)
class Calibrant:
    """A measurement of a pure liquid, with D0 in µm²/ms."""

    name: str
    amplitudes: ArrayLike  # (repetitions, echoes)
    noise_sd: ArrayLike | None  # of one amplitude: one number, or one for each repetition
    d0_um2_per_ms: float
    d0_sd: float = 0.0
    t2_ms: float | None = None
    recorded_name: str = ""  # what the run itself says it measured, to be compared with `name`
    recorded_d0_um2_per_ms: float | None = None
    harmonics: Floats | None = None  # of `EchoAmplitudes`; with them the windows can be weighted
    played: Played | None = None  # what the amplitudes stand for, if they are of a cycle

    def refuse_unphysical(self) -> None:
        """Raise `InputError` for a D0 or T2 that no liquid has."""
        relaxes = self.t2_ms is None or self.t2_ms > 0
        if not (0 < self.d0_um2_per_ms < np.inf and 0 <= self.d0_sd < np.inf and relaxes):
            raise InputError(
                f"{self.name} needs a positive D0 and T2, and an SD of D0 that is not negative.",
                "D0 is in µm²/ms and T2 in ms.",
            )


def calibrate(
    calibrants: Sequence[Calibrant], conditions: Conditions, simulated: bool = False
) -> Calibration:
    """Smooth the ratios of each liquid's decay to exp(−b·D0 − t/T2) into one A_p(n).

    Ratios that no pulses could give raise `InputError`; doubtful ones are kept, with `warnings`.
    """
    if not 1 <= len(calibrants) <= 32:
        raise InputError("A calibration takes 1 to 32 measurements of pure liquids.")
    liquids = tuple(measure_ratios(calibrant, conditions) for calibrant in calibrants)
    warnings = []
    for calibrant, liquid in zip(calibrants, liquids, strict=True):
        at_odds = _against_the_record(calibrant, liquid, conditions)
        if cause := impossibility(liquid, conditions):
            own = own_diffusivity(liquid, conditions)
            raise InputError(" ".join([cause, *at_odds]), remedy(conditions, own))
        warnings += doubts_about(liquid, conditions) + at_odds
        steadiness = check_steadiness(
            calibrant.amplitudes, calibrant.played or conditions.heights_us, calibrant.noise_sd
        )
        warnings += [
            notice.of_part(calibrant.name)
            for notice in steadiness.notices
            if notice.level == "warning"
        ]
    furthest = max(liquids, key=lambda liquid: (liquid.reach, -liquid.d0_um2_per_ms))
    d0, weighting = furthest.d0_um2_per_ms, None
    if (trains := conditions.trains) is None:
        roughness, weighting = fit_roughness(liquids), _weighting(calibrants, liquids, conditions)
        log_gain, covariance = smooth_ratios(liquids, b_values_of(conditions), roughness, d0)
        step = np.eye(len(log_gain)) - np.eye(len(log_gain), k=-1)
    else:
        log_gain, covariance = train_gains(liquids, trains, d0)
        roughness = _UNSMOOTHED
        step = np.diag([1, *(1 / (len(train.heights_us) - 1) for train in trains)])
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
        warnings=tuple(dict.fromkeys(warnings)),
        gradient=gradient_from([own_diffusivity(one, conditions) for one in liquids], conditions),
        weighting=weighting,
    )


def _weighting(
    calibrants: Sequence[Calibrant], plain: Sequence[LiquidRatios], conditions: Conditions
) -> Weighting | None:
    """None unless every calibrant has its windows and its noise, and echoes clear and alike."""
    windows = []
    for each in calibrants:
        rows, noise_sds = as_repetitions(each.amplitudes, len(conditions.heights_us), each.noise_sd)
        if each.harmonics is None or not (noise_sds > 0).any():
            return None
        windows.append((rows, each.harmonics, in_noise_units(each.harmonics, noise_sds)))
    if len({shapes.shape for *_, shapes in windows}) > 1:
        return None
    pooled = np.sum([shapes for *_, shapes in windows], axis=0) / np.sqrt(len(windows))
    if pooled[0, 0] < _LEAST_SNR_FOR_WEIGHTS:
        return None
    reach = max(liquid.reach for liquid in plain)
    weights = weights_for(pooled)[:reach].round(5)
    reference = pooled[: min(SHAPE_ECHOES, reach)].round(3)
    if any(shape_errors(shapes, reference, weights) is None for *_, shapes in windows):
        return None
    liquids = []
    for calibrant, summed, (rows, harmonics, _) in zip(calibrants, plain, windows, strict=True):
        weighted = replace(calibrant, amplitudes=weighted_sums(rows, harmonics, weights))
        liquid = measure_ratios(weighted, conditions)
        # Without the weights' own gain the ratios are as smooth, and lose as much, as plain ones.
        gain = np.exp(log_gain_of(weights, reference, min(liquid.reach, summed.reach)))
        liquids.append(
            liquid.changed(
                ratio=tuple(liquid.ratio[: len(gain)] / gain),
                ratio_sd=tuple(liquid.ratio_sd[: len(gain)] / gain),
            )
        )
    roughness = fit_roughness(liquids)
    return Weighting(
        weights=weights.tolist(),
        shapes=reference.tolist(),
        liquids=tuple(liquids),
        roughness=roughness.changed(pattern_sd=max(roughness.pattern_sd, _WEIGHTED_PATTERN_SD)),
    )


def measure_ratios(calibrant: Calibrant, conditions: Conditions) -> LiquidRatios:
    """The liquid's decay over what perfect pulses would leave of it."""
    d0, t2_ms = calibrant.d0_um2_per_ms, calibrant.t2_ms
    calibrant.refuse_unphysical()
    if conditions.trains is not None:
        return _ratios_of_cycle(calibrant, conditions)
    rows, noise_sds = as_repetitions(
        calibrant.amplitudes, len(conditions.heights_us), calibrant.noise_sd
    )
    rows = rows[:, :MAX_REACH]
    heights_us = np.array(conditions.heights_us[:MAX_REACH])
    decay = mean_decay(rows, noise_sds, heights_us, conditions.assumed_gradient_t_per_m)
    apparent_d = screen(decay, may_rise=True).d_um2_per_ms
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
            f"The decay of {calibrant.name} is nothing like that of D0 = {d0:g} µm²/ms. "
            + what_would_fit(apparent_d, _APPARENT_D_SD + 0.05 * apparent_d),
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


def _ratios_of_cycle(calibrant: Calibrant, conditions: Conditions) -> LiquidRatios:
    if calibrant.played and calibrant.played.stored.all():
        raise InputError(
            "These steps all store along z. They need no calibration, and cannot make one.",
            "To calibrate for D_inst, measure the liquid with a protocol such as one-minute.",
        )
    if calibrant.played is None or not conditions.trains:
        raise InputError(
            "These steps have one height each, or it is not known what they are.",
            "Single echoes need no calibration. For a cycle with trains, give `played`.",
        )
    gradient, rows = conditions.assumed_gradient_t_per_m, np.atleast_2d(calibrant.amplitudes)
    cycle = liquid_cycle(rows, calibrant.noise_sd, calibrant.played, gradient, calibrant.t2_ms)
    if not (cycle.clear & ~cycle.single).any():
        raise InputError(
            f"No train of {calibrant.name} stands clear of the noise.",
            "Measure more repetitions, or a slower liquid such as octanol.",
        )
    ratio, relative_sd = cycle.ratios(conditions.trains)
    return LiquidRatios(
        name=calibrant.name,
        d0_um2_per_ms=calibrant.d0_um2_per_ms,
        d0_sd=calibrant.d0_sd,
        t2_ms=cycle.t2_ms or calibrant.t2_ms,
        repetitions=len(rows),
        ratio=(1.0, *ratio),
        ratio_sd=(_RATIO_SD_FLOOR, *(ratio * relative_sd)),
        single_echoes=cycle.single_echoes(),
    )


def _leading(flags: np.ndarray) -> int:
    """How many are true before the first that is false."""
    return int(np.argmin(np.append(flags, False)))


def _noise_without_raw_data(rows: Floats, signal: Floats, log_ratio: Floats) -> float:
    """Of the mean. A pure liquid keeps still, so here the scatter between repetitions is noise."""
    if (scatter := noise_from_scatter(rows)) is not None:
        return scatter
    if len(signal) < MIN_ECHOES:
        return np.inf
    # One decay cannot tell noise from the pattern of other pathways: all its roughness is noise.
    spread = np.sqrt(np.convolve(signal**-2.0, [1, 4, 1], mode="valid"))
    return float(np.sqrt(np.mean((np.diff(log_ratio, 2) / spread) ** 2)))


def _against_the_record(
    calibrant: Calibrant, liquid: LiquidRatios, conditions: Conditions
) -> list[Notice]:
    """A run that names another known liquid is let pass only if its decay rules that one out."""
    label, recorded_d0 = calibrant.recorded_name, calibrant.recorded_d0_um2_per_ms
    recorded, d0 = liquid_mentioned(label), calibrant.d0_um2_per_ms
    if names_no_pure_liquid(label):
        return [
            warning(
                "calibrant-recorded-as-cells",
                f"The run was recorded as {label}, which is no pure liquid, so its own restricted "
                "diffusion counts as A_p(n).",
                "Calibrate on a run of a pure liquid.",
            )
        ]
    used = liquid_mentioned(calibrant.name)
    if label == calibrant.name or (recorded and recorded == used):
        return []
    if recorded:
        own = own_diffusivity(liquid, conditions)
        if used is None and abs(recorded.d0_um2_per_ms / d0 - 1) < _RECORDED_D0_SHARE:
            return []
        if contradicts(own, recorded.d0_um2_per_ms, own.allowed_sd):
            return []
    elif recorded_d0 is None or abs(recorded_d0 / d0 - 1) < _RECORDED_D0_SHARE:
        return []
    was = label or "a sample"
    if recorded_d0:
        was += f" with D0 = {recorded_d0:.3g} µm²/ms"
    return [
        warning(
            "calibrant-recorded-otherwise",
            f"The run was recorded as {was}, but is used as {calibrant.name} with D0 = {d0:.3g} "
            "µm²/ms.",
            "Check that it is the right run, and a pure liquid.",
        )
    ]
