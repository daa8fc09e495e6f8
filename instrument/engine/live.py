"""Analyses each repetition as it arrives, on a thread of its own, into series.csv."""

import threading
from collections.abc import Callable
from typing import Self

import numpy as np

from analysis.echoes import EchoAmplitudes, integrate_echoes
from analysis.pipeline import AnalysisOptions, analyze_each
from instrument.engine.control import AnalysedRepetition, Control
from instrument.results import health
from instrument.store.folder import RunFolder
from instrument.store.tables import GrowingTable, read_series, series_columns, series_row
from sequences.errors import TietaError

_QUICK_BACKLOG = 20  # repetitions that are still analysed after an abort


class LiveAnalysis:
    """The backlog is the run folder itself, so memory stays flat however far this lags.

    Leaving waits for the backlog, unless the run was aborted; a resume catches up.
    """

    def __init__(self, run: RunFolder, control: Control, warn: Callable[[str], None]) -> None:
        self._run = run
        self._control = control
        self._warn = warn
        sample = run.record.known_sample
        self._options = AnalysisOptions(
            d0_um2_per_ms=sample.d0_um2_per_ms,
            t2_ms=sample.t2_ms,
            gradient_t_per_m=run.record.setup.magnet.gradient_t_per_m,
            calibration=run.calibration(),
            derived=False,
        )
        series = read_series(run.series_file)
        self._analysed = int(series.repetitions[-1]) if series else 0
        self._available = self._analysed_before = self._analysed
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="live-analysis", daemon=True)
        self._table: GrowingTable | None = None
        self._first: EchoAmplitudes | None = None
        self._drift_reported = False

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        if self._table:
            self._table.close()

    def analyse_up_to(self, number: int) -> None:
        with self._changed:
            self._available = number
            self._changed.notify()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self._analysed < self._available)
            backlog = self._available - self._analysed
            if backlog <= 0 or (self._control.aborting.is_set() and backlog > _QUICK_BACKLOG):
                return
            self._analysed += 1
            try:
                self._analyse(self._analysed)
            except (TietaError, OSError) as error:
                self._warn(f"A repetition is stored, but could not be analysed: {error}")

    def _analyse(self, number: int) -> None:
        record = self._run.record
        echoes = self._run.echoes(number)
        if health.overflows(echoes, record.setup.receiver):
            self._warn(health.OVERFLOW_WARNING)
        summed = integrate_echoes(echoes[np.newaxis])
        if number > self._analysed_before + health.UNSETTLED_REPETITIONS:
            self._watch_drift(summed)
        (result,) = analyze_each(
            summed.amplitudes, record.protocol.heights_us, self._options, summed.noise_sd
        )
        repetition = self._run.repetition(number)
        if repetition.outside_temperature_band:
            self._warn("The temperature left its band; series.csv flags those repetitions.")
        self._control.on_repetition(
            AnalysedRepetition(number, repetition, summed.mean_shapes, result)
        )
        if self._table is None:
            self._table = GrowingTable(
                self._run.series_file, series_columns(result.d_inst.edges_us)
            )
        self._table.append(series_row(number, repetition, record.created, result))

    def _watch_drift(self, latest: EchoAmplitudes) -> None:
        first = self._first = self._first or latest
        if self._drift_reported:
            return
        for warning in health.drift_warnings(
            np.array([first.amplitudes[0, 0], latest.amplitudes[0, 0]]),
            np.concatenate([first.noise_sd, latest.noise_sd]),
            np.concatenate([first.phase_deg, latest.phase_deg]),
        ):
            self._drift_reported = True
            self._warn(warning)
