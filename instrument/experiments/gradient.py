"""Checking the gradient, by the spin echoes of a liquid whose diffusivity is known."""

import numpy as np
from matplotlib.figure import Figure

from analysis.calibration import FoundGradient
from analysis.calibration.gradient import gradient_from
from analysis.calibration.own_diffusivity import OwnDiffusivity
from analysis.conditions import Conditions
from analysis.fits import DiffusionFit, fit_diffusion
from analysis.fits.wording import with_sd
from analysis.liquids import known_liquid, liquid_mentioned, names_no_pure_liquid
from instrument.experiments.sample import looks_restricted
from instrument.experiments.set_up import (
    PlayedJobs,
    SetUpExperiment,
    TuningRequest,
    after_settling,
    proposal,
    rested,
    shortest_echo_time_us,
    with_train,
)
from instrument.plots.fits import fit_figure
from instrument.results.gradient_check import COARSEST_CHECK, error_of
from instrument.store.record import Finding, Job
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.cycle import TRANSIENT_ECHOES
from sequences.errors import InputError, Naming
from sequences.notices import Notice, warning
from sequences.timing import b_values_ms_per_um2

_STEPS = 14
_MOST_ATTENUATION = 2.0  # b·D0
_FEWEST_HEIGHTS = 5
_READOUT_ECHOES = 64
_LEAST_RELATIVE_NOISE = 0.005  # a tabulated T2 or a long pulse can bend the decay by this much
_UNKNOWN_ROOM_RELATIVE_SD = 0.07  # of a tabulated D0, for about 3 K
_GIVEN_RELATIVE_SD = 0.01  # of a D0 that comes without its own
_LARGEST_CORRECTION = 0.2  # decane taken for water would look like a gradient 24 % too low


def _known(sample: SampleSheet, temperature_c: float | None, simulated: bool) -> SampleSheet:
    """The sheet with D0, its SD and T2 filled in. A given value wins over a tabulated one."""
    named = liquid_mentioned(sample.name)
    if names_no_pure_liquid(sample.name) or not (named or sample.d0_um2_per_ms):
        raise InputError(
            "The gradient is checked on a pure liquid of known D0, and "
            + (f"{sample.name!r} is none." if sample.name else "none was named."),
            Naming("Say with $name that it is water or decane, or give its $d0_um2_per_ms."),
        )
    t2_ms = sample.t2_ms or (named.t2_ms if named else None)
    if d0 := sample.d0_um2_per_ms:
        d0_sd = sample.d0_sd_um2_per_ms or _GIVEN_RELATIVE_SD * d0
    else:
        assert named is not None
        # The emulator's liquids have the paper's D0 at any temperature.
        liquid = known_liquid(named.name, None if simulated else temperature_c)
        d0, d0_sd = liquid.d0_um2_per_ms, liquid.d0_sd
        if temperature_c is None and not simulated:
            d0_sd = _UNKNOWN_ROOM_RELATIVE_SD * d0
    return SampleSheet(name=sample.name, d0_um2_per_ms=d0, d0_sd_um2_per_ms=d0_sd, t2_ms=t2_ms)


def _plan(request: TuningRequest, setup: Setup) -> list[Job]:
    """Spin echoes of growing height. The same CPMG reads each out, which gathers more signal."""
    protocol = request.protocol
    d0 = _known(request.sample, None, setup.simulated).d0_um2_per_ms or 0.0
    spacing_us = shortest_echo_time_us(protocol, setup)
    b_of_one_us = b_values_ms_per_um2([1], setup.magnet.gradient_t_per_m)[0]
    wanted_us = np.cbrt(np.linspace(0, _MOST_ATTENUATION, _STEPS) / (d0 * b_of_one_us))
    # At whole spacings, a height's unwanted echoes fall between the readout's windows.
    multiples = np.maximum(np.rint(wanted_us / spacing_us), 1)
    multiples[-_FEWEST_HEIGHTS:] = np.maximum(
        multiples[-_FEWEST_HEIGHTS:], np.arange(_FEWEST_HEIGHTS) + 1
    )
    readout_us = [spacing_us / 2] * _READOUT_ECHOES
    trains = [with_train(protocol, heights_us=[m * spacing_us, *readout_us]) for m in multiples]
    return after_settling([Job(protocol=rested(one, setup, 0), setup=setup) for one in trains])


