"""Prospa's parameter files: one `name = value` on each line."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

from sequences.errors import InputError
from sequences.user_files.text import MEGABYTE, read_text

ParValue = float | str | tuple[float, ...]

MAX_PAR_BYTES = 2 * MEGABYTE

_NAME = re.compile(r"\w+")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)d?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?d?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_QUOTED = re.compile(r'["“”„]([^"“”]*)["“”]\s*(?:#.*)?|"(.*)"')
_SINGLE_PRECISION_DIGITS = 6


def parse_number(text: str) -> float | None:
    found = _NUMBER.fullmatch(text.strip())
    return float(found[1]) if found and math.isfinite(float(found[1])) else None


def _value(text: str, where: str) -> ParValue:
    if quoted := _QUOTED.fullmatch(text):
        return quoted[1] if quoted[2] is None else quoted[2]
    if text.startswith('"') and text.count('"') == 1:
        raise InputError(
            f"{where}: the text has no closing quote.",
            "Add it, or copy the file again if it was cut short.",
        )
    text = text.partition("#")[0].strip()
    if _MAYBE_THOUSANDS.fullmatch(text):
        raise InputError(
            f"{where}: {text} could be {text.replace(',', '.')} or {text.replace(',', '')}.",
            "Write the one that is meant.",
        )
    number = parse_number(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    if number is not None:
        return number
    if text.startswith("[") and text.endswith("]"):
        entries = [parse_number(entry) for entry in text[1:-1].split(",") if text[1:-1].strip()]
        if None not in entries:
            return tuple(entry for entry in entries if entry is not None)
    return text  # an unquoted word, or an expression that only Prospa can evaluate


def parse_entries(text: str, source: str) -> dict[str, dict[ParValue, int]]:
    """For each name, every distinct value that it is given, with the first line that gives it."""
    entries: dict[str, dict[ParValue, int]] = {}
    for line_number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        line = line.strip()
        if not line or line.startswith("#"):
            continue
        where = f"{source}, line {line_number}"
        name, equals, value_text = (part.strip() for part in line.partition("="))
        if not equals or not _NAME.fullmatch(name):
            raise InputError(
                f"{where}: {line[:60]!r} is not of the form name = value.",
                "Check that this is a Prospa parameter file, or start the line with #.",
            )
        entries.setdefault(name, {}).setdefault(_value(value_text, where), line_number)
    return entries


def conflict_error(source: str, name: str, lines: Mapping[ParValue, int]) -> InputError:
    given = [f"{str(value)[:60]} on line {line}" for value, line in lines.items()]
    return InputError(
        f"{source} gives {name} more than one value: {' and '.join(given[:5])}.",
        "In a copy of the file, delete the line that is wrong.",
    )


def parse_par(text: str, source: str = "The parameter file") -> dict[str, ParValue]:
    """Backslashes are no escapes. A key repeated with another value is refused."""
    entries = parse_entries(text, source)
    for name, lines in entries.items():
        if len(lines) > 1:
            raise conflict_error(source, name, lines)
    return {name: value for name, (value,) in entries.items()}


def read_par(path: Path) -> dict[str, ParValue]:
    return parse_par(read_text(path, MAX_PAR_BYTES), str(path))


def _format_number(name: str, number: float) -> str:
    if not math.isfinite(number):
        raise InputError(f"{name} = {number} cannot be written for Prospa.", "Give a number.")
    return repr(float(number)).removesuffix(".0")


def _format_value(name: str, value: ParValue) -> str:
    if isinstance(value, str):
        # A quote ends the text, $ starts an expression, and \ at the end escapes the quote.
        if re.search(r'["“”$]|\\$', value) or not value.isprintable():
            raise InputError(
                f"{name} = {value[:60]!r} cannot be kept as text in a Prospa parameter file.",
                "Remove quotes, $ signs, line breaks and any backslash at the end.",
            )
        return f'"{value}"'
    if isinstance(value, tuple | list):
        return f"[{','.join(_format_number(name, entry) for entry in value)}]"
    needs_double = float(f"{value:.{_SINGLE_PRECISION_DIGITS}g}") != value
    return _format_number(name, value) + ("d" if needs_double else "")


def _prospa_order(name: str) -> tuple[float, str]:
    digits = re.match(r"[0-9]+", name)
    return (float(digits[0]) if digits else math.inf, name.lower())


def format_par(values: Mapping[str, ParValue]) -> str:
    """Sorted, with CRLF and single backslashes. A number past six digits is marked as a double."""
    for name in values:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name!r} is not a Prospa name.", "Use letters and digits only.")
    names = sorted(values, key=_prospa_order)
    return "".join(f"{name} = {_format_value(name, values[name])}\r\n" for name in names)
