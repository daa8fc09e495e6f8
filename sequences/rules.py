"""The six timing rules of Cai et al., and where a train breaks them.

Rules (ii) to (v) equate sums of increments m_j with equally many terms on each side, so they
hold for the pulse spacings 2τ + m_j·δ just the same. That makes them apply to any train.
They only aim at low leakage, which can be computed, so they count as rules of thumb.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice, product

import numpy as np

from sequences.arrays import Integers
from sequences.errors import InputError
from sequences.protocol import Protocol

MAX_LISTED = 1_000
MAX_DIFFERENT_SPACINGS = 5_000
_NS_PER_US = 1000

STATEMENTS = {
    "i": "no height is repeated",
    "ii": "no two increments an odd distance apart are equal",
    "iii": "no increment is the mean of the two that lie an even distance either side of it",
    "iv": "no two even-numbered increments sum to the same as two odd-numbered ones",
    "v": "no increment is the mean of two of the other parity",
    "vi": "τ mod δ = δ/2, and δ is over twice the pulse length",
}
RULES_OF_THUMB = ("ii", "iii", "iv", "v")


@dataclass(frozen=True)
class Violation:
    indices: tuple[int, ...]  # from 1, in the order of the text; none for rule (vi)
    text: str


@dataclass(frozen=True)
class RuleReport:
    count: int
    violations: tuple[Violation, ...]  # the first `MAX_LISTED` of them


def check_rules(protocol: Protocol, max_listed: int = MAX_LISTED) -> dict[str, RuleReport]:
    """Every rule, by its numeral, with an exact count of its violations."""
    heights_ns = np.rint(np.array(protocol.heights_us) * _NS_PER_US).astype(np.int64)
    spacings_ns = heights_ns[:-1] + heights_ns[1:]
    if (different := len(np.unique(spacings_ns))) > MAX_DIFFERENT_SPACINGS:
        raise InputError(
            f"The train has {different} different pulse spacings; "
            f"the rules are checked for up to {MAX_DIFFERENT_SPACINGS}.",
            "Check a shorter train.",
        )
    odd, even = _Parity(spacings_ns, first=1), _Parity(spacings_ns, first=2)

    def report(text: str, count: int, found: Iterable[tuple[int, ...]]) -> RuleReport:
        listed = islice(found, min(count, max_listed))
        return RuleReport(count, tuple(Violation(at, text.format(*at)) for at in listed))

    grid_violations = tuple(Violation((), text) for text in _grid_faults(protocol, heights_ns))
    return {
        "i": report("h_{} = h_{}", *_repeated_heights(heights_ns)),
        "ii": report("m_{} = m_{}", *_equal_across(odd, even)),
        "iii": report("2·m_{} = m_{} + m_{}", *_symmetric_means(spacings_ns)),
        "iv": report("m_{} + m_{} = m_{} + m_{}", *_equal_sums(even, odd)),
        "v": report("2·m_{} = m_{} + m_{}", *_means_across(odd, even)),
        "vi": RuleReport(len(grid_violations), grid_violations),
    }


_Findings = tuple[int, Iterable[tuple[int, ...]]]  # how many, and their indices on demand


def _indices_by_value(values: Integers, first: int, step: int) -> dict[int, list[int]]:
    indices = defaultdict(list)
    for position, value in enumerate(values.tolist()):
        indices[value].append(first + step * position)
    return dict(indices)


class _Parity:
    """The odd- or the even-numbered spacings, and what their pairs add up to."""

    def __init__(self, spacings_ns: Integers, first: int) -> None:
        own_ns = spacings_ns[first - 1 :: 2]
        self.indices = _indices_by_value(own_ns, first, step=2)
        values, repeats = np.unique(own_ns, return_counts=True)
        low, high = np.triu_indices(len(values))
        pairs = np.where(
            low == high, repeats[low] * (repeats[low] - 1) // 2, repeats[low] * repeats[high]
        )
        sums, which = np.unique((values[low] + values[high])[pairs > 0], return_inverse=True)
        counts = np.bincount(which, pairs[pairs > 0]).astype(np.int64)
        self.pair_counts = Counter(dict(zip(sums.tolist(), counts.tolist(), strict=True)))

    def pairs(self, total_ns: int) -> Iterator[tuple[int, ...]]:
        for value, indices in self.indices.items():
            if 2 * value == total_ns:
                yield from combinations(indices, 2)
            elif 2 * value < total_ns:
                partners = self.indices.get(total_ns - value, ())
                yield from (tuple(sorted(pair)) for pair in product(indices, partners))


def _repeated_heights(heights_ns: Integers) -> _Findings:
    groups = _indices_by_value(heights_ns, first=1, step=1).values()
    count = sum(math.comb(len(group), 2) for group in groups)
    return count, chain.from_iterable(combinations(group, 2) for group in groups)


def _equal_across(odd: _Parity, even: _Parity) -> _Findings:
    shared = [(indices, even.indices.get(value, [])) for value, indices in odd.indices.items()]
    count = sum(len(ours) * len(theirs) for ours, theirs in shared)
    return count, (tuple(sorted(pair)) for groups in shared for pair in product(*groups))


def _symmetric_means(spacings_ns: Integers) -> _Findings:
    def distances(at: int) -> Integers:
        before, after = spacings_ns[at::-2][1:], spacings_ns[at::2][1:]
        reach = min(len(before), len(after))
        return 2 + 2 * np.flatnonzero(before[:reach] + after[:reach] == 2 * spacings_ns[at])

    middles = range(1, len(spacings_ns) + 1)
    count = sum(len(distances(j - 1)) for j in middles)
    return count, ((j, j - d, j + d) for j in middles for d in distances(j - 1).tolist())


def _equal_sums(even: _Parity, odd: _Parity) -> _Findings:
    totals = sorted(even.pair_counts.keys() & odd.pair_counts.keys())
    count = sum(even.pair_counts[total] * odd.pair_counts[total] for total in totals)
    return count, (
        (*left, *right)
        for total in totals
        for left in even.pairs(total)
        for right in odd.pairs(total)
    )


def _means_across(odd: _Parity, even: _Parity) -> _Findings:
    middles = sorted(
        (
            (j, 2 * value, other)
            for own, other in ((odd, even), (even, odd))
            for value, indices in own.indices.items()
            if other.pair_counts[2 * value]
            for j in indices
        ),
        key=lambda middle: middle[0],
    )
    count = sum(other.pair_counts[total] for _, total, other in middles)
    return count, ((j, *pair) for j, total, other in middles for pair in other.pairs(total))


def _grid_faults(protocol: Protocol, heights_ns: Integers) -> Iterator[str]:
    tau_ns = int(heights_ns[0])
    if "delta_us" in protocol.sequence.keys_in_use and protocol.sequence.delta_us:
        delta_ns, origin = abs(round(protocol.sequence.delta_us * _NS_PER_US)), ""
    else:
        delta_ns = math.gcd(2 * tau_ns, *(heights_ns - tau_ns).tolist())
        origin = " (δ taken as the coarsest grid of the pulse spacings)"
    delta_us, pulse_us = delta_ns / _NS_PER_US, protocol.pulses.length_us
    if 2 * (tau_ns % delta_ns) != delta_ns:
        remainder_us = tau_ns % delta_ns / _NS_PER_US
        yield f"τ mod δ = {remainder_us:g} µs, not δ/2 = {delta_us / 2:g} µs{origin}"
    if delta_us <= 2 * pulse_us:
        yield f"δ = {delta_us:g} µs is not over twice the pulse length of {pulse_us:g} µs{origin}"
