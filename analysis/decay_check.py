"""Whether a decay is a decay at all, judged by one exponential in b."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.decay import FEW_ECHOES, MIN_ECHOES, NOISE_FLOOR, MeanDecay
from sequences.arrays import Floats
from sequences.errors import InputError

_CHANCE_OF_NOISE = 1e-5
_RISE_CHI_SQUARED = 9.0
_FALL_CHI_SQUARED = 6.0
_FEWEST_SEEN = 3  # echoes above the noise: one for I0, one for D, and one to check them


@dataclass(frozen=True)
class Exponential:
    d_um2_per_ms: float  # the apparent diffusivity; never negative
    signal: Floats  # near the corrected points
    falls: bool  # clearly, given the noise


def screen(decay: MeanDecay, may_rise: bool = False) -> Exponential:
    """The best exponential, or an `InputError` for noise, a negative signal or a rising one."""
    places = decay.comparable
    if len(places) < MIN_ECHOES:
        raise InputError(
            f"Too few steps: {len(places)} share a recovery time, where {MIN_ECHOES} are needed.",
            "Measure more heights, or give a calibration so that the trains count too.",
        )
    best = _exponential(decay.only(places), may_rise)
    return best if decay.played.is_train else replace(best, signal=decay.corrected)


def _exponential(decay: MeanDecay, may_rise: bool) -> Exponential:
    b_values, count = decay.b_values, len(decay.used)
    falling = np.geomspace(1e-3 / b_values[-1], 5 / b_values[1], 180)
    rates = np.concatenate([[0.0], falling, -np.geomspace(1e-3, 30, 40) / b_values[-1]])
    shapes = np.exp(-np.outer(rates, b_values - b_values[0]))
    weight = 1 / decay.corrected_sd(1.0)
    data, weighted = weight * decay.corrected, weight * shapes
    sizes = weighted @ data / (weighted**2).sum(axis=1)
    misfit = ((data - sizes[:, None] * weighted) ** 2).sum(axis=1)
    best = int(misfit.argmin())

    scatter = max(misfit[best] / (count - 2), NOISE_FLOOR**2)
    explained = data @ data - misfit[best]
    chance = fdtrc(2, count - 2, explained / 2 / scatter)
    if decay.noise_sd is not None:
        fits_the_noise = scatter < 9 * decay.noise_sd**2
        scatter = decay.noise_sd**2 if fits_the_noise else scatter
        # A few clear points of a mixture miss an exponential by far more than their noise.
        if fits_the_noise or count < FEW_ECHOES or decay.played.has_readouts:
            chance = chdtrc(2, explained / scatter)
    if not chance < _CHANCE_OF_NOISE:
        if decay.noise_sd is None and count < FEW_ECHOES:
            raise InputError(
                f"Too few echoes: {count} do not show both a decay and its noise.",
                "Measure a longer train, or analyse the raw data, which hold the noise level.",
            )
        raise InputError(
            "There is no decay to be seen: the echoes cannot be told from noise.",
            "Check the sample's position, the tuning and the receiver phase, or use more scans.",
        )
    if sizes[best] < 0:
        raise InputError(
            "The echoes are negative.",
            "The phase is off by 180°: change the sign of the amplitudes, or the receiver phase.",
        )
    gain_over_flat = (misfit[0] - misfit[best]) / scatter
    if rates[best] < 0 and gain_over_flat > _RISE_CHI_SQUARED and not may_rise:
        raise InputError(
            "The echoes rise along the train, which diffusion cannot cause.",
            "Check the order of the echoes, the calibration and T2.",
        )
    if sizes[best] * shapes[best, _FEWEST_SEEN - 1] * weight[_FEWEST_SEEN - 1] < np.sqrt(scatter):
        raise InputError(
            f"The signal is lost in the noise by {decay.words(np.array([_FEWEST_SEEN - 1]))}.",
            "Use shorter heights or more scans, and check the gradient and the protocol.",
        )
    best = best if rates[best] > 0 else 0
    if decay.noise_sd is not None and decay.played.has_readouts:
        gain_over_flat *= scatter / decay.noise_sd**2  # the misfit is the mixture's, not noise
    falls = best > 0 and gain_over_flat > _FALL_CHI_SQUARED
    return Exponential(float(rates[best]), sizes[best] * shapes[best], bool(falls))
