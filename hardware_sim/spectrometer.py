"""The emulated Kea's transmitter, probe and receiver, with a sample in the coil."""

import cmath
import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from hardware_sim.echo_preview import preview_echoes
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Sample
from hardware_sim.scan import Scan
from hardware_sim.spins.response import ScanResponse
from sequences.arrays import Complexes, Floats
from sequences.protocol import Protocol

__all__ = ["EmulatedProbe", "EmulatedSpectrometer"]

MAX_CACHED_BYTES = 100_000_000
MAX_CACHED_SCANS = 64
_ALWAYS_CACHED_SCANS = 4  # one phase cycle, whatever its size
_SAME_MZ = 1e-6  # starts that differ by less share one answer


class _KnownScan:
    """A scan's response, and its answer to the start that it last met."""

    def __init__(self, scan: Scan, sample: Sample, probe: EmulatedProbe) -> None:
        self._pools = [ScanResponse(scan, pool, probe) for pool in sample.pools]
        self.slices = self._pools[0].slices
        self.size_bytes = sum(pool.size_bytes for pool in self._pools)
        self._last: tuple[Floats, Complexes, Floats] | None = None

    def answer(self, start_mz: Floats) -> tuple[Complexes, Floats]:
        if self._last is None or np.abs(start_mz - self._last[0]).max() > _SAME_MZ:
            answers = [pool.from_mz(mz) for pool, mz in zip(self._pools, start_mz, strict=True)]
            signals, final_mz = zip(*answers, strict=True)
            self._last = start_mz, np.sum(signals, axis=0), np.array(final_mz)
        return self._last[1:]


@dataclass(frozen=True)
class _Saturation:
    """What a scan leaves behind: 1 − Mz for each pool, B1 and position, after its last pulse."""

    scan_start_s: float
    time_s: float
    positions: Floats
    missing_mz: Floats


class _LoadedSample:
    def __init__(self, sample: Sample, probe: EmulatedProbe) -> None:
        self.sample = sample
        self._probe = probe
        self._t1_s = np.array([pool.t1_ms / 1000 for pool in sample.pools])[:, None, None]
        self._known: OrderedDict[object, _KnownScan] = OrderedDict()
        self._saturation: _Saturation | None = None
        self.noise_density = _noise_density(sample, probe)

    def signal(self, scan: Scan, start_s: float) -> Complexes:
        known = self._known_scan(scan)
        first_s, last_s = (start_s + scan.pulses[end].start_us / 1e6 for end in (0, -1))
        positions, left = known.slices.positions, self._saturation
        if left is None or start_s <= left.scan_start_s:  # a clock that was started afresh
            start_mz = np.ones((len(self._t1_s), *known.slices.weights.shape))
        else:
            missing_mz = left.missing_mz
            if positions.tobytes() != left.positions.tobytes():
                missing_mz = np.apply_along_axis(
                    lambda row: np.interp(positions, left.positions, row, 0, 0), -1, missing_mz
                )
            start_mz = 1 - missing_mz * np.exp(min(left.time_s - first_s, 0) / self._t1_s)
        signal, final_mz = known.answer(start_mz)
        self._saturation = _Saturation(start_s, last_s, positions, 1 - final_mz)
        return signal

    def _known_scan(self, scan: Scan) -> _KnownScan:
        key = (scan.pulses, scan.windows, scan.frequency_mhz)
        if known := self._known.get(key):
            return known
        self._known[key] = known = _KnownScan(scan, self.sample, self._probe)
        while len(self._known) > MAX_CACHED_SCANS or (
            len(self._known) > _ALWAYS_CACHED_SCANS
            and sum(kept.size_bytes for kept in self._known.values()) > MAX_CACHED_BYTES
        ):
            self._known.popitem(last=False)
        return known


class EmulatedSpectrometer:
    """A `ScanPlayer`. The same seed and the same scans at the same times give the same data."""

    def __init__(self, sample: Sample, seed: int = 0, probe: EmulatedProbe | None = None) -> None:
        self.probe = probe or EmulatedProbe()
        self._random = np.random.default_rng(seed)
        self.load_sample(sample)

    @property
    def sample(self) -> Sample:
        return self._loaded.sample

    def load_sample(self, sample: Sample) -> None:
        """Put a fully relaxed sample in the coil. Safe while another thread plays."""
        self._loaded = _LoadedSample(sample, self.probe)

    def play(self, scan: Scan, start_s: float) -> Complexes:
        """The samples of every window, one after another, in µV at the receiver's input."""
        probe, loaded = self.probe, self._loaded
        counts = [2 * window.points for window in scan.windows]
        dwells_us = np.array([window.dwell_us for window in scan.windows])
        channels_uv = self._random.standard_normal(sum(counts))  # I and Q in turn
        channels_uv *= (probe.signal_uv * loaded.noise_density / np.sqrt(dwells_us)).repeat(counts)
        points_uv = channels_uv.view(np.complex128)
        if scan.pulses:
            phase_rad = math.radians(scan.receiver_phase_deg - probe.receiver_phase_deg)
            points_uv += cmath.rect(probe.signal_uv, phase_rad) * loaded.signal(scan, start_s)
        limit_uv = probe.full_scale_uv / 10 ** (scan.receiver_gain_db / 20)
        channels_uv.clip(-limit_uv, limit_uv, out=channels_uv)
        return points_uv


def _noise_density(sample: Sample, probe: EmulatedProbe) -> float:
    """One channel's noise for a dwell of 1 µs, such that the sample has its stated SNR."""
    reference = Protocol().changed(sequence={"increments": []})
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
