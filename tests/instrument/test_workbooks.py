"""Decays and echo tables kept in Excel."""

import datetime
import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument.files.series.decays import read_decay
from instrument.files.series.trains import read_trains
from instrument.files.tabular import workbooks
from instrument.files.tabular.tables import read_table
from sequences.errors import InputError

DECAY = [["time_ms", "amplitude"], [1, 1.234], [2, 1e-7], [3, -4]]
SHEET = "xl/worksheets/sheet1.xml"


def save(path, *sheets, active=0):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for number, rows in enumerate(sheets, 1):
        sheet = workbook.create_sheet(f"Day {number}")
        for row in rows:
            sheet.append(row)
    workbook.active = active
    workbook.save(path)
    return path


def rewritten(path, change, part=SHEET):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in (parts | {part: change(parts[part])}).items():
            new.writestr(name, content)
    return path


FORMS = {
    "plain": [DECAY],
    "away from the corner": [[[], ["Yeast, day 2"], [], *([None, None, *row] for row in DECAY)]],
    "a remark beside it": [[*DECAY[:2], [*DECAY[2], None, 'see "notes"\nof 3 May'], DECAY[3]]],
    "numbers as text": [[[str(cell) for cell in row] for row in DECAY]],
    "a column of dates": [
        [["when", *DECAY[0]], *([datetime.date(2024, 5, 3), *row] for row in DECAY[1:])]
    ],
    "a title sheet first": [[["Notes"], ["measured by hand"]], DECAY],
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_sheets_give_the_same_numbers(tmp_path, form):
    save(tmp_path / "decay.xlsx", *FORMS[form])
    (tmp_path / "~$decay.xlsx").write_bytes(b"Excel has it open")
    decay = read_decay(tmp_path)
    assert (decay.time_ms.tolist(), decay.signal.tolist()) == ([1, 2, 3], [1.234, 1e-7, -4])


def test_an_echo_table_with_gaps(tmp_path):
    rows = [["echo", "rep1", "rep2"], [1, 5, None], [2, "#DIV/0!", 3]]
    amplitudes = read_trains(save(tmp_path / "echoes.xlsx", rows)).amplitudes
    np.testing.assert_array_equal(amplitudes, [[5, np.nan], [np.nan, 3]])


def test_the_open_sheet_is_read_and_the_others_are_named(tmp_path):
    table = read_table(save(tmp_path / "days.xlsx", DECAY, [[1, 7], [2, 8]], active=1))
    assert table.values.tolist() == [[1, 7], [2, 8]]
    assert "Day 2 was read, not Day 1" in table.notes[0]


def test_a_formula_gives_its_saved_value(tmp_path):
    path = save(tmp_path / "formulas.xlsx", [["=1+1", "=1+1"]] * 2)
    with pytest.raises(InputError, match="formulas"):
        read_table(path)
    rewritten(
        path,
        lambda xml: (
            xml.replace(b"<v />", b"<v>2</v>")
            .replace(b"<v></v>", b"<v>2</v>")
            .replace(b"<v/>", b"<v>2</v>")
        ),
    )
    assert read_table(path).values.tolist() == [[2, 2], [2, 2]]


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("bytes once unpacked", lambda xml: xml + b" " * workbooks.MAX_UNPACKED_BYTES),
        ("1,000,000 cells", lambda xml: xml + b"<c/>" * workbooks.MAX_WORKBOOK_CELLS),
        ("200,000 rows", lambda xml: xml.replace(b'<row r="4"', b'<row r="999999999"')),
        ("damaged", lambda xml: xml[:-40]),
    ],
)
def test_a_workbook_past_its_limits_or_damaged(tmp_path, message, change):
    with pytest.raises(InputError, match=message):
        read_table(rewritten(save(tmp_path / "big.xlsx", DECAY), change))


@given(
    st.sampled_from([SHEET, "xl/workbook.xml", "xl/styles.xml", None]),
    st.floats(0, 1),
    st.sampled_from([b"", b"9", b"<", b"\xff", b"e999"]),
)
def test_any_damage_raises_only_our_error(tmp_path_factory, part, where, stray):
    def damaged(raw):
        at = int(where * len(raw))
        return raw[:at] + stray + raw[at + 1 :]

    path = save(tmp_path_factory.mktemp("workbook") / "x.xlsx", DECAY)
    if part:
        rewritten(path, damaged, part)
    else:
        path.write_bytes(damaged(path.read_bytes()))
    with suppress(InputError):
        assert read_table(path).values.ndim == 2
