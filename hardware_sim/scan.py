"""What the emulated Prospa hands to the emulated hardware: one scan, as it was really played."""

from dataclasses import dataclass
from typing import Protocol

from sequences.arrays import Complexes


@dataclass(frozen=True)
class PlayedPulse:
    start_us: float  # of the RF itself, after the gate overhead
    length_us: float
    amplitude_fraction: float  # of the transmitter's full scale
    phase_deg: float


@dataclass(frozen=True)
class PlayedWindow:
    """Point k is sampled at `start_us + (k + 0.5) * dwell_us`."""

    start_us: float
    points: int
    dwell_us: float


@dataclass(frozen=True)
class Scan:
    """Times count from the start of the pulse program."""

    pulses: tuple[PlayedPulse, ...]
    windows: tuple[PlayedWindow, ...]
    duration_us: float
    frequency_mhz: float
    receiver_gain_db: float
    receiver_phase_deg: float  # the fixed `rxPhase`; the phase cycle is applied on the PC


class ScanPlayer(Protocol):
    def begin_job(self) -> None:
        """A repetition starts."""
        ...

    def begin_step(self) -> None:
        """A run of like scans starts."""
        ...

    def play(self, scan: Scan, start_s: float) -> Complexes:
        """The samples of every window, one after another, in µV at the receiver's input."""
        ...
