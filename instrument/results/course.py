"""A measurement against the clock: its repetitions analysed one by one, beside its marks."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel

from analysis.exchange.arrhenius import activation_energy_of
from analysis.findings.course import Trend, find_trend
from analysis.findings.estimates import Change, compared_curves
from analysis.quantities import EXCHANGE_RATE, QUANTITIES
from analysis.results import BinnedCurve, DiffusionResult, Interval, QuantityEstimate
from instrument.results import selection
from instrument.results.evaluation import Evaluation
from instrument.results.selection import Repetitions
from instrument.results.timeline import PlacedMark, Timeline
from instrument.store.marks import Mark
from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.notices import Notice, gathered, warning

MOST_POINTS = 60  # unless the caller sizes the blocks; each costs an inversion
MOST_POINTS_ASKED = 300
_SAME_C = 0.3

Part = tuple[Evaluation, DiffusionResult]


class Point(BaseModel, frozen=True):
    """One repetition, or a block of them. `time` is its middle, and `time_utc` its start."""

    repetitions: str
    time: float
    time_utc: datetime | None
    temperature_c: float | None
    in_baseline: bool
    d_inst: BinnedCurve
    trapped_fraction: Interval | None
    change: Change
    quantities: dict[str, QuantityEstimate] = {}


class Stage(Change):
    """The change from the baseline in the later half of a stretch, which may follow a mark."""

    repetitions: str
    after: str | None = None


class Onset(BaseModel, frozen=True):
    """The first repetition that shows the change, the range allowed, and when it began."""

    repetition: int
    earliest: int
    latest: int
    time: Interval


class CourseRecord(BaseModel, frozen=True):
    """Times are minutes since the run's start or, for data without a clock, repetitions."""

    sample: str
    simulated: bool
    cautions: list[str]  # what a legend must say of most points, such as "uncalibrated"
    time_unit: Literal["min", "repetition"]
    changed: bool | None  # None: too few points to tell
    p_value: float | None
    onset: Onset | None
    time_constant: Interval | None
    baseline: str
    change: Stage
    stages: list[Stage]
    marks: list[PlacedMark]
    points: list[Point]
    notices: list[Notice]
    p_values: dict[str, float] = {}  # of the curve and of each cause, allowing for their number
    what_changed: list[str] = []  # those of their keys for which a change is shown
    activation_energy_kj_per_mol: Interval | None = None  # of the exchange rate


def blocks_between(
    numbers: Sequence[int], marks: Sequence[Mark], size: int | None, baseline: Collection[int] = ()
) -> list[list[int]]:
    """The repetitions of each point. No block reaches across a mark or out of the baseline."""
    if size is None:
        size = math.ceil(len(numbers) / MOST_POINTS)
    cuts = {0, len(numbers), *(bisect.bisect_left(numbers, mark.repetition) for mark in marks)}
    cuts.update(np.flatnonzero(np.diff([number in baseline for number in numbers])) + 1)
    stretches = (numbers[start:stop] for start, stop in itertools.pairwise(sorted(cuts)))
    blocks = [block for stretch in stretches for block in selection.in_blocks(stretch, size)]
    if len(blocks) > MOST_POINTS_ASKED:
        raise InputError(
            f"That makes {len(blocks)} points, and a course takes up to {MOST_POINTS_ASKED}.",
            "Use larger blocks, or select fewer repetitions.",
        )
    return blocks


def analysed_blocks(evaluation: Evaluation, blocks: Sequence[Sequence[int]]) -> Iterator[Part]:
    """Lazily, and at the effort of series.csv."""
    for block in blocks:
        part = evaluation.rough().only(block)
        yield from part.blocks(block[-1] - block[0] + 1, derived=True)


def gives_a_point(result: DiffusionResult) -> bool:
    """Whether it has a curve or an exchange rate."""
    return result.usable or EXCHANGE_RATE.of(result) is not None


