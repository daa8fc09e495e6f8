"""A damaged file of a run costs only itself, and is named."""

import json
from pathlib import Path

import pytest

from instrument import amend, list_runs, load, mark, marks, time_course


def cut_short(name):
    Path(name).write_bytes(Path(name).read_bytes()[:100])


def listed(name):
    return next(run for run in list_runs(".") if run.folder.name == name)


@pytest.mark.parametrize("damage", [cut_short, Path.unlink])
@pytest.mark.parametrize("file", ["data.2d", "repetition.json"])
def test_a_damaged_repetition_is_named_and_the_rest_is_read(here, tieta, file, damage):
    sound = load("yeast1").amplitudes
    damage(Path("yeast1", "3", file))
    data = load("yeast1")
    assert data.amplitudes == pytest.approx(
        sound[[0, 1, 3, 4, 5]], rel=0.02, abs=0.01 * sound.max()
    )
    (said,) = data.evaluation().warnings
    assert (said.code, str(Path("3", file)) in said) == ("repetition-damaged", True)
    assert data.evaluation(exclude=3).warnings == data.evaluation(select="4-6").warnings == []
    assert data.evaluation(select="2-4").measurement.numbers == (2, 4)
    assert listed("yeast1").status == "complete"
    assert f"3/{file} is missing or damaged" in tieta("list").out


def test_a_stored_result_outlives_the_damage_until_the_user_excludes_it(here, analysed):
    def stored():
        return json.loads(Path("yeast1/result.json").read_text("utf-8"))["results"][0]

    before = stored()
    cut_short("yeast1/3/data.2d")
    assert analysed("yeast1", "--exclude", 3)["selected"] == "1-2,4-6"
    amend("yeast1", notes="Disk trouble", quiet=True)
    assert stored() == before
    amend("yeast1", exclude=3, quiet=True)
    assert (stored()["selected"], listed("yeast1").warnings) == ("1-2,4-6", [])


def test_a_run_with_a_damaged_last_repetition_can_be_extended(here, tieta):
    cut_short("yeast1/6/repetition.json")
    assert tieta("run", "--resume", "yeast1", "--repetitions", 7).code == 0
    assert listed("yeast1").result.selected == "1-5,7"


def test_a_damaged_mark_costs_neither_the_run_nor_the_other_marks(here, tieta):
    mark("yeast1", "lost", 2)
    mark("yeast1", "drug in", 4)
    first = min(Path("yeast1/marks").iterdir())
    first.write_text("{")
    assert [one.text for one in marks("yeast1")] == listed("yeast1").marks == ["drug in"]
    assert listed("yeast1").status == "complete"
    course = time_course("yeast1", block_size=2, quiet=True)
    for output in (tieta("list").out, tieta("mark", "yeast1").err, " ".join(course.warnings)):
        assert first.name in output


def test_zeros_in_the_temperature_log_cost_only_their_row(here):
    count = len(load("yeast1").measurement.temperatures.elapsed_s)
    file = Path("yeast1/temperature.csv")
    header, first, *rest = file.read_bytes().splitlines(keepends=True)
    file.write_bytes(b"".join([header, bytes(20), first[20:], *rest]))
    assert len(load("yeast1").measurement.temperatures.elapsed_s) == count - 1
