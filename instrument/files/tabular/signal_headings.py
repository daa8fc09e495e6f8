"""What a heading says was done to a signal. Its scale does not matter, but a logarithm does."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.files.tabular.spelling import plain_heading
from sequences.errors import InputError
from sequences.notices import Notice, note, warning

_LN_OF_BASE = {"ln": 1.0, "loge": 1.0, "log10": math.log(10), "lg": math.log(10)}
_LN_OF_BASE |= {"log2": math.log(2), "db": math.log(10) / 20}

# Samples have any names, such as `log 3` or `1/2 strength`, so a formula needs a signal in it.
_SIGNAL = r"(?:[saimeuy]|mz|signal|amplitude|amp|intensity|magnitude|echo)"
_LOGARITHM = re.compile(
    r"(?P<minus>^- ?)?(?<![a-z])(?P<base>ln|lg|log(?: ?(?:10|2|e\b))?)"
    rf"(?: ?(?=[(\[|])| (?=[a-z])|(?={_SIGNAL}\b))"
    rf"|(?:\b{_SIGNAL} |[(\[])(?P<after>ln|lg|log(?:10|2)?)\b"
    rf"|(?:\b{_SIGNAL} (?:in )?|[(\[/] ?)(?P<decibels>db)[mv]?\b"
)
_INVERTED = re.compile(rf"(?<![\w.])(?:1|(?P<name>{_SIGNAL}) ?0) ?/ ?\(?{_SIGNAL}\b(?! ?\(?[0-9])")
_FUNCTION = re.compile(
    rf"√|\b(?:sqrt|exp) ?\(|\b(?:sqrt|squared|logarithm\w*)\b|\b{_SIGNAL} ?0?[)|]? ?\^"
)
_DIFFERENCE = re.compile(rf"(?<![\w.])(?:1|{_SIGNAL} ?(?:0|inf)) ?[-+] ?\(?{_SIGNAL}\b")
_REMEDY = "Give the signal itself, or its logarithm in a column named ln(signal) or log10(signal)."


def is_derived(header: str) -> bool:
    """Whether the column holds a function of the signal, and not the signal times a constant."""
    text = plain_heading(header)
    return any(form.search(text) for form in (_LOGARITHM, _INVERTED, _FUNCTION, _DIFFERENCE))


def plain_signal(
    header: str, values: NDArray[Any], source: object
) -> tuple[NDArray[Any], list[Notice]]:
    """The signal, with any logarithm undone. Another function of it is refused or questioned."""
    text, column = plain_heading(header), f"The column {header[:40]}"
    if _FUNCTION.search(text) or (_INVERTED.search(text) and not _LOGARITHM.search(text)):
        raise InputError(f"{source}: {column} holds a function of the signal.", _REMEDY)
    notes = []
    if found := _LOGARITHM.search(text):
        base = (found["base"] or found["after"] or found["decibels"]).replace(" ", "")
        is_scaled = found["base"] and re.search(r"[0-9] ?\*? ?$|- ?$", text[: found.start()])
        if base not in _LN_OF_BASE or is_scaled:
            cause = f"{source}: {column} holds a logarithm whose base or factor is not clear."
            raise InputError(cause, _REMEDY)
        sign = -1 if bool(found["minus"]) != bool(_INVERTED.search(text)) else 1
        with np.errstate(over="ignore"):
            values = np.exp(sign * _LN_OF_BASE[base] * values)
        if np.isinf(values).any():
            raise InputError(f"{source}: {column} is too large for a logarithm.", _REMEDY)
        notes.append(note("logarithm-undone", f"{column} is a logarithm, which was undone."))
    if _DIFFERENCE.search(text):
        said = f"{column} is read as the signal itself, though it is named as a difference."
        notes.append(warning("heading-not-understood", said, _REMEDY))
    return values, notes