def _spin_echoes(played: PlayedJobs, t2_ms: float | None) -> tuple[DiffusionFit, bool]:
    """The fit, and whether the decay looks restricted."""
    windows = np.array([echoes[1 + TRANSIENT_ECHOES :].sum(axis=0) for echoes in played.echoes])
    shape = windows.sum(axis=0) / np.linalg.norm(windows.sum(axis=0))
    signal = windows @ shape.conj()
    fit = fit_diffusion(
        [step.protocol.heights_us[0] / 1000 for step in played.steps],
        signal.real,
        gradient_t_per_m=played.setup.magnet.gradient_t_per_m,
        t2_ms=t2_ms,
    )
    noise_sd = max(float(signal.imag.std()), _LEAST_RELATIVE_NOISE * signal.real.max())
    return fit, looks_restricted(fit, noise_sd)


def _doubts(found: FoundGradient | None, in_use_t_per_m: float, is_impure: bool) -> list[Notice]:
    if is_impure or (found and abs(found.t_per_m / in_use_t_per_m - 1) > _LARGEST_CORRECTION):
        text = "The echoes do not decay as that liquid's should, so nothing is proposed."
        remedy = "Check what is in the coil, and that the setup gives the gradient in T/m."
        return [warning("gradient-wrong-liquid", text, remedy)]
    if found is None or found.sd_t_per_m > COARSEST_CHECK * found.t_per_m:
        text = "This is too coarse to check the gradient, so nothing is proposed."
        remedy = "Use water with the temperature probe, or give D0. If it is noisy, use more scans."
        return [warning("gradient-too-coarse", text, remedy)]
    return []


def _checked(found: FoundGradient, in_use_t_per_m: float) -> dict[str, float]:
    """The setup's keys. A gradient that agrees stays, so that calibrations go on holding."""
    agrees = abs(found.t_per_m - in_use_t_per_m) <= found.sd_t_per_m
    kept = in_use_t_per_m if agrees else float(f"{found.t_per_m:.4g}")
    return {
        "gradient_t_per_m": kept,
        "checked_gradient_t_per_m": kept,
        "checked_gradient_sd_t_per_m": float(f"{error_of(kept, found):.2g}"),
    }


def _evaluate(played: PlayedJobs) -> tuple[Finding, Figure]:
    liquid = _known(played.request.sample, played.temperature_c, played.setup.simulated)
    fit, is_impure = _spin_echoes(played.settled(), liquid.t2_ms)
    d0, d0_sd = liquid.d0_um2_per_ms or 0.0, liquid.d0_sd_um2_per_ms or 0.0
    seen, seen_sd = fit.d0_um2_per_ms, fit.d0_sd_um2_per_ms
    own = OwnDiffusivity(seen, seen_sd, d0, d0_sd, impure_sds=0.0, restricted_sds=0.0)
    found = gradient_from([own], Conditions.of(played.request.protocol, played.setup))
    in_use = played.setup.magnet.gradient_t_per_m
    headline = f"The liquid reads {with_sd(seen, seen_sd)} µm²/ms, and should read {d0:.4g}"
    values, magnet = {"apparent_d0_um2_per_ms": seen, "known_d0_um2_per_ms": d0}, {}
    if found:
        headline = f"The gradient is {with_sd(found.t_per_m, found.sd_t_per_m)} T/m"
        headline += f", and the setup has {in_use:g}"
        values |= {"gradient_t_per_m": found.t_per_m, "gradient_sd_t_per_m": found.sd_t_per_m}
        magnet = _checked(found, in_use)
    figure = fit_figure(fit, played.setup.simulated)
    figure.axes[0].set_title(headline, loc="left", size=11)
    return proposal(headline, values, _doubts(found, in_use, is_impure), magnet=magnet), figure


GRADIENT = SetUpExperiment(
    "Gradient",
    "Spin echoes of a known liquid show the gradient, on whose square every diffusivity rests. "
    "Until it is checked, results carry a warning and wider bands.",
    2,
    _plan,
    _evaluate,
)
