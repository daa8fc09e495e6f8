"""The difference between groups of samples. The unit is the sample, and their scatter counts.

Errors that all samples share (D0, the calibration, the prior) cancel and are left out. What the
prior does to the difference itself is added to its interval.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field, computed_field
from scipy.special import stdtr, stdtrit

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
from analysis.findings.evidence import LEAST_SCATTER, Evidence, Kind, common_score
from analysis.findings.wording import changes_in_words, p_words, size_words, unchanged_words
from analysis.quantities import EXCHANGE_RATE, MEAN_D_INST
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
    p_value: float | None  # the least of `p_values`
    tested: Kind
    notices: list[Notice]
    # Of the whole curve and of each cause, allowing for the number of tests and of groups.
    p_values: dict[str, float] = Field(default_factory=dict)
    what_changed: list[str] = Field(default_factory=list)  # those of them that show a change

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> str:
        """In plain words, with the size of the effect."""
        size = size_words(self, CURVE in self.what_changed, self.what_changed)
        size += unchanged_words(self.p_values, self.what_changed)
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
        if changes := changes_in_words(self, self.what_changed, "is lower", "is higher"):
            return f"{changes} in {self.group} than in {self.reference} {basis}. {size}"
        return (
            f"The signal decays differently in {self.group} than in {self.reference} {basis}, but "
            f"D_inst is not shown to be simply higher or lower. {size}"
        )


def group_differences(groups: Mapping[str, Samples], paired: bool = False) -> list[Difference]:
    """Each later group against the first. Paired samples stand in the same order in each."""
    _check(groups, paired)
    reference, *others = groups
    found = [_difference(reference, name, groups, paired) for name in others]
    adjusted = holm({(one.group, key): p for one in found for key, p in one.p_values.items()})
    return [_judged(one, {key: adjusted[one.group, key] for key in one.p_values}) for one in found]


def _judged(difference: Difference, p_values: dict[str, float]) -> Difference:
    if not p_values:
        return difference
    changed = what_changed(p_values, LEVEL, difference)
    verdict = {"p_value": min(p_values.values()), "differs": bool(changed)}
    return difference.model_copy(update=verdict | {"p_values": p_values, "what_changed": changed})


def overall_p_value(evidence: Evidence, reference_count: int, paired: bool) -> float | None:
    """Of one test over all columns. The reference's rows come first. None for one against one."""
    rows = evidence.rows
    if len(rows) == 2 or not rows.size:
        return None
    if paired:
        changes = common_score(rows[reference_count:] - rows[:reference_count])
        scores = np.concatenate([np.zeros_like(changes), changes])
    else:
        scores = common_score(rows - rows.mean(axis=0))
    reference, other = scores[:reference_count], scores[reference_count:]
    error, freedom = _standard_error(reference, other, paired, evidence.least_scatter)
    return float(2 * stdtr(freedom, -abs(other.mean() - reference.mean()) / error))


def _p_value(reference: Floats, other: Floats, paired: bool, least_sd: float) -> float:
    """Without an effect both groups scatter alike, so equal ones need not pay for Welch's test."""
    error, freedom = _standard_error(reference, other, paired, least_sd)
    if not paired and len(reference) == len(other):
        freedom = 2 * len(other) - 2
    return float(2 * stdtr(freedom, -abs(other.mean() - reference.mean()) / error).item())


def contrast(
    reference: Estimates,
    other: Estimates,
    paired: bool,
    apart: float = 0,
    least_sd: float | None = None,
) -> tuple[Floats, Floats]:
    """The difference of the means in each column, and half the width of its 95 % interval."""
    level = reference.value.mean(axis=0)
    difference = other.value.mean(axis=0) - level
    if len(reference) == len(other) == 1:
        return difference, np.hypot(reference.half_width[0], other.half_width[0])
    least = LEAST_SCATTER * level if least_sd is None else least_sd
    error, freedom = _standard_error(reference.value, other.value, paired, least)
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
    results = [*sides[0], *sides[1]]
    first, second = np.split(np.arange(len(results)), [len(sides[0])])
    curves = compared_curves(results)
    before, after = (Estimates.of_curves(curves).only(side) for side in (first, second))
    evidence, quantities, p_values, left_out = Evidence.of(results), {}, {}, []
    in_bins, margins = contrast(before, after, paired)
    curves_apart = bands_apart(in_bins, before.joined(after))
    if (overall := overall_p_value(evidence, len(before), paired)) is not None:
        p_values[CURVE] = overall
    for column in columns_of(results):
        rows, shift = (column.rows.only(first), column.rows.only(second)), None
        if len(column.known) == len(results):
            apart = 0 if column.quantity == MEAN_D_INST else curves_apart
            (margin,) = contrast(*rows, paired, apart, column.least_sd)[1]
            shift = column.shift(first, second, margin)
        if shift is None:
            left_out.append(column)
            continue
        quantities[column.key] = shift
        # The decays already hold all that a quantity could add.
        if len(results) > 2 and column.key in CAUSES and evidence.kind != "decays":
            p_value = _p_value(rows[0].value, rows[1].value, paired, column.least_sd or 0)
            p_values[column.key] = p_value if shift.shown else max(p_value, LEVEL)
    return Difference(
        group=group,
        reference=reference,
        samples=len(after),
        reference_samples=len(before),
        paired=paired,
        differs=None,
        p_value=None,
        p_values=p_values,
        tested=evidence.kind,
        d_inst=as_curve(curves[0].edges_us, in_bins, margins),
        reference_d_inst=before.value.mean(axis=0).tolist(),
        quantities=quantities,
        notices=_notices({reference: len(before), group: len(after)}, left_out),
    )


def _notices(sizes: dict[str, int], left_out: list[Column]) -> list[Notice]:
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
    if left_out:
        names = ", ".join(_with_counts(column, sizes) for column in left_out)
        notices.append(
            note(
                "withheld-in-part",
                f"Not compared between {' and '.join(sizes)}: {names}. Only "
                "some samples give a value, and leaving out the others would bias the groups.",
            )
        )
    return notices


def _with_counts(column: Column, sizes: dict[str, int]) -> str:
    """That only one group gives a cause may itself be the effect, so the reader is told."""
    if column.key not in CAUSES:
        return column.quantity.name
    valued = np.isfinite(column.rows.value[:, 0]) & (column.open_ends == 0)
    sides = zip(sizes, np.split(valued, [next(iter(sizes.values()))]), strict=True)
    counts = " and ".join(f"{side.sum()} of {len(side)} in {name}" for name, side in sides)
    return f"{column.quantity.name} (given by {counts})"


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
    if any(one.only_exchange for one in results):
        for name, samples in groups.items():
            for why in filter(None, (EXCHANGE_RATE.estimate(one).withheld for one in samples)):
                raise InputError(f"A sample of {name} has no exchange rate. {why}", "Leave it out.")
    elif not all(one.usable for one in results):
        raise InputError("A sample could not be analysed.", "Leave it out.")
    if len({tuple(curve.edges_us) for curve in compared_curves(results)}) > 1:
        raise InputError("The results have different bins.", "Analyse them with the same bins.")
