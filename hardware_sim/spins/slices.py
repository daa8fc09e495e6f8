"""The sample as lanes of the phase graph: classes of B1, each at many resonance offsets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from hardware_sim.probe import EmulatedProbe
from hardware_sim.scan import PlayedPulse
from sequences.arrays import Floats
from sequences.timing import gamma_g_rad_per_um_ms

# An echo is followed for this many pulse lengths either side of its peak, or this many periods of
# the offset at the sample's edge, whichever is longer.
REACH = 8.0
_BAND_TURNS = 2.0  # spins that precess further than this during a pulse give next to no echo

# Three-point Gauss-Hermite rule for a normal spread of B1.
_B1_DEVIATIONS = math.sqrt(3) * np.array([-1.0, 0.0, 1.0])
_B1_SHARES = np.array([1.0, 4.0, 1.0]) / 6


@dataclass(frozen=True, eq=False)
class Slices:
    positions: Floats  # (offsets,), rising from −1 to 1 across the sample
    offsets_rad_per_us: Floats  # (offsets,)
    nutations_rad_per_us: Floats  # (B1s,), at the transmitter's full scale
    weights: Floats  # (B1s, offsets): share of the sample, times how well the coil hears it
    reach_us: float
    drive: Callable[[float], float]  # the amplifier, from and to a part of its full scale

    def rotation(self, pulse: PlayedPulse, late_us: float) -> Floats:
        """(lanes, 3, 3): the instantaneous rotation that, amid free precession, equals the pulse.

        The pulse's centre comes `late_us` after the moment at which the rotation is applied.
        """
        nutations = self.drive(pulse.amplitude_fraction) * self.nutations_rad_per_us
        drive, offset = np.broadcast_arrays(nutations[:, None], self.offsets_rad_per_us)
        # Phases run clockwise, so that multiplying by i^q undoes q quarter turns of excitation.
        phase_rad = -math.radians(pulse.phase_deg)
        field = np.stack([drive * math.cos(phase_rad), drive * math.sin(phase_rad), offset], -1)
        field = field.reshape(-1, 3)
        free = field * [0, 0, 1]
        half_us = pulse.length_us / 2
        turns = [-free * (half_us + late_us), field * pulse.length_us, -free * (half_us - late_us)]
        after, during, before = np.split(Rotation.from_rotvec(np.vstack(turns)).as_matrix(), 3)
        whole: Floats = after @ during @ before
        return whole


@lru_cache(maxsize=16)
def cut_slices(probe: EmulatedProbe, frequency_mhz: float, pulse_length_us: float) -> Slices:
    """Chebyshev nodes over the part of the sample that pulses of this length can reach."""
    per_um = gamma_g_rad_per_um_ms(probe.gradient_t_per_m) / 1000
    edge = per_um * probe.sample_diameter_um / 2  # all three in rad/µs
    centre = math.tau * (probe.frequency_mhz - frequency_mhz)
    band = math.tau * _BAND_TURNS / pulse_length_us
    low, high = np.clip([(-band - centre) / edge, (band - centre) / edge], -1, 1)
    reach_us = REACH * max(pulse_length_us, math.tau / edge)

    # A sum over offsets repeats in time. These are close enough to keep the repeat two reaches off.
    half_width = (high - low) / 2
    count = max(math.ceil(half_width * edge * reach_us), 1)
    angles = np.pi * (np.arange(count) + 0.5) / count
    positions = (low + high) / 2 - half_width * np.cos(angles)
    shares = 2 / count * half_width * np.sin(angles) * np.sqrt(1 - positions**2)

    b1 = 1 + probe.b1_spread * _B1_DEVIATIONS
    return Slices(
        positions=positions,
        offsets_rad_per_us=centre + edge * positions,
        nutations_rad_per_us=math.tau * probe.full_scale_nutation_mhz * b1,
        weights=np.outer(_B1_SHARES * b1, shares),
        reach_us=reach_us,
        drive=probe.drive,
    )
