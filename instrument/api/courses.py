"""One sample against the clock: the change from its baseline, its onset and its time constant."""

import bisect
import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from analysis.quantities import QUANTITIES, TRAPPED_FRACTION, chosen_quantities
from instrument.api import display
from instrument.api.arguments import AnyPath, AnyProtocol
from instrument.api.data import Data, echo_data
from instrument.api.finding import ComparedResults
from instrument.api.results import Result, Results
from instrument.api.runs import new_mark
from instrument.files.outgoing.sheets import Cell, Rows
from instrument.plots.look import look_of
from instrument.report.findings import change_table, course_sentences, marks_table, place_words
from instrument.report.methods import (
    COURSE_METHOD,
    RATE_COURSE_METHOD,
    causes_method,
    methods_paragraph,
)
from instrument.results.course import (
    CourseRecord,
    Point,
    analysed_blocks,
    blocks_between,
    course_of,
    gives_a_point,
)
from instrument.results.evaluation import Evaluation
from instrument.results.selection import Repetitions, bin_indices, named, picked
from instrument.results.timeline import PlacedMark
from instrument.store.marks import standing_marks
from sequences.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Course(ComparedResults):
    """A time course. It has each field of its `record`, such as `onset`, `change` and `points`."""

    def __init__(self, record: CourseRecord, evaluation: Evaluation, results: Results) -> None:
        self.record, self.evaluation, self.results = record, evaluation, results
        self.title = f"{record.sample}: time course"
        self.simulated, self.notices = record.simulated, record.notices
        self.summary = course_sentences(record)
        late = f"{named(record.change.repetitions).capitalize()} minus the baseline"
        self.tables = {late: change_table(record.change, "Baseline")}
        if record.marks:
            self.tables["Marks"] = marks_table(record.marks, record.time_unit)
        measured = methods_paragraph(evaluation, next(filter(gives_a_point, results)))
        tested = [COURSE_METHOD, *causes_method(record.p_values)]
        self.methods = " ".join(
            [measured, *(tested if record.change.has_curve else [RATE_COURSE_METHOD])]
        )

    def __getattr__(self, name: str) -> Any:
        if name not in CourseRecord.model_fields:
            raise AttributeError(f"A Course has no {name!r}")
        return getattr(self.record, name)

    def plot(
        self,
        bins: Repetitions | None = None,
        quantities: str | Iterable[str] | None = None,
        **look: Any,
    ) -> "Figure":
        """Some bins, counted from 1, and `quantities` by their keys, with marks and temperature."""
        from instrument.plots.course import course_figure

        chosen = chosen_quantities(quantities, *filter(gives_a_point, self.results))
        figure = course_figure(
            self.record, bin_indices(bins, len(self.change.d_inst.value)), chosen
        )
        return look_of(look).apply(figure)

    def as_json(self) -> dict[str, Any]:
        """What `tieta analyze --course --json` prints under `course`."""
        words = {"summary": self.summary, "warnings": list(map(str, self.warnings))}
        return self.record.model_dump(mode="json") | words | {"methods": self.methods}

    def records(self) -> Rows:
        """A row for each point, with its time and its change from the baseline."""
        rows = []
        for point, marks in zip(self.points, self._marks_by_point(), strict=True):
            row: dict[str, Cell] = {
                "repetitions": point.repetitions,
                "time_utc": point.time_utc,
                "elapsed_min": point.time if self.time_unit == "min" else None,
                "temperature_c": point.temperature_c,
                "marks": "; ".join(mark.text for mark in marks),
                "in_baseline": point.in_baseline,
                "simulated": self.simulated,
            }
            row |= _quantity_cells(point, TRAPPED_FRACTION.key)
            for name, curve in (("", point.d_inst), ("change_of_", point.change.d_inst)):
                row |= {name + column: value for column, value in curve.as_cells().items()}
            timed = marks and self.time_unit == "min"
            row["mark_places"] = "; ".join(place_words(mark, self.time_unit) for mark in marks)
            row["mark_elapsed_min"] = marks[0].time if timed else None
            for key in QUANTITIES:
                row |= _quantity_cells(point, key)
            rows.append(row)
        return rows

    def _marks_by_point(self) -> list[list[PlacedMark]]:
        """Each stands at the point of its repetition. The last takes later ones, which say so."""
        numbers = self.evaluation.whole.numbers
        ends = [max(picked(point.repetitions, numbers)) for point in self.points]
        by_point: list[list[PlacedMark]] = [[] for _ in ends]
        for mark in self.marks:
            if mark.repetition > ends[-1]:
                by_point[-1].append(mark.model_copy(update={"text": f"{mark.text} ({mark.place})"}))
            else:
                by_point[bisect.bisect_left(ends, mark.repetition)].append(mark)
        return by_point


def _quantity_cells(point: Point, key: str) -> dict[str, Cell]:
    estimates = {key: point.quantities[key], f"change_of_{key}": point.change.quantities.get(key)}
    return {
        f"{name}_{part}": getattr(estimate, part, None)
        for name, estimate in estimates.items()
        for part in ("value", "low", "high")
    }


def time_course(
    source: Data | AnyPath,
    *,
    baseline: Repetitions | None = None,
    marks: Mapping[int, str] | None = None,
    block_size: int | None = None,
    protocol: AnyProtocol | None = None,
    quiet: bool = False,
    **settings: Any,
) -> Course:
    """Analyse each repetition, and look for a change. `settings` are those of `Data.analyze`.

    The baseline is by default all before the first mark or the onset. `marks`, by the repetition
    that follows each, are shown beside a run's own and are not stored. A long run is analysed in
    blocks, to make about 60 points, unless `block_size` says otherwise.
    """
    evaluation = echo_data(source, protocol).evaluation(**settings)
    data = evaluation.measurement
    events = [new_mark(text, repetition) for repetition, text in (marks or {}).items()]
    for late in (one for one in events if one.repetition > evaluation.whole.all_numbers[-1] + 1):
        raise InputError(f"There is no repetition {late.repetition} to mark.", "Check the number.")
    events += standing_marks(data.run.path) if data.run else []
    for (_, before), (number, own) in itertools.pairwise(data.saved_sets.items()):
        if own.condition != before.condition and data.numbers[0] < number <= data.numbers[-1]:
            events.append(new_mark(own.condition, number))
    events.sort(key=lambda one: one.repetition)
    in_baseline = () if baseline is None else picked(baseline, evaluation.whole.all_numbers)
    blocks = blocks_between(data.numbers, events, block_size, in_baseline)
    parts = analysed_blocks(evaluation, blocks)
    analysed = list(display.counted(parts, len(blocks), "Analysing the course", quiet))
    results = Results.of_parts(evaluation, (Result.of(*part) for part in analysed))
    course = Course(course_of(evaluation, analysed, events, baseline), evaluation, results)
    display.warn(() if quiet else course.warnings)
    return course
