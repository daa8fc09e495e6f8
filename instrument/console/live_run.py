"""What the live plots show of a run. However long it gets, they get a few hundred points."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from analysis.results import DiffusionResult
from instrument.engine.band import BandState
from instrument.engine.control import AnalysedRepetition
from instrument.plots.series import shown_bins
from instrument.store.folder import RunFolder, is_run
from instrument.store.record import RunRecord
from instrument.store.sample_sheet import SampleSheet
from instrument.store.tables import read_series
from sequences.arrays import Floats

RATE_LABELS = ("exchange rate",)
MOST_SPANS = 200  # about one for every two pixels of a plot


@dataclass(frozen=True)
class LiveRun:
    """`history` has a row a repetition: minutes, °C, then value, low and high of each bin shown.

    If all steps store along z, the exchange rate stands in for the bins.
    """

    record: RunRecord
    history: Floats
    bin_labels: tuple[str, ...] = ()
    latest: AnalysedRepetition | None = None
    pooled: DiffusionResult | None = None  # once the run has ended
    running: BandState | None = None
    sample: SampleSheet = field(default_factory=SampleSheet)  # with any corrections


class LiveFeed:
    """Follows one run folder. `shown` is replaced whole, so any thread may read it."""

    def __init__(self, path: Path) -> None:
        self.shown: LiveRun | None = None
        self.path = path
        self._running: BandState | None = None

    def take_in_series(self) -> None:
        """The repetitions analysed before a resume."""
        if not is_run(self.path):
            return
        run = RunFolder(self.path)
        series = read_series(run.series_file, run.repetition_numbers())
        if series is None or not len(series.repetitions):
            return
        bins = shown_bins(len(series.bin_labels))
        bands = np.stack([series.value, series.low, series.high], axis=-1)[:, bins]
        labels = tuple(series.bin_labels[i] for i in bins)
        if series.exchange_rate_per_s is not None and not run.record.protocol.plain_steps:
            bands, labels = series.exchange_rate_per_s, RATE_LABELS
        columns = [series.elapsed_s / 60, series.temperature_c, bands.reshape(len(bands), -1)]
        history = np.column_stack(columns)
        self.shown = LiveRun(run.record, history, labels, sample=run.known_sample)

    def add(self, repetition: AnalysedRepetition) -> None:
        """Take in the repetition that has just been analysed."""
        if self.shown:
            record, sample = self.shown.record, self.shown.sample
        else:
            record, sample = (run := RunFolder(self.path)).record, run.known_sample
        curve = repetition.result.d_inst
        bins = shown_bins(len(curve.value))
        bands = np.array([curve.value, curve.low, curve.high]).T[bins].ravel().tolist()
        labels = tuple(f"{curve.bin_names[i]} µs" for i in bins)
        if not record.protocol.plain_steps:
            exchange = repetition.result.exchange
            rate = exchange.rate_per_s if exchange else None
            bands, labels = [rate.value, rate.low, rate.high] if rate else [None] * 3, RATE_LABELS
        row = [
            (repetition.record.started - record.created).total_seconds() / 60,
            repetition.record.temperature_c,
            *bands,
        ]
        history = np.vstack([*([self.shown.history] if self.shown else []), np.array(row, float)])
        self.shown = LiveRun(record, history, labels, repetition, None, self._running, sample)

    def update_running(self, running: BandState) -> None:
        """All repetitions so far, analysed together. It may come before the first of them."""
        self._running = running
        if self.shown:
            self.shown = replace(self.shown, running=running)

    def conclude(self, pooled: DiffusionResult) -> None:
        if self.shown:
            self.shown = replace(self.shown, pooled=pooled)


def _spans(values: Floats) -> Floats:
    """Neighbours in at most MOST_SPANS rows. The last value fills up the last row."""
    width = -(-len(values) // MOST_SPANS)
    return np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)


def thinned_line(x: Floats, y: Floats) -> Floats:
    """Points (x, y), keeping both ends and each span's extremes, so that no outlier is hidden."""
    spans = _spans(y)
    starts = np.arange(len(spans)) * spans.shape[1]
    lowest = starts + np.nan_to_num(spans, nan=np.inf).argmin(axis=1)
    highest = starts + np.nan_to_num(spans, nan=-np.inf).argmax(axis=1)
    kept = np.unique(np.concatenate([[0, len(y) - 1], lowest, highest]))
    return np.column_stack([x[kept], y[kept]])


def thinned_band(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The envelope of the band over each span."""
    known = np.isfinite(low) & np.isfinite(high)
    if not known.any():
        return x[known], low[known], high[known]
    middles = _spans(x[known]).mean(axis=1)
    middles[[0, -1]] = x[known][[0, -1]]
    return middles, _spans(low[known]).min(axis=1), _spans(high[known]).max(axis=1)
