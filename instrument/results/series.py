"""D_inst against the clock under an evaluation's settings, and series.csv after they change."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.results import ANALYSIS_VERSION, DiffusionResult
from instrument.results.evaluation import Evaluation
from instrument.results.options import same_analysis, standing_options
from instrument.store.folder import RunFolder
from instrument.store.tables import Series, read_series, series_columns, series_row, table_bytes

_MOST_INVERSIONS = 40  # a plot shows little more with more, and each costs a tenth of a second


def series_of(
    evaluation: Evaluation, analysis_version: int | None = ANALYSIS_VERSION
) -> tuple[Series, int] | None:
    """With the repetitions in each point: 1, unless a long run has to be analysed afresh.

    None unless it is a run with several repetitions in use. Stored rows serve only beside a
    result of their own version.
    """
    data = evaluation.measurement
    if (run := data.run) is None or len(data.amplitudes) < 2:
        return None
    if same_analysis(evaluation.options, standing_options(run, data.temperature_c)):
        stored = read_series(run.series_file)
        rows = np.isin(stored.repetitions, data.numbers) if stored else np.zeros(0, dtype=bool)
        whole = rows.sum() == len(data.amplitudes)
        if stored and whole and stored.analysis_version == analysis_version:
            columns = vars(stored).items()
            kept: dict[str, Any] = {
                name: one[rows] for name, one in columns if isinstance(one, np.ndarray)
            }
            return replace(stored, **kept), 1
    size = math.ceil((data.numbers[-1] - data.numbers[0] + 1) / _MOST_INVERSIONS)
    firsts, records, curves = [], [], []
    for part, result in evaluation.rough().blocks(size, derived=False):
        numbers = part.measurement.numbers
        firsts.append(numbers[0])
        records.append(run.repetition(numbers[len(numbers) // 2]))
        curves.append(result.d_inst)
    edges_us = itertools.pairwise(curves[0].edges_us)
    series = Series(
        repetitions=np.array(firsts, dtype=float),
        elapsed_s=np.array([(one.started - run.record.created).total_seconds() for one in records]),
        temperature_c=np.array([one.temperature_c for one in records], dtype=float),
        outside_temperature_band=np.array([float(one.outside_temperature_band) for one in records]),
        bin_labels=[f"{start_us:g}-{end_us:g} µs" for start_us, end_us in edges_us],
        value=np.array([curve.value for curve in curves]),
        low=np.array([curve.low for curve in curves]),
        high=np.array([curve.high for curve in curves]),
    )
    return series, size


def series_table(run: RunFolder, results: Iterable[tuple[int, DiffusionResult]]) -> bytes:
    """The contents of series.csv for these repetitions' results."""
    rows: list[Iterable[object]] = []
    for number, result in results:
        if not rows:
            rows.append(series_columns(result.d_inst.edges_us))
        rows.append(series_row(number, run.repetition(number), run.record.created, result))
    return table_bytes(rows)
