from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol
from sequences.rules import check_rules


def broken(**sequence):
    reports = check_rules(Protocol(sequence=sequence), max_listed=10**6)
    return {
        numeral: [violation.indices for violation in report.violations]
        for numeral, report in reports.items()
        if report.count
    }


def as_the_paper_words_them(heights, increments):
    h, m = dict(enumerate(heights, 1)), dict(enumerate(increments, 1))
    odd, even = [j for j in m if j % 2], [j for j in m if j % 2 == 0]
    return {
        "i": [(a, b) for a, b in combinations(h, 2) if h[a] == h[b]],
        "ii": [(a, b) for a, b in combinations(m, 2) if (b - a) % 2 and m[a] == m[b]],
        "iii": [
            (j, j - d, j + d)
            for j in m
            for d in range(2, min(j, len(m) + 1 - j), 2)
            if 2 * m[j] == m[j - d] + m[j + d]
        ],
        "iv": [
            (a, b, c, d)
            for a, b in combinations(even, 2)
            for c, d in combinations(odd, 2)
            if m[a] + m[b] == m[c] + m[d]
        ],
        "v": [
            (j, a, b)
            for j in m
            for a, b in combinations(even if j % 2 else odd, 2)
            if 2 * m[j] == m[a] + m[b]
        ],
    }


def test_the_papers_list_breaks_iii_three_times_and_v_four_times():
    found = broken()
    assert {numeral: len(indices) for numeral, indices in found.items()} == {"iii": 3, "v": 4}
    assert check_rules(load_protocol("paper"))["v"].violations[0].text == "2·m_7 = m_4 + m_8"


def test_the_papers_example_breaks_iii_and_vi():
    assert broken(tau_us=56, increments=[1, 3, 1, 2, 1]) == {"iii": [(3, 1, 5)], "vi": [()]}


@given(st.lists(st.integers(0, 9), max_size=14))
def test_counts_and_indices_match_the_rules_read_literally(increments):
    protocol = Protocol(sequence={"increments": increments})
    reports = check_rules(protocol, max_listed=10**6)
    for numeral, expected in as_the_paper_words_them(protocol.heights_us, increments).items():
        assert reports[numeral].count == len(expected)
        assert sorted(each.indices for each in reports[numeral].violations) == sorted(expected)


def test_explicit_heights_are_judged_like_their_increments():
    assert broken(heights_us=load_protocol("paper").heights_us) == broken()
    assert "vi" in broken(heights_us=[49, 63, 78])


def test_delta_must_exceed_two_pulse_lengths():
    assert check_rules(Protocol(pulses={"length_us": 7}))["vi"].count == 1
    assert check_rules(Protocol(pulses={"length_us": 6.9}))["vi"].count == 0


def test_a_long_cpmg_is_counted_exactly_and_listed_in_part():
    reports = check_rules(Protocol(sequence={"echo_time_us": 98, "echoes": 2001}))
    assert reports["i"].count == 2001 * 2000 // 2
    assert reports["iv"].count == (1000 * 999 // 2) ** 2
    assert len(reports["iv"].violations) == 1000


def test_too_many_different_spacings_are_refused():
    with pytest.raises(InputError, match="up to 5000"):
        broken(heights_us=[50 + n / 50 for n in range(6000)])
