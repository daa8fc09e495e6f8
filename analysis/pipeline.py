"""From amplitudes to D_inst(t), by either method."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from analysis.calibration import calibration_warnings, left_in_coil_warnings
from analysis.conditions import Conditions
from analysis.corrections import corrected, echoes_before_relaxed, points_to_keep
from analysis.decay import MIN_ECHOES, MeanDecay, as_heights, as_repetitions, mean_decay
from analysis.decay_check import screen
from analysis.exchange.rate import exchange_of
from analysis.gradient_error import apparent_d0_sd
from analysis.inversion import warning_texts
from analysis.inversion.derived import derive
from analysis.inversion.fit_summary import fit_quality, fitted_decay, times_seen
from analysis.inversion.goodness_of_fit import judge_fit
from analysis.inversion.materials import about_model
from analysis.inversion.model import sample_model
from analysis.inversion.paper_method import invert_paper
from analysis.inversion.posterior import invert_modes
from analysis.inversion.relaxation import found_relaxation, t1_weighting, unsuited_steps
from analysis.inversion.trapped import trapped_fraction
from analysis.kernels import bin_means
from analysis.libraries import library_versions
from analysis.narrowing import beside_the_prior
from analysis.options import AnalysisOptions
from analysis.played import Played, PlayedStep
from analysis.quantities import EXCHANGE_RATE, Inverted, with_quantities
from analysis.results import ANALYSIS_VERSION, BinnedCurve, DiffusionResult, summarise
from analysis.steadiness import check_steadiness
from analysis.time_axis import bins_for
from sequences.arrays import Floats, Integers
from sequences.cycle import hidden_solvent
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

__all__ = [
    "AnalysisOptions",
    "analyze_decay",
    "analyze_each",
    "analyze_spin_echoes",
    "analyze_steps",
    "unusable_result",
]

_DEFAULTS = AnalysisOptions()
_ONLY_STORES = note(
    "no-steps-for-d-inst",
    "These steps store along z, which gives an exchange rate but no D_inst.",
    "The preset exchange measures both.",
)
_THREADS = ThreadpoolController()  # the matrices are small: more threads only wait for each other


@contextmanager
def _on_one_thread() -> Iterator[None]:
    with _THREADS.limit(limits=1, user_api="blas"):
        yield


def analyze_steps(
    amplitudes: ArrayLike,
    steps: Played | Sequence[PlayedStep],
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    """Invert the points (points,) of any steps, or the mean of several (repetitions, points).

    `noise_sd` is that of one echo in one scan: a number, or one for each repetition. Without it
    the noise comes from the residuals. Data that hold no decay raise `InputError`. Notices name
    the repetitions by `numbers`, or else count them from 1.
    """
    played = _checked(steps if isinstance(steps, Played) else Played(tuple(steps)), options)
    rows, noise_sds = as_repetitions(amplitudes, len(played), noise_sd)
    return _analyze(rows, noise_sds, played, options, np.arange(options.skip), numbers)


def analyze_decay(
    amplitudes: ArrayLike,
    heights_us: ArrayLike | Played,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    """`analyze_steps` for one train with these heights. `noise_sd` is that of one amplitude."""
    return analyze_steps(amplitudes, _as_played(heights_us), options, noise_sd, numbers)


def analyze_spin_echoes(
    amplitudes: ArrayLike,
    tau_us: ArrayLike,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    """`analyze_steps` for single spin echoes, one for each τ (half the echo time), in any order.

    Every echo has had one π pulse, so no calibration applies.
    """
    tau = as_heights(tau_us)
    order = np.argsort(tau, kind="stable")
    played = _checked(Played.spin_echoes(tau[order]), options)
    rows, noise_sds = as_repetitions(amplitudes, len(tau), noise_sd)
    skipped = np.flatnonzero(order < options.skip)
    return _analyze(rows[:, order], noise_sds, played, options, skipped, numbers)


def analyze_each(
    amplitudes: ArrayLike,
    heights_us: ArrayLike | Played,
    options: AnalysisOptions = _DEFAULTS,
    noise_sd: ArrayLike | None = None,
) -> Iterator[DiffusionResult]:
    """One result for each repetition, lazily. One that holds no decay has `usable` false."""
    played = _checked(_as_played(heights_us), options)
    rows, noise_sds = as_repetitions(amplitudes, len(played), noise_sd)
    skipped = np.arange(options.skip)

    def attempt(index: int) -> DiffusionResult:
        try:
            return _analyze(rows[index, None], noise_sds[index, None], played, options, skipped)
        except InputError as error:
            return unusable_result(played, options, error)

    return map(attempt, range(len(rows)))


def unusable_result(
    heights_us: ArrayLike | Played, options: AnalysisOptions, error: InputError
) -> DiffusionResult:
    """What stands in a series for repetitions that `error` kept from being analysed."""
    notice = warning("not-analysed", f"Not analysed. {error.cause}", error.remedy)
    return _without_curve(_as_played(heights_us), options).with_notices([notice])


def _without_curve(played: Played, options: AnalysisOptions) -> DiffusionResult:
    edges_us = _edges_us(played, options).tolist()
    missing = [np.nan] * (len(edges_us) - 1)
    return DiffusionResult(
        method=options.method,
        calibrated=options.calibration is not None,
        usable=False,
        d_inst=BinnedCurve(edges_us=edges_us, value=missing, low=missing, high=missing),
        warnings=[],
        analysis_version=ANALYSIS_VERSION,
        seed=options.seed,
        libraries=library_versions(),
        needs_calibration=played.is_train,
    )


def _as_played(heights_us: ArrayLike | Played) -> Played:
    return heights_us if isinstance(heights_us, Played) else Played.train(as_heights(heights_us))


def _checked(played: Played, options: AnalysisOptions) -> Played:
    """Refuses what no repetition could survive. Steps without a recovery get that of `options`."""
    as_heights([height for step in played.steps for height in step.heights_us])
    if _gives_a_curve(played):
        _refuse_uninvertible(played.without_storage(), options)
    steps = (
        replace(step, recovery_ms=step.recovery_ms or options.recovery_ms) for step in played.steps
    )
    return Played(tuple(steps))


def _gives_a_curve(played: Played) -> bool:
    """Whether D_inst is sought. A few plain steps among those that store are only references."""
    return not played.stores or len(set(played.without_storage().steps)) >= MIN_ECHOES


def _refuse_uninvertible(played: Played, options: AnalysisOptions) -> None:
    _refuse_unsuitable(played, options)
    if len(played) < MIN_ECHOES:
        raise InputError(
            f"Too few echoes: {len(played)}, where an inversion needs {MIN_ECHOES}.",
            "Measure a longer train.",
        )
    t2_ms = None if played.has_readouts else options.t2_ms
    if echoes_before_relaxed(played.times_ms, t2_ms) < MIN_ECHOES:
        raise InputError(
            f"A T2 of {t2_ms:g} ms would leave no signal in this train.", "Give T2 in ms."
        )
    if options.calibration is not None:
        options.calibration.check(Conditions.of_played(played, options.gradient_t_per_m))


def _refuse_unsuitable(played: Played, options: AnalysisOptions) -> None:
    if _are_spin_echoes(played) and (options.method != "modes" or options.calibration):
        raise InputError(
            "A series of spin echoes takes neither the paper's method nor a calibration: "
            "both are for echo trains.",
            "Leave them out.",
        )
    if options.method != "modes" and not played.is_train:
        raise InputError(
            "The paper's method is for a single echo train, and these data are a cycle of steps.",
            "Use the default method.",
        )
    if options.skip and played.is_train:
        raise InputError(
            "Only the first points of a spin-echo series can be skipped, and this is one train.",
            "Skip none. A bad echo of a train is found and left out without it.",
        )
    if options.skip and len(played.steps) - options.skip < MIN_ECHOES:
        raise InputError(
            f"Skipping {options.skip} of {len(played.steps)} points leaves too few: an inversion "
            f"needs {MIN_ECHOES}.",
            "Skip fewer.",
        )


def _are_spin_echoes(played: Played) -> bool:
    return not (played.is_train or played.varies_recovery) and played.pulses.max() == 1


def _edges_us(played: Played, options: AnalysisOptions) -> Floats:
    seeing = played.without_storage() if _gives_a_curve(played) else played
    return np.cumsum([0.0, *(options.bins_us or bins_for(seeing))]).round(6)


def _usable_decay(
    rows: Floats, noise_sds: Floats, played: Played, options: AnalysisOptions
) -> MeanDecay:
    """Without a calibration, a series of steps uses only those that need none."""
    if not played.is_train and options.calibration is None:
        rows = np.where(played.pulses == 1, rows, np.nan)
    return corrected(mean_decay(rows, noise_sds, played, options.gradient_t_per_m), options)


@_on_one_thread()
def _analyze(
    rows: Floats,
    noise_sds: Floats,
    played: Played,
    options: AnalysisOptions,
    skipped_steps: Integers,
    numbers: ArrayLike | None = None,
) -> DiffusionResult:
    if not played.stores:
        return _invert(rows, noise_sds, played, options, skipped_steps, numbers)
    exchange, notices = exchange_of(rows, noise_sds, played, options, numbers)
    if _gives_a_curve(played):
        result = _invert(rows, noise_sds, played, options, skipped_steps, numbers)
    else:
        result = _without_curve(played, options).with_notices([_ONLY_STORES])
        result = result.model_copy(update={"repetitions": len(rows), "steady": exchange.steady})
    result = result.with_notices([*result.notices, *notices])
    rate = {EXCHANGE_RATE.key: exchange.rate_per_s or str(exchange.withheld)}
    return with_quantities(result.model_copy(update={"exchange": exchange}), supplied=rate)


def _invert(
    rows: Floats,
    noise_sds: Floats,
    played: Played,
    options: AnalysisOptions,
    skipped_steps: Integers,
    numbers: ArrayLike | None,
) -> DiffusionResult:
    whole = mean_decay(rows, noise_sds, played, options.gradient_t_per_m) if played.stores else None
    rows, played = rows[:, ~played.stored], played.without_storage()
    edges_us, skipped = _edges_us(played, options), np.isin(played.step_of, skipped_steps)
    kept, corrections = points_to_keep(played, options)
    gapless = np.where(skipped, 0.0, rows)[:, : len(kept)]
    rows = np.where(skipped, np.nan, rows)
    decay = replace(_usable_decay(rows[:, : len(kept)], noise_sds, kept, options), whole=whole)
    start = screen(decay)
    steadiness = check_steadiness(rows, played, noise_sds, numbers=numbers)
    by_modes = options.method == "modes"
    d0, model = options.d0_um2_per_ms, sample_model(options.model, options.d0_um2_per_ms)
    goodness = judge_fit(decay, start, d0, apparent_d0_sd(options), by_modes, model)
    if by_modes:
        solution = invert_modes(decay, start, goodness, times_seen(goodness), options)
    else:
        solution = invert_paper(decay, goodness, edges_us / 1000, options.regularisation)

    seen = times_seen(goodness, None if by_modes else len(solution.fitted))
    means = bin_means(solution.basis, edges_us / 1000)
    band = summarise(solution.draws @ means, solution.weights @ means)
    relaxation = found_relaxation(solution.pools, played)
    weighted = t1_weighting(played, solution, means, options.t1_ms)
    spacing_us = max(step.readout_spacing_us for step in played.steps)
    # One exponential through a cycle's long heights sees little but the trapped liquid.
    moving = start if played.is_train else replace(start, d_um2_per_ms=band["value"][0])
    notices = [
        *hidden_solvent(spacing_us, options.gradient_t_per_m, d0, solution.verdict != "free"),
        *steadiness.notices,
        *_about_calibrants(rows, noise_sds, played, options),
        *corrections,
        *warning_texts.about_calibration(options.calibration, moving),
        *warning_texts.about_echoes(gapless, start, goodness),
        *warning_texts.about_negative_points(decay, goodness),
        *goodness.notices,
        *warning_texts.about_method(options.method, options.regularisation, decay, solution),
        *warning_texts.about_curve(solution, goodness.d0, seen, edges_us, options.model),
        *about_model(solution, options.model, means),
        *warning_texts.about_band(solution, band["low"], band["high"], goodness.d0),
        *weighted,
        *unsuited_steps(played, relaxation),
    ]
    result = DiffusionResult(
        method=options.method,
        calibrated=options.calibration is not None,
        repetitions=len(rows),
        d_inst=BinnedCurve(edges_us=edges_us.tolist(), **band),
        warnings=[],
        verdict=solution.verdict,
        restricted=solution.restricted,
        restricted_probability=solution.restricted_probability,
        regularisation=solution.regularisation,
        decay=(shown := fitted_decay(decay, goodness, solution)),
        quality=fit_quality(goodness, solution, shown),
        sensitivity=seen,
        derived=derive(solution, seen) if options.derived else None,
        spin_echoes=_are_spin_echoes(played),
        steady=steadiness.steady,
        steadiness=steadiness if steadiness.tested else None,
        d0_given=goodness.d0 is not None,
        analysis_version=ANALYSIS_VERSION,
        seed=options.seed,
        libraries=library_versions(),
        material=solution.pools.material if solution.pools else None,
        model_evidence=solution.evidence,
        t1_weighted=bool(weighted),
        trapped_fraction=trapped_fraction(solution.pools) if solution.pools else None,
        relaxation=relaxation,
        needs_calibration=played.is_train,
    ).with_notices(notices)
    inverted = Inverted(played, options, solution, result)
    return beside_the_prior(replace(inverted, result=with_quantities(result, inverted)))


def _about_calibrants(
    rows: Floats, noise_sds: Floats, played: Played, options: AnalysisOptions
) -> list[Notice]:
    if (calibration := options.calibration) is None:
        return []
    return [
        *calibration_warnings(calibration),
        *left_in_coil_warnings(
            rows, played, calibration, noise_sds, d0_um2_per_ms=options.d0_um2_per_ms
        ),
    ]
