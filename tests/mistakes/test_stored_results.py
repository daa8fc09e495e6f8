"""What an earlier release stored changes only when the user asks, and is then kept."""

import json
import shutil
from pathlib import Path

import pytest

from analysis.results import ANALYSIS_VERSION, DiffusionResult
from instrument import InputError, amend, resume, verify
from instrument.results.stored import what_moved
from instrument.store.tables import read_series

FROZEN = Path(__file__).parents[1] / "frozen"


@pytest.fixture(params=["v1/run", "second-release/run"])
def run(request, tmp_path):
    return shutil.copytree(FROZEN / request.param, tmp_path / "run")


def derived_files(run, names=("result.json", "series.csv")):
    return [(run / name).read_text("utf-8") for name in names]


def test_a_name_a_note_and_an_idle_resume_recompute_nothing(run):
    before = derived_files(run)
    resume(run)
    assert derived_files(run) == before
    amended = amend(run, name="tube 2", notes="cloudy", quiet=True)
    result, series = derived_files(run)
    assert (json.loads(result), series) == (json.loads(before[0]) | {"sample": "tube 2"}, before[1])
    assert [note.code for note in amended.notes] == ["result-older"]
    assert "→ cloudy" in (run / "report.html").read_text("utf-8")


def test_an_idle_resume_keeps_a_result_of_todays_analysis_too(here):
    file = here / "yeast1" / "result.json"
    stored = json.loads(file.read_bytes()) | {"software_version": "0.2.1"}
    stored["results"][0]["d_inst"]["value"][0] = 1.234
    file.write_text(json.dumps(stored), "utf-8")
    (here / "yeast1" / "report.html").unlink()
    verify("water", "decane", quiet=True)
    result = resume("yeast1").result
    assert json.loads(file.read_bytes()) == stored
    assert result.d_inst.value[0] == 1.234
    assert result.has("calibration-failed-verification")
    assert "failed its verification" in (here / "yeast1" / "report.html").read_text("utf-8")


def test_a_name_that_makes_a_calibrant_a_sample_keeps_the_earlier_result(here):
    before = derived_files(here / "octanol", ["result.json"])
    (note,) = amend("octanol", name="tube 2", quiet=True).notes
    assert "now counts as a sample" in note
    assert derived_files(here / "octanol", ["result-replaced-1.json"]) == before


@pytest.mark.parametrize("by", ["amending", "measuring more"])
def test_what_is_replaced_is_kept_and_no_series_mixes_versions(run, by):
    before = derived_files(run)
    if by == "amending":
        amend(run, t2_ms=45, quiet=True)
    else:
        resume(run, repetitions=3)
    assert derived_files(run, ["result-replaced-1.json", "series-replaced-1.csv"]) == before
    series = read_series(run / "series.csv")
    assert series.analysis_version == ANALYSIS_VERSION
    assert series.repetitions.tolist() == ([1, 2] if by == "amending" else [1, 2, 3])
    assert "D_inst moved most at" in (run / "run.log").read_text("utf-8")


def test_a_total_below_what_is_stored_is_refused(run):
    with pytest.raises(InputError, match="already holds 2"):
        resume(run, repetitions=1)


def test_rounding_alone_is_not_said_to_have_moved_a_result():
    def result(value=2.0, high=2.5):
        curve = {"edges_us": [0, 50, 90], "value": [value, None], "low": [1.5, None]}
        curve["high"] = [high, None]
        return DiffusionResult(method="modes", calibrated=True, d_inst=curve, warnings=[])

    assert what_moved(result(), result(2 + 1e-14, 2.5 - 1e-14)) == ""
    assert "from 2 to 2.01" in what_moved(result(), result(value=2.01))
    assert what_moved(result(), result(high=2.501)) == "Only the bands moved."
