"""From echo amplitudes to D_inst(t), by either method."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from threadpoolctl import ThreadpoolController

from analysis import cautions
from analysis.assessment import Assessment, assess
from analysis.calibration import Calibration
from analysis.conditions import Conditions
from analysis.decay import MIN_ECHOES, Decay, as_heights, as_repetitions, mean_decay
from analysis.derived import derive
from analysis.estimate import Estimate
from analysis.kernels import bin_means
from analysis.modes import invert_modes
from analysis.paper_method import invert_paper
from analysis.results import (
    BinnedCurve,
    DiffusionResult,
    FitQuality,
    FittedDecay,
    Method,
    summarise,
)
from analysis.screening import Exponential, screen
from analysis.time_axis import default_bins_us, sensitivity
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M, echo_times_us

MAX_ECHOES = 2048  # later ones are left out, with a warning
MAX_BINS = 200
_MOST_RELAXATION = 20.0  # in units of T2; nothing of an echo is left after that
_UNKNOWN_RATE_SD_PER_MS = 0.01  # of 1/T2: spans the paper's samples, from 41 ms up

BinWidth = Annotated[float, Field(ge=0.01, le=1e7)]


class AnalysisOptions(Settings):
    method: Method = "modes"
    d0_um2_per_ms: float | None = Field(None, ge=1e-6, le=1000)
    t2_ms: float | None = Field(None, gt=0)
    gradient_t_per_m: float = Field(PAPER_GRADIENT_T_PER_M, ge=1e-4, le=1e4)
    calibration: Calibration | None = None
    bins_us: tuple[BinWidth, ...] | None = Field(None, min_length=1, max_length=MAX_BINS)  # widths
    regularisation: float | None = Field(None, ge=1e-15, le=1e9)  # λ of the method "paper"
    derived: bool = True


_DEFAULTS = AnalysisOptions()
_THREADS = ThreadpoolController()  # the matrices are small: more threads only wait for each other


def analyze_decay(
    amplitudes: ArrayLike,
    heights_us: ArrayLike,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
) -> DiffusionResult:
    """Invert one decay (echoes,), or the mean of several (repetitions, echoes).

    `noise_sd` is that of one amplitude of one repetition: a number, or one for each repetition.
    Without it the noise comes from the residuals. Data that hold no decay raise `InputError`.
    """
    heights = _checked_heights(heights_us, options)
    rows, noise_sds = as_repetitions(amplitudes, len(heights), noise_sd)
    with _THREADS.limit(limits=1, user_api="blas"):
        return _analyze(rows, noise_sds, heights, options)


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
            with _THREADS.limit(limits=1, user_api="blas"):
                return _analyze(rows[index, None], noise_sds[index, None], heights, options)
        except InputError as error:
            missing = [np.nan] * (len(edges_us := _edges_us(heights, options).tolist()) - 1)
            return DiffusionResult(
                method=options.method,
                calibrated=options.calibration is not None,
                usable=False,
                d_inst=BinnedCurve(edges_us=edges_us, value=missing, low=missing, high=missing),
                warnings=[f"Not analysed. {error.cause} {error.remedy}"],
            )

    return map(attempt, range(len(rows)))


def _checked_heights(heights_us: ArrayLike, options: AnalysisOptions) -> Floats:
    """Refuses what no repetition could survive."""
    heights = as_heights(heights_us)
    if len(heights) < MIN_ECHOES:
        raise InputError(
            f"Too few echoes: {len(heights)}, where an inversion needs {MIN_ECHOES}.",
            "Measure a longer train.",
        )
    if _echoes_before_relaxed(heights, options.t2_ms) < MIN_ECHOES:
        raise InputError(
            f"A T2 of {options.t2_ms:g} ms would leave no signal in this train.", "Give T2 in ms."
        )
    if options.calibration is not None:
        gradient = options.gradient_t_per_m
        options.calibration.check(Conditions(heights_us=tuple(heights), gradient_t_per_m=gradient))
    return heights


def _echoes_before_relaxed(heights_us: Floats, t2_ms: float | None) -> int:
    latest_us = 1000 * _MOST_RELAXATION * (t2_ms or np.inf)
    return int(np.count_nonzero(echo_times_us(heights_us) < latest_us))


def _edges_us(heights_us: Floats, options: AnalysisOptions) -> Floats:
    return np.cumsum([0.0, *(options.bins_us or default_bins_us(heights_us))]).round(6)


def _analyze(
    rows: Floats, noise_sds: Floats, heights_us: Floats, options: AnalysisOptions
) -> DiffusionResult:
    edges_us = _edges_us(heights_us, options)
    kept, warnings = _echoes_to_keep(heights_us, options)
    rows = rows[:, :kept]
    decay = mean_decay(rows, noise_sds, heights_us[:kept], options.gradient_t_per_m)
    decay = _corrected(decay, options)
    start = screen(decay)
    decay, assessment = _assessed(decay, start, options.d0_um2_per_ms)
    warnings += cautions.about_calibration(options.calibration, start)
    warnings += cautions.about_echoes(rows, decay, start, assessment) + assessment.warnings
    if options.method == "modes":
        estimate = invert_modes(decay, assessment)
    else:
        estimate = invert_paper(decay, assessment, edges_us / 1000, options.regularisation)
    warnings += cautions.about_method(options.method, options.regularisation, decay, estimate)

    used = decay.first(len(estimate.fitted))
    audible = assessment.fit.signal[: len(used.used)] > used.corrected_sd(assessment.noise_sd)
    audible[:MIN_ECHOES] = True
    seen = sensitivity(decay.heights_us[used.used[audible]])
    warnings += cautions.about_curve(estimate, assessment.d0, seen, edges_us)
    derived = derive(decay, assessment, estimate, seen) if options.derived else None
    warnings += cautions.about_derived(derived)
    means = bin_means(estimate.basis, edges_us / 1000)
    band = summarise(estimate.draws @ means, estimate.weights @ means)
    return DiffusionResult(
        method=options.method,
        calibrated=options.calibration is not None,
        repetitions=len(rows),
        d_inst=BinnedCurve(edges_us=edges_us.tolist(), **band),
        warnings=warnings,
        restricted=estimate.restricted,
        restricted_probability=estimate.restricted_probability,
        regularisation=estimate.regularisation,
        decay=_fitted_decay(used, estimate, assessment.noise_sd),
        quality=_quality(decay, assessment),
        sensitivity=seen,
        derived=derived,
    )


def _assessed(decay: Decay, start: Exponential, d0: float | None) -> tuple[Decay, Assessment]:
    """A D0 that only the first echoes contradict is kept, and those echoes are trusted less."""
    strict = assess(decay, start, d0)
    if strict.d0_at_odds:
        lenient_decay = decay.allowing_for_short_t2()
        lenient = assess(lenient_decay, start, d0)
        if not lenient.warnings:
            return lenient_decay, replace(lenient, warnings=[cautions.FAST_START])
    return decay, strict


def _echoes_to_keep(heights_us: Floats, options: AnalysisOptions) -> tuple[int, list[str]]:
    limits = {
        f"at most {MAX_ECHOES} are analysed": MAX_ECHOES,
        "T2 leaves nothing of them": _echoes_before_relaxed(heights_us, options.t2_ms),
    }
    warnings = []
    if options.calibration is None:
        warnings.append(cautions.UNCALIBRATED)
    else:
        limits["they are past the calibration's reach"] = options.calibration.reach
        warnings += [cautions.UNKNOWN_T2] * (options.t2_ms is None)
    reason, kept = min(limits.items(), key=lambda limit: limit[1])
    if kept < len(heights_us):
        warnings.append(f"Echoes after number {kept} were left out: {reason}.")
    return kept, warnings


def _corrected(decay: Decay, options: AnalysisOptions) -> Decay:
    """With the gain of each echo from T2 and A_p(n)."""
    times_ms = echo_times_us(decay.heights_us)[decay.used] / 1000
    if (calibration := options.calibration) is None:
        return replace(decay, gain=np.exp(-times_ms / (options.t2_ms or np.inf)))
    # Without a T2 the sample is taken to relax as the calibrants did, give or take.
    rate_per_ms = 1 / options.t2_ms if options.t2_ms else calibration.relaxation_rate_per_ms
    doubt = times_ms * (0.0 if options.t2_ms else _UNKNOWN_RATE_SD_PER_MS)
    relaxation = np.exp(-rate_per_ms * times_ms)
    roughly = replace(decay, gain=relaxation * np.array(calibration.cumulative)[decay.used])
    log_gain, covariance = calibration.correction(screen(roughly).d_um2_per_ms)
    return replace(
        decay,
        gain=relaxation * np.exp(log_gain[decay.used]),
        log_gain_covariance=covariance[np.ix_(decay.used, decay.used)] + np.outer(doubt, doubt),
    )


def _fitted_decay(decay: Decay, estimate: Estimate, noise_sd: float) -> FittedDecay:
    return FittedDecay(
        echo=(decay.used + 1).tolist(),
        time_us=echo_times_us(decay.heights_us)[decay.used].tolist(),
        b_ms_per_um2=decay.b_values.tolist(),
        measured=(decay.measured / estimate.i0).tolist(),
        corrected=(decay.corrected / estimate.i0).tolist(),
        corrected_sd=(decay.corrected_sd(noise_sd) / estimate.i0).tolist(),
        fitted=(estimate.fitted / estimate.i0).tolist(),
        i0=estimate.i0 * decay.scale,
    )


def _quality(decay: Decay, assessment: Assessment) -> FitQuality:
    known = decay.noise_sd is not None
    return FitQuality(
        noise_sd=assessment.noise_sd * decay.scale,
        noise_source="raw data" if known else "residuals",
        snr=cautions.first_echo_snr(decay, assessment),
        reduced_chi_squared=assessment.fit.variance if known else None,
        poor=assessment.poor,
    )
