import itertools

import numpy as np
import pytest

from sequences.coherence.leakage import echo_leakage, worst_leak
from sequences.design.by_information import TrainErrors
from sequences.design.designer import design_protocol
from sequences.design.request import DesignRequest
from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol
from sequences.rules import check_rules
from sequences.timing import b_values_ms_per_um2

PAPER_US = load_protocol("paper").heights_us


def design(setup=None, base=None, **request):
    return design_protocol(DesignRequest(**{"effort": 0.02} | request), setup, base)


def leakage(heights_us, *conditions):
    return worst_leak(echo_leakage(heights_us, *conditions))


@pytest.mark.parametrize("echoes", [1, 2, 7, 100, 300])
@pytest.mark.parametrize("seed", [0, 1])
def test_by_rules_keeps_all_six_with_short_heights(echoes, seed):
    protocol = design(echoes=echoes, by="rules", seed=seed)
    assert len(protocol.heights_us) == echoes
    assert [report.count for report in check_rules(protocol).values()] == [0] * 6
    assert (
        49 == min(protocol.heights_us) <= max(protocol.heights_us) <= 49 + 14 * (1.25 * echoes + 3)
    )


def test_even_a_narrow_search_halves_the_papers_leakage():
    heights_us = design(echoes=20, effort=0.1).heights_us
    assert sorted(heights_us) == [49 + 14 * step for step in range(20)]
    assert leakage(heights_us) < leakage(PAPER_US) / 2


def test_long_heights_do_not_spend_the_signal_early():
    heights_us = design(echoes=24, d0=3).heights_us
    allowed = 1.3 * b_values_ms_per_um2(sorted(heights_us)) + 0.5 / 3
    assert np.all(b_values_ms_per_um2(heights_us) <= allowed + 1e-9)


def test_a_train_that_outlasts_the_signal_leaks_less_than_the_authors():
    heights_us = design(echoes=70).heights_us
    assert len(set(heights_us)) == 70
    assert leakage(heights_us) < leakage(load_protocol("authors-101").heights_us[:70])


def test_the_seed_decides_the_train():
    first, again, other = (design(echoes=10, seed=seed).heights_us for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("by", "slack_us"), [("leakage", 0), ("rules", 70)])
def test_heights_cover_the_time_range(by, slack_us):
    heights_us = design(echoes=8, from_us=100, to_us=800, by=by).heights_us
    assert heights_us[0] == min(heights_us) == 91
    assert 800 - slack_us <= max(heights_us) < 814


@pytest.mark.parametrize(
    ("given", "tau_us", "delta_us"),
    [({"tau_us": 77}, 77, 14), ({"tau_us": 50}, 50, 20), ({"delta_us": 20}, 30, 20)],
)
def test_the_missing_one_of_tau_and_delta_is_chosen_to_keep_rule_vi(given, tau_us, delta_us):
    train = design(echoes=3, **given).sequence
    assert (train.tau_us, train.delta_us) == (tau_us, delta_us)


def test_the_bench_gives_the_pulses_and_a_base_the_rest(bench_setup):
    protocol = design(bench_setup.changed(rf={"pulse_length_us": 8}), echoes=4)
    assert protocol.pulses.length_us == 8
    assert check_rules(protocol)["vi"].count == 0
    base = Protocol(sequence={"echo_time_us": 98, "echoes": 9}, acquisition={"scans": 4})
    protocol = design(base=base, echoes=4)
    assert (protocol.acquisition.scans, len(protocol.heights_us)) == (4, 4)


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"echoes": 40, "to_us": 300}, "(?s)time range binds.*holds 19 heights.*to 595"),
        ({"echoes": 4, "from_us": 300, "to_us": 100}, "before its start"),
        ({"echoes": 1, "to_us": 300}, "number of echoes binds"),
        ({"echoes": 4, "tau_us": 50, "delta_us": 14}, r"(?s)Rule \(vi\) binds.*`tau_us` 49"),
        ({"echoes": 4, "delta_us": 4}, "twice the pulse length"),
        ({"echoes": 4, "tau_us": 7}, "shortest height binds"),
        ({"echoes": 4, "tau_us": 49, "from_us": 49}, "Give one"),
        ({"echoes": 4, "delta_us": 14.01}, "raster"),
        ({"echoes": 600}, "repetition_time_ms"),
        ({"echoes": 34, "to_us": 511, "by": "rules"}, r"keeps rules \(ii\) to \(v\)"),
    ],
)
def test_an_impossible_request_names_what_binds(request_, reason):
    with pytest.raises(InputError, match=reason):
        design(**request_)


