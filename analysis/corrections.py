"""What relaxation and imperfect pulses take from each point, and how far that is known."""

from dataclasses import replace

import numpy as np

from analysis.calibration import Calibration
from analysis.decay import MeanDecay
from analysis.decay_check import screen
from analysis.inversion.warning_texts import SPIN_ECHOES_WITHOUT_T2, UNCALIBRATED, UNKNOWN_T2
from analysis.options import AnalysisOptions
from analysis.played import Played
from analysis.step_errors import DRIFT_SD, FIRST_STEP_SD, SOUND_SCATTER_SD, USUAL_SCATTER_SD
from sequences.arrays import Floats
from sequences.notices import Notice, note

MAX_ECHOES = 2048  # later ones are left out, with a notice
_MOST_RELAXATION = 20.0  # in units of T2; nothing of an echo is left after that
_UNKNOWN_RATE_SD_PER_MS = 0.01  # of 1/T2: spans the paper's samples, from 41 ms up
_READOUT_RATES_PER_MS = (0.002, 0.3)  # the range for a first guess of 1/T2

_BLOCK_SD = 0.001  # of a block of every readout, since the echo's shape settles slowly
_PLAIN_ECHO_SD = 0.3  # an echo without a readout has another shape than those of a readout
_LEFT_BY_SATURATION_SD = 0.002  # of the full magnetisation
_USUAL_T1_MS = 1500.0
_T1_MARGIN = 4.0  # where the sample is plainly quicker than usual, some of it may still be slower


def echoes_before_relaxed(times_ms: Floats, t2_ms: float | None) -> int:
    """How many of the first echoes, at these times, T2 leaves something of."""
    return int(np.argmin(np.append(times_ms < _MOST_RELAXATION * (t2_ms or np.inf), False)))


def points_to_keep(played: Played, options: AnalysisOptions) -> tuple[Played, list[Notice]]:
    """The first points, as far as they can be corrected, and notices of what cannot."""
    t2_ms = None if played.has_readouts else options.t2_ms
    limits = {
        f"at most {MAX_ECHOES} are analysed": MAX_ECHOES,
        "T2 leaves nothing of them": echoes_before_relaxed(played.times_ms, t2_ms),
    }
    notices = []
    if played.is_train and options.calibration:
        limits["they are past the calibration's reach"] = options.calibration.reach
    if played.is_train and not options.calibration:
        notices.append(UNCALIBRATED)
    elif not (t2_ms or played.has_readouts):
        notices.append(UNKNOWN_T2 if options.calibration else SPIN_ECHOES_WITHOUT_T2)
    reason, kept = min(limits.items(), key=lambda limit: limit[1])
    if kept >= len(played):
        return played, notices
    left_out = note("echoes-left-out", f"Echoes after number {kept} were left out: {reason}.")
    return played.first(kept), [*notices, left_out]


def corrected(decay: MeanDecay, options: AnalysisOptions) -> MeanDecay:
    """The decay with each point's gain from T2 and the pulses, and the errors that they share."""
    calibration = options.calibration
    if decay.played.has_readouts:
        decay = replace(decay, relaxation_per_ms=_readout_rate_per_ms(decay))
    else:
        decay = _for_t2(decay, options.t2_ms, calibration)
    if not decay.played.is_train:
        decay = _as_a_series(decay)
    return _for_pulses(decay, calibration) if calibration else decay


def _for_t2(decay: MeanDecay, t2_ms: float | None, calibration: Calibration | None) -> MeanDecay:
    # Without a T2 the sample is taken to relax as the calibrants did, give or take.
    usual_per_ms = calibration.relaxation_rate_per_ms if calibration else 0.0
    rate_per_ms = 1 / t2_ms if t2_ms else usual_per_ms
    gain = np.exp(-rate_per_ms * decay.times_ms)
    decay = replace(decay, gain=gain, relaxation_per_ms=rate_per_ms)
    if t2_ms or not calibration:
        return decay
    doubt = _UNKNOWN_RATE_SD_PER_MS * decay.times_ms
    return _with_shared_errors(decay, np.outer(doubt, doubt))


