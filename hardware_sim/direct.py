"""A protocol played straight on the spins, with no Prospa and no files."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hardware_sim.echo_preview import tuned_scan
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Sample
from hardware_sim.scan import Scan
from hardware_sim.spectrometer import EmulatedSpectrometer
from sequences.arrays import Complexes, Floats
from sequences.errors import InputError
from sequences.protocol import Protocol


@dataclass(frozen=True)
class Repetition:
    """The rows of `Protocol.layout`, each a mean over its scans, in µV. The echoes are real."""

    windows: Complexes  # (rows, points), without noise
    noise_uv: Floats  # (rows,): the standard deviation of one channel of one point

    def noisy(self, random: np.random.Generator) -> Complexes:
        """The windows with one draw of the receiver's noise."""
        draws = random.standard_normal((*self.windows.shape, 2)).view(np.complex128)[..., 0]
        return self.windows + self.noise_uv[:, None] * draws


def play_protocol(
    protocol: Protocol, sample: Sample, probe: EmulatedProbe | None = None, seed: int = 0
) -> Repetition:
    """One repetition on a perfectly tuned bench. `seed` draws the sample's scatter between steps.

    A single train is in its steady state from the start. No limit of the Kea applies.
    """
    if protocol.saturation:
        raise InputError(
            "A train with a saturating train before it cannot be played directly.",
            "Write it as a cycle of one step.",
        )
    kea = EmulatedSpectrometer(sample, seed, probe)
    points, now_s = protocol.acquisition.points, 0.0
    windows, averaged = [], []
    kea.begin_job()
    for step, scans in zip(protocol.steps, _scans(protocol, kea.probe), strict=True):
        kea.begin_step()
        cycle = protocol.phase_cycle_of(step)
        total = np.zeros((len(step.played_heights_us), points), np.complex128)
        for scan in range(0 if protocol.saturates else -2 * cycle.steps, step.scans):
            signal = kea.signal_uv(scans[scan % cycle.steps], now_s).reshape(total.shape)
            now_s += protocol.repetition_time_ms(step) / 1000
            if scan >= 0:
                total += 1j ** cycle.receiver[scan % cycle.steps] / step.scans * signal
        own = len(step.heights_us)
        windows.append(total[:own])
        averaged += [step.scans] * own
        if readout := step.readout:
            windows.append(total[own:].reshape(readout.blocks, -1, points).mean(axis=1))
            averaged += [step.scans * readout.echoes_per_block] * readout.blocks
    noise_uv = kea.noise_uv(protocol.acquisition.dwell_us) / np.sqrt(averaged)
    return Repetition(np.vstack(windows), noise_uv)


@lru_cache(maxsize=1)  # many samples meet one protocol
def _scans(protocol: Protocol, probe: EmulatedProbe) -> list[list[Scan]]:
    phases = ((step, range(protocol.phase_cycle_of(step).steps)) for step in protocol.steps)
    return [[tuned_scan(protocol, probe, each, step) for each in own] for step, own in phases]
