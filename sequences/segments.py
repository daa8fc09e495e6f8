"""The segments of which every scan is made: saturate, wait, store, encode and read out.

A protocol turns each of its steps into these. Limits, durations and the pulse table then read the
segments, and need not know how the protocol was written. Each segment names its `setting`, so that
a fault in it can be traced to the key that the user typed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sequences.cycle import Readout
from sequences.pulse_table import EventKind

Phases = tuple[int, ...]  # in quarter turns, one for each step of the phase cycle


class Cue(NamedTuple):
    """A pulse or a window, and the time since the centre of the one before. A wait has no kind."""

    after_us: float
    kind: EventKind | None = None
    phases: Phases = ()


@dataclass(frozen=True)
class Saturate:
    """A comb of 90° pulses that destroys the magnetisation. There is one more pulse than gaps."""

    setting: str
    gaps_us: tuple[float, ...]
    phases: Phases

    def cues(self) -> Iterator[Cue]:
        """Its pulses."""
        return (Cue(gap_us, "saturation", self.phases) for gap_us in (0.0, *self.gaps_us))

    @property
    def length_us(self) -> float:
        """From its first pulse to its last."""
        return sum(self.gaps_us)

    @property
    def pulses(self) -> int:
        """The number of its pulses."""
        return len(self.gaps_us) + 1


@dataclass(frozen=True)
class Wait:
    """A time without pulses, in which the magnetisation recovers."""

    setting: str
    length_ms: float

    def cues(self) -> Iterator[Cue]:
        """The wait itself."""
        yield Cue(self.length_us)

    @property
    def length_us(self) -> float:
        """From the centre of the last pulse or window to that of the next pulse."""
        return 1000 * self.length_ms

    @property
    def pulses(self) -> int:
        """The number of its pulses."""
        return 0


@dataclass(frozen=True)
class Store:
    """One spin echo, which a 90° pulse turns along z for the mixing time."""

    setting: str
    mixing_setting: str
    height_us: float
    mixing_ms: float
    excitation: Phases
    refocusing: Phases
    storing: Phases

    def cues(self) -> Iterator[Cue]:
        """Its pulses, and the mixing time."""
        yield Cue(0.0, "excitation", self.excitation)
        yield Cue(self.height_us, "refocusing", self.refocusing)
        yield Cue(self.height_us, "storing", self.storing)
        yield Cue(1000 * self.mixing_ms)

    @property
    def length_us(self) -> float:
        """From the excitation to the recalling pulse."""
        return 2 * self.height_us + 1000 * self.mixing_ms

    @property
    def pulses(self) -> int:
        """The number of its pulses."""
        return 3


@dataclass(frozen=True)
class Encode:
    """A 90° pulse, and then a 180° pulse and a window for each height. Diffusion weakens these."""

    setting: str
    heights_us: tuple[float, ...]
    excitation: Phases
    refocusing: Phases
    receiver: Phases

    def cues(self) -> Iterator[Cue]:
        """Its pulses and windows."""
        yield Cue(0.0, "excitation", self.excitation)
        yield from _echoes(self.heights_us, self.refocusing, self.receiver)

    @property
    def length_us(self) -> float:
        """From the excitation to the last echo."""
        return 2 * sum(self.heights_us)

    @property
    def pulses(self) -> int:
        """The number of its pulses."""
        return len(self.heights_us) + 1


class SaturateByTrain(Encode):
    """A train of like heights that is played only to saturate. Its echoes are stored, not used."""


class Recall(Encode):
    """The one echo that follows a `Store`. Its excitation recalls what was stored."""


@dataclass(frozen=True)
class ReadOut:
    """A CPMG that goes on from the last echo."""

    setting: str
    readout: Readout
    refocusing: Phases
    receiver: Phases

    def cues(self) -> Iterator[Cue]:
        """Its pulses and windows."""
        return _echoes(self.heights_us, self.refocusing, self.receiver)

    @property
    def heights_us(self) -> tuple[float, ...]:
        """Half the spacing, once for each echo."""
        return (self.readout.spacing_us / 2,) * self.readout.echoes

    @property
    def length_us(self) -> float:
        """From the echo before it to its last one."""
        return self.readout.spacing_us * self.readout.echoes

    @property
    def pulses(self) -> int:
        """The number of its pulses."""
        return self.readout.echoes


Segment = Saturate | Wait | Store | Encode | ReadOut


def echo_heights_us(segments: tuple[Segment, ...]) -> tuple[float, ...]:
    """The height of each echo that these segments acquire, in the order played."""
    echoing = (each.heights_us for each in segments if isinstance(each, Encode | ReadOut))
    return sum(echoing, ())


def _echoes(heights_us: tuple[float, ...], refocusing: Phases, receiver: Phases) -> Iterator[Cue]:
    for height_us in heights_us:
        yield Cue(height_us, "refocusing", refocusing)
        yield Cue(height_us, "window", receiver)
