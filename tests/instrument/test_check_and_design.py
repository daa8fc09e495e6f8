import shlex

import numpy as np
import pytest

from instrument.results import predicted_error
from instrument.results.predicted_error import left_by_calibration, predict_error, pulse_factors
from sequences.protocol import load_protocol, preset_names
from sequences.user_files.toml_files import format_toml

QUICK = ("--echoes", 8, "--effort", 0.02)


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    monkeypatch.setattr(predicted_error, "_DRAWS", 2)
    monkeypatch.setattr(predicted_error, "_MIXTURE_HALVINGS", 3)


@pytest.fixture
def protocol_file(tmp_path):
    def write(text):
        path = tmp_path / "protocol.toml"
        path.write_text(f"[sequence]\n{text}\n", "utf-8")
        return path

    return write


def test_check_gives_the_papers_numbers(tieta):
    found = tieta("check", "paper", "--json").json
    assert found["heights_us"][:5] == [49, 63, 77, 105, 91]
    assert found["echo_times_us"][:2] == [98, 224]
    assert np.exp(-2.15 * found["b_ms_per_um2"][9]) == pytest.approx(0.566, abs=5e-4)
    counts = {numeral: len(violations) for numeral, violations in found["rules"].items()}
    assert counts == {"i": 0, "ii": 0, "iii": 3, "iv": 0, "v": 4, "vi": 0}
    assert found["rules"]["v"][0]["indices"] == [7, 4, 8]
    assert found["leakage"] == pytest.approx(0.025, abs=5e-4)
    assert found["duration_s"] == 64
    assert found["duty_cycle"] == pytest.approx(21 * 2e-6 / 2)


def test_check_prints_broken_rules_and_pathways_without_refusing(tieta, protocol_file):
    outcome = tieta("check", protocol_file("heights_us = [49, 63, 63, 105]"))
    assert outcome.code == 0
    assert "h_2 = h_3" in outcome.out
    assert "keeps    +-0+" in outcome.out


@pytest.mark.parametrize("name", sorted(set(preset_names()) - {"authors-101"}))
def test_our_presets_raise_no_alarm(tieta, name):
    outcome = tieta("check", name)
    assert "broken" not in outcome.out.lower()
    assert (outcome.code, outcome.err) == (0, "")


def test_a_repeated_height_raises_one(tieta, protocol_file):
    # Two equal heights in a row make a stimulated echo of about 2·cot²80° = 6 %.
    outcome = tieta("check", protocol_file("heights_us = [49, 77, 77, 63]"))
    assert "broken: (i)" in outcome.out
    assert "Other pathways change echo 3 by over 5 %" in outcome.err
    assert "Other pathways" not in tieta("check", protocol_file("echo_time_us=98\nechoes=9")).err


def test_check_uses_the_setups_gradient(tieta, bench_setup, tmp_path):
    setup = tmp_path / "setup.toml"
    setup.write_text(format_toml(bench_setup.changed(magnet={"gradient_t_per_m": 7.65})), "utf-8")
    halved = tieta("check", "paper", "--setup", setup, "--json").json["b_ms_per_um2"]
    assert 4 * halved[-1] == pytest.approx(
        tieta("check", "paper", "--json").json["b_ms_per_um2"][-1]
    )


