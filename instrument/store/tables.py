"""The two CSV files that grow during a run: temperature.csv and series.csv."""

import contextlib
import csv
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from analysis.results import DiffusionResult
from instrument.store import storage
from instrument.store.record import RepetitionRecord
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.notices import warning
from sequences.user_files.text import MEGABYTE, read_bytes, read_text

MAX_TABLE_BYTES = 1000 * MEGABYTE
TEMPERATURE_COLUMNS = ("time_utc", "elapsed_s", "temperature_c", "source")
_SERIES_COLUMNS = (
    "repetition", "time_utc", "elapsed_s", "temperature_c", "outside_temperature_band", "source",
)  # fmt: skip
_VERSION_COLUMN = "analysis_version"
_PARTS = ("value", "low", "high")
_RATE_COLUMNS = [f"exchange_rate_{part}_per_s" for part in _PARTS]  # only where steps store


class GrowingTable:
    """Appends whole rows. It stays open, so that a spreadsheet cannot lock the file meanwhile.

    If one has locked it first, rows wait in a file beside it, and move in once it is free.
    """

    def __init__(
        self, path: Path, columns: Sequence[str], warn: Callable[[str], None] = lambda _: None
    ) -> None:
        self._path, self._header = path, _row(columns)
        self._file: BinaryIO | None = None
        if not self._open():
            warn(
                warning(
                    "table-locked",
                    f"{path.name} is locked, perhaps by Excel. Until it is closed there, "
                    f"new rows are kept in {_waiting_file(path).name}.",
                )
            )

    def append(self, cells: Iterable[object]) -> None:
        if file := self._open():
            file.write(_row(cells))
        else:
            with _opened_after_whole_rows(_waiting_file(self._path), self._header) as waiting:
                waiting.write(_row(cells))

    def close(self) -> None:
        if file := self._open():
            file.close()

    def _open(self) -> BinaryIO | None:
        if self._file is None:
            with contextlib.suppress(PermissionError, InputError):
                self._file = _opened_after_whole_rows(self._path, self._header)
                if (waiting := _waiting_file(self._path)).exists():
                    self._file.write("".join(_whole_lines(waiting)[1:]).encode())
                    waiting.unlink()
        return self._file


def _waiting_file(path: Path) -> Path:
    return path.with_suffix(".waiting")


def _opened_after_whole_rows(path: Path, header: bytes) -> BinaryIO:
    if (lines := _whole_lines(path)) and lines[0].strip() != header.decode().strip():
        path.rename(storage.free_name(path))  # a spreadsheet has saved it in a layout of its own
    file = path.open("a+b", buffering=0)
    file.seek(0)
    whole_rows_bytes = file.read().rfind(b"\n") + 1
    file.truncate(whole_rows_bytes)  # a kill can leave half a row
    if whole_rows_bytes == 0:
        file.write(header)
    return file


def _whole_lines(path: Path) -> list[str]:
    try:
        text = read_text(path, MAX_TABLE_BYTES) if path.exists() and path.stat().st_size else ""
    except InputError:  # a power cut can leave zeros, which cost only the rows that they hit
        rows = read_bytes(path, MAX_TABLE_BYTES).splitlines(keepends=True)
        text = "".join(row.decode() for row in rows if row.isascii() and b"\0" not in row)
    return text[: text.rfind("\n") + 1].splitlines(keepends=True)


def _all_lines(path: Path) -> list[str]:
    """The header and every row, with those that still wait."""
    waiting = _whole_lines(_waiting_file(path))
    lines = _whole_lines(path)
    return lines + waiting[1:] if lines else waiting


def _row(cells: Iterable[object]) -> bytes:
    return (",".join(map(_cell, cells)) + "\n").encode("ascii")


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, float):
        return f"{value:.9g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)


def source_word(simulated: bool) -> str:
    return "simulated" if simulated else "measured"


def _number(cell: str) -> float:
    with contextlib.suppress(ValueError):
        return float(cell)
    return math.nan


def _numbers(lines: Iterable[str]) -> tuple[list[str], Floats]:
    """The header, and the whole rows with NaN wherever a cell holds no number."""
    rows = csv.reader(lines)
    header = next(rows, [])
    if not header:
        return [], np.empty((0, 0))
    whole = (tuple(map(_number, row)) for row in rows if len(row) == len(header))
    return header, np.fromiter(whole, dtype=(np.float64, len(header))).reshape(-1, len(header))


