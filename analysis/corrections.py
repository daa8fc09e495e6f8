"""What T2 and imperfect pulses take from each echo, and how far that is known."""

from dataclasses import replace

import numpy as np

from analysis.decay import MeanDecay, weighting
from analysis.decay_check import screen
from analysis.inversion import warning_texts
from analysis.options import AnalysisOptions
from sequences.arrays import Floats

MAX_ECHOES = 2048  # later ones are left out, with a warning
_MOST_RELAXATION = 20.0  # in units of T2; nothing of an echo is left after that
_UNKNOWN_RATE_SD_PER_MS = 0.01  # of 1/T2: spans the paper's samples, from 41 ms up


def echoes_before_relaxed(times_ms: Floats, t2_ms: float | None) -> int:
    """How many of the echoes at these times T2 leaves something of."""
    return int(np.count_nonzero(times_ms < _MOST_RELAXATION * (t2_ms or np.inf)))


def echoes_to_keep(
    heights_us: Floats, options: AnalysisOptions, separate: bool
) -> tuple[int, list[str]]:
    """How many of the first echoes can be corrected, and warnings of what cannot."""
    times_ms = weighting(heights_us, options.gradient_t_per_m, separate)[1]
    limits = {
        f"at most {MAX_ECHOES} are analysed": MAX_ECHOES,
        "T2 leaves nothing of them": echoes_before_relaxed(times_ms, options.t2_ms),
    }
    warnings = []
    if separate:
        warnings += [warning_texts.SPIN_ECHOES_WITHOUT_T2] * (options.t2_ms is None)
    elif options.calibration is None:
        warnings.append(warning_texts.UNCALIBRATED)
    else:
        limits["they are past the calibration's reach"] = options.calibration.reach
        warnings += [warning_texts.UNKNOWN_T2] * (options.t2_ms is None)
    reason, kept = min(limits.items(), key=lambda limit: limit[1])
    if kept < len(heights_us):
        warnings.append(f"Echoes after number {kept} were left out: {reason}.")
    return kept, warnings


def corrected(decay: MeanDecay, options: AnalysisOptions) -> MeanDecay:
    """With the gain of each echo from T2 and A_p(n)."""
    calibration = options.calibration
    # Without a T2 the sample is taken to relax as the calibrants did, give or take.
    usual_per_ms = calibration.relaxation_rate_per_ms if calibration else 0.0
    rate_per_ms = 1 / options.t2_ms if options.t2_ms else usual_per_ms
    decay = replace(
        decay, gain=np.exp(-rate_per_ms * decay.times_ms), relaxation_per_ms=rate_per_ms
    )
    if calibration is None:
        return decay
    doubt = decay.times_ms * (0.0 if options.t2_ms else _UNKNOWN_RATE_SD_PER_MS)
    roughly = replace(decay, gain=decay.gain * np.array(calibration.cumulative)[decay.used])
    log_gain, covariance = calibration.correction(screen(roughly).d_um2_per_ms)
    return replace(
        decay,
        gain=decay.gain * np.exp(log_gain[decay.used]),
        log_gain_covariance=covariance[np.ix_(decay.used, decay.used)] + np.outer(doubt, doubt),
    )
