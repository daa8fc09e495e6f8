"""From the cells of a table to numbers, in whichever way the table writes them."""

import math
import re

import numpy as np

from sequences.arrays import Floats
from sequences.errors import InputError

_MISSING = {"", "-", "nan", "na", "n/a", "null", "none"}
# A spreadsheet's errors, and NaN as programs built with Microsoft's C library print it.
_ERROR_VALUE = re.compile(r"#[A-Z/0]+[!?]?|-?1[.,]#(?:IND|QNAN)0*|-?nan\(ind\)")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": "", "\u202f": "", "\u2009": ""})
_TYPOGRAPHY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
# Loose on purpose: "(1.5)" and "3 ms" mark a numeric column, and are then refused by line.
_NUMERIC = re.compile(r"[(+-]?[.,]?\d[\d.,]*+(?:[eE][+-]?\d++)?(?:[-)]| ?[^\W\d]{1,3}| ?%)?")


_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_UNSIGNED = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][+-]?\d++)?"
# As NumPy and MATLAB write them: (1.5+2j), 1.5-2i.
_COMPLEX = re.compile(
    rf"\(?(?P<real>[+-]?{_UNSIGNED}) ?(?:\+|(?=-))(?P<imag>-? ?{_UNSIGNED})[ij]\)?"
)


def _grouped(thousands: str, decimal: str) -> re.Pattern[str]:
    return re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?:[{decimal}]\d*)?")


# By decimal mark: a number whose thousands are set off by the other mark.
_GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}


def _plain(cell: str) -> str:
    cell = cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def looks_numeric(cell: str) -> bool:
    cell = _plain(cell)
    return bool(_NUMERIC.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def is_one_number(cell: str) -> bool:
    """Stricter than `looks_numeric`: `0.1,0.9,7` is three."""
    cell = _plain(cell)
    if cell.count(".") + cell.count(",") < 2:
        return looks_numeric(cell)
    return any(form.fullmatch(cell) for form in (*_GROUPED.values(), _COMPLEX))


def complex_parts(rows: list[list[str]]) -> tuple[list[list[str]], list[list[str]]] | None:
    """The cells of the real and of the imaginary parts. None if no cell is complex."""
    if not any("j" in line or "i" in line for line in map("".join, rows)):
        return None
    found = [[_COMPLEX.fullmatch(cell.strip()) or cell for cell in row] for row in rows]
    real = [[one if isinstance(one, str) else one["real"] for one in row] for row in found]
    imaginary = [
        ["0" if isinstance(one, str) else one["imag"].replace(" ", "") for one in row]
        for row in found
    ]
    return None if real == rows else (real, imaginary)


def is_missing(cell: str) -> bool:
    cell = _plain(cell)
    return cell.lower() in _MISSING or _ERROR_VALUE.fullmatch(cell) is not None


def _proves(mark: str, cell: str) -> bool:
    """Whether the cell can only have this decimal mark: 1.5 and 1,234.5 can, 1.234 cannot."""
    other = "," if mark == "." else "."
    is_last = cell.rfind(mark) > cell.rfind(other)
    return is_last and not is_missing(cell) and not _GROUPED[other].fullmatch(_plain(cell))


def _decimal_mark(rows: list[list[str]], delimiter: str, source: str) -> str:
    def first_proof(mark: str) -> str | None:
        marked = (cell for row in rows for cell in row if mark in cell)
        return next((cell for cell in marked if _proves(mark, cell)), None)

    point, comma = first_proof("."), first_proof(",")
    if point and comma:
        raise InputError(
            f"{source} mixes decimal points ({point[:30]}) with decimal commas ({comma[:30]}).",
            "Use one of them throughout.",
        )
    if point or comma:
        return "." if point else ","
    # Semicolons come from regions where a point may set off thousands.
    marks = ",." if delimiter == ";" else ","
    for cell in (cell for row in rows for cell in row):
        if any(mark in cell for mark in marks):
            raise InputError(
                f"{source}: {cell[:30]} may have a decimal mark or a thousands separator, "
                "and no other number settles which.",
                "Save the table with commas between cells, decimal points, and no separators "
                "of thousands.",
            )
    return "."


def _number(cell: str, mark: str) -> float | None:
    if is_missing(cell):
        return math.nan
    cell = _plain(cell)
    if _GROUPED[mark].fullmatch(cell):
        cell = cell.replace("," if mark == "." else ".", "")
    try:
        number = float(cell.replace(mark, "."))
    except ValueError:
        return None
    return None if math.isinf(number) else number


def to_numbers(rows: list[list[str]], lines: list[int], delimiter: str, source: str) -> Floats:
    """A blank cell, NaN, n/a or a spreadsheet's error is NaN; any other text is refused."""
    mark = _decimal_mark(rows, delimiter, source)
    values = np.empty((len(rows), len(rows[0])))
    for index, row in enumerate(rows):
        try:
            if mark == ".":
                values[index] = [float(cell) for cell in row]
                if not np.isinf(values[index]).any():
                    continue
        except ValueError:
            pass  # the slower reading below knows more spellings, and names the cell
        numbers = [_number(cell, mark) for cell in row]
        if None in numbers:
            raise InputError(
                f"{source}, line {lines[index]}: {row[numbers.index(None)].strip()[:40]!r} "
                "is not a plain, finite number.",
                "Write it like -1.5, with any unit in the header, or leave the cell blank.",
            )
        values[index] = numbers
    return values
