"""D_inst(t) of one measurement or several, to look at and to hand on."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from pydantic import PrivateAttr

from analysis import DiffusionResult
from instrument.api import display
from instrument.api.arguments import AnyPath, also_saved, as_path
from instrument.files.outgoing.draws import check_draws_path, draws_tree, save_draws
from instrument.files.outgoing.exports import Metadata, export_results
from instrument.files.outgoing.result_arrays import ResultArrays
from instrument.plots.look import look_of
from instrument.report import words
from instrument.results.evaluation import Evaluation
from instrument.results.stored import what_moved
from instrument.store.folder import RunFolder
from sequences.errors import InputError
from sequences.notices import Notice, warnings_among

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from instrument.engine.amending import Correction


class Result(DiffusionResult):
    """D_inst(t) with its 95 % band. Its fields are those of result.json."""

    _evaluation: Evaluation = PrivateAttr()

    @classmethod
    def of(cls, evaluation: Evaluation, plain: DiffusionResult) -> "Result":
        """The analysis's result, together with what it came from."""
        result = cls.model_construct(**dict(plain))
        result._evaluation = evaluation
        return result

    @classmethod
    def plain(cls, result: DiffusionResult) -> DiffusionResult:
        """The result itself: every one has all the fields."""
        return result

    @property
    def evaluation(self) -> Evaluation:
        """The measurement behind it, and the options that it was analysed with."""
        return self._evaluation

    @property
    def simulated(self) -> bool:
        """Whether the data or the calibration come from the emulator."""
        return self._evaluation.simulated

    @property
    def blocks(self) -> "Results | None":
        """If this mean is not steady, a result for each stretch of repetitions that agree."""
        parts = [Result.of(*part) for part in self._evaluation.stretches(self)]
        return Results.of_parts(self._evaluation, parts) if parts else None

    @property
    def methods(self) -> str:
        """A paragraph for a paper, on how it was measured and analysed."""
        from instrument.report.methods import methods_paragraph

        return methods_paragraph(self._evaluation, self)

    @property
    def times(self) -> dict[str, Any]:
        """`started_utc` and `elapsed_s` of its first repetition. None for data without a clock."""
        data, first = self._evaluation.measurement, re.match(r"[0-9]+", self.selected)
        return data.times_of(int(first[0]) if first else data.numbers[0])

    def plot(self, **look: Any) -> "Figure":
        """D_inst(t) as a Matplotlib figure, with its blocks if it is not steady."""
        from instrument.report.page import result_figure

        return look_of(look).apply(result_figure(self._evaluation, self))

    def to_xarray(self) -> "xarray.Dataset":
        """Everything that an export holds. Units are in each variable's `attrs`."""
        return self._alone().to_xarray().squeeze("result")

    def export(self, path: AnyPath) -> list[Path]:
        """Write a new .csv, .mat or .nc. Returns the files, of which CSV needs several."""
        return self._alone().export(path)

    def draws(self, path: AnyPath | None = None) -> "xarray.DataTree":
        """The groups `posterior` and `prior` for ArviZ, written to a new .nc if one is named.

        They hold D_inst in each bin and every quantity that the result gives from those draws.
        """
        if path is not None:
            check_draws_path(as_path(path))
        if self.method != "modes" or not self.usable:
            raise InputError(
                "This result has no prior and no posterior.",
                'They come with a D_inst by the default method, "modes".',
            )
        is_whole = self.repetitions == len(self._evaluation.measurement.numbers)
        again = self._evaluation.keeping_draws().pooled() if is_whole else None
        if again is None or what_moved(self, again):
            raise InputError(
                "The draws of this result are not kept, and cannot be made again.",
                "Analyse its repetitions again by themselves, and take the draws of that result.",
            )
        tree = draws_tree(again, self._evaluation.export_metadata())
        if path is not None:
            save_draws(tree, as_path(path))
        return tree

    def report(self, path: AnyPath | None = None) -> str:
        """The report as one HTML page, written to a new file if one is named."""
        from instrument.report.page import report_html

        return also_saved(report_html(self._evaluation, self), path)

    def save(self, why: str = "", *, quiet: bool = False, every_row: bool = False) -> "Amended":
        """Make this analysis the run's own, with an entry in its history. Raw data never change.

        Repetitions that were not selected become excluded. `every_row` makes series.csv again
        however long the run is.
        """
        if (run := self._evaluation.whole.run) is None:
            raise InputError(
                f"Saving needs a run folder, and {self._evaluation.whole.path} is none.",
                "Write a report or an export instead.",
            )
        correction = correction_of(run, why, quiet, every_row)
        correction.adopt(self._evaluation)
        return Amended.of(correction)

    def _alone(self) -> "Results":
        return Results([self], [self._evaluation.label], self._evaluation.export_metadata())

    def __repr__(self) -> str:
        curve = self.d_inst
        ends = f"{curve.value[0]:.3g} to {curve.value[-1]:.3g} µm²/ms"
        of_curve = [] if self.only_exchange else [f"D_inst {ends} over {curve.edges_us[-1]:g} µs"]
        text = ", ".join([self._evaluation.label, *of_curve, *words.rate_words(self), *self.marks])
        return display.brief("Result", self.simulated, text, self.warnings)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        title = words.marked(self._evaluation.label, self.simulated)
        notes = [words.verdict(self), *(f"Warning: {text}" for text in self.warnings)]
        table = words.d_inst_table(self, self._evaluation.measurement.truth)
        if self.only_exchange:
            table = ["", ""], [list(row) for row in words.headline_rows(self)]
        return display.card(title, notes, self.plot(), table)


