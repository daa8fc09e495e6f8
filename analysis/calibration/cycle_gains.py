"""What the pulses leave of each train of a cycle, from the ratios of several liquids."""

from collections.abc import Sequence

import numpy as np

from analysis.calibration.ratio_smoothing import LiquidRatios
from analysis.conditions import CycleTrain
from analysis.step_errors import CALIBRATED_GAIN_SD
from sequences.arrays import Floats

# What a train keeps differs between liquids, since diffusion and relaxation weigh its stray
# pathways. Sized on the emulator, from octanol to water and to a T2 of 40 ms. Both SDs are for two
# heights, and grow as the root of the heights after the first.
_SHARED_TRANSFER_SD, _OWN_TRANSFER_SD = CALIBRATED_GAIN_SD, CALIBRATED_GAIN_SD / 2
_UNLIKE_UM2_PER_MS = 0.5
_LEAST_UNLIKENESS = 0.5  # a liquid of the sample's diffusivity still relaxes otherwise


def train_gains(
    liquids: Sequence[LiquidRatios], trains: Sequence[CycleTrain], d_um2_per_ms: float
) -> tuple[Floats, Floats]:
    """ln of the gain of the single echoes and then of each train, and its covariance."""
    growth = np.sqrt([0, *(len(train.heights_us) - 1 for train in trains)])
    ratios = np.array([liquid.ratio for liquid in liquids])
    noise = np.array([liquid.ratio_sd for liquid in liquids]) / ratios
    apart = np.abs([liquid.d0_um2_per_ms - d_um2_per_ms for liquid in liquids])
    unlike = np.outer(np.maximum(-np.expm1(-apart / _UNLIKE_UM2_PER_MS), _LEAST_UNLIKENESS), growth)
    weights = 1 / (noise**2 + (_SHARED_TRANSFER_SD * unlike) ** 2)
    weights /= weights.sum(axis=0)
    # More liquids average their noise away, but not how the sample differs from them all.
    transfer = (weights * unlike).sum(axis=0)
    own = ((weights * noise) ** 2).sum(axis=0) * (growth > 0) + (_OWN_TRANSFER_SD * transfer) ** 2
    covariance = np.diag(own) + _SHARED_TRANSFER_SD**2 * np.outer(transfer, transfer)
    return (weights * np.log(ratios)).sum(axis=0), covariance
