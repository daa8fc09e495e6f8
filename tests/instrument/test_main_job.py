"""From a protocol to D_inst(t) through the command line, on the emulator."""

import csv
import hashlib
import json
import shutil

import numpy as np
import pytest

import instrument
from benchmarks.mixtures import Mixture, Part
from benchmarks.pools import FreePool, PorePool
from instrument.store.sample_sheet import SampleSheet
from sequences.user_files.toml_files import format_toml


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's steps, with the single train."""
    folder = tmp_path_factory.mktemp("demo")
    with instrument.open_bench(emulate="octanol") as bench:
        calibrant = bench.measure("interleaved-20", folder / "calibrant", repetitions=20)
        calibration = instrument.calibrate(calibrant)
        calibration.save(folder / "calibration.json")
        bench.load_sample("cells")
        bench.measure("interleaved-20", folder / "sample", repetitions=10, calibration=calibration)
    return folder


def curve(outcome):
    (result,) = outcome.json["results"]
    return {key: np.array(values) for key, values in result["d_inst"].items()}, result["warnings"]


def test_the_demo_leaves_a_whole_run_folder_that_says_it_is_simulated(demo):
    run = demo / "sample"
    record = json.loads((run / "run.json").read_text("utf-8"))
    assert (record["format_version"], record["status"], record["simulated"]) == (
        1,
        "complete",
        True,
    )
    table_hash = hashlib.sha256((run / "pulse_table.csv").read_bytes()).hexdigest()
    assert record["pulse_table_sha256"] == table_hash
    assert (run / "calibration.json").read_bytes() == (demo / "calibration.json").read_bytes()
    for name in ("temperature.csv", "series.csv", "result.json", "run.log", "10/acqu.par"):
        assert "simulated" in (run / name).read_text("utf-8").lower(), name
    page = (run / "report.html").read_text("utf-8")
    assert "SIMULATED" in page
    assert page.count("src=") == page.count('src="data:')
    for figure in ("Echo shapes", "Decay against b", "Pulse accuracy", "Temperature"):
        assert f'alt="{figure}' in page
    with (run / "temperature.csv").open() as file:
        readings_c = [float(row["temperature_c"]) for row in csv.DictReader(file)]
    assert readings_c == pytest.approx([24] * len(readings_c), abs=0.2)
    assert len(readings_c) >= 2


def test_cells_fall_with_time_and_need_no_flags(tieta, demo):
    d_inst, warnings = curve(tieta("analyze", demo / "sample", "--json"))
    assert d_inst["low"][0] > d_inst["high"][-2]
    assert warnings == []


def test_the_papers_method_says_that_it_does_not_suit_cells(tieta, demo):
    _, warnings = curve(tieta("analyze", demo / "sample", "--method", "paper", "--json"))
    assert any("the sample as one pool" in warning for warning in warnings)
    assert not any("ncalibrated" in warning for warning in warnings)


def test_the_demo_measures_its_mixture_correctly(demo):
    # Half the liquid is free, and the rest is in closed spheres.
    pools = {2.4: 0.2, 1.5: 0.2, 0.5: 0.1}
    parts = [Part(share, PorePool(2.22, radius_um)) for radius_um, share in pools.items()]
    truth = Mixture("cells", (Part(0.5, FreePool(2.22)), *parts)).bin_means()
    (result,) = json.loads((demo / "sample" / "result.json").read_text("utf-8"))["results"]
    assert result["d_inst"]["value"] == pytest.approx(truth, abs=0.025 * 2.22)
    assert np.mean((result["d_inst"]["low"] <= truth) & (truth <= result["d_inst"]["high"])) > 0.8
    assert (result["verdict"], result["warnings"]) == ("restricted", [])
    trapped = result["derived"]["trapped"]["fraction"]
    assert trapped["low"] < 0.5 < trapped["high"]
    assert 'alt="Trapped liquid' in (demo / "sample" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("liquid", "d0"), [("d6", 0.114), ("decane", 1.27)])
