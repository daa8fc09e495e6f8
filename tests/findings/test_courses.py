"""Marks, time courses, and the time in exports."""

import csv
import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from instrument import Control, InputError, compare, load, mark, marks, open_bench, time_course
from instrument.api.arguments import run_request
from instrument.experiments.registry import RUN
from instrument.store.marks import Mark, add_mark, all_marks, standing_marks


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


def retime(run, minutes, real_time=True):
    """Give each repetition this start and end, in minutes. Returns the moment of any minute."""
    record = json.loads(Path(run, "run.json").read_text("utf-8"))
    record["emulation"]["real_time"] = real_time
    record["schedule"]["interval_s"] = 120
    Path(run, "run.json").write_text(json.dumps(record), "utf-8")

    def moment(minute):
        return datetime.fromisoformat(record["created"]) + timedelta(minutes=minute)

    for number, (start, end) in enumerate(minutes, 1):
        file = Path(run, str(number), "repetition.json")
        times = {"started": moment(start).isoformat(), "ended": moment(end).isoformat()}
        file.write_text(json.dumps(json.loads(file.read_text()) | times))
    return moment


EVERY_TWO_MINUTES = [(2 * index, 2 * index + 1) for index in range(10)]


@pytest.mark.parametrize(
    ("real_time", "made_min", "place", "shown_min"),
    [
        (True, 8.9, "during repetition 5", 8.9),
        (True, 7.5, "before repetition 5", 7.5),
        (True, 15, "before repetition 5", 8),  # by a second PC, whose clock is wrong
        (False, 8.9, "before repetition 5", 8),  # the emulator's clock is not the PC's
        (False, 15, "before repetition 5", 8),
    ],
)
def test_a_live_mark_stays_with_its_repetition(study, tieta, real_time, made_min, place, shown_min):
    moment = retime("wash-in", EVERY_TWO_MINUTES, real_time)
    add_mark(Path("wash-in"), Mark(text="drug", repetition=5, recorded=moment(made_min), live=True))
    (listed,) = tieta("mark", "wash-in", "--json").json["marks"]
    assert (listed["place"], listed["elapsed_min"]) == (place, pytest.approx(shown_min))


def test_a_mark_has_one_position_in_the_figure_the_report_and_the_table(study):
    moment = retime("wash-in", EVERY_TWO_MINUTES)
    add_mark(Path("wash-in"), Mark(text="drug", repetition=5, recorded=moment(8.9), live=True))
    mark("wash-in", "wash")
    course = time_course("wash-in", select="3-5,10", quiet=True)
    rows = {row["repetitions"]: row for row in course.records() if row["marks"]}
    assert {key: (row["marks"], row["mark_elapsed_min"]) for key, row in rows.items()} == {
        "5": ("drug", pytest.approx(8.9)),
        "10": ("wash (after repetition 10)", pytest.approx(19)),
    }
    places = ["during repetition 5, at 8.90 min", "after repetition 10, at 19.00 min"]
    assert [row["mark_places"] for row in rows.values()] == places
    figure = course.plot()
    assert [text.xy[0] for text in figure.axes[0].texts] == pytest.approx([8.9, 19])
    page = course.report(figure=figure)
    assert all(place in page for place in places)


@pytest.mark.parametrize("fourth", [(-54, -53), (6, -53)], ids=["in a pause", "in a repetition"])
def test_a_clock_that_is_set_back_keeps_the_minutes_and_is_named(study, fourth):
    later = [(start - 60, end - 60) for start, end in EVERY_TWO_MINUTES[4:]]
    moment = retime("wash-in", [*EVERY_TWO_MINUTES[:3], fourth, *later])
    add_mark(Path("wash-in"), Mark(text="drug", repetition=6, recorded=moment(-49.5), live=True))
    course = time_course("wash-in", select="2,5,6", quiet=True)
    assert course.time_unit == "min"
    before, *after = (point.time for point in course.points)
    # How long the repetition or the pause took in which the clock jumped can only be assumed.
    assert (before, after) == (2.5, pytest.approx([8.5, 10.5], abs=1))
    assert course.marks[0].time == pytest.approx(after[1])
    (said,) = (one for one in course.warnings if one.code == "clock-set-back")
    assert "at repetition 4." in said


def test_blocks_end_where_the_baseline_does(study):
    course = time_course("wash-in", baseline="1-4", block_size=5, quiet=True)
    assert [point.repetitions for point in course.points] == ["1-4", "5-9", "10"]
    assert course.baseline == "1-4"
    assert course.summary[1].startswith("Repetition 10 against")
    with pytest.raises(InputError, match="baseline must hold some"):
        time_course("wash-in", baseline="1-4", select="8-10", quiet=True)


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
