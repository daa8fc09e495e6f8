"""Whether a pure liquid reads flat and right with a calibration."""

from dataclasses import dataclass

import numpy as np

from analysis.calibration.doubts import calibration_warnings, what_would_fit, wrong_liquid
from analysis.calibration.known_decay import compare, decay_with_noise
from analysis.calibration.left_in_coil import matching_calibrant
from analysis.calibration.making import Calibrant
from analysis.calibration.record import Calibration
from analysis.conditions import Conditions
from analysis.decay import as_heights
from analysis.decay_check import screen
from analysis.kernels import mode_kernel
from analysis.steadiness import check_steadiness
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
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]


def verify_liquid(
    liquid: Calibrant, calibration: Calibration, conditions: Conditions
) -> Verification:
    """Correct a pure liquid's decay, measured under `conditions`, and compare it with its D0.

    Conditions that the calibration does not hold for, and data without a decay, raise `InputError`.
    """
    liquid.refuse_unphysical()
    warnings = calibration_warnings(calibration, conditions)
    heights_us, d0 = as_heights(conditions.heights_us), liquid.d0_um2_per_ms
    gradient = calibration.conditions.assumed_gradient_t_per_m
    decay, noise_sd = decay_with_noise(
        liquid.amplitudes, liquid.noise_sd, heights_us, gradient, calibration.reach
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

    measured, sd = rough_d + float(free.sizes[0]), float(np.sqrt(free.covariance[0, 0]))
    fall, fall_sd = float(bent.sizes[1]), float(np.sqrt(bent.covariance[1, 1]))
    allowed = _TOLERANCE * d0 + 2 * float(np.hypot(sd, liquid.d0_sd))
    right = abs(measured - d0) <= allowed
    level = abs(fall) <= max(_TOLERANCE * d0, _CLEAR_SDS * fall_sd)
    flat = level and free.chance > _LEAST_CHANCE
    conclusive = 2 * sd <= _COARSEST * d0

    reads = f"{liquid.name} reads {measured:.3g} ± {sd:.2g} µm²/ms for a D0 of {d0:.3g}"
    faults = {
        f"{reads}. Either it or the calibrant is not the liquid it was said to be, or a D0 is "
        f"wrong. {what_would_fit(measured, sd)}": not right,
        f"{liquid.name} does not read flat: D_inst {'falls' if fall > 0 else 'rises'} by "
        f"{abs(fall):.2g} ± {fall_sd:.2g} µm²/ms. Either it or the calibrant is no pure liquid, "
        "or the pulses have changed since the calibration.": not level,
        "The corrected echoes do not follow one diffusivity (reduced χ² "
        f"{free.reduced_chi_squared:.3g}). Check the tuning, and that the liquid is pure.": (
            level and not flat
        ),
        f"The test is too coarse to confirm anything: {reads}. Measure more repetitions, or "
        "verify with a liquid that diffuses faster.": right and flat and not conclusive,
    }
    reasons = [text for text, holds in faults.items() if holds]
    reasons += [
        f"The calibration itself is in doubt. {cause}"
        for each in calibration.liquids
        if (cause := wrong_liquid(each, calibration.conditions))
    ]
    reasons += check_steadiness(liquid.amplitudes, heights_us, liquid.noise_sd).warnings
    if same := matching_calibrant(liquid.amplitudes, heights_us, calibration, liquid.noise_sd):
        warnings.append(
            f"This decay is the same as that of the calibrant, {same.name}, so it shows only that "
            "the bench has not changed. Verify with a liquid of another D0 as well."
        )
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
        fall_um2_per_ms=fall,
        fall_sd_um2_per_ms=fall_sd,
        reduced_chi_squared=free.reduced_chi_squared,
        summary=f"{'Failed' if reasons else 'Passed'}: {reads}, and is {'not ' * (not flat)}flat.",
        reasons=tuple(reasons),
        warnings=tuple(warnings),
    )
