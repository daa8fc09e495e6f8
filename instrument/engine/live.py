"""Analyses a run as it grows, on a thread of its own: the running result, and series.csv."""

import functools
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from analysis.liquids import d0_against_temperature
from analysis.pipeline import AnalysisOptions
from instrument.engine.band import BandState
from instrument.engine.control import AnalysedRepetition, Control, Progress, survived
from instrument.engine.experiment import Follower
from instrument.engine.result_files import remove_series, series_is_older
from instrument.engine.running import RunningAnalysis, look_is_due
from instrument.results import health
from instrument.results.measurement import EchoReader, Measurement
from instrument.results.options import standing_options
from instrument.results.weighing import invert_each
from instrument.store.folder import RunFolder
from instrument.store.tables import (
    GrowingTable,
    read_series,
    series_columns,
    series_row,
    tidy_series,
)
from instrument.store.transaction import Transaction
from sequences.notices import Notice, note, warning

_QUICK_BACKLOG = 5  # repetitions that are still analysed after an abort
_LONG_WAIT_S = 10.0
_FAILED = "A repetition is stored, but could not be analysed into series.csv"
_STILL_FILLING = note(
    "series-lagging",
    "All repetitions are stored, but series.csv is still being filled in.",
    "You may abort: the result is not affected.",
)
_NO_SIGNAL = warning(
    "no-signal",
    "The first repetition shows no decay: is the sample in the coil?",
    "Check its position, the frequency and the tuning. A weak sample may still show in the mean.",
)
_OUTSIDE_BAND = warning(
    "temperature-outside-band", "The temperature left its band; series.csv flags those repetitions."
)


