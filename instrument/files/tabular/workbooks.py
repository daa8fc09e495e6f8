"""The sheet of an Excel workbook, as the lines that a text table would have."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from typing import Any

from sequences.errors import InputError, refuse_past
from sequences.notices import Notice, note
from sequences.user_files.text import MEGABYTE

WORKBOOK_SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 50 * MEGABYTE
MAX_WORKBOOK_CELLS = 1_000_000  # of all sheets, with the blanks before a row's last cell
MAX_WORKBOOK_ROWS = 200_000
MAX_WORKBOOK_PARTS = 2_000

_MOST_REMARKS = 200
_SAVE_AS_CSV = "Save the sheet with the numbers as CSV, or in a workbook of its own."
_CELL = re.compile(rb"<(?:\w+:)?c[ >/]")
_ROW = re.compile(rb"<(?:\w+:)?row[ >/]")

# "Strict Open XML" differs from the usual workbook in these names, and in its dates.
_STRICT_NAMES = re.compile(
    rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/"
)

_Rows = list[tuple[Any, ...]]


def _refuse_past(count: int, limit: int, what: str, source: str) -> None:
    refuse_past(count, limit, f"{what}, the limit for a workbook", source, _SAVE_AS_CSV)


def _refuse_oversize(raw: bytes, source: str) -> None:
    """Before any XML is parsed, which is the slow part."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
        _refuse_past(len(parts), MAX_WORKBOOK_PARTS, "parts", source)
        unpacked = sum(part.file_size for part in parts)
        _refuse_past(unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked", source)
        sheets = [archive.read(part) for part in parts if "worksheets/" in part.filename]
    for tag, limit, what in (_ROW, MAX_WORKBOOK_ROWS, "rows"), (_CELL, MAX_WORKBOOK_CELLS, "cells"):
        _refuse_past(sum(1 for sheet in sheets for _ in tag.finditer(sheet)), limit, what, source)


def _in_usual_names(raw: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not _STRICT_NAMES.search(archive.read("_rels/.rels")):
            return raw
        renamed = io.BytesIO()
        with zipfile.ZipFile(renamed, "w") as usual:
            for name in set(archive.namelist()):
                part = _STRICT_NAMES.sub(
                    rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)
                )
                usual.writestr(name, part.replace(b' conformance="strict"', b""))
    return renamed.getvalue()


def _read_sheets(raw: bytes, source: str) -> dict[str, _Rows]:
    """The visible sheets, starting with the one that was open when the file was saved."""
    from openpyxl import load_workbook  # type: ignore[import-untyped,unused-ignore]

    workbook = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    sheets: dict[str, _Rows] = {}
    cells = lines = 0
    for sheet in sorted(workbook.worksheets, key=lambda sheet: sheet is not workbook.active):
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs state a wrong size
        rows = sheets[sheet.title] = []
        for row in sheet.iter_rows(values_only=True):
            cells, lines = cells + len(row), lines + 1
            _refuse_past(cells, MAX_WORKBOOK_CELLS, "cells", source)
            _refuse_past(lines, MAX_WORKBOOK_ROWS, "rows", source)
            rows.append(tuple(row))
    return sheets


def _text(cell: Any) -> str:
    return "" if cell is None else re.sub(r'[\s"]+', " ", str(cell)).strip()


def _numbered_columns(row: Iterable[Any]) -> list[int]:
    """Numbers that were stored as text count too."""
    return [
        i for i, cell in enumerate(row) if re.fullmatch(r"[-+−]?[.,]?\d[\d.,eE+-]*", _text(cell))
    ]


def _lines(rows: _Rows, source: str) -> str:
    """Without the empty columns left of the table, and with remarks right of it as comments."""
    first = min(i for row in rows for i, cell in enumerate(row) if cell is not None)
    width = 1 + max(max(_numbered_columns(row), default=0) for row in rows)
    filled = Counter(i for row in rows for i, cell in enumerate(row) if cell is not None)
    while filled[width] > max(filled[width - 1] / 2, 1):  # a column of text, such as samples' names
        width += 1
    _refuse_past((width - first) * len(rows), MAX_WORKBOOK_CELLS, "cells", source)
    padded = ((*row, *[None] * (width - len(row)))[first:width] for row in rows)
    remarks = (" ".join(map(_text, row[width:])).strip() for row in rows)
    lines = ["\t".join(map(_text, row)) for row in padded]
    return "\n".join(lines + [f"# {remark}" for remark in remarks if remark][:_MOST_REMARKS])


def sheet_text(raw: bytes, source: str) -> tuple[str, list[Notice]]:
    """One line for each row, with tabs between cells, and a note if there was a choice of sheets.

    A formula gives the value that was saved with it. Nothing in the workbook is run.
    """
    try:
        _refuse_oversize(raw, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that are not read
            sheets = _read_sheets(_in_usual_names(raw), source)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip, XML and number parsers raise
        raise InputError(
            f"{source} is a damaged workbook, or a zip archive that is no .xlsx file.", _SAVE_AS_CSV
        ) from None
    tables = [
        name for name, rows in sheets.items() if sum(map(bool, map(_numbered_columns, rows))) > 1
    ]
    if not tables:
        raise InputError(
            f"{source} has no sheet with rows of numbers.",
            "If its cells are formulas, open it in Excel and save it, which stores their values.",
        )
    choice = note(
        "sheet-chosen",
        f"The sheet {tables[0]} was read, not {', '.join(tables[1:10])}.",
        "To choose another, save the workbook with that sheet open.",
    )
    return _lines(sheets[tables[0]], source), [choice] if len(tables) > 1 else []
