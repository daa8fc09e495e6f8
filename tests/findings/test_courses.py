"""Marks, time courses, and the time in exports."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from instrument import Control, compare, load, mark, marks, open_bench, time_course
from instrument.api.arguments import run_request
from instrument.experiments.registry import RUN
from instrument.store.marks import all_marks, standing_marks


def rows_of(name):
    with Path(name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_wash_in_is_found_where_it_began(study, tieta):
    assert tieta("mark", "wash-in", "=drug in", "--repetition", 5).code == 0
    files = "--plot", "c.png", "--export", "c.csv", "--report", "c.html"
    course = tieta("analyze", "wash-in", "--course", *files, "--json").json["course"]
    assert (course["onset"]["repetition"], course["baseline"]) == (6, "1-4")
    assert [(one["text"], one["repetition"]) for one in course["marks"]] == [("=drug in", 5)]
    trapped = course["change"]["quantities"]["trapped_fraction"]
    assert 0 < trapped["low"] <= 0.15 <= trapped["high"]
    rows = rows_of("c.csv")
    assert [row["marks"] for row in rows[3:6]] == ["", "'=drug in", ""]
    assert float(rows[-1]["temperature_c"]) == pytest.approx(30, abs=0.2)
    assert "D_inst falls" in Path("c.html").read_text("utf-8")


def test_marks_are_placed_while_measuring_and_can_be_withdrawn(tmp_path, tieta):
    run, seen = tmp_path / "run", []

    def on_progress(_):
        if not seen and (run / "1").exists():
            seen.append(mark(run, "drug in"))

    with open_bench(emulate="water") as bench:
        control = Control(on_progress=on_progress)
        bench.measure("paper", run, repetitions=3, scans=4, control=control)
    assert seen[0].live
    assert marks(run) == seen
    assert seen[0].repetition == 2
    assert "has not come to" in tieta("mark", run, "late", "--repetition", 9).err
    assert tieta("mark", run, "drug in", "--remove", "--json").json["marks"] == []
    assert len(list((run / "marks").iterdir())) == 2


def test_exports_of_repetitions_carry_their_time(study):
    data = load("wash-in")
    each = data.analyze_each(select="2,7", quiet=True)
    each.export("e.csv")
    run = data.measurement.run
    started = [run.repetition(number).started for number in (2, 7)]
    elapsed_s = [(one - run.record.created).total_seconds() for one in started]
    for name in ("e.csv", "e-decay.csv"):
        first, *_, last = rows_of(name)
        assert [float(row["elapsed_s"]) for row in (first, last)] == pytest.approx(elapsed_s)
        assert abs((datetime.fromisoformat(last["started_utc"]) - started[1]).total_seconds()) < 1
    assert each.to_xarray()["elapsed"].values == pytest.approx(elapsed_s)
    assert data.to_xarray()["elapsed"].sel(repetition=7) == elapsed_s[1]


def test_ouabain_acts_from_repetition_7(shared_data):
    """The authors' own D drops there."""
    given = {"d0_um2_per_ms": 2.17, "gradient_t_per_m": 15.3, "quiet": True}
    course = time_course(shared_data / "ouabain" / "cord1.csv", **given)
    assert abs(course.onset.repetition - 7) <= 1


def test_a_cycle_has_a_course_and_is_not_like_a_train(study):
    with open_bench(emulate="yeast2") as bench:
        request = run_request("one-minute", repetitions=3)
        run = bench.play(RUN, request, "cycle", Control(), conclude=False)
    course = time_course(run, quiet=True)
    assert course.changed is None
    assert np.all(np.multiply(course.change.d_inst.low, course.change.d_inst.high) < 0)
    assert "after saturation" in course.methods
    said = " ".join(compare([course.results[0], "control-1"]).warnings)
    assert all(words in said for words in ("one-minute, a cycle of", "2 s for control-1"))


def test_frozen_marks_open():
    """One was made live and withdrawn, and one was placed afterwards."""
    folder = Path(__file__).parents[1] / "frozen" / "marks-v1"
    assert len(all_marks(folder)) == 3
    assert [(one.text, one.repetition) for one in standing_marks(folder)] == [("=drug in", 5)]
