"""One sample against the clock: the change from its baseline, when it began and how fast it was.

Intervals here come from the scatter of repetitions, so they speak of this sample alone.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from analysis.findings.causes import CAUSES, CURVE, holm, what_changed
from analysis.findings.columns import Column, columns_of
from analysis.findings.estimates import (
    Change,
    Estimates,
    as_curve,
    bands_apart,
    compared_curves,
    margin_of,
)
from analysis.findings.evidence import Evidence
from analysis.findings.onset import CHANGE_LEVEL, LEAST_POINTS, Approach, find_approach
from analysis.quantities import MEAN_D_INST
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
    p_values: dict[str, float] = field(default_factory=dict)  # as those of a `Difference`
    what_changed: list[str] = field(default_factory=list)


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
    columns = [
        column
        for column in columns_of(results)
        if len(column.known) >= (min(count, LEAST_POINTS) if column.key in CAUSES else count)
    ]
    approaches = _approaches(times, Evidence.of(results), columns, starts)
    trend = _trend(times, results, columns, approaches, starts, baseline)
    if not trend.changed or trend.what_changed:
        return trend
    # Only a cause has moved, and no further than its prior or its bounds explain.
    doubted = {
        key: replace(one, p_value=max(one.p_value, CHANGE_LEVEL)) for key, one in approaches.items()
    }
    return _trend(times, results, columns, doubted, starts, baseline)


def _trend(
    times: Floats,
    results: Sequence[DiffusionResult],
    columns: Sequence[Column],
    approaches: Mapping[str, Approach],
    starts: Sequence[int],
    baseline: Collection[int] | None,
) -> Trend:
    """The clearest of the approaches gives the timing."""
    count = len(results)
    approach = min(approaches.values(), key=lambda a: (a.p_value, a.unexplained), default=None)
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
    changes = _Changes(results, columns, base, moved)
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
    change, p_values = changes.at(late), {key: one.p_value for key, one in approaches.items()}
    notices += _about_gaps(columns, change)
    return Trend(
        changed=approach.changed if approach else None,
        p_value=approach.p_value if approach else None,
        onset=onset,
        first_moved=first_moved if onset else None,
        time_constant=time_constant,
        baseline=base,
        each=[changes.at(np.array([point])) for point in range(count)],
        late=late,
        change=change,
        stages={start: (own, changes.at(own)) for start, own in stages.items() if own.size},
        notices=notices,
        p_values=p_values,
        what_changed=what_changed(p_values, CHANGE_LEVEL, change),
    )


def _approaches(
    times: Floats, evidence: Evidence, columns: Sequence[Column], starts: Sequence[int]
) -> dict[str, Approach]:
    """Of the curve and of each cause, with p-values that allow for their number."""
    if len(times) < LEAST_POINTS:
        return {}
    found = {CURVE: find_approach(times, evidence.rows, starts)} if evidence.rows.size else {}
    for column in columns if evidence.kind != "decays" else ():
        if column.key in CAUSES:
            known = column.known
            own = find_approach(
                times[known], column.rows.value[known], np.searchsorted(known, starts).tolist()
            )
            points = np.append(known, len(times))[own.points]
            shape = np.interp(times[:points], times[known[: own.points]], own.shape)
            found[column.key] = replace(own, points=int(points), shape=shape)
    adjusted = holm({key: one.p_value for key, one in found.items()})
    return {key: replace(one, p_value=adjusted[key]) for key, one in found.items()}


def _about_gaps(columns: Sequence[Column], change: Change) -> list[Notice]:
    notices = []
    for column in (one for one in columns if one.key in CAUSES):
        name, missing = column.quantity.name.lower(), len(column.rows) - len(column.known)
        if column.key not in change.quantities:
            text = f"The {name} is not compared: too many points give only a bound, or nothing."
            notices.append(note("withheld-in-part", text))
        elif missing:
            text = f"Points that give no {name}: {missing}. Its change may be understated."
            notices.append(note("withheld-in-part", text))
    return notices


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
        self,
        results: Sequence[DiffusionResult],
        columns: Sequence[Column],
        baseline: Integers,
        moved: Approach | None,
    ) -> None:
        curves = compared_curves(results)
        self._baseline, self._edges_us = baseline, curves[0].edges_us
        self._curves = Estimates.of_curves(curves)
        ones = np.ones(moved.points if moved else len(results))
        self._model = np.column_stack([ones, moved.shape] if moved else [ones])
        self._parameters = 4 if moved else 1
        self._columns = [(one, self._scatter(one.rows, one.least_sd or 0)) for one in columns]
        self._curve_scatter = self._scatter(self._curves)

    def at(self, points: Integers) -> Change:
        in_bins, margins = _contrast(self._curves, self._curve_scatter, self._baseline, points)
        quantities = {}
        for column, scatter in self._columns:
            before, after = (np.intersect1d(one, column.known) for one in (self._baseline, points))
            if not (before.size and after.size and np.isfinite(scatter).all()):
                continue
            apart = 0 if column.quantity == MEAN_D_INST else bands_apart(in_bins, self._curves)
            (margin,) = _contrast(column.rows, scatter, before, after, apart)[1]
            if shift := column.shift(before, after, margin):
                quantities[column.key] = shift
        curve = as_curve(self._edges_us, in_bins, margins)
        level = self._curves.value[self._baseline].mean(axis=0).tolist()
        return Change(d_inst=curve, reference_d_inst=level, quantities=quantities)

    def _scatter(self, estimates: Estimates, least_sd: float = 0) -> Floats:
        """Half the width of one point's 95 % interval. NaN if too few points are known."""
        known = np.flatnonzero(np.isfinite(estimates.value[: len(self._model)]).all(axis=1))
        fitted, model = estimates.value[known], self._model[known]
        if (freedom := len(known) - self._parameters) < 1:
            return np.full(fitted.shape[1], np.nan)
        residuals = fitted - model @ np.linalg.lstsq(model, fitted)[0]
        sd = np.sqrt((residuals**2).sum(axis=0) / freedom)
        scatter: Floats = stdtrit(freedom, 0.975) * sd.clip(min=least_sd)
        return scatter


def _contrast(
    estimates: Estimates, scatter: Floats, baseline: Integers, points: Integers, apart: float = 0
) -> tuple[Floats, Floats]:
    weights = np.zeros(len(estimates))
    weights[points] += 1 / len(points)
    weights[baseline] -= 1 / len(baseline)
    known = np.flatnonzero(np.isfinite(estimates.value).all(axis=1))
    difference = weights[known] @ estimates.value[known]
    margin = scatter * np.linalg.norm(weights)
    return difference, margin_of(difference, margin, estimates.only(known), apart)
