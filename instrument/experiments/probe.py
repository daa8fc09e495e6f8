"""Experiments on the probe and receiver: noise, pulse amplitude, phase and echo centring."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import OptimizeWarning, curve_fit

from analysis.fits.phasing import phased
from analysis.fits.wording import with_sd
from instrument.experiments import figures as plots
from instrument.experiments.set_up import (
    Played,
    SetUpExperiment,
    TuningRequest,
    after_settling,
    rested,
    shortest_echo_time_us,
    with_train,
)
from instrument.store.record import Finding, Step
from sequences import kea_facts
from sequences.arrays import Complexes, Floats
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.notices import warning
from sequences.overheads import processor_for
from sequences.protocol import Protocol

_NOISE_POINTS = 16_384
_INTERFERENCE_SDS = 6
_SWEEP_STEPS = 11
_SWEEP_BELOW_DB, _SWEEP_ABOVE_DB = 6.0, 4.0
_PHASE_STEP_DEG = 45.0
_TUNING_ECHOES = 5
_LEAST_SNR = 8


def _short_train(protocol: Protocol) -> Protocol:
    return with_train(protocol, heights_us=protocol.heights_us[:_TUNING_ECHOES])


def _point_noise_sd(echoes: Complexes) -> float:
    """From the scatter between neighbouring points, which the few points of an echo barely move."""
    steps = np.diff(echoes, axis=1)
    return float(np.median(np.abs([steps.real, steps.imag]))) / (0.6745 * math.sqrt(2))


def _require_echo(echoes: Complexes) -> None:
    noise_sd = _point_noise_sd(echoes) / math.sqrt(len(echoes))
    if np.abs(echoes.mean(axis=0)).max() <= _LEAST_SNR * noise_sd:
        raise InputError(
            "No echo stands clear of the noise.",
            "Check that a sample is in the coil, and the frequency; or measure more scans.",
        )


def _fit(
    model: Callable[..., Floats], x: Floats, y: Floats, guess: list[float], what: str
) -> tuple[Floats, Floats]:
    """Parameters and their standard deviations, with the noise taken from the residuals."""
    try:
        with warnings.catch_warnings(action="error", category=OptimizeWarning):
            parameters, covariance = curve_fit(model, x, y, guess)
    except (RuntimeError, OptimizeWarning):
        raise InputError(f"The {what} cannot be fitted.", "Measure more scans.") from None
    return parameters, np.sqrt(np.diag(covariance))


def _plan_noise(request: TuningRequest, setup: Setup) -> list[Step]:
    protocol = request.protocol
    echoes = max(_NOISE_POINTS // protocol.acquisition.points, 1)
    echo_time_us = shortest_echo_time_us(protocol, setup)
    train = with_train(protocol, echo_time_us=echo_time_us, echoes=echoes)
    off = {"amplitude_90_db": kea_facts.RF_OFF_DB, "amplitude_180_db": kea_facts.RF_OFF_DB}
    protocol = rested(train, setup, echoes * echo_time_us / 1000)
    return [Step(protocol=protocol, setup=setup.changed(rf=off))]


def _evaluate_noise(played: Played) -> tuple[Finding, Figure]:
    acquisition = played.steps[0].protocol.acquisition
    noise_uv = played.echoes[0] * math.sqrt(acquisition.scans)
    rms_uv = float(np.sqrt(np.mean(np.abs(noise_uv) ** 2) / 2))
    sd_uv = rms_uv / math.sqrt(4 * noise_uv.size)
    power = np.fft.fftshift(np.mean(np.abs(np.fft.fft(noise_uv)) ** 2, axis=0))
    offsets_khz = np.fft.fftshift(np.fft.fftfreq(acquisition.points, acquisition.dwell_us)) * 1000
    # The receiver's filter bends the floor, so each line is compared with its neighbours.
    floor = np.median([np.roll(power, shift) for shift in range(-2, 3)], axis=0)
    peaks = power > floor * (1.2 + _INTERFERENCE_SDS / math.sqrt(len(noise_uv)))
    cautions = [
        warning(
            "noise-peak",
            f"The noise has a peak at {offset_khz:+.0f} kHz.",
            "Check shielding and grounding.",
        )
        for offset_khz in offsets_khz[peaks]
    ]
    finding = Finding(
        headline=f"Noise = {with_sd(rms_uv, sd_uv)} µV RMS in each channel of one scan",
        values={"noise_uv": rms_uv, "noise_sd_uv": sd_uv},
        warnings=tuple(cautions),
    )
    spectrum_uv = np.sqrt(power / (2 * acquisition.points))
    figure = plots.noise_figure(noise_uv, offsets_khz, spectrum_uv, finding, played.setup.simulated)
    return finding, figure


def _plan_amplitude(request: TuningRequest, setup: Setup) -> list[Step]:
    rf = setup.rf
    highest_db = min(rf.amplitude_180_db + _SWEEP_ABOVE_DB, rf.max_amplitude_db)
    usual_db = (highest_db - _SWEEP_ABOVE_DB - _SWEEP_BELOW_DB, highest_db)
    sweep_db: tuple[float, float] = request.parameters["sweep_db"] or usual_db
    if not sweep_db[1] - sweep_db[0] >= 1:
        raise InputError("A sweep must rise by 1 dB or more.", "Give its lower end first.")
    protocol = _short_train(request.protocol)
    return after_settling(
        [
            Step(protocol=protocol, setup=setup.changed(rf=_amplitude_pair(amplitude_db)))
            for amplitude_db in np.linspace(*sweep_db, _SWEEP_STEPS)
        ]
    )


def _amplitude_pair(amplitude_180_db: float) -> dict[str, float]:
    """In steps of 0.1 dB, rounded down so that a limit is never passed."""
    stepped_db = math.floor(round(10 * amplitude_180_db, 6)) / 10
    return {"amplitude_90_db": round(stepped_db - 6, 1), "amplitude_180_db": stepped_db}


def _first_echo(amplitude_db: Floats, height: float, tuned_db: float) -> Floats:
    """On resonance: sin(θ/2) from the excitation, and sin²(θ/2) from refocusing by θ."""
    echo: Floats = height * np.sin(np.pi / 2 * 10 ** ((amplitude_db - tuned_db) / 20)) ** 3
    return echo


def _evaluate_amplitude(played: Played) -> tuple[Finding, Figure]:
    played = played.settled()
    amplitudes_db = np.array([step.setup.rf.amplitude_180_db for step in played.steps])
    signal = phased([echoes[0].sum() for echoes in played.echoes])
    best = int(signal.argmax())
    _require_echo(played.echoes[best])
    guess = [signal[best], amplitudes_db[best]]
    parameters, sds = _fit(_first_echo, amplitudes_db, signal, guess, "sweep")
    tuned_db, sd_db = round(float(parameters[1]), 2), float(sds[1])
    limit_db = played.setup.rf.max_amplitude_db
    cautions = []
    if tuned_db > limit_db:
        cautions.append(
            warning(
                "amplitude-over-limit",
                f"A 180° pulse would need more than the setup's limit of {limit_db:g} dB, so "
                "nothing is proposed.",
                "Tune and match the probe, or use a longer pulse.",
            )
        )
    elif not amplitudes_db[0] < tuned_db < amplitudes_db[-1]:
        cautions.append(
            warning(
                "sweep-misses",
                "The best amplitude lies outside the sweep.",
                "Sweep around it to confirm it.",
            )
        )
    elif sd_db > 0.3:
        cautions.append(
            warning("sweep-noisy", "The sweep is too noisy, or too wide, to propose an amplitude.")
        )
    proposal = _amplitude_pair(min(tuned_db + 0.05, amplitudes_db[-1]))
    finding = Finding(
        headline=f"180° at {with_sd(tuned_db, sd_db)} dB",
        values={"amplitude_180_db": tuned_db, "amplitude_180_sd_db": sd_db},
        warnings=tuple(cautions),
        setup_changes={} if cautions else {"rf": proposal},
    )
    figure = plots.curve_figure(
        amplitudes_db,
        signal,
        lambda x: _first_echo(x, *parameters),
        ("Amplitude of the 180° pulse (dB)", "First echo, window sum (µV)"),
        finding,
        played.setup.simulated,
    )
    return finding, figure


def _plan_phase(request: TuningRequest, setup: Setup) -> list[Step]:
    """A second phase shows which way this receiver turns, which no manual tells us."""
    turned = setup.changed(
        receiver={"phase_deg": (setup.receiver.phase_deg + _PHASE_STEP_DEG) % 360}
    )
    return [Step(protocol=_short_train(request.protocol), setup=each) for each in (setup, turned)]


def _evaluate_phase(played: Played) -> tuple[Finding, Figure]:
    for echoes in played.echoes:
        _require_echo(echoes)
    before, after = (echoes.sum() for echoes in played.echoes)
    turn_deg = math.degrees(np.angle(after / before))
    sense = math.copysign(1, turn_deg)
    both = before + after * np.exp(-1j * sense * math.radians(_PHASE_STEP_DEG))
    phase_deg = (played.setup.receiver.phase_deg - sense * math.degrees(np.angle(both))) % 360
    noise_sd = _point_noise_sd(played.echoes[0]) * math.sqrt(2 * played.echoes[0].size)
    sd_deg = math.degrees(noise_sd / abs(both))
    cautions = []
    if abs(abs(turn_deg) - _PHASE_STEP_DEG) > max(10, 8 * sd_deg):
        cautions.append(
            warning(
                "phase-unstable",
                f"A step of {_PHASE_STEP_DEG:g}° turned the echo by {turn_deg:.0f}°, so the phase "
                "is not stable and nothing is proposed.",
            )
        )
    finding = Finding(
        headline=f"Echoes are real at a receiver phase of {with_sd(phase_deg, sd_deg)}°",
        values={"phase_deg": phase_deg, "phase_sd_deg": sd_deg},
        warnings=tuple(cautions),
        setup_changes={} if cautions else {"receiver": {"phase_deg": round(phase_deg, 1)}},
    )
    shape = played.echoes[0].mean(axis=0)
    corrected = shape * np.exp(-1j * np.angle(both))
    times_us = played.steps[0].protocol.acquisition.window_times_us
    return finding, plots.phase_figure(times_us, shape, corrected, finding, played.setup.simulated)


def _plan_centre(request: TuningRequest, setup: Setup) -> list[Step]:
    return [Step(protocol=_short_train(request.protocol), setup=setup)]


def _peak(time_us: Floats, height: float, centre_us: float, width_us: float) -> Floats:
    return height * np.exp(-0.5 * ((time_us - centre_us) / width_us) ** 2)


def _evaluate_centre(played: Played) -> tuple[Finding, Figure]:
    _require_echo(played.echoes[0])
    protocol, setup = played.steps[0].protocol, played.setup
    times_us = protocol.acquisition.window_times_us
    shape = phased(played.echoes[0].mean(axis=0))
    top = int(shape.argmax())
    half_width = max(int(np.count_nonzero(shape > shape[top] / 2)) // 2, 2)
    near = slice(max(top - half_width, 0), top + half_width + 1)
    guess = [shape[top], times_us[top], protocol.pulses.length_us / 2]
    parameters, sds = _fit(_peak, times_us[near], shape[near], guess, "echo's peak")
    shift_us, sd_us = setup.receiver.echo_shift_us + float(parameters[1]), float(sds[1])
    tick_us = processor_for(setup).tick_us
    proposal = {"echo_shift_us": round(round(shift_us / tick_us) * tick_us, 6)}
    cautions = []
    if not times_us[0] < parameters[1] < times_us[-1]:
        cautions.append(
            warning(
                "echo-outside-window",
                "The echo's peak lies outside the window.",
                "Try a longer window.",
            )
        )
    finding = Finding(
        headline=f"Echoes are centred by a shift of {with_sd(shift_us, sd_us)} µs",
        values={"echo_shift_us": shift_us, "echo_shift_sd_us": sd_us},
        warnings=tuple(cautions),
        setup_changes={} if cautions else {"receiver": proposal},
    )
    figure = plots.curve_figure(
        times_us,
        shape,
        lambda x: _peak(x, *parameters),
        ("Time from the window's centre (µs)", "Mean echo (µV)"),
        finding,
        setup.simulated,
    )
    return finding, figure


NOISE = SetUpExperiment(
    "Noise check",
    "Listens with the RF off. A level above the usual one, or a peak, points to poor shielding.",
    1,
    _plan_noise,
    _evaluate_noise,
    needs="nothing",
)
AMPLITUDE = SetUpExperiment(
    "Pulse amplitude",
    "Steps the RF amplitude, within the setup's limit, to find the 180° pulse.",
    4,
    _plan_amplitude,
    _evaluate_amplitude,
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
