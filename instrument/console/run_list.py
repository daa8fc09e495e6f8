"""What the list of runs says of each. Nothing is analysed for it."""

import contextlib
from pathlib import Path
from typing import Any

from instrument import summarise
from instrument.console.data_folder import ListedRun
from instrument.console.station import Station
from instrument.console.wording import dated_calibration, notice_words
from instrument.store.folder import ExperimentFolder, RunFolder, is_run
from sequences.errors import InputError

Row = dict[str, Any]

WARNING_MARK = "⚠"
_SEARCHED = ("started", "sample", "source", "status", "calibration", "result", "protocol", "notes")


def result_words(folder: Path) -> tuple[str, list[str]]:
    """A run's saved result in a few words, and its warnings. Of an experiment, only those."""
    with contextlib.suppress(InputError, OSError):
        if is_run(folder):
            summary = summarise(folder)
            return summary.result, list(summary.warnings)
        finding = ExperimentFolder(folder).record.finding
        return "", list(finding.cautions) if finding else ["It gave no finding."]
    return "", ["Its folder cannot be read."]


def run_rows(station: Station) -> list[Row]:
    """One for each run, newest first. A number is for sorting, and its `_text` for showing."""
    return [_row(station, listed) for listed in station.data.runs()]


def matching(rows: list[Row], search: str | None, since: str = "", until: str = "") -> list[Row]:
    """Those of these days that hold every word, in a column, their folder's name or a warning."""
    if since or until:
        dated = (row for row in rows if "started" in row)
        rows = [row for row in dated if since <= row["started"][:10] <= (until or "9")]
    words = (search or "").casefold().split()

    def holds_all(row: Row) -> bool:
        text = " ".join(str(row.get(key, "")) for key in (*_SEARCHED, "name", "warnings", "mark"))
        return all(
            word in (f"{text} warning" if row["mark"] else text).casefold() for word in words
        )

    return list(filter(holds_all, rows))


def _row(station: Station, listed: ListedRun) -> Row:
    row: Row = {"name": listed.name, "sample": listed.name, "status": "damaged"}
    row |= {"mark": WARNING_MARK, "warnings": "Its files cannot be read. Open it to see why."}
    if (record := listed.record) is None:
        return row
    try:
        summary = summarise(run := RunFolder(station.data.path / listed.name))
        calibration = run.calibration()
        warnings = [*station.failed_verification(calibration), *summary.warnings]
    except (InputError, OSError):
        return row
    if listed.status in ("failed", "interrupted"):
        warnings.append(record.reason or "The run was interrupted.")
    used = listed.repetitions - len(run.standing.excluded)
    return row | {
        "mark": WARNING_MARK if warnings else "",
        "warnings": "\n".join(map(notice_words, warnings)),
        "started": f"{record.created.astimezone():%Y-%m-%d %H:%M}",
        "sample": summary.name or listed.name,
        "source": "SIMULATED" if record.simulated else "measured",
        "status": f"{listed.status}, corrected" if summary.amended else listed.status,
        "repetitions": listed.repetitions,
        "calibration": dated_calibration(calibration) if calibration else "none",
        "temperature": summary.temperature_c,
        "temperature_text": "" if summary.temperature_c is None else f"{summary.temperature_c:.1f}",
        "repetitions_text": f"{used} of {listed.repetitions}"
        if run.standing.excluded
        else f"{used}",
        "result": summary.result,
        "protocol": record.protocol.name,
        "notes": summary.notes,
    }
