"""What the name of a column says about it."""

import re
import unicodedata
from typing import Literal

TimeUnit = Literal["us", "ms", "s"]

MS_PER_UNIT: dict[TimeUnit, float] = {"us": 1e-3, "ms": 1.0, "s": 1e3}

_UNIT_SPELLINGS: dict[TimeUnit, str] = {
    "us": "us|usecs?|microseconds?",
    "ms": "ms|msecs?|milliseconds?",
    "s": "s|secs?|seconds?",
}
_ANY_TIME_UNIT = "|".join(_UNIT_SPELLINGS.values())
_SIGNAL_UNIT = "a u|au|arb|arb units?|[um]?v|counts?|units?"

_ROLES = {
    "echo": r"echo(?:es)?(?: ?(?:n|no|nr|num|number|index))?",
    "tau": r"tau|τ|half echo time",
    "echo time": r"te|echo ?time|2 ?tau|2 ?τ",
    "time": r"t|time|delay|(?:recovery|delay) time|recovery",
    "real": r"re|real(?: part)?",
    "imaginary": r"im|imag|imaginary(?: part)?",
    "signal": r"y|(?:echo |signal )?(?:amplitude|amp|signal|intensity|magnitude)",
    "other": (
        r"b(?: value)?(?: m?s .*)?|height|temp(?:erature)?(?: [ck])?|mean|average|index|unnamed 0"
        r"|sd|std|stdev|error|noise"
    ),
}


def _words(header: str) -> str:
    """`Echo time (µs)` and `echoTime_us` both become `echo time us`."""
    header = unicodedata.normalize("NFKC", header[:200]).replace("μ", "u")
    header = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", header.lower()))


def role(header: str) -> str | None:
    """One of the keys of `_ROLES`, or None for a name that says nothing, such as `rep 7`."""
    name = re.sub(rf" (?:in )?(?:{_ANY_TIME_UNIT}|{_SIGNAL_UNIT})$", "", _words(header))
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, name)), None)


def time_unit(header: str) -> TimeUnit | None:
    last_word = _words(header).rpartition(" ")[2]
    units = (unit for unit, names in _UNIT_SPELLINGS.items() if re.fullmatch(names, last_word))
    return next(units, None)


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the names."""
    bracketed = re.fullmatch(r"\(.*\)|\[.*\]", cell.strip())
    return bool(bracketed or re.fullmatch(f"|{_ANY_TIME_UNIT}|{_SIGNAL_UNIT}", _words(cell)))


def stem(header: str) -> str:
    """What `rep 1` and `rep 12` have in common."""
    return re.sub(r"\d+", "", header)
