"""Windows weighted by their echo's shape, on the emulator's real pulses."""

from functools import cache

import numpy as np
import pytest

from analysis.calibration import Calibrant, Calibration, Conditions, calibrate, verify_liquid, weigh
from analysis.echoes import integrate_echoes
from benchmarks.emulated_signals import Signal, signal
from hardware_sim.samples import load_sample
from sequences.protocol import load_protocol
from sequences.timing import b_values_ms_per_um2, echo_times_us

TRAIN = load_protocol("paper").heights_us
CONDITIONS = Conditions(heights_us=TRAIN, gradient_t_per_m=15.3)


def measured(source, repetitions, snr, seed=0):
    return integrate_echoes(source.raw(np.random.default_rng(seed), repetitions, snr))


def liquid(name, repetitions=20, snr=200, seed=0):
    found, known = measured(signal(name, TRAIN), repetitions, snr, seed), load_sample(name)
    values = (found.amplitudes, found.noise_sd, known.d0_um2_per_ms, 0.002, known.t2_ms)
    return Calibrant(name, *values, harmonics=found.harmonics)


@cache
def octanol():
    made = calibrate([liquid("octanol")], CONDITIONS)
    return Calibration.model_validate_json(made.model_dump_json())


def weighed(found, calibration=None):
    return weigh(found.amplitudes, found.harmonics, found.noise_sd, calibration or octanol())


def test_weights_gain_what_a_matched_filter_can_and_keep_the_noise():
    windows = signal("octanol", TRAIN).windows.real
    best = np.linalg.norm(windows, axis=1) * np.sqrt(windows.shape[1])
    rows = weighed(measured(signal("octanol", TRAIN), 400, 100, seed=1)).amplitudes
    assert best[0] > 1.8
    assert rows.mean(axis=0) == pytest.approx(best, rel=0.03)
    assert rows.std(axis=0) == pytest.approx([0.01] * 20, rel=0.12)


def test_weak_repetitions_average_to_the_strong_answer():
    water = signal("water", TRAIN)
    strong = weighed(measured(water, 1, 1e5)).amplitudes[0]
    weak = weighed(measured(water, 1500, 1, seed=2)).amplitudes.mean(axis=0)
    sd = 1 / np.sqrt(1500)
    assert np.abs(weak - strong).max() < 4 * sd
    assert abs((weak - strong).mean()) < 3 * sd / np.sqrt(20)


def test_a_noisy_calibrant_gives_unbiased_weights_or_none():
    misses = []
    for seed in range(16):
        made = calibrate([liquid("octanol", 1, 55, seed)], CONDITIONS)
        exact = weighed(measured(signal("octanol", TRAIN), 1, 1e5), made)
        log_gain = exact.calibration.correction(0.121)[0]
        truth = np.log(exact.amplitudes[0]) + 0.121 * b_values_ms_per_um2(TRAIN)
        truth += echo_times_us(TRAIN) / 217_000
        misses.append((log_gain - (truth - truth[0])[: len(log_gain)])[8:].mean())
    assert abs(np.mean(misses)) < 3 * np.std(misses) / np.sqrt(len(misses)) < 0.012
    assert calibrate([liquid("octanol", 1, 16)], CONDITIONS).weighting is None


@pytest.mark.parametrize("name", ["water", "cells"])
def test_octanols_weighted_calibration_holds_within_its_errors(name):
    sample, heights_us = load_sample(name), np.array(TRAIN)
    ideal = sum(
        pool.fraction * np.exp(pool.motion.log_signal(heights_us, 15.3).real)
        for pool in sample.pools
    )
    found = weighed(measured(signal(name, TRAIN), 1, 1e5))
    assert found.calibration.shape_errors is not None
    truth = np.log(found.amplitudes[0] / ideal) + echo_times_us(TRAIN) / 1000 / sample.t2_ms
    apparent_d = -np.log(ideal[-1]) / b_values_ms_per_um2(TRAIN)[-1]
    log_gain, covariance = found.calibration.correction(apparent_d)
    misses = (log_gain - truth + truth[0])[1:]
    assert 0.2 < misses @ np.linalg.solve(covariance[1:, 1:], misses) / len(misses) < 2


def test_water_verifies_with_weights():
    assert verify_liquid(liquid("water", 5, seed=3), octanol(), CONDITIONS).passed


def test_wider_echoes_than_the_calibrants_keep_the_plain_sum():
    windows = signal("octanol", TRAIN).windows
    wider = (np.roll(windows, 1, axis=1) + windows + np.roll(windows, -1, axis=1)) / 3
    found = measured(Signal(wider), 1, 200)
    used = weighed(found, weighed(measured(Signal(windows), 1, 200)).calibration)
    assert [notice.code for notice in used.notices] == ["echo-shape-differs"]
    assert np.array_equal(used.amplitudes, found.amplitudes)
    assert used.calibration == octanol()


def test_a_calibration_without_weights_or_data_without_windows_keep_the_plain_sum():
    found = measured(signal("water", TRAIN), 2, 200)
    for used in (
        weighed(found, octanol().changed(weighting=None)),
        weigh(found.amplitudes, None, found.noise_sd, octanol()),
    ):
        assert np.array_equal(used.amplitudes, found.amplitudes)
        assert np.array_equal(used.calibration.correction(2.0)[0], octanol().correction(2.0)[0])
