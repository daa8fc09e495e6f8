"""Experiments on the sample: T2 by CPMG, T1 by saturation recovery, D0 by spin echo."""

import contextlib
import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.figure import Figure

from analysis import known_liquid
from analysis.echoes import integrate_echoes
from analysis.fits import DiffusionFit, fit_diffusion, fit_t1, fit_t2, t2_distribution
from analysis.fits.phasing import phased
from analysis.fits.wording import headline, with_sd
from instrument.experiments import figures as plots
from instrument.experiments.set_up import (
    PlayedJobs,
    SetUpExperiment,
    TuningRequest,
    after_settling,
    rested,
    shortest_echo_time_us,
    with_train,
)
from instrument.plots.fits import fit_figure
from instrument.store.record import ExperimentRecord, Finding, Job
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.overheads import processor_for
from sequences.timing import b_values_ms_per_um2, echo_times_us

_CPMG_ECHOES = 2000
_CPMG_RF_US = 10_000  # at a duty limit of 0.16 %, a scan then takes about 6 s
_ECHO_TIME_FACTORS = (1, 1.5, 2)
_TRANSIENT_ECHOES = 2  # before a CPMG settles
_RECOVERY_STEPS = 10
_RECOVERY_ECHOES = 32
_RECOVERY_RANGE_MS = (20.0, 10_000.0)  # when T1 is not known even roughly
_SPIN_ECHO_STEPS = 13
_UNATTENUATED_STEPS = 3  # every other step is measured against these
_SLOWEST_UM2_PER_MS, _FASTEST_UM2_PER_MS = 0.1, 3.0  # covered when D0 is not known even roughly
_ATTENUATION_RANGE = (0.2, 2.0)  # b·D0
_RESTRICTION_SDS = 2.5
# The fit's advice on echo counts and skipping is for those who can choose them.
_NOT_THE_OPERATORS = ("fit-little-decay", "fit-first-point-off")
_T2_NOT_MEASURED = warning(
    "t2-not-measured", "T2 is not known, so relaxation counts as diffusion.", "Measure T2 first."
)
_D0_APPARENT = warning(
    "d0-apparent",
    "Diffusion seems to slow with time, so this is an apparent D, below D0, and is not passed on.",
    "Take D0 from the sample's pure liquid; if this is one, measure again.",
)


def _finding(
    headline: str, values: dict[str, float], doubts: Sequence[Notice], passed_on: Iterable[str]
) -> Finding:
    """`passed_on` names the values that are for the sample sheet."""
    changes = {key: float(f"{values[key]:.5g}") for key in passed_on}
    return Finding(headline=headline, values=values, warnings=tuple(doubts), sample_changes=changes)


