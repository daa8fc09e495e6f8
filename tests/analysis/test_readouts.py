"""From a cycle's windows to its points, and calibrating and verifying on them."""

from functools import cache

import numpy as np
import pytest

from analysis.calibration import (
    Calibrant,
    Calibration,
    Conditions,
    calibrate,
    left_in_coil_warnings,
    verify_liquid,
)
from analysis.readouts import cycle_notices, integrator_for, played_of
from analysis.steadiness import check_steadiness
from hardware_sim.direct import play_protocol
from hardware_sim.samples import load_sample
from sequences.errors import InputError
from sequences.protocol import Protocol, load_protocol

CYCLE = load_protocol("one-minute")
PLAYED = played_of(CYCLE)
CONDITIONS = Conditions.of(CYCLE).changed(gradient_t_per_m=15.3)


@cache
def played_on(name):
    return play_protocol(CYCLE, load_sample(name))


def measured(name, repetitions=1, noisier=1.0):
    cycle, random, integrator = played_on(name), np.random.default_rng(0), integrator_for(CYCLE)
    for _ in range(repetitions):
        noise = cycle.noisy(random) - cycle.windows
        integrator.add((cycle.windows + noisier * noise) * np.exp(0.7j))
    return integrator.result()


def liquid(name, like=None):
    found, d0 = measured(name), load_sample(like or name).d0_um2_per_ms
    return Calibrant(like or name, found.amplitudes, found.noise_sd, d0, 0.01 * d0, played=PLAYED)


@cache
def octanol():
    made = calibrate([liquid("octanol")], CONDITIONS)
    return Calibration.model_validate_json(made.model_dump_json())


def codes(notices):
    return [notice.code for notice in notices]


def test_points_scatter_by_the_noise_that_is_stated():
    found = measured("water", 60)
    scatter = found.amplitudes.std(axis=0, ddof=1) / PLAYED.relative_noise
    assert np.sqrt(np.mean(scatter**2)) == pytest.approx(found.noise_sd.mean(), rel=0.05)
    assert found.phase_deg == pytest.approx(np.degrees(0.7), abs=0.5)


def test_weak_cycles_average_to_the_strong_answer():
    strong, weak = measured("water", noisier=0.01).amplitudes[0], measured("water", 100, 300)
    sds = weak.noise_sd.mean() * PLAYED.relative_noise / np.sqrt(100)
    off = (weak.amplitudes.mean(axis=0) - strong) / sds
    assert np.abs(off).max() < 4
    assert abs(off.mean()) < 3 / np.sqrt(len(off))


def test_a_calibrant_shows_its_own_d_t2_and_gradient():
    (found,), true = octanol().liquids, load_sample("octanol")
    assert found.single_echoes.d_um2_per_ms == pytest.approx(true.d0_um2_per_ms, rel=0.01)
    assert found.t2_ms == pytest.approx(true.t2_ms, rel=0.05)
    assert octanol().gradient.t_per_m == pytest.approx(15.3, rel=0.01)
    assert octanol().warnings == ()


def test_octanols_losses_hold_for_water_within_their_errors():
    (water,) = calibrate([liquid("water")], CONDITIONS).liquids
    sds = np.hypot(octanol().cumulative_sd, water.ratio_sd)
    assert min(octanol().cumulative) < 0.9
    assert np.abs(np.subtract(octanol().cumulative, water.ratio) / sds).max() < 4


def test_water_verifies_and_neither_a_wrong_liquid_nor_cells_do():
    sound = verify_liquid(liquid("water"), octanol(), CONDITIONS)
    assert (sound.passed, sound.measured_um2_per_ms) == (True, pytest.approx(2.22, rel=0.01))
    wrong = verify_liquid(liquid("decane", like="water"), octanol(), CONDITIONS)
    assert (wrong.right, wrong.flat) == (False, True)
    assert not verify_liquid(liquid("yeast-in-buffer", like="decane"), octanol(), CONDITIONS).flat


def test_cells_make_no_calibration_without_a_warning():
    made = calibrate([liquid("yeast-in-buffer", like="decane")], CONDITIONS)
    assert "no pure liquid" in made.warnings[0]


def test_the_calibrant_left_in_the_coil_is_noticed():
    def said(name):
        found = measured(name)
        values = found.amplitudes, PLAYED, octanol(), found.noise_sd
        return codes(left_in_coil_warnings(*values, sample_name="yeast"))

    assert (said("octanol"), said("yeast-in-buffer")) == (["calibrant-left-in-coil"], [])


def test_a_calibration_is_refused_for_a_train_or_for_other_trains():
    with pytest.raises(InputError, match="is of a cycle, and the measurement is a single train"):
        octanol().check(Conditions.of(load_protocol("paper")))
    steps = [step.model_dump() for step in CYCLE.steps]
    assert octanol().check(Conditions.of(CYCLE.changed(cycle={"steps": steps[:-3]}))) == []
    steps[-1]["heights_us"] = [70.0, 98.0]
    with pytest.raises(InputError, match="a train of 70 98 µs"):
        octanol().check(Conditions.of(CYCLE.changed(cycle={"steps": steps})))


def test_scatter_between_steps_is_no_change_of_the_sample_but_another_d_is():
    found = measured("water", 8)
    scatter = np.random.default_rng(1).normal(1, 0.003, (8, len(PLAYED.steps)))
    rows = found.amplitudes * scatter[:, PLAYED.step_of]
    assert check_steadiness(rows, PLAYED, found.noise_sd).steady
    rows[5:] *= np.exp(-0.1 * PLAYED.b_values(15.3))
    assert check_steadiness(rows, PLAYED, found.noise_sd).from_repetition == 6


def test_a_step_without_a_readout_among_others_is_left_out_and_named():
    steps = [step.model_dump() for step in CYCLE.steps]
    steps[-1]["readout"] = None
    mixed = Protocol(cycle={"steps": steps})
    assert len(played_of(mixed).steps) == len(PLAYED.steps) - 1
    assert codes(cycle_notices(mixed)) == ["steps-without-readout"]
