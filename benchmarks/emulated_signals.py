"""Emulated runs made cheaply: the real-pulse signal is simulated once, and noise added after."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hardware_sim.echo_preview import tuned_scan
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Sample, load_sample
from hardware_sim.spectrometer import EmulatedSpectrometer
from sequences.arrays import Complexes, Floats
from sequences.protocol import Protocol


@dataclass(frozen=True)
class Signal:
    """One repetition without noise, scaled so that its first echo sums to 1."""

    windows: Complexes  # (echoes, points)

    @property
    def decay(self) -> Floats:
        """The sum of each window."""
        return self.windows.real.sum(axis=1)

    def amplitudes(self, random: np.random.Generator, repetitions: int, snr: float) -> Floats:
        """(repetitions, echoes), with a noise of 1/`snr` on each."""
        return random.normal(self.decay, 1 / snr, (repetitions, len(self.windows)))

    def raw(self, random: np.random.Generator, repetitions: int, snr: float) -> Complexes:
        """(repetitions, echoes, points), with a noise of 1/`snr` on each window's sum."""
        sd = 1 / snr / np.sqrt(self.windows.shape[1])
        return self.windows + random.normal(0, sd, (repetitions, *self.windows.shape, 2)) @ [1, 1j]


@cache
def signal(
    sample: Sample | str,
    heights_us: tuple[float, ...],
    rf_error_db: float = 0.0,
    gradient_t_per_m: float = 15.3,
) -> Signal:
    """One phase cycle with relaxation and all pathways, from pulses off by `rf_error_db`."""
    sample = load_sample(sample) if isinstance(sample, str) else sample
    protocol = Protocol(sequence={"heights_us": heights_us})
    believed = EmulatedProbe(gradient_t_per_m=gradient_t_per_m)
    nutation_mhz = believed.full_scale_nutation_mhz * 10 ** (rf_error_db / 20)
    probe = replace(believed, full_scale_nutation_mhz=nutation_mhz)
    spectrometer = EmulatedSpectrometer(sample.changed(snr=1e12), probe=probe)
    points = sum(
        1j**turns * spectrometer.play(tuned_scan(protocol, believed, step), 0.0)
        for step, turns in enumerate(protocol.phase_cycle.receiver)
    )
    windows = np.reshape(points, (len(heights_us), -1))
    return Signal(windows / windows[0].real.sum())
