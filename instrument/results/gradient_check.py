"""Whether a known liquid has confirmed a measurement's gradient, and how old its calibration is."""

import math

from analysis.calibration import FoundGradient
from instrument.results.measurement import Measurement
from sequences.errors import Naming
from sequences.notices import Notice, note, warning

UNCHECKED_RELATIVE_SD = 0.03
COARSEST_CHECK = 0.015  # the relative error that a checked gradient may still have
_SAME_GRADIENT = 0.001  # relative
_OLD_DAYS = 90
_DAYS_A_MONTH = 30


def error_of(gradient_t_per_m: float, found: FoundGradient) -> float:
    """Its RMS error in T/m, going by what a known liquid showed."""
    return math.hypot(found.t_per_m - gradient_t_per_m, found.sd_t_per_m)


def _checked_sd(data: Measurement) -> float | None:
    """The gradient's SD as the user, the setup or the calibration gives it; None if none does.

    Other programs' data are taken at their word, since no bench of ours could check them.
    """
    stated: float | None = data.standing.gradient_sd_t_per_m
    if stated is not None:
        return stated
    in_use = data.conditions.assumed_gradient_t_per_m
    if data.run:
        magnet = data.run.record.setup.magnet
        checked = magnet.checked_gradient_t_per_m
        if checked is None and data.run.record.emulation:  # earlier releases did not say so
            checked = magnet.gradient_t_per_m
        if checked and math.isclose(checked, in_use, rel_tol=_SAME_GRADIENT):
            return magnet.checked_gradient_sd_t_per_m or 0.0
    elif data.simulated or not data.by_hand:
        return 0.0
    if calibration := data.calibration:
        verdict = calibration.verdict
        found = (verdict and verdict.gradient) or calibration.gradient
        if found and (error := error_of(in_use, found)) <= COARSEST_CHECK * in_use:
            return error
    return None


def allowed_gradient_sd(data: Measurement) -> float:
    """What the bands allow for, in T/m. Those of the paper's method allow for nothing."""
    if data.standing.method == "paper":
        return 0.0
    if (sd := _checked_sd(data)) is None:
        sd = UNCHECKED_RELATIVE_SD * data.conditions.assumed_gradient_t_per_m
    return round(sd, 6)


def bench_notices(data: Measurement) -> list[Notice]:
    """About a gradient that is unchecked, and a calibration from long before or after the run."""
    notices = []
    if _checked_sd(data) is None:
        text = (
            "No known liquid has confirmed the gradient of "
            f"{data.conditions.assumed_gradient_t_per_m:g} T/m. Each 1 % of error in it moves "
            "every diffusivity by 2 %."
        )
        if allowed_gradient_sd(data):
            text += (
                f" The bands allow for a gradient that is {100 * UNCHECKED_RELATIVE_SD:g} % off."
            )
        remedy: str = Naming(
            "Check it on water with the set-up experiment gradient, which takes a minute. For "
            "these data, then give what it found as $gradient_t_per_m and $gradient_sd_t_per_m."
        )
        notices.append(warning("gradient-unchecked", text, remedy))
    if data.run and data.calibration:
        days = abs(data.run.record.created - data.calibration.created).days
        if days >= _OLD_DAYS:
            text = f"The calibration and this run were made {days // _DAYS_A_MONTH} months apart."
            remedy = "Pulses drift, so verify it on a known liquid, or calibrate again."
            notices.append(note("calibration-old", text, remedy))
    return notices
