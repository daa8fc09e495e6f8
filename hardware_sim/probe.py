"""The emulated magnet, coil and receiver: the truth that tuning has to find."""

import math
from dataclasses import dataclass

from sequences.timing import PAPER_GRADIENT_T_PER_M


@dataclass(frozen=True)
class EmulatedProbe:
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

    def amplitude_fraction(self, flip_deg: float, pulse_length_us: float) -> float:
        """The part of the transmitter's full scale that gives this flip at the mean B1."""
        return flip_deg / (360 * self.full_scale_nutation_mhz * pulse_length_us)

    def tuned_amplitudes_db(self, pulse_length_us: float) -> tuple[float, float]:
        """For 90° and 180°, to the 0.1 dB that an operator would type."""
        excitation_db, refocusing_db = (
            round(20 * math.log10(self.amplitude_fraction(flip_deg, pulse_length_us)), 1)
            for flip_deg in (90, 180)
        )
        return excitation_db, refocusing_db
