"""Verdicts that name their cause, on results whose numbers are made here."""

import json

import numpy as np
import pytest
from scipy import stats

from analysis.findings.causes import CURVE as D_INST
from analysis.findings.causes import holm
from analysis.findings.course import find_trend
from analysis.findings.groups import group_differences
from analysis.results import QuantityEstimate
from instrument.report.findings import change_table
from tests.analysis.test_findings import samples, wash_in

WITHHELD = QuantityEstimate(withheld="No contrast.")


def near(value, factor=1.2):
    return QuantityEstimate(value=value, low=value / factor, high=value * factor)


def cells(random, stays_ms, share=0.45, radius_um=2.2):
    """A number is a residence time that is known to 20 %."""
    return [
        one.model_copy(
            update={
                "quantities": {
                    "slow_fraction": near(random.normal(share, 0.01), 1.04),
                    "cell_radius_um": near(radius_um * random.lognormal(0, 0.02), 1.05),
                    "residence_ms": stay if isinstance(stay, QuantityEstimate) else near(stay),
                }
            }
        )
        for one, stay in zip(samples(random, len(stays_ms), scatter=0.01), stays_ms, strict=True)
    ]


def compared(control, drug, paired=False, **more):
    random = np.random.default_rng(1)
    groups = {"control": cells(random, control), "drug": cells(random, drug, **more)}
    return group_differences(groups, paired)[0]


def test_holms_correction_is_that_of_the_textbook():
    adjusted = holm({"a": 0.01, "b": 0.04, "c": 0.03, "d": 0.005})
    assert adjusted == pytest.approx({"a": 0.03, "b": 0.06, "c": 0.06, "d": 0.02})


def test_leakier_cells_are_named_and_compared_by_their_ratio():
    control, drug = [420, 500, 610], [85, 100, 125]
    found = compared(control, drug)
    assert (found.differs, found.what_changed) == (True, ["residence_ms"])
    test = stats.ttest_ind(np.log(drug), np.log(control))
    assert found.p_value == pytest.approx(4 * test.pvalue)
    shift, true = found.quantities["residence_ms"], stats.gmean(drug) / stats.gmean(control)
    assert shift.ratio.value == pytest.approx(true)
    assert shift.value == pytest.approx(stats.gmean(drug) - stats.gmean(control))
    assert shift.ratio.low < np.exp(test.confidence_interval().low)
    assert found.verdict.startswith("The residence time is lower in drug than in control")
    assert f"changes by × {true:.3f}" in found.verdict
    assert "No change is shown in D_inst, the slow fraction or" in found.verdict


@pytest.mark.parametrize(
    ("change", "cause"), [({"share": 0.35}, "slow_fraction"), ({"radius_um": 3}, "cell_radius_um")]
)
def test_fewer_cells_and_larger_cells_are_told_apart(change, cause):
    assert compared([420, 500, 610], [600, 450, 480], **change).what_changed == [cause]


@pytest.mark.parametrize("paired", [False, True])
def test_four_tests_together_keep_the_level_of_one(paired):
    """Each at 5 % would find an effect in about 17 % of these studies."""
    random = np.random.default_rng(2)

    def group():
        return cells(random, 500 * random.lognormal(0, 0.4, 3))

    found = [group_differences({"a": group(), "b": group()}, paired)[0] for _ in range(200)]
    assert all(len(one.p_values) == 4 for one in found)
    assert sum(one.differs for one in found) <= stats.binom.ppf(0.95, 200, 0.05)


def test_sealed_controls_that_give_only_a_bound_still_show_leakier_cells():
    found = compared([QuantityEstimate(low=ms) for ms in (1800, 2000, 2500)], [85, 100, 125])
    assert found.what_changed == ["residence_ms"]
    stored = json.loads(json.dumps(found.model_dump(mode="json"), allow_nan=False))
    shift = stored["quantities"]["residence_ms"]
    assert [shift[part] for part in ("value", "low", "reference")] == [None] * 3
    assert 100 / 2000 < shift["ratio"]["high"] < 0.2
    assert "or less." in found.verdict
    assert "nan" not in str(change_table(found))


def test_a_bound_that_is_merely_lower_is_no_effect():
    """At least 100 ms may well be 2000."""
    found = compared([1900, 2000, 2100], [QuantityEstimate(low=ms) for ms in (95, 100, 105)])
    assert not found.differs
    assert not found.quantities["residence_ms"].shown


@pytest.mark.parametrize(
    ("control", "drug", "counts"),
    [
        ([QuantityEstimate(low=2000)] * 3, [QuantityEstimate(low=100)] * 3, "0 of 3 in control"),
        ([420, 500, 610], [WITHHELD, WITHHELD, 100], "3 of 3 in control and 1 of 3 in drug"),
    ],
)
def test_what_cannot_be_compared_is_said_with_its_counts(control, drug, counts):
    found = compared(control, drug)
    assert not found.differs
    assert "residence" not in found.verdict
    assert counts in found.notices[0].text


def test_vague_values_that_agree_closely_prove_nothing():
    control, drug = ([near(ms + step, 10) for step in (-1, 0, 1)] for ms in (300, 200))
    assert not compared(control, drug).differs


def trend(stays_ms, seed=0):
    results = cells(np.random.default_rng(seed), stays_ms)
    return find_trend(np.arange(1.0, len(results) + 1), results)


def test_a_course_follows_a_falling_residence_time_under_a_steady_curve():
    noise = np.random.default_rng(3).lognormal(0, 0.08, 14)
    stays_ms = list(500 * (20 / 500) ** wash_in(14, 4.5, 1.2) * noise)
    stays_ms[2], stays_ms[12] = WITHHELD, QuantityEstimate(high=30)
    found = trend(stays_ms)
    assert (found.changed, found.what_changed) == (True, ["residence_ms"])
    assert found.p_values[D_INST] > 0.01
    assert found.onset.low <= 4.5 <= found.onset.high
    assert 20 / 500 < found.change.quantities["residence_ms"].ratio.high < 0.1
    assert "withheld-in-part" in [notice.code for notice in found.notices]


def test_a_course_whose_bounds_only_weaken_has_not_changed():
    found = trend([2000] * 6 + [QuantityEstimate(low=200)] * 6)
    assert (found.changed, found.onset, found.what_changed) == (False, None, [])
