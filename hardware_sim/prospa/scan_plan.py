"""The timeline of a scan, and how its samples land in the data memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hardware_sim.scan import PlayedPulse, PlayedWindow, Scan
from sequences.arrays import Complexes
from sequences.kea_facts import Processor

QUARTER_TURN = 16384  # in a phase word

Operand = str | float  # a parameter's name, or a number


@dataclass(frozen=True)
class Hardware:
    """What shapes a scan, apart from the pulse program and its parameters."""

    processor: Processor
    gate_overhead_us: float
    receiver_latency_us: float
    dwell_us: float
    flat_filter: bool
    frequency_mhz: float
    receiver_gain_db: float
    receiver_phase_deg: float


@dataclass(frozen=True)
class Timeline:
    """One scan, with the phases left open: they are all that changes from scan to scan."""

    hardware: Hardware
    pulses: tuple[tuple[float, float, float, Operand], ...]  # start, length, amplitude, phase
    windows: tuple[PlayedWindow, ...]
    kinds: tuple[str, ...]  # how each window is stored
    stored_points: int
    duration_us: float
    warnings: tuple[str, ...]
    cut_off_us: float  # when the core gives the scan up, if it is still running
    counted_us: float  # the core's own sum, which knows each command's cost but no table entry
    _scans: dict[object, Scan] = field(default_factory=dict, compare=False, repr=False)

    def scan(self, phase_words: Mapping[str, float]) -> Scan:
        """The same object whenever the phases are the same."""
        key = tuple(phase_words.items())
        if key not in self._scans:
            self._scans[key] = self._with_phases(phase_words)
        return self._scans[key]

    def _with_phases(self, phase_words: Mapping[str, float]) -> Scan:
        def degrees(phase: Operand) -> float:
            return 90 * (phase_words[phase] / QUARTER_TURN if isinstance(phase, str) else phase)

        return Scan(
            tuple(PlayedPulse(*pulse[:3], degrees(pulse[3]) % 360) for pulse in self.pulses),
            self.windows,
            self.duration_us,
            self.hardware.frequency_mhz,
            self.hardware.receiver_gain_db,
            self.hardware.receiver_phase_deg,
        )

    def store(self, samples: Complexes) -> Complexes:
        """The data memory after the scan."""
        if len(samples) == self.stored_points:
            return samples
        memory = np.zeros(self.stored_points, complex)
        taken = end = 0
        for window, kind in zip(self.windows, self.kinds, strict=True):
            block = samples[taken : taken + window.points]
            taken += window.points
            start, end = block_in_memory(kind, window.points, end)
            if kind == "sum":
                memory[start:end] += block
            else:
                memory[start:end] = block.sum() if kind == "integrate" else block
        return memory


def block_in_memory(kind: str, points: int, previous_end: int) -> tuple[int, int]:
    start = {"overwrite": 0, "sum": max(previous_end - points, 0)}.get(kind, previous_end)
    return start, start + (1 if kind == "integrate" else points)
