"""What the name of a column says about it."""

import math
import re
import unicodedata
from typing import Literal

from sequences.timing import PROTON_GAMMA_RAD_PER_S_T

TimeUnit = Literal["us", "ms", "s"]
BUnit = Literal["ms/um2", "s/mm2", "s/cm2", "s/m2"]

MS_PER_UNIT: dict[TimeUnit, float] = {"us": 1e-3, "ms": 1.0, "s": 1e3}
B_UNITS: dict[BUnit, float] = {"ms/um2": 1.0, "s/mm2": 1e-3, "s/cm2": 1e-5, "s/m2": 1e-9}
T_PER_M_PER_KHZ_PER_MM = 2 * math.pi * 1e6 / PROTON_GAMMA_RAD_PER_S_T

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
    "gradient": r"(?:g|gradient) (?:in )?(?:m?t|khz)(?: per)? m?m|gradient",
    "real": r"re|real(?: part)?",
    "imaginary": r"im|imag|imaginary(?: part)?",
    "signal": r"y|(?:echo |signal )?(?:amplitude|amp|signal|intensity|magnitude)",
    "other": (
        r"height|temp(?:erature)?(?: [ck])?|mean|average|index|unnamed 0"
        r"|sd|std|stdev|error|noise"
    ),
}

_UM_PER_UNIT = {"um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_B_UNIT = re.compile(
    r"b ?[a-z]*? ?(?:in )?(?:x? ?(?:1e|10 ?)(?P<power>[0-9]{1,2}) )?(?<= )"
    r"(?P<time>ms|s|sec) (?:per )?(?P<length>[umc]?m) ?2"
)
_GRADIENT_UNIT = r"(?:m?t(?:/|[ _]per[ _])m|khz(?:/|[ _]per[ _])mm)"
_GRADIENT = re.compile(
    rf"\b(?:gradient|g)(?:[ _(\[]{{1,3}}(?P<before>{_GRADIENT_UNIT})[)\]]?)?[ =:,;]{{1,4}}"
    rf"(?P<number>[0-9]{{1,6}}(?:[.,][0-9]{{1,20}})?)"
    rf"(?(before)|[ ,;]{{0,3}}(?P<after>{_GRADIENT_UNIT}))",
    re.IGNORECASE,
)
_LONGEST_TITLES = 20_000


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


def gradient_t_per_m(text: str) -> float | None:
    """From words such as `gradient: 7 T/m`, `gradient_t_per_m = 7` or `G = 300 kHz/mm`."""
    found = _GRADIENT.search(text[:_LONGEST_TITLES])
    if found is None:
        return None
    unit = _words(found["before"] or found["after"]).split()[0]
    scale = {"t": 1.0, "mt": 1e-3, "khz": T_PER_M_PER_KHZ_PER_MM}[unit]
    return float(found["number"].replace(",", ".")) * scale or None


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the names."""
    bracketed = re.fullmatch(r"\(.*\)|\[.*\]", cell.strip())
    return bool(
        bracketed
        or re.fullmatch(f"|{_ANY_TIME_UNIT}|{_SIGNAL_UNIT}", _words(cell))
        or b_scale(f"b {cell}")
    )


def stem(header: str) -> str:
    """What `rep 1` and `rep 12` have in common."""
    return re.sub(r"\d+", "", header)
