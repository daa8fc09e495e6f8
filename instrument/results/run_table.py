"""One row for each run under a folder, from its small files alone.

Records are read as plain JSON, since validating a thousand of them would take seconds.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json

from analysis.calibration import Calibration
from analysis.calibration.doubts import failed_verification
from analysis.quantities import QUANTITIES, with_quantities
from analysis.results import DiffusionResult
from instrument.results import selection
from instrument.store.damage import REPETITION_DAMAGED, damaged_repetitions, repetition_warnings
from instrument.store.folder import EXPERIMENT_FILE, RECORD_FILE, RunFolder
from instrument.store.labels import LABELS_FILE, labels_or_warning
from instrument.store.marks import MARKS_FOLDER, mark_warnings, standing_marks
from instrument.store.tables import read_series, read_temperatures
from instrument.store.verdicts import calibrations_near, with_verdicts
from sequences.errors import InputError
from sequences.notices import Notice, Noticed, warning

_DEEPEST = 8
BULKY = ("decay", "sensitivity", "derived", "steadiness")
_GIVEN = ("d0_um2_per_ms", "t1_ms", "t2_ms", "solvent")
_DERIVED = ("trapped_fraction", "d0_um2_per_ms", "d_infinity_um2_per_ms", "radius_um")
_BEFORE_THE_BINS = (*_DERIVED, "t1_ms", "t2_ms")  # as released; other quantities' columns go last
_ENDINGS = {"value": "", "low": "_low", "high": "_high"}
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, InputError)
_Near = Callable[[Path], dict[Path, Calibration]]


@dataclass(frozen=True)
class RunRow(Noticed):
    """A run as last amended and saved. `result` has no decay and no derived curves."""

    folder: Path
    name: str
    started: datetime | None = None  # None if its record cannot be read
    notes: str = ""
    status: str = "damaged"
    simulated: bool = False
    temperature_c: float | None = None
    protocol: str = ""
    calibration: str = ""
    given: dict[str, float | str] = field(default_factory=dict)
    repetitions: int = 0
    left_out: str = ""
    amended: int = 0  # how many times
    marks: list[str] = field(default_factory=list)
    run_id: str = ""
    result: DiffusionResult | None = None
    derived: dict[str, Any] = field(default_factory=dict)  # its few single numbers, as stored
    notices: list[Notice] = field(default_factory=list)
    labels: dict[str, float] = field(default_factory=dict)


def run_rows(top: Path) -> list[RunRow]:
    """Oldest first. A run that cannot be read gets a row that says so."""
    near = functools.cache(calibrations_near)
    rows = [_row(folder, names, near) for folder, names in _run_folders(top, _DEEPEST)]
    # An id begins with the real time, whereas an emulator's clock runs ahead.
    return sorted(rows, key=lambda row: (row.run_id[:15], str(row.started), row.folder))


def _run_folders(folder: Path, depth: int) -> Iterator[tuple[Path, set[str]]]:
    """With the names in each. Links are not followed, since they may lead in a circle."""
    try:
        entries = list(os.scandir(folder))
    except OSError:
        return
    names = {entry.name for entry in entries}
    if RECORD_FILE in names:
        yield folder, names
    elif depth and EXPERIMENT_FILE not in names:
        for entry in entries:
            if not entry.name.startswith(".") and entry.is_dir(follow_symlinks=False):
                yield from _run_folders(Path(entry.path), depth - 1)


def _read(file: Path) -> Any:
    return from_json(file.read_bytes().removeprefix(b"\xef\xbb\xbf"))


def _row(folder: Path, names: set[str], near: _Near) -> RunRow:
    try:
        return read_row(folder, names, near)
    except _DAMAGE:
        damaged = warning("run-damaged", "Its files cannot be read.", "Analyse it to see why.")
        return RunRow(folder, folder.name, notices=[damaged])


def read_row(folder: Path, names: Collection[str], near: _Near = calibrations_near) -> RunRow:
    """Of a run that holds files of these names."""
    record = _read(folder / RECORD_FILE)
    history = _read(folder / "amendments.json")["amendments"] if "amendments.json" in names else []
    standing = history[-1]["standing"] if history else record
    sample = {key: value for key, value in standing["sample"].items() if value}
    known = (record.get("emulation") or {}).get("known", {}) | sample
    heading, result, derived = _saved(folder)
    if "temperature_c" not in heading:
        heading["temperature_c"] = read_temperatures(folder / "temperature.csv").mean_c
    if "calibration" not in heading:
        heading["calibration"] = _calibration_words(folder, names)
    status = record["status"]
    notices = list(result.shown_notices) if result else _why_no_result(folder)
    if heading["calibration"]:
        since = _failed_since(folder, near(folder.resolve().parent))
        notices += [notice for notice in since if notice not in notices]
    numbers = [int(name) for name in names if name.isdecimal()]
    damaged = damaged_repetitions(folder, numbers)
    if today := repetition_warnings(damaged, standing.get("excluded", ())):
        notices = [notice for notice in notices if notice.code != REPETITION_DAMAGED] + today
    notices += mark_warnings(folder) if MARKS_FOLDER in names else []
    labels, unread = labels_or_warning(folder) if LABELS_FILE in names else ({}, [])
    notices += unread
    if status == "running":
        status = RunFolder(folder).status
    if status in ("failed", "interrupted"):
        notices.append(warning("run-unfinished", record["reason"] or "The run was interrupted."))
    given = {key: known.get(key) for key in _GIVEN if key not in standing.get("dropped", ())}
    given |= {key: heading[f"given_{key}"] for key in _GIVEN if f"given_{key}" in heading}
    return RunRow(
        folder=folder,
        name=str(known.get("name") or folder.resolve().name),
        started=datetime.fromisoformat(record["created"]),
        notes=str(sample.get("notes", "")),
        status=status,
        simulated=bool(record["simulated"] or heading.get("simulated")),
        temperature_c=heading["temperature_c"],
        protocol=record["protocol"]["name"],
        calibration=heading["calibration"] or "",
        given={key: value for key, value in given.items() if value},
        repetitions=len(numbers),
        left_out=selection.ranges(standing.get("excluded", ())),
        amended=len(history),
        marks=[mark.text for mark in standing_marks(folder)] if MARKS_FOLDER in names else [],
        run_id=record["id"],
        result=result,
        derived=derived,
        notices=notices,
        labels=labels,
    )


def _failed_since(folder: Path, near: dict[Path, Calibration]) -> list[Notice]:
    """A stored result stays as it is, though its calibration may fail a verification later."""
    if any(map(failed_verification, near.values())) and (used := RunFolder(folder).calibration()):
        return failed_verification(with_verdicts(used, near))
    return []


def _why_no_result(folder: Path) -> list[Notice]:
    series = read_series(folder / "series.csv")
    if series is None or np.isfinite(series.value).any():
        return []
    return [warning("no-signal", "No repetition shows a decay: was the sample in the coil?")]


def _saved(folder: Path) -> tuple[dict[str, Any], DiffusionResult | None, dict[str, Any]]:
    """The heading, result and derived numbers of result.json, which can always be made again."""
    with contextlib.suppress(*_DAMAGE):
        heading = _read(folder / "result.json")
        stored = heading.pop("results")[0]
        derived = stored.get("derived") or {}
        trapped = derived.get("trapped") or {}
        brief = {key: value for key, value in stored.items() if key not in BULKY}
        brief.setdefault("trapped_fraction", trapped.get("fraction"))
        # The curves are left as plain JSON, which is enough to find the quantities among them.
        whole = DiffusionResult.model_validate(brief).model_copy(
            update={"derived": derived or None}
        )
        result = with_quantities(whole).model_copy(update={"derived": None})
        intervals = {key: result.quantities[key].interval for key in _DERIVED}
        return heading, result, {key: dict(one) if one else None for key, one in intervals.items()}
    return {}, None, {}


def _calibration_words(folder: Path, names: Collection[str]) -> str:
    from instrument.results.heading import calibration_words

    if not any(name.startswith("calibration") for name in names):
        return ""
    return calibration_words(RunFolder(folder).calibration())


def as_cells(row: RunRow) -> dict[str, Any]:
    """For a spreadsheet: one value a column, with the bins, in which runs differ, late."""
    result = row.result
    cells: dict[str, Any] = {
        "started": row.started.astimezone() if row.started else None,
        **{key: getattr(row, key) for key in ("name", "notes", "status", "simulated")},
        **{key: getattr(row, key) for key in ("temperature_c", "protocol", "calibration")},
        **{f"given_{key}": row.given.get(key) for key in _GIVEN},
        **{key: getattr(row, key) for key in ("repetitions", "left_out", "amended")},
        "marks": "; ".join(row.marks),
        "verdict": result.verdict if result else None,
        "cautions": ", ".join(result.marks) if result else None,
        "t1_weighted": result.t1_weighted if result else None,
    }
    cells |= quantity_cells(result, _BEFORE_THE_BINS)
    cells |= {
        "notice_codes": " ".join(notice.code for notice in row.notices),
        "notices": " | ".join(row.notices),
        "analysis_version": result.analysis_version if result else None,
        "run_id": row.run_id,
        "folder": str(row.folder),
    }
    return cells | (result.d_inst.as_cells() if result else {}) | added_cells(row)


def added_cells(row: RunRow) -> dict[str, Any]:
    """The columns that follow all the bins, so that no released one moves."""
    cells = quantity_cells(row.result, [key for key in QUANTITIES if key not in _BEFORE_THE_BINS])
    return cells | {f"label_{name}": value for name, value in row.labels.items()}


def quantity_cells(result: DiffusionResult | None, keys: Iterable[str]) -> dict[str, float | None]:
    """The value and the bounds of each of these quantities, under the names of their columns."""
    found = {key: QUANTITIES[key].estimate(result) if result else None for key in keys}
    return {
        f"{key}{end}": getattr(estimate, part, None)
        for key, estimate in found.items()
        for part, end in _ENDINGS.items()
    }
