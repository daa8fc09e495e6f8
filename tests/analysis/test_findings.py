"""Groups and time courses, on results whose numbers are made here."""

import numpy as np
import pytest
from scipy import stats

from analysis.findings.course import find_trend
from analysis.findings.estimates import Estimates
from analysis.findings.groups import contrast, group_differences
from analysis.results import BinnedCurve, DiffusionResult, FittedDecay, Interval
from sequences.errors import InputError

EDGES_US = [0.0, 50, 100, 150, 200, 275, 350, 475, 614]
CURVE = np.linspace(2.0, 1.2, 8)
B_VALUES = np.linspace(0.05, 3, 20)


def result(values, band=1e-9, **more):
    curve = BinnedCurve(edges_us=EDGES_US, value=values, low=values - band, high=values + band)
    made = DiffusionResult(method="modes", calibrated=True, d_inst=curve, warnings=[])
    return made.model_copy(update=more)


def samples(random, count, shift=0.0, scatter=0.04):
    """Bins that move together, as those of an inversion do."""
    noise = random.normal(size=(count, 1)) + 0.3 * random.normal(size=(count, 8)).cumsum(axis=1)
    return [result(row) for row in CURVE + shift + scatter * noise]


def values(results):
    return np.array([one.d_inst.value for one in results])


@pytest.mark.parametrize(("paired", "sizes"), [(False, (3, 5)), (True, (4, 4))])
def test_intervals_are_those_of_scipys_t_tests(paired, sizes):
    random = np.random.default_rng(1)
    control, treated = samples(random, sizes[0]), samples(random, sizes[1], -0.2, 0.08)
    (found,) = group_differences({"control": control, "treated": treated}, paired)
    both = values(treated), values(control)
    test = stats.ttest_rel(*both) if paired else stats.ttest_ind(*both, equal_var=False)
    assert found.d_inst.low == pytest.approx(test.confidence_interval().low)
    assert found.d_inst.high == pytest.approx(test.confidence_interval().high)
    assert (found.group, found.reference, found.differs) == ("treated", "control", True)


@pytest.mark.parametrize("paired", [False, True])
def test_one_verdict_over_correlated_bins_keeps_its_level(paired):
    random = np.random.default_rng(2)
    studies = ({"a": samples(random, 3), "b": samples(random, 3)} for _ in range(300))
    found = sum(group_differences(groups, paired)[0].differs for groups in studies)
    assert 3 <= found <= stats.binom.ppf(0.99, 300, 0.05)


def test_two_samples_against_six_keep_the_level_and_draw_a_warning():
    """Welch's test alone finds 7.5 % here."""
    values = np.random.default_rng(8).normal(size=(8, 20_000))
    rows = (Estimates(part, np.zeros_like(part)) for part in (values[:2], values[2:]))
    difference, margin = contrast(*rows, paired=False)
    assert 0.02 < np.mean(np.abs(difference) > margin) < 0.05
    random = np.random.default_rng(8)
    (found,) = group_differences({"a": samples(random, 2), "b": samples(random, 6)})
    assert [notice.code for notice in found.notices] == ["two-samples"]


def test_an_interval_holds_a_true_difference_that_the_prior_has_shrunk():
    """The samples agree closely, and all have lost a fifth of the true -0.4 to the prior."""
    random, kept = np.random.default_rng(9), 0.8
    groups = {
        name: [result(row, 0.3) for row in values(samples(random, 12, kept * shift, 0.005))]
        for name, shift in (("a", 0), ("b", -0.4))
    }
    (found,) = group_differences(groups)
    assert max(found.d_inst.low) < -0.4 < max(found.d_inst.high) < 0


@pytest.mark.parametrize(("speed", "shown"), [(1, True), (0.5, False)])
def test_a_small_change_of_a_derived_quantity_counts_only_between_like_curves(speed, shown):
    def group(curve, trapped):
        fractions = (
            Interval(value=one, low=one - 0.15, high=one + 0.15)
            for one in trapped + np.array([-0.01, 0, 0.01])
        )
        return [result(curve, 0.2, trapped_fraction=one) for one in fractions]

    (found,) = group_differences({"a": group(CURVE, 0.42), "b": group(speed * CURVE, 0.34)})
    assert found.quantities["trapped_fraction"].shown is shown


def test_curves_that_cross_differ_although_their_means_agree():
    random = np.random.default_rng(3)
    middles_us = np.convolve(EDGES_US, [0.5, 0.5], "valid")
    tilted = samples(random, 4, (middles_us - 307) / 800, 0.02)
    (found,) = group_differences({"a": samples(random, 4, 0, 0.02), "b": tilted})
    assert found.differs
    assert not found.quantities["mean_d_inst_um2_per_ms"].shown


def test_pairing_shows_an_effect_that_the_samples_own_scatter_hides():
    before = [result(CURVE + offset) for offset in (-0.1, 0, 0.1)]
    after = [result(CURVE + offset) for offset in (-0.19, -0.1, 0.01)]
    groups = {"before": before, "after": after}
    assert not group_differences(groups)[0].differs
    assert group_differences(groups, paired=True)[0].differs


