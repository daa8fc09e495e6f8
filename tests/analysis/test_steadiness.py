import numpy as np
import pytest

from analysis.steadiness import check_steadiness
from sequences.errors import InputError
from sequences.protocol import load_protocol
from sequences.timing import b_values_ms_per_um2

HEIGHTS_US = load_protocol("paper").heights_us
B_VALUES = b_values_ms_per_um2(HEIGHTS_US)
NOISE_SD = 0.005
known_or_not = pytest.mark.parametrize("noise_sd", [NOISE_SD, None])


def series(diffusivities, sizes=1.0, noise_sd=NOISE_SD, seed=0):
    clean = np.exp(-np.outer(diffusivities, B_VALUES)) * np.reshape(sizes, (-1, 1))
    return np.random.default_rng(seed).normal(clean, noise_sd)


@known_or_not
@pytest.mark.parametrize("count", [2, 3, 10, 300])
def test_steady_series_pass(count, noise_sd):
    rows = (series([2.0] * count, seed=seed) for seed in range(100))
    assert sum(not check_steadiness(each, HEIGHTS_US, noise_sd).steady for each in rows) <= 2


@known_or_not
@pytest.mark.parametrize(("later", "words"), [(2.2, "decay faster"), (1.8, "decay more slowly")])
def test_a_step_is_found_and_placed(noise_sd, later, words):
    found = check_steadiness(series([2.0] * 5 + [later] * 5), HEIGHTS_US, noise_sd)
    assert (found.steady, found.change, found.from_repetition) == (False, "step", 6)
    assert (found.blocks, found.block_size) == (((1, 5), (6, 10)), 5)
    assert f"from repetition 6 on, the echoes {words}" in found.warnings[0]


@known_or_not
@pytest.mark.parametrize("count", [20, 10_000])
def test_a_drift_is_told_from_a_step(noise_sd, count):
    found = check_steadiness(series(np.linspace(2.0, 2.3, count)), HEIGHTS_US, noise_sd)
    assert found.change == "drift"
    assert 1 < found.from_repetition <= count / 2
    assert (found.outliers, found.blocks[0][0], found.blocks[-1][1]) == ((), 1, count)


@known_or_not
def test_outliers_are_named_beside_a_step(noise_sd):
    rows = series([2.0] * 20 + [2.2] * 10)
    rows[3, 7] += 0.2
    rows[11] = series([1.2], seed=1)
    found = check_steadiness(rows, HEIGHTS_US, noise_sd, numbers=range(101, 131))
    assert (found.outliers, found.blocks) == ((104, 112), ((101, 120), (121, 130)))
    alone = check_steadiness(rows[:10], HEIGHTS_US, noise_sd)
    assert (alone.steady, alone.change, alone.outliers) == (False, "outliers", (4,))


@pytest.mark.parametrize("last", [2.0, 2.6])
def test_two_steps_give_three_blocks(last):
    found = check_steadiness(series([2.0] * 8 + [2.3] * 6 + [last] * 8), HEIGHTS_US, NOISE_SD)
    assert (found.change, found.blocks) == ("step", ((1, 8), (9, 14), (15, 22)))


@known_or_not
def test_a_change_of_size_is_no_change_of_shape(noise_sd):
    fading = check_steadiness(series([2.0] * 12, [1.0] * 6 + [0.6] * 6), HEIGHTS_US, noise_sd)
    assert (fading.steady, fading.warnings) == (True, ())
    assert fading.size_change == pytest.approx(-0.4, abs=0.01)
    assert "fell by 40%" in fading.notes[0]
    turning = series([2.0] * 30, np.cos(np.linspace(0, 3, 30)))
    assert check_steadiness(turning, HEIGHTS_US, noise_sd).steady


@known_or_not
def test_an_unsteady_sample_without_a_trend_is_scatter(noise_sd):
    rows = series(np.random.default_rng(1).normal(2.0, 0.05, 60))
    assert check_steadiness(rows, HEIGHTS_US, noise_sd).change == "scatter"


def test_the_given_noise_may_be_a_little_low_or_differ_but_not_be_far_too_low():
    rows = series([2.0] * 200)
    assert check_steadiness(rows, HEIGHTS_US, NOISE_SD / 1.2).steady
    assert check_steadiness(rows, HEIGHTS_US, NOISE_SD / 3).change == "scatter"
    sds = np.repeat([NOISE_SD, 4 * NOISE_SD], 100)
    assert check_steadiness(series([2.0] * 200, noise_sd=sds[:, None]), HEIGHTS_US, sds).steady


def test_a_change_too_small_to_matter_passes():
    assert check_steadiness(series([2.0] * 5000 + [2.004] * 5000), HEIGHTS_US, NOISE_SD).steady


@known_or_not
def test_gaps_are_left_out(noise_sd):
    rows = series([2.0] * 6 + [2.2] * 6)
    rows[2], rows[:, 4], rows[8, 0] = np.nan, np.nan, np.inf
    found = check_steadiness(rows, HEIGHTS_US, noise_sd)
    assert (found.blocks, found.outliers) == (((1, 6), (7, 12)), ())


@pytest.mark.parametrize("noise_sd", [0.0, None])
def test_data_without_noise(noise_sd):
    assert check_steadiness(series([2.0] * 4, noise_sd=0), HEIGHTS_US, noise_sd).steady
    step = check_steadiness(series([2, 2, 2.2, 2.2], noise_sd=0), HEIGHTS_US, noise_sd)
    assert step.from_repetition == 3


@pytest.mark.parametrize("rows", [series([2.0]), np.zeros((3, 20))])
def test_nothing_to_compare_is_not_tested(rows):
    found = check_steadiness(rows, HEIGHTS_US)
    assert (found.steady, found.tested) == (True, False)


def test_each_repetition_needs_a_number():
    with pytest.raises(InputError, match="3 repetitions and 2 numbers"):
        check_steadiness(series([2.0] * 3), HEIGHTS_US, numbers=[1, 2])


@pytest.mark.parametrize("time_constant", [1.5, 3, 6])
def test_a_wash_in_is_placed_at_its_start_in_blocks_that_are_each_steady(time_constant):
    trapped = 0.3 - 0.3 * np.expm1(-(np.arange(1, 21) - 5).clip(0) / time_constant)[:, None]
    clean = trapped * np.exp(-0.2 * B_VALUES) + (1 - trapped) * np.exp(-2.2 * B_VALUES)
    rows = np.random.default_rng(0).normal(clean, NOISE_SD)
    found = check_steadiness(rows, HEIGHTS_US, NOISE_SD)
    assert (found.from_repetition, found.blocks[0], found.outliers) == (6, (1, 5), ())
    for first, last in found.blocks:
        assert check_steadiness(rows[first - 1 : last], HEIGHTS_US, NOISE_SD).steady


@pytest.mark.parametrize("count", [2, 8])
def test_the_first_scans_rested_buffer_is_no_outlier_but_another_diffusivity_is(count):
    rows = series([0.5] * count)
    rested = rows + np.outer(np.arange(count) == 0, 0.1 * np.exp(-2.2 * B_VALUES))
    found = check_steadiness(rested, HEIGHTS_US, NOISE_SD)
    assert (found.steady, found.blocks) == (True, ((1, count),))
    assert [notice.code for notice in found.notices] == ["first-repetition-rested"]
    assert not check_steadiness(rested[::-1], HEIGHTS_US, NOISE_SD).steady
    for first in (0.4, 0.6):
        changed = series([first] + [0.5] * (count - 1), [1.03] + [1] * (count - 1))
        assert not check_steadiness(changed, HEIGHTS_US, NOISE_SD).steady
