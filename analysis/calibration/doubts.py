"""What a calibration's own ratios say against it, and the warnings that travel with it."""

import numpy as np

from analysis.calibration.gradient import gradient_from, gradient_in_use
from analysis.calibration.own_diffusivity import OwnDiffusivity, own_diffusivity
from analysis.calibration.ratio_smoothing import LiquidRatios
from analysis.calibration.record import Calibration
from analysis.conditions import Conditions
from analysis.liquids import liquids_near
from sequences.notices import Notice, note, warning, warnings_among

_CLEAR_SDS = 3.3
_IMPURE_SDS = 3.5
_CELLS_D = (0.3, 1.9)  # µm²/ms
# A_p(n) outside this range speaks of a wrong D0 or liquid more than of the pulses.
_PLAUSIBLE_A_P = (0.85, 1.03)
# Other pathways can lift an echo above the first, in a CPMG by a half at the very most.
_MOST_RATIO = 1.6
_MOST_RATIO_OF_A_WRONG_LIQUID = 1.1


def calibration_warnings(
    calibration: Calibration, measured: Conditions | None = None
) -> list[Notice]:
    """What every result that uses this calibration must carry.

    The ratios are judged afresh, so a calibration from an earlier release is held to the same
    tests. Given the `measured` conditions, it also refuses as `Calibration.check` does, and says
    what differs and what could not be compared.
    """
    notices = [*own_notices(calibration), *failed_verification(calibration)]
    if measured is None:
        return notices
    notices += calibration.check(measured)
    if unknown := calibration.conditions.not_compared(measured):
        notices.append(
            warning(
                "calibration-not-compared",
                "The calibration holds only for the settings it was made with, and these could "
                f"not be compared: {'; '.join(unknown)}.",
                "Make sure that they were the same.",
            )
        )
    return notices


def failed_verification(calibration: Calibration) -> list[Notice]:
    """A warning, if the verdict that stands is a failure."""
    if (verdict := calibration.verdict) is None or verdict.passed:
        return []
    text = (
        f"Calibration: it failed its verification on {verdict.liquid} of "
        f"{verdict.made:%Y-%m-%d}. {' '.join(each.text for each in verdict.reasons)}"
    )
    remedy = "Find the cause, and then verify or calibrate again."
    return [warning("calibration-failed-verification", text, remedy)]


def calibration_doubts(calibration: Calibration) -> list[Notice]:
    """Those of its warnings that say it may be wrong."""
    return warnings_among(calibration_warnings(calibration))


def calibration_notes(calibration: Calibration) -> list[Notice]:
    """Whether it has been verified, and what its liquids say of the gradient."""
    notes, verdict = [], calibration.verdict
    if verdict and verdict.passed:
        text = f"The calibration was verified on {verdict.liquid} on {verdict.made:%Y-%m-%d}."
        notes.append(note("calibration-verified", text))
    in_use = gradient_in_use(calibration.conditions)
    if found := (verdict and verdict.gradient) or calibration.gradient:
        text = f"A known liquid gives a gradient of {found} (in use: {in_use})."
        return [*notes, note("gradient-found", text)]
    text = f"The calibration's liquids cannot check the gradient ({in_use})."
    return [*notes, note("gradient-not-checked", text, "Verify it on water, which does.")]


def own_notices(calibration: Calibration) -> list[Notice]:
    """What it was stored with, and what its ratios call for today."""
    conditions = calibration.conditions
    afresh = [each for liquid in calibration.liquids for each in doubts_about(liquid, conditions)]
    judged = {(notice.code, notice.text) for notice in afresh}
    stored = [each for each in calibration.notices if (each.code, each.text) not in judged]
    return [notice.of_part("Calibration") for notice in dict.fromkeys([*afresh, *stored])]


def doubts_about(liquid: LiquidRatios, conditions: Conditions) -> list[Notice]:
    """The notices that one liquid's ratios call for."""
    doubts = []
    last, pulses = -1, liquid.reach - 1
    if conditions.trains:
        lengths = [len(train.heights_us) for train in conditions.trains]
        last, pulses = 1 + int(np.argmax(lengths)), max(lengths) - 1
    typical_a_p = liquid.ratio[last] ** (1 / pulses)
    margin = 2 * liquid.ratio_sd[last] / liquid.ratio[last] / pulses  # a noisy last echo
    if (cause := wrong_liquid(liquid, conditions)) is not None:
        doubts.append(contradicted(cause, own_diffusivity(liquid, conditions), conditions))
    elif not _PLAUSIBLE_A_P[0] - margin < typical_a_p < _PLAUSIBLE_A_P[1] + margin:
        doubts.append(
            warning(
                "calibration-implausible",
                f"{liquid.name} gives a mean A_p of {typical_a_p:.2f}, which tuned pulses would "
                "not.",
                f"Check the liquid, its D0 of {liquid.d0_um2_per_ms:g} µm²/ms and the RF "
                "amplitudes.",
            )
        )
    if liquid.t2_ms is None:
        text = f"The T2 of {liquid.name} is not known, so its relaxation counts as A_p(n)."
        doubts.append(note("calibrant-t2-unknown", text))
    return doubts


