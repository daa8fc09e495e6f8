"""A scan in the phase graph's terms: its pulses, its echo trains, and each window's pulse."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hardware_sim.scan import PlayedPulse, Scan
from sequences.arrays import Floats, Integers
from sequences.coherence.phase_graph import TICK_US, to_ticks


@dataclass(frozen=True)
class EchoTrain:
    """The refocusing pulses that follow one excitation, perhaps with storage along z between."""

    pulses: Integers
    heights_us: Floats
    storage_us: Floats  # before each height


@dataclass(frozen=True)
class Timetable:
    """The first pulse's centre is at tick zero."""

    pulse_ticks: Integers
    excitations: tuple[int, ...]  # the pulses that do not refocus
    stores: tuple[int, ...]  # those of them that fall on an echo; the next pulse recalls it
    window_pulses: Integers  # the last pulse before each window's centre
    window_starts_us: Floats  # as the spins see them, before the receiver's delay
    window_lengths_us: Floats

    def trains(self) -> list[EchoTrain]:
        """Each train that has a refocusing pulse."""
        trains: list[list[tuple[int, int, int]]] = []
        storage = 0
        for first, end in self._spans():
            if first - 1 in self.stores:
                storage = self.pulse_ticks[first] - self.pulse_ticks[first - 1]
            elif first not in self.stores:
                storage = 0
                trains.append([])
            for pulse, height in enumerate(_heights(self.pulse_ticks[first:end]), first + 1):
                trains[-1].append((pulse, height, storage))
                storage = 0
        columns = [np.array(train).T for train in trains if train]
        return [EchoTrain(each[0], each[1] * TICK_US, each[2] * TICK_US) for each in columns]

    def head(self, pulses: int) -> "Timetable":
        """So many of the first pulses, with the windows that lie before the last of them."""
        kept = self.window_pulses < pulses - 1
        return Timetable(
            self.pulse_ticks[:pulses],
            tuple(first for first in self.excitations if first < pulses),
            tuple(store for store in self.stores if store < pulses),
            self.window_pulses[kept],
            self.window_starts_us[kept],
            self.window_lengths_us[kept],
        )

    def on_grid(self, grid_ticks: int) -> "Timetable":
        """Pulses moved by at most one step onto a grid, with every direct echo still refocused."""
        moved = self.pulse_ticks.copy()
        for first, end in self._spans():
            start = round(moved[first] / grid_ticks)
            half_times = np.rint(_heights(moved[first:end]).cumsum() / grid_ticks).astype(np.int64)
            moved[first] = grid_ticks * start
            steps = start + 2 * half_times - np.diff(half_times, prepend=0)
            moved[first + 1 : end] = grid_ticks * steps
        return replace(self, pulse_ticks=np.maximum.accumulate(moved))

    def _spans(self) -> list[tuple[int, int]]:
        return list(pairwise([*self.excitations, len(self.pulse_ticks)]))


def read_timetable(scan: Scan, receiver_delay_us: float) -> Timetable:
    centres_us = np.array([pulse.start_us + pulse.length_us / 2 for pulse in scan.pulses])
    starts_us = np.array([window.start_us for window in scan.windows]) - centres_us[0]
    lengths_us = np.array([window.points * window.dwell_us for window in scan.windows])
    centres_us -= centres_us[0]
    window_pulses = np.searchsorted(centres_us, starts_us + lengths_us / 2) - 1
    ticks = to_ticks(np.diff(centres_us, prepend=0)).cumsum()  # equal gaps stay exactly equal
    roles = _roles(scan.pulses, ticks.tolist(), set(window_pulses.tolist()))
    return Timetable(ticks, *roles, window_pulses, starts_us - receiver_delay_us, lengths_us)


def _roles(
    pulses: tuple[PlayedPulse, ...], ticks: list[int], heard: set[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The pulses that do not refocus, and those of them that store an echo.

    A pulse starts a train if its echo would come too late, or it repeats the first, unheard.
    """
    found, stores, echo = [0], list[int](), 0
    for index in range(1, len(pulses)):
        echo = 2 * ticks[index] - echo
        spare = ticks[index + 1] - echo if index + 1 < len(pulses) else math.inf
        repeats = index not in heard and replace(pulses[0], start_us=0) == replace(
            pulses[index], start_us=0
        )
        stores_or_recalls = stores and index - stores[-1] <= 1
        if not (stores_or_recalls or repeats) and abs(spare) * TICK_US < pulses[index].length_us:
            stores.append(index + 1)
        elif stores_or_recalls or repeats or spare <= 0:
            found.append(index)
            echo = ticks[index]
    return tuple(found), tuple(stores)


def _heights(train_ticks: Integers) -> Integers:
    """Solves h(n) + h(n+1) = the gap between pulses n and n+1."""
    signs = 1 - 2 * (np.arange(len(train_ticks) - 1) % 2)
    heights: Integers = signs * np.cumsum(signs * np.diff(train_ticks))
    return heights
