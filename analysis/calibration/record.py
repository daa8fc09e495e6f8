"""A calibration as it is stored and used."""

from datetime import datetime
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.calibration.ratio_smoothing import LiquidRatios, Roughness, smooth_ratios
from analysis.conditions import Conditions
from analysis.decay import MIN_ECHOES
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.settings import Settings
from sequences.timing import b_values_ms_per_um2

MAX_REACH = 256


class Calibration(Settings):
    """`cumulative` is the product of `a_p` up to each echo, and 1 at the first.

    Both are for reading and plotting. `correction` smooths the liquids' ratios afresh for each
    sample, since the liquid nearest to it in diffusivity should count most.
    """

    format_version: Literal[1] = 1
    created: datetime
    simulated: bool = False
    conditions: Conditions
    liquids: tuple[LiquidRatios, ...] = Field(min_length=1, max_length=32)
    roughness: Roughness
    a_p: tuple[float, ...]
    a_p_sd: tuple[float, ...]
    cumulative: tuple[float, ...]
    cumulative_sd: tuple[float, ...]
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        reach = max(liquid.reach for liquid in self.liquids)
        curves = (self.a_p, self.a_p_sd, self.cumulative, self.cumulative_sd)
        if any(len(curve) != reach for curve in curves):
            raise ValueError(f"a_p, cumulative and their SDs need {reach} entries each")
        if not MIN_ECHOES <= reach <= min(len(self.conditions.heights_us), MAX_REACH):
            raise ValueError(f"a reach of {reach} echoes does not suit its heights")
        return self

    @property
    def reach(self) -> int:
        """The last echo that can be corrected."""
        return len(self.a_p)

    @property
    def relaxation_rate_per_ms(self) -> float:
        """The mean 1/T2 that was taken out of the liquids' decays."""
        return float(np.mean([1 / (liquid.t2_ms or np.inf) for liquid in self.liquids]))

    @property
    def b_values(self) -> Floats:
        """In ms/µm², at the gradient with which the ratios were computed."""
        return b_values_of(self.conditions)

    def check(self, conditions: Conditions) -> list[str]:
        """Refuse a measurement that this does not hold for; return warnings for lesser matters."""
        # The ratios were computed at some gradient, whether or not one was given.
        assumed = self.conditions.assumed_gradient_t_per_m
        computed_for = self.conditions.model_copy(update={"gradient_t_per_m": assumed})
        if differences := computed_for.decisive_differences(conditions):
            if differences != self.conditions.decisive_differences(conditions):
                differences.append(f"(it was given no gradient, and assumed {assumed:g} T/m)")
            lines = [f"  - {difference}" for difference in differences]
            raise InputError(
                "\n".join(["The calibration was made with other settings:", *lines]),
                "Calibrate with the settings of this measurement, or analyse it uncalibrated.",
            )
        return [
            f"The calibration differs in {difference}."
            for difference in self.conditions.lesser_differences(conditions)
        ]

    def correction(self, d_um2_per_ms: float) -> tuple[Floats, Floats]:
        """ln ∏A_p and its covariance, for a sample that decays at about this diffusivity."""
        return smooth_ratios(self.liquids, self.b_values, self.roughness, d_um2_per_ms)


def b_values_of(conditions: Conditions) -> Floats:
    """In ms/µm², for as many echoes as a calibration can reach."""
    heights_us = conditions.heights_us[:MAX_REACH]
    return b_values_ms_per_um2(heights_us, conditions.assumed_gradient_t_per_m)