def contradicted(cause: str, own: OwnDiffusivity, conditions: Conditions) -> Notice:
    """For a decay that is not the stated liquid's."""
    text = f"{cause} Every result with this calibration is biased."
    if conditions.trains:  # its ratios do not rest on the stated D0
        text = f"{cause} Unless only its name or D0 is wrong, every result is biased."
    return warning("calibrant-contradicted", text, remedy(conditions, own))


def impossibility(liquid: LiquidRatios, conditions: Conditions) -> str | None:
    """Why no pulses could have given these ratios, if none could."""
    cause = wrong_liquid(liquid, conditions)
    surely = np.subtract(liquid.ratio, 3 * np.hypot(liquid.ratio_sd, liquid.ratio_sd[0]))
    if surely.max() < (_MOST_RATIO_OF_A_WRONG_LIQUID if cause else _MOST_RATIO):
        return None
    echo = int(surely.argmax())
    what = f"the train {conditions.trains[echo - 1]}" if conditions.trains else f"echo {echo + 1}"
    return (
        f"This calibration is impossible: {what} of {liquid.name} is "
        f"{liquid.ratio[echo]:.3g} times what perfect pulses would leave of it. {cause or ''}"
    ).strip()


def wrong_liquid(liquid: LiquidRatios, conditions: Conditions) -> str | None:
    """In words, how the decay contradicts the stated liquid, if it does."""
    own = own_diffusivity(liquid, conditions)
    stated = f"{liquid.name} (D0 = {liquid.d0_um2_per_ms:.3g} µm²/ms)"
    wrong_d0 = contradicts(own, liquid.d0_um2_per_ms, own.allowed_sd)
    if own.impure_sds > _IMPURE_SDS:
        return (
            f"The sample measured as {stated} is no pure liquid: its diffusion slows with time or "
            "with b, as in cells, an emulsion or a mixture."
        )
    if wrong_d0:
        return (
            f"The sample measured as {stated} loses signal with b, not with the number of pulses, "
            f"so the liquid or its D0 is wrong. {what_would_fit(own.value, own.sd)}"
        )
    if own.restricted_sds > _CLEAR_SDS:
        return (
            f"The sample measured as {stated} loses more signal at short times than that liquid "
            "would. It is probably no pure liquid, or else its D0 is too low."
        )
    return None


def contradicts(own: OwnDiffusivity, d0_um2_per_ms: float, d0_sd: float) -> bool:
    """Whether the decay clearly rules this D0 out."""
    return bool(abs(own.value - d0_um2_per_ms) > _CLEAR_SDS * np.hypot(own.sd, d0_sd))


def what_would_fit(d_um2_per_ms: float, sd: float) -> str:
    """A sentence that names the known liquids of about this diffusivity, or says there are none."""
    decays = f"It decays with D = {max(d_um2_per_ms, 0):.3g} ± {sd:.2g} µm²/ms"
    if fitting := liquids_near(d_um2_per_ms, sd):
        names = " or ".join(liquid.name for liquid in fitting)
        # Water in cells decays much as decane does.
        if _CELLS_D[0] < d_um2_per_ms < _CELLS_D[1]:
            return f"{decays}: {names} would fit, unless it is no pure liquid."
        return f"{decays}: {names} would fit."
    return f"{decays}, which fits no known liquid: it may be no pure liquid at all."


def remedy(conditions: Conditions, own: OwnDiffusivity) -> str:
    """What to do about a wrong liquid. A wrong gradient looks just like a wrong D0."""
    text = f"Check the liquid, its D0 and the gradient ({gradient_in_use(conditions)})"
    found = gradient_from([own], conditions)
    if found and contradicts(own, own.stated, own.allowed_sd) and own.impure_sds <= _IMPURE_SDS:
        return f"{text}: if the liquid is right, the gradient is {found}. Then calibrate again."
    return f"{text}, and calibrate again."
