"""The gradient that the decay of a known liquid shows. Its loss goes as D0 times g²."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.calibration.own_diffusivity import OwnDiffusivity
from analysis.calibration.record import FoundGradient
from analysis.conditions import Conditions

# Of D0, beside its stated SD: the probe may read the temperature half a kelvin off.
_THERMOMETER_RELATIVE_SD = 0.012
_COARSEST_RELATIVE_SD = 0.04  # a reading that is less certain checks nothing


def gradient_from(
    readings: Sequence[OwnDiffusivity], conditions: Conditions
) -> FoundGradient | None:
    """From the liquid that shows it best; None if all are too slow or too noisy to show it.

    Liquids are not averaged, since they share the thermometer and often the source of their D0.
    """
    found = []
    for own in readings:
        if own.value > 0:
            known = math.hypot(own.stated_sd / own.stated, _THERMOMETER_RELATIVE_SD)
            relative_sd = math.hypot(own.sd / own.value, known) / 2
            value = conditions.assumed_gradient_t_per_m * math.sqrt(own.value / own.stated)
            found.append((relative_sd, value))
    relative_sd, value = min(found, default=(np.inf, 0.0))
    if relative_sd > _COARSEST_RELATIVE_SD:
        return None
    return FoundGradient(t_per_m=value, sd_t_per_m=relative_sd * value)


def gradient_in_use(conditions: Conditions) -> str:
    """In words."""
    gradient = f"{conditions.assumed_gradient_t_per_m:g} T/m"
    return gradient if conditions.gradient_t_per_m else f"none was given, so {gradient} was assumed"
