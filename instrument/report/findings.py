"""Studies and time courses as sentences and rows, the same in every front end."""

import math
from collections.abc import Sequence

from analysis.findings.causes import CURVE
from analysis.findings.estimates import Change, Shift
from analysis.findings.wording import (
    changes_in_words,
    p_words,
    rounded,
    shift_words,
    size_words,
    unchanged_words,
)
from analysis.quantities import QUANTITIES, plotted_quantities
from analysis.results import Interval
from instrument.report.exchange import activation_energy_sentences
from instrument.report.words import Table, estimate_words
from instrument.results.course import CourseRecord
from instrument.results.likeness import Sample
from instrument.results.selection import named
from instrument.results.timeline import PlacedMark


def change_table(change: Change, reference: str = "Reference") -> Table:
    """Each bin of D_inst, and then each quantity that could be compared."""

    def row(name: str, shift: Shift) -> list[str]:
        level = f"{shift.reference:{'.0f' if shift.reference >= 99.5 else '#.3g'}}"
        return [name, "" if math.isnan(shift.reference) else level, *shift_words(shift)]

    rows = [
        row(f"D_inst, {name} µs (µm²/ms)", change.in_bin(index))
        for index, name in enumerate(change.d_inst.bin_names)
    ]
    rows += [row(QUANTITIES[key].caption, shift) for key, shift in change.quantities.items()]
    return ["", reference, "Difference", "95 % interval"], rows


def samples_table(samples: Sequence[Sample]) -> Table:
    """Who is in which group. Pairs stand in the same order in each."""
    quantities = plotted_quantities(*(sample.result for sample in samples))
    rows = [
        [
            sample.group,
            sample.label,
            sample.result.selected,
            "" if (c := sample.data.temperature_c) is None else f"{c:.1f}",
            *(estimate_words(quantity.compared(sample.result)) for quantity in quantities),
            ", ".join(sample.result.marks),
        ]
        for sample in samples
    ]
    named_ones = (f"{quantity.name} (95 %)" for quantity in quantities)
    headers = ["Group", "Sample", "Repetitions", "°C", *named_ones, "Cautions"]
    filled = [index for index in range(len(headers)) if any(row[index] for row in rows)]
    return [headers[i] for i in filled], [[row[i] for i in filled] for row in rows]


def place_words(mark: PlacedMark, time_unit: str = "min") -> str:
    """Such as "during repetition 5, at 4.80 min"."""
    return f"{mark.place}, at {mark.time:.2f} min" if time_unit == "min" else mark.place


def marks_table(marks: Sequence[PlacedMark], time_unit: str = "min") -> Table:
    """What happened, and when."""
    return ["Event", "When"], [[mark.text, place_words(mark, time_unit)] for mark in marks]


def course_sentences(course: CourseRecord) -> list[str]:
    """What happened, when, how fast and by how much; and then the state after each mark."""
    change, unit = course.change, "min" if course.time_unit == "min" else "repetitions"
    if course.p_value is None:
        first = "There are too few repetitions to test for a change."
    elif not course.changed:
        first = f"No change over time is shown ({p_words(course.p_value)})."
    else:
        changes = changes_in_words(change, course.what_changed, "falls", "rises")
        first = f"{changes or 'The decay changes'} during the run ({p_words(course.p_value)})."
    if onset := course.onset:
        first += f" The change shows from repetition {onset.repetition}"
        if onset.earliest != onset.latest:
            first += f" ({onset.earliest} to {onset.latest} are possible)"
        first += f", and began at {_span(onset.time, unit)}." if unit == "min" else "."
    if course.time_constant:
        first += f" Its time constant is {_span(course.time_constant, unit)}."
    first += unchanged_words(course.p_values, course.what_changed)
    real = CURVE in course.what_changed
    against = f"against the baseline ({course.baseline})"
    sentences = [
        first,
        f"{named(change.repetitions).capitalize()} {against}: "
        + size_words(change, real, course.what_changed),
    ]
    sentences += activation_energy_sentences(course.activation_energy_kj_per_mol)
    return sentences + [
        f"After “{stage.after}”, in {named(stage.repetitions)}: "
        + size_words(stage, real, course.what_changed)
        for stage in course.stages
        if len(course.stages) > 1
    ]


def _span(interval: Interval, unit: str = "") -> str:
    value, low, high = rounded(interval, "")
    return f"{value} {unit}".strip() + f" ({low} to {high})"
