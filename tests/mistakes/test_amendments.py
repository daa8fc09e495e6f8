"""Corrections last, every view agrees with them, and the raw data stay as they were."""

import csv
import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from instrument import InputError, amend, history, load, summarise
from instrument.engine import amending
from instrument.results.measurement import shapes_in_use
from instrument.results.series import series_of
from instrument.store import storage
from instrument.store.folder import RunFolder
from instrument.store.tables import read_series

FROZEN = Path(__file__).parents[1] / "frozen"


def raw_files(run):
    kept = [*Path(run).glob("[0-9]*/*"), Path(run, "run.json"), Path(run, "calibration.json")]
    return {file: file.read_bytes() for file in kept}


def contents(run):
    return {file.name: file.read_bytes() for file in run.iterdir() if file.suffix}


def saved(run):
    return json.loads(Path(run, "result.json").read_text("utf-8"))


def test_saved_settings_stand_in_every_later_view(here, tieta, analysed):
    raw, before = raw_files("yeast1"), analysed("yeast1")
    tieta("calibrate", "water", "--liquid", "water", "--d0", 2.22, "--out", "water.json")
    flags = ["--calibration", "water.json", "--fit-d0", "--bins-us", "60,140", "--select", "2-5"]
    chosen = analysed("yeast1", *flags, "--save")
    Path("water.json").unlink()
    assert chosen["d_inst"] != before["d_inst"]
    assert analysed("yeast1")["d_inst"] == chosen["d_inst"]
    assert saved("yeast1")["results"][0]["d_inst"] == chosen["d_inst"]
    tieta("compare", "yeast1", "--out", "overlay.png", "--export", "overlay.csv")
    with Path("overlay.csv").open(encoding="utf-8-sig") as file:
        exported = [float(row["d_inst_um2_per_ms"]) for row in csv.DictReader(file)]
    assert exported == pytest.approx(chosen["d_inst"]["value"])
    each = tieta("analyze", "yeast1", "--each", "--json").json["results"]
    series, _ = series_of(load("yeast1").evaluation())
    assert series.repetitions.tolist() == [2, 3, 4, 5]
    for values in (series.value, read_series(Path("yeast1/series.csv")).value[1:5]):
        assert values[:, 1] == pytest.approx([one["d_inst"]["value"][1] for one in each])
    assert summarise("yeast1").calibration.startswith("water")
    assert raw_files("yeast1") == raw


def test_a_report_with_other_settings_plots_each_repetition_with_those(here):
    data = load("yeast1")
    series, _ = series_of(data.evaluation(calibration=None, select="1-2"))
    each = data.analyze_each(calibration=None, select="1-2", quiet=True)
    to_nine_digits = [[float(f"{value:.9g}") for value in one.d_inst.value] for one in each]
    assert series.value.tolist() == to_nine_digits


def test_the_echo_shapes_leave_out_what_was_excluded(here):
    run = RunFolder(Path("yeast1"))
    kept = np.mean([run.echoes(number) for number in (2, 3)], axis=0)
    shapes = shapes_in_use(load("yeast1").evaluation(select="2-3").measurement)
    # Each repetition is phased alone, which moves the mean by far less than the noise does.
    assert np.abs(shapes) == pytest.approx(np.abs(kept), abs=1e-4)
    assert np.abs(load("yeast1").measurement.shapes) != pytest.approx(np.abs(kept), abs=1e-3)


def test_each_repetition_can_have_the_effort_of_a_final_result(here):
    data = load("yeast1")
    final = data.analyze(select="1", quiet=True).d_inst
    assert data.analyze_each(select="1", effort="final", quiet=True)[0].d_inst == final
    assert data.analyze_each(select="1", quiet=True)[0].d_inst != final


def test_amendments_add_up_and_can_be_undone(here, tieta):
    original, data = saved("yeast1")["results"][0]["d_inst"], load("yeast1")
    tieta("amend", "yeast1", "--name", "<b>tube 2", "--t2-ms", "none", "--why", "wrong tube")
    tieta("amend", "yeast1", "--exclude", 1, "--calibration", "none")
    after = tieta("amend", "yeast1", "--exclude", 6, "--json").json
    assert (after["sample"], after["given_t2_ms"], after["left_out"]) == ("<b>tube 2", None, "1,6")
    assert not data.analyze(quiet=True).calibrated  # though it was loaded before
    assert "T2: 59 ms → unknown (wrong tube)" in tieta("amend", "yeast1").out
    page = Path("yeast1/report.html").read_text("utf-8")
    assert ("wrong tube" in page, "<b>tube" in page) == (True, False)
    amend("yeast1", t2_ms=59, include="all", calibration="yeast1/calibration.json")
    assert saved("yeast1")["results"][0]["d_inst"] == original
    assert amend("yeast1", t2_ms=59).changes == []
    assert len(history("yeast1")) == 4


