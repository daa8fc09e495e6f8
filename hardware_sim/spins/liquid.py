"""The pools in the coil from scan to scan: what each scan gets, and the Mz that it leaves."""

from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Pool
from hardware_sim.scan import Scan
from hardware_sim.spins.cpmg import Cpmg
from hardware_sim.spins.exchange import TradingPools, trading_groups
from hardware_sim.spins.response import ScanResponse
from hardware_sim.spins.sections import cut_at_recoveries
from sequences.arrays import Complexes, Floats

MAX_CACHED_BYTES = 200_000_000
MAX_CACHED_SCANS = 512
_ALWAYS_CACHED_SCANS = 8  # one phase cycle with its saturation, whatever its size
_SAME_MZ = 1e-6  # starts that differ by less share one answer


class _KnownScan:
    """A scan's response, and its answer to the start that it last met."""

    def __init__(self, scan: Scan, responses: list[ScanResponse], groups: list[list[int]]) -> None:
        self._responses, self._groups = responses, groups
        self.slices = responses[0].slices
        self._points = sum(window.points for window in scan.windows)
        self.size_bytes = sum(each.size_bytes for each in responses)
        self.size_bytes += 16 * self._points * sum(map(len, groups))
        self._last: tuple[Floats, Complexes, Floats] | None = None

    def answer(self, start_mz: Floats) -> tuple[Complexes, Floats]:
        """The points of each pool, and its Mz after the last pulse."""
        if self._last is None or np.abs(start_mz - self._last[0]).max() > _SAME_MZ:
            signals = np.empty((len(start_mz), self._points), np.complex128)
            final_mz = np.empty_like(start_mz)
            for response, group in zip(self._responses, self._groups, strict=True):
                signals[group], final_mz[group] = response.from_mz(start_mz[group])
            self._last = start_mz, signals, final_mz
        return self._last[1:]


@dataclass(frozen=True)
class _Saturation:
    """What a scan leaves behind: 1 − Mz for each pool, B1 and position, after its last pulse."""

    scan_start_s: float
    time_s: float
    positions: Floats
    missing_mz: Floats


class Liquid:
    """It starts fully relaxed. Its pools drift from the time of the first scan."""

    def __init__(self, pools: tuple[Pool, ...], probe: EmulatedProbe) -> None:
        self._pools, self._probe, self._groups = TradingPools(pools), probe, trading_groups(pools)
        self._traders = [TradingPools(tuple(pools[i] for i in group)) for group in self._groups]
        self._drifts_per_min = np.array([pool.drift_per_min for pool in pools])
        self._cpmgs: list[dict[object, Cpmg]] = [{} for _ in self._groups]
        self._known: OrderedDict[object, _KnownScan] = OrderedDict()
        self._known_bytes = 0
        self._saturation: _Saturation | None = None
        self._first_s: float | None = None

    def signal(self, scan: Scan, start_s: float) -> Complexes:
        """Every window's points, as a part of the equilibrium magnetisation of all the liquid."""
        self._first_s = start_s if self._first_s is None else self._first_s
        parts = [self._play(part, start_s + us / 1e6) for us, part in cut_at_recoveries(scan)]
        return np.concatenate(parts)

    def _play(self, scan: Scan, start_s: float) -> Complexes:
        known = self._known_scan(scan)
        first_s, last_s = (start_s + scan.pulses[end].start_us / 1e6 for end in (0, -1))
        positions, left = known.slices.positions, self._saturation
        if left is None or start_s <= left.scan_start_s:  # a clock that was started afresh
            start_mz = np.ones((len(self._pools), *known.slices.weights.shape))
        else:
            missing_mz = left.missing_mz
            if positions.tobytes() != left.positions.tobytes():
                missing_mz = np.apply_along_axis(
                    lambda row: np.interp(positions, left.positions, row, 0, 0), -1, missing_mz
                )
            still_missing = self._pools.unrecovered(1000 * max(first_s - left.time_s, 0))
            start_mz = 1 - np.tensordot(still_missing, missing_mz, 1)
        signals, final_mz = known.answer(start_mz)
        self._saturation = _Saturation(start_s, last_s, positions, 1 - final_mz)
        amounts = (1 + self._drifts_per_min * (first_s - (self._first_s or 0)) / 60).clip(min=0)
        signal: Complexes = amounts @ signals
        return signal

    def _known_scan(self, scan: Scan) -> _KnownScan:
        key = (scan.pulses, scan.windows, scan.frequency_mhz)
        if known := self._known.get(key):
            return known
        responses = [
            ScanResponse(scan, pools, self._probe, cpmgs)
            for pools, cpmgs in zip(self._traders, self._cpmgs, strict=True)
        ]
        self._known[key] = known = _KnownScan(scan, responses, self._groups)
        self._known_bytes += known.size_bytes
        while len(self._known) > MAX_CACHED_SCANS or (
            len(self._known) > _ALWAYS_CACHED_SCANS and self._known_bytes > MAX_CACHED_BYTES
        ):
            self._known_bytes -= self._known.popitem(last=False)[1].size_bytes
        return known
