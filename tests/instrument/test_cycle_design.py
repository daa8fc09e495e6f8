"""`tieta design --cycle`, and `tieta check` on a cycle."""

import shlex

import numpy as np
import pytest

from analysis.cycle_information import ExpectedCycleError
from hardware_sim.direct import play_protocol
from hardware_sim.samples import load_sample
from sequences.cycle import Step
from sequences.design.review import review_cycle
from sequences.limits import duty_cycle, find_faults
from sequences.protocol import Protocol, load_protocol
from sequences.user_files.toml_files import format_toml

QUICK = ("--cycle", "--effort", 0.005)


def test_check_predicts_a_cycles_error_and_draws_it(tieta, tmp_path):
    plot = tmp_path / "cycle.png"
    strong = tieta("check", "one-minute", "--snr", 200, "--json", "--plot", plot).json
    weak = tieta("check", "one-minute", "--snr", 30, "--json").json["predicted_error"]
    assert plot.stat().st_size > 10_000
    assert strong["b_ms_per_um2"][0] == pytest.approx(2 / 3 * 4.093**2 * 0.049**3, rel=1e-3)
    assert weak["edges_us"] == [0, 50, 100, 150, 200, 275, 350, 475, 614]
    best = strong["predicted_error"]["calibrated_fraction_of_d0"]
    assert best < weak["calibrated_fraction_of_d0"] < weak["uncalibrated_fraction_of_d0"]


def test_a_single_recovery_is_predicted_to_be_worse(tieta, tmp_path):
    protocol, path = load_protocol("one-minute"), tmp_path / "alike.toml"
    steps = [step.changed(recovery_ms=1500) for step in protocol.steps]
    path.write_text(format_toml(protocol.changed(cycle={"steps": steps})), "utf-8")
    alike, varied = (tieta("check", each, "--json").json for each in (path, "one-minute"))
    key = "calibrated_fraction_of_d0"
    assert alike["predicted_error"][key] > 2 * varied["predicted_error"][key]
    assert "one recovery" in alike["notes"][0]


def test_a_height_that_echoes_into_its_readout_is_named():
    readout = {"echoes": 64, "spacing_us": 100, "echoes_per_block": 64}
    steps = [
        {"heights_us": [height_us], "recovery_ms": 5000 + height_us, "readout": readout}
        for height_us in (77, 49, 91)
    ]
    protocol = Protocol(acquisition={"window_us": 8}, cycle={"steps": steps})
    (note,) = review_cycle(protocol).notes
    assert note.startswith("Step 2 ")
    readouts = play_protocol(protocol, load_sample("octanol")).windows.real.sum(axis=1)[1::2]
    assert readouts[2] / readouts[0] == pytest.approx(1, abs=0.002)
    assert abs(readouts[1] / readouts[0] - 1) > 0.01


def test_steps_without_a_readout_count_by_their_echoes():
    expected = ExpectedCycleError(np.array([0.0, 100, 300]), 2.2, 15.3, samples=8)
    short, long = (
        expected([Step(heights_us=heights_us, recovery_ms=5000, scans=32)], [200])[0, 0].mean()
        for heights_us in [(49, 203), (49, 203, 91, 287, 133, 329)]
    )
    assert long < short


@pytest.mark.parametrize(("pulse_us", "dead_us"), [(5, 17), (17, 32), (36, 44)])
def test_a_design_keeps_a_stock_heads_limits(tieta, bench_setup, tmp_path, pulse_us, dead_us):
    rf = {"pulse_length_us": pulse_us, "dead_time_us": dead_us, "max_duty_cycle": 0.0016}
    setup = bench_setup.changed(rf=rf, magnet={"gradient_t_per_m": 7.5})
    file, out = tmp_path / "setup.toml", tmp_path / "cycle.toml"
    file.write_text(format_toml(setup), "utf-8")
    assert tieta("design", *QUICK, "--setup", file, "--out", out).code == 0
    protocol = load_protocol(out)
    assert not find_faults(protocol, setup)
    codes = [note.code for note in review_cycle(protocol, setup).notes if "readout" in note]
    assert codes == (["readouts-hide-solvent"] if pulse_us == 36 else [])
    # A pulse may fill a fifth of a readout's height. Only a hopeless readout is much slower.
    assert (protocol.steps[0].readout.spacing_us <= 1.25 * 10 * pulse_us) is (pulse_us < 36)
    assert 0.0012 < duty_cycle(protocol) <= 0.0016
    assert 50 < protocol.duration_s <= 64
    assert len({step.recovery_ms for step in protocol.steps}) == 3
    assert protocol.steps[0].discard
    assert protocol.steps[1] == protocol.steps[-1]


def test_a_design_states_the_command_that_makes_the_same_file(tieta, tmp_path):
    first, again = tmp_path / "first.toml", tmp_path / "again.toml"
    tieta("design", *QUICK, "--duration-s", 130, "--seed", 3, "--out", first)
    assert 110 < load_protocol(first).duration_s <= 130
    tieta(*shlex.split(load_protocol(first).description.split("`")[1])[1:], "--out", again)
    assert again.read_text("utf-8") == first.read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--echoes N"),
        (("--cycle", "--echoes", 8), "--echoes is for a single train"),
        (("--echoes", 8, "--duration-s", 60), "--duration-s is only for a cycle"),
        (("--cycle", "--duration-s", 5), "--duration-s = 5"),
        (("--cycle", "--from-us", 5), "shortest height binds"),
    ],
)
def test_a_bad_request_writes_nothing(tieta, tmp_path, flags, cause):
    outcome = tieta("design", *flags, "--out", tmp_path / "cycle.toml")
    assert outcome.code == 2
    assert cause in outcome.err
    assert not (tmp_path / "cycle.toml").exists()
