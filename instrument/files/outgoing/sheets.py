"""Rows of text, numbers and dates as a CSV file or an Excel workbook. Text stays text in both."""

import io
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

from instrument.files.outgoing.exports import spreadsheet_text
from instrument.files.outgoing.result_arrays import valid_text
from instrument.store import storage

Cell = str | float | bool | datetime | None
Rows = Sequence[Mapping[str, Cell]]
SHEET_FORMATS = ("csv", "xlsx")
_LONGEST_CELL = 32_767  # Excel's
_WIDEST_COLUMN = 45


def is_sheet(path: Path) -> bool:
    """Whether its suffix asks for one of these formats."""
    return path.suffix.lower().lstrip(".") in SHEET_FORMATS


def check_sheet_path(path: Path) -> str:
    """The format that a new file's suffix asks for. Call it before any long work."""
    return storage.new_file_format(path, SHEET_FORMATS, "table")


def write_sheet(path: Path, rows: Rows, columns: Sequence[str] = ()) -> Path:
    """A new file with these columns first, and then every other that a row has."""
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    cells = [[_clean(row.get(name)) for name in names] for row in rows]
    write = csv_bytes if check_sheet_path(path) == "csv" else _workbook
    storage.write_new_file(path, write(names, cells))
    return path


def _clean(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return valid_text(cell) or None
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def csv_bytes(names: list[str], rows: list[list[Cell]]) -> bytes:
    """A header and rows, for Excel."""

    def text(cell: Cell) -> str:
        if isinstance(cell, str):
            return spreadsheet_text(cell)
        if isinstance(cell, datetime):
            return cell.isoformat(timespec="seconds")
        if isinstance(cell, float):
            return f"{cell:.10g}"
        return "" if cell is None else str(cell).lower()

    lines = [",".join(names), *(",".join(map(text, row)) for row in rows), ""]
    return "\r\n".join(lines).encode("utf-8-sig")  # the mark tells Excel that it is UTF-8


def _workbook(names: list[str], rows: list[list[Cell]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Table")

    def stored(cell: Cell) -> object:
        if isinstance(cell, datetime):
            return cell.replace(tzinfo=None, microsecond=0)  # Excel knows no zones
        if not isinstance(cell, str):
            return cell
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", cell)[:_LONGEST_CELL])
        text.data_type = "s"  # never a formula or an error value
        return text

    for number, column in enumerate(zip(names, *rows[:100], strict=True), 1):
        longest = max(len(str(cell)) for cell in column if not isinstance(cell, float))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 4, _WIDEST_COLUMN)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(names))}{len(rows) + 1}"
    sheet.append(names)
    for row in rows:
        sheet.append([stored(cell) for cell in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
