"""Corrections that last, and derived files that agree with them. Raw data are never changed."""

import contextlib
import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from pydantic_core import to_json

from analysis import Calibration, DiffusionResult
from analysis.liquids import liquid_mentioned
from analysis.results import ANALYSIS_VERSION
from instrument.engine import result_files
from instrument.report.page import report_html
from instrument.results import selection
from instrument.results.evaluation import Evaluation
from instrument.results.heading import calibration_words
from instrument.results.measurement import load_measurement
from instrument.results.options import (
    Changes,
    merged,
    same_analysis,
    standing_options,
    with_changes,
)
from instrument.results.series import series_table
from instrument.results.stored import StoredResult, stored_result
from instrument.store import storage
from instrument.store.amendments import Amendment, Standing
from instrument.store.folder import AmendedRun, RunFolder
from instrument.store.labels import LABELS_FILE, labels_json, read_labels
from instrument.store.setting_table import ANALYSIS, CALIBRATION, NAMES, SAMPLE, Setting
from instrument.store.transaction import Transaction
from instrument.store.version import VERSION
from sequences.errors import InputError
from sequences.notices import Notice, warning

MOST_ROWS_REDONE_UNASKED = 300  # about half a minute

_NEED_NO_RESULT = {"name", "notes", "t1_ms"}  # can be corrected in a run that gives none
_EXCLUDED = Setting("excluded", str, "Excluded repetitions", "")
_NO_SERIES = warning(
    "series-not-made",
    "There is no series.csv for these settings, as so many repetitions take minutes.",
    "To make it, save the analysis with every row.",
)


@dataclass
class Correction:
    """One amendment of a run. Afterwards it holds what changed, and the result that stands."""

    run: RunFolder
    why: str = ""
    counted: Callable[[Iterable[Any], int], Iterable[Any]] = lambda rows, count: rows
    every_row: bool = False  # of series.csv, however long the run is
    changes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    analysed: tuple[Evaluation, DiffusionResult] | None = None
    _labels: Mapping[str, float | None] = field(default_factory=dict)

    def amend(self, changes: Changes, labels: Mapping[str, float | None] | None = None) -> None:
        """What would leave no result is refused. A label of None is dropped."""
        run, self._labels = self.run, labels or {}
        with self._writing():
            try:
                evaluation = Evaluation(with_changes(load_measurement(run.path), changes))
                if stored := self._result_that_stands(evaluation):
                    self._relabel(evaluation, stored)
                else:
                    self._keep(evaluation, evaluation.pooled())
            except InputError as error:
                if changes.keys() - _NEED_NO_RESULT or run.result_file.exists():
                    raise error.within("Nothing was changed.") from error
                with Transaction() as files:
                    self._record(merged(run.standing, changes, ()), run.calibration(), files)
                self.notices = [warning("no-result", f"The run gives no result. {error.cause}")]

    def adopt(self, chosen: Evaluation) -> None:
        """Make an analysis's settings the run's own. What it left out becomes excluded."""
        run, data = self.run, chosen.whole
        with self._writing():
            # It may have been renamed or measured further meanwhile.
            names = {
                one.key: chosen.changes.get(one.key, dict(run.sample)[one.key]) for one in NAMES
            }
            standing = chosen.measurement.standing.changed(sample=names, excluded=chosen.left_out)
            if run.repetition_numbers() != list(data.all_numbers):
                data = load_measurement(run.path)
            evaluation = Evaluation(data.under(standing, chosen.options.calibration))
            self._keep(evaluation, evaluation.pooled())

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with (
            InputError.if_system_fails(
                f"The change cannot be saved in {self.run.path}",
                "Nothing was changed. Close its files in other programs, such as Excel, check the "
                "free space and your right to write there, and try again.",
            ),
            self.run.held(),
        ):
            self.run.remove_leftovers()
            yield

    def _result_that_stands(self, evaluation: Evaluation) -> StoredResult | None:
        """The stored one, if no more than the name and the notes change."""
        run, data = self.run, evaluation.measurement
        differing = _differing(run, data.standing, data.calibration).keys()
        if differing - {one.key for one in NAMES} or not (stored := stored_result(run)):
            return None
        if not evaluation.has_repetitions_of(stored.result):
            return None
        # A liquid's name decides whether this is a calibrant. The curve itself comes out the same.
        liquids = {liquid_mentioned(name) for name in (run.known_sample.name, data.sample.name)}
        judged_by_name = len(liquids) > 1 and stored.result.analysis_version == ANALYSIS_VERSION
        return None if judged_by_name else stored

    def _relabel(self, evaluation: Evaluation, stored: StoredResult) -> None:
        data, run = evaluation.measurement, self.run
        document = to_json(stored.document | {"sample": evaluation.label}, indent=1)
        shown, self.notices = result_files.as_it_stands(evaluation, stored.result)
        with Transaction() as files:
            files.remove(run.report_file)
            amended = self._record(data.standing, data.calibration, files)
            files.write(run.result_file, document)
            files.write(run.report_file, _report(amended, evaluation, shown))
        self.analysed = evaluation, shown

    def _keep(self, evaluation: Evaluation, result: DiffusionResult) -> None:
        data, run = evaluation.whole, self.run
        redo_series = self.every_row or self._series_is_outdated(evaluation)
        with Transaction() as files:
            replaced = result_files.keep_replaced_result(run, result, files)
            # What would be outdated goes first, so that a kill leaves nothing that disagrees.
            replaced += result_files.remove_series(run, files) if redo_series else []
            files.remove(run.report_file)
            files.remove(run.result_file)
            amended = self._record(data.standing, data.calibration, files)
            if redo_series:
                amended.series_file = storage.partial_beside(run.series_file)  # as yet none
                if self.every_row or len(data.numbers) <= MOST_ROWS_REDONE_UNASKED:
                    each = Evaluation(data, {"include": "all"}).each()
                    rows = self.counted(zip(data.numbers, each, strict=True), len(data.numbers))
                    amended.series_file = files.write(run.series_file, series_table(run, rows))
                else:
                    self.notices.append(_NO_SERIES)
            files.write(run.result_file, result_files.result_json(evaluation, result))
            files.write(run.report_file, _report(amended, evaluation, result))
        for notice in replaced:
            run.log(notice)
        self.notices += replaced
        self.analysed = evaluation, result

    def _series_is_outdated(self, evaluation: Evaluation) -> bool:
        run = self.run
        if not run.series_file.exists() or result_files.series_is_older(run):
            return True
        try:
            made_with = standing_options(run, evaluation.measurement.temperature_c)
        except InputError:  # the settings that are being corrected
            return True
        return not same_analysis(evaluation.options, made_with)

    def _record(
        self, standing: Standing, calibration: Calibration | None, files: Transaction
    ) -> RunFolder:
        """Add the amendment, if it changes anything. Returns the run as it will then be."""
        run = self.run
        self.changes = list(_differing(run, standing, calibration).values())
        labels = read_labels(run.path) if self._labels else {}
        if relabelled := _differing_labels(labels, self._labels):
            self.changes += relabelled
            files.write(run.path / LABELS_FILE, labels_json({**labels, **self._labels}))
        if not self.changes:
            return RunFolder(run.path)
        name = run.standing.calibration
        if not _same_calibration(calibration, run.calibration()):
            name = run.keep_calibration(calibration, files) if calibration else None
        entry: dict[str, Any] = {
            "time": datetime.now(UTC),
            "software_version": VERSION,
            "why": self.why,
        }
        entry |= {"changes": self.changes, "standing": standing.changed(calibration=name)}
        amendment = Amendment.from_keywords(entry, "The amendment")
        run.add_amendment(amendment, files)
        return AmendedRun(run.path, amendment, calibration, self._labels)


