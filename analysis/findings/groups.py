"""The difference between groups of samples. The unit is the sample, and their scatter counts.

Errors that all samples share (D0, the calibration, the prior) cancel and are left out. What the
prior does to the difference itself is added to its interval.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import computed_field
from scipy.special import stdtr, stdtrit

from analysis.findings.estimates import (
    Change,
    Estimates,
    Shift,
    as_curve,
    bands_apart,
    margin_of,
)
from analysis.findings.evidence import LEAST_SCATTER, Evidence, Kind, common_score
from analysis.findings.wording import direction, p_words, size_words
from analysis.quantities import MEAN_D_INST, comparable_quantities
from analysis.results import DiffusionResult
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

LEVEL = 0.05
Samples = Sequence[DiffusionResult]


class Difference(Change):
    """A group minus the reference. With one sample in each, `differs` and `p_value` are None."""

    group: str
    reference: str
    samples: int
    reference_samples: int
    paired: bool
    differs: bool | None
    p_value: float | None  # of one test over all bins, allowing for the number of groups
    tested: Kind
    notices: list[Notice]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> str:
        """In plain words, with the size of the effect."""
        size = size_words(self, bool(self.differs))
        if self.p_value is None:
            return (
                f"One sample each cannot show whether {self.group} differs from {self.reference}. "
                f"For these two samples alone: {size}"
            )
        counts = f"{self.samples} against {self.reference_samples} samples"
        basis = f"({f'{self.samples} pairs' if self.paired else counts}, {p_words(self.p_value)})"
        if not self.differs:
            return (
                f"No difference is shown between {self.group} and {self.reference} {basis}. {size}"
            )
        if way := direction(self):
            return f"D_inst is {way} in {self.group} than in {self.reference} {basis}. {size}"
        return (
            f"The signal decays differently in {self.group} than in {self.reference} {basis}, but "
            f"D_inst is not shown to be simply higher or lower. {size}"
        )


def group_differences(groups: Mapping[str, Samples], paired: bool = False) -> list[Difference]:
    """Each later group against the first. Paired samples stand in the same order in each."""
    _check(groups, paired)
    reference, *others = groups
    found = [_difference(reference, name, groups, paired) for name in others]
    tested = sorted((one for one in found if one.p_value is not None), key=lambda d: d.p_value or 0)
    adjusted, highest = {}, 0.0
    for rank, one in enumerate(tested):  # Holm's correction
        highest = max(highest, min(1.0, (len(tested) - rank) * (one.p_value or 0)))
        adjusted[one.group] = {"p_value": highest, "differs": highest < LEVEL}
    return [one.model_copy(update=adjusted.get(one.group)) for one in found]


def overall_p_value(evidence: Evidence, reference_count: int, paired: bool) -> float | None:
    """Of one test over all columns. The reference's rows come first. None for one against one."""
    rows = evidence.rows
    if len(rows) == 2:
        return None
    if paired:
        changes = common_score(rows[reference_count:] - rows[:reference_count])
        scores = np.concatenate([np.zeros_like(changes), changes])
    else:
        scores = common_score(rows - rows.mean(axis=0))
    reference, other = scores[:reference_count], scores[reference_count:]
    error, freedom = _standard_error(reference, other, paired, evidence.least_scatter)
    return float(2 * stdtr(freedom, -abs(other.mean() - reference.mean()) / error))


def contrast(
    reference: Estimates, other: Estimates, paired: bool, apart: float = 0
) -> tuple[Floats, Floats]:
    """The difference of the means in each column, and half the width of its 95 % interval."""
    level = reference.value.mean(axis=0)
    difference = other.value.mean(axis=0) - level
    if len(reference) == len(other) == 1:
        return difference, np.hypot(reference.half_width[0], other.half_width[0])
    error, freedom = _standard_error(reference.value, other.value, paired, LEAST_SCATTER * level)
    scatter = stdtrit(freedom, 1 - LEVEL / 2) * error
    return difference, margin_of(difference, scatter, reference.joined(other), apart)


