from dataclasses import replace

import numpy as np
import pytest

from analysis import (
    AnalysisOptions,
    Calibrant,
    Calibration,
    Conditions,
    analyze_decay,
    calibrate,
    known_liquid,
)
from benchmarks.scoring import HEIGHTS_US, Score
from benchmarks.truths import pores
from sequences.errors import InputError
from sequences.timing import b_values_ms_per_um2, echo_times_us

A_P = np.append(1, 0.99 - 0.08 * np.exp(-np.arange(19) / 2))
GAIN = A_P.cumprod()
TIMES_MS = echo_times_us(HEIGHTS_US) / 1000
CONDITIONS = Conditions(heights_us=tuple(HEIGHTS_US), pulse_length_us=2, window_us=16, dwell_us=1)
CELLS = pores(2.15, 0.9, 1)


def liquid(name="octanol", d0=0.121, repetitions=8, noise_sd=0.004, t2_ms=200.0):
    signal = GAIN * np.exp(-d0 * b_values_ms_per_um2(HEIGHTS_US) - TIMES_MS / t2_ms)
    rows = np.random.default_rng(repetitions).normal(signal, noise_sd, (repetitions, 20))
    return Calibrant(name, 300 * rows, 300 * noise_sd, d0, 0.0, t2_ms)


def analyze(calibration, t2_ms=60.0, heights_us=HEIGHTS_US):
    decay = GAIN * CELLS.decay(HEIGHTS_US) * np.exp(-TIMES_MS / 60)
    decay = np.random.default_rng(1).normal(decay, 1e-3)
    options = AnalysisOptions(d0_um2_per_ms=2.15, t2_ms=t2_ms, calibration=calibration)
    return analyze_decay(decay, heights_us, options, 1e-3)


@pytest.fixture(scope="module")
def calibration():
    return calibrate([liquid()], CONDITIONS)


@pytest.mark.parametrize(("repetitions", "noise_known"), [(8, True), (8, False), (1, False)])
def test_a_p_is_recovered_within_its_uncertainty(repetitions, noise_known):
    octanol = liquid(repetitions=repetitions)
    found = calibrate([octanol if noise_known else replace(octanol, noise_sd=None)], CONDITIONS)
    assert found.a_p == pytest.approx(A_P, abs=0.025 / np.sqrt(repetitions))
    assert (np.abs(found.cumulative - GAIN) <= 3.5 * np.array(found.cumulative_sd)).all()
    assert found.warnings == ()


def test_calibrating_removes_the_bias_of_the_pulses(calibration):
    calibrated, plain = (Score.of([analyze(each)], CELLS) for each in (calibration, None))
    assert calibrated.covered.all()
    assert calibrated.rms < 0.03
    assert plain.rms > 3 * calibrated.rms


def test_bands_hold_the_calibrations_noise(calibration):
    def width(*arguments):
        return Score.of([analyze(*arguments)], CELLS).width

    assert width(calibrate([liquid(repetitions=1, noise_sd=0.03)], CONDITIONS)) > width(calibration)


def test_bands_hold_an_unknown_t2(calibration):
    def width(t2_ms):
        """For a slow liquid, which loses as much to T2 as to diffusion."""
        options = AnalysisOptions(t2_ms=t2_ms, calibration=calibration, derived=False)
        band = analyze_decay(liquid(repetitions=9).amplitudes, HEIGHTS_US, options, 1.2).d_inst
        return band.high[-1] - band.low[-1]

    assert width(None) > 1.2 * width(200.0)
    assert any("T2 was not given" in text for text in analyze(calibration, None).notices)


def test_an_uncertain_d0_is_not_averaged_away():
    octanol = replace(liquid(), d0_sd=0.02)
    once, often = (calibrate([octanol] * runs, CONDITIONS) for runs in (1, 9))
    assert often.cumulative_sd[-1] > 0.7 * once.cumulative_sd[-1]  # noise would fall to a third
    from_d0_alone = 0.02 * np.ptp(b_values_ms_per_um2(HEIGHTS_US)) * GAIN[-1]
    assert 0.5 * from_d0_alone < once.cumulative_sd[-1] < 1.1 * from_d0_alone


def test_echoes_past_the_reach_of_water_are_left_out_until_octanol_joins():
    water = liquid("water", 2.2, repetitions=1)
    short = calibrate([water], CONDITIONS)
    assert 14 <= short.reach <= 17
    result = analyze(short)
    assert result.decay.echo[-1] == short.reach
    assert any("calibration's reach" in text for text in result.notices)
    assert calibrate([water, liquid()], CONDITIONS).reach == 20


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pulse_length_us": 3}, "pulse length: 2 µs in the calibration and 3 µs"),
        ({"window_us": 8}, "window: 16 µs in the calibration and 8 µs"),
        ({"heights_us": (49, 77)}, "echo 2 is 63 µs in the calibration and 77 µs"),
    ],
)
def test_other_settings_are_refused_by_name(calibration, change, words):
    with pytest.raises(InputError, match=words):
        calibration.check(CONDITIONS.model_copy(update=change))


def test_the_analysis_itself_refuses_other_timings(calibration):
    with pytest.raises(InputError, match="timings"):
        analyze(calibration, heights_us=HEIGHTS_US + 1)


def test_a_shorter_train_passes_and_another_dwell_is_noted(calibration):
    assert calibration.check(Conditions(heights_us=tuple(HEIGHTS_US[:10]))) == []
    (warning,) = calibration.check(CONDITIONS.model_copy(update={"dwell_us": 0.5}))
    assert "dwell time" in warning


def test_a_calibrant_much_faster_than_the_sample_is_warned_of(calibration):
    slow = liquid().amplitudes
    for each, warned in [
        (calibrate([liquid("water", 2.2)], CONDITIONS), True),
        (calibration, False),
    ]:
        result = analyze_decay(slow, HEIGHTS_US, AnalysisOptions(calibration=each, t2_ms=200))
        assert any("Calibrate on a slow liquid" in text for text in result.warnings) == warned


def test_a_missing_t2_is_warned_of():
    assert "T2" in calibrate([replace(liquid(), t2_ms=None)], CONDITIONS).warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"d0_um2_per_ms": 0}, "positive D0"),
        ({"d0_um2_per_ms": 121}, "nothing like.*octanol.* would fit"),
        ({"amplitudes": np.random.default_rng(1).normal(size=20)}, "cannot be told from noise"),
    ],
)
def test_a_bad_calibrant_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        calibrate([replace(liquid(), **change)], CONDITIONS)


def test_a_calibration_survives_json(calibration):
    assert Calibration.model_validate_json(calibration.model_dump_json()) == calibration


def test_known_liquids():
    assert known_liquid("water", 25).d0_um2_per_ms == pytest.approx(2.299, abs=1e-3)
    assert known_liquid("water").d0_um2_per_ms == 2.22
    assert known_liquid("1-Octanol").d0_um2_per_ms == 0.121
    assert known_liquid("octanol", 30).d0_sd > known_liquid("octanol", 22).d0_sd
    with pytest.raises(InputError, match="not known"):
        known_liquid("honey")
    with pytest.raises(InputError, match="0 to 100"):
        known_liquid("water", -5)
