"""What the posterior says of a series' steps: the first one, their scatter, and the unused ones.

`signals` are corrected points of equally likely mixtures, as (draws, all the points played).
"""

import numpy as np
from scipy.special import fdtrc

from analysis.decay import MeanDecay
from analysis.step_errors import CALIBRATED_GAIN_SD, LARGE_SCATTER_SD, USUAL_SCATTER_SD
from sequences.arrays import Floats
from sequences.notices import Notice, note, warning

_NOTABLE_OFFSET = 0.008  # sound first steps of measured series scatter by as much
_SURE_SDS = 2.0
_PATTERN_CHANCE = 0.005


def first_step_notices(decay: MeanDecay, signals: Floats, noise_sd: float) -> list[Notice]:
    """A warning that names a discounted first step if it is off."""
    if not (decay.first_step_sd and (places := np.flatnonzero(decay.steps == 0)).size):
        return []
    weights = decay.corrected_sd(noise_sd)[places] ** -2
    expected = (signals[:, decay.used[places]] @ weights).clip(min=1e-300)
    offsets = decay.corrected[places] @ weights / expected - 1
    offset, noise = np.median(offsets), np.sqrt(weights.sum()) / np.median(expected)
    low, high = np.quantile(offsets, [0.16, 0.84])
    if abs(offset) < max(_NOTABLE_OFFSET, _SURE_SDS * np.hypot((high - low) / 2, noise)):
        return []
    return [
        warning(
            "first-point-off",
            f"The first echo of the series, {decay.words(places).removeprefix('the echo ')}, reads "
            f"{abs(offset):.1%} {'low' if offset < 0 else 'high'}. That is common, so the fit "
            "gives it little weight, and the bands allow for it.",
            "Skip the first point to leave it out altogether.",
        )
    ]


def scatter_notices(
    decay: MeanDecay, signals: Floats, noise_sd: float, scatter_sds: Floats
) -> list[Notice]:
    """A warning if whole steps disagree far more than in a sound series."""
    if np.mean(scatter_sds > LARGE_SCATTER_SD) < 0.9:
        return []
    text = (
        f"The steps scatter about the fit by about {np.median(scatter_sds):.1%}, where "
        f"{USUAL_SCATTER_SD:.1%} is usual. The bands allow for that if it is random"
    )
    remedy = "Check whether the sample moves, settles or warms."
    if not _has_a_pattern(decay, signals.mean(axis=0)[decay.used], noise_sd):
        return [warning("steps-scatter", f"{text}.", remedy)]
    text += ", but it follows their timings: the model may not suit this sample."
    return [warning("steps-scatter", text, f"Look at the residuals, and at the model. {remedy}")]


def _has_a_pattern(decay: MeanDecay, fitted: Floats, noise_sd: float) -> bool:
    """Whether residuals are a smooth function of b, of the recovery and of the time in a readout.

    A bench scatters whole steps, and knows nothing of their timings.
    """
    played, sds = decay.played, decay.corrected_sd(noise_sd)
    errors = np.hypot(sds, USUAL_SCATTER_SD * fitted)
    residuals, change = (decay.corrected - fitted) / errors, (fitted / errors)[:, None]
    steps = change * np.equal.outer(decay.steps, np.unique(decay.steps))
    recoveries_ms, log_b = np.nan_to_num(played.recoveries_ms[decay.used]), np.log(decay.b_values)
    recoveries = change * np.equal.outer(recoveries_ms, np.unique(recoveries_ms))
    smooth = np.hstack([recoveries, recoveries * log_b[:, None], change * log_b[:, None] ** 2])
    late = played.readout_spans_ms[decay.used].mean(axis=1)[:, None]

    def explained(columns: Floats) -> tuple[float, int]:
        weights, _, rank, _ = np.linalg.lstsq(columns, residuals, rcond=None)
        return float(np.sum((columns @ weights) ** 2)), int(rank)

    def stands_out(part: float, freedom: int, rest: float, rest_freedom: int) -> bool:
        if min(freedom, rest_freedom) < 1 or rest <= 0:
            return False
        ratio = part / freedom / (rest / rest_freedom)
        return bool(fdtrc(freedom, rest_freedom, max(ratio, 0)) < _PATTERN_CHANCE)

    (of_smooth, few), (of_steps, count) = explained(smooth), explained(steps)
    of_both, many = explained(np.hstack([steps, smooth * late]))
    left = float(residuals @ residuals) - of_both
    between_steps = stands_out(of_smooth, few, of_steps - of_smooth, count - few)
    return between_steps or stands_out(of_both - of_steps, many - count, left, len(sds) - many)


def gain_notices(
    decay: MeanDecay, signals: Floats, d_inst: Floats, noise_sd: float
) -> list[Notice]:
    """A note on how much the steps that need a calibration would narrow the band of `d_inst`."""
    played = decay.played
    if played.pulses[decay.used].max() > 1 or not (unused := played.pulses > 1).any():
        return []
    more, steps = signals[:, unused], played.step_of[unused]
    sds = noise_sd * played.relative_noise[unused] / played.relative_noise[decay.used].min()
    mean = more.mean(axis=0)
    errors = np.diag(sds**2) + CALIBRATED_GAIN_SD**2 * np.equal.outer(steps, steps) * np.outer(
        mean, mean
    )
    covariance = np.cov(np.column_stack([d_inst, more]), rowvar=False)
    explained = covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:] + errors, covariance[0, 1:])
    gain = 1 - np.sqrt(max(1 - explained / max(covariance[0, 0], 1e-300), 0))
    narrower = f"about {gain:.0%}" if gain >= 0.05 else "hardly any"
    return [
        note(
            "trains-unused",
            f"{len(set(steps))} of the {len(played.steps)} steps are trains, which need a "
            "calibration and were left out. The band allows for that; with them, it "
            f"would be {narrower} narrower at the longest times.",
            "Calibrate on a pure liquid, before or after the sample.",
        )
    ]