@pytest.mark.parametrize(
    "flags",
    [
        ["--exclude", "1-6"],
        ["--exclude", 7],
        ["--d0", "2,2"],
        ["--d0", -1],
        ["--d0-sd", 5],
        ["--gradient-t-per-m", 7],
        ["--calibration", "missing.json"],
    ],
)
def test_a_refused_amendment_changes_nothing(here, tieta, flags):
    files = {file: file.read_bytes() for file in Path("yeast1").glob("[a-z]*")}
    assert tieta("amend", "yeast1", "--name", "new", *flags).code == 2
    assert {file: file.read_bytes() for file in Path("yeast1").glob("[a-z]*")} == files


@pytest.mark.parametrize("files_that_fit", range(6))
def test_an_amendment_on_a_full_disk_changes_nothing(tmp_path, monkeypatch, files_that_fit):
    run = shutil.copytree(FROZEN / "v1/run", tmp_path / "run")
    before, write, written = contents(run), storage.write_durably, []

    def until_full(path, content):
        written.append(path)
        write(path, content if len(written) <= files_that_fit else content[:5])
        if len(written) > files_that_fit:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(storage, "write_durably", until_full)
    monkeypatch.setattr(amending, "report_html", lambda *_: "a page")
    with pytest.raises(InputError, match="No space left"):
        amend(run, t2_ms=50, quiet=True)
    assert contents(run) == before


def test_a_file_that_cannot_be_moved_undoes_the_rest(tmp_path, monkeypatch):
    run = shutil.copytree(FROZEN / "v1/run", tmp_path / "run")
    before, replace = contents(run), storage.replace

    def held_open(source, destination):
        if source.name == "result.json":
            raise PermissionError(errno.EACCES, "In use")
        replace(source, destination)

    monkeypatch.setattr(storage, "replace", held_open)
    monkeypatch.setattr(amending, "report_html", lambda *_: "a page")
    with pytest.raises(InputError, match="In use"):
        amend(run, t2_ms=50, quiet=True)
    assert contents(run) == before


def test_a_run_that_is_being_measured_is_not_amended(here):
    with RunFolder(Path("yeast1")).held(), pytest.raises(InputError, match="being measured"):
        amend("yeast1", name="other")


def test_a_long_run_keeps_no_outdated_series(here, tieta, monkeypatch):
    monkeypatch.setattr(amending, "MOST_ROWS_REDONE_UNASKED", 2)
    assert "--each --save" in tieta("amend", "yeast1", "--t2-ms", 41).err
    assert not Path("yeast1/series.csv").exists()
    tieta("analyze", "yeast1", "--each", "--save")
    assert len(read_series(Path("yeast1/series.csv")).repetitions) == 6


def test_a_resumed_run_keeps_its_amendments(here, tieta):
    amend("yeast1", calibration=None, exclude=2)
    outcome = tieta("run", "--resume", "yeast1", "--repetitions", 7, "--json").json
    assert outcome["results"][0]["selected"] == "1,3-7"
    last = load("yeast1").analyze_each(select=7, quiet=True)[0].d_inst.value
    assert read_series(Path("yeast1/series.csv")).value[-1] == pytest.approx(last, rel=0.01)


def test_no_heading_says_that_a_dropped_d0_was_given(here, tieta):
    for flags in (["--report", "report.html"], ["--blocks", 3]):
        shown = tieta("analyze", "yeast1", "--d0", 0.5, *flags).out
        assert "D0 fitted, as the decay rules out 0.5" in shown
    assert "µm²/ms given" not in Path("report.html").read_text("utf-8")


def test_the_sd_of_d0_widens_the_band_and_is_saved(here, analysed):
    bands = [analysed("yeast1", "--d0-sd", sd, "--save")["derived"] for sd in (0.002, 0.3)]
    narrow, wide = (one["d0_um2_per_ms"]["high"] - one["d0_um2_per_ms"]["low"] for one in bands)
    assert wide > 2 * narrow
    assert saved("yeast1")["given_d0_sd_um2_per_ms"] == 0.3


def test_a_run_of_the_first_release_is_amended(tmp_path, tieta):
    run = shutil.copytree(FROZEN / "v1/run", tmp_path / "run")
    assert summarise(run).temperature_c == pytest.approx(24, abs=0.1)
    raw = raw_files(run)
    assert tieta("amend", run, "--name", "renamed", "--t2-ms", 50).code == 0
    assert (saved(run)["sample"], saved(run)["given_t2_ms"]) == ("renamed", 50)
    assert raw_files(run) == raw


def test_frozen_amendments_still_stand(tmp_path, tieta):
    run = shutil.copytree(FROZEN / "v1/run", tmp_path / "run")
    shutil.copytree(FROZEN / "amendments-v1", run, dirs_exist_ok=True)
    outcome = tieta("analyze", run, "--json").json
    assert (outcome["sample"], outcome["left_out"]) == ("tube 2", "1")
    assert (outcome["given_d0_um2_per_ms"], outcome["given_t2_ms"]) == (None, 50)
    assert outcome["results"][0]["d_inst"]["edges_us"] == [0, 50, 150]
    assert [entry.why for entry in history(run)] == ["mislabelled", ""]
