"""What a reader must know before trusting a curve, in words."""

import numpy as np

from analysis.calibration import Calibration
from analysis.decay import FEW_ECHOES, MeanDecay, echo_words
from analysis.decay_check import Exponential
from analysis.inversion.goodness_of_fit import Goodness
from analysis.inversion.solution import Solution
from analysis.results import Method, Sensitivity
from sequences.arrays import Floats

UNCALIBRATED = (
    "Uncalibrated: no A_p(n) was applied, so what the pulses lose is read as diffusion, "
    "and the bands do not allow for it."
)
UNKNOWN_T2 = (
    "The sample's T2 was not given, so it was taken to be the calibrant's. The bands allow for a "
    "T2 down to about 40 ms; give T2 to narrow them."
)
SPIN_ECHOES_WITHOUT_T2 = (
    "The sample's T2 was not given, so what relaxation takes is read as diffusion or as leaking "
    "pores. Give T2 if it is below about 200 ms."
)
_FASTER_CALIBRANT = 10.0
_LOW_SNR = 10.0
_WIDE_BAND = 0.5  # of D0
_NOTABLE_FALL = 0.1  # of D0
_UNSEEN_FALL = 0.75  # the share of the whole fall that comes before the train can see it


def first_echo_snr(decay: MeanDecay, goodness: Goodness) -> float:
    """The fitted first echo over its noise."""
    return float(goodness.fit.signal[0] / decay.corrected_sd(goodness.noise_sd)[0])


def about_echoes(
    rows: Floats, decay: MeanDecay, start: Exponential, goodness: Goodness
) -> list[str]:
    """Gaps, negative echoes, weak signal and unsuitable trains."""
    warnings = []
    if (gaps := np.flatnonzero(~np.isfinite(rows).all(axis=0))).size:
        warnings.append(f"Values that are NaN or infinite were left out, at {echo_words(gaps)}.")
    if len(decay.used) < FEW_ECHOES:
        warnings.append(f"With only {len(decay.used)} echoes, few features of D_inst(t) can show.")
    if (negative := decay.measured < 0).any():
        meaning = _why_negative(decay, goodness)
        warnings.append(f"The signal is negative at {echo_words(decay.used[negative])}{meaning}")
    if first_echo_snr(decay, goodness) < _LOW_SNR:
        scatter = "the scatter about the fit" if goodness.poor else "the noise. Use more scans"
        warnings.append(f"The signal is less than {_LOW_SNR:g} times {scatter}.")
    if not start.falls:
        warnings.append("The echoes do not decay measurably, so D_inst has only an upper limit.")
    if np.ptp(decay.heights_us) == 0 and not decay.separate:
        warnings.append(
            "All heights are equal, as in a CPMG: the train sees one time scale, "
            "and other pathways add to every echo."
        )
    return warnings


def _why_negative(decay: MeanDecay, goodness: Goodness) -> str:
    depths = -decay.measured / (goodness.noise_sd * decay.relative_noise)
    depths = depths[depths > 0]
    if depths.max() > 4 or depths.sum() > 0.8 * len(depths) + 3.5 * np.sqrt(len(depths)):
        return ", by more than noise explains. Check the phase and the baseline."
    if goodness.poor:  # the misfit may have been taken for noise
        return ". Check the phase and the baseline."
    return ", where it has sunk into the noise."


def about_calibration(calibration: Calibration | None, start: Exponential) -> list[str]:
    """That the calibrants are too unlike the sample."""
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
    method: Method, regularisation: float | None, decay: MeanDecay, solution: Solution
) -> list[str]:
    """What the chosen method left out or cannot do."""
    warnings = list(solution.warnings)
    if method == "modes" and regularisation is not None:
        warnings.append('λ was not used: only the method "paper" has one.')
    if len(solution.fitted) < len(decay.used):
        last = decay.used[len(solution.fitted) - 1] + 1
        warnings.append(f"Echoes after number {last} were left out: they are at the noise floor.")
    if method == "paper" and solution.verdict != "undecided":
        warnings.append(
            "The paper's method takes echo intervals as independent and the sample as one pool, "
            "which biases D_inst of cells and tissue by more than these bands show. "
            'The method "modes" does neither.'
        )
    return warnings


def about_band(
    solution: Solution, low: list[float], high: list[float], d0: float | None
) -> list[str]:
    """That the data say too little for the value to be taken alone."""
    width = np.subtract(high, low).max() / max(float(np.median(solution.d0_draws)), 1e-300)
    if solution.pools is None or width < _WIDE_BAND:
        return []
    return [
        f"The band is up to {width:.0%} of D0 wide. There the value is mostly what is usual for "
        "cells, and an unusual sample can lie outside the band. More scans narrow it"
        + (", and so does giving D0." if d0 is None else ".")
    ]


def about_curve(
    solution: Solution, d0: float | None, seen: Sensitivity, edges_us: Floats
) -> list[str]:
    """What the curve leaves undecided, and where it is extrapolated."""
    warnings = []
    span = f"{seen.from_us:.0f} to {seen.to_us:.0f} µs"
    times_ms = np.array([seen.from_us / 4, seen.to_us]) / 1000
    early, late = solution.weights @ solution.basis.d_inst(times_ms)
    if solution.verdict == "undecided":
        warnings.append("The data cannot tell restricted from free diffusion.")
    elif solution.verdict == "mixture":
        warnings.append(
            "Part of the liquid moves more slowly than the rest. The data cannot tell whether it "
            "is held in small pores or is another, slower liquid."
        )
    biased = solution.pools is None and solution.verdict == "mixture"  # by the paper's method
    if (
        d0 is not None
        and not biased
        and d0 - early > max(_UNSEEN_FALL * (d0 - late), _NOTABLE_FALL * d0)
    ):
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
