import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis import AnalysisOptions, analyze_decay, analyze_each
from benchmarks.scoring import HEIGHTS_US, Score
from benchmarks.truths import pores
from sequences.errors import InputError
from sequences.timing import echo_times_us

ECHO = np.arange(1, 21)
CELLS = pores(2.15, 0.9, 1)
SOUND, FREE = CELLS.decay(HEIGHTS_US), pores(2.15, 2.15, 1).decay(HEIGHTS_US)
NOISE_SD = 0.005
both_methods = pytest.mark.parametrize("method", ["modes", "paper"])
noise_known_or_not = pytest.mark.parametrize("noise_sd", [NOISE_SD, None])


def analyze(signal, noise_sd=None, **options):
    decay = np.random.default_rng(1).normal(signal, NOISE_SD)
    options = AnalysisOptions(**{"d0_um2_per_ms": 2.15, "effort": "live"} | options)
    return analyze_decay(decay, HEIGHTS_US, options, noise_sd)


def warned(result):
    return " ".join(result.warnings)


@noise_known_or_not
def test_a_sound_decay_is_warned_only_of_its_missing_calibration(noise_sd):
    (warning,) = analyze(SOUND, noise_sd).warnings
    assert warning.startswith("Uncalibrated")


@both_methods
@noise_known_or_not
@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (0 * SOUND, "cannot be told from noise"),
        (SOUND[::-1], "rise"),
        (1 + 0.01 * ECHO, "rise"),
        (-SOUND, "negative"),
        (1.0 * (ECHO == 1), "lost in the noise by echo 3"),
        (np.where(ECHO < 4, SOUND, np.nan), "Too few echoes: 3"),
        (np.nan * SOUND, "Too few echoes: 0"),
    ],
)
def test_what_is_no_decay_is_refused(signal, cause, noise_sd, method):
    with pytest.raises(InputError, match=cause):
        analyze(signal, noise_sd, method=method)


@pytest.mark.parametrize("noise_sd", [1.0, None])
def test_pure_noise_never_gives_a_curve(noise_sd):
    noise = np.random.default_rng(2).normal(size=(500, 20))
    for result in analyze_each(noise, HEIGHTS_US, noise_sd=noise_sd):
        assert not result.usable
        assert np.isnan([result.d_inst.value, result.d_inst.low, result.d_inst.high]).all()


@both_methods
@noise_known_or_not
@pytest.mark.parametrize(
    ("signal", "words"),
    [
        (np.where(ECHO > 16, -0.06, FREE), "negative at echoes 17, 18, 19, 20"),
        (FREE - 0.08, "Check the phase and the baseline"),
        (SOUND * (1 + 0.1 * (-1) ** ECHO), "The fit is poor"),
        (np.where(ECHO > 15, SOUND + 0.06 * (ECHO - 15), SOUND), "The fit is poor"),
        (np.ones(20), "do not decay measurably"),
        (np.where(ECHO == 7, np.inf, SOUND), "left out, at echo 7"),
        (np.where(ECHO < 8, SOUND, np.nan), "only 7 echoes"),
    ],
)
def test_a_doubtful_decay_is_warned_of(signal, words, noise_sd, method):
    assert words in warned(analyze(signal, noise_sd, method=method))


@noise_known_or_not
@pytest.mark.parametrize(("echoes", "words"), [([9], "echo 9"), ([9, 14], "echoes 9, 14")])
def test_spoilt_echoes_are_named_and_do_not_move_the_curve(echoes, words, noise_sd):
    spoilt = np.isin(ECHO, echoes)
    result = analyze(SOUND + 0.3 * spoilt, noise_sd)
    assert f"far from {words}," in warned(result)
    assert result.decay.discounted == echoes
    assert Score.of([result], CELLS).covered.all()
    without = analyze(np.where(spoilt, np.nan, SOUND), noise_sd)
    assert result.d_inst.value == pytest.approx(without.d_inst.value, abs=0.1)

    by_the_paper = analyze(SOUND + 0.3 * spoilt, noise_sd, method="paper")
    assert by_the_paper.quality.poor
    assert f"worst at {words}." in warned(by_the_paper)


