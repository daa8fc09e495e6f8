"""From echo amplitudes to D_inst(t), by either method."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from analysis.calibration import calibration_warnings, left_in_coil_warnings
from analysis.conditions import Conditions
from analysis.corrections import corrected, echoes_before_relaxed, echoes_to_keep
from analysis.decay import MIN_ECHOES, MeanDecay, as_heights, as_repetitions, mean_decay
from analysis.decay_check import screen
from analysis.inversion import warning_texts
from analysis.inversion.derived import derive
from analysis.inversion.goodness_of_fit import Goodness, judge_fit
from analysis.inversion.paper_method import invert_paper
from analysis.inversion.posterior import invert_modes
from analysis.inversion.solution import Solution
from analysis.kernels import bin_means
from analysis.options import AnalysisOptions
from analysis.results import (
    BinnedCurve,
    DiffusionResult,
    FitQuality,
    FittedDecay,
    Sensitivity,
    summarise,
)
from analysis.steadiness import check_steadiness
from analysis.time_axis import default_bins_us, sensitivity
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.timing import echo_times_us

__all__ = [
    "AnalysisOptions",
    "analyze_decay",
    "analyze_each",
    "analyze_spin_echoes",
    "unusable_result",
]

_DEFAULTS = AnalysisOptions()
_THREADS = ThreadpoolController()  # the matrices are small: more threads only wait for each other


@contextmanager
def _on_one_thread() -> Iterator[None]:
    with _THREADS.limit(limits=1, user_api="blas"):
        yield


def analyze_decay(
    amplitudes: ArrayLike,
    heights_us: ArrayLike,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    """Invert one decay (echoes,), or the mean of several (repetitions, echoes).

    `noise_sd` is that of one amplitude of one repetition: a number, or one for each repetition.
    Without it the noise comes from the residuals. Data that hold no decay raise `InputError`.
    Warnings name the repetitions by `numbers`, or else count them from 1.
    """
    heights = _checked_heights(heights_us, options)
    rows, noise_sds = as_repetitions(amplitudes, len(heights), noise_sd)
    return _analyze(rows, noise_sds, heights, options, numbers=numbers)


def analyze_spin_echoes(
    amplitudes: ArrayLike,
    tau_us: ArrayLike,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    """Invert single spin echoes, one for each τ (half the echo time), in any order.

    Arguments are as in `analyze_decay`. Every echo has had one π pulse, so no calibration applies.
    """
    if options.method != "modes" or options.calibration is not None:
        raise InputError(
            "A series of spin echoes takes neither the paper's method nor a calibration: "
            "both are for echo trains.",
            "Leave them out.",
        )
    tau = as_heights(tau_us)
    rows, noise_sds = as_repetitions(amplitudes, len(tau), noise_sd)
    order = np.argsort(tau, kind="stable")
    _check_length(2 * tau[order] / 1000, options.t2_ms)
    return _analyze(rows[:, order], noise_sds, tau[order], options, separate=True, numbers=numbers)


def analyze_each(
    amplitudes: ArrayLike,
    heights_us: ArrayLike,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
) -> Iterator[DiffusionResult]:
    """One result for each repetition, lazily. One that holds no decay has `usable` false."""
    heights = _checked_heights(heights_us, options)
    rows, noise_sds = as_repetitions(amplitudes, len(heights), noise_sd)

    def attempt(index: int) -> DiffusionResult:
        try:
            return _analyze(rows[index, None], noise_sds[index, None], heights, options)
        except InputError as error:
            return unusable_result(heights, options, error)

    return map(attempt, range(len(rows)))


def unusable_result(
    heights_us: ArrayLike, options: AnalysisOptions, error: InputError
) -> DiffusionResult:
    """What stands in a series for repetitions that `error` kept from being analysed."""
    edges_us = _edges_us(as_heights(heights_us), options).tolist()
    missing = [np.nan] * (len(edges_us) - 1)
    return DiffusionResult(
        method=options.method,
        calibrated=options.calibration is not None,
        usable=False,
        d_inst=BinnedCurve(edges_us=edges_us, value=missing, low=missing, high=missing),
        warnings=[f"Not analysed. {error.cause} {error.remedy}"],
    )


def _checked_heights(heights_us: ArrayLike, options: AnalysisOptions) -> Floats:
    """Refuses what no repetition could survive."""
    heights = as_heights(heights_us)
    _check_length(echo_times_us(heights) / 1000, options.t2_ms)
    if options.calibration is not None:
        gradient = options.gradient_t_per_m
        options.calibration.check(Conditions(heights_us=tuple(heights), gradient_t_per_m=gradient))
    return heights


def _check_length(times_ms: Floats, t2_ms: float | None) -> None:
    if len(times_ms) < MIN_ECHOES:
        raise InputError(
            f"Too few echoes: {len(times_ms)}, where an inversion needs {MIN_ECHOES}.",
            "Measure a longer train.",
        )
    if echoes_before_relaxed(times_ms, t2_ms) < MIN_ECHOES:
        raise InputError(
            f"A T2 of {t2_ms:g} ms would leave no signal in this train.", "Give T2 in ms."
        )


def _edges_us(heights_us: Floats, options: AnalysisOptions) -> Floats:
    return np.cumsum([0.0, *(options.bins_us or default_bins_us(heights_us))]).round(6)


@_on_one_thread()
def _analyze(
    rows: Floats,
    noise_sds: Floats,
    heights_us: Floats,
    options: AnalysisOptions,
    separate: bool = False,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    edges_us = _edges_us(heights_us, options)
    kept, warnings = echoes_to_keep(heights_us, options, separate)
    decay = mean_decay(
        rows[:, :kept], noise_sds, heights_us[:kept], options.gradient_t_per_m, separate
    )
    decay = corrected(decay, options)
    start = screen(decay)
    steadiness = check_steadiness(rows, heights_us, noise_sds, numbers=numbers)
    warnings = [
        *steadiness.warnings,
        *_about_calibrants(rows, noise_sds, heights_us, options),
        *warnings,
    ]
    goodness = judge_fit(decay, start, options.d0_um2_per_ms, options.given_d0_sd_um2_per_ms)
    warnings += warning_texts.about_calibration(options.calibration, start)
    warnings += (
        warning_texts.about_echoes(rows[:, :kept], decay, start, goodness) + goodness.warnings
    )
    if options.method == "modes":
        solution = invert_modes(decay, start, goodness, _seen(decay, goodness))
    else:
        solution = invert_paper(decay, goodness, edges_us / 1000, options.regularisation)
    warnings += warning_texts.about_method(options.method, options.regularisation, decay, solution)

    used = decay.first(len(solution.fitted))
    seen = _seen(used, goodness)
    warnings += warning_texts.about_curve(solution, goodness.d0, seen, edges_us)
    means = bin_means(solution.basis, edges_us / 1000)
    band = summarise(solution.draws @ means, solution.weights @ means)
    warnings += warning_texts.about_band(solution, band["low"], band["high"], goodness.d0)
    return DiffusionResult(
        method=options.method,
        calibrated=options.calibration is not None,
        repetitions=len(rows),
        d_inst=BinnedCurve(edges_us=edges_us.tolist(), **band),
        warnings=warnings,
        verdict=solution.verdict,
        restricted=solution.restricted,
        restricted_probability=solution.restricted_probability,
        regularisation=solution.regularisation,
        decay=_fitted_decay(used, solution, goodness.noise_sd),
        quality=_quality(decay, goodness, solution),
        sensitivity=seen,
        derived=derive(solution, seen) if options.derived else None,
        spin_echoes=separate,
        steady=steadiness.steady,
        steadiness=steadiness if steadiness.tested else None,
        d0_given=goodness.d0 is not None,
    )


def _about_calibrants(
    rows: Floats, noise_sds: Floats, heights_us: Floats, options: AnalysisOptions
) -> list[str]:
    if (calibration := options.calibration) is None:
        return []
    return [
        *calibration_warnings(calibration),
        *left_in_coil_warnings(
            rows, heights_us, calibration, noise_sds, d0_um2_per_ms=options.d0_um2_per_ms
        ),
    ]


def _seen(decay: MeanDecay, goodness: Goodness) -> Sensitivity:
    """By the echoes that stand above the noise."""
    audible = goodness.fit.signal[: len(decay.used)] > decay.corrected_sd(goodness.noise_sd)
    audible[:MIN_ECHOES] = True
    return sensitivity(decay.heights_us[decay.used[audible]])


def _fitted_decay(decay: MeanDecay, solution: Solution, noise_sd: float) -> FittedDecay:
    return FittedDecay(
        echo=(decay.used + 1).tolist(),
        time_us=(1000 * decay.times_ms).round(6).tolist(),
        b_ms_per_um2=decay.b_values.tolist(),
        measured=(decay.measured / solution.i0).tolist(),
        corrected=(decay.corrected / solution.i0).tolist(),
        corrected_sd=(decay.corrected_sd(noise_sd) / solution.i0).tolist(),
        fitted=(solution.fitted / solution.i0).tolist(),
        i0=solution.i0 * decay.scale,
    )


def _quality(decay: MeanDecay, goodness: Goodness, solution: Solution) -> FitQuality:
    known = decay.noise_sd is not None
    return FitQuality(
        noise_sd=goodness.noise_sd * decay.scale,
        noise_source="raw data" if known else "residuals",
        snr=warning_texts.first_echo_snr(decay, goodness),
        reduced_chi_squared=goodness.fit.variance if known else None,
        poor=goodness.poor or solution.poor,
    )
