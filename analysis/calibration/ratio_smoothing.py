"""One curve ln ∏A_p from the ratios of several liquids, with its covariance.

The curve is a cubic smoothing spline in the echo number, written as a Gaussian process, plus an
echo-to-echo pattern from other coherence pathways. The data choose the size of both, so the ratios
are smoothed only as far as their noise asks.
"""

from collections.abc import Sequence
from itertools import product
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy.linalg import block_diag

from sequences.arrays import Floats, Integers
from sequences.settings import Settings

_SPLINE_SDS = np.geomspace(1e-5, 0.1, 13)
# Noise can hide the pattern from a fit, but no train with real pulses is without one.
_PATTERN_SDS = np.geomspace(3e-3, 0.2, 12)
_FREE_OFFSET_SD = 1.0
_FREE_SLOPE_SD = 0.3
# Sized on the emulator's spin physics, with tuned pulses and with pulses 1 dB too weak.
_TRANSFER_SHARE = 0.1
_TRANSFER_ECHOES = 5.0
# Sized likewise, on trains whose heights rise and on trains with long heights early.
_STRAY_SHARE = 0.012
_STRAY_SHARE_OF_B = 0.5
_STRAY_ECHOES = 2.0
_MOST_LOG_ADVANTAGE = 2.2


class SingleEchoes(Settings):
    """What the steps of one height in a cycle show of a liquid."""

    d_um2_per_ms: float
    sd_um2_per_ms: float = Field(gt=0)
    impure_sds: float  # the evidence that D falls with b, in standard deviations


class LiquidRatios(Settings):
    """Each echo over exp(−b·D0 − t/T2), unsmoothed, and 1 at the first echo.

    Of a cycle: 1 for its single echoes, and then one for each of the conditions' `trains`.
    """

    name: str
    d0_um2_per_ms: float = Field(gt=0)
    d0_sd: float = Field(ge=0)
    t2_ms: float | None = Field(gt=0)
    repetitions: int = Field(ge=1)
    ratio: tuple[PositiveFloat, ...] = Field(min_length=1)
    ratio_sd: tuple[PositiveFloat, ...]  # from noise alone
    single_echoes: SingleEchoes | None = None  # only of a cycle

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        if len(self.ratio) != len(self.ratio_sd):
            raise ValueError("ratio and ratio_sd differ in length")
        return self

    @property
    def reach(self) -> int:
        """The last echo that stands clear of the noise."""
        return len(self.ratio)


class Roughness(Settings):
    """The scales of the smoothing."""

    spline_sd: float = Field(gt=0, le=1)  # of the change in ln A_p from one echo to the next
    pattern_sd: float = Field(gt=0, le=1)  # of one echo about the spline


def fit_roughness(liquids: Sequence[LiquidRatios]) -> Roughness:
    """The roughness under which the ratios are likeliest."""
    surprise = np.zeros((len(_SPLINE_SDS), len(_PATTERN_SDS)))
    for liquid, (row, spline_sd) in product(liquids, enumerate(_SPLINE_SDS)):
        # The pattern adds only to the diagonal, so one set of axes serves all its sizes.
        variances, axes = np.linalg.eigh(_prior(liquid.reach, spline_sd, 0) + _own_errors(liquid))
        variances = np.maximum(variances, 0) + _PATTERN_SDS[:, None] ** 2
        along_axes = np.log(liquid.ratio) @ axes
        surprise[row] += (along_axes**2 / variances + np.log(variances)).sum(axis=1)
    spline, pattern = np.unravel_index(surprise.argmin(), surprise.shape)
    return Roughness(spline_sd=_SPLINE_SDS[spline], pattern_sd=_PATTERN_SDS[pattern])


