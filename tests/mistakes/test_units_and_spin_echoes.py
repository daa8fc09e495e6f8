"""Values in another unit, another spelling, and series of single spin echoes."""

from pathlib import Path

import numpy as np
import pytest
import xarray

from instrument import InputError, load, open_bench
from sequences.prospa.binary import encode_array
from sequences.prospa.par import format_par

GAMMA = 2.675221874e8  # rad/s/T


@pytest.mark.parametrize(
    ("flags", "question"),
    [
        (["--d0", "2.2e-9"], "Did you mean 2.2?"),
        (["--d0", "2.2e-5"], "Did you mean 2.2?"),
        (["--d0", "2200"], "Did you mean 2.2?"),
        (["--t2-ms", "0.059"], "in seconds? Then give 59"),
    ],
)
def test_a_value_in_another_unit_is_asked_about(here, tieta, flags, question):
    for command in (
        ["analyse", "yeast1"],
        ["amend", "yeast1"],
        ["verify", "water"],
        ["check", "paper"],
        ["calibrate", "water", "--out", "new.json"],
        ["run", "paper", "--emulate", "water", "--out", "new"],
    ):
        outcome = tieta(*command, *flags)
        assert (outcome.code, question in outcome.err) == (2, True), command


def test_so_is_one_in_a_sample_sheet_or_the_api(here, tieta):
    Path("sheet.toml").write_text("t2_ms = 0.059\n")
    assert "sheet.toml: A T2" in tieta("analyze", "yeast1", "--sample-file", "sheet.toml").err
    with pytest.raises(InputError, match=r"Did you mean 2\.2"):
        load("yeast1").analyze(d0_um2_per_ms=2.2e-9)


def test_a_value_that_is_possible_but_unlikely_is_used_with_a_warning(here, analysed):
    assert any("mm²/s" in text for text in analysed("yeast1", "--d0", 0.0022)["warnings"])


def test_a_table_of_spin_echoes_gives_its_diffusivity(tmp_path, tieta, analysed):
    tau_ms = np.linspace(0, 1.2, 25)
    b_ms_per_um2 = 2 / 3 * (GAMMA * 7) ** 2 * (tau_ms / 1e3) ** 3 / 1e9
    signal = np.random.default_rng(0).normal(np.exp(-1.27 * b_ms_per_um2), 0.002)
    table = tmp_path / "echoes.csv"
    np.savetxt(table, np.c_[tau_ms, signal], delimiter=",", header="tau_ms,signal", comments="")
    outputs = ["--report", tmp_path / "r.html", "--export", tmp_path / "r.nc"]
    result = analysed(table, "--gradient-t-per-m", 7, "--plot", tmp_path / "r.png", *outputs)
    # Without D0 the early bins are loose: slow liquid has hardly been attenuated by then.
    assert result["d_inst"]["value"][3:6] == pytest.approx([1.27] * 3, rel=0.06)
    assert (result["spin_echoes"], result["restricted"]) == (True, False)
    assert "25 spin echoes" in (tmp_path / "r.html").read_text("utf-8")
    with xarray.open_dataset(tmp_path / "r.nc") as exported:
        assert exported["verdict"].item() == result["verdict"]
        assert exported["spin_echoes"].item() == 1
    assert any("15.3 T/m was assumed" in text for text in analysed(table)["warnings"])
    refused = tieta("calibrate", table, "--liquid", "decane", "--out", tmp_path / "c.json")
    assert (refused.code, "spin echoes" in refused.err) == (2, True)


def test_a_prospa_folder_of_spin_echoes_brings_its_gradient(tmp_path):
    tau_ms = np.linspace(0.1, 1, 12)
    signal = np.exp(-2 * 2 / 3 * (0.6 * np.pi) ** 2 * tau_ms**3)  # 300 kHz/mm, and D is 2
    parameters = {"experiment": "SE", "gradient": 300, "tauMin": 0.1, "tauMax": 1, "nrPntsTau": 12}
    (tmp_path / "acqu.par").write_bytes(format_par(parameters).encode())
    noisy = np.random.default_rng(0).normal(signal, 0.001)
    (tmp_path / "data.1d").write_bytes(encode_array(noisy * 1j, tau_ms))
    result = load(tmp_path).analyze(t2_ms=1000, quiet=True)
    assert result.d_inst.value[2:5] == pytest.approx([2] * 3, rel=0.05)


def test_a_bad_repeat_of_spin_echoes_is_named_by_its_own_number(tmp_path, analysed):
    tau_ms = np.linspace(0.05, 0.6, 12)
    b_ms_per_um2 = 2 / 3 * (GAMMA * 15.3) ** 2 * (tau_ms / 1e3) ** 3 / 1e9
    decays = np.exp(-np.outer(b_ms_per_um2, [2, 2, 2, 2, 2, 1, 2, 2, 2]))
    columns = np.c_[tau_ms, np.random.default_rng(0).normal(decays, 0.002)]
    header = "tau_ms," + ",".join(f"rep{number}" for number in range(1, 10))
    np.savetxt(tmp_path / "a.csv", columns, delimiter=",", header=header, comments="")
    assert analysed(tmp_path / "a.csv", "--select", "3-")["warnings"][0].startswith("Repetition 6 ")


def test_the_folder_of_tune_diffusion_is_a_series_of_spin_echoes(tmp_path, tieta):
    with open_bench(emulate="decane") as bench:
        bench.tune("diffusion", tmp_path / "echoes", t2_ms=166)
    result = load(tmp_path / "echoes").analyze(fit_d0=True, quiet=True)
    assert result.d_inst.value[1:5] == pytest.approx([1.27] * 4, rel=0.08)
    assert "spin echoes" in result.report()
    fitted = tieta("fit", "diffusion", tmp_path / "echoes", "--json").json
    assert fitted["d0_um2_per_ms"] == pytest.approx(1.27, rel=0.05)


def test_a_spinal_cord_is_restricted_and_its_bath_is_not(shared_data, analysed):
    cord = analysed(shared_data / "spinal-cord/cord1.csv", "--d0", 2.17)
    bath = analysed(shared_data / "mouse-spin-echo/acsf-25C.csv", "--d0", 2.17)
    assert (cord["restricted"], bath["restricted"]) == (True, False)


def test_trapped_liquid_is_exported(tmp_path):
    tau_ms = np.linspace(0.05, 3, 24)
    b_ms_per_um2 = 2 / 3 * (GAMMA * 15.3) ** 2 * (tau_ms / 1e3) ** 3 / 1e9
    # A third in spheres of 0.7 µm, by Neuman's law for motional averaging.
    rate_per_ms = 8 / 175 * (GAMMA * 15.3 / 1e9) ** 2 * 0.7**4 / 2
    averaged_ms = (2 * tau_ms - 581 / 840 * 0.7**2 / 2).clip(min=0)
    signal = (2 * np.exp(-2 * b_ms_per_um2) + np.exp(-rate_per_ms * averaged_ms)) / 3
    columns = np.c_[tau_ms, np.random.default_rng(0).normal(signal, 0.002)]
    np.savetxt(tmp_path / "a.csv", columns, delimiter=",", header="tau_ms,signal", comments="")
    result = load(tmp_path / "a.csv").analyze(d0_um2_per_ms=2, t2_ms=1000, quiet=True)
    arrays = result.to_xarray()
    assert arrays["trapped_fraction_low"] < 1 / 3 < arrays["trapped_fraction_high"]
    assert arrays["trapped_part"].dims == ("radius",)
    assert tmp_path / "r-trapped.csv" in result.export(tmp_path / "r.csv")