def _standard_error(
    reference: Floats, other: Floats, paired: bool, least_sd: Floats | float
) -> tuple[Floats, Floats | int]:
    """With its degrees of freedom, as in the paired t-test or Welch's.

    SciPy's own take no least SD, without which three samples that agree by luck prove anything.
    """

    def variance(rows: Floats) -> Floats:
        floored: Floats = np.maximum(rows.var(axis=0, ddof=1), np.square(least_sd) + 1e-30)
        return floored

    if paired:
        return np.sqrt(variance(other - reference) / len(other)), len(other) - 1
    smaller, larger = sorted([reference, other], key=len)
    if len(smaller) == 1:  # it has to borrow the other group's scatter
        return np.sqrt(variance(larger) * (1 + 1 / len(larger))), len(larger) - 1
    first, second = variance(smaller) / len(smaller), variance(larger) / len(larger)
    freedom = (first + second) ** 2 / (
        first**2 / (len(smaller) - 1) + second**2 / (len(larger) - 1)
    )
    error = np.sqrt(first + second)
    if len(smaller) > 2:
        return error, freedom
    # Two samples often agree by luck, and Welch's test then believes them. Student's does not.
    pooled = (variance(smaller) + (len(larger) - 1) * variance(larger)) / len(larger)
    students, level = np.sqrt(pooled * (1 / 2 + 1 / len(larger))), 1 - LEVEL / 2
    wider = stdtrit(len(larger), level) * students > stdtrit(freedom, level) * error
    return np.where(wider, students, error), np.where(wider, len(larger), freedom)


def _difference(
    reference: str, group: str, groups: Mapping[str, Samples], paired: bool
) -> Difference:
    sides = groups[reference], groups[group]
    edges_us = sides[0][0].d_inst.edges_us
    before, after = (Estimates.of_curves([one.d_inst for one in side]) for side in sides)
    scalars = {MEAN_D_INST.key: [before.averaged(edges_us), after.averaged(edges_us)]}
    partly_known = []
    for quantity in comparable_quantities(*sides[0], *sides[1]):
        known = [[found for one in side if (found := quantity.of(one))] for side in sides]
        if list(map(len, known)) == list(map(len, sides)):
            scalars[quantity.key] = [Estimates.of_intervals(side) for side in known]
        elif any(known):
            partly_known.append(quantity.name)
    evidence, quantities = Evidence.of([*sides[0], *sides[1]]), {}
    in_bins, margins = contrast(before, after, paired)
    apart = bands_apart(in_bins, before.joined(after))
    for key, (first, second) in scalars.items():
        value, margin = contrast(first, second, paired, 0 if key == MEAN_D_INST.key else apart)
        quantities[key] = Shift.around(value[0], margin[0], float(first.value.mean()))
    return Difference(
        group=group,
        reference=reference,
        samples=len(after),
        reference_samples=len(before),
        paired=paired,
        differs=None,
        p_value=overall_p_value(evidence, len(before), paired),
        tested=evidence.kind,
        d_inst=as_curve(edges_us, in_bins, margins),
        reference_d_inst=before.value.mean(axis=0).tolist(),
        quantities=quantities,
        notices=_notices({reference: len(before), group: len(after)}, partly_known),
    )


def _notices(sizes: dict[str, int], partly_known: list[str]) -> list[Notice]:
    notices = []
    lone = [name for name, size in sizes.items() if size == 1]
    if len(lone) == 2:
        notices.append(
            warning(
                "one-sample-a-group",
                f"With one sample each of {' and '.join(lone)}, the intervals come from the two "
                "bands alone. They can show that these two measurements differ, but not that the "
                "groups do: samples that are treated alike differ too.",
                "Measure at least three samples a group.",
            )
        )
    elif lone:
        notices.append(
            warning(
                "lone-sample",
                f"{lone[0]} has one sample, so it is taken to scatter as the other group does.",
                "Measure at least three samples a group.",
            )
        )
    elif twos := [name for name, size in sizes.items() if size == 2]:
        notices.append(
            warning(
                "two-samples",
                f"Two samples of {' and of '.join(twos)} say little of how samples scatter. The "
                "test can miss a large effect, or find a false one if the two agree by luck.",
                "Measure at least three samples a group.",
            )
        )
    if partly_known:
        notices.append(
            note(
                "withheld-in-part",
                f"Not compared between {' and '.join(sizes)}: {', '.join(partly_known)}. Only "
                "some samples give a value, and leaving out the others would bias the groups.",
            )
        )
    return notices


def check_sizes(sizes: Mapping[str, int], paired: bool) -> None:
    """Refuse groups with these numbers of samples, if they cannot be compared."""
    if len(sizes) < 2 or not all(sizes.values()):
        raise InputError(
            "A comparison needs at least two groups, each with a sample.",
            "Name the reference group first, and then the others.",
        )
    if paired and len(set(sizes.values())) > 1:
        each = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(
            f"Paired groups need the same number of samples, but {each}.",
            "Give each sample once in each group, in the same order, or do not pair them.",
        )


def _check(groups: Mapping[str, Samples], paired: bool) -> None:
    check_sizes({name: len(samples) for name, samples in groups.items()}, paired)
    results = [one for samples in groups.values() for one in samples]
    if not all(one.usable for one in results):
        raise InputError("A sample could not be analysed.", "Leave it out.")
    if len({tuple(one.d_inst.edges_us) for one in results}) > 1:
        raise InputError("The results have different bins.", "Analyse them with the same bins.")
