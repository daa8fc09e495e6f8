"""The table of runs, and the methods paragraph."""

import json
import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest
from openpyxl import load_workbook

from instrument import InputError, RunTable, list_runs, mark
from instrument.results.run_table import RunRow
from sequences.notices import note, warning


def test_every_run_has_a_row_and_text_stays_text(study, tieta):
    Path("treated-3/run.json").write_text("{")
    runs = tieta("list", ".", "--export", "t.xlsx", "--export", "t.csv", "--json").json["runs"]
    by_name = {run["name"]: run for run in runs}
    assert len(runs) == 8
    assert by_name["treated-3"]["status"] == "damaged"
    assert by_name["wash-in"]["temperature_c"] == pytest.approx(30, abs=0.2)
    trapped = by_name["control-1"]["result"]["trapped_fraction"]
    assert trapped["low"] < 0.29 < trapped["high"]
    header, *_, last = load_workbook("t.xlsx").active.iter_rows()
    notes = last[[cell.value for cell in header].index("notes")]
    assert (notes.value, notes.data_type) == ("=1+1 <b>, µ", "s")
    assert '"\'=1+1 <b>, µ"' in Path("t.csv").read_text("utf-8-sig")
    assert "8 runs" in tieta("list").out


def test_a_list_withholds_the_trapped_fraction_that_its_run_withholds(study, tieta):
    assert re.search(r"Trapped fraction.*0\.\d\d \(0\.\d\d-0\.\d\d\)", tieta("list").out, re.S)
    file = Path("control-1/result.json")
    stored = json.loads(file.read_text("utf-8"))
    stored["results"][0]["derived"]["trapped"] = None
    file.write_text(json.dumps(stored), "utf-8")
    assert {row["trapped_fraction"] for row in list_runs(".").records()} == {None}
    assert "Trapped" not in tieta("list").out


def test_runs_are_filtered_by_date_and_text(study):
    mark("wash-in", "Ouabain", 3)
    assert [run.name for run in list_runs(".", text="ouabain µ")] == ["wash-in"]
    two_days = timedelta(days=2)
    assert len(list_runs(".", since=date.today() - two_days)) == 8
    assert len(list_runs(".", until=str(date.today() - two_days))) == 0
    with pytest.raises(InputError, match="is no date"):
        list_runs(".", since="31.3.")


def test_a_search_keeps_to_what_the_list_shows():
    started = datetime(2026, 2, 12, 12, 2, tzinfo=UTC)
    notices = [warning("wide-band", "That is usual for cells."), note("n", "Buffer is slow.")]
    table = RunTable(
        RunRow(Path(f"2026-02-12-120200-{name}"), name, started, notices=notices)
        for name in ("cells", "treated 1", "treated 2", "treated 12")
    )

    def found(text):
        return [run.name for run in table.filtered(text=text)]

    assert (found("cells"), found("buffer")) == (["cells"], [])
    assert (found("treated 2"), found("Treated 12")) == (["treated 2"], ["treated 12"])
    assert len(found("usual")) == len(found("wide-band")) == len(found("2026")) == 4


def test_a_table_is_made_from_any_runs_and_a_slice_is_a_table(study):
    runs = list(list_runs("."))
    part = RunTable(runs=iter(runs))[1:3]
    assert isinstance(part, RunTable)
    assert part.runs == runs[1:3]


def test_a_report_says_how_it_was_measured(study):
    page = Path("control-1/report.html").read_text("utf-8")
    facts = ("simulated, not measured", "25.0 °C", "15.3 T/m", "with octanol", "doi:10.1063")
    assert [fact for fact in facts if fact not in page] == []
