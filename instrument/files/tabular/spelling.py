"""One spelling for the many ways in which people write names, units and powers."""

import re
import unicodedata

_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
_POWER_OF_TEN = re.compile(
    r"(?:(?<![\w.])(?P<digits>[0-9]{1,9}(?:[.,][0-9]{1,20})?) ?[x*] ?|(?<![0-9.]))"
    r"10 ?\^ ?(?P<open>[({])?(?P<power>[+-]?[0-9]{1,2})(?(open)[)}])"
)
_SIGNS = str.maketrans("μ−–×·⋅", "u--***")


def plain_spelling(text: str) -> str:
    """`t / 10⁻³ µs` becomes `t / 1e-3 us`, and `τ³` becomes `τ^3`. Capitals stay."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(r"^\g<0>", text))
    text = text.translate(_SIGNS).replace("**", "^")
    return _POWER_OF_TEN.sub(lambda found: f"{found['digits'] or 1}e{found['power']}", text)


def plain_heading(header: str) -> str:
    """Also in small letters, with `echoTime_us` as `echo time us`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain_spelling(header[:200]))
    return " ".join(text.lower().replace("_", " ").split())
