"""Sets of repetitions, as people type and read them: 1-10,12."""

import bisect
import operator
import re
from collections.abc import Iterable, Sequence

from sequences.errors import InputError

Repetitions = str | int | Iterable[int | str]
_PART = re.compile(r"([0-9]{1,9})(?:(-)([0-9]{1,9})?)?")
_REMEDY = "Give numbers and ranges with commas between them, such as 1-10,12 or 11- for the rest."


def picked(given: Repetitions, available: Sequence[int]) -> set[int]:
    """Those of the sorted `available` that are named. A number that is not among them raises."""
    if isinstance(given, str) and given.strip().lower() in ("all", "none"):
        return set(available) if given.strip().lower() == "all" else set()
    found: set[int] = set()
    present = set(available)
    for part in _parts(given):
        if not (match := _PART.fullmatch(part)):
            raise InputError(f"{part:.40} is no repetition, nor a range of them.", _REMEDY)
        first = int(match[1])
        last = int(match[3] or (max([first, *available[-1:]]) if match[2] else first))
        if last < first:
            raise InputError(f"The range {part} runs backwards.", _REMEDY)
        for number in {first, last} - present:
            raise InputError(
                f"There is no repetition {number}.",
                f"Choose among {ranges(available, 10) or 'those that a finished run holds'}.",
            )
        found.update(
            available[bisect.bisect_left(available, first) : bisect.bisect_right(available, last)]
        )
    return found


def _parts(given: Repetitions) -> list[str]:
    if isinstance(given, str):
        return re.findall(r"[^\s,;]+", re.sub(r" ?[-–—] ?", "-", " ".join(given.split())))
    if isinstance(given, Iterable):
        return [part for one in given for part in _parts(one)]
    try:
        return [str(operator.index(given))]
    except TypeError:
        raise InputError(f"{given!r:.40} is no number of a repetition.", _REMEDY) from None


def unbroken(numbers: Iterable[int]) -> list[list[int]]:
    """The first and the last of each run of consecutive numbers."""
    spans: list[list[int]] = []
    for number in sorted(numbers):
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return spans


def ranges(numbers: Iterable[int], most: int | None = None) -> str:
    """Such as 1-10,12, cut short after `most` ranges."""
    spans = unbroken(numbers)
    shown = [str(first) if first == last else f"{first}-{last}" for first, last in spans[:most]]
    return ",".join([*shown, "…"] if len(shown) < len(spans) else shown)


def named(numbers: str) -> str:
    """Such as "repetition 9" or "repetitions 7-9", from what `ranges` gives."""
    return f"repetition {numbers}" if numbers.isdecimal() else f"repetitions {numbers}"


def in_blocks(numbers: Sequence[int], size: int) -> list[list[int]]:
    """By their numbers, so that leaving one out does not shift the later blocks."""
    if isinstance(size, bool) or not hasattr(size, "__index__") or size < 1:
        raise InputError(
            f"A block cannot hold {size!r:.40} repetitions.", "Give a whole number from 1 up."
        )
    blocks: dict[int, list[int]] = {}
    for number in numbers:
        blocks.setdefault((number - numbers[0]) // size, []).append(number)
    return list(blocks.values())


def bin_indices(bins: Repetitions | None, count: int) -> list[int] | None:
    """Counted from 0, of bins that a user counts from 1 and writes like repetitions."""
    try:
        return sorted(number - 1 for number in picked(bins or (), range(1, count + 1))) or None
    except InputError:
        raise InputError(
            f"The bins to draw cannot be {bins!s:.40}.",
            f"Give numbers from 1 to {count}, as in 2,5.",
        ) from None