def test_samples_that_agree_by_luck_do_not_prove_a_tiny_effect():
    groups = {name: [result(CURVE * gain)] * 3 for name, gain in (("a", 1), ("b", 1.003))}
    assert group_differences(groups)[0].differs is False


def test_the_decays_decide_where_the_bins_are_too_noisy():
    random = np.random.default_rng(4)

    def sample(trapped):
        fitted = (trapped + (1 - trapped) * np.exp(-2 * B_VALUES)).tolist()
        decay = FittedDecay.model_construct(
            echo=list(range(1, 21)), b_ms_per_um2=B_VALUES.tolist(), fitted=fitted
        )
        return result(CURVE + random.normal(0, 0.2), 0.4, decay=decay)

    groups = {
        name: [sample(f + d) for d in (-0.01, 0, 0.01)] for name, f in (("a", 0.3), ("b", 0.36))
    }
    (found,) = group_differences(groups)
    assert (found.tested, found.differs) == ("decays", True)


def test_one_sample_a_group_gives_no_verdict():
    (found,) = group_differences({"a": [result(CURVE, 0.03)], "b": [result(CURVE - 0.5, 0.04)]})
    assert (found.differs, found.p_value) == (None, None)
    assert found.d_inst.high == pytest.approx([-0.45] * 8)
    assert [notice.code for notice in found.notices] == ["one-sample-a-group"]


def test_several_groups_are_allowed_for():
    random = np.random.default_rng(5)
    groups = {"a": samples(random, 3), "b": samples(random, 3, 0.3), "c": samples(random, 3)}
    (alone,) = group_differences({name: groups[name] for name in "ab"})
    assert group_differences(groups)[0].p_value == pytest.approx(2 * alone.p_value)


def test_a_quantity_that_some_samples_withhold_is_not_compared():
    random = np.random.default_rng(6)
    known = {"trapped_fraction": Interval(value=0.3, low=0.2, high=0.4)}
    control = [one.model_copy(update=known) for one in samples(random, 3)]
    (found,) = group_differences({"a": control, "b": [control[0], *samples(random, 2)]})
    assert "trapped_fraction" not in found.quantities
    assert [notice.code for notice in found.notices] == ["withheld-in-part"]


def test_unequal_pairs_are_refused():
    random = np.random.default_rng(7)
    with pytest.raises(InputError, match="a has 3, b has 2"):
        group_differences({"a": samples(random, 3), "b": samples(random, 2)}, paired=True)


def course(shape, seed=0, **more):
    random = np.random.default_rng(seed)
    rows = values(samples(random, len(shape), scatter=0.008)) - 0.3 * np.array(shape)[:, None]
    return find_trend(np.arange(1.0, len(shape) + 1), [result(row) for row in rows], **more)


def wash_in(count, start, constant):
    return -np.expm1(-(np.arange(1, count + 1) - start).clip(min=0) / constant)


def test_a_wash_in_gives_its_onset_time_constant_and_size():
    found = course(wash_in(30, 8.5, 3.0))
    assert found.onset.low <= 8.5 <= found.onset.high < found.onset.low + 1.5
    assert found.time_constant.low <= 3 <= found.time_constant.high < 4.5
    assert found.baseline.tolist() == list(range(8))
    assert found.change.quantities["mean_d_inst_um2_per_ms"].value == pytest.approx(-0.3, abs=0.02)
    assert found.notices == []


@pytest.mark.parametrize("constant", [0.01, 1e4])
def test_a_step_and_a_ramp_have_an_onset_and_no_time_constant(constant):
    shape = wash_in(16, 6.5, constant)
    found = [course(shape / shape[-1], seed) for seed in range(30)]
    assert sum(one.onset.low <= 6.5 <= one.onset.high for one in found) >= 26
    assert {one.first_moved for one in found} <= {6, 7}
    assert [one.time_constant for one in found] == [None] * 30
    assert "no-time-constant" in [notice.code for notice in found[0].notices]


@pytest.mark.parametrize("breaks", [(), (6, 18)])
def test_a_wash_out_does_not_hide_the_wash_in(breaks):
    found = course(wash_in(30, 6.5, 2) - wash_in(30, 18.5, 2), breaks=breaks)
    assert found.onset.value == pytest.approx(6.5, abs=0.6)
    assert found.change.d_inst.value[0] == pytest.approx(-0.3, abs=0.04)
    if breaks:
        assert found.stages[18][1].d_inst.value[0] == pytest.approx(0, abs=0.03)


def test_steady_series_seldom_change_and_their_intervals_hold_zero():
    found = [course(np.zeros(9), seed) for seed in range(60)]
    assert sum(one.changed for one in found) <= 2
    held = [np.multiply(one.change.d_inst.low, one.change.d_inst.high) < 0 for one in found]
    assert np.mean(held) > 0.9


def test_a_change_before_its_mark_or_from_the_start_is_named():
    early = course(wash_in(20, 5.5, 2), breaks=[12])
    assert "change-before-mark" in [notice.code for notice in early.notices]
    assert early.baseline.tolist() == list(range(5))
    unsettled = course(wash_in(20, 0, 6))
    assert unsettled.onset is None
    assert "no-baseline" in [notice.code for notice in unsettled.notices]
