"""A scan as a list of pulses and windows, in whole clock ticks."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from sequences.arrays import Floats

EventKind = Literal["saturation", "excitation", "refocusing", "storing", "window"]

_CSV_HEADER = "kind,start_us,length_us,phases_deg,amplitude_db,start_ticks,length_ticks"


@dataclass(frozen=True)
class Event:
    kind: EventKind
    start_ticks: int  # from the moment the first pulse's RF starts
    length_ticks: int
    phases_quarter_turns: tuple[int, ...]  # one for each step of the phase cycle
    amplitude_db: float | None = None  # None for a window, or when no setup was given


@dataclass(frozen=True)
class PulseTable:
    """One scan; or for a cycle the first scan of each step, at its time if the PC keeps up."""

    tick_us: float
    events: tuple[Event, ...]
    step_starts: tuple[int, ...] = (0,)  # the first event of each step

    @property
    def steps(self) -> tuple["PulseTable", ...]:
        """A table for each step."""
        bounds = pairwise((*self.step_starts, len(self.events)))
        return tuple(PulseTable(self.tick_us, self.events[first:end]) for first, end in bounds)

    @property
    def pulses(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.kind != "window")

    @property
    def windows(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.kind == "window")

    @property
    def pulse_centres_us(self) -> Floats:
        """From the centre of the first pulse."""
        return self._centres_us(self.pulses)

    @property
    def window_centres_us(self) -> Floats:
        """From the centre of the first pulse."""
        return self._centres_us(self.windows)

    @property
    def rf_time_us(self) -> float:
        return sum(pulse.length_ticks for pulse in self.pulses) * self.tick_us

    @property
    def length_us(self) -> float:
        first, last = self.events[0], self.events[-1]
        return (last.start_ticks + last.length_ticks - first.start_ticks) * self.tick_us

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.to_csv().encode("ascii")).hexdigest()

    def to_csv(self) -> str:
        return self._csv

    @cached_property
    def _csv(self) -> str:
        return "\n".join([_CSV_HEADER, *map(self._csv_row, self.events), ""])

    def _centres_us(self, events: tuple[Event, ...]) -> Floats:
        centres_ticks = np.array([event.start_ticks + event.length_ticks / 2 for event in events])
        origin_ticks = self.events[0].start_ticks + self.events[0].length_ticks / 2
        centres_us: Floats = (centres_ticks - origin_ticks) * self.tick_us
        return centres_us.round(6)

    def _csv_row(self, event: Event) -> str:
        cells = (
            event.kind,
            f"{event.start_ticks * self.tick_us:.2f}",
            f"{event.length_ticks * self.tick_us:.2f}",
            " ".join(str(90 * phase) for phase in event.phases_quarter_turns),
            "" if event.amplitude_db is None else f"{event.amplitude_db:g}",
            event.start_ticks,
            event.length_ticks,
        )
        return ",".join(map(str, cells))
