"""A wrong liquid, tube or setting ends refused, or with a warning that names the cause."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hardware_sim.probe import HEADS, EmulatedProbe
from instrument import calibrate, list_runs, load, load_calibration, summarise


def said(result):
    return " ".join(result["warnings"])


def test_sound_runs_get_no_warning(here, analysed):
    assert load_calibration("calibration.json").doubts == []
    assert analysed("yeast1")["warnings"] == []
    assert analysed("water")["warnings"] == []  # a short recovery does a pure liquid no harm


@pytest.mark.parametrize("liquid", ["decane", "water"])
def test_octanol_called_a_faster_liquid_is_refused(here, tieta, liquid):
    outcome = tieta("calibrate", "octanol", "--liquid", liquid, "--out", "wrong.json")
    assert outcome.code == 2
    assert "octanol" in outcome.err
    assert not Path("wrong.json").exists()


@pytest.mark.parametrize(("run", "cause"), [("water", "water would fit"), ("yeast1", "no pure")])
def test_a_wrong_calibrant_is_named_in_every_result(here, tieta, analysed, run, cause):
    made = tieta("calibrate", run, "--liquid", "decane", "--out", "wrong.json")
    assert cause in made.err
    assert "in doubt" in made.out
    assert cause in tieta("analyze", "octanol", "--calibration", "wrong.json").err  # if refused too
    other = "water" if run == "yeast1" else "yeast1"
    result = analysed(other, "--calibration", "wrong.json", "--report", "report.html")
    assert cause in said(result)
    assert result["calibration_in_doubt"]
    assert "The calibration is in doubt" in Path("report.html").read_text("utf-8")
    overlay = tieta("compare", "yeast1", "water", "--calibration", "wrong.json", "--out", "o.png")
    assert cause in overlay.err


def test_water_is_too_fast_a_calibrant_for_octanol(here, tieta, analysed):
    tieta("calibrate", "water", "--liquid", "water", "--out", "fast.json")
    assert "10 times as fast" in said(analysed("octanol", "--calibration", "fast.json"))


def test_the_calibrant_left_in_the_coil_is_not_called_restricted(here, tieta, analysed):
    flags = ["--name", "yeast", "--calibration", "calibration.json", "--seed", 5, "--out", "left"]
    outcome = tieta("run", "paper", "--emulate", "octanol", *flags)
    assert "still in the coil" in outcome.out
    assert "restricted" not in outcome.out
    for more in ([], ["--d0", 2.22, "--t2-ms", 59]):
        result = analysed("left", *more)
        assert "calibrant, octanol" in result["warnings"][0]
        assert (result["left_in_coil"], result["restricted"]) == (True, False)
    assert summarise("left").result.startswith("like the calibrant")


def test_a_run_of_a_calibrant_is_shown_as_one(here, tieta, analysed):
    outcome = tieta("analyze", "octanol")
    assert "tieta calibrate octanol --liquid octanol" in outcome.out
    assert "Warning" not in outcome.err
    page = Path("octanol/report.html").read_text("utf-8")
    assert "fit to make a calibration" in page
    assert 'aria-label="Warnings"' not in page
    assert (summarise("octanol").result, summarise("octanol").warnings) == (
        "calibrant: octanol",
        [],
    )
    assert said(analysed("octanol")).startswith("Uncalibrated")  # JSON does hold the curve


def test_cells_named_as_a_pure_liquid_are_not_shown_as_a_calibrant(here, tieta, analysed):
    assert tieta("amend", "yeast1", "--name", "water", "--calibration", "none").code == 0
    assert analysed("yeast1")["calibrant"] is None


def test_a_prospa_folder_with_other_rf_amplitudes_is_refused(here, tieta):
    parameters = shutil.copytree("yeast1/1", "folder") + "/acqu.par"
    Path(parameters).write_bytes(Path(parameters).read_bytes().replace(b"= -16", b"= -14"))
    outcome = tieta("analyze", "folder", "--calibration", "calibration.json")
    assert outcome.code == 2
    assert "180° amplitude: -16 dB in the calibration and -14 dB" in outcome.err


def test_what_a_table_does_not_record_is_said_to_be_uncompared(here, analysed):
    rows = [f"{n},{value}" for n, value in enumerate(load("yeast1").amplitudes.mean(axis=0), 1)]
    Path("table.csv").write_text("\n".join(["echo,amplitude", *rows]))
    warnings = said(analysed("table.csv", "--calibration", "calibration.json"))
    assert "could not be compared: pulse length, 90° amplitude" in warnings


def test_verify_passes_a_second_liquid_and_fails_what_is_wrong(here, tieta):
    passed = tieta("verify", "water", "--liquid", "water", "--d0", 2.22, "--json").json
    assert passed["passed"]
    assert passed["measured_um2_per_ms"] == pytest.approx(2.22, rel=0.05)
    tieta("calibrate", "yeast1", "--liquid", "decane", "--out", "wrong.json")
    for flags, cause in [
        (["water", "--liquid", "decane"], "water would fit"),
        (["yeast1", "--liquid", "water"], "no pure liquid"),
        (["water", "--liquid", "water", "--calibration", "wrong.json"], "reads"),
    ]:
        outcome = tieta("verify", *flags, "--json")
        failed = json.loads(outcome.out)
        assert (outcome.code, failed["passed"]) == (1, False)
        assert cause in " ".join(failed["reasons"])
    assert "no calibration to verify" in tieta("verify", "octanol", "--liquid", "octanol").err


def test_measuring_calibrating_and_analysing_at_7_t_per_m(here, tieta, analysed, monkeypatch):
    monkeypatch.setitem(HEADS, "solenoid", EmulatedProbe(gradient_t_per_m=7.0))
    run = ["run", "paper", "--repetitions", 3, "--emulate"]
    assert tieta(*run, "decane", "--out", "decane-7").code == 0
    made = tieta("calibrate", "decane-7", "--liquid", "decane", "--out", "7.json", "--json").json
    assert (made["conditions"]["gradient_t_per_m"], load_calibration("7.json").doubts) == (7, [])
    assert tieta(*run, "water", "--calibration", "7.json", "--out", "water-7").code == 0
    result = analysed("water-7", "--fit-d0")
    assert np.array(result["d_inst"]["value"][1:6]) == pytest.approx(2.22, rel=0.06)
    assert not result["restricted"]
    for sample, calibration in [("water-7", "calibration.json"), ("water", "7.json")]:
        refused = tieta("analyze", sample, "--calibration", calibration)
        assert (refused.code, "gradient" in refused.err) == (2, True)


def test_a_failed_verdict_that_no_file_keeps_says_so(here, tieta):
    wrong = ("verify", "water", "--liquid", "decane")
    Path("elsewhere").mkdir()
    file = shutil.move("calibration.json", "elsewhere")
    assert "This verdict is not kept" in tieta(*wrong).err
    assert "no file to save" in tieta(*wrong, "--save").err
    assert "not kept" not in tieta(*wrong, "--calibration", file).err
    assert not load_calibration(file).verdict.passed


def test_a_run_measured_before_a_failed_verification_learns_of_it(here, tieta, analysed):
    def codes():
        listed = {run.folder.name: run.notices for run in list_runs(".")}
        return [
            one.code for one in (*listed["yeast1"], *load("yeast1").analyze(quiet=True).notices)
        ]

    calibrate("water", "water", d0_um2_per_ms=2.22, quiet=True).save("other.json")
    Path("notes.json").write_text("[1, 2")
    stored = {file: file.read_bytes() for file in here.glob("*/*.json")}
    assert "calibration-failed-verification" not in codes()

    assert "not kept" not in tieta("verify", "water", "--liquid", "decane").err
    assert codes().count("calibration-failed-verification") == 2
    assert "failed its verification on decane" in summarise("yeast1").warnings[0]
    assert analysed("yeast1")["calibration_in_doubt"]
    assert "failed its verif" not in said(analysed("yeast1", "--calibration", "other.json"))
    assert load_calibration("other.json").verifications == ()
    assert {file: file.read_bytes() for file in stored} == stored

    assert len(tieta("amend", "yeast1", "--notes", "Doubtful", "--json").json["changes"]) == 1
    assert "failed its verification" in Path("yeast1/report.html").read_text("utf-8")
    assert tieta("verify", "water", "--liquid", "water", "--d0", 2.22).code == 0
    assert "calibration-failed-verification" not in codes()
