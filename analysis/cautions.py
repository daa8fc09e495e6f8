"""What a reader must know before trusting a curve, in words."""

import numpy as np

from analysis.assessment import Assessment
from analysis.calibration import Calibration
from analysis.decay import FEW_ECHOES, Decay, echo_words
from analysis.estimate import Estimate
from analysis.results import Derived, Method, Sensitivity
from analysis.screening import Exponential
from sequences.arrays import Floats

UNCALIBRATED = (
    "Uncalibrated: no A_p(n) was applied, so what the pulses lose is read as diffusion, "
    "and the bands do not allow for it."
)
UNKNOWN_T2 = (
    "The sample's T2 was not given, so it was taken to be the calibrant's. The bands allow for a "
    "T2 down to about 40 ms; give T2 to narrow them."
)
FAST_START = (
    "The first echoes decay faster than the given D0 allows. That was put down to a small pool "
    "with a T2 near 0.5 ms, as in yeast, and the bands allow for one. Uncorrected pulse losses "
    "or too low a D0 look the same."
)
_FASTER_CALIBRANT = 10.0
_LOW_SNR = 10.0
_UNSEEN_FALL = 0.75  # the share of the whole fall that comes before the train can see it


def first_echo_snr(decay: Decay, assessment: Assessment) -> float:
    return float(assessment.fit.signal[0] / decay.corrected_sd(assessment.noise_sd)[0])


def about_echoes(
    rows: Floats, decay: Decay, start: Exponential, assessment: Assessment
) -> list[str]:
    warnings = []
    if (gaps := np.flatnonzero(~np.isfinite(rows).all(axis=0))).size:
        warnings.append(f"Values that are NaN or infinite were left out, at {echo_words(gaps)}.")
    if len(decay.used) < FEW_ECHOES:
        warnings.append(f"With only {len(decay.used)} echoes, few features of D_inst(t) can show.")
    if (negative := decay.measured < 0).any():
        meaning = _why_negative(decay, assessment)
        warnings.append(f"The signal is negative at {echo_words(decay.used[negative])}{meaning}")
    if first_echo_snr(decay, assessment) < _LOW_SNR:
        scatter = "the scatter about the fit" if assessment.poor else "the noise. Use more scans"
        warnings.append(f"The signal is less than {_LOW_SNR:g} times {scatter}.")
    if not start.falls:
        warnings.append("The echoes do not decay measurably, so D_inst has only an upper limit.")
    if np.ptp(decay.heights_us) == 0:
        warnings.append(
            "All heights are equal, as in a CPMG: the train sees one time scale, "
            "and other pathways add to every echo."
        )
    return warnings


def _why_negative(decay: Decay, assessment: Assessment) -> str:
    depths = -decay.measured / (assessment.noise_sd * decay.relative_noise)
    depths = depths[depths > 0]
    if depths.max() > 4 or depths.sum() > 0.8 * len(depths) + 3.5 * np.sqrt(len(depths)):
        return ", by more than noise explains. Check the phase and the baseline."
    if assessment.poor:  # the misfit may have been taken for noise
        return ". Check the phase and the baseline."
    return ", where it has sunk into the noise."


def about_calibration(calibration: Calibration | None, start: Exponential) -> list[str]:
    if calibration is None:
        return []
    slowest = min(liquid.d0_um2_per_ms for liquid in calibration.liquids)
    if slowest < _FASTER_CALIBRANT * start.d_um2_per_ms:
        return []
    return [
        f"The calibrant diffuses over {_FASTER_CALIBRANT:g} times as fast as this sample, so the "
        "bands may miss. Calibrate on a slow liquid such as octanol."
    ]


def about_method(
    method: Method, regularisation: float | None, decay: Decay, estimate: Estimate
) -> list[str]:
    warnings = []
    if method == "modes" and regularisation is not None:
        warnings.append('λ was not used: only the method "paper" has one.')
    if len(estimate.fitted) < len(decay.used):
        last = decay.used[len(estimate.fitted) - 1] + 1
        warnings.append(f"Echoes after number {last} were left out: they are at the noise floor.")
    if method == "paper" and estimate.restricted:
        warnings.append(
            "The paper's kernel takes echo intervals as independent, which biases D_inst of a "
            'restricted sample by more than these bands show. The method "modes" does not.'
        )
    return warnings


def about_curve(
    estimate: Estimate, d0: float | None, seen: Sensitivity, edges_us: Floats
) -> list[str]:
    warnings = []
    span = f"{seen.from_us:.0f} to {seen.to_us:.0f} µs"
    times_ms = np.array([seen.from_us / 4, seen.to_us]) / 1000
    early, late = estimate.weights @ estimate.basis.d_inst(times_ms)
    if not estimate.restricted:
        warnings.append("The data cannot tell restricted from free diffusion.")
    elif d0 is not None and d0 - early > _UNSEEN_FALL * (d0 - late):
        warnings.append(
            f"D_inst is already down to {early:.3g} µm²/ms before the times that the train sees "
            f"({span}). Either the given D0 of {d0:g} is too high, or the structure is finer "
            "than the train resolves."
        )
    if edges_us[-1] > 2 * seen.to_us:
        warnings.append(
            f"The bins reach {edges_us[-1]:.0f} µs, but the echoes see {span}: "
            "later bins are extrapolated."
        )
    return warnings


def about_derived(derived: Derived | None) -> list[str]:
    if derived is None or derived.two_pools is None or not derived.two_pools.preferred:
        return []
    return [
        "Two pools that do not exchange fit clearly better than one, so D_inst is only apparent."
    ]