def _readout_rate_per_ms(decay: MeanDecay) -> float:
    """A rough 1/T2, from the first and the last block of all the readouts together."""
    spans_ms = decay.played.readout_spans_ms[decay.used]
    first = np.flatnonzero(np.diff(decay.steps, prepend=-1))
    last = np.flatnonzero(np.diff(decay.steps, append=-1))
    apart_ms = (spans_ms[last] - spans_ms[first]).mean(axis=1)
    weights = decay.measured[first].clip(min=0) * apart_ms
    early, late = weights @ decay.measured[first], weights @ decay.measured[last]
    if not early > 0:
        return _UNKNOWN_RATE_SD_PER_MS
    mean_ms = np.average(apart_ms, weights=weights * decay.measured[first])
    return float(np.clip(-np.log(max(late / early, 1e-3)) / mean_ms, *_READOUT_RATES_PER_MS))


def _as_a_series(decay: MeanDecay) -> MeanDecay:
    played, (first, *others) = decay.played, decay.played.steps
    scatter_sd = USUAL_SCATTER_SD if decay.noise_sd is None else SOUND_SCATTER_SD
    decay = replace(decay, scatter_sd=scatter_sd)
    if first not in others:  # else its repeats show whether it is sound
        decay = replace(decay, first_step_sd=FIRST_STEP_SD)
    if played.has_readouts:
        starts_ms, ends_ms = played.readout_spans_ms[decay.used].T
        sds = np.where(ends_ms > 0, _BLOCK_SD, _PLAIN_ECHO_SD)
        decay = _with_shared_errors(
            decay, np.equal.outer(starts_ms, starts_ms) * np.outer(sds, sds)
        )
    if played.varies_recovery:
        waits_ms = np.array([step.scans * (step.recovery_ms or 0) for step in played.steps])
        drift = DRIFT_SD * ((waits_ms.cumsum() - waits_ms / 2) / waits_ms.sum() - 0.5)[decay.steps]
        recoveries_ms = np.nan_to_num(played.recoveries_ms[decay.used], nan=100 * _USUAL_T1_MS)
        t1_ms = min(_USUAL_T1_MS, _T1_MARGIN * _rough_t1_ms(decay.measured, recoveries_ms))
        left = _LEFT_BY_SATURATION_SD / np.expm1(np.minimum(recoveries_ms / t1_ms, 100))
        decay = _with_shared_errors(decay, np.outer(drift, drift) + np.outer(left, left))
    return decay


def _rough_t1_ms(measured: Floats, recoveries_ms: Floats) -> float:
    """From the strongest point of the shortest recovery, against the strongest of all."""
    shortest_ms = recoveries_ms.min()
    recovered = measured[recoveries_ms == shortest_ms].max() / max(measured.max(), 1e-300)
    return float(-shortest_ms / np.log1p(-np.clip(recovered, 1e-6, 0.95)))


def _for_pulses(decay: MeanDecay, calibration: Calibration) -> MeanDecay:
    if decay.played.is_train:
        own_log_gain = calibration.correction(calibration.liquids[0].d0_um2_per_ms)[0]
        roughly = replace(decay, gain=decay.gain * np.exp(own_log_gain[decay.used]))
        log_gain, covariance = calibration.correction(screen(roughly).d_um2_per_ms)
    else:
        log_gain, covariance = calibration.step_correction(decay.played, screen(decay).d_um2_per_ms)
    decay = replace(decay, gain=decay.gain * np.exp(log_gain[decay.used]))
    return _with_shared_errors(decay, covariance[np.ix_(decay.used, decay.used)])


def _with_shared_errors(decay: MeanDecay, covariance: Floats) -> MeanDecay:
    if decay.log_gain_covariance is not None:
        covariance = covariance + decay.log_gain_covariance
    return replace(decay, log_gain_covariance=covariance)
