"""What the name of a column says about it. Every command learns that here."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from instrument.files.tabular.gradients import is_gradient_unit, names_gradient
from instrument.files.tabular.spelling import plain_heading

TimeUnit = Literal["us", "ms", "s"]
BUnit = Literal["ms/um2", "s/mm2", "s/cm2", "s/m2"]

MS_PER_UNIT: dict[TimeUnit, float] = {"us": 1e-3, "ms": 1.0, "s": 1e3}
B_UNITS: dict[BUnit, float] = {"ms/um2": 1.0, "s/mm2": 1e-3, "s/cm2": 1e-5, "s/m2": 1e-9}
TIME_ROLES = ("tau", "echo time", "time", "recovery")

# The spellings of each unit of time, by its size in ms.
_UNIT_SPELLINGS = {
    1e-6: "ns|nsecs?|nanoseconds?",
    1e-3: "us|usecs?|microseconds?",
    1.0: "ms|msecs?|milliseconds?",
    1e3: "s|secs?|seconds?",
    6e4: "mins?|minutes?",
}
_ANY_TIME_UNIT = "|".join(_UNIT_SPELLINGS.values())
_SIGNAL_UNIT = "a u|au|arb|arb units?|[um]?v|counts?|units?"

# A factor belongs to the unit only if it stands with it: `t / 1e-3 s`, `t (x1e-3 s)`, `t (0.1 s)`.
_POWER = r"1e[+-]?[0-9]{1,2}"
_FACTOR = (
    rf"(?:[(\[] ?[x*]?|[/, ](?<![x*] ))(?P<power> ?(?:{_POWER}|10-[0-9]))"
    r"|[(\[] ?(?P<decimal>10{0,6}|0[.,]0{0,5}1)"
)
_TIME_UNIT = re.compile(
    rf"(?:(?:{_FACTOR})[ *]?|(?<![^\W_]))(?P<unit>{_ANY_TIME_UNIT})[\W_]*(?:(?<=\.)[0-9]+)?$"
)
# Products such as `n*TE` are usual names of a plain time, so they are only questioned.
_FORMULA = re.compile(
    r"[\^√]|\* ?[0-9]{2}|/ ?[0-9]|(?<![\w.])(?:1 ?/|x ?[0-9]{2}|[0-9]{2,} ?\*|x?[0-9]+e[+-]?[0-9])"
    r"|\b(?:ln|lg|log[0-9]*|sqrt|exp(?= ?\()|squared|cubed|per$)\b"
)
_ECHO_TIME = r"te|t e|t ?echo|(?:spin )?echo ?time"
_MULTIPLES = {
    rf"\b(?:{_ECHO_TIME}) ?/ ?2\b": "half echo time",
    r"\b2 ?[x*] ?(?:tau|τ)|(?:tau|τ) ?[x*] ?2\b": "2tau",
}


def _time_names(names: str) -> str:
    """A name may be said twice over, as in `echo time TE` or `delay tau`."""
    return rf"(?:(?:time|delay) )?(?:{names})(?: (?:{names}))?"


# The names of each kind of column, in the words that `_words` leaves, without a unit.
_ROLES = {
    "echo": r"echo(?:es)?(?: ?(?:n|no|nr|num|number|index))?",
    "tau": _time_names(r"tau|τ|half echo time"),
    "echo time": _time_names(rf"{_ECHO_TIME}|2 ?tau|2 ?τ"),
    "time": _time_names(r"t|(?:elapsed |decay )?times?|delays?|zeit|temps|tiempo"),
    "recovery": _time_names(
        r"ti|t (?:i|inv|rec|sat)|(?:recovery|inversion|saturation)(?: time| delay)?"
    ),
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
_ANY_ROLE = re.compile("|".join(f"({names})" for names in _ROLES.values()))

_UM_PER_UNIT = {"um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_B_UNIT = re.compile(
    r"b ?[a-z]*? ?(?:in )?(?:x? ?(?:1e|10 ?)(?P<power>[0-9]{1,2}) )?(?<= )"
    r"(?P<time>ms|s|sec) (?:per )?(?P<length>[umc]?m) ?2"
)


@dataclass(frozen=True)
class Heading:
    """The parts of a column's name."""

    role: str | None  # a key of `_ROLES`, "gradient", or None for a name such as `rep 7`
    ms_per_unit: float | None  # if it ends in a unit of time, with any factor before that
    is_formula: bool  # such as `ln(t/s)`, `τ³` or `t × 1000`: no plain time, whatever its unit
    is_understood: bool  # no word of it is unknown


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text))


