"""Whether a pure liquid reads flat and right with a calibration."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from analysis.calibration.cycle_fit import liquid_cycle
from analysis.calibration.doubts import calibration_warnings, own_notices, what_would_fit
from analysis.calibration.gradient import gradient_from, gradient_in_use
from analysis.calibration.known_decay import DecayComparison, compare, decay_with_noise
from analysis.calibration.left_in_coil import matching_calibrant
from analysis.calibration.making import Calibrant, measure_ratios
from analysis.calibration.own_diffusivity import OwnDiffusivity, own_diffusivity
from analysis.calibration.record import Calibration, FoundGradient, StoredVerification
from analysis.calibration.weighting import weigh
from analysis.conditions import Conditions
from analysis.decay import as_heights
from analysis.decay_check import screen
from analysis.kernels import mode_kernel
from analysis.liquids import names_no_pure_liquid
from analysis.played import Played
from analysis.steadiness import check_steadiness
from sequences.errors import InputError
from sequences.notices import Notice, note, warning, warnings_among
from sequences.timing import echo_times_us

_TOLERANCE = 0.05  # of D0: an error fails only if it is clearly larger
_COARSEST = 0.1  # of D0: a wider 95 % interval confirms nothing
_CLEAR_SDS = 3.3
_LEAST_CHANCE = 1e-4
_LIFETIME_MS = np.array([0.15])  # of the fall in D_inst that flatness is tested against
_UNKNOWN_RATE_SD_PER_MS = 0.01


@dataclass(frozen=True)
class Verification:
    """Diffusivities are in µm²/ms. `reasons` says why it failed, and is empty if it passed."""

    passed: bool
    liquid: str
    right: bool  # it reads its D0
    flat: bool  # one diffusivity explains every echo
    conclusive: bool  # the reading is good to 10 % of D0
    expected_um2_per_ms: float
    measured_um2_per_ms: float
    measured_sd_um2_per_ms: float  # from noise and from the calibration
    allowed_um2_per_ms: float  # the largest difference that would count as right
    fall_um2_per_ms: float  # of D_inst from short times to long; 0 for a pure liquid
    fall_sd_um2_per_ms: float
    reduced_chi_squared: float
    summary: str
    reasons: tuple[Notice, ...]
    warnings: tuple[Notice, ...]
    # What this liquid alone gives, without the calibration; None if it is too slow to show it.
    gradient_t_per_m: float | None = field(default=None, kw_only=True)
    gradient_sd_t_per_m: float | None = field(default=None, kw_only=True)
    telling: bool = field(default=True, kw_only=True)  # as in `StoredVerification`

    def stored(self, run: str = "") -> StoredVerification:
        """For `Calibration.with_verifications`. `run` identifies the data that were judged."""
        gradient = None
        if self.gradient_t_per_m and self.gradient_sd_t_per_m and self.flat:
            gradient = FoundGradient(
                t_per_m=self.gradient_t_per_m, sd_t_per_m=self.gradient_sd_t_per_m
            )
        return StoredVerification(
            made=datetime.now(UTC),
            liquid=self.liquid,
            run=run,
            passed=self.passed,
            telling=self.telling,
            summary=self.summary,
            reasons=self.reasons,
            gradient=gradient,
        )


@dataclass(frozen=True)
class _Reading:
    """The corrected decay as one diffusivity, and as one that falls with time; in µm²/ms."""

    free: DecayComparison
    measured: float
    fall: float
    fall_sd: float
    gradient: FoundGradient | None
    unsteady: list[Notice]
    same_as: str | None  # the calibrant that it cannot be told from


def verify_liquid(
    liquid: Calibrant, calibration: Calibration, conditions: Conditions
) -> Verification:
    """Correct a pure liquid's decay, measured under `conditions`, and compare it with its D0.

    Conditions that the calibration does not hold for, and data without a decay, raise `InputError`.
    """
    liquid.refuse_unphysical()
    warnings = calibration_warnings(
        calibration.model_copy(update={"verifications": ()}), conditions
    )
    if liquid.played and not liquid.played.is_train:
        reading = _read_cycle(liquid, liquid.played, calibration)
    else:
        reading = _read_train(liquid, calibration, conditions)
    d0 = liquid.d0_um2_per_ms
    measured, sd = reading.measured, float(np.sqrt(reading.free.covariance[0, 0]))
    allowed = _TOLERANCE * d0 + 2 * float(np.hypot(sd, liquid.d0_sd))
    right = abs(measured - d0) <= allowed
    level = abs(reading.fall) <= max(_TOLERANCE * d0, _CLEAR_SDS * reading.fall_sd)
    flat = level and reading.free.chance > _LEAST_CHANCE
    conclusive = 2 * sd <= _COARSEST * d0

    reads = (
        f"{liquid.name} reads {measured:.3g} µm²/ms for a D0 of {d0:.3g} "
        f"({abs(measured / d0 - 1):.1%} off, where {allowed / d0:.1%} is allowed)"
    )
    reasons = []
    if not right:
        reasons.append(_misread(reads, reading, flat, calibration.conditions))
    if not flat:
        reasons.append(_not_flat(liquid.name, reading, level))
    if right and flat and not conclusive:
        reasons.append(
            warning(
                "verification-too-coarse",
                f"The test is too coarse to confirm anything: {liquid.name} reads "
                f"{measured:.3g} ± {sd:.2g} µm²/ms for a D0 of {d0:.3g}.",
                "Measure more repetitions, or verify with a liquid that diffuses faster.",
            )
        )
    reasons += [
        warning(
            "verification-of-doubted",
            f"The calibration itself is in doubt. {doubt.text}",
            doubt.remedy,
        )
        for doubt in warnings_among(own_notices(calibration))
    ]
    unfit = list(reading.unsteady)
    if names_no_pure_liquid(liquid.recorded_name):
        text = f"The run was recorded as {liquid.recorded_name}, which is no pure liquid."
        unfit.append(warning("verification-on-cells", text, "Verify on a run of one."))
    reasons += unfit
    if reading.same_as:
        warnings.append(
            note(
                "verification-on-calibrant",
                f"This decay is the same as that of the calibrant, {reading.same_as}, so it shows "
                "only that the bench has not changed.",
                "Verify with a liquid of another D0 as well.",
            )
        )
    opening = "Passed:"
    if reasons:
        opening = "Failed, although" if right and flat and conclusive else "Failed:"
    summary = f"{opening} {reads}, and is {'flat' if flat else 'not flat'}."
    if gradient := reading.gradient:
        summary += f" It gives a gradient of {gradient}."
    doubts = own_notices(calibration)
    return Verification(
        passed=not reasons,
        liquid=liquid.name,
        right=right,
        flat=flat,
        conclusive=conclusive,
        expected_um2_per_ms=d0,
        measured_um2_per_ms=measured,
        measured_sd_um2_per_ms=sd,
        allowed_um2_per_ms=allowed,
        fall_um2_per_ms=reading.fall,
        fall_sd_um2_per_ms=reading.fall_sd,
        reduced_chi_squared=reading.free.reduced_chi_squared,
        summary=summary,
        reasons=tuple(reasons),
        warnings=tuple(each for each in warnings if each not in warnings_among(doubts)),
        gradient_t_per_m=gradient.t_per_m if gradient else None,
        gradient_sd_t_per_m=gradient.sd_t_per_m if gradient else None,
        telling=not (unfit or reading.same_as) and (not reasons or not (right and flat)),
    )


def _misread(reads: str, reading: _Reading, flat: bool, conditions: Conditions) -> Notice:
    sd = float(np.sqrt(reading.free.covariance[0, 0]))
    text = (
        f"{reads}. Either it or the calibrant is not the liquid it was said to be, or a D0 or the "
        f"gradient is wrong. {what_would_fit(reading.measured, sd)}"
    )
    in_use = gradient_in_use(conditions)
    found = reading.gradient if flat else None
    if found and abs(found.t_per_m - conditions.assumed_gradient_t_per_m) > 2 * found.sd_t_per_m:
        text += f" If the liquid is right, the gradient is {found} (in use: {in_use})."
    return warning("verification-misread", text, "Check the liquids, their D0 and the gradient.")


def _not_flat(name: str, reading: _Reading, level: bool) -> Notice:
    if level:
        return warning(
            "verification-poor-fit",
            "The corrected echoes do not follow one diffusivity (reduced χ² "
            f"{reading.free.reduced_chi_squared:.3g}).",
            "Check the tuning, and that the liquid is pure.",
        )
    return warning(
        "verification-not-flat",
        f"{name} does not read flat: D_inst {'falls' if reading.fall > 0 else 'rises'} by "
        f"{abs(reading.fall):.2g} ± {reading.fall_sd:.2g} µm²/ms. Either it or the calibrant is "
        "no pure liquid, or the pulses have changed since the calibration.",
    )


def _read_cycle(liquid: Calibrant, played: Played, calibration: Calibration) -> _Reading:
    gradient = calibration.conditions.assumed_gradient_t_per_m
    cycle = liquid_cycle(liquid.amplitudes, liquid.noise_sd, played, gradient, liquid.t2_ms)
    single, decay = cycle.single_echoes(), cycle.decay
    correction = calibration.step_correction(played, single.d_um2_per_ms)
    modes = [
        mode_kernel(np.divide(one.heights_us, 1000), _LIFETIME_MS, gradient) for one in cycle.trains
    ]
    losses = np.column_stack([decay.b_values, [mode[-1, 0] for mode in modes]])
    kept = cycle.single | cycle.clear
    free, bent = cycle.fit(losses[:, :1], kept, correction), cycle.fit(losses, kept, correction)
    stated = liquid.d0_um2_per_ms, liquid.d0_sd
    own = OwnDiffusivity(single.d_um2_per_ms, single.sd_um2_per_ms, *stated, single.impure_sds, 0)
    same = matching_calibrant(liquid.amplitudes, played, calibration, liquid.noise_sd)
    return _Reading(
        free,
        float(free.sizes[0]),
        float(bent.sizes[1]),
        float(np.sqrt(bent.covariance[1, 1])),
        gradient_from([own], calibration.conditions),
        warnings_among(check_steadiness(liquid.amplitudes, played, liquid.noise_sd).notices),
        same.name if same else None,
    )


def _read_train(liquid: Calibrant, calibration: Calibration, conditions: Conditions) -> _Reading:
    heights_us = as_heights(conditions.heights_us)
    gradient = calibration.conditions.assumed_gradient_t_per_m
    weighed = weigh(liquid.amplitudes, liquid.harmonics, liquid.noise_sd, calibration)
    rows, calibration = weighed.amplitudes, weighed.calibration
    decay, noise_sd = decay_with_noise(
        rows, liquid.noise_sd, heights_us, gradient, calibration.reach
    )
    rough_d = screen(decay, may_rise=True).d_um2_per_ms
    used, b_values = decay.used, decay.b_values
    times_ms = echo_times_us(heights_us)[used] / 1000
    rate_per_ms = 1 / liquid.t2_ms if liquid.t2_ms else calibration.relaxation_rate_per_ms
    doubt = times_ms * (0.0 if liquid.t2_ms else _UNKNOWN_RATE_SD_PER_MS)
    log_gain, covariance = calibration.correction(rough_d)
    covariance = covariance[np.ix_(used, used)] + np.outer(doubt, doubt)
    log_shape = log_gain[used] - rate_per_ms * times_ms - rough_d * b_values
    mode = mode_kernel(decay.heights_us / 1000, _LIFETIME_MS, gradient)[used]
    free = compare(decay, noise_sd, log_shape, covariance, b_values[:, None])
    bent = compare(decay, noise_sd, log_shape, covariance, np.column_stack([b_values, mode]))
    found, computed_for = None, conditions.changed(gradient_t_per_m=gradient)
    with suppress(InputError):  # a decay too noisy or too far off to have ratios
        own = own_diffusivity(measure_ratios(liquid, computed_for), computed_for)
        found = gradient_from([own], computed_for)
    same = matching_calibrant(rows, heights_us, calibration, liquid.noise_sd)
    return _Reading(
        free,
        rough_d + float(free.sizes[0]),
        float(bent.sizes[1]),
        float(np.sqrt(bent.covariance[1, 1])),
        found,
        warnings_among(check_steadiness(liquid.amplitudes, heights_us, liquid.noise_sd).notices),
        same.name if same else None,
    )