@dataclass(frozen=True)
class Amended:
    """What a correction changed, in words, and the result that now stands, if there is one."""

    changes: list[str]
    result: Result | None
    notes: list[Notice]

    @classmethod
    def of(cls, done: "Correction") -> "Amended":
        """The outcome of a correction that has been made."""
        return cls(done.changes, Result.of(*done.analysed) if done.analysed else None, done.notices)


def correction_of(run: RunFolder, why: str, quiet: bool, every_row: bool = False) -> "Correction":
    """One that shows its progress, unless `quiet`."""
    from instrument.engine.amending import Correction

    counted = functools.partial(display.counted, activity="Redoing series.csv", quiet=quiet)
    return Correction(run, why, counted, every_row)


class Results(Sequence[Result]):
    """Several results side by side: those of a run's repetitions, or of several runs."""

    def __init__(self, results: Iterable[Result], labels: Sequence[str], about: Metadata) -> None:
        self._results = list(results)
        self.labels = list(labels)
        self.about = about

    @classmethod
    def of_parts(cls, evaluation: Evaluation, parts: Iterable[Result]) -> "Results":
        """Those of one measurement's repetitions or blocks, labelled with their numbers."""
        results = list(parts)
        return cls(results, [one.selected for one in results], evaluation.export_metadata())

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: int | slice) -> "Result | Results":
        if isinstance(index, slice):
            return Results(self._results[index], self.labels[index], self.about)
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    @property
    def warnings(self) -> list[Notice]:
        """Each with the label of its result."""
        pairs = zip(self.labels, self, strict=True)
        return [
            one.of_part(label) for label, result in pairs for one in warnings_among(result.notices)
        ]

    def plot(self, **look: Any) -> "Figure":
        """All their curves in one Matplotlib figure."""
        from instrument.plots.exchange import exchange_overlay_figure
        from instrument.plots.results import overlay_figure

        simulated = [result.simulated for result in self]
        exchanges = [result.exchange for result in self if result.exchange]
        if len(exchanges) == len(self) and any(result.only_exchange for result in self):
            figure = exchange_overlay_figure(exchanges, self.labels, any(simulated))
            return look_of(look).apply(figure)
        return look_of(look).apply(overlay_figure(self, self.labels, simulated))

    def to_xarray(self) -> "xarray.Dataset":
        """Everything that an export holds, along the dimension `result`."""
        return ResultArrays(self, self.labels, [one.times for one in self]).dataset(self.about)

    def export(self, path: AnyPath) -> list[Path]:
        """Write a new .csv, .mat or .nc. Returns the files, of which CSV needs several."""
        times = [result.times for result in self]
        return export_results(as_path(path), self, self.labels, self.about, times)

    def __repr__(self) -> str:
        text = ", ".join(self.labels[:5]) + (f" and {len(self) - 5} more" if len(self) > 5 else "")
        return display.brief("Results", bool(self.about["simulated"]), text, self.warnings)

    def _repr_html_(self) -> str:
        return display.card(repr(self).strip("<>"), self.warnings[:20], self.plot())