def test_late_echoes_that_noise_makes_negative_do_no_harm():
    result = analyze(np.where(ECHO == 20, -0.008, FREE), NOISE_SD)
    assert result.has("sunk-in-noise")
    assert not result.has("negative-signal")
    assert result.d_inst.value == pytest.approx([2.15] * 8, rel=0.03)


def test_a_gap_is_bridged():
    result = analyze(np.where(ECHO == 7, np.nan, SOUND))
    assert 7 not in result.decay.echo
    assert Score.of([result], CELLS).rms < 0.05


def test_a_d0_that_is_too_low_is_overruled_and_one_too_high_questioned():
    result = analyze(FREE, d0_um2_per_ms=1.2)
    assert "it was not used" in warned(result)
    assert result.d_inst.value == pytest.approx([2.15] * 8, rel=0.15)
    assert "D0 of 20 is too high" in warned(analyze(FREE, d0_um2_per_ms=20))


@noise_known_or_not
def test_a_small_pool_of_short_t2_does_not_cost_the_given_d0(noise_sd):
    with_pool = SOUND * (0.92 + 0.08 * np.exp(-echo_times_us(HEIGHTS_US) / 540))
    result = analyze(3 * with_pool, noise_sd)
    assert "first echoes decay faster" in warned(result)
    assert result.d0_given
    assert Score.of([result], CELLS).rms < 0.04


def test_bins_past_the_train_and_equal_heights_are_warned_of():
    assert "extrapolated" in warned(analyze(SOUND, bins_us=(100, 5000)))
    heights_us = np.full(20, 150.0)
    assert "CPMG" in warned(analyze_decay(CELLS.decay(heights_us), heights_us))


def test_a_short_table_is_refused_for_its_length_and_not_as_noise():
    with pytest.raises(InputError, match="Too few echoes: 4"):
        analyze_decay([1.0, 0.96, 0.99, 0.95], HEIGHTS_US[:4])


@pytest.mark.parametrize(
    ("amplitudes", "heights_us", "noise_sd", "cause"),
    [
        (SOUND[:3], HEIGHTS_US[:3], None, "Too few echoes"),
        (SOUND[:19], HEIGHTS_US, None, "shape"),
        (SOUND + 0j, HEIGHTS_US, None, "complex"),
        (["a"] * 20, HEIGHTS_US, None, "not an array of numbers"),
        (0 * SOUND, HEIGHTS_US, None, "every echo is zero"),
        (SOUND, HEIGHTS_US * 1e-6, None, "heights"),
        (SOUND, HEIGHTS_US, -1, "noise level"),
        (SOUND, HEIGHTS_US, [1, 2], "noise level"),
    ],
)
def test_wrong_arguments_are_refused(amplitudes, heights_us, noise_sd, cause):
    with pytest.raises(InputError, match=cause):
        analyze_decay(amplitudes, heights_us, noise_sd=noise_sd)


def test_a_t2_in_seconds_is_refused():
    with pytest.raises(InputError, match="Give T2 in ms"):
        analyze(SOUND, t2_ms=0.01)


@both_methods
@pytest.mark.filterwarnings("error")
@given(
    power=st.floats(0, 300),
    noise_sd=st.sampled_from([0, 1e-4, 0.02, 0.2]),
    told=st.sampled_from([None, 0, 1e-3, 0.05]),
    spoilt=st.dictionaries(st.integers(0, 19), st.sampled_from([np.nan, 0, -1, 2]), max_size=4),
    d0=st.sampled_from([None, 1e-3, 2.15, 500]),
)
def test_any_decay_gives_ordered_bands_or_a_reason(method, power, noise_sd, told, spoilt, d0):
    decay = np.random.default_rng(3).normal(SOUND**power, noise_sd)
    decay[list(spoilt)] = list(spoilt.values())
    options = AnalysisOptions(method=method, d0_um2_per_ms=d0, effort="live")
    (result,) = analyze_each(decay, HEIGHTS_US, options, told)
    if result.usable:
        bands = np.array([result.d_inst.low, result.d_inst.value, result.d_inst.high])
        assert np.isfinite(bands).all()
        assert (np.diff(bands, axis=0, prepend=0) >= 0).all()
    else:
        assert result.warnings[0].startswith("Not analysed")
