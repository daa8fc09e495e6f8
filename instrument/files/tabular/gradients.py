"""The gradient that a table states in words."""

import math
import re
from dataclasses import dataclass

from instrument.files.tabular.spelling import plain_spelling
from sequences.timing import PROTON_GAMMA_RAD_PER_S_T

T_PER_M_PER_KHZ_PER_MM = 2 * math.pi * 1e6 / PROTON_GAMMA_RAD_PER_S_T

_LONGEST_TITLES = 20_000
_BARE_T_PER_M = (1.0, 50.0)  # a number in this range is no magnet's in any other usual unit
_TESLAS = {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "g": 1e-4, "gauss": 1e-4, "kg": 0.1} | {
    name: T_PER_M_PER_KHZ_PER_MM * size for name, size in (("hz", 1e-6), ("khz", 1e-3), ("mhz", 1))
}
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
_UNIT = re.compile(
    rf"(?<![a-z])(?P<field>{'|'.join(_TESLAS)})(?P<per> ?/ ?| per |[ .*·⋅]?)"
    rf"(?P<length>{'|'.join(_METRES)})(?P<inverse>\^?\(?-1)?(?![a-z0-9])"
)
_NUMBER = r"(?<![\w.])(?:[0-9]{1,9}(?:[.,][0-9]{1,20})?|\.[0-9]{1,20})(?:e[+-]?[0-9]{1,2})?"
_ERROR = rf"(?: ?(?:±|\+/?-) ?{_NUMBER}| ?\([0-9]{{1,3}}\))?"
_GAP = r"""[\s=:,;"')\]]{0,8}"""
_NUMBER_BEFORE = re.compile(rf"({_NUMBER}){_ERROR}[\s,;(\[]{{0,4}}\Z")
_NUMBER_AFTER = re.compile(rf"{_GAP}-?({_NUMBER})")
_NAME = r"\bgrad(?:ient)?(?: ?(?:strength|amplitude|value|field|size|g ?[0xyz]?)\b)?"
_SYMBOL = r"\bg ?[0xyz]?"
_SETTING = re.compile(
    rf"(?:{_NAME}(?: ?[(\[][^)\]]{{0,20}}[)\]])?(?: ?[=:]|[\s,;]+(?:(?:of|is|was) )?(?=-?[0-9]))"
    rf"|{_SYMBOL} ?[=:]|^{_SYMBOL}[\s,;]+(?=-?[0-9]))(?P<value>.*)"
)
_BARE_NUMBER = re.compile(rf"""[\s"']*-?({_NUMBER})["']?\s*(?:\Z|[,;] ?\D|[,;]\Z)""")


@dataclass(frozen=True)
class StatedGradient:
    """A gradient that is named, whether or not it is understood."""

    words: str
    t_per_m: float | None = None
    unit_is_assumed: bool = False


def _plain(text: str) -> str:
    text = plain_spelling(text)
    return re.sub(r"[_ \t]+", " ", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)).lower().strip()


def _units(line: str) -> list[re.Match[str]]:
    """`T/m` and `T m-1`, but not `Tm`."""
    return [unit for unit in _UNIT.finditer(line) if unit["inverse"] or unit["per"].strip(" .*·⋅")]


def is_gradient_unit(cell: str) -> bool:
    """Whether it holds such a unit and nothing else."""
    text = _plain(cell[:200])
    return any(unit[0] == text for unit in _units(text))


def names_gradient(header: str) -> bool:
    """Whether a column holds gradients, as `G0`, `gradient strength` or `G (T/m)` do."""
    name = _plain(header[:200])
    is_named = re.match(rf"(?:(?:static|field|magnet) )*{_NAME}\b|g ?[0z]$", name)
    return bool(is_named or (_units(name) and not re.search(r"[0-9][ (\[]*[a-z]", name[2:])))


def _in_line(line: str) -> list[float | None]:
    """Each gradient with a unit, in T/m. The number may stand before its unit or after it."""
    found: list[float | None] = []
    for unit in _units(line):
        before = _NUMBER_BEFORE.search(line[max(unit.start() - 80, 0) : unit.start()])
        after = _NUMBER_AFTER.match(line, unit.end())
        if before and after and before[1].startswith("1e"):
            found.append(None)  # a factor of the unit, as in `G (1e-2 T/m) = 700`
        elif number := before or after:
            scale = _TESLAS[unit["field"]] / _METRES[unit["length"]]
            may_be_thousands = scale < 1 and re.fullmatch(r"[1-9]\d{0,2},\d{3}", number[1])
            found.append(None if may_be_thousands else float(number[1].replace(",", ".")) * scale)
    return found


def stated_in(text: str) -> StatedGradient | None:
    """From words such as `G0 = 7 T/m`, `gradient_khz_per_mm,300` or just `700 G/cm`."""
    stated = []
    for words in text[:_LONGEST_TITLES].split("\n"):
        line, words = _plain(words), words.strip()[:80]
        if values := _in_line(line):
            stated += [StatedGradient(words, value or None) for value in values]
        elif setting := _SETTING.search(line):
            bare = None if re.search(r"[(\[]", setting[0]) else _BARE_NUMBER.match(setting["value"])
            number = float(bare[1].replace(",", ".")) if bare else 0.0
            is_usual = _BARE_T_PER_M[0] <= number < _BARE_T_PER_M[1]
            stated.append(StatedGradient(words, number if is_usual else None, True))
    sure = [one for one in stated if not one.unit_is_assumed] or stated
    sizes = [one.t_per_m or 0.0 for one in sure]
    if sure and max(sizes) > 1.02 * min(sizes):
        return StatedGradient(" and ".join(dict.fromkeys(one.words for one in sure[:3])))
    return sure[0] if sure else None
