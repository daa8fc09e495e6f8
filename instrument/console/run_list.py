"""What the list of runs says of each. Nothing is analysed for it."""

import contextlib
from pathlib import Path
from typing import Any

from instrument import summarise
from instrument.console.station import Station
from instrument.console.wording import dated_calibration, notice_words
from instrument.report import words
from instrument.results.run_table import RunRow
from instrument.store.folder import ExperimentFolder, RunFolder, is_run
from sequences.errors import InputError

Row = dict[str, Any]
WARNING_MARK = "⚠"


def result_words(folder: Path) -> tuple[str, list[str]]:
    """A run's saved result in a few words, and its warnings. Of an experiment, only those."""
    with contextlib.suppress(InputError, OSError):
        if is_run(folder):
            summary = summarise(folder)
            return summary.result, list(summary.warnings)
        finding = ExperimentFolder(folder).record.finding
        return "", list(finding.cautions) if finding else ["It gave no finding."]
    return "", ["Its folder cannot be read."]


def row_of(station: Station, run: RunRow) -> Row:
    """A number is for sorting, and its `_text` for showing."""
    row = {"name": station.data.name_of(run.folder), "sample": run.name, "mark": WARNING_MARK}
    try:
        folder = RunFolder(run.folder)
        calibration, used = folder.calibration(), run.repetitions - len(folder.standing.excluded)
    except (InputError, OSError):
        return row | {"status": "damaged", "warnings": "It cannot be read. Open it to see why."}
    return row | {
        "mark": WARNING_MARK if run.warnings else "",
        "warnings": "\n".join(map(notice_words, run.warnings)),
        "started": f"{folder.record.created.astimezone():%Y-%m-%d %H:%M}",
        "source": "SIMULATED" if run.simulated else "measured",
        "status": f"{run.status}, corrected" if run.amended else run.status,
        "repetitions": run.repetitions,
        "calibration": dated_calibration(calibration) if calibration else "none",
        "temperature": run.temperature_c,
        "temperature_text": "" if run.temperature_c is None else f"{run.temperature_c:.1f}",
        "repetitions_text": f"{used} of {run.repetitions}" if run.left_out else f"{used}",
        "result": words.in_brief(run.result) if run.result else "",
        "protocol": run.protocol,
        "notes": run.notes,
    }