def _role_of(name: str) -> str | None:
    found = _ANY_ROLE.fullmatch(name)
    return [*_ROLES][found.lastindex - 1] if found and found.lastindex else None


def _without_time_unit(text: str) -> tuple[str, float | None]:
    """What stands before a unit of time, and that unit in ms."""
    if (found := _TIME_UNIT.search(text)) is None or re.search(r"\w min$", text):  # a minimum?
        return text, None
    sizes = _UNIT_SPELLINGS.items()
    size_ms = next(size for size, names in sizes if re.fullmatch(names, found["unit"]))
    factor = (found["power"] or found["decimal"] or "1").replace("10-", "1e-").replace(",", ".")
    return re.sub(r"(?: in)?[ /,(\[]*$", "", text[: found.start()]), float(factor) * size_ms


@lru_cache(maxsize=32_768)
def heading(header: str) -> Heading:
    """`Echo time (µs)`, `t_E / 10⁻⁶ s` and `TE_us` above a row of units all say the same."""
    text = plain_heading(header)
    for multiple, name in _MULTIPLES.items():
        text = re.sub(multiple, name, text)
    name, ms_per_unit = _without_time_unit(text)
    shorter, repeated = _without_time_unit(name)
    name = shorter if shorter and repeated == ms_per_unit else name
    is_formula = bool(_FORMULA.search(name) or re.search(r"[(\[]1 ?/", text))
    role = _role_of(_words(name))
    if role not in TIME_ROLES:  # then a number before a unit tells samples apart
        units = rf" (?!min$)(?:in )?({_ANY_TIME_UNIT}|{_SIGNAL_UNIT})(?: \1)?$"
        role = "gradient" if names_gradient(header) else _role_of(re.sub(units, "", _words(text)))
    if is_formula and role in TIME_ROLES:
        role = None
    unnumbered = _words(re.sub(r"(?<=\w) ?[0-9]$", "", name))
    is_understood = bool(role or unnumbered in ("", "x") or _role_of(unnumbered))
    return Heading(role, ms_per_unit, is_formula and role != "b", is_understood)


def role(header: str) -> str | None:
    """The kind of column that a name stands for, if any."""
    return heading(header).role


def time_scale(header: str) -> float | None:
    """What turns a column of times into ms, if its name says so: `t / 10^-3 s` gives 1."""
    return None if heading(header).is_formula else heading(header).ms_per_unit


def b_scale(header: str) -> float | None:
    """What turns a column of b into ms/µm², if its name has a unit: `b (10^9 s/m²)` gives 1."""
    text = plain_heading(header)
    found = _B_UNIT.fullmatch(_words(text))
    if found is None or (found["power"] and re.search(r"(?:10|1e)\W*-|b\W*[x*]", text)):
        return None  # b×10^9 may mean either multiplied or divided
    ms_per_unit = 1.0 if found["time"] == "ms" else 1e3
    return 10.0 ** int(found["power"] or 0) * ms_per_unit / _UM_PER_UNIT[found["length"]] ** 2


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the names."""
    bracketed = re.fullmatch(r"\(.*\)|\[.*\]", cell.strip())
    return bool(
        bracketed
        or re.fullmatch(f"|{_SIGNAL_UNIT}", _words(plain_heading(cell)))
        or _TIME_UNIT.fullmatch(f" {plain_heading(cell)}")
        or re.fullmatch(_ANY_TIME_UNIT, _words(plain_heading(cell)))
        or b_scale(f"b {cell}")
        or is_gradient_unit(cell)
    )


def stem(header: str) -> str:
    """What `rep 1` and `rep 12` have in common."""
    return re.sub(r"\d+", "", header)