def course_of(
    evaluation: Evaluation,
    analysed: Sequence[Part],
    marks: Sequence[Mark],
    baseline: Repetitions | None = None,
) -> CourseRecord:
    """From its blocks in order. Those that could not be analysed are left out, and named."""
    parts = [(part.measurement, result) for part, result in analysed if gives_a_point(result)]
    blocks, results = [data.numbers for data, _ in parts], [result for _, result in parts]
    timeline = Timeline(
        evaluation.measurement.run, evaluation.whole.numbers, evaluation.whole.saved_sets
    )
    times = np.array([timeline.middle(block) for block in blocks])
    ends = [block[-1] for block in blocks]
    breaks = {mark: bisect.bisect_left(ends, mark.repetition) for mark in marks}
    chosen = None
    if baseline is not None:
        wanted = selection.picked(baseline, evaluation.whole.all_numbers)
        chosen = [index for index, block in enumerate(blocks) if wanted.issuperset(block)]
    trend = find_trend(times, results, list(breaks.values()), chosen)

    def repetitions(points: Integers) -> str:
        return selection.ranges(number for point in points for number in blocks[point])

    curves = compared_curves(results)
    points = [
        Point(
            repetitions=selection.ranges(data.numbers),
            time=times[index],
            time_utc=data.run.repetition(data.numbers[0]).started if data.run else None,
            temperature_c=data.temperature_c,
            in_baseline=bool(index in trend.baseline),
            d_inst=curves[index],
            trapped_fraction=result.trapped_fraction,
            change=trend.each[index],
            quantities={key: quantity.compared(result) for key, quantity in QUANTITIES.items()},
        )
        for index, (data, result) in enumerate(parts)
    ]
    stages = [
        Stage(
            **dict(change),
            repetitions=repetitions(late),
            after="; ".join(mark.text for mark in marks if breaks[mark] == start),
        )
        for start, (late, change) in trend.stages.items()
    ]
    own = gathered(((result.selected, result.notices) for _, result in analysed), "Rep.")
    marked = Counter(mark for result in results for mark in result.marks)
    return CourseRecord(
        sample=evaluation.label,
        simulated=evaluation.simulated,
        cautions=[mark for mark, count in marked.items() if count > len(results) / 2],
        time_unit=timeline.unit,
        changed=trend.changed,
        p_value=trend.p_value,
        onset=_onset(trend, times, blocks),
        time_constant=trend.time_constant,
        baseline=repetitions(trend.baseline),
        change=Stage(**dict(trend.change), repetitions=repetitions(trend.late)),
        stages=stages,
        marks=list(map(timeline.placed, marks)),
        points=points,
        notices=[*trend.notices, *timeline.notices, *_about_temperature(trend, points), *own],
        p_values=trend.p_values,
        what_changed=trend.what_changed,
        activation_energy_kj_per_mol=activation_energy_of(
            [point.temperature_c for point in points], results, in_blocks=True
        ),
    )


def _onset(trend: Trend, times: Floats, blocks: Sequence[Sequence[int]]) -> Onset | None:
    if trend.onset is None or trend.first_moved is None:
        return None
    first, last = np.searchsorted(times, [trend.onset.low, trend.onset.high], "right")
    return Onset(
        repetition=blocks[trend.first_moved][0],
        earliest=blocks[min(first, trend.first_moved)][0],
        latest=blocks[min(last, len(blocks) - 1)][-1],
        time=trend.onset,
    )


def _about_temperature(trend: Trend, points: Sequence[Point]) -> list[Notice]:
    before_c, after_c = (
        [c for index in chosen if (c := points[index].temperature_c) is not None]
        for chosen in (trend.baseline, trend.late)
    )
    if not (before_c and after_c) or abs(np.mean(after_c) - np.mean(before_c)) <= _SAME_C:
        return []
    text = (
        f"The temperature went from {np.mean(before_c):.1f} to {np.mean(after_c):.1f} °C "
        "meanwhile. Each degree changes the diffusivity of water by 2 to 3 %."
    )
    return [warning("course-temperature", text, "Hold the temperature, or compare with a sham.")]
