"""Several results side by side, in common bins, with whatever makes them unlike."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument.api import display
from instrument.api.against import Dependence
from instrument.api.arguments import AnyPath, AnyProtocol, as_path
from instrument.api.data import Data, echo_data
from instrument.api.results import Result, Results
from instrument.results.evaluation import Evaluation, distinct_labels
from instrument.results.likeness import Sample, unlike
from instrument.results.selection import Repetitions
from sequences.errors import InputError, said_of
from sequences.notices import Notice, note, warnings_among

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A string may end in @ and repetitions, as in "run@1-4", and may be a pattern such as "cord*.csv".
Member = Result | Data | AnyPath
_WITH_REPETITIONS = re.compile(r"(.+)@([^@/\\]+)", re.DOTALL)


class Overlay(Results):
    """Results of several measurements. `notices` name what differs between them but the sample."""

    def __init__(
        self, results: Sequence[Result], labels: Sequence[str], notices: list[Notice]
    ) -> None:
        super().__init__(results, labels, {"simulated": any(one.simulated for one in results)})
        self.notices = notices

    @property
    def warnings(self) -> list[Notice]:
        """About the comparison, and then each result's own."""
        return [*warnings_among(self.notices), *super().warnings]

    def as_json(self) -> dict[str, Any]:
        """What `tieta compare --json` prints."""
        return {
            "format_version": 1,
            "simulated": self.about["simulated"],
            "labels": self.labels,
            "results": [result.model_dump(mode="json") for result in self],
            "notices": [notice.as_json() for notice in self.notices],
            "warnings": list(map(str, self.warnings)),
        }

    def against(self, name: str) -> Dependence:
        """Their bins and quantities against "temperature", or a label such as "depth_um"."""
        return Dependence(self, name, self.notices)

    def plot(
        self,
        against: str = "time",
        bins: Repetitions | None = None,
        quantities: str | Iterable[str] | None = None,
        **look: Any,
    ) -> "Figure":
        """Their curves; or some `bins` and `quantities`, `against` temperature or a label."""
        if against == "time":
            return super().plot(**look)
        return self.against(against).plot(bins, quantities, **look)


def compare(
    results: Iterable[Member],
    labels: Sequence[str] | None = None,
    *,
    protocol: AnyProtocol | None = None,
    quiet: bool = True,
    **settings: Any,
) -> Overlay:
    """Results of several runs, named after their samples, to plot or export together.

    What is not yet a result is analysed with `settings`, which are those of `Data.analyze`.
    """
    members = [one for member in as_list(results) for one in opened(member, protocol, settings)]
    if not members:
        raise InputError("There are no results to compare.", "Give a list of load(...).analyze().")
    if labels is not None and len(labels) != len(members):
        raise InputError(
            f"There are {len(members)} results and {len(labels)} labels.", "Give one for each."
        )
    found, notices = analysed(members, quiet), list[Notice]()
    if not any(result.evaluation.changes.get("bins_us") for result in found):
        found, notices = in_common_bins(found)
    names = list(labels or distinct_labels([result.evaluation for result in found]))
    samples = [Sample(n, n, one.evaluation, one) for n, one in zip(names, found, strict=True)]
    return Overlay(found, names, [*unlike(samples), *notices])


def as_list(members: Member | Iterable[Member]) -> list[Member]:
    """One member, or several."""
    single = isinstance(members, str | Result) or not isinstance(members, Iterable)
    return [members] if single else list(members)  # type: ignore[arg-type, list-item]


def opened(
    member: Member, protocol: AnyProtocol | None, settings: dict[str, Any]
) -> Iterator[Result | Evaluation]:
    """What a member stands for. Nothing is inverted yet, so that a mistake costs no time."""
    if isinstance(member, Result):
        if any(value is not None for value in settings.values()):
            raise InputError(
                "A result is already analysed, so it takes no settings.", "Give its data instead."
            )
        yield member
        return
    sources: Sequence[Data | Path]
    sources, select = ([member], None) if isinstance(member, Data) else _places(member)
    for source in sources:
        data = echo_data(source, protocol)
        with said_of(f"{data.path}:"):
            evaluation = data.evaluation(**settings | ({"select": select} if select else {}))
        yield evaluation


def _places(member: AnyPath) -> tuple[list[Path], str | None]:
    """A name that exists is taken as it stands. Windows' shells expand no patterns, so we do."""
    path, select = as_path(member), None
    if not path.exists() and (match := _WITH_REPETITIONS.fullmatch(str(path))):
        path, select = Path(match[1]), match[2]
    if path.exists() or not re.search(r"[*?[]", str(path)):
        return [path], select
    if not (names := glob.glob(str(path))):  # noqa: PTH207
        raise InputError(f"Nothing matches {path}.", "Check the pattern and the folder.")
    names.sort(key=lambda name: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name))
    return list(map(Path, names)), select


def analysed(members: Sequence[Result | Evaluation], quiet: bool) -> list[Result]:
    """Each as a result, under a progress bar unless `quiet`."""
    return [
        one if isinstance(one, Result) else _pooled(one)
        for one in display.counted(members, len(members), "Analysing each sample", quiet)
    ]


def _pooled(evaluation: Evaluation) -> Result:
    with said_of(f"{evaluation.measurement.path}:"):
        return Result.of(evaluation, evaluation.pooled())


def in_common_bins(results: Sequence[Result]) -> tuple[list[Result], list[Notice]]:
    """In the bins that end soonest, so that none is taken beyond the times that it sees."""
    edges_us = min((result.d_inst.edges_us for result in results), key=lambda edges: edges[-1])
    if all(result.d_inst.edges_us == edges_us for result in results):
        return list(results), []
    bins_us = tuple(np.diff(edges_us).round(6).tolist())
    common = [
        one if one.d_inst.edges_us == edges_us else _pooled(again(one, bins_us=bins_us))
        for one in results
    ]
    text = f"Their own bins differ, so all are given in those that end at {edges_us[-1]:g} µs."
    return common, [note("common-bins", text)]


def again(member: Result | Evaluation, **changes: Any) -> Evaluation:
    """The same repetitions and settings, but for these changes."""
    if isinstance(member, Result):
        return again(member.evaluation, **{"select": member.selected or "all"} | changes)
    return Evaluation(member.whole, {**member.changes, **changes})
