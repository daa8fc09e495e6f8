import math
from itertools import product

import numpy as np
import pytest

from sequences.coherence.leakage import direct_amplitudes, echo_leakage, worst_leak
from sequences.coherence.pathways import dephasing_us, strongest_pathways
from sequences.protocol import Protocol, load_protocol

GAMMA_G = 4.0930895


def pathways(heights_us, d0=0.121, count=8, **acquisition):
    protocol = Protocol(sequence={"heights_us": heights_us}, acquisition=acquisition)
    return strongest_pathways(
        protocol, direct_amplitudes(heights_us, 160, d0), 160, d0, 15.3, count
    )


def test_leakage_of_two_trains_computed_independently():
    annealed = [49, 63, 77, 91, 175, 203, 119, 133, 105, 147]
    annealed += [245, 161, 217, 287, 329, 273, 259, 315, 231, 301]
    paper = load_protocol("paper").heights_us
    assert worst_leak(echo_leakage(paper)) == pytest.approx(0.025, abs=5e-4)
    assert worst_leak(echo_leakage(annealed)) == pytest.approx(0.0059, abs=5e-5)


def test_a_repeated_height_leaks_one_stimulated_echo():
    h_ms, d0, flip = 0.2, 2.0, math.radians(160)
    extra_b = GAMMA_G**2 * h_ms**2 * (2 * h_ms + 2 / 3 * h_ms - 4 / 3 * h_ms)
    share = math.sin(flip) ** 2 / 2 / math.sin(flip / 2) ** 4 * math.exp(-extra_b * d0)
    assert echo_leakage([200, 200], 160, d0) == pytest.approx([0, share], abs=1e-8)
    (only,) = pathways([200, 200], d0)
    assert (only.notation, only.echo, only.removed_by_phase_cycle) == ("+0-", 2, False)
    assert only.share == pytest.approx(share)


def test_leakage_stays_accurate_where_the_direct_echo_is_tiny():
    leaks = echo_leakage([49, 63, 3001, 3507, 9000])
    assert leaks[:4] == pytest.approx(0, abs=1e-7)  # no other pathway meets these echoes
    assert math.isnan(leaks[4])


def test_named_pathways_are_all_that_refocus_and_add_up_to_the_leak():
    heights_us = load_protocol("paper").heights_us[:5]
    found = [each for each in pathways(heights_us, count=100) if not each.born_at_pulse]
    candidates = ("".join(("+", *middle, last)) for *middle, last in product(*["+-0"] * 4, "+-"))
    refocusing = {text for text in candidates if dephasing_us(text, heights_us)[1][-1] == 0}
    assert {each.notation for each in found} == refocusing - {"+-+-+-"}
    assert sum(each.share for each in found) == pytest.approx(echo_leakage(heights_us)[-1])


@pytest.mark.parametrize(("cycle", "removed"), [("none", False), ("two-step", True)])
def test_the_phase_cycle_removes_just_those_born_at_refocusing_pulses(cycle, removed):
    found = {each.notation: each for each in pathways([50, 100, 50, 50], phase_cycle=cycle)}
    assert {each.removed_by_phase_cycle for each in found.values() if each.born_at_pulse} == {
        removed
    }
    assert {each.removed_by_phase_cycle for each in found.values() if not each.born_at_pulse} == {
        False
    }


def test_a_near_miss_is_listed_only_inside_the_window():
    (near,) = pathways([100, 105])
    assert (near.notation, near.offset_us) == ("+0-", -5)
    assert pathways([100, 109]) == []
    assert np.abs(echo_leakage([100, 105])).max() < 1e-12
