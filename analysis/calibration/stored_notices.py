"""Codes for the warnings of calibrations that were stored as bare sentences (version 1)."""

import re

from sequences.notices import Notice, note, warning

_UNKNOWN_T2 = re.compile(r"The T2 of .* is not known, so its relaxation counts as A_p\(n\)\.", re.S)
_WRONG_LIQUID = re.compile(r"(.* Every result with this calibration is biased\.) (.*)", re.S)


def coded(sentence: str) -> Notice:
    """Every such warning is a doubt, but that about an unknown T2, which the bands allow for."""
    if _UNKNOWN_T2.fullmatch(sentence):
        return note("calibrant-t2-unknown", sentence)
    if found := _WRONG_LIQUID.fullmatch(sentence):
        return warning("calibrant-contradicted", *found.groups())
    return warning("calibration-stored-doubt", sentence)
