"""All that is done with runs, done with cycles."""

import csv
import json
import shutil
import subprocess
import time

import pytest

import instrument
from benchmarks import kills
from hardware_sim.samples import load_sample
from instrument.console.form import Form
from instrument.results.options import standing_options
from instrument.store.folder import RunFolder
from sequences.protocol import Protocol, load_protocol
from sequences.user_files.toml_files import format_toml

READOUT = {"echoes": 120, "spacing_us": 52.0, "echoes_per_block": 10}
STEPS = [
    ([49], 1100),
    ([196], 1100),
    ([334], 1100),
    ([511], 1100),
    ([49], 4000),
    ([259, 329], 1100),
]
SHORT = Protocol(
    name="short",
    acquisition={"window_us": 8.0},
    cycle={"steps": [{"heights_us": h, "recovery_ms": ms, "readout": READOUT} for h, ms in STEPS]},
)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Octanol, its calibration, and then decane without one until its band is reached."""
    folder = tmp_path_factory.mktemp("cycles")
    (folder / "short.toml").write_text(format_toml(SHORT), "utf-8")
    with instrument.open_bench(emulate="octanol") as bench:
        instrument.calibrate(bench.measure(SHORT, folder / "octanol")).save(folder / "c.json")
        bench.load_sample("decane")
        bench.measure(SHORT, folder / "decane", until_band=0.1, repetitions=6)
    return folder


def test_the_demo_measures_leaky_yeast_in_one_cycle(tieta, tmp_path):
    outcome = tieta("demo", "--out", tmp_path / "demo")
    assert outcome.code == 0
    run = tmp_path / "demo" / "sample"
    (result,) = json.loads((run / "result.json").read_text("utf-8"))["results"]
    truth = load_sample("leaky-yeast").true_d_inst(result["d_inst"]["edges_us"])
    assert result["d_inst"]["value"] == pytest.approx(truth, abs=0.02 * 2.22)
    assert result["quantities"]["slow_fraction"]["value"] == pytest.approx(0.45, abs=0.02)
    assert result["quantities"]["residence_ms"]["value"] == pytest.approx(500, rel=0.3)
    assert "Residence time" in outcome.out
    assert (result["warnings"], result["t1_weighted"], result["repetitions"]) == ([], False, 1)
    page = (run / "report.html").read_text("utf-8")
    assert 'alt="Readouts' in page
    assert "T1 of all the liquid" in page
    assert sum(file.stat().st_size for file in (run / "1").iterdir()) < 150_000


def test_a_run_ends_at_its_band_and_reads_d0_with_no_calibration(day):
    run = RunFolder(day / "decane")
    assert (run.record.status, run.repetition_numbers()) == ("complete", [1, 2])
    result = instrument.load(run.path).analyze(fit_d0=True)
    assert result.d_inst.value[2:] == pytest.approx([1.27] * 6, rel=0.04)
    with (run.path / "1" / "data.csv").open() as file:
        assert len(list(csv.DictReader(file))) == SHORT.data_shape[0]


def test_a_run_is_amended_cut_into_blocks_and_exported(tieta, day, tmp_path):
    run = shutil.copytree(day / "decane", tmp_path / "run")
    amended = tieta("amend", run, "--calibration", day / "c.json", "--json").json
    (result,) = amended["results"]
    assert result["calibrated"]
    assert set(result["decay"]["step"]) == {1, 2, 3, 4, 5, 6}
    exports = [part for name in ("r.csv", "r.nc") for part in ("--export", tmp_path / name)]
    blocks = tieta("analyze", run, "--blocks", 1, *exports, "--json").json["results"]
    assert [block["selected"] for block in blocks] == ["1", "2"]
    assert instrument.load(run).to_xarray()["recovery"].max() == 4000


def test_a_wrong_gradient_is_found_by_calibrating_on_a_cycle(tieta, day, tmp_path):
    flags = ["--liquid", "octanol", "--gradient-t-per-m", 14, "--out", tmp_path / "c.json"]
    outcome = tieta("calibrate", day / "octanol", *flags, "--plot", tmp_path / "c.png")
    assert "259 329" in outcome.out
    assert "It is in doubt" in " ".join(outcome.out.split())
    found = instrument.load_calibration(tmp_path / "c.json").gradient
    assert found.t_per_m == pytest.approx(15.3, abs=2 * found.sd_t_per_m)
    assert tieta("verify", day / "decane", "--calibration", day / "c.json").code == 0


def test_a_kill_in_mid_cycle_loses_only_that_cycle(tieta, day, tmp_path):
    run = tmp_path / "run"
    flags = ["--emulate", "decane", "--repetitions", "1000", "--out", run]
    with subprocess.Popen([*kills.TIETA, "run", day / "short.toml", *flags]) as process:
        while not (run / "1").exists() and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.1)
        process.kill()
    before = kills.fingerprints(run)
    total = len(before) + 1
    resumed = tieta("run", "--resume", run, "--repetitions", total, "--json").json
    assert (resumed["status"], resumed["repetitions"]) == ("complete", total)
    assert before.items() < kills.fingerprints(run).items()
    assert len((run / "series.csv").read_text("utf-8").splitlines()) == total + 1


def test_a_plan_plays_a_cycle(tieta, day, tmp_path):
    shutil.copy(day / "short.toml", tmp_path)
    (tmp_path / "plan.toml").write_text('[[step]]\nexperiment = "run"\nprotocol = "short.toml"\n')
    outcome = tieta("plan", tmp_path / "plan.toml", "--emulate", "decane", "--out", tmp_path / "p")
    assert outcome.code == 0, outcome.err
    assert len(list((tmp_path / "p").glob("*/result.json"))) == 1


def test_the_consoles_form_keeps_a_cycle_whole():
    form = Form("paper", load_protocol("paper"))
    form.take_protocol("short", SHORT)
    assert (form.protocol(), form.protocol_edited) == (SHORT, False)


def test_each_cycle_gets_the_effort_of_a_final_result(day):
    data = instrument.load(day / "decane")
    alone = data.analyze(select="1", quiet=True)
    assert data.analyze_each(select="1", quiet=True)[0].d_inst == alone.d_inst
    assert standing_options(RunFolder(day / "decane")).effort == "final"
