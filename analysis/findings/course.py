"""One sample against the clock: the change from its baseline, when it began and how fast it was.

Intervals here come from the scatter of repetitions, so they speak of this sample alone.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from analysis.findings.estimates import (
    Change,
    Estimates,
    Shift,
    as_curve,
    bands_apart,
    margin_of,
)
from analysis.findings.evidence import Evidence
from analysis.findings.onset import LEAST_POINTS, Approach, find_approach
from analysis.quantities import MEAN_D_INST, comparable_quantities
from analysis.results import DiffusionResult, Interval
from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

_LEAST_BASELINE = 2


@dataclass(frozen=True)
class Trend:
    """Points are counted from 0, and times are in the unit that they were given in."""

    changed: bool | None  # None: too few points to tell
    p_value: float | None
    onset: Interval | None
    first_moved: int | None  # the first point that shows the change, if there is an onset
    time_constant: Interval | None
    baseline: Integers
    each: list[Change]  # of each point
    late: Integers  # the points at which the change is furthest along
    change: Change  # of those
    stages: dict[int, tuple[Integers, Change]]  # likewise up to the next break, from each
    notices: list[Notice]


def find_trend(
    times: Floats,
    results: Sequence[DiffusionResult],
    breaks: Collection[int] = (),
    baseline: Collection[int] | None = None,
) -> Trend:
    """`breaks` are the first points after something was done to the sample.

    The baseline is by default what precedes the first break or the onset, whichever is earlier.
    """
    if (count := len(results)) <= _LEAST_BASELINE:
        raise InputError(
            f"A course needs at least three repetitions that can be analysed, and has {count}.",
            "Measure or select more.",
        )
    starts = sorted({point for point in breaks if 0 < point < count})
    rows = Evidence.of(results).rows
    approach = find_approach(times, rows, starts) if count >= LEAST_POINTS else None
    moved = approach if approach and approach.changed else None
    first_moved = moved.first_moved(times) if moved else count
    if baseline is None:
        marked = next((point for point in starts if point >= _LEAST_BASELINE), count)
        end = min(marked, first_moved)
        baseline = range(max(end if end < count else count // 2, _LEAST_BASELINE))
    base = np.array(sorted(baseline), dtype=np.int64)
    if not 0 < base.size < count:
        raise InputError(
            "The baseline must hold some of the repetitions that are analysed, and not all.",
            "Name those before the treatment.",
        )
    changes = _Changes(results, base, moved)
    end = moved.points if moved else count
    late = _later_half(first_moved if moved else int(base[-1]) + 1, end)
    if not (late := np.setdiff1d(late, base)).size:
        late = np.setdiff1d(np.arange(count), base)
    stages = {
        start: np.setdiff1d(_later_half(start, stop), base)
        for start, stop in itertools.pairwise([*starts, count])
    }
    onset, time_constant, notices = _timing(approach, times)
    if moved and base[-1] >= np.searchsorted(times, moved.start.high, "right"):
        notices.append(
            warning(
                "unsteady-baseline",
                "The sample was already changing during the baseline, so changes are understated.",
                "Choose an earlier baseline, or let the next sample settle first.",
            )
        )
    if moved and starts and moved.start.high < times[starts[0] - 1]:
        notices.append(
            warning(
                "change-before-mark",
                "The change began before the first mark, so something else may have caused it.",
                "Check the mark's place and the temperature.",
            )
        )
    return Trend(
        changed=approach.changed if approach else None,
        p_value=approach.p_value if approach else None,
        onset=onset,
        first_moved=first_moved if onset else None,
        time_constant=time_constant,
        baseline=base,
        each=[changes.at(np.array([point])) for point in range(count)],
        late=late,
        change=changes.at(late),
        stages={start: (own, changes.at(own)) for start, own in stages.items() if own.size},
        notices=notices,
    )


def _later_half(start: int, stop: int) -> Integers:
    return np.arange((start + stop) // 2, stop)


def _timing(
    approach: Approach | None, times: Floats
) -> tuple[Interval | None, Interval | None, list[Notice]]:
    """The onset and the time constant, each with a note in its place if the data do not fix it."""
    count, spacing = len(times), np.median(np.diff(times))
    if approach is None:
        text = f"An onset needs at least {LEAST_POINTS} points, and there are {count}."
        return None, None, [note("short-course", text)]
    if not approach.changed:
        return None, None, []
    if approach.start.value < times[_LEAST_BASELINE - 1] - spacing / 2:
        text = "The sample was changing from the start, so there is no onset and no true baseline."
        return None, None, [warning("no-baseline", text, "Let the next sample settle first.")]
    onset, constant = approach.start, approach.time_constant
    notices = []
    if approach.points < count:
        text = "The sample changed again later. The onset and the change are those of the first."
        notices.append(note("second-change", text))
    if not approach.fits:
        why = "the change is not one exponential approach, and so the onset is rough too"
    elif constant.high > times[approach.points - 1] - onset.value:
        why = "the change is not seen to level off"
    elif constant.low < spacing / 3:
        why = "the change may be faster than the repetitions can follow"
    else:
        return onset, constant, notices
    return onset, None, [*notices, note("no-time-constant", f"No time constant is given: {why}.")]


class _Changes:
    """Differences from the baseline, judged by the scatter about the fitted course."""

    def __init__(
        self, results: Sequence[DiffusionResult], baseline: Integers, moved: Approach | None
    ) -> None:
        self._baseline, self._edges_us = baseline, results[0].d_inst.edges_us
        self._curves = Estimates.of_curves([result.d_inst for result in results])
        self._scalars = {MEAN_D_INST.key: self._curves.averaged(self._edges_us)}
        for quantity in comparable_quantities(*results):
            known = [found for result in results if (found := quantity.of(result))]
            if len(known) == len(results):
                self._scalars[quantity.key] = Estimates.of_intervals(known)
        ones = np.ones(moved.points if moved else len(results))
        self._model = np.column_stack([ones, moved.shape] if moved else [ones])
        self._freedom = len(ones) - (4 if moved else 1)

    def at(self, points: Integers) -> Change:
        in_bins, margins = self._contrast(self._curves, points)
        quantities = {}
        for key, estimates in self._scalars.items():
            apart = 0 if key == MEAN_D_INST.key else bands_apart(in_bins, self._curves)
            (value,), (margin,) = self._contrast(estimates, points, apart)
            quantities[key] = Shift.around(value, margin, estimates.value[self._baseline].mean())
        curve = as_curve(self._edges_us, in_bins, margins)
        level = self._curves.value[self._baseline].mean(axis=0).tolist()
        return Change(d_inst=curve, reference_d_inst=level, quantities=quantities)

    def _contrast(
        self, estimates: Estimates, points: Integers, apart: float = 0
    ) -> tuple[Floats, Floats]:
        fitted = estimates.value[: len(self._model)]
        residuals = fitted - self._model @ np.linalg.lstsq(self._model, fitted)[0]
        sd = np.sqrt((residuals**2).sum(axis=0) / self._freedom)
        weights = np.zeros(len(estimates))
        weights[points] += 1 / len(points)
        weights[self._baseline] -= 1 / len(self._baseline)
        difference = weights @ estimates.value
        scatter = stdtrit(self._freedom, 0.975) * sd * np.linalg.norm(weights)
        return difference, margin_of(difference, scatter, estimates, apart)
