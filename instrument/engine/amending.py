"""Corrections that last, and derived files that agree with them. Raw data are never changed."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from analysis import Calibration, DiffusionResult
from instrument.engine.result_files import save_result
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
from instrument.results.series import write_series
from instrument.store.amendments import Amendment, Standing
from instrument.store.folder import RunFolder
from instrument.store.setting_table import ANALYSIS, CALIBRATION, NAMES, SAMPLE, Setting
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

    def amend(self, changes: Changes) -> None:
        """What would leave no result is refused."""
        run = self.run
        with self._writing():
            try:
                evaluation = Evaluation(with_changes(load_measurement(run.path), changes))
                self._keep(evaluation, evaluation.pooled())
            except InputError as error:
                if changes.keys() - _NEED_NO_RESULT or run.result_file.exists():
                    raise error.within("Nothing was changed.") from error
                self._record(merged(run.standing, changes, ()), run.calibration())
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
            if run.repetition_numbers() != list(data.numbers):
                data = load_measurement(run.path)
            evaluation = Evaluation(data.under(standing, chosen.options.calibration))
            self._keep(evaluation, evaluation.pooled())

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self.run.held():
                yield
        except OSError as error:
            raise InputError(
                f"The change cannot be saved in {self.run.path}: {error.strerror}.",
                "The raw data are safe. Close its files in other programs, such as Excel, check "
                "your right to write there, and try again.",
            ) from error

    def _keep(self, evaluation: Evaluation, result: DiffusionResult) -> None:
        data, run = evaluation.whole, self.run
        try:
            outdated = not same_analysis(evaluation.options, standing_options(run))
        except InputError:  # the settings that are being corrected
            outdated = True
        if outdated:
            run.series_file.unlink(missing_ok=True)
            run.series_file.with_suffix(".waiting").unlink(missing_ok=True)
        self._record(data.standing, data.calibration)
        if self.every_row or not run.series_file.exists():
            if self.every_row or len(data.numbers) <= MOST_ROWS_REDONE_UNASKED:
                rows = zip(data.numbers, Evaluation(data, {"include": "all"}).each(), strict=True)
                write_series(run, self.counted(rows, len(data.numbers)))
            else:
                self.notices.append(_NO_SERIES)
        save_result(run, evaluation, result)
        self.analysed = evaluation, result

    def _record(self, standing: Standing, calibration: Calibration | None) -> None:
        run = self.run
        self.changes = _changes_in_words(run, standing, calibration)
        if not self.changes:
            return
        entry = {"time": datetime.now(UTC), "software_version": VERSION, "why": self.why}
        amendment = Amendment.from_keywords(
            entry | {"changes": self.changes, "standing": standing}, "The amendment"
        )
        # What would be outdated goes first, so that a kill leaves nothing that disagrees.
        run.report_file.unlink(missing_ok=True)
        run.result_file.unlink(missing_ok=True)
        name = run.standing.calibration
        if not _same_calibration(calibration, run.calibration()):
            name = run.keep_calibration(calibration) if calibration else None
        run.add_amendment(amendment.changed(standing={"calibration": name}))


def _same_calibration(one: Calibration | None, other: Calibration | None) -> bool:
    """By their contents, whatever their classes."""
    return (one and one.model_dump()) == (other and other.model_dump())


def _changes_in_words(run: RunFolder, new: Standing, calibration: Calibration | None) -> list[str]:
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
    return [
        f"{one.label}: {one.in_words(before[one.key])} → {one.in_words(after[one.key])}"
        for one in (*SAMPLE, CALIBRATION, _EXCLUDED, *ANALYSIS)
        if one.key in differing
    ]
