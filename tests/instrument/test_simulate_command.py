import numpy as np
import pytest


@pytest.fixture
def protocol(tmp_path):
    def write(text):
        (tmp_path / "protocol.toml").write_text(f"[sequence]\n{text}")
        return tmp_path / "protocol.toml"

    return write


def test_instantaneous_pulses_give_the_known_values(tieta):
    result = tieta("simulate", "paper", "--d0", 2.15, "--flip-deg", 160, "--json").json
    assert result["simulated"] is True
    assert result["amplitude"][::19] == pytest.approx([0.967110, 0.00493921], rel=2e-6)


def test_real_pulses_lose_about_one_percent_each_and_broaden_the_echo(tieta):
    result = tieta("simulate", "paper", "--d0", 0.121, "--json").json
    ratios = np.divide(result["amplitude"], result["perfect_amplitude"])
    assert ratios[0] == pytest.approx(1, abs=0.02)
    assert ratios[1:] / ratios[:-1] == pytest.approx(0.99, abs=0.02)
    shapes = np.array(result["shapes"]["real"])
    assert shapes.shape == (20, len(result["window_times_us"]))
    widths = shapes.sum(axis=1) / shapes.max(axis=1)
    assert widths[0] < widths[1] < widths[3]


def test_a_cpmg_beyond_the_keas_memory_is_simulated(tieta, protocol):
    outcome = tieta("simulate", protocol("echo_time_us = 98\nechoes = 2500"), "--d0", 2)
    assert outcome.code == 0
    assert "SIMULATED" in outcome.out
    assert "--json gives all 2500" in outcome.out


def test_a_plot_is_written_once(tieta, tmp_path):
    arguments = ("simulate", "paper", "--d0", 2, "--plot", tmp_path / "echoes.svg", "--json")
    assert len(tieta(*arguments).json["amplitude"]) == 20
    assert "SIMULATED" in (tmp_path / "echoes.svg").read_text("utf-8")
    assert "already exists" in tieta(*arguments).err


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", ["--d0", -1], "D0"),
        ("", ["--d0", "nan"], "D0"),
        ("", ["--d0", 1, "--flip-deg", "inf"], "flip angle"),
        ("", ["--d0", 1, "--gradient-t-per-m", 0], "gradient"),
        ("", ["--d0", 1, "--plot", "echoes.doc"], "svg"),
        ("increments = [9, 0]", ["--d0", 1], "positive heights"),
        ("heights_us = [49, 5]", ["--d0", 1], "--flip-deg"),
        ("[acquisition]\nwindow_us = 1e9", ["--d0", 1], "whole number of points"),
    ],
)
def test_mistakes_are_explained(tieta, protocol, text, flags, message):
    outcome = tieta("simulate", protocol(text), *flags)
    assert outcome.code == 2
    assert message in outcome.err
