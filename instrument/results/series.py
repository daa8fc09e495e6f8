"""D_inst against the clock under an evaluation's settings, and series.csv after they change."""

import math
from collections.abc import Iterable
from statistics import median_high

from analysis.readouts import played_of
from analysis.results import ANALYSIS_VERSION, DiffusionResult
from instrument.results.evaluation import Evaluation
from instrument.results.options import same_analysis, standing_options
from instrument.store.folder import RunFolder
from instrument.store.tables import (
    Series,
    parse_series,
    read_series,
    series_columns,
    series_row,
    table_bytes,
)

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
        stored = read_series(run.series_file, data.numbers)
        is_whole = stored and len(stored.repetitions) == len(data.numbers)
        if stored and is_whole and stored.analysis_version == analysis_version:
            return stored, 1
    size = math.ceil((data.numbers[-1] - data.numbers[0] + 1) / _MOST_INVERSIONS)
    blocks = evaluation.rough().blocks(size, derived=False)
    rows = ((median_high(part.measurement.numbers), result) for part, result in blocks)
    series = parse_series(series_table(run, rows).decode().splitlines())
    return (series, size) if series else None


def series_table(run: RunFolder, results: Iterable[tuple[int, DiffusionResult]]) -> bytes:
    """The contents of series.csv for these repetitions' results."""
    rows: list[Iterable[object]] = []
    created, stores = run.record.created, played_of(run.record.protocol).stores
    for number, result in results:
        if not rows:
            rows.append(series_columns(result, stores))
        rows.append(series_row(number, run.repetition(number), created, result, stores))
    return table_bytes(rows)
