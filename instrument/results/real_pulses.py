"""What the emulator's tuned, slice-selective pulses leave of each echo, at any diffusivity."""

import numpy as np
from scipy.interpolate import make_interp_spline

from analysis.information import PulseFactors
from instrument.bench.emulator import preview_echoes
from sequences.arrays import Floats
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS
from sequences.protocol import Protocol
from sequences.timing import b_values_ms_per_um2

OCTANOL_UM2_PER_MS = LEAKAGE_D_UM2_PER_MS
_PARTS_OF_D0 = np.array([0.0, 1 / 3, 1.0])  # simulated; other diffusivities are interpolated
_FAINTEST_ECHO = 1e-3  # the simulation is good to 1e-4, so fainter echoes keep the last factor


def pulse_factors(
    protocol: Protocol, d0_um2_per_ms: float, gradient_t_per_m: float
) -> PulseFactors:
    """Each echo over that of perfect pulses, for liquids up to D0 and for octanol."""
    b_values = b_values_ms_per_um2(protocol.heights_us, gradient_t_per_m)

    def simulated(diffusivity: float) -> Floats:
        perfect = np.exp(-diffusivity * b_values)
        if not (seen := int(np.count_nonzero(perfect > _FAINTEST_ECHO))):
            return np.ones_like(perfect)
        real = preview_echoes(protocol, diffusivity, gradient_t_per_m).amplitude
        return np.pad(real[:seen] / perfect[:seen], (0, len(real) - seen), mode="edge")

    nodes = np.union1d(d0_um2_per_ms * _PARTS_OF_D0, OCTANOL_UM2_PER_MS)
    between = make_interp_spline(nodes, [simulated(node) for node in nodes.tolist()], k=1)
    return lambda diffusivities: between(np.minimum(diffusivities, nodes[-1]))


def left_by_calibration(factors: PulseFactors) -> PulseFactors:
    """What remains of these factors after a noiseless calibration on octanol."""
    of_octanol = factors(np.array([OCTANOL_UM2_PER_MS]))
    return lambda diffusivities: factors(diffusivities) / of_octanol
