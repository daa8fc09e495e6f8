"""The stored double spin echo as a raw timeline of pulses, for checks of the emulator.

90 – τ1 – 180 – τ1 – 90 – mixing time, stored along z – 90 – τ2 – 180 – τ2 – CPMG readout
"""

import numpy as np

from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Sample
from hardware_sim.scan import PlayedPulse, PlayedWindow, Scan
from hardware_sim.spectrometer import EmulatedSpectrometer
from sequences.arrays import Floats

PROBE = EmulatedProbe()
END_US, MID_US = (200.0, 735.0), (593.0, 581.0)
READOUT_SPACING_US = 52.0
# Quarter turns of the five pulses, the readout and the receiver (Williamson et al., eLife 2019).
PHASES = [
    (0, 1, 0, 0, 1, 1, 2),
    (2, 3, 0, 0, 1, 1, 0),
    (0, 1, 2, 0, 1, 1, 0),
    (2, 3, 2, 0, 1, 1, 2),
    (0, 1, 0, 2, 3, 1, 0),
    (2, 3, 0, 2, 3, 1, 2),
    (0, 1, 2, 2, 3, 1, 2),
    (2, 3, 2, 2, 3, 1, 0),
]


def stored_scan(
    heights_us: tuple[float, float], mixing_ms: float, echoes: int = 0, phases: int = 0
) -> Scan:
    """One scan of the phase cycle. It hears the second spin echo, and the readout's `echoes`."""
    first_us, second_us = heights_us
    recall_us, length_us = 2 * first_us + 1000 * mixing_ms, PROBE.pulse_length_us
    echoes_us = recall_us + 2 * second_us + READOUT_SPACING_US * np.arange(echoes + 1)
    starts_us = [0.0, first_us, 2 * first_us, recall_us, recall_us + second_us]
    starts_us += (echoes_us[1:] - READOUT_SPACING_US / 2).tolist()
    flips_deg = [90, 180, 90, 90, 180] + [180] * echoes
    turns = PHASES[phases][:5] + PHASES[phases][5:6] * echoes
    opens_us = echoes_us + length_us / 2 - 4 + PROBE.echo_shift_us
    return Scan(
        pulses=tuple(
            PlayedPulse(start_us, length_us, PROBE.amplitude_fraction(flip, length_us), 90 * turn)
            for start_us, flip, turn in zip(starts_us, flips_deg, turns, strict=True)
        ),
        windows=tuple(PlayedWindow(start_us, 16, 0.5) for start_us in opens_us.tolist()),
        duration_us=float(opens_us[-1]) + 8,
        frequency_mhz=PROBE.frequency_mhz,
        receiver_gain_db=PROBE.gain_db,
        receiver_phase_deg=PROBE.receiver_phase_deg,
    )


def stored_echoes(
    sample: Sample, heights_us: tuple[float, float], mixing_ms: float, echoes: int = 0
) -> Floats:
    """Each window's real sum in µV, as the mean of the phase cycle, each scan from equilibrium."""
    kea, total = EmulatedSpectrometer(sample), np.zeros(echoes + 1)
    for index, (*_, receiver) in enumerate(PHASES):
        points = kea.signal_uv(stored_scan(heights_us, mixing_ms, echoes, index), 0.0)
        total += (1j**receiver * points).real.reshape(echoes + 1, -1).sum(axis=1)
    return total / len(PHASES)
