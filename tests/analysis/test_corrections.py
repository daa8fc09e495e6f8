"""Faults that a cycle's steps share count once, and not once for every step.

Under a covariance that holds a pattern at one SD, that pattern has a χ² of at most 1, however many
points show it. Taken as independent errors of 0.3 %, the patterns here would have 13 and 1500.
"""

import numpy as np
import pytest

from analysis import AnalysisOptions
from analysis.corrections import corrected
from analysis.decay import mean_decay
from analysis.played import Played, PlayedStep

RECOVERIES_MS = np.tile([5000.0, 1000.0, 100.0], 20)
T1_MS = 1500


def chi_squared(relative_errors, recoveries_ms=RECOVERIES_MS, t1_ms=T1_MS):
    played = Played(tuple(PlayedStep((50.0,), recovery_ms) for recovery_ms in recoveries_ms))
    signal = 1 - np.exp(-recoveries_ms / t1_ms)
    decay = corrected(mean_decay(signal[None], np.array([1e-5]), played, 15.3), AnalysisOptions())
    whitened = decay.whitener(decay.corrected, decay.noise_sd)(decay.corrected * relative_errors)
    return whitened @ whitened


def test_a_drift_of_half_a_per_cent_over_a_cycle_is_expected():
    middles_ms = RECOVERIES_MS.cumsum() - RECOVERIES_MS / 2
    assert 0.5 < chi_squared(0.005 * (middles_ms / RECOVERIES_MS.sum() - 0.5)) <= 1


def test_what_a_saturation_leaves_is_expected():
    """0.2 % of the magnetisation survives it, and decays while the rest recovers."""
    left = 0.002 * np.exp(-RECOVERIES_MS / T1_MS)
    assert 0.5 < chi_squared(left / (1 - np.exp(-RECOVERIES_MS / T1_MS))) <= 1


def test_steps_that_are_off_by_turns_are_not_excused():
    errors = 0.01 * (-1.0) ** np.arange(len(RECOVERIES_MS))
    assert chi_squared(errors) == pytest.approx(np.sum((errors / 0.003) ** 2), rel=0.15)


def test_a_quick_sample_is_not_excused_what_a_saturation_would_leave_of_a_slow_one():
    """With a T1 of 1.5 s, that would be a fifth of the signal after 14 ms."""
    recoveries_ms = np.tile([3200.0, 140.0, 14.0], 20)
    errors = 0.002 / np.expm1(recoveries_ms / T1_MS)
    assert chi_squared(errors, recoveries_ms) <= 1
    assert chi_squared(errors, recoveries_ms, t1_ms=30) > 100
