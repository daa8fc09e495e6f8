"""Experiments on the probe and receiver: noise, phase and echo centring."""

import math

import numpy as np
from matplotlib.figure import Figure

from analysis.fits.phasing import phased
from analysis.fits.wording import with_sd
from instrument.experiments import figures as plots
from instrument.experiments.first_echoes import fit_curve, point_noise_sd, require_echo, short_train
from instrument.experiments.set_up import (
    PlayedJobs,
    SetUpExperiment,
    TuningRequest,
    proposal,
    rested,
    shortest_echo_time_us,
    with_train,
)
from instrument.store.record import Finding, Job
from sequences import kea_facts
from sequences.arrays import Floats
from sequences.bench_setup import Setup
from sequences.notices import warning
from sequences.overheads import processor_for

_NOISE_POINTS = 16_384
_INTERFERENCE_SDS = 6
_PHASE_STEP_DEG = 45.0
_SHIELD = "Check shielding and grounding."
_OUTSIDE_WINDOW = warning(
    "echo-outside-window", "The echo's peak lies outside the window.", "Try a longer window."
)


def _plan_noise(request: TuningRequest, setup: Setup) -> list[Job]:
    protocol = request.protocol
    echoes = max(_NOISE_POINTS // protocol.acquisition.points, 1)
    echo_time_us = shortest_echo_time_us(protocol, setup)
    train = with_train(protocol, echo_time_us=echo_time_us, echoes=echoes)
    off = {"amplitude_90_db": kea_facts.RF_OFF_DB, "amplitude_180_db": kea_facts.RF_OFF_DB}
    protocol = rested(train, setup, echoes * echo_time_us / 1000)
    return [Job(protocol=protocol, setup=setup.changed(rf=off))]


def _evaluate_noise(played: PlayedJobs) -> tuple[Finding, Figure]:
    acquisition = played.steps[0].protocol.acquisition
    noise_uv = played.echoes[0] * math.sqrt(acquisition.scans)
    rms_uv = float(np.sqrt(np.mean(np.abs(noise_uv) ** 2) / 2))
    sd_uv = rms_uv / math.sqrt(4 * noise_uv.size)
    power = np.fft.fftshift(np.mean(np.abs(np.fft.fft(noise_uv)) ** 2, axis=0))
    offsets_khz = np.fft.fftshift(np.fft.fftfreq(acquisition.points, acquisition.dwell_us)) * 1000
    # The receiver's filter bends the floor, so each line is compared with its neighbours.
    floor = np.median([np.roll(power, shift) for shift in range(-2, 3)], axis=0)
    peaks = power > floor * (1.2 + _INTERFERENCE_SDS / math.sqrt(len(noise_uv)))
    doubts = [
        warning("noise-peak", f"The noise has a peak at {offset_khz:+.0f} kHz.", _SHIELD)
        for offset_khz in offsets_khz[peaks]
    ]
    headline = f"Noise = {with_sd(rms_uv, sd_uv)} µV RMS in each channel of one scan"
    finding = proposal(headline, {"noise_uv": rms_uv, "noise_sd_uv": sd_uv}, doubts)
    spectrum_uv = np.sqrt(power / (2 * acquisition.points))
    figure = plots.noise_figure(noise_uv, offsets_khz, spectrum_uv, finding, played.setup.simulated)
    return finding, figure


def _plan_phase(request: TuningRequest, setup: Setup) -> list[Job]:
    """A second phase shows which way this receiver turns, which no manual tells us."""
    turned = setup.changed(
        receiver={"phase_deg": (setup.receiver.phase_deg + _PHASE_STEP_DEG) % 360}
    )
    return [Job(protocol=short_train(request.protocol), setup=each) for each in (setup, turned)]


def _evaluate_phase(played: PlayedJobs) -> tuple[Finding, Figure]:
    for echoes in played.echoes:
        require_echo(echoes)
    before, after = (echoes.sum() for echoes in played.echoes)
    turn_deg = math.degrees(np.angle(after / before))
    sense = math.copysign(1, turn_deg)
    both = before + after * np.exp(-1j * sense * math.radians(_PHASE_STEP_DEG))
    phase_deg = (played.setup.receiver.phase_deg - sense * math.degrees(np.angle(both))) % 360
    noise_sd = point_noise_sd(played.echoes[0]) * math.sqrt(2 * played.echoes[0].size)
    sd_deg = math.degrees(noise_sd / abs(both))
    doubts = []
    if abs(abs(turn_deg) - _PHASE_STEP_DEG) > max(10, 8 * sd_deg):
        turned = f"A step of {_PHASE_STEP_DEG:g}° turned the echo by {turn_deg:.0f}°"
        doubts = [
            warning(
                "phase-unstable", f"{turned}, so the phase is not stable and nothing is proposed."
            )
        ]
    headline = f"Echoes are real at a receiver phase of {with_sd(phase_deg, sd_deg)}°"
    values = {"phase_deg": phase_deg, "phase_sd_deg": sd_deg}
    finding = proposal(headline, values, doubts, receiver={"phase_deg": round(phase_deg, 1)})
    shape = played.echoes[0].mean(axis=0)
    corrected = shape * np.exp(-1j * np.angle(both))
    times_us = played.steps[0].protocol.acquisition.window_times_us
    return finding, plots.phase_figure(times_us, shape, corrected, finding, played.setup.simulated)


def _plan_centre(request: TuningRequest, setup: Setup) -> list[Job]:
    return [Job(protocol=short_train(request.protocol), setup=setup)]


def _peak(time_us: Floats, height: float, centre_us: float, width_us: float) -> Floats:
    return height * np.exp(-0.5 * ((time_us - centre_us) / width_us) ** 2)


def _evaluate_centre(played: PlayedJobs) -> tuple[Finding, Figure]:
    require_echo(played.echoes[0])
    protocol, setup = played.steps[0].protocol, played.setup
    times_us = protocol.acquisition.window_times_us
    shape = phased(played.echoes[0].mean(axis=0))
    top = int(shape.argmax())
    half_width = max(int(np.count_nonzero(shape > shape[top] / 2)) // 2, 2)
    near = slice(max(top - half_width, 0), top + half_width + 1)
    guess = [shape[top], times_us[top], protocol.pulses.length_us / 2]
    parameters, sds = fit_curve(_peak, times_us[near], shape[near], guess, "echo's peak")
    shift_us, sd_us = setup.receiver.echo_shift_us + float(parameters[1]), float(sds[1])
    tick_us = processor_for(setup).tick_us
    finding = proposal(
        f"Echoes are centred by a shift of {with_sd(shift_us, sd_us)} µs",
        {"echo_shift_us": shift_us, "echo_shift_sd_us": sd_us},
        [] if times_us[0] < parameters[1] < times_us[-1] else [_OUTSIDE_WINDOW],
        receiver={"echo_shift_us": round(round(shift_us / tick_us) * tick_us, 6)},
    )
    curves = {"Measured, with its fit": (times_us, shape, lambda x: _peak(x, *parameters))}
    labels = "Time from the window's centre (µs)", "Mean echo (µV)"
    return finding, plots.curves_figure(curves, labels, finding, setup.simulated)


NOISE = SetUpExperiment(
    "Noise check",
    "Listens with the RF off. A level above the usual one, or a peak, points to poor shielding.",
    1,
    _plan_noise,
    _evaluate_noise,
    needs="nothing",
)
PHASE = SetUpExperiment(
    "Receiver phase",
    "Finds the receiver phase that puts the echoes in the real channel.",
    8,
    _plan_phase,
    _evaluate_phase,
)
CENTRE = SetUpExperiment(
    "Echo centring",
    "Finds the shift that puts each echo in the middle of its window.",
    8,
    _plan_centre,
    _evaluate_centre,
)
