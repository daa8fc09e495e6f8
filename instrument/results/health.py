"""Warnings about a measurement itself, as opposed to its inversion."""

import math

import numpy as np

from analysis.calibration import Calibration
from analysis.readouts import cycle_notices
from instrument.store.tables import TemperatureLog
from sequences.arrays import Complexes, Floats
from sequences.bench_setup import Receiver
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.protocol import Protocol

OVERFLOW_MARGIN = 0.95
SIGNAL_DRIFT_LIMIT = 0.03
PHASE_DRIFT_LIMIT_DEG = 10.0
TEMPERATURE_DRIFT_LIMIT_C = 1.0  # water's D changes by about 2.5 % a degree
UNSETTLED_REPETITIONS = 1  # the first scan meets a rested sample, which is no drift
_SIGNIFICANT_SDS = 5
_CLIPPED_POINTS = 4


def protocol_warnings(protocol: Protocol) -> list[Notice]:
    """What the protocol alone calls for. It is the inversion that weighs T1 against the sample."""
    plain = (step for step in protocol.steps if not step.storage)  # the limits judge the others
    odd = [step.scans for step in plain if step.scans % protocol.phase_cycle.steps]
    incomplete = [
        warning(
            "phase-cycle-incomplete",
            f"With scans = {scans} the {protocol.acquisition.phase_cycle} phase cycle is "
            "incomplete, so signal born at the refocusing pulses does not cancel.",
        )
        for scans in odd[:1]
    ]
    return incomplete + cycle_notices(protocol)


def refuse_simulated_calibration(calibration: Calibration, data_simulated: bool) -> None:
    if calibration.simulated and not data_simulated:
        raise InputError(
            "This calibration was made on the emulator, but the data come from a real bench.",
            "Calibrate on that bench.",
        )


def overflows(echoes: Complexes, receiver: Receiver) -> bool:
    """Whether the signal reached the receiver's full scale, or has the flat top of clipping."""
    if receiver.full_scale_uv:
        limit_uv = receiver.full_scale_uv * 10 ** (-receiver.gain_db / 20)
        return bool(np.abs(echoes).max() >= OVERFLOW_MARGIN * limit_uv)
    # Clipped points carry no noise, so they repeat. The sense of the phase shift is unverified.
    turn = np.exp(1j * np.radians(receiver.phase_deg))
    for turned in (echoes, echoes * turn, echoes / turn):
        channels = np.abs([turned.real, turned.imag])
        peak = channels.max()
        if peak > 0 and np.count_nonzero(channels > peak * (1 - 1e-5)) >= _CLIPPED_POINTS:
            return True
    return False


OVERFLOW_WARNING = warning(
    "receiver-overflow",
    "The receiver overflows, which flattens the early echoes.",
    "Lower receiver.gain_db in the setup.",
)
BENDS_THE_DECAY = {"receiver-overflow", "temperature-drift"}  # so a calibration carries them on


def drift_warnings(first_echo: Floats, noise_sd: Floats, phase_deg: Floats) -> list[Notice]:
    """Compare the first third of the repetitions with the last."""
    if len(first_echo) < 2:
        return []
    count = max(len(first_echo) // 3, 1)
    early, late = first_echo[:count].mean(), first_echo[-count:].mean()
    if early <= 0:
        return []
    doubt = _SIGNIFICANT_SDS * float(noise_sd.mean()) * math.sqrt(2 / count) / early
    warnings = []
    if abs(late / early - 1) > max(SIGNAL_DRIFT_LIMIT, doubt):
        warnings.append(
            warning(
                "signal-drift",
                f"The first echo drifted by {late / early - 1:+.1%} during the run.",
                "The sample may be drying or moving, or the probe detuning.",
            )
        )
    directions = np.exp(1j * np.radians(phase_deg))
    turn_rad = abs(np.angle(directions[-count:].sum() * directions[:count].sum().conjugate()))
    if turn_rad > max(math.radians(PHASE_DRIFT_LIMIT_DEG), doubt):
        warnings.append(
            warning(
                "phase-drift",
                f"The signal's phase drifted by {math.degrees(turn_rad):.0f}° during the run.",
                "The probe may be detuning.",
            )
        )
    return warnings


def temperature_warnings(log: TemperatureLog, repetitions_outside_band: int) -> list[Notice]:
    warnings = []
    readings_c = log.readings_c
    if missing := log.temperature_c.size - readings_c.size:
        text = f"{missing} of {log.temperature_c.size} temperature readings are missing."
        warnings.append(warning("temperature-missing", text))
    if readings_c.size and np.ptp(readings_c) > TEMPERATURE_DRIFT_LIMIT_C:
        span = f"{readings_c.min():.1f} and {readings_c.max():.1f} °C"
        warnings.append(warning("temperature-drift", f"The temperature drifted between {span}."))
    if count := repetitions_outside_band:
        text = f"{count} repetitions left the temperature band; series.csv flags them."
        warnings.append(warning("temperature-outside-band", text))
    return warnings
