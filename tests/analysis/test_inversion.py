import json

import numpy as np
import pytest

from analysis import AnalysisOptions, DiffusionResult, analyze_decay, analyze_each
from benchmarks.mixtures import train_heights_us
from benchmarks.scoring import EDGES_US, HEIGHTS_US, Score, noisy_decays, score, table_command
from benchmarks.truths import membranes, pores, random_truth
from sequences.timing import echo_times_us

FREE, CELLS, CLOSED = pores(2.15, 2.15, 1), pores(2.15, 0.9, 1), pores(2.15, 0, 1)
both_methods = pytest.mark.parametrize("method", ["modes", "paper"])


def noisy(truth, snr, draws=1):
    return noisy_decays(truth, snr, draws, np.random.default_rng(1))


def analyze(decay, noise_sd=None, **options):
    options = {"d0_um2_per_ms": 2.15} | options
    return analyze_decay(decay, HEIGHTS_US, AnalysisOptions(**options), noise_sd)


@pytest.mark.parametrize("d0_given", [True, False])
@pytest.mark.parametrize(
    "truth",
    [FREE, CELLS, pores(1.0, 0.2, 0.8, "cylinder"), pores(3.0, 0, 1, "slab"), membranes(2, 2, 0.3)],
)
@pytest.mark.parametrize("train", ["interleaved-20", "paper"])
def test_modes_recovers_clean_decays(train, truth, d0_given):
    heights_us = train_heights_us(train)
    decays = noisy_decays(truth, 3000, 3, np.random.default_rng(1), heights_us)
    error = score(decays, truth, None, d0_given, heights_us=heights_us, effort="live").rms
    # A prior of one pool stays under 0.02 on the paper's train. Allowing for mixtures costs more.
    assert error < (0.01 if d0_given and train != "paper" else 0.03)


def test_the_papers_method_recovers_a_free_liquid():
    result = analyze(noisy(FREE, 3000), method="paper", d0_um2_per_ms=None)
    assert result.d_inst.value == pytest.approx([2.15] * 8, rel=0.03)
    assert not result.restricted


def test_the_papers_method_inverts_its_own_kernel():
    # One interval is one spin echo, for which the paper's kernel is exact.
    decay = np.cumprod([CELLS.decay([height]).item() for height in HEIGHTS_US])
    result = analyze(decay, 1e-3, method="paper")
    assert Score.of([result], CELLS).rms < 0.07
    assert result.d_inst.value[0] > 1.4 * result.d_inst.value[-1]


def test_the_papers_kernel_is_biased_in_a_sphere_and_says_so():
    decays = noisy(CLOSED, 1000, 3)
    assert score(decays, CLOSED, None, method="paper").rms > 5 * score(decays, CLOSED, None).rms
    assert any("independent" in text for text in analyze(decays, method="paper").warnings)


def test_a_given_lambda_is_used_and_a_large_one_flattens():
    result = analyze(noisy(CELLS, 500), method="paper", regularisation=1e3)
    assert result.regularisation == 1e3
    assert np.ptp(result.d_inst.value) < 0.01
    assert any(
        "λ was not used" in text for text in analyze(noisy(CELLS, 500), regularisation=1).warnings
    )


def test_only_the_papers_method_stops_at_the_noise_floor():
    decay = noisy(FREE, 50)
    above_three_sd = np.count_nonzero(FREE.decay(HEIGHTS_US) > 3 / 50)
    assert abs(len(analyze(decay, 1 / 50, method="paper").decay.echo) - above_three_sd) <= 1
    assert len(analyze(decay, 1 / 50).decay.echo) == 20


@pytest.mark.parametrize(("snr", "d0_given"), [(400, True), (40, False)])
def test_bands_cover_most_truths(snr, d0_given):
    random = np.random.default_rng(7)
    truths = [random_truth(random) for _ in range(80)]
    total = Score.joined(
        score(noisy_decays(truth, snr, 1, random), truth, None, d0_given, effort="live")
        for truth in truths
    )
    assert total.covered.mean() > 0.87  # 95 % less three standard errors
    assert total.width < 6 * total.rms  # an honest Gaussian band is 3.9 SD wide