def _report(run: RunFolder, evaluation: Evaluation, result: DiffusionResult) -> str:
    """With the history and the series of `run`, which need not be in place yet."""
    evaluation.stretches(result)  # these are kept, so they must be of the real folder
    ahead = copy.copy(evaluation)
    ahead.measurement = replace(evaluation.measurement, run=run)
    return report_html(ahead, result)


def _same_calibration(one: Calibration | None, other: Calibration | None) -> bool:
    """By their contents, whatever their classes."""
    return (one and one.model_dump()) == (other and other.model_dump())


def _differing_labels(before: Mapping[str, float], given: Mapping[str, float | None]) -> list[str]:
    """A line for each label that would change, such as "depth_um: none → 300"."""

    def shown(value: float | None) -> str:
        return "none" if value is None else f"{value:.15g}"

    return [
        f"{name}: {shown(before.get(name))} → {shown(value)}"
        for name, value in given.items()
        if value != before.get(name)
    ]


def _differing(run: RunFolder, new: Standing, calibration: Calibration | None) -> dict[str, str]:
    """A line for each setting that would differ from what stands, such as "T2: 59 ms → 41 ms"."""

    def shown(standing: Standing, used: Calibration | None) -> dict[str, Any]:
        words = {
            "calibration": calibration_words(used),
            "excluded": selection.ranges(standing.excluded),
        }
        return dict(standing) | dict(run.known_under(standing)) | words

    before, after = shown(run.standing, run.calibration()), shown(new, calibration)
    differing = {key for key in before if before[key] != after[key]}
    if not _same_calibration(run.calibration(), calibration):
        differing.add("calibration")
    return {
        one.key: f"{one.label}: {one.in_words(before[one.key])} → {one.in_words(after[one.key])}"
        for one in (*SAMPLE, CALIBRATION, _EXCLUDED, *ANALYSIS)
        if one.key in differing
    }
