"""What the pulses leave of each train of a cycle, from the ratios of several liquids."""

from collections.abc import Sequence

import numpy as np

from analysis.calibration.ratio_smoothing import LiquidRatios
from analysis.conditions import CycleTrain
from sequences.arrays import Floats

# Stray pathways fade with diffusion, so a train's loss differs between liquids. Sized on the
# emulator, from octanol to water: little up to four heights, and more with each further one.
_TRANSFER_SD, _TRANSFER_SD_PER_HEIGHT, _CLEAN_HEIGHTS = 0.0015, 0.003, 4
_UNLIKE_UM2_PER_MS = 0.5


def train_gains(
    liquids: Sequence[LiquidRatios], trains: Sequence[CycleTrain], d_um2_per_ms: float
) -> tuple[Floats, Floats]:
    """ln of the gain and its SD, at this diffusivity: of the single echoes, then of each train."""
    heights = np.array([1, *(len(train.heights_us) for train in trains)])
    transfer_sd = _TRANSFER_SD + _TRANSFER_SD_PER_HEIGHT * (heights - _CLEAN_HEIGHTS).clip(min=0)
    ratios = np.array([liquid.ratio for liquid in liquids])
    apart = np.abs([liquid.d0_um2_per_ms - d_um2_per_ms for liquid in liquids])
    transfer = np.outer(-np.expm1(-apart / _UNLIKE_UM2_PER_MS), transfer_sd)
    own = np.array([liquid.ratio_sd for liquid in liquids]) / ratios
    weights = 1 / (own**2 + transfer**2)
    weights /= weights.sum(axis=0)
    # More liquids average their noise away, but not how the sample differs from them all.
    sd = np.hypot(np.linalg.norm(weights * own, axis=0), (weights * transfer).sum(axis=0))
    return (weights * np.log(ratios)).sum(axis=0), np.where(heights > 1, sd, 0.0)