def _plan_t2(request: TuningRequest, setup: Setup) -> list[Job]:
    """Trains of one length at three echo times, since diffusion adds a rate that grows as TE²."""
    protocol = request.protocol
    shortest_us = shortest_echo_time_us(protocol, setup)
    echoes = min(_CPMG_ECHOES, processor_for(setup).max_data_points // protocol.acquisition.points)
    echoes = min(echoes, math.ceil(_CPMG_RF_US / protocol.pulses.length_us))
    trains = [
        with_train(protocol, echo_time_us=factor * shortest_us, echoes=math.ceil(echoes / factor))
        for factor in _ECHO_TIME_FACTORS
    ]
    train_ms = echoes * shortest_us / 1000
    return [Job(protocol=rested(train, setup, train_ms), setup=setup) for train in trains]


def _evaluate_t2(played: PlayedJobs) -> tuple[Finding, Figure]:
    decays = [
        (echo_times_us(step.protocol.heights_us) / 1000, phased(echoes.sum(axis=1)))
        for step, echoes in zip(played.steps, played.echoes, strict=True)
    ]
    fits = [fit_t2(*decay, skip=_TRANSIENT_ECHOES, baseline="none") for decay in decays]
    distribution = t2_distribution(*decays[0], skip=_TRANSIENT_ECHOES)
    spacings_us = np.array([2 * step.protocol.heights_us[0] for step in played.steps])
    rates = np.array([1 / fit.t2_ms for fit in fits])
    rate_sds = np.array([fit.t2_sd_ms / fit.t2_ms**2 for fit in fits])
    line, covariance = np.polyfit(spacings_us**2, rates, 1, w=1 / rate_sds, cov="unscaled")
    misfit = np.sum(((np.polyval(line, spacings_us**2) - rates) / rate_sds) ** 2)
    rate, rate_sd = float(line[1]), math.sqrt(covariance[1, 1] * max(misfit, 1))
    if rate <= 3 * rate_sd:
        raise InputError(
            f"Diffusion hides T2: the shortest echo time gives {fits[0].t2_ms:.4g} ms, "
            "which is only a lower bound.",
            "Use a shorter window, which allows a shorter echo time, or more scans.",
        )
    t2_ms, sd_ms = 1 / rate, rate_sd / rate**2
    values = {"t2_ms": t2_ms, "t2_sd_ms": sd_ms, "apparent_t2_ms": fits[0].t2_ms}
    for number, component in enumerate(distribution.components, 1):
        values[f"component_{number}_apparent_t2_ms"] = component.t2_ms
        values[f"component_{number}_fraction"] = component.fraction
    cautions = [one for one in fits[0].warnings if one.code not in _NOT_THE_OPERATORS]
    if len(distribution.components) > 1:
        parts = (f"{each.fraction:.0%} at {each.t2_ms:.3g} ms" for each in distribution.components)
        cautions.append(
            warning(
                "t2-several",
                f"The decay has several components: {', '.join(parts)}. One T2 corrects only the "
                "main one; a short one looks like extra diffusion in the first echoes.",
            )
        )
    finding = _finding(f"T2 = {with_sd(t2_ms, sd_ms)} ms", values, cautions, ["t2_ms"])
    figure = plots.t2_figure(spacings_us, fits, line, distribution, finding, played.setup.simulated)
    return finding, figure


def _plan_t1(request: TuningRequest, setup: Setup) -> list[Job]:
    guess_ms = request.sample.t1_ms
    range_ms = (max(guess_ms / 10, 2), 5 * guess_ms) if guess_ms else _RECOVERY_RANGE_MS
    echo_time_us = shortest_echo_time_us(request.protocol, setup)
    train = with_train(request.protocol, echo_time_us=echo_time_us, echoes=_RECOVERY_ECHOES)
    steps = []
    for recovery_ms in np.geomspace(*range_ms, _RECOVERY_STEPS).round(1):
        protocol = train.changed(saturation={"recovery_ms": float(recovery_ms)})
        steps.append(Job(protocol=rested(protocol, setup, recovery_ms + 25), setup=setup))
    return steps


def _evaluate_t1(played: PlayedJobs) -> tuple[Finding, Figure]:
    saturations = [step.protocol.saturation for step in played.steps]
    delays_ms = [saturation.recovery_ms for saturation in saturations if saturation]
    fit = fit_t1(delays_ms, [echoes.sum() for echoes in played.echoes], recovery="incomplete")
    headline = f"T1 = {with_sd(fit.t1_ms, fit.t1_sd_ms)} ms"
    values = {"t1_ms": fit.t1_ms, "t1_sd_ms": fit.t1_sd_ms}
    for number, (share, t1_ms) in enumerate(fit.components, 1):
        values |= {f"component_{number}_t1_ms": t1_ms, f"component_{number}_fraction": share}
    if fit.components:
        headline = f"T1 = {' and '.join(f'{t1_ms:.4g}' for _, t1_ms in fit.components)} ms"
    # A sample's T1 says that it has just one, which silences the notice of T1 weighting.
    finding = _finding(headline, values, fit.warnings, [] if fit.components else ["t1_ms"])
    return finding, fit_figure(fit, played.setup.simulated)


def _plan_diffusion(request: TuningRequest, setup: Setup) -> list[Job]:
    guess = request.sample.d0_um2_per_ms
    least, most = _ATTENUATION_RANGE
    b_range = (least / (guess or _FASTEST_UM2_PER_MS), most / (guess or _SLOWEST_UM2_PER_MS))
    b_of_one_us = b_values_ms_per_um2([1], setup.magnet.gradient_t_per_m)[0]
    shortest_us = shortest_echo_time_us(request.protocol, setup) / 2
    taus_us = np.cbrt(np.geomspace(*b_range, _SPIN_ECHO_STEPS) / b_of_one_us).round()
    return after_settling(
        [
            Job(protocol=with_train(request.protocol, heights_us=[float(tau_us)]), setup=setup)
            for tau_us in [*[shortest_us] * _UNATTENUATED_STEPS, *taus_us[taus_us > shortest_us]]
        ]
    )


def looks_restricted(fit: DiffusionFit, noise_sd: float) -> bool:
    """Molecules that have met the walls add a decay in τ to the one in τ³ of free diffusion."""
    tau_ms, fitted = np.array(fit.time_ms), np.array(fit.fitted)
    changes = fitted[:, None] * tau_ms[:, None] ** [0, 3, 1]
    solver = np.linalg.pinv(changes)
    extra_rate = -solver[-1] @ (np.array(fit.measured) - fitted)
    return bool(extra_rate > _RESTRICTION_SDS * noise_sd * np.linalg.norm(solver[-1]))


def _evaluate_diffusion(played: PlayedJobs) -> tuple[Finding, Figure]:
    played, known = played.settled(), played.request.sample
    fit = fit_diffusion(
        [step.protocol.heights_us[0] / 1000 for step in played.steps],
        [echoes.sum() for echoes in played.echoes],
        gradient_t_per_m=played.setup.magnet.gradient_t_per_m,
        t2_ms=known.t2_ms,
        baseline="none",  # the phase cycle cancels any offset, so a tail is the sample's own
    )
    values = {"d0_um2_per_ms": fit.d0_um2_per_ms, "d0_sd_um2_per_ms": fit.d0_sd_um2_per_ms}
    cautions = list(fit.warnings)
    noise_sd = float(integrate_echoes(np.vstack(played.echoes)).noise_sd[0])
    restricted = known.t2_ms is not None and looks_restricted(fit, noise_sd)
    if restricted or known.t2_ms is None:
        cautions.append(_D0_APPARENT if restricted else _T2_NOT_MEASURED)
    said = f"{headline(fit)}, if the sample is a pure liquid"
    finding = _finding(said, values, cautions, [] if restricted else values)
    return finding, fit_figure(fit, played.setup.simulated)


def _doubt_d0(record: ExperimentRecord) -> str:
    """Restriction can escape the test above, and would then pass for a low D0."""
    pure = record.pure_liquid
    with contextlib.suppress(InputError):
        pure = bool(known_liquid(record.known_sample.name)) if pure is None else pure
    return "" if pure else "It is D0 only if the sample is a pure liquid: cells or pores lower it."


T2 = SetUpExperiment(
    "T2",
    "Three CPMG trains give T2 without the effect of diffusion, and a distribution of T2. "
    "The analysis corrects each echo for it.",
    8,
    _plan_t2,
    _evaluate_t2,
    needs="sample",
)
T1 = SetUpExperiment(
    "T1",
    "Saturation recovery. T1 shows whether the repetition time is long enough.",
    4,
    _plan_t1,
    _evaluate_t1,
    needs="sample",
)
DIFFUSION = SetUpExperiment(
    "D0",
    "Spin echoes of growing length give the diffusivity of a pure liquid. In a restricted sample "
    "they give less than D0, so use its pure liquid instead.",
    32,
    _plan_diffusion,
    _evaluate_diffusion,
    _doubt_d0,
    needs="sample",
)
