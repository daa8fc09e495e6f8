"""The exchange rate from plain arrays, against two-site theory."""

import numpy as np
import pytest

from analysis.exchange.arrhenius import activation_energy_kj_per_mol
from analysis.pipeline import AnalysisOptions, analyze_each, analyze_steps
from tests.two_sites import POINTS, noisy, played, signal

PAPER = AnalysisOptions(method="paper")
EITHER = pytest.mark.parametrize("options", [AnalysisOptions(), PAPER], ids=["ours", "paper"])


def codes(result):
    return {notice.code.removeprefix("exchange-") for notice in result.warnings}


@pytest.mark.parametrize("rate_per_s", [5, 40, 300])
@pytest.mark.parametrize("inside", [0.2, 0.7])
def test_two_sites_give_their_rate(rate_per_s, inside):
    result = analyze_steps(noisy(signal(rate_per_s, inside), 0.0005), played())
    found = result.quantities["exchange_rate_per_s"]
    assert found.value == pytest.approx(rate_per_s, rel=0.04)
    assert found.low < rate_per_s < found.high
    assert result.exchange.one_rate
    assert codes(result) == ({"near-t1"} if rate_per_s == 5 else set())


@pytest.mark.parametrize("rate_per_s", [5, 10, 20, 60])
def test_pools_with_yeasts_unlike_t1_are_near_their_rate_or_warned_of(rate_per_s):
    result = analyze_steps(noisy(signal(rate_per_s, 0.45, (2800, 350)), 0.001), played())
    is_near = result.exchange.rate_per_s.value == pytest.approx(rate_per_s, rel=0.1)
    assert is_near or codes(result) == {"near-t1"}


def test_mid_points_that_fall_nearly_to_nothing_are_still_a_signal():
    points = [POINTS[index] for index in (0, 20, 1, 5, 9, 13, 17, 19, 21)]
    found = analyze_steps(noisy(signal(200, 0.05, points=points), 0.002), played(points)).exchange
    assert found.rate_per_s.value == pytest.approx(200, rel=0.1)


def test_intervals_hold_at_the_labs_noise_and_are_not_idle():
    rows = noisy(np.tile(signal(60), (30, 1)))
    rates = [one.exchange.rate_per_s for one in analyze_each(rows, played())]
    assert sum(one.low < 60 < one.high for one in rates) >= 26
    scatter = np.std([one.value for one in rates])
    assert np.mean([one.high - one.low for one in rates]) < 1.5 * 4 * scatter


def test_the_papers_estimator_returns_the_rate_of_its_own_model():
    time_s = np.array(POINTS)[:, 2] / 1000
    ends = 0.9 * np.exp(-1.3 * time_s) + 0.1 * np.exp(-60 * time_s)
    ratio = np.where(np.arange(22) % 2, 0.3 * np.exp(-123 * time_s) + 0.5, 1)
    found = analyze_steps(ends * ratio, played(), PAPER).exchange
    assert found.estimator == "paper"
    assert found.rate_per_s.value == pytest.approx(123, rel=1e-3)


def test_two_rates_are_named_and_stay_on_the_papers_scale():
    both = noisy((signal(320) + signal(30)) / 2, 0.002)
    ours, theirs = (analyze_steps(both, played(), one) for one in (AnalysisOptions(), PAPER))
    assert ours.exchange.one_rate is False
    assert ours.has("exchange-several-rates")
    assert ours.exchange.rate_per_s.value == pytest.approx(theirs.exchange.rate_per_s.value, 0.2)


@EITHER
@pytest.mark.parametrize(
    "sample",
    [
        signal(0),
        signal(0, d=(0.14, 0.14)),
        signal(0, d=(0.2, 0.02), t1_ms=(40, 900)),
        np.zeros(22),
    ],
    ids=["sealed", "octanol", "sealed, unlike T1", "water"],
)
def test_no_rate_without_exchange(sample, options):
    for result in analyze_each(noisy(np.tile(sample, (3, 1))), played(), options):
        assert result.exchange.rate_per_s is None
        assert result.quantities["exchange_rate_per_s"].withheld == result.exchange.withheld
        assert "pure liquid" in result.exchange.withheld


@pytest.mark.parametrize(("rate_per_s", "side"), [(0.7, "below"), (5000, "above")])
def test_a_rate_out_of_reach_is_not_given(rate_per_s, side):
    result = analyze_steps(noisy(signal(rate_per_s), 0.001), played())
    assert codes(result) == {"out-of-reach"}
    assert side in result.exchange.withheld


def test_a_second_t1_is_not_taken_for_exchange():
    short_t1 = 0.7 + 0.3 * np.exp(-np.array(POINTS)[:, 2] / 40)
    result = analyze_steps(noisy(signal(100) * short_t1, 0.002), played())
    assert result.exchange.rate_per_s.value == pytest.approx(100, rel=0.08)
    assert result.warnings == []


def test_a_sample_that_swells_during_the_set_is_named():
    swollen = noisy(signal(100) * np.where(np.arange(22) >= 10, 1.1, 1))
    ours, theirs = (analyze_steps(swollen, played(), one) for one in (AnalysisOptions(), PAPER))
    assert codes(ours) == codes(theirs) == {"changed-in-set"}
    assert ours.exchange.rate_per_s is None
    assert not ours.steady


def test_one_bad_point_is_left_out():
    spoilt = noisy(signal(100), 0.003)
    spoilt[7] *= 1.15
    result = analyze_steps(spoilt, played())
    assert result.exchange.rate_per_s.value == pytest.approx(100, rel=0.05)
    assert any("mid point at 4 ms" in notice for notice in result.notices)


def test_sets_with_unlike_rates_are_not_averaged_in_silence():
    alike = analyze_steps(noisy(np.array([signal(100)] * 4)), played())
    unlike = analyze_steps(noisy(np.array([signal(100)] * 2 + [signal(40)] * 2)), played())
    assert (alike.steady, codes(alike)) == (True, set())
    assert (unlike.steady, codes(unlike)) == (False, {"sets-disagree"})


def test_a_gap_in_a_weaker_set_makes_no_step():
    rows = noisy(np.array([signal(100), 0.6 * signal(100)]), 0.001)
    rows[1, 5:8] = np.nan
    found = analyze_steps(rows, played()).exchange
    assert found.rate_per_s.value == pytest.approx(100, rel=0.04)


@pytest.mark.parametrize("points", [POINTS[1::2], POINTS[::2], POINTS[:6]])
def test_too_few_kinds_or_times_give_no_rate(points):
    result = analyze_steps(signal(100, points=points), played(points))
    assert codes(result) == {"too-few-points"}


def test_equal_heights_are_questioned():
    points = [(0.587, 0.587, tm) if a > 0.5 else (a, b, tm) for a, b, tm in POINTS]
    result = analyze_steps(noisy(signal(100, points=points)), played(points))
    assert codes(result) == {"equal-heights"}


def test_the_activation_energy_is_that_of_the_law():
    celsius = np.array([7, 25, 25, 35])
    rates = 140 * np.exp(-40e3 / 8.314 * (1 / (celsius + 273.15) - 1 / 298.15))
    assert activation_energy_kj_per_mol(celsius, rates).value == pytest.approx(40, rel=1e-3)
    rng = np.random.default_rng(0)
    found = [
        activation_energy_kj_per_mol(celsius, rates * rng.normal(1, 0.1, 4)) for _ in range(60)
    ]
    assert sum(one.low < 40 < one.high for one in found) >= 52
    assert activation_energy_kj_per_mol([24, 25, 26], rates[:3]) is None
