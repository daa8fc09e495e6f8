"""The fit as a result shows it: its points, its quality, and the times that it sees."""

from typing import Any

import numpy as np

from analysis.decay import MIN_ECHOES, MeanDecay
from analysis.inversion.goodness_of_fit import Goodness
from analysis.inversion.solution import Solution
from analysis.inversion.warning_texts import first_echo_snr
from analysis.results import FitQuality, FittedDecay, Sensitivity
from analysis.time_axis import sensitivity


def times_seen(goodness: Goodness, count: int | None = None) -> Sensitivity:
    """The times seen by the points, or the first `count` of them, that stand above the noise."""
    decay, played = goodness.decay, goodness.decay.played
    audible = goodness.fit.signal > decay.corrected_sd(goodness.noise_sd)
    audible[:MIN_ECHOES] = True
    points = decay.used[:count][audible[:count]]
    # A readout shows all the heights of its step, and a plain echo adds its own.
    behind = np.where(played.readout_spans_ms[points, 1] > 0, played.pulses[points], 1)
    echoes = {
        last - back
        for last, heights in zip(played.echo_of[points], behind, strict=True)
        for back in range(heights)
    }
    return sensitivity(played.all_heights_us[sorted(echoes)])


def fitted_decay(decay: MeanDecay, goodness: Goodness, solution: Solution) -> FittedDecay:
    """The points with all relaxation taken out, so that they differ by diffusion alone."""
    decay, played = decay.first(len(solution.fitted)), decay.played
    unit = solution.i0 * solution.kept
    left_out = ~np.isin(decay.used, goodness.decay.used)
    opening = (decay.steps == 0) & (decay.first_step_sd > 0)
    places: dict[str, Any] = {}
    if played.has_readouts or played.varies_recovery:
        places = {
            "step": (decay.steps + 1).tolist(),
            "recovery_ms": [played.steps[step].recovery_ms for step in decay.steps],
            "readout_ms": played.readout_spans_ms[decay.used].mean(axis=1).round(6).tolist(),
        }
    return FittedDecay(
        echo=(decay.used + 1).tolist(),
        time_us=(1000 * decay.times_ms).round(6).tolist(),
        b_ms_per_um2=decay.b_values.tolist(),
        measured=(decay.measured / solution.i0).tolist(),
        corrected=(decay.corrected / unit).tolist(),
        corrected_sd=(decay.corrected_sd(goodness.noise_sd) / unit).tolist(),
        fitted=(solution.fitted / unit).tolist(),
        i0=solution.i0 * decay.scale,
        discounted=(decay.used[left_out | opening] + 1).tolist(),
        **places,
    )


def fit_quality(goodness: Goodness, solution: Solution, shown: FittedDecay) -> FitQuality:
    """The noise, and whether the fit is as good as it allows. χ² is that of the points `shown`."""
    residuals = np.subtract(shown.corrected, shown.fitted) / shown.corrected_sd
    counted = residuals[~np.isin(shown.echo, shown.discounted)]
    known = goodness.decay.noise_sd is not None
    return FitQuality(
        noise_sd=goodness.noise_sd * goodness.decay.scale,
        noise_source="raw data" if known else "residuals",
        snr=first_echo_snr(goodness),
        reduced_chi_squared=float(np.mean(counted**2)) if known else None,
        step_scatter=solution.step_scatter,
        poor=goodness.poor or solution.poor,
    )