def smooth_ratios(
    liquids: Sequence[LiquidRatios], b_values: Floats, roughness: Roughness, d_um2_per_ms: float
) -> tuple[Floats, Floats]:
    """ln ∏A_p, zero at the first echo, and its covariance, for a sample of this diffusivity."""
    reach = max(liquid.reach for liquid in liquids)
    echo = np.concatenate([np.arange(liquid.reach) for liquid in liquids])
    errors = block_diag(*[_own_errors(liquid) for liquid in liquids])
    errors += _d0_errors(liquids, b_values)
    errors += _transfer_errors(liquids, b_values, d_um2_per_ms)

    # The sample's own curve comes first in the prior, and then that of each liquid.
    every_echo = np.concatenate([np.arange(reach), echo])
    every_d = np.repeat(
        [d_um2_per_ms, *(liquid.d0_um2_per_ms for liquid in liquids)],
        [reach, *(liquid.reach for liquid in liquids)],
    )
    prior = _prior(reach, roughness.spline_sd, roughness.pattern_sd)
    prior = prior[np.ix_(every_echo, every_echo)]
    prior += _strays(every_echo, every_d, b_values)
    gain = np.linalg.solve(prior[reach:, reach:] + errors, prior[reach:, :reach]).T
    log_gain = gain @ np.log(np.concatenate([liquid.ratio for liquid in liquids]))
    from_first = np.eye(reach) - np.eye(reach)[0]
    # Joseph's form stays positive where the plain difference would lose its digits.
    missed = from_first @ np.hstack([np.eye(reach), -gain])
    gain = from_first @ gain
    return from_first @ log_gain, missed @ prior @ missed.T + gain @ errors @ gain.T


def _prior(reach: int, spline_sd: float, pattern_sd: float) -> Floats:
    echo = np.arange(reach, dtype=np.float64)
    earlier, later = np.minimum.outer(echo, echo), np.maximum.outer(echo, echo)
    spline = spline_sd**2 * earlier**2 * (3 * later - earlier) / 6
    trend = _FREE_SLOPE_SD**2 * np.outer(echo, echo)
    prior: Floats = spline + trend + pattern_sd**2 * np.eye(reach)
    return prior


def _own_errors(liquid: LiquidRatios) -> Floats:
    """Noise, and the unknown size of the signal."""
    relative_sd: Floats = np.divide(liquid.ratio_sd, liquid.ratio)
    return np.diag(relative_sd**2) + _FREE_OFFSET_SD**2


def _d0_errors(liquids: Sequence[LiquidRatios], b_values: Floats) -> Floats:
    """Runs of one liquid share the error of its D0, so repeating them does not shrink it."""
    shift = np.concatenate([liquid.d0_sd * b_values[: liquid.reach] for liquid in liquids])
    name = np.concatenate([[liquid.name] * liquid.reach for liquid in liquids])
    errors: Floats = np.outer(shift, shift) * (name[:, None] == name)
    return errors


def _transfer_errors(
    liquids: Sequence[LiquidRatios], b_values: Floats, d_um2_per_ms: float
) -> Floats:
    """Other pathways have their own b, so their share of an echo changes with diffusivity.

    They carry part of what the pulses lose, and the change saturates once b·ΔD passes 1.
    """
    sizes = []
    for liquid in liquids:
        loss = np.maximum.accumulate(np.abs(np.log(liquid.ratio)))
        distance = b_values[: liquid.reach] * (d_um2_per_ms - liquid.d0_um2_per_ms)
        sizes.append(-_TRANSFER_SHARE * loss * np.sign(distance) * np.expm1(-np.abs(distance)))
    # Neighbouring echoes err alike, and so do liquids of like D0.
    echo = np.concatenate([np.arange(liquid.reach) for liquid in liquids])
    log_d0 = np.log(np.concatenate([[liquid.d0_um2_per_ms] * liquid.reach for liquid in liquids]))
    apart = np.abs(echo[:, None] - echo) / _TRANSFER_ECHOES + np.abs(log_d0[:, None] - log_d0) / 2
    size = np.concatenate(sizes)
    errors: Floats = np.outer(size, size) * np.exp(-apart)
    return errors


def _strays(echo: Integers, d_um2_per_ms: Floats, b_values: Floats) -> Floats:
    """Magnetisation that sat out some intervals along z has escaped their b.

    The faster the liquid, the more it weighs in later echoes, however little the pulses lose. A
    slow calibrant cannot show it, and it is the main error of a train with long heights early.
    """
    escaped = _STRAY_SHARE_OF_B * b_values[echo] * d_um2_per_ms
    size = _STRAY_SHARE * np.expm1(np.minimum(escaped, _MOST_LOG_ADVANTAGE))
    apart = np.abs(echo[:, None] - echo) / _STRAY_ECHOES
    covariance: Floats = np.outer(size, size) * np.exp(-apart)
    return covariance
