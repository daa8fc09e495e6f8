"""From the phase graph's echoes, offset by offset, to the points of the windows."""

import math
from dataclasses import dataclass

import numpy as np

from hardware_sim.scan import PlayedWindow
from hardware_sim.spins.slices import Slices
from hardware_sim.spins.timetable import Timetable
from sequences.arrays import Complexes, Integers
from sequences.coherence.phase_graph import TICK_US, Echoes

_STEPS_PER_REACH = 32


@dataclass(frozen=True)
class _Sightings:
    """Each pair of an echo and a window within its reach, among windows of one size."""

    rows: Integers  # (pairs,), of the echoes
    first_phases: Complexes  # (pairs, offsets), at the first step that is seen
    precession: Complexes  # (offsets, steps)
    points: Integers  # (pairs, steps); one past the last point for steps out of sight


class Readout:
    """A point is the mean of the signal over its dwell time, which stands for the Kea's filter."""

    def __init__(
        self, windows: tuple[PlayedWindow, ...], table: Timetable, slices: Slices, echoes: Echoes
    ) -> None:
        counts = np.array([window.points for window in windows], np.int64)
        self._first_points = counts.cumsum() - counts
        self._point_count = int(counts.sum())
        by_size: dict[tuple[int, float], list[int]] = {}
        for index, window in enumerate(windows):
            by_size.setdefault((window.points, window.dwell_us), []).append(index)
        self._groups = [
            self._sightings(np.array(indices), points, dwell_us, table, slices, echoes)
            for (points, dwell_us), indices in by_size.items()
        ]

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for group in self._groups for array in vars(group).values())

    def points(self, spectra: Complexes) -> Complexes:
        """All windows in a row, from each echo's weighted amplitude at each offset."""
        total = np.zeros(self._point_count + 1, np.complex128)
        for group in self._groups:
            steps = (spectra[group.rows] * group.first_phases) @ group.precession
            np.add.at(total, group.points.ravel(), steps.ravel())
        return total[:-1]

    def _sightings(
        self,
        windows: Integers,
        points: int,
        dwell_us: float,
        table: Timetable,
        slices: Slices,
        echoes: Echoes,
    ) -> _Sightings:
        pulses = table.window_pulses[windows]
        first_rows = np.searchsorted(echoes.pulse, pulses)
        counts = np.searchsorted(echoes.pulse, pulses, side="right") - first_rows
        windows = windows.repeat(counts)
        rows = np.arange(counts.sum()) + (first_rows - counts.cumsum() + counts).repeat(counts)

        reach_us, offsets = slices.reach_us, slices.offsets_rad_per_us
        steps_per_point = math.ceil(dwell_us * _STEPS_PER_REACH / reach_us)
        step_us, window_steps = dwell_us / steps_per_point, points * steps_per_point
        peaks_us = (table.pulse_ticks[echoes.pulse[rows]] + echoes.delay_ticks[rows]) * TICK_US
        opens_us = table.window_starts_us[windows] + step_us / 2 - peaks_us
        skipped = np.maximum(np.ceil((-reach_us - opens_us) / step_us), 0).astype(np.int64)
        last = np.minimum(np.floor((reach_us - opens_us) / step_us), window_steps - 1)

        span = np.arange(min(math.floor(2 * reach_us / step_us) + 1, window_steps))
        steps = skipped[:, None] + span
        targets = self._first_points[windows, None] + steps // steps_per_point
        precession = np.exp(1j * np.outer(offsets, span * step_us))
        precession *= np.sinc(offsets[:, None] * step_us / math.tau) / steps_per_point
        return _Sightings(
            rows=rows,
            first_phases=np.exp(1j * np.outer(opens_us + skipped * step_us, offsets)),
            precession=precession,
            points=np.where(steps <= last[:, None], targets, self._point_count),
        )
