"""Commissioning without an oscilloscope: where each echo peaks in its window.

Each window is timed from its own pulse. So a command that takes longer than assumed does not walk
the echoes off, but moves odd and even ones apart; and the receiver's delay moves all alike.
"""

import math

import numpy as np
from matplotlib.figure import Figure

from analysis.echoes import integrate_echoes
from analysis.fits.wording import with_sd
from instrument.experiments.set_up import (
    PlayedJobs,
    SetUpExperiment,
    TuningRequest,
    suited,
    with_train,
)
from instrument.plots.style import COLOURS, GREY, new_figure, style_axes
from instrument.store.record import Finding, Job
from sequences.arrays import Complexes, Floats
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.notices import warning
from sequences.overheads import processor_for
from sequences.protocol import Protocol

_ECHOES, _LEAST_ECHOES, _LEAST_SNR = 10, 4, 8
# A 90° pulse acts a little before its centre, so perfect timing leaves odd echoes late and even
# ones early by this part of its length: 2/π − 1/2 on resonance, and less over a thick slice.
_NATURAL_ALTERNATION = 0.11
_SLICE_ALTERNATION = 0.08  # if the pulse is so long that it cuts a slice out of the sample
_SLICING_PULSE_US = 3.0
_SHAPE_SD_US = 0.03  # echoes differ in shape, which moves their peaks by about this
_SLICE_SHAPE_SD = 0.02  # of the pulse, for each echo: in a slice, stray pathways pile up
_HARMLESS = 0.05  # of the pulse length, which sets the width of an echo
_CLEAR_SDS = 3


def _plan(request: TuningRequest, setup: Setup) -> list[Job]:
    heights_us = request.protocol.heights_us[:_ECHOES]
    if len(set(heights_us)) < _ECHOES:  # equal heights would lay stimulated echoes over the peaks
        heights_us = Protocol().heights_us[:_ECHOES]
    protocol = suited(with_train(request.protocol, heights_us=heights_us), setup)
    return [Job(protocol=protocol, setup=setup)]


def _peaks_us(echoes: Complexes, protocol: Protocol) -> tuple[Floats, Floats, Floats]:
    """Number, peak and its SD of each echo that is clear of the noise and of the window's ends."""
    times_us, acquisition = protocol.acquisition.window_times_us, protocol.acquisition
    width_us = max(protocol.pulses.length_us / 2, acquisition.dwell_us)
    trials_us = np.linspace(times_us[0], times_us[-1], 100 * len(times_us))
    distances = (times_us - trials_us[:, None]) / width_us
    bells = np.exp(-0.5 * distances**2)
    noise_sd = integrate_echoes(echoes).noise_sd[0] / math.sqrt(len(times_us))
    found = []
    for number, echo in enumerate(echoes, 1):
        best = int(np.abs(bells @ echo).argmax())
        bell, distance, height = bells[best], distances[best], bells[best] @ echo
        inside = times_us[0] + 2 * width_us < trials_us[best] < times_us[-1] - 2 * width_us
        if inside and abs(height) > _LEAST_SNR * noise_sd * np.linalg.norm(bell):
            curvature = abs(((1 - distance**2) * bell) @ echo)
            sd_us = width_us * noise_sd * np.linalg.norm(distance * bell) / curvature
            found.append((number, trials_us[best], math.hypot(sd_us, _SHAPE_SD_US)))
    if len(found) < _LEAST_ECHOES or len({number % 2 for number, _, _ in found}) < 2:
        raise InputError(
            f"Only {len(found)} of {len(echoes)} echoes stand clear of the noise and inside "
            "their windows, which is too few to judge the timing.",
            "Put a slow liquid such as octanol in the coil, tune the amplitude and centre the "
            "echo first; or use more scans or a longer window.",
        )
    numbers, peaks_us, sds_us = np.array(found).T
    return numbers, peaks_us, sds_us


