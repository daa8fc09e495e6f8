"""Mistakes with calibrants, on the emulator's real pulses."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from analysis import AnalysisOptions, analyze_decay
from analysis.calibration import (
    Calibrant,
    Calibration,
    Conditions,
    calibrate,
    calibration_doubts,
    calibration_notes,
    calibration_warnings,
    left_in_coil_warnings,
    matching_calibrant,
    verify_liquid,
)
from benchmarks.emulated_signals import signal
from hardware_sim.samples import load_sample
from sequences.errors import InputError
from sequences.protocol import load_protocol
from sequences.timing import b_values_ms_per_um2, echo_times_us

PAPER = load_protocol("paper").heights_us
# Long heights come early, and short ones late.
MIXED = (49, 105, 63, 329, 119, 203, 231, 259, 161, 147, 175, 77, 315, 287, 91, 301, 273, 217)
NOISE_SD = 1 / 200
both_trains = pytest.mark.parametrize("train", [PAPER, MIXED], ids=["paper", "mixed"])


def run(sample, train=PAPER, repetitions=5, seed=1, **bench):
    random = np.random.default_rng(seed)
    return signal(sample, train, **bench).amplitudes(random, repetitions, 1 / NOISE_SD)


def liquid(sample, name=None, train=PAPER, repetitions=20, seed=0, **bench):
    said = load_sample(name or sample)
    rows = run(sample, train, repetitions, seed, **bench)
    return Calibrant(said.name, rows, NOISE_SD, said.d0_um2_per_ms, 0.002, said.t2_ms)


def conditions(train=PAPER, gradient_t_per_m=15.3):
    return Conditions(heights_us=train, gradient_t_per_m=gradient_t_per_m)


def calibration(sample, name=None, train=PAPER, **how):
    return calibrate([liquid(sample, name, train, **how)], conditions(train))


@both_trains
@pytest.mark.parametrize("name", ["octanol", "decane", "water"])
@pytest.mark.parametrize("rf_error_db", [0.0, -1.0])
def test_a_sound_calibration_has_no_warning(train, name, rf_error_db):
    assert calibration_warnings(calibration(name, train=train, rf_error_db=rf_error_db)) == []


def test_pulses_that_lose_too_much_are_warned_of():
    octanol = liquid("octanol")
    lossy = replace(octanol, amplitudes=octanol.amplitudes * 0.8 ** np.arange(20))
    (warning,) = calibrate([lossy], conditions()).warnings
    assert "mean A_p of 0.79" in warning


def test_a_loss_that_tapers_off_is_put_down_to_the_pulses():
    octanol = liquid("octanol")
    kept = np.cumprod(1 - 0.25 * np.exp(-np.arange(20) / 3))
    tapering = replace(octanol, amplitudes=octanol.amplitudes * kept)
    assert calibrate([tapering], conditions()).warnings == ()


@both_trains
@pytest.mark.parametrize(("sample", "name"), [("octanol", "decane"), ("decane", "water")])
def test_too_high_a_d0_is_impossible(train, sample, name):
    with pytest.raises(InputError, match=f"impossible.*{sample}.* would fit"):
        calibration(sample, name, train)


@both_trains
@pytest.mark.parametrize("repetitions", [1, 20])
@pytest.mark.parametrize(("sample", "name"), [("water", "decane"), ("decane", "octanol")])
def test_too_low_a_d0_names_the_liquid_that_fits(train, repetitions, sample, name):
    (warning,) = calibration(sample, name, train, repetitions=repetitions).warnings
    assert f"{sample} would fit" in warning


@pytest.mark.parametrize("sample", ["yeast1", "yeast2"])
def test_cells_are_no_pure_liquid(sample):
    (warning,) = calibration(sample, "decane").warnings
    assert "no pure liquid" in warning


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ({"recorded_name": "Yeast, day 2"}, "no pure liquid"),
        ({"recorded_name": "d6 tube 2"}, "recorded as d6 tube 2"),
        ({"recorded_name": "A7", "recorded_d0_um2_per_ms": 2.2}, "with D0 = 2.2"),
        ({"recorded_name": "1-Octanol", "recorded_d0_um2_per_ms": 0.121}, None),
        ({"recorded_name": "tube 3"}, None),
        ({"recorded_name": "water"}, None),  # the decay shows that the label was the mistake
    ],
)
def test_what_the_run_recorded_is_compared(record, words):
    warnings = calibrate([replace(liquid("octanol"), **record)], conditions()).warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_a_calibrant_that_changes_is_warned_of():
    rows = np.vstack([run("octanol"), run("d6", repetitions=15) * np.linspace(1, 0.95, 20)])
    warnings = calibrate([replace(liquid("octanol"), amplitudes=rows)], conditions()).warnings
    assert any("from repetition 6" in warning for warning in warnings)


def test_a_stored_calibration_is_judged_afresh():
    wrong = calibration("water", "decane")
    (travelling,) = calibration_warnings(wrong)
    assert calibration_warnings(wrong.changed(warnings=())) == [travelling]
    frozen = Path(__file__).parents[1] / "frozen" / "v1" / "calibration.json"
    assert calibration_warnings(Calibration.model_validate_json(frozen.read_bytes())) == []


def test_bare_sentences_of_version_1_are_doubts_but_for_an_unknown_t2():
    stored = calibration("octanol").model_dump(exclude={"notices"}) | {"format_version": 1}
    mild = "The T2 of oil is not known, so its relaxation counts as A_p(n)."
    opened = Calibration.model_validate(stored | {"warnings": [mild, "oil: It overflows."]})
    assert opened.warnings == (mild, "oil: It overflows.")
    assert calibration_doubts(opened) == ["Calibration: oil: It overflows."]
    assert Calibration.model_validate_json(opened.model_dump_json()).notices[0].level == "note"


def test_a_calibration_for_another_protocol_names_both():
    made = calibrate([liquid("octanol")], conditions().changed(protocol_name="paper"))
    with pytest.raises(InputError, match="protocol paper, and the measurement uses mixed"):
        made.check(conditions(MIXED).changed(protocol_name="mixed"))


@both_trains
@pytest.mark.parametrize("name", ["water", "decane"])
def test_a_fast_calibrant_gives_the_gradient(train, name):
    sound = calibration(name, train=train)
    assert sound.gradient.t_per_m == pytest.approx(15.3, rel=0.02)
    assert [each.code for each in calibration_notes(sound)] == ["gradient-found"]
    mistyped = calibrate([liquid(name, train=train)], conditions(train, 14.0))
    assert mistyped.gradient.t_per_m == pytest.approx(15.3, rel=0.02)
    (doubt,) = calibration_doubts(mistyped)
    assert "the gradient is 15." in doubt.remedy


def test_a_failed_verification_names_the_gradient_and_stands_until_a_telling_one_passes():
    typed = conditions(PAPER, 14.0)
    made = calibrate([liquid("octanol")], typed)
    assert [each.code for each in calibration_notes(made)] == ["gradient-not-checked"]
    failed = verify_liquid(liquid("water"), made, typed)
    assert "the gradient is 15." in failed.reasons[0]
    made = made.with_verifications([failed.stored("a")])
    trivial = verify_liquid(liquid("octanol", seed=4), made, typed)
    made = made.with_verifications([trivial.stored("b")])
    (doubt,) = calibration_doubts(Calibration.model_validate_json(made.model_dump_json()))
    assert doubt.code == "calibration-failed-verification"

    sound = calibration("octanol")
    for said in ("decane", "water"):  # the label was the mistake
        found = verify_liquid(liquid("water", said), sound, conditions())
        sound = sound.with_verifications([found.stored("a")])
        assert bool(calibration_doubts(sound)) == (said == "decane")
    assert calibration_notes(sound)[0].code == "calibration-verified"


def test_what_cannot_be_compared_is_said():
    made = calibrate([liquid("octanol")], conditions().changed(amplitude_180_db=-16))
    (warning,) = calibration_warnings(made, conditions())
    assert "180° amplitude (not recorded in the measurement)" in warning
    with pytest.raises(InputError, match="180° amplitude"):
        calibration_warnings(made, conditions().changed(amplitude_180_db=-15))


def test_another_gradient_is_served_only_by_its_own_calibration():
    bench = {"gradient_t_per_m": 7.0}
    octanol, decane = liquid("octanol", **bench), run("decane", repetitions=20, **bench)

    def analyze(gradient_t_per_m):
        made = calibrate([octanol], conditions(PAPER, gradient_t_per_m))
        options = AnalysisOptions(calibration=made, t2_ms=166, derived=False, **bench)
        return analyze_decay(decane, PAPER, options, NOISE_SD)

    assert analyze(7.0).d_inst.value[2:] == pytest.approx([1.27] * 6, rel=0.06)
    with pytest.raises(InputError, match=r"none was given|assumed 15\.3"):
        analyze(None)


@both_trains
@pytest.mark.parametrize("name", ["decane", "water"])
def test_octanols_error_holds_for_faster_liquids(train, name):
    sample = load_sample(name)
    truth = np.log(signal(name, train).decay) + sample.d0_um2_per_ms * b_values_ms_per_um2(train)
    truth += echo_times_us(train) / 1000 / sample.t2_ms
    log_gain, covariance = calibration("octanol", train=train).correction(sample.d0_um2_per_ms)
    misses = (log_gain - truth + truth[0])[1:]
    assert 0.2 < misses @ np.linalg.solve(covariance[1:, 1:], misses) / len(misses) < 2


@both_trains
@pytest.mark.parametrize("noise_sd", [NOISE_SD, None])
@pytest.mark.parametrize("name", ["water", "decane", "d6"])
def test_a_pure_liquid_verifies(train, name, noise_sd):
    second = replace(liquid(name, train=train, repetitions=5, seed=2), noise_sd=noise_sd)
    found = verify_liquid(second, calibration("octanol", train=train), conditions(train))
    assert (found.passed, found.reasons) == (True, ())
    assert found.measured_um2_per_ms == pytest.approx(load_sample(name).d0_um2_per_ms, rel=0.05)


@both_trains
def test_verification_fails_for_the_true_reason(train):
    def verify(second, made=None):
        found = verify_liquid(
            second, made or calibration("octanol", train=train), conditions(train)
        )
        assert not found.passed
        return found

    wrong = verify(liquid("water", "decane", train))
    assert (wrong.right, wrong.flat) == (False, True)
    assert "water would fit" in wrong.reasons[0]
    assert not verify(liquid("yeast1", "decane", train)).flat
    assert not verify(liquid("decane", train=train, rf_error_db=-1.0)).flat
    # The same mistake twice reads flat and right.
    twice = verify(liquid("water", "decane", train, seed=3), calibration("water", "decane", train))
    assert "calibration itself" in twice.reasons[-1]
    noisy = signal("d6", train).amplitudes(np.random.default_rng(0), 1, 20)
    assert not verify(Calibrant("d6", noisy, 1 / 20, 0.114, 0.008, 292)).conclusive


@both_trains
@pytest.mark.parametrize("name", ["octanol", "water"])
def test_the_calibrant_left_in_the_coil_is_recognised(train, name):
    made = calibration(name, train=train)

    def warned(sample, **claim):
        return bool(
            left_in_coil_warnings(3 * run(sample, train), train, made, 3 * NOISE_SD, **claim)
        )

    assert warned(name, sample_name=f"yeast in {name}")
    assert warned(name, d0_um2_per_ms=1.5)
    assert not warned(name, sample_name=f"{name} again")
    assert not warned("yeast1", sample_name="yeast")
    assert matching_calibrant(run(name, train), train, made).name == name


def test_a_decay_too_noisy_to_tell_matches_nothing():
    rows = signal("water", PAPER).amplitudes(np.random.default_rng(0), 1, 8)
    assert matching_calibrant(rows, PAPER, calibration("water"), 1 / 8) is None
