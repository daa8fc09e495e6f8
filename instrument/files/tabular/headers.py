"""What the name of a column says about it."""

import re
import unicodedata
from typing import Literal

from instrument.files.tabular.gradients import is_gradient_unit, names_gradient

TimeUnit = Literal["us", "ms", "s"]
BUnit = Literal["ms/um2", "s/mm2", "s/cm2", "s/m2"]

MS_PER_UNIT: dict[TimeUnit, float] = {"us": 1e-3, "ms": 1.0, "s": 1e3}
B_UNITS: dict[BUnit, float] = {"ms/um2": 1.0, "s/mm2": 1e-3, "s/cm2": 1e-5, "s/m2": 1e-9}
TIME_ROLES = ("tau", "echo time", "time", "recovery")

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
    "time": r"t|time|delay(?: time)?",
    "recovery": r"ti|(?:recovery|inversion|saturation)(?: time| delay)?",
    "b": r"b(?: ?(?:val|value|factor)s?)?(?: (?:in |x ?)?(?:m?s|sec|1e|10).*)?",
    "real": r"re|real(?: part)?",
    "imaginary": r"im|imag|imaginary(?: part)?",
    "signal": r"y|(?:echo |signal )?(?:amplitude|amp|signal|intensity|magnitude)",
    "group": (
        r"(?:sample|specimen|liquid|solvent|subject|condition|group|series|rep|repetition|replicate"
        r"|run)(?: (?:name|id|no|nr|number))?|name|label"
    ),
    "other": (
        r"height|temp(?:erature)?(?: [ck])?|mean|average|index|unnamed 0"
        r"|(?:.* )?(?:sd|std|stdev|sem|sigma|err|error|noise|fit|fitted|residuals?)"
        r"|phase(?: deg| rad)?"
    ),
}

_UM_PER_UNIT = {"um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_B_UNIT = re.compile(
    r"b ?[a-z]*? ?(?:in )?(?:x? ?(?:1e|10 ?)(?P<power>[0-9]{1,2}) )?(?<= )"
    r"(?P<time>ms|s|sec) (?:per )?(?P<length>[umc]?m) ?2"
)


def _words(header: str) -> str:
    """`Echo time (µs)` and `echoTime_us` both become `echo time us`."""
    header = unicodedata.normalize("NFKC", header[:200]).replace("μ", "u")
    header = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", header.lower()))


def role(header: str) -> str | None:
    """A key of `_ROLES`, "gradient", or None for a name that says nothing, such as `rep 7`."""
    if names_gradient(header):
        return "gradient"
    name = re.sub(rf" (?:in )?(?:{_ANY_TIME_UNIT}|{_SIGNAL_UNIT})$", "", _words(header))
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, name)), None)


def time_unit(header: str) -> TimeUnit | None:
    """The unit of time that ends a name, if one does."""
    last_word = _words(header).rpartition(" ")[2]
    units = (unit for unit, names in _UNIT_SPELLINGS.items() if re.fullmatch(names, last_word))
    return next(units, None)


def b_scale(header: str) -> float | None:
    """What turns a column of b into ms/µm², if its name has a unit: `b (10^9 s/m²)` gives 1."""
    found = _B_UNIT.fullmatch(_words(header))
    if found is None or (found["power"] and re.search(r"(?:10|1e)\W*[-−⁻]|b\W*[x×*]", header)):
        return None  # b×10^9 may mean either multiplied or divided
    ms_per_unit = 1.0 if found["time"] == "ms" else 1e3
    return 10.0 ** int(found["power"] or 0) * ms_per_unit / _UM_PER_UNIT[found["length"]] ** 2


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the names."""
    bracketed = re.fullmatch(r"\(.*\)|\[.*\]", cell.strip())
    return bool(
        bracketed
        or re.fullmatch(f"|{_ANY_TIME_UNIT}|{_SIGNAL_UNIT}", _words(cell))
        or b_scale(f"b {cell}")
        or is_gradient_unit(cell)
    )


def stem(header: str) -> str:
    """What `rep 1` and `rep 12` have in common."""
    return re.sub(r"\d+", "", header)