def informed(quick, with_real_pulses=None, **request):
    errors = TrainErrors(quick, with_real_pulses or quick)
    asked = DesignRequest(**{"by": "information", "effort": 0.2} | request)
    return design_protocol(asked, errors_like=lambda protocol: errors).heights_us


def lateness(heights_us):
    """Least when the heights are as long as they can be, and fall."""
    return 1 / (heights_us @ 0.5 ** np.arange(len(heights_us)))


def test_annealing_finds_the_best_train_within_the_limit_as_trying_all_does():
    others = itertools.permutations(range(63, 148, 14), 4)
    trains = sorted((np.array([49, *rest]) for rest in others if 147 in rest), key=lateness)
    best = next(train for train in trains if leakage(train) <= 0.002)
    assert leakage(trains[0]) > 0.002
    found = informed(lateness, echoes=5, to_us=147, max_leakage=0.002, d0=0.121, effort=1)
    assert list(found) == list(best)


def test_real_pulses_choose_among_the_best():
    rated = {}

    def contrary(heights_us):
        return rated.setdefault(tuple(heights_us), 1 / lateness(heights_us))

    found = informed(lateness, contrary, echoes=8, to_us=301)
    assert rated[found] == pytest.approx(min(rated.values()), rel=1e-3)
    assert found != informed(lateness, echoes=8, to_us=301)


def test_a_limit_on_leakage_that_no_train_keeps_is_named():
    with pytest.raises(InputError, match="limit on leakage binds"):
        informed(lateness, echoes=20, max_leakage=1e-4, effort=0.01)


@pytest.mark.parametrize("echoes", [1, 2, 3])
def test_the_shortest_trains_can_be_annealed(echoes):
    assert sorted(informed(lateness, echoes=echoes)) == [49, 63, 77][:echoes]


def test_the_recommended_train_has_the_papers_range_and_a_long_height_early():
    protocol = load_protocol("interleaved-20")
    heights_us = protocol.heights_us
    assert (len(set(heights_us)), heights_us[0], min(heights_us), max(heights_us)) == (
        20,
        49,
        49,
        329,
    )
    assert max(heights_us[:5]) > 280
    assert leakage(heights_us) <= 0.01
    assert protocol.acquisition == Protocol().acquisition


def test_the_probes_duty_cycle_binds(bench_setup):
    with pytest.raises(InputError, match="duty cycle"):
        design(bench_setup.changed(rf={"max_duty_cycle": 1e-5}), echoes=20)


def test_the_shipped_20_echoes_beat_the_paper_at_a_like_b():
    heights_us = load_protocol("optimised-20").heights_us
    assert (len(heights_us), min(heights_us)) == (20, 49)
    assert max(heights_us) >= 300
    assert 0.8 <= b_values_ms_per_um2(heights_us)[-1] / b_values_ms_per_um2(PAPER_US)[-1] <= 1.15
    assert leakage(heights_us) <= 0.005
    for conditions in [(140, 0.121), (140, 2.2), (170, 0.121), (170, 2.2)]:
        assert leakage(heights_us, *conditions) <= leakage(PAPER_US, *conditions)


def test_the_other_presets_are_what_they_say():
    optimised = load_protocol("optimised-34").heights_us
    authors = load_protocol("authors-101").heights_us
    assert len(optimised) == 34
    assert leakage(optimised) <= 0.005
    assert (len(authors), authors[:20], authors[-1]) == (101, PAPER_US, 49 + 14 * 105)
    assert load_protocol("paper-tau77").heights_us == tuple(height + 28 for height in PAPER_US)