def test_bands_narrow_with_less_noise_and_with_d0():
    def width(snr, d0_given):
        return score(noisy(CELLS, snr, 4), CELLS, None, d0_given).width

    assert width(1000, True) < width(100, True) < width(100, False)


@both_methods
def test_the_same_input_gives_the_same_output(method, drawn_afresh):
    decays = noisy(CELLS, 100, 2)
    first = analyze(decays[0], method=method)
    analyze(decays[1], method=method)
    assert analyze(decays[0], method=method) == first


@both_methods
@pytest.mark.parametrize("scale", [1e-200, 3e4, 1e200])
def test_the_signals_size_does_not_matter(method, scale):
    decay = noisy(CELLS, 100)
    plain, scaled = analyze(decay, method=method), analyze(scale * decay, method=method)
    for name in ("value", "low", "high"):
        assert getattr(scaled.d_inst, name) == pytest.approx(getattr(plain.d_inst, name), abs=1e-4)
    assert scaled.decay.i0 / scale == pytest.approx(1, abs=0.03)


def test_another_gradient_and_train():
    heights_us, truth = 4 * HEIGHTS_US, pores(2.15, 0.9, 2)
    options = AnalysisOptions(d0_um2_per_ms=2.15, gradient_t_per_m=2.0)
    assert (
        Score.of([analyze_decay(truth.decay(heights_us, 2.0), heights_us, options)], truth).rms
        < 0.01
    )


def test_t2_is_taken_out():
    decay = CELLS.decay(HEIGHTS_US) * np.exp(-echo_times_us(HEIGHTS_US) / 41e3)
    assert Score.of([analyze(decay, t2_ms=41)], CELLS).rms < 0.01
    assert Score.of([analyze(decay)], CELLS).rms > 0.02


def test_noise_comes_from_raw_data_or_else_from_residuals():
    decays = 50 * noisy(CELLS, 100, 30)
    given = analyze(decays[:4], 0.5).quality
    assert (given.noise_source, given.noise_sd) == ("raw data", pytest.approx(0.25))
    found = [analyze(decay, derived=False).quality for decay in decays]
    assert found[0].noise_source == "residuals"
    assert np.mean([quality.noise_sd for quality in found]) == pytest.approx(0.5, rel=0.1)


def test_each_repetition_stands_alone_when_the_sample_changes():
    decays = np.vstack([noisy(FREE, 300), noisy(CLOSED, 300)])
    results = list(analyze_each(decays, HEIGHTS_US, AnalysisOptions(d0_um2_per_ms=2.15)))
    assert results == [analyze(decay) for decay in decays]
    assert [result.restricted for result in results] == [False, True]


def test_free_liquids_are_seldom_called_restricted_or_poorly_fitted():
    options = AnalysisOptions(d0_um2_per_ms=2.15, derived=False, effort="live")
    results = list(analyze_each(noisy(FREE, 100, 100), HEIGHTS_US, options))
    assert sum(result.restricted or result.quality.poor for result in results) <= 2
    undecided = [result for result in results if result.verdict == "undecided"]
    assert len(undecided) > 10
    assert all(result.has("undecided") for result in undecided)


def test_a_result_survives_json():
    result = analyze(noisy(CELLS, 200))
    assert DiffusionResult.model_validate_json(result.model_dump_json()) == result


def test_a_table_with_a_spoilt_column_through_the_command(tieta, tmp_path):
    decays = 7e5 * noisy(CELLS, 1000, 3)
    decays[1] = decays[1, ::-1]
    outcome = tieta(*table_command(decays, tmp_path / "echoes.csv", 2.15)[3:])
    first, spoilt, last = json.loads(outcome.out, parse_constant=pytest.fail)["results"]
    for result in (first, last):
        assert result["d_inst"]["edges_us"] == list(EDGES_US)
        assert result["d_inst"]["value"] == pytest.approx(CELLS.bin_means(EDGES_US), abs=0.08)
    assert spoilt["d_inst"]["value"] == [None] * 8
    assert "rise" in spoilt["warnings"][0]
