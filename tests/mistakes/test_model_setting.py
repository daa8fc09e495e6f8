"""The model of the sample, as a setting of a run."""

import json
from pathlib import Path

import pytest

from instrument import InputError, amend, load, open_bench
from instrument.console.reanalysis import OpenedRun
from instrument.store.folder import RunFolder

CHEESE = 'based_on = "emulsion"\n[[pools]]\nkind = "closed"\nradius_um = [0.5, 3]\n'


def saved(run):
    return json.loads(Path(run, "result.json").read_text("utf-8"))


def test_a_model_is_given_with_a_measurement_and_can_be_taken_back(here, tieta):
    with open_bench(emulate="yeast1") as bench:
        bench.measure("paper", "rock", model="Porous", calibration="calibration.json")
    assert saved("rock")["model"] == saved("rock")["results"][0]["material"] == "porous"
    assert "took the sample to be a porous solid" in Path("rock/report.html").read_text("utf-8")
    assert load("rock").evaluation(model="cells").options.model == "cells"
    assert "Model of the sample: porous → any" in tieta("amend", "rock", "--model", "none").out
    assert saved("rock")["model"] == "any"


def test_a_run_keeps_the_contents_of_a_models_file(here, tieta):
    Path("cheese.toml").write_text(CHEESE, "utf-8")
    tieta("amend", "yeast1", "--model", "cheese.toml")
    Path("cheese.toml").unlink()
    amend("yeast1", t2_ms=45)
    assert load("yeast1").evaluation().options.model.pools[0].radius_um == (0.5, 3)
    assert saved("yeast1")["model"].startswith("cheese")
    assert "radius 0.5 to 3 µm" in Path("yeast1/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (None, "any, cells, porous, emulsion"),
        (CHEESE.replace("closed", "oil"), "takes no radius_um"),
        (CHEESE.replace("0.5, 3", "3, 0.5"), "least value first"),
        (CHEESE.replace("radius_um", "radius"), "the nearest is pools.radius_um"),
        ("", "is empty"),
    ],
)
def test_a_bad_model_is_refused_by_its_fault_and_changes_nothing(here, text, named):
    if text is not None:
        Path("mine.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=named):
        amend("yeast1", model="mine.toml")
    assert not Path("yeast1/amendments.json").exists()


def test_the_console_corrects_a_run_that_has_a_models_file_and_can_replace_that(here):
    Path("cheese.toml").write_text(CHEESE, "utf-8")
    amend("yeast1", model="cheese.toml")
    opened = OpenedRun(RunFolder(here / "yeast1"))
    opened.correct(opened.description() | {"sample.notes": "ripe"}, "")
    assert saved("yeast1")["model"].startswith("cheese")
    opened.correct(opened.description() | {"sample.model": "cells"}, "")
    assert saved("yeast1")["model"] == "cells"
