"""The emulated magnet, coil and receiver: the truth that tuning has to find."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from sequences.bench_setup import Setup
from sequences.kea_facts import VENDOR_DUTY_CYCLES, amplitude_fraction
from sequences.timing import PAPER_GRADIENT_T_PER_M, PROTON_GAMMA_RAD_PER_S_T

Head = Literal["solenoid", "stock"]


@dataclass(frozen=True)
class EmulatedProbe:
    """The defaults are the paper's solenoid."""

    frequency_mhz: float = 13.79  # resonance at the centre of the sample
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M
    sample_diameter_um: float = 800.0  # a capillary lying across the gradient
    full_scale_nutation_mhz: float = 1.5737  # 90° in 2 µs at −22 dB
    b1_spread: float = 0.06  # standard deviation over mean
    receiver_phase_deg: float = 226.0  # the `rxPhase` that makes echoes real
    echo_shift_us: float = 0.6  # the receiver's delay, and so the shift that centres echoes
    gain_db: float = 25.0  # a gain that leaves headroom
    full_scale_uv: float = 2000.0  # the input that overflows at 0 dB of gain
    signal_uv: float = 20.0  # from the whole sample's equilibrium magnetisation, all in phase
    name: str = "Emulated NMR-MOUSE"
    pulse_length_us: float = 2.0  # its usual one
    compression: float = 0.0  # how much more the amplifier gives weak pulses than the strongest
    dead_time_us: float = 0.0  # for which the coil rings after a pulse
    max_duty_cycle: float = 0.1  # generous, so that any protocol can be tried

    def drive(self, amplitude_fraction: float) -> float:
        """The RF field, as a part of that at the transmitter's full scale."""
        squeezed = 1 + self.compression * amplitude_fraction**2
        return amplitude_fraction * (1 + self.compression) / squeezed

    def amplitude_fraction(self, flip_deg: float, pulse_length_us: float) -> float:
        """The part of the transmitter's full scale that gives this flip at the mean B1."""
        drive = flip_deg / (360 * self.full_scale_nutation_mhz * pulse_length_us)
        if drive > 1:  # out of reach, so only its size matters
            return drive
        gain = 1 + self.compression
        return 2 * drive / (gain + math.sqrt(gain**2 - 4 * self.compression * drive**2))

    def tuned_amplitudes_db(self, pulse_length_us: float) -> tuple[float, float]:
        """For 90° and 180°, to the 0.1 dB that an operator would type."""
        excitation_db, refocusing_db = (
            round(20 * math.log10(self.amplitude_fraction(flip_deg, pulse_length_us)), 1) + 0.0
            for flip_deg in (90, 180)
        )
        return excitation_db, refocusing_db


HEADS: dict[Head, EmulatedProbe] = {
    "solenoid": EmulatedProbe(),
    # Frequency, gradient, pulses and duty limit are the vendor's for a PM25 with its thickest
    # spacer. The dead time is what its shortest echo time leaves; the rest is our choice.
    "stock": EmulatedProbe(
        name="Emulated stock NMR-MOUSE",
        frequency_mhz=13.23,
        gradient_t_per_m=round(math.tau * 320e6 / PROTON_GAMMA_RAD_PER_S_T, 4),  # 320 kHz/mm
        sample_diameter_um=10_000.0,  # far thicker than the slice that a pulse excites
        signal_uv=300.0,
        full_scale_nutation_mhz=0.1,  # 180° in 5 µs at 0 dB
        compression=0.153,  # 90° at −7 dB
        pulse_length_us=5.0,
        dead_time_us=17.0,
        max_duty_cycle=min(VENDOR_DUTY_CYCLES.values()),
    ),
}


# What a probe-head file might say of the stock head some time after it was tuned.
STALE_PROBE_HEAD = {
    "b1Freq": 13.23, "gradient": 320, "pulseLength": 5.5, "90Amplitude": -7, "180Amplitude": 0,
    "echoTime0": 45, "echoShift": 1.2, "rxPhase": 293,
}  # fmt: skip
_STALE_LENGTH = 1.1  # of the true 180° pulse
_STALE_GRADIENT = 1.03  # of the true one


def drifted_from(setup: Setup) -> EmulatedProbe:
    """A stock head that this setup describes roughly, with its tuning and gradient to find."""
    stock, rf = HEADS["stock"], setup.rf
    length_us = rf.pulse_length_us / _STALE_LENGTH
    drive = stock.drive(amplitude_fraction(rf.amplitude_180_db))
    return replace(
        stock,
        frequency_mhz=rf.frequency_mhz,
        gradient_t_per_m=setup.magnet.gradient_t_per_m / _STALE_GRADIENT,
        full_scale_nutation_mhz=0.5 / (length_us * drive),
        pulse_length_us=round(length_us, 1),
        dead_time_us=rf.dead_time_us or stock.dead_time_us,
    )


def head_named(name: str) -> Head:
    """The head that an emulator's setup names as its probe, or else the solenoid."""
    return next((head for head, probe in HEADS.items() if probe.name == name), "solenoid")