@dataclass(frozen=True)
class TemperatureLog:
    elapsed_s: Floats
    temperature_c: Floats  # NaN where the reading is missing

    @property
    def readings_c(self) -> Floats:
        return self.temperature_c[np.isfinite(self.temperature_c)]

    @property
    def mean_c(self) -> float | None:
        return float(self.readings_c.mean()) if self.readings_c.size else None


def read_temperatures(path: Path) -> TemperatureLog:
    header, numbers = _numbers(_all_lines(path))
    if tuple(header) != TEMPERATURE_COLUMNS:
        return TemperatureLog(np.empty(0), np.empty(0))
    return TemperatureLog(numbers[:, 1], numbers[:, 2])


@dataclass(frozen=True)
class Series:
    """D_inst of each repetition. `value`, `low` and `high` are (repetitions, bins), in µm²/ms."""

    repetitions: Floats
    elapsed_s: Floats
    temperature_c: Floats
    outside_temperature_band: Floats
    bin_labels: list[str]  # such as "0-50 µs"
    value: Floats
    low: Floats
    high: Floats
    analysis_version: int | None = None  # of every row; None before versions were stamped
    exchange_rate_per_s: Floats | None = None  # (repetitions, 3): the value, low and high


def series_columns(result: DiffusionResult, stores: bool = False) -> list[str]:
    """The header for rows of results like this, of a protocol that `stores` along z or not."""
    return [*_SERIES_COLUMNS, *result.d_inst.as_cells(), _VERSION_COLUMN, *_RATE_COLUMNS * stores]


def series_row(
    number: int,
    repetition: RepetitionRecord,
    run_started: datetime,
    result: DiffusionResult,
    stores: bool = False,
) -> list[object]:
    rate = result.exchange.rate_per_s if result.exchange else None
    return [
        number,
        repetition.started,
        (repetition.started - run_started).total_seconds(),
        repetition.temperature_c,
        int(repetition.outside_temperature_band),
        source_word(repetition.simulated),
        *result.d_inst.as_cells().values(),
        result.analysis_version,
        *(getattr(rate, part, None) for part in _PARTS if stores),
    ]


def table_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """A whole table, as a `GrowingTable` would write it."""
    return b"".join(map(_row, rows))


def table_text(path: Path) -> str:
    """All that a table holds, with the rows that still wait."""
    return "".join(_all_lines(path))


def tidy_series(path: Path, repetitions: Iterable[int]) -> None:
    """Leave the latest row of each of these repetitions, in order. Do nothing if it is so."""
    header, *rows = _all_lines(path) or [""]
    latest = {row.partition(",")[0]: row for row in rows}
    kept = [latest[name] for name in map(str, repetitions) if name in latest]
    waiting = _waiting_file(path)
    if header.startswith(",".join(_SERIES_COLUMNS)) and (kept != rows or waiting.exists()):
        path.open("ab").close()  # fails at once if a spreadsheet holds it
        storage.write_atomically(path, "".join([header, *kept]))
        waiting.unlink(missing_ok=True)


def read_series(path: Path, only: Sequence[int] | None = None) -> Series | None:
    """That of a file, with the rows that still wait."""
    return parse_series(_all_lines(path), only)


def parse_series(lines: Iterable[str], only: Sequence[int] | None = None) -> Series | None:
    """In the order of the repetitions. Of two rows for one of them, the later counts."""
    header, numbers = _numbers(lines)
    first = len(_SERIES_COLUMNS)
    if tuple(header[:first]) != _SERIES_COLUMNS or not len(numbers):
        return None
    wanted = np.isfinite(numbers[:, 0]) if only is None else np.isin(numbers[:, 0], only)
    numbers = numbers[wanted][::-1]
    numbers = numbers[np.unique(numbers[:, 0], return_index=True)[1]]
    version = rates = None
    if header[-3:] == _RATE_COLUMNS:
        header, numbers, rates = header[:-3], numbers[:, :-3], numbers[:, -3:]
    if header[-1] == _VERSION_COLUMN:
        version = int(np.nan_to_num(numbers[:, -1]).min(initial=1e9)) or None
        header, numbers = header[:-1], numbers[:, :-1]
    return Series(
        repetitions=numbers[:, 0],
        elapsed_s=numbers[:, 2],
        temperature_c=numbers[:, 3],
        outside_temperature_band=numbers[:, 4],
        bin_labels=[name.split("_")[2].replace("us", " µs") for name in header[first::3]],
        value=numbers[:, first::3],
        low=numbers[:, first + 1 :: 3],
        high=numbers[:, first + 2 :: 3],
        analysis_version=version,
        exchange_rate_per_s=rates,
    )