def test_check_refuses_hardware_faults_all_at_once(tieta, protocol_file):
    outcome = tieta("check", protocol_file("heights_us = [49, 5, 63.005]"), "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert "overlap" in outcome.err
    assert "raster" in outcome.err


def test_check_says_when_it_cuts_a_listing_short(tieta, protocol_file):
    found = tieta("check", protocol_file("echo_time_us = 98\nechoes = 300"), "--json").json
    assert (found["rule_counts"]["i"], len(found["rules"]["i"])) == (300 * 299 // 2, 1000)
    assert "first 1000 of the 44850" in found["notes"][0]


def test_check_warns_when_near_misses_flatter_the_leakage(tieta, protocol_file):
    outcome = tieta("check", protocol_file("heights_us = [49, 50, 51]"), "--json")
    assert outcome.json["leakage"] < 1e-9
    assert "understates" in outcome.err


def test_a_train_with_no_signal_has_no_leakage(tieta, protocol_file):
    path = protocol_file("heights_us = [20000, 30000]")
    assert tieta("check", path, "--json").json["leakage"] is None
    assert "unknown" in tieta("check", path, "--plot", path.with_suffix(".svg")).out


def test_the_plot_is_written_once(tieta, tmp_path):
    plot = tmp_path / "paper.svg"
    assert tieta("check", "paper", "--plot", plot).code == 0
    assert "+0-+0-" in plot.read_text("utf-8")
    assert tieta("check", "paper", "--plot", plot).code == 2


def test_a_design_states_the_command_that_makes_the_same_file(tieta, tmp_path, drawn_afresh):
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    found = tieta("design", *QUICK, "--seed", 5, "--name", "a b", "--out", first, "--json").json
    protocol = load_protocol(first)
    assert protocol.sequence.keys_in_use == ("tau_us", "delta_us", "increments")
    assert found["heights_us"] == list(protocol.heights_us)
    assert found["predicted_error"]["snr"] == 100
    outcome = tieta(*shlex.split(protocol.description.split("`")[1])[1:], "--out", second)
    assert "Predicted error of D_inst" in outcome.out
    assert first.read_bytes() == second.read_bytes()


def test_a_design_by_information_is_checked_with_real_pulses_and_can_be_made_again(
    tieta, tmp_path, drawn_afresh
):
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    flags = ("--by", "information", "--to-us", 329, "--snr", 200, "--t2-ms", 50)
    found = tieta("design", *QUICK, *flags, "--max-leakage", 0.005, "--out", first, "--json").json
    assert found["leakage"] <= 0.005
    assert (found["heights_us"][0], max(found["heights_us"])) == (49, 329)
    predicted = found["predicted_error"]
    assert predicted["t2_ms"] == 50
    ideal, real = (predicted[key]["fraction_of_d0"] for key in ("mixtures", "real_pulses"))
    assert ideal != real < 2 * ideal
    command = shlex.split(load_protocol(first).description.split("`")[1])
    assert {"--snr", "--t2-ms", "--max-leakage"} < {*command}
    assert "calibrated on octanol" in tieta(*command[1:], "--out", second).out
    assert first.read_bytes() == second.read_bytes()


def test_design_never_overwrites(tieta, protocol_file):
    path = protocol_file("tau_us = 77")
    assert tieta("design", *QUICK, "--out", path).code == 2
    assert load_protocol(path).sequence.tau_us == 77


@pytest.mark.parametrize(
    "flags",
    [
        ("--snr", "nan"),
        ("--d0", -1),
        ("--by", "luck"),
        ("--seed", -1),
        ("--to-us", 60),
        ("--t2-ms", 0),
        ("--max-leakage", 0.01),
        ("--max-leakage", 1, "--by", "information"),
        ("--echoes", 65, "--by", "information"),
    ],
)
def test_a_bad_request_writes_nothing(tieta, tmp_path, flags):
    outcome = tieta("design", *QUICK, *flags, "--out", tmp_path / "out.toml")
    assert outcome.code == 2
    assert flags[0].removeprefix("--") in outcome.err
    assert not any(tmp_path.iterdir())


def test_a_train_too_short_to_invert_is_still_written(tieta, tmp_path):
    outcome = tieta("design", "--echoes", 2, "--out", tmp_path / "two.toml", "--json")
    assert outcome.json["predicted_error"] is None
    assert "cannot be predicted" in outcome.err


def test_the_predicted_error_falls_as_the_snr_rises():
    heights_us = load_protocol("paper").heights_us
    noisy, clean = (predict_error(heights_us, 2.15, snr) for snr in (25, 1000))
    # An independent prototype of the inversion, on spheres, had errors of 0.076 and 0.014.
    assert 0.076 / 2 < noisy.fraction_of_d0 < 0.076 * 2
    assert clean.fraction_of_d0 < noisy.fraction_of_d0 / 3
    assert (noisy.echoes_above_noise, clean.echoes_above_noise) == (17, 20)


def test_check_predicts_that_interleaving_helps_on_mixtures(tieta, monkeypatch):
    monkeypatch.setattr(predicted_error, "_DRAWS", 1)
    monkeypatch.setattr(predicted_error, "_MIXTURE_HALVINGS", 4)
    paper, interleaved = (
        tieta("check", name, "--snr", 200, "--json").json["predicted_error"]
        for name in ("paper", "interleaved-20")
    )
    assert paper["real_pulses"] is None
    # An independent prototype, on other mixtures, gained a factor of two.
    assert interleaved["mixtures"]["fraction_of_d0"] < 0.8 * paper["mixtures"]["fraction_of_d0"]


def test_a_calibration_on_octanol_holds_for_water_in_the_recommended_train():
    protocol = load_protocol("interleaved-20")
    left = left_by_calibration(pulse_factors(protocol, 2.22, 15.3))
    octanol, water = left(np.array([0.121, 2.22]))
    assert octanol == pytest.approx(1)
    assert 0.001 < np.abs(water - 1).max() < 0.04


def test_check_warns_of_a_dwell_time_that_the_benchs_prospa_has_withdrawn(
    tieta, bench_setup, tmp_path
):
    setup = tmp_path / "setup.toml"
    setup.write_text(format_toml(bench_setup.changed(kea={"target": "expert-dsp"})), "utf-8")
    outcome = tieta("check", "paper", "--setup", setup)
    assert (outcome.code, "dwell time of 0.5 µs" in outcome.err) == (0, True)
