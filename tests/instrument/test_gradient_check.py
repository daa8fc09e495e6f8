"""A gradient is trusted only once a known liquid has confirmed it."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from analysis.calibration import FoundGradient
from instrument import Control, load, open_bench
from instrument.engine.resume_checks import refuse_other_settings
from instrument.experiments.gradient import GRADIENT
from instrument.experiments.set_up import PlayedJobs, TuningRequest
from instrument.results.evaluation import Evaluation
from instrument.results.gradient_check import allowed_gradient_sd, bench_notices
from instrument.results.measurement import load_measurement
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import load_setup
from sequences.errors import InputError
from sequences.user_files.toml_files import format_toml

FROZEN = Path(__file__).parents[1] / "frozen"
TRUE_T_PER_M, WATER = 15.3, 2.22


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Water, measured with a gradient that is 3 % high, then the check, then water again."""
    folder = tmp_path_factory.mktemp("gradient")
    with open_bench(emulate="water") as emulator:
        wrong = emulator.setup.changed(magnet={"gradient_t_per_m": 1.03 * TRUE_T_PER_M})
        emulator.connection.setup = wrong
        (folder / "bench.toml").write_text(format_toml(wrong), "utf-8")
        before = emulator.measure("one-minute", folder / "before", control=Control())
        check = emulator.tune("gradient", folder / "check", name="water", control=Control())
        check.apply_to_setup(folder / "bench.toml")
        emulator.connection.setup = load_setup(folder / "bench.toml")
        after = emulator.measure("one-minute", folder / "after", control=Control())
    return before, check, after


def codes(noticed):
    return {notice.code for notice in noticed.notices}


def holds_water(result):
    return np.all(np.less(result.d_inst.low, WATER) & np.greater(result.d_inst.high, WATER))


def test_results_warn_and_allow_for_it_until_one_minute_of_water_has_checked_it(day):
    before, check, after = day
    assert ("gradient-unchecked" in codes(before.result), holds_water(before.result)) == (
        True,
        True,
    )
    trusted = before.analyze(gradient_sd_t_per_m=0, quiet=True)
    assert ("gradient-unchecked" in codes(trusted), holds_water(trusted)) == (False, False)
    assert np.median(trusted.d_inst.value) == pytest.approx(WATER / 1.03**2, rel=0.01)

    magnet = after.folder.record.setup.magnet
    assert check.record.duration_s() <= 60
    assert magnet.gradient_t_per_m == pytest.approx(TRUE_T_PER_M, rel=0.003)
    assert ("gradient-unchecked" in codes(after.result), holds_water(after.result)) == (False, True)
    assert 0.005 < Evaluation(after.measurement).options.gradient_relative_sd < 0.01
    assert "gradient-unchecked" in codes(Evaluation(after.measurement, {"gradient_t_per_m": 15.0}))


def test_a_check_that_keeps_the_gradient_does_not_stand_in_the_way_of_a_resume(day):
    record = day[0].folder.record
    checked = {"checked_gradient_t_per_m": 15.759, "checked_gradient_sd_t_per_m": 0.1}
    refuse_other_settings(record, record.setup.changed(magnet=checked))


@pytest.mark.parametrize(
    ("name", "temperature_c", "expected"),
    [
        ("water", 20.0, TRUE_T_PER_M * (WATER / 2.02) ** 0.5),  # Holz et al. give 2.02 at 20 °C
        ("water", None, "gradient-too-coarse"),
        ("decane", 22.0, "gradient-wrong-liquid"),
    ],
)
def test_a_real_bench_needs_the_right_liquid_and_its_temperature(
    day, name, temperature_c, expected
):
    folder, record = day[1].folder, day[1].record
    echoes = [folder.echoes(number + 1) for number in range(len(record.steps))]
    request = TuningRequest(record.protocol, SampleSheet(name=name))
    real = record.setup.changed(simulated=False)
    finding, _ = GRADIENT.evaluate(PlayedJobs(request, real, record.steps, echoes, temperature_c))
    if isinstance(expected, str):
        assert (codes(finding), finding.setup_changes) == ({expected}, {})
    else:
        assert finding.values["gradient_t_per_m"] == pytest.approx(expected, rel=0.004)


@pytest.mark.parametrize("named", [[], ["--name", "yeast in water"]])
def test_it_is_refused_without_a_pure_liquid(tieta, tmp_path, named):
    outcome = tieta("tune", "gradient", "--emulate", "water", "--out", tmp_path / "g", *named)
    assert (outcome.code, "--name" in outcome.err, (tmp_path / "g").exists()) == (2, True, False)


def test_an_sd_in_per_cent_is_refused(day):
    with pytest.raises(InputError, match="not in per cent"):
        day[0].analyze(gradient_sd_t_per_m=3)


@pytest.mark.parametrize(
    ("found_t_per_m", "sd", "allowed"),
    [(15.4, 0.1, 0.1414), (15.7, 0.1, 0.459), (15.3, 0.4, 0.459)],
)
def test_a_calibration_vouches_for_real_data_by_hand_only_if_it_agrees(found_t_per_m, sd, allowed):
    data = replace(load_measurement(FROZEN / "cycle-v2" / "by-hand"), simulated=False)
    assert "gradient-unchecked" in codes(Evaluation(data))
    found = {"gradient": FoundGradient(t_per_m=found_t_per_m, sd_t_per_m=sd), "verifications": ()}
    calibration = load(FROZEN / "cycle-v2" / "run").measurement.calibration.model_copy(update=found)
    data = replace(data, calibration=calibration)
    assert allowed_gradient_sd(data) == pytest.approx(allowed, abs=1e-4)
    assert bool(bench_notices(data)) == (allowed > 0.2)


def test_a_calibration_that_is_months_old_is_noted_and_an_old_emulated_run_is_not_doubted():
    data = load_measurement(FROZEN / "cycle-v2" / "run")
    assert not codes(Evaluation(data)) & {"calibration-old", "gradient-unchecked"}
    old = data.calibration.model_copy(update={"created": data.run.record.created - timedelta(200)})
    (noted,) = set(Evaluation(data, {"calibration": old}).notices) - set(Evaluation(data).notices)
    assert (noted.code, noted.level, "6 months" in noted) == ("calibration-old", "note", True)
