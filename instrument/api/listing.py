"""A table of all the runs under a folder."""

import re
from collections import UserList
from collections.abc import Iterable
from dataclasses import fields
from datetime import date, datetime
from pathlib import Path
from typing import Any

from instrument.api.arguments import AnyPath, as_path
from instrument.results.run_table import BULKY, RunRow, added_cells, as_cells, run_rows
from sequences.errors import InputError

_DATE = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}([_ T-][0-9]{4,6})?")


class RunTable(UserList[RunRow]):
    """Runs, oldest first."""

    def __init__(self, runs: Iterable[RunRow]) -> None:
        self.runs = self.data = list(runs)

    def filtered(
        self, since: date | str | None = None, until: date | str | None = None, text: str = ""
    ) -> "RunTable":
        """Those started on these days, by this PC's clock, that hold every word of the text.

        The sentences of warnings are searched only if the words stand nowhere else.
        """
        first, last, words = _day(since), _day(until), (text or "").casefold().split()

        def on_those_days(run: RunRow) -> bool:
            day = run.started.astimezone().date() if run.started else None
            return day is not None and (first or day) <= day <= (last or day)

        runs = list(filter(on_those_days, self.runs)) if first or last else self.runs
        found = [run for run in runs if _holds(run, words)] if words else runs
        return RunTable(found or (run for run in runs if _holds(run, words, run.warnings)))

    def records(self) -> list[dict[str, Any]]:
        """A flat mapping for each run, as in an export. pandas.DataFrame takes this."""
        return [as_cells(run) for run in self.runs]

    def export(self, path: AnyPath) -> list[Path]:
        """Write a new .csv or .xlsx, with one row for each run."""
        from instrument.files.outgoing.sheets import write_sheet

        records, blank = self.records(), RunRow(Path(), "")
        last = {name: None for run in (blank, *self.runs) for name in added_cells(run)}
        first = [name for row in (as_cells(blank), *records) for name in row if name not in last]
        return [write_sheet(as_path(path), records, [*first, *last])]

    def as_json(self) -> dict[str, Any]:
        """What `tieta list --json` prints."""
        return {"format_version": 1, "runs": [_entry(run) for run in self.runs]}

    def __repr__(self) -> str:
        return f"<RunTable: {len(self)} run{'' if len(self) == 1 else 's'}>"


def list_runs(
    folder: AnyPath,
    *,
    since: date | str | None = None,
    until: date | str | None = None,
    text: str = "",
) -> RunTable:
    """Every run in a folder and below it, as last amended and saved. Nothing is analysed.

    Dates are written as 2025-03-31. `text` is looked for in names, notes, marks and the codes of
    notices.
    """
    if not (top := as_path(folder)).is_dir():
        raise InputError(f"{top} is not a folder.", "Give the folder that holds your runs.")
    days = _day(since), _day(until)
    return RunTable(run_rows(top)).filtered(*days, text)


def _day(given: date | str | None) -> date | None:
    if isinstance(given, datetime):
        return given.date()
    if isinstance(given, date) or not given:
        return given or None
    try:
        return date.fromisoformat(str(given).strip())
    except ValueError:
        raise InputError(f"{given!s:.40} is no date.", "Write it as 2025-03-31.") from None


def _holds(run: RunRow, words: Iterable[str], more: Iterable[str] = ()) -> bool:
    """A small number must stand whole in what the user wrote, since dates and results hold all."""
    everything = " ".join([_searched(run), *more]).casefold()
    written = " ".join([run.name, run.notes, *run.marks, _DATE.sub("", run.folder.name)])
    numbers = set(map(int, re.findall(r"(?<![0-9.])[0-9]{1,9}(?!\.?[0-9])", written)))
    return all(
        int(word) in numbers if word.isdecimal() and len(word) < 4 else word in everything
        for word in words
    )


def _searched(run: RunRow) -> str:
    from instrument.report.words import in_brief

    result = run.result
    parts = [run.name, run.notes, run.folder.name, run.status, run.protocol, run.calibration]
    parts += [*run.marks, *run.labels, *(notice.code for notice in run.notices)]
    parts += ["simulated" if run.simulated else "measured", "corrected" if run.amended else ""]
    if run.started:
        parts.append(f"{run.started.astimezone():%Y-%m-%d %H:%M}")
    if result:
        parts += [result.verdict or "", *result.marks, in_brief(result)]
    if run.warnings:
        parts.append("warning")
    return " ".join(parts)


def _entry(run: RunRow) -> dict[str, Any]:
    entry = {one.name: getattr(run, one.name) for one in fields(run)}
    return entry | {
        "folder": str(run.folder),
        "started": run.started.isoformat() if run.started else None,
        "result": run.result.model_dump(mode="json", exclude=set(BULKY)) if run.result else None,
        "notices": [notice.as_json() for notice in run.notices],
    }
