"""Tables of numbers as Prospa, spreadsheets, MATLAB and people save them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from instrument.files.tabular.cells import (
    complex_parts,
    is_missing,
    is_one_number,
    looks_numeric,
    to_numbers,
)
from instrument.files.tabular.headers import TIME_ROLES, is_unit, role, stem, time_scale
from instrument.files.tabular.workbooks import WORKBOOK_SIGNATURE, sheet_text
from sequences.arrays import Floats
from sequences.errors import InputError, refuse_past
from sequences.notices import Notice, note
from sequences.user_files.text import MEGABYTE, decode_text, read_bytes

MAX_TABLE_BYTES = 50 * MEGABYTE
MAX_TABLE_ROWS = 200_000
MAX_TABLE_COLUMNS = 200_000
MAX_TABLE_CELLS = 4_000_000
MAX_TITLE_LINES = 200

Line = TypeVar("Line")

_DELIMITERS = ("\t", ";", ",", " ")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 25, 400
_COMMENT = re.compile(r"\s*(?:%|#(?![A-Z/0]+[!?]?\s*[,;\t]))")  # but not a spreadsheet's #N/A
_SAYS_SIMULATED = re.compile(r"(?<!not )\bsimulated\b(?!\W*(?:no|false|0)\b)", re.IGNORECASE)
_FRACTION = re.compile(r"[.,]\d")
_SPOILT_NUMBER = re.compile(r"^[+-]?inf(?:inity)?$|\d[.,]\d+$", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t]) *"(?>(?:[^"]++|"")+)$')
_CLOSING_QUOTE = re.compile(r'(?>(?:[^"]++|"")*)" *(?:[,;\t]|$)')
_LINES_IN_A_CELL = 20
_MOST_LABELS = 100
# How people part the names in a line that they type, whatever parts the numbers below it.
_NAME_GAPS = (r"\s*[#|;]\s*", r"\s*,\s*", r"\s*\t\s*|\s{2,}")
_TYPED_NAME = re.compile(r"(?:(?:ln|lg|log\d*|echo) +)?\S+(?: +(?:in|/) +\S+| +[(\[][^)\]]*[)\]])?")
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|[^ \t]+(?: +[(\[][^ \t]*(?<!\dj)[)\]])?')


@dataclass(frozen=True)
class Table:
    headers: tuple[str, ...]  # one for each column, or empty if the table has none
    values: Floats  # (rows, columns); NaN where a value is missing
    simulated: bool  # a line above the numbers says so
    notes: list[Notice]
    titles: str = ""  # the lines above the numbers, and all comments
    labels: dict[str, list[str]] = field(default_factory=dict)  # the columns of text, by name
    imaginary: Floats | None = None  # if cells are complex; `values` are then the real parts

    def numbers(self, columns: int | list[int] | slice) -> NDArray[Any]:
        """These columns, complex if their cells are."""
        if self.imaginary is None or not self.imaginary[:, columns].any():
            return self.values[:, columns]
        return self.values[:, columns] + 1j * self.imaginary[:, columns]

    def only(self, rows: Sequence[int]) -> Self:
        """With these rows alone."""
        return replace(
            self,
            values=self.values[rows],
            labels={name: [cells[row] for row in rows] for name, cells in self.labels.items()},
            imaginary=None if self.imaginary is None else self.imaginary[rows],
        )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in _WORD_WITH_UNIT.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _sample(lines: list[Line]) -> list[Line]:
    """Lines from the later half, past any titles."""
    later = lines[len(lines) // 2 :]
    return later[:: max(len(later) // _SAMPLE_LINES, 1)]


def _delimiter(sample: list[str]) -> str:
    """The one that leaves the fewest digits in cells that are no numbers."""

    def faults(delimiter: str) -> tuple[bool, int]:
        rows = [_split(line[:_SAMPLE_CHARACTERS], delimiter) for line in sample]
        cells = [cell.strip() for row in rows for cell in row]
        if delimiter != "," and any(cell.endswith(",") for cell in cells):
            return True, _SAMPLE_CHARACTERS * len(sample)  # a comma, then a space or tab
        # Beside commas, a space is more likely a gap between cells than between thousands.
        odd = [c for c in cells if not is_one_number(c) or (delimiter == "," and " " in c)]
        stray = sum(sum(map(str.isdigit, cell)) for cell in odd)
        return len(cells) == len(rows), stray

    return min(_DELIMITERS, key=faults)


def _refuse_oversize(count: int, limit: int, what: str, source: str) -> None:
    remedy = "Split it, or check that it is the file you meant."
    refuse_past(count, limit, f"{what}, the limit for a table", source, remedy)


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    found: set[int] = set()
    for row in sample:
        found |= {i for i, cell in enumerate(row) if i not in found and looks_numeric(cell)}
    return sorted(found)


def _data_columns(rows: list[list[str]], headers: list[str]) -> list[int]:
    """A blank `rep2` between `rep1` and `rep3` stays, so that later ones keep their places."""
    numeric = _numeric_columns(rows)
    stems = {stem(headers[i]) for i in numeric if headers and headers[i]}
    others = set(range(len(headers))) - set(numeric)
    alike = [i for i in others if headers[i] and stem(headers[i]) in stems]
    return sorted(numeric + [i for i in alike if all(is_missing(row[i]) for row in rows)])


def _spoilt_at_its_start(cells: list[str]) -> bool:
    """`n/a,2.43` and `about 0.1,2.43` are data. `Scans,32` and pandas' `,0,1` are not."""
    others = cells[1:]
    if not (all(map(looks_numeric, others)) and any(map(_FRACTION.search, others))):
        return False
    return is_missing(cells[0]) or _SPOILT_NUMBER.search(cells[0].strip()) is not None


