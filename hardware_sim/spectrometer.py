"""The emulated Kea's transmitter, probe and receiver, with a sample in the coil."""

import cmath
import math

import numpy as np

from hardware_sim.echo_preview import preview_echoes
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Sample
from hardware_sim.scan import Scan
from hardware_sim.spins.liquid import MAX_CACHED_BYTES, MAX_CACHED_SCANS, Liquid
from sequences.arrays import Complexes
from sequences.protocol import Protocol

__all__ = ["MAX_CACHED_BYTES", "MAX_CACHED_SCANS", "EmulatedProbe", "EmulatedSpectrometer"]

_RINGING_AT_DEAD_TIME = 1e-5  # of the receiver's full scale, after a pulse at full power
_RINGING_DECAYS = 14.0  # within the dead time
_RINGING_SCATTER = 0.1  # from scan to scan, so that no phase cycle removes it all


class _LoadedSample:
    """A sample through a series, with all that makes its steps and repetitions differ."""

    def __init__(self, sample: Sample, probe: EmulatedProbe, jobs_done: int) -> None:
        self.sample, self.jobs, self.gain = sample, jobs_done, 1.0
        self.noise_density = _noise_density(sample, probe)
        self._liquid = Liquid(sample.pools, probe)
        self._later = Liquid(sample.becomes.pools, probe) if sample.becomes else None
        past = sample.becomes and jobs_done >= sample.becomes.from_repetition
        self._changed_s = -math.inf if past else math.inf

    def signal(self, scan: Scan, start_s: float) -> Complexes:
        signal, becomes = self._liquid.signal(scan, start_s), self.sample.becomes
        if becomes and self._later:
            later = self._later.signal(scan, start_s)  # all along, so that it is as saturated
            if self.jobs >= becomes.from_repetition:
                self._changed_s = min(self._changed_s, start_s)
                passed = (start_s - self._changed_s) / becomes.over_s if becomes.over_s else 1.0
                signal += min(passed, 1.0) * (later - signal)
        return self.gain * signal


class EmulatedSpectrometer:
    """A `ScanPlayer`. The same seed and the same scans at the same times give the same data."""

    def __init__(self, sample: Sample, seed: int = 0, probe: EmulatedProbe | None = None) -> None:
        self.probe = probe or EmulatedProbe()
        self._random = np.random.default_rng(seed)
        self._step_random = np.random.default_rng([seed, 1])  # leaves the noise as it is
        self._at_first_step = True
        self.load_sample(sample)

    @property
    def sample(self) -> Sample:
        """What is in the coil."""
        return self._loaded.sample

    def load_sample(self, sample: Sample, jobs_done: int = 0) -> None:
        """Put a fully relaxed sample in the coil. Safe while another thread plays."""
        self._loaded = _LoadedSample(sample, self.probe, jobs_done)

    def begin_job(self) -> None:
        """A repetition starts."""
        self._loaded.jobs += 1
        self._at_first_step = True

    def begin_step(self) -> None:
        """A run of like scans starts."""
        loaded = self._loaded
        loaded.gain = 1 + loaded.sample.step_scatter * self._step_random.standard_normal()
        if self._at_first_step:
            loaded.gain *= 1 - loaded.sample.first_step_loss
        self._at_first_step = False

    def noise_uv(self, dwell_us: float) -> float:
        """The standard deviation of one channel of one point in one scan."""
        return self.probe.signal_uv * self._loaded.noise_density / math.sqrt(dwell_us)

    def signal_uv(self, scan: Scan, start_s: float) -> Complexes:
        """As `play`, but from the spins alone: without noise, ringing or clipping."""
        phase_rad = math.radians(scan.receiver_phase_deg - self.probe.receiver_phase_deg)
        return cmath.rect(self.probe.signal_uv, phase_rad) * self._loaded.signal(scan, start_s)

    def play(self, scan: Scan, start_s: float) -> Complexes:
        """The samples of every window, one after another, in µV at the receiver's input."""
        counts = [2 * window.points for window in scan.windows]
        dwells_us = np.array([window.dwell_us for window in scan.windows])
        channels_uv = self._random.standard_normal(sum(counts))  # I and Q in turn
        channels_uv *= (self.noise_uv(1.0) / np.sqrt(dwells_us)).repeat(counts)
        points_uv = channels_uv.view(np.complex128)
        if scan.pulses:
            points_uv += self.signal_uv(scan, start_s)
            if self.probe.dead_time_us and scan.windows:
                strength = 1 + _RINGING_SCATTER * self._random.standard_normal()
                points_uv += strength * _ringing_uv(scan, self.probe)
        limit_uv = self.probe.full_scale_uv / 10 ** (scan.receiver_gain_db / 20)
        channels_uv.clip(-limit_uv, limit_uv, out=channels_uv)
        return points_uv


def _ringing_uv(scan: Scan, probe: EmulatedProbe) -> Complexes:
    """What each point still picks up of the pulse before it."""
    starts_us, points, dwells_us = np.array(
        [(w.start_us, w.points, w.dwell_us) for w in scan.windows]
    ).T
    counts = points.astype(np.int64)
    places = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts) + 0.5
    times_us = (starts_us - probe.echo_shift_us).repeat(counts) + places * dwells_us.repeat(counts)
    ends_us = np.array([-np.inf, *(pulse.start_us + pulse.length_us for pulse in scan.pulses)])
    drives = [cmath.rect(p.amplitude_fraction, -math.radians(p.phase_deg)) for p in scan.pulses]
    last = np.searchsorted(ends_us, times_us) - 1
    decayed = _RINGING_DECAYS * ((times_us - ends_us[last]) / probe.dead_time_us - 1)
    ringing: Complexes = np.array([0, *drives])[last] * np.exp(-np.minimum(decayed, 50))
    return _RINGING_AT_DEAD_TIME * probe.full_scale_uv * ringing


def _noise_density(sample: Sample, probe: EmulatedProbe) -> float:
    """One channel's noise for a dwell of 1 µs, such that the sample has its stated SNR."""
    reference = Protocol().changed(
        sequence={"increments": []}, pulses={"length_us": probe.pulse_length_us}
    )
    acquisition, echo_time_ms = reference.acquisition, 2 * reference.heights_us[0] / 1000
    shape = preview_echoes(reference, 0.0, probe.gradient_t_per_m, probe).shapes
    visible = sum(
        -pool.fraction
        * math.expm1(-acquisition.repetition_time_ms / pool.t1_ms)
        * math.exp(-echo_time_ms / pool.t2_ms)
        for pool in sample.pools
    )
    sum_noise = math.sqrt(acquisition.points / acquisition.dwell_us / acquisition.scans)
    return visible * float(shape.real.sum()) / (sample.snr * sum_noise)