def _evaluate(played: PlayedJobs) -> tuple[Finding, Figure]:
    protocol = played.steps[0].protocol
    numbers, peaks_us, sds_us = _peaks_us(played.echoes[0], protocol)
    signs = np.where(numbers % 2, 1.0, -1.0)
    pulse_us = protocol.pulses.length_us
    share = _NATURAL_ALTERNATION
    if pulse_us > _SLICING_PULSE_US:
        share = _SLICE_ALTERNATION
        sds_us = np.hypot(sds_us, _SLICE_SHAPE_SD * pulse_us * numbers)
    natural_us = share * pulse_us * signs
    middle = np.average(numbers, weights=sds_us**-2)
    terms = np.column_stack([np.ones_like(signs), signs, numbers - middle])
    solver = np.linalg.pinv(terms / sds_us[:, None])
    fitted = solver @ ((peaks_us - natural_us) / sds_us)
    misfit = (peaks_us - natural_us - terms @ fitted) / sds_us
    scatter = max(math.sqrt(misfit @ misfit / (len(numbers) - len(fitted))), 1)
    sds = scatter * np.linalg.norm(solver, axis=1)
    finding = _finding(fitted, sds, float(np.ptp(numbers)), played.setup)

    figure = new_figure(simulated=played.setup.simulated)
    axes = figure.subplots()
    style_axes(axes, "Echo", "Peak, from the window's centre (µs)")
    figure.supxlabel(finding.headline, size=9, wrap=True)
    axes.plot(numbers, natural_us, ":", color=GREY, label="Perfect timing")
    axes.plot(numbers, natural_us + terms @ fitted, color=COLOURS[1], label="Fit")
    axes.errorbar(numbers, peaks_us, sds_us, fmt="o", color=COLOURS[0], label="Measured")
    axes.set_xticks(numbers)
    axes.margins(y=0.25)
    axes.legend(frameon=False, ncols=3, loc="upper center", fontsize=9)
    return finding, figure


def _finding(fitted: Floats, sds: Floats, span: float, setup: Setup) -> Finding:
    offset_us, alternation_us, drift_us = map(float, fitted)
    harmless_us = _HARMLESS * setup.rf.pulse_length_us
    least_us = harmless_us * np.array([1, 1, 2 / span])
    is_offset, alternates, drifts = np.abs(fitted) > np.maximum(least_us, _CLEAR_SDS * sds)
    processor = processor_for(setup)

    def moved(value_us: float, by_us: float) -> float:
        return round(value_us + round(by_us / processor.tick_us) * processor.tick_us, 6)

    changes, cautions = {}, []
    if is_offset:
        changes["receiver"] = {"echo_shift_us": moved(setup.receiver.echo_shift_us, offset_us)}
    if alternates:
        changes["timing"] = {"loop_entry_us": moved(processor.loop_entry_us, alternation_us)}
        cautions.append(
            warning(
                "timing-alternates",
                "Odd and even echoes lie apart, so a command of this Kea does not take the time "
                "assumed. The proposal centres them, but echoes cannot show which command it is. "
                f"If it is one within the loop, each gap between 180° pulses stays "
                f"{abs(2 * alternation_us):.1f} µs off: check that once on an oscilloscope.",
            )
        )
    if drifts:
        changes = {}
        cautions = [
            warning(
                "timing-drifts",
                f"The echoes drift by {drift_us:+.3f} µs each. No fixed overhead does that, so no "
                "setting cures it and nothing is proposed.",
                "Check the pulses on an oscilloscope.",
            )
        ]
    verdict = "Echoes are off centre" if changes or drifts else "Echoes are centred"
    if not (changes or drifts) and sds[:2].max() > harmless_us:
        verdict = "Too noisy to judge"
        cautions.append(
            warning(
                "timing-noisy", "The peaks scatter too much.", "Use more scans, or a slower liquid."
            )
        )
    return Finding(
        headline=f"{verdict}: offset {with_sd(offset_us, sds[0])} µs, alternation "
        f"{with_sd(alternation_us, sds[1])} µs, drift {with_sd(drift_us, sds[2])} µs an echo",
        values={
            "offset_us": offset_us,
            "offset_sd_us": sds[0],
            "alternation_us": alternation_us,
            "alternation_sd_us": sds[1],
            "drift_us_per_echo": drift_us,
            "drift_sd_us_per_echo": sds[2],
        },
        warnings=tuple(cautions),
        setup_changes=changes,
    )


TIMING = SetUpExperiment(
    "Echo timing",
    "Measures where each echo peaks in its window. That shows whether this Kea's commands take "
    "the time assumed. Needed once for a new bench.",
    32,
    _plan,
    _evaluate,
)
