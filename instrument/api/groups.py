"""Groups of samples against a reference group."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from analysis.findings.estimates import compared_curves
from analysis.findings.groups import Difference, check_sizes, group_differences
from analysis.quantities import QUANTITIES
from analysis.results import BinnedCurve
from instrument.api import display
from instrument.api.arguments import AnyProtocol
from instrument.api.comparing import (
    Member,
    again,
    analysed,
    as_list,
    in_common_bins,
    opened,
)
from instrument.api.finding import ComparedResults
from instrument.api.results import Result, Results
from instrument.files.outgoing.sheets import Cell, Rows
from instrument.plots.look import look_of
from instrument.report.findings import change_table, samples_table
from instrument.report.methods import study_methods
from instrument.results import selection
from instrument.results.evaluation import Evaluation, distinct_labels
from instrument.results.likeness import Sample, unlike
from instrument.results.pairs import mismatched_pairs
from instrument.store.version import VERSION
from sequences.errors import InputError
from sequences.notices import Notice, gathered, warning, warnings_among

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Opened = Result | Evaluation
_OF_A_SAMPLE = {"selected", "d_inst", "trapped_fraction", "quantities"}


class Study(ComparedResults):
    """`differences` has an entry for each group but the first, and `groups` the results of each."""

    _columns = (
        "row", "group", "reference", "sample", "repetitions", "temperature_c", "quantity",
        "bin_start_us", "bin_end_us", "value", "low", "high", "differs", "p_value", "simulated",
        "interval_excludes_zero", "ratio_value", "ratio_low", "ratio_high",
    )  # fmt: skip

    def __init__(
        self, groups: Mapping[str, Sequence[Result]], paired: bool, notices: Sequence[Notice]
    ) -> None:
        self.groups, self.paired = dict(groups), paired
        self.differences = group_differences(groups, paired)
        members = [(name, result) for name, results in groups.items() for result in results]
        labels = distinct_labels([result.evaluation for _, result in members])
        self.samples = [
            Sample(name, label, result.evaluation, result)
            for (name, result), label in zip(members, labels, strict=True)
        ]
        self.simulated = any(result.simulated for _, result in members)
        self.results = Results((one for _, one in members), labels, {"simulated": self.simulated})
        reference, *others = groups
        self.title = f"{', '.join(others)} against {reference}"
        self.summary = [one.verdict for one in self.differences]
        if mismatched := mismatched_pairs(self.samples) if paired else []:
            self.summary.append("The names of some pairs do not match: see the warnings.")
        if warnings_among(unlikeness := unlike(self.samples)):
            self.summary.append(
                "The samples were not all measured or analysed alike: see the warnings."
            )
        of_tests = (notice for one in self.differences for notice in one.notices)
        own = gathered((sample.label, sample.result.notices) for sample in self.samples)
        self.notices = list(dict.fromkeys([*mismatched, *notices, *of_tests, *unlikeness, *own]))
        self.tables = {
            f"{one.group} minus {reference}": change_table(one, reference)
            for one in self.differences
        }
        self.tables["Samples, paired in this order" if paired else "Samples"] = samples_table(
            self.samples
        )
        self.methods = study_methods(self.samples, self.differences)

    def plot(self, **look: Any) -> "Figure":
        """The samples, the differences and the usual quantities, as a Matplotlib figure."""
        from instrument.plots.groups import groups_figure

        figure = groups_figure(self.groups, self.differences, self.simulated)
        return look_of(look).apply(figure)

    def records(self) -> Rows:
        """A row for each quantity of each difference, of each sample, and then for each test."""
        rows = [row for one in self.differences for row in _difference_rows(one)]
        rows += [row for sample in self.samples for row in _sample_rows(sample)]
        rows += [row for one in self.differences for row in _part_rows(one)]
        rows += map(_test_row, self.differences)
        return [row | {"simulated": self.simulated} for row in rows]

    def as_json(self) -> dict[str, Any]:
        """What `tieta compare --group ... --json` prints."""
        samples = [
            {"group": one.group, "label": one.label, "path": str(one.data.path)}
            | one.evaluation.heading()
            | one.result.model_dump(mode="json", include=_OF_A_SAMPLE)
            for one in self.samples
        ]
        return {
            "format_version": 1,
            "software_version": VERSION,
            "simulated": self.simulated,
            "paired": self.paired,
            "differences": [one.model_dump(mode="json") for one in self.differences],
            "samples": samples,
            "methods": self.methods,
            "notices": [notice.as_json() for notice in self.notices],
            "warnings": list(map(str, self.warnings)),
        }


def compare_groups(
    groups: Mapping[str, Member | Iterable[Member]],
    paired: bool = False,
    *,
    protocol: AnyProtocol | None = None,
    quiet: bool = False,
    **settings: Any,
) -> Study:
    """Each group against the first. `settings` are those of `Data.analyze`, for all samples.

    A sample is a result, loaded data or a path. A path may be a pattern, and may end in its
    repetitions: "cord*.csv@1-4". Paired samples stand in the same order in each group.
    """
    if not isinstance(groups, Mapping) or not all(isinstance(n, str) and n.strip() for n in groups):
        raise InputError(
            "Each group needs a name.", 'Give {"control": [...], "treated": [...]}, with paths.'
        )
    notices: list[Notice] = []
    members = {
        name: _once_each(
            [one for member in as_list(given) for one in opened(member, protocol, settings)],
            notices,
        )
        for name, given in groups.items()
    }
    check_sizes({name: len(samples) for name, samples in members.items()}, paired)
    reference = next(iter(members.values()))
    for name, samples in itertools.islice(members.items(), 1, None):
        notices += _about_shared(name, reference, samples, paired)
        if paired and reference.keys() == samples.keys():
            members[name] = {key: samples[key] for key in reference}
    every = [one for samples in members.values() for one in samples.values()]
    results, about_bins = in_common_bins(analysed(every, quiet))
    in_turn = iter(results)
    grouped = {name: [next(in_turn) for _ in samples] for name, samples in members.items()}
    study = Study(grouped, paired, [*notices, *about_bins])
    display.warn(() if quiet else study.warnings)
    return study


def _evaluation(member: _Opened) -> Evaluation:
    return member.evaluation if isinstance(member, Result) else member


def _numbers(member: _Opened) -> set[int]:
    used = _evaluation(member).measurement.numbers
    return selection.picked(member.selected or "all" if isinstance(member, Result) else "all", used)


def _once_each(members: Sequence[_Opened], notices: list[Notice]) -> dict[bytes, _Opened]:
    """By their first echoes, which a copy shares. Parts of one measurement become one sample."""
    parts: dict[bytes, list[_Opened]] = {}
    for member in members:
        parts.setdefault(_evaluation(member).whole.amplitudes[0].tobytes(), []).append(member)
    samples = {key: same[0] for key, same in parts.items()}
    for key, same in parts.items():
        if len(same) > 1:
            samples[key] = again(same[0], select=sorted(set().union(*map(_numbers, same))))
            text = (
                f"{len(same)} members of one group are the same measurement, "
                f"{_evaluation(same[0]).label}, so they count as one sample. Repetitions show the "
                "noise, and not how samples differ."
            )
            remedy = "If they are separate samples, give each a run or a file of its own."
            notices.append(warning("same-sample", text, remedy))
    return samples


def _about_shared(
    group: str, reference: Mapping[bytes, _Opened], samples: Mapping[bytes, _Opened], paired: bool
) -> list[Notice]:
    """Of measurements that are in both groups."""
    shared = [key for key in reference if key in samples]
    for key in shared:
        if twice := _numbers(reference[key]) & _numbers(samples[key]):
            label, which = _evaluation(samples[key]).label, selection.ranges(twice, 6)
            raise InputError(
                f"{label} has {selection.named(which)} in both the reference and {group}.",
                "Give each group its own samples, or its own repetitions of them.",
            )
    if paired or not shared or len(reference) == len(samples) == 1:
        return []
    text = f"{group} and the reference share samples, but were compared as if they did not."
    return [warning("should-be-paired", text, "Pair them, so that each is its own control.")]


def _bin_rows(curve: BinnedCurve) -> Iterator[dict[str, Cell]]:
    for index, (start_us, end_us) in enumerate(itertools.pairwise(curve.edges_us)):
        where: dict[str, Cell]
        where = {"quantity": "d_inst_um2_per_ms", "bin_start_us": start_us, "bin_end_us": end_us}
        yield where | {part: getattr(curve, part)[index] for part in ("value", "low", "high")}


def _difference_rows(difference: Difference) -> list[dict[str, Cell]]:
    rows = [*_bin_rows(difference.d_inst)]
    shifts = [*map(difference.in_bin, range(len(rows))), *difference.quantities.values()]
    for key, shift in difference.quantities.items():
        ratio = {f"ratio_{part}": number for part, number in shift.ratio or ()}
        rows.append({"quantity": key, **shift.model_dump(exclude={"reference", "ratio"}), **ratio})
    about = {"row": "difference", **difference.model_dump(include={"group", "reference"})}
    return [
        about | row | {"interval_excludes_zero": shift.shown}
        for row, shift in zip(rows, shifts, strict=True)
    ]


def _part_rows(difference: Difference) -> list[dict[str, Cell]]:
    """The tests behind the verdict, if it has several."""
    about = {"row": "part_of_test", **difference.model_dump(include={"group", "reference"})}
    return [
        about | {"quantity": key, "differs": key in difference.what_changed, "p_value": p_value}
        for key, p_value in difference.p_values.items()
        if len(difference.p_values) > 1
    ]


def _test_row(difference: Difference) -> dict[str, Cell]:
    """The verdict has its own row, so that nobody reads it as a quantity's."""
    about = difference.model_dump(include={"group", "reference", "differs", "p_value"})
    return {"row": "test", "quantity": "all_bins_together", **about}


def _sample_rows(sample: Sample) -> list[dict[str, Cell]]:
    result, rows = sample.result, list(_bin_rows(*compared_curves([sample.result])))
    for key, quantity in QUANTITIES.items():
        if not (found := quantity.compared(result)).withheld:
            rows.append(
                {"quantity": key, "value": found.value, "low": found.low, "high": found.high}
            )
    about: dict[str, Cell] = {"row": "sample", "group": sample.group, "sample": sample.label}
    about |= {"repetitions": result.selected, "temperature_c": sample.data.temperature_c}
    return [about | row for row in rows]