def _first_data_row(rows: list[list[str]], columns: list[int]) -> int | None:
    for index, row in enumerate(rows[: MAX_TITLE_LINES + 1]):
        cells = [row[column] for column in columns if column < len(row)]
        words = [cell for cell in cells if cell.strip() and not looks_numeric(cell)]
        # Repetitions may be named 1, 2, 3; and a row with one bad cell is still data, to refuse.
        names_columns = any(role(word) for word in words[:3] + words[-1:])
        has_row_above = index > 0 and len(rows[index - 1]) == len(row)
        starts_with_number = bool(cells) and looks_numeric(cells[0])
        follows_names = has_row_above and any(role(cell) for cell in rows[index - 1][:3])
        has_number = any(map(looks_numeric, cells))
        is_data = starts_with_number or follows_names or _spoilt_at_its_start(cells)
        if not names_columns and has_number and is_data:
            return index
    return None


def _filled(row: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


def _numbers_name_columns(names: list[str]) -> bool:
    """`echo,1,2` and `TE_ms,1,2` name columns. `Scans,32` and `TE_ms,0.2` are settings."""
    if "echo" in map(role, names[:2] + names[-1:]):
        return True
    numbers = [name for name in names if looks_numeric(name)]
    words = [name for name in names if name and not looks_numeric(name)]
    has_axis = any(role(word) in (*TIME_ROLES, "b") or time_scale(word) for word in words[:2])
    is_list = len(numbers) > len([word for word in words if not role(word)][1:]) + 1
    return has_axis and len(set(numbers)) == len(numbers) and (is_list or numbers == ["1"])


def _headers(above: list[list[str]], width: int) -> list[str]:
    """The row of names just above the numbers, joined with any row of units under it."""
    if not above or _filled(above[-1]) < min(width, 2):
        return []
    names = [cell.strip() for cell in above[-1]]
    if len(above) > 1 and _filled(above[-2]) >= min(width, 2):
        upper = [cell.strip() for cell in above[-2]]
        only_upper_has_names = any(map(role, upper[:3])) and not any(map(role, names[:3]))
        if len(upper) == len(names) and (only_upper_has_names or all(map(is_unit, names))):
            units = [unit if re.search(r"[^\s()\[\]\-–—]", unit) else "" for unit in names]
            return [f"{name} {unit}".strip() for name, unit in zip(upper, units, strict=True)]
    is_setting = any(map(looks_numeric, names)) and not _numbers_name_columns(names)
    return [] if is_setting else names


def _typed_headers(line: str, width: int) -> list[str]:
    """The names in a line such as `tau in ms   # signal in mV`, if it has one for each column."""
    line = re.sub(r"(?i)^columns?\s*[:=]", "", line[:_SAMPLE_CHARACTERS]).strip(" \t#")
    for cells in (*(re.split(gap, line) for gap in _NAME_GAPS), _TYPED_NAME.findall(line)):
        names = _headers([cells], width) if len(cells) == width else []
        if any(role(name) in (*TIME_ROLES, "b") for name in names):
            return names
    return []


def _commented_headers(comments: list[str], delimiter: str, width: int) -> list[str]:
    """NumPy writes its header as the last comment. An earlier one counts if it gives a unit."""
    lines = [line for line in comments[-MAX_TITLE_LINES:] if '"' not in line]
    if not lines:
        return []
    names = _headers([_split(line, delimiter) for line in lines[-2:]], width)
    if len(names) == width and any(map(role, names)):
        return names
    *earlier, last = (_typed_headers(line, width) for line in lines)
    with_unit = (names for names in reversed(earlier) if any(map(time_scale, names)))
    return last or next(with_unit, [])


def _refuse_ragged(rows: list[list[str]], lines: list[int], width: int, source: str) -> None:
    for row, line in zip(rows, lines, strict=True):
        if len(row) < width or _filled(row) > width:
            raise InputError(
                f"{source}, line {line} has {len(row)} cells where {width} are expected.",
                "The file may be cut short, or have decimal commas between commas. "
                "Give each row all its cells, blank where a value is missing.",
            )


def _refuse_split_decimals(values: Floats, source: str) -> None:
    """`68,2,43` is more likely 68 and 2.43 than three whole numbers."""
    last = values[:, -1]
    if values.shape[1] in (3, 4, 6) and last.min() >= 0 and last.max() > 0:
        raise InputError(
            f"{source} has only whole numbers between commas: some may be decimal commas.",
            "Save it with decimal points, or add a first line that names the columns.",
        )


def _whole_lines(text: str) -> list[str]:
    """A quoted cell may hold line breaks. Its lines are joined; the others keep their places."""
    lines = text.split("\n")
    for start in range(len(lines)) if '"' in text else ():
        while lines[start].count('"') % 2 and _OPEN_QUOTE.search(lines[start][-2000:]):
            later = range(start + 1, min(start + _LINES_IN_A_CELL, len(lines)))
            end = next((i for i in later if '"' in lines[i].replace('""', "")), None)
            if end is None or _COMMENT.match(lines[start]) or not _CLOSING_QUOTE.match(lines[end]):
                break
            joined = " ".join(filter(None, lines[start : end + 1]))
            lines[start : end + 1] = [joined] + [""] * (end - start)
    return lines


def _rows(
    text: str, source: str, delimiter: str | None
) -> tuple[list[list[str]], list[int], dict[int, str], str]:
    """The cells and line number of each row that holds anything, the comments, the delimiter."""
    _refuse_oversize(text.count("\n"), MAX_TABLE_ROWS, "lines", source)
    comments = {}
    lines: dict[int, str] = {}
    for number, line in enumerate(_whole_lines(text), start=1):
        if _COMMENT.match(line):
            comments[number] = line.lstrip("#% \t")
        elif line.strip(' \t,;"') and not re.fullmatch(r'"?sep=."?\s*', line):
            lines[number] = line
    try:
        delimiter = delimiter or _delimiter(_sample(list(lines.values())))
        gaps = text.count(delimiter)
        if delimiter == " ":  # a run of spaces is one gap
            gaps += text.count("\t")
            if gaps > MAX_TABLE_CELLS:
                gaps = sum(1 for _ in islice(re.finditer(r"[ \t]+", text), MAX_TABLE_CELLS + 1))
        _refuse_oversize(gaps, MAX_TABLE_CELLS, "cells", source)
        widest = max((line.count(delimiter) for line in lines.values()), default=0)
        _refuse_oversize(widest, MAX_TABLE_COLUMNS, "columns", source)
        return [_split(line, delimiter) for line in lines.values()], [*lines], comments, delimiter
    except csv.Error as error:
        raise InputError(f"{source} is not a table: {error}.", "Check its quotes.") from None


def _cells_as_numbers(
    cells: list[list[str]], lines: list[int], delimiter: str, source: str
) -> tuple[Floats, Floats | None]:
    real, imaginary = complex_parts(cells) or (cells, None)
    values = to_numbers(real, lines, delimiter, source)
    return values, None if imaginary is None else to_numbers(imaginary, lines, delimiter, source)


def parse_table(text: str, source: str, delimiter: str | None = None) -> Table:
    """Titles above the table and columns of text are set apart; nothing else is."""
    rows, lines, comments, delimiter = _rows(text, source, delimiter)
    start = _first_data_row(rows, _numeric_columns(_sample(rows)))
    if start is None:
        raise InputError(
            f"{source} holds no rows of numbers.",
            "Check that it is the file you meant, and that it was saved completely.",
        )
    notes = []
    opening = [comment for line, comment in comments.items() if line < lines[0]]
    above, last_title_line = rows[:start], lines[start - 1]
    rows, lines = rows[start:], lines[start:]
    width = _filled(rows[0])
    headers = _headers(above, width)
    if above and not headers and any(map(looks_numeric, above[-1])):
        notes.append(
            note("line-is-title", f"Line {last_title_line} was taken as a title, not as data.")
        )
    if not above:
        headers = _commented_headers(opening, delimiter, width)
    elif delimiter == " " and _filled(headers) > width:  # names may hold spaces
        headers = _typed_headers(text.split("\n")[last_title_line - 1], width) or headers
    named = max(_filled(headers), min(len(headers), width))
    width = named if headers else max(map(_filled, rows))
    _refuse_ragged(rows, lines, width, source)

    columns = _data_columns(rows, headers[:width])
    labels = {
        headers[i][:30] if headers and headers[i] else str(i + 1): [row[i].strip() for row in rows]
        for i in sorted(set(range(width)) - set(columns))[:_MOST_LABELS]
    }
    if names := [name for name in labels if role(name) not in ("group", "gradient")]:
        listed = ", ".join(names[:10])
        notes.append(note("columns-of-text", f"These columns hold no numbers: {listed}."))
    cells = [[row[i] for i in columns] for row in rows]
    values, imaginary = _cells_as_numbers(cells, lines, delimiter, source)
    if delimiter == "," and not headers and "." not in text and imaginary is None:
        _refuse_split_decimals(values, source)
    if missing := np.isnan(values).sum():
        line = lines[np.isnan(values).any(axis=1).argmax()]
        said = f"Missing values stay missing: {missing} in all, the first on line {line}."
        notes.append(note("values-missing", said))
    # A header's numbers are names, so each stands alone: `G (T/m),1,2` states no gradient.
    title_rows = [" ".join(row) for row in (above[:-1] if headers else above)]
    titles = "\n".join([*title_rows, *comments.values(), *headers[:_MOST_LABELS]])
    kept_headers = tuple(headers[i] for i in columns) if headers else ()
    simulated = bool(_SAYS_SIMULATED.search(titles))
    return Table(kept_headers, values, simulated, notes, titles, labels, imaginary)


def read_table(path: Path) -> Table:
    """A text file or an .xlsx workbook, whatever its name says."""
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if not raw.startswith(WORKBOOK_SIGNATURE):
        return parse_table(decode_text(raw, str(path)), str(path))
    text, notes = sheet_text(raw, str(path))
    table = parse_table(text, str(path), "\t")
    table.notes.extend(notes)
    return table
