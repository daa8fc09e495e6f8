"""Steps that store along z stay out of D_inst and of the test for steadiness."""

import numpy as np
import pytest

from analysis import AnalysisOptions, Played, PlayedStep, Storage, analyze_steps, check_steadiness

PLAIN = tuple(PlayedStep((tau_us,), 2000.0) for tau_us in (49.0, 120.0, 200.0, 260.0, 329.0))
STORING = tuple(PlayedStep((593.0,), 900.0, storage=Storage(ms, 581.0)) for ms in (0.2, 5, 20, 220))
MIXED = Played((PLAIN[0], *STORING[:2], *PLAIN[1:], *STORING[2:]))
QUICK = AnalysisOptions(d0_um2_per_ms=1.0, t2_ms=1e6, effort="live", derived=False)


def test_both_encodings_count_towards_b_and_the_transverse_time():
    end = PlayedStep((200.0,), storage=Storage(7.0, 735.0))
    played = Played((end, STORING[0]))
    assert played.b_values(15.3) == pytest.approx(4.5, rel=0.03)  # the lab's end and mid points
    assert played.times_ms == pytest.approx([1.87, 2.348])


def test_d_inst_is_that_of_the_other_steps_alone():
    decay = np.exp(-MIXED.b_values(15.3))
    rows = np.array([decay, decay, np.where(MIXED.stored, 0.5, decay)])
    mixed = analyze_steps(rows, MIXED, QUICK, 1e-3)
    alone = analyze_steps(rows[:, ~MIXED.stored], PLAIN, QUICK, 1e-3)
    assert mixed.d_inst == alone.d_inst
    assert check_steadiness(rows, MIXED, 1e-3).steady


def test_steps_that_all_store_give_no_curve_and_say_so():
    result = analyze_steps(np.ones((2, 4)), STORING, QUICK, 1e-3)
    assert np.isnan(result.d_inst.value).all()
    assert result.has("no-steps-for-d-inst")
    assert not check_steadiness(np.ones((2, 4)), Played(STORING), 1e-3).tested