class LiveAnalysis(Follower):
    """The backlog is the run folder itself, so memory stays flat however far this lags.

    The running result goes first, and always takes in all that is stored. Leaving waits for the
    rows still to be made, unless the run was cut short. Each entry fills in every row that is
    missing, or that belongs to a repetition since measured again.
    """

    def __init__(self, run: RunFolder, control: Control, warn: Callable[[str], None]) -> None:
        self._run = run
        self._control = control
        self._warn = warn
        self._stored_before = set(run.repetition_numbers())
        self._last_before = max(self._stored_before, default=0)
        self._analysed = self._available = 0
        self._closing = self._cut_short = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="live-analysis", daemon=True)
        self._table: GrowingTable | None = None
        self._last_row = 0
        self._first: Measurement | None = None
        self._drift: list[Notice] = []
        self._running = RunningAnalysis(run, warn)
        self._looked = self._look_asked = 0
        self._latest: BandState | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        with self._changed:
            self._closing, self._cut_short = True, any(error)
            self._changed.notify_all()
        began_s, analysed_before, announced = time.monotonic(), self._analysed, False
        try:
            while self._thread.is_alive():
                self._thread.join(0.2)  # on Windows an endless wait would not hear Ctrl-C
                if (left := self._available - self._analysed) > _QUICK_BACKLOG:
                    made = self._analysed - analysed_before
                    if not made:  # the first analysis may be compiling, which sets no pace
                        began_s = time.monotonic()
                    left_s = left * (time.monotonic() - began_s) / max(made, 1)
                    if left_s > _LONG_WAIT_S and made > _QUICK_BACKLOG and not announced:
                        announced = True
                        self._control.warn(_STILL_FILLING)
                    progress = Progress(f"Finishing series.csv: {left:,} rows to go", 1.0, left_s)
                    with survived("The progress could not be shown", self._warn):
                        self._control.on_progress(progress)
        finally:
            self._cut_short = True

    def analyse_up_to(self, number: int) -> None:
        with self._changed:
            self._available = number
            self._changed.notify_all()

    def has_enough(self, number: int, patient: bool = False) -> bool:
        """Whether exactly these repetitions reach the band, as the run's result then will."""
        if not self._run.record.schedule.until_band:
            return False
        if self._reached or (patient and look_is_due(self._looked, number)):
            with self._changed:
                self._available = self._look_asked = number
                self._changed.notify_all()
                while self._looked < number and not self._control.stopping.is_set():
                    self._changed.wait(0.2)
        with self._changed:
            return self._looked == number and self._reached

    @property
    def _reached(self) -> bool:
        latest, target = self._latest, self._run.record.schedule.until_band
        return latest is not None and replace(latest, target=target).reached

    @property
    def _look_is_wanted(self) -> bool:
        if self._closing or not (self._control.on_running or self._run.record.schedule.until_band):
            return False
        return self._look_asked > self._looked or look_is_due(self._looked, self._available)

    def _look(self) -> None:
        number, running = self._available, None
        with survived("The running result could not be made", self._warn):
            running = self._running.look(number)
        if running and self._control.on_running:
            with survived("The running result could not be shown", self._warn):
                self._control.on_running(running)
        with self._changed:
            self._looked, self._latest = number, running
            self._changed.notify_all()

    def _work(self) -> None:
        wanted: set[int] = set()
        older = False
        with survived("series.csv could not be read", self._warn):
            wanted, older = self._rows_to_make_up(), series_is_older(self._run)
        self._analysed = min(wanted, default=self._last_before + 1) - 1
        while self._await_work():
            if self._look_is_wanted:
                self._look()
            if self._analysed >= self._available:
                continue
            if older:  # a row is due, and one table never holds two versions
                with survived(_FAILED, self._warn):
                    self._set_series_aside()
                    older, wanted, self._analysed = False, self._stored_before, 0
            self._analysed += 1
            if not older and (self._analysed > self._last_before or self._analysed in wanted):
                with survived(_FAILED, self._warn):
                    self._analyse(self._analysed)
        if self._analysed < self._available:
            text = f"series.csv has no rows yet for the repetitions after {self._analysed:,}."
            self._warn(warning("series-incomplete", text, "Resuming the run fills them in."))
        if self._table:
            self._table.close()
        with survived("series.csv could not be brought up to date", self._warn):
            tidy_series(self._run.series_file, self._run.repetition_numbers())

    def _set_series_aside(self) -> None:
        with Transaction() as files:
            notices = remove_series(self._run, files)
        for notice in notices:
            self._warn(notice)

    def _await_work(self) -> bool:
        with self._changed:
            self._changed.wait_for(
                lambda: self._closing or self._look_is_wanted or self._analysed < self._available
            )
            if self._look_is_wanted and not self._control.aborting.is_set():
                return True
        backlog = self._available - self._analysed
        hurried = self._cut_short or self._control.aborting.is_set()
        return backlog > 0 and not (hurried and backlog > _QUICK_BACKLOG)

    def _rows_to_make_up(self) -> set[int]:
        run, sound = self._run, set()
        if series := read_series(run.series_file):
            for number, elapsed_s in zip(
                map(int, series.repetitions), series.elapsed_s, strict=True
            ):
                if number in self._stored_before:
                    since_start = run.repetition(number).started - run.record.created
                    if np.isclose(elapsed_s, since_start.total_seconds(), rtol=1e-8, atol=1e-3):
                        sound.add(number)
        self._last_row = max(sound, default=0)
        return self._stored_before - sound

    def _analyse(self, number: int) -> None:
        record = self._run.record
        reader = EchoReader(self._run.path, record.protocol, record.setup)
        data = reader.read([(number, self._run.echoes(number))])
        if data.overflowed:
            self._warn(health.OVERFLOW_WARNING)
        if number > self._last_before + health.UNSETTLED_REPETITIONS:
            self._watch_drift(data)
        repetition = self._run.repetition(number)
        options = self._options or standing_options(self._run, repetition.temperature_c)
        (result,) = invert_each(data, options)
        if number == 1 and not self._stored_before:  # while the sample can still be saved
            stated = self._run.sample
            doubts = d0_against_temperature(
                stated.d0_um2_per_ms, repetition.temperature_c, stated.model
            )
            for doubt in doubts if result.analysed else [_NO_SIGNAL]:
                self._warn(doubt)
        if repetition.outside_temperature_band:
            self._warn(_OUTSIDE_BAND)
        columns = series_columns(result, data.played.stores)
        self._table = self._table or GrowingTable(self._run.series_file, columns, self._warn)
        self._table.append(
            series_row(number, repetition, record.created, result, data.played.stores)
        )
        if number > self._last_row and data.shapes is not None:  # a gap filled in is no news
            with survived("A repetition could not be shown", self._warn):
                self._control.on_repetition(
                    AnalysedRepetition(number, repetition, data.shapes, result)
                )

    @functools.cached_property
    def _options(self) -> AnalysisOptions | None:
        """None if each repetition has its own, because D0 follows the temperature."""
        return None if self._run.sample.d0_follows_temperature else standing_options(self._run)

    def _watch_drift(self, latest: Measurement) -> None:
        first = self._first = self._first or latest
        if not self._drift:
            self._drift = health.drift_warnings(
                *np.hstack([first.first_echoes, latest.first_echoes])
            )
            for drift in self._drift:
                self._warn(drift)
