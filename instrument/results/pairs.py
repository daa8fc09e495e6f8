"""Whether samples that are paired by their order also belong together by their names."""

import re
from collections import Counter
from collections.abc import Sequence

from instrument.results.likeness import Sample
from sequences.notices import Notice, listed, warning

# A number without its leading zeros, or a word, which ends at a capital as in "cordA".
_PART = re.compile(r"[1-9][0-9]*|[^\W\d_][^\W\d_A-Z]*")


def mismatched_pairs(samples: Sequence[Sample]) -> list[Notice]:
    """A warning for each group whose names do not follow those of the first, pair by pair."""
    groups: dict[str, list[Sample]] = {}
    for sample in samples:
        groups.setdefault(sample.group, []).append(sample)
    reference, *others = groups.values()
    notices = []
    for group in others:
        odd = unmatched(_names(reference), _names(group))
        if pairs := [f"{reference[index].label} with {group[index].label}" for index in odd]:
            text = f"Samples are paired by their order, and these names differ: {listed(pairs)}."
            remedy = "Give the same samples in each group, in one order, and leave out lone ones."
            notices.append(warning("pairs-mismatched", text, remedy))
    return notices


def unmatched(first: Sequence[str], second: Sequence[str]) -> list[int]:
    """The places at which two names have nothing of their own in common, or fit others better."""
    ours, theirs = _own_parts(first), _own_parts(second)
    odd = []
    for index, (one, partner) in enumerate(zip(ours, theirs, strict=True)):
        best = max(1, *((one & other).total() for other in theirs))
        if one != partner and (one & partner).total() < best:
            odd.append(index)
    return odd


def _names(group: Sequence[Sample]) -> list[str]:
    """Samples that share one name are told apart by their paths."""
    names = [sample.evaluation.label for sample in group]
    return names if len(set(names)) > 1 else [str(one.data.path.resolve()) for one in group]


def _own_parts(names: Sequence[str]) -> list[Counter[str]]:
    """The words and numbers of each name, but for those that all have, such as "before"."""
    parts = [Counter(map(str.casefold, _PART.findall(name))) for name in names]
    shared = Counter({part: min(each[part] for each in parts) for part in parts[0]})
    return [each - shared for each in parts]