def test_a_calibration_on_octanol_gives_other_liquids_their_d0(tieta, demo, tmp_path, liquid, d0):
    calibration, run = tmp_path / "calibration.json", tmp_path / "run"
    assert (
        tieta("calibrate", demo / "calibrant", "--liquid", "octanol", "--out", calibration).code
        == 0
    )
    options = ["--repetitions", 20, "--calibration", calibration, "--out", run]
    assert tieta("run", "interleaved-20", "--emulate", liquid, *options).code == 0
    calibration.unlink()
    for flags in ([], ["--method", "paper"]):
        d_inst, _ = curve(tieta("analyze", run, *flags, "--json"))
        assert d_inst["value"] == pytest.approx([d0] * 8, rel=0.1)


def test_each_repetition_agrees_with_what_was_analysed_live(tieta, demo):
    results = tieta("analyze", demo / "sample", "--each", "--json").json["results"]
    with (demo / "sample" / "series.csv").open() as file:
        live = [float(row["d_inst_50-100us_value_um2_per_ms"]) for row in csv.DictReader(file)]
    assert [result["d_inst"]["value"][1] for result in results] == pytest.approx(live)
    assert len(live) == 10


def test_flags_override_what_the_run_recorded(tieta, demo):
    flags = ["--calibration", "none", "--bins-us", "100,200", "--d0", 2.5, "--json"]
    outcome = tieta("analyze", demo / "sample", *flags)
    d_inst, warnings = curve(outcome)
    assert d_inst["edges_us"].tolist() == [0, 100, 300]
    assert outcome.json["given_d0_um2_per_ms"] == 2.5
    assert any("ncalibrated" in warning for warning in warnings)


def test_a_calibration_for_other_settings_is_refused_before_anything_is_made(tieta, demo, tmp_path):
    protocol = tmp_path / "short-window.toml"
    protocol.write_text("[acquisition]\nwindow_us = 8\n")
    flags = ["--calibration", demo / "calibration.json", "--out", tmp_path / "run"]
    outcome = tieta("run", protocol, "--emulate", "water", *flags)
    assert outcome.code == 2
    assert "window" in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_simulated_calibration_is_refused_on_a_real_bench(tieta, demo, tmp_path, bench_setup):
    (tmp_path / "bench.toml").write_text(format_toml(bench_setup), "utf-8")
    flags = ["--calibration", demo / "calibration.json", "--dry-run"]
    outcome = tieta("run", "paper", "--setup", tmp_path / "bench.toml", *flags)
    assert outcome.code == 2
    assert "made on the emulator" in outcome.err


def test_waters_d0_follows_the_logged_temperature_unless_one_was_measured(tieta, tmp_path):
    run, sheet = tmp_path / "run", tmp_path / "water.toml"
    assert tieta("run", "paper", "--emulate", "water", "--out", run).code == 0
    sheet.write_text(format_toml(SampleSheet(d0_um2_per_ms=2.21)))
    for number, (flags, d0) in enumerate(
        [([], 2.299), (["--d0", 2.22], 2.22), (["--sample-file", sheet], 2.21)]
    ):
        out = tmp_path / f"{number}.json"
        made = tieta("calibrate", run, "--liquid", "water", *flags, "--out", out, "--json").json
        assert made["liquids"][0]["d0_um2_per_ms"] == pytest.approx(d0, abs=0.004)


def test_nothing_is_overwritten(tieta, demo):
    before = {file: file.read_bytes() for file in demo.rglob("*") if file.is_file()}
    for command in (
        ["demo", "--out", demo],
        ["run", "paper", "--emulate", "water", "--out", demo / "sample"],
        ["calibrate", demo / "calibrant", "--out", demo / "calibration.json"],
        ["analyze", demo / "sample", "--report", demo / "sample" / "report.html"],
    ):
        outcome = tieta(*command)
        assert outcome.code == 2
        assert "already exists" in outcome.err
    assert before == {file: file.read_bytes() for file in demo.rglob("*") if file.is_file()}


def test_runs_are_overlaid_and_results_saved_in_every_format(tieta, demo, tmp_path):
    starts = {"a.png": b"\x89PNG", "a.svg": b"<?xml", "a.pdf": b"%PDF"}
    for name, start in starts.items():
        outcome = tieta("compare", demo / "sample", demo / "calibrant", "--out", tmp_path / name)
        assert outcome.code == 0
        assert (tmp_path / name).read_bytes().startswith(start)
    exports = [f"--export={tmp_path / name}" for name in ("r.csv", "r.mat", "r.nc")]
    assert tieta("analyze", demo / "sample", "--each", *exports).code == 0
    assert (tmp_path / "r.mat").read_bytes().startswith(b"MATLAB")
    assert (tmp_path / "r.nc").read_bytes().startswith(b"CDF")
    assert "cells" in (tmp_path / "r.csv").read_text("utf-8-sig")


def test_a_users_text_stays_text_in_the_report(tieta, tmp_path):
    name = '<script>alert("grün")</script> $\\frac$'
    flags = ["--name", name, "--notes", "<img src=x>", "--out", tmp_path / "run"]
    outcome = tieta("run", "paper", "--emulate", "decane", *flags)
    assert name in outcome.out
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "<img src=x>" not in page
    assert "&lt;script&gt;alert(&#34;grün&#34;)" in page
    assert tieta("compare", tmp_path / "run", "--out", tmp_path / "overlay.png").code == 0


def test_a_seed_repeats_a_run_exactly(tieta, tmp_path):
    def data(name, seed):
        flags = ["--repetitions", 2, "--scans", 2, "--seed", seed, "--out", tmp_path / name]
        assert tieta("run", "paper", "--emulate", "water", *flags).code == 0
        return (tmp_path / name / "2" / "data.2d").read_bytes()

    assert data("first", 5) == data("again", 5) != data("other", 6)


def test_a_wholly_damaged_or_newer_run_is_refused_with_the_cause(tieta, demo, tmp_path):
    run = shutil.copytree(demo / "sample", tmp_path / "run")
    for file in run.glob("*/data.2d"):
        file.write_bytes(file.read_bytes()[:100])
    outcome = tieta("analyze", run)
    assert outcome.code == 2
    assert str(run / "1" / "data.2d") in outcome.err
    record = json.loads((run / "run.json").read_text("utf-8")) | {"format_version": 2}
    (run / "run.json").write_text(json.dumps(record))
    assert "Upgrade" in tieta("analyze", run).err


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "papr", "--emulate", "water"], "paper"),
        (["run", "paper", "--emulate", "milk"], "octanol"),
        (["run", "paper"], "--emulate"),
        (["run", "paper", "--emulate", "water", "--scans", 0], "acquisition.scans"),
        (["run", "paper", "--emulate", "water", "--repetitions", 0], "repetitions"),
        (["run", "paper", "--emulate", "water", "--d0", -1], "d0"),
        (["run", "--resume", "elsewhere", "--scans", 4], "--scans"),
    ],
)
def test_a_mistake_exits_2_with_its_cause_and_makes_no_folder(tieta, tmp_path, arguments, expected):
    outcome = tieta(*arguments, "--out", tmp_path / "run")
    assert outcome.code == 2
    assert expected in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_wrong_gradient_is_named_and_a_failed_verification_is_kept(tieta, demo, tmp_path):
    wrong, water = ["--gradient-t-per-m", 14], tmp_path / "water"
    calibration = tmp_path / "calibration.json"
    made = tieta("calibrate", demo / "calibrant", *wrong, "--out", calibration)
    assert "cannot check the gradient (14 T/m)" in " ".join(made.out.split())
    assert tieta("run", "interleaved-20", "--emulate", "water", "--out", water).code == 0
    flags = ["--calibration", calibration, *wrong]
    before = calibration.read_bytes()
    assert tieta("verify", water, "--d0", 2.22, *flags, "--no-save").code == 1
    assert calibration.read_bytes() == before
    outcome = tieta("verify", water, "--d0", 2.22, *flags, "--json")
    found = json.loads(outcome.out)
    assert (outcome.code, found["right"]) == (1, False)
    assert found["gradient_t_per_m"] == pytest.approx(15.3, abs=2 * found["gradient_sd_t_per_m"])
    assert "the gradient is 15." in found["reasons"][0]
    _, warnings = curve(tieta("analyze", demo / "sample", *flags, "--json"))
    assert any("failed its verification" in warning for warning in warnings)


def test_windows_are_weighted_unless_the_method_or_the_calibration_is_the_older(demo):
    run, weighted = instrument.load(demo / "sample"), instrument.load(demo / "sample").analyze()
    old = instrument.load_calibration(demo / "calibration.json").changed(weighting=None)
    plain = run.analyze(calibration=old).quality.snr
    assert weighted.quality.snr > 1.6 * plain
    assert run.analyze(method="paper").quality.snr == pytest.approx(plain)
