"""The running result, and runs that end by themselves once its band is narrow enough."""

import json
import threading

import numpy as np
import pytest

from instrument import Control, InputError, amend, calibrate, open_bench, resume
from instrument.engine.live import LiveAnalysis
from instrument.engine.running import RunningAnalysis, look_is_due
from instrument.store.tables import read_series

TARGET = 0.1


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    with open_bench(emulate="decane", probe=False) as bench:
        out = tmp_path_factory.mktemp("decane") / "run"
        run = bench.measure("paper", out, repetitions=2, scans=64, control=Control())
        return calibrate(run, liquid="decane")


@pytest.fixture
def bench():
    with open_bench(emulate="yeast2", probe=False) as emulated:
        yield emulated


@pytest.fixture
def no_rows(monkeypatch):
    """Spares an inversion for each repetition."""
    monkeypatch.setattr(LiveAnalysis, "_analyse", lambda *_: None)


class Watcher(Control):
    def __init__(self, then=lambda running: None):
        self.seen = []
        super().__init__(on_running=lambda running: (self.seen.append(running), then(running)))

    def heard(self, words):
        return [warning for warning in self.warned if words in warning]


def reach(result):
    """The paper's train sees nothing before 49 µs, which is all but 1 µs of the first bin."""
    return np.subtract(result.d_inst.high, result.d_inst.low)[1:].max() / 2 / 2.22


def test_a_run_ends_at_the_first_look_within_its_band(bench, calibration, tmp_path):
    watcher = Watcher()
    settings = {"scans": 8, "calibration": calibration, "until_band": TARGET}
    run = bench.measure("paper", tmp_path / "run", control=watcher, **settings)
    *before, last = watcher.seen
    assert 2 < run.repetitions == last.repetitions < 100
    assert all(reach(running.result) > TARGET for running in before[1:])
    assert last.band == pytest.approx(reach(run.result))
    assert last.band <= TARGET
    assert last.narrowing == tuple((each.repetitions, each.band) for each in watcher.seen)
    assert (run.status, run.reason, run.band.reached) == ("complete", "", True)
    assert not watcher.heard("reach")
    assert len(read_series(run.folder.series_file).repetitions) == run.repetitions


def test_the_band_survives_a_resume_and_a_new_total_drops_it(bench, calibration, tmp_path, no_rows):
    watcher = Watcher(lambda running: watcher.abort())
    settings = {"scans": 8, "calibration": calibration, "until_band": 0.9}
    stopped = bench.measure("paper", tmp_path / "run", control=watcher, **settings)
    assert (stopped.status, stopped.repetitions) == ("aborted", 1)
    later = Watcher()
    run = resume(stopped.path, control=later)
    assert later.seen[0].repetitions == 1
    assert run.band.reached
    assert resume(run.path, control=Control()).repetitions == run.repetitions == 2
    more = resume(run.path, repetitions=run.repetitions + 2, control=Control())
    assert (more.repetitions, more.band) == (run.repetitions + 2, None)


def test_a_finished_run_can_be_taken_on_to_a_band(tieta, tmp_path, no_rows):
    tieta("run", "paper", "--emulate", "decane", "--scans", 4, "--out", tmp_path / "run")
    outcome = tieta("run", "--resume", tmp_path / "run", "--until-band", 0.9, "--json").json
    assert outcome["repetitions"] == 2  # the fewest that can show a steady sample
    assert outcome["until_band"]["reached"]


def test_the_running_result_follows_amendments(bench, calibration, tmp_path, no_rows):
    run = bench.measure("paper", tmp_path / "run", repetitions=3, control=Control())
    amend(run.path, exclude=[2], calibration=calibration, d0_sd_um2_per_ms=0.3, quiet=True)
    watcher = Watcher()
    run = resume(run.path, until_band=0.9, control=watcher)
    assert watcher.seen[-1].repetitions == run.repetitions - 1
    assert watcher.seen[-1].result.d_inst == run.result.d_inst


def test_a_sample_that_changes_never_counts(bench, calibration, tmp_path, no_rows):
    watcher = Watcher(lambda running: bench.load_sample("water"))
    settings = {"calibration": calibration, "until_band": 0.9, "repetitions": 5}
    run = bench.measure("paper", tmp_path / "run", control=watcher, **settings)
    assert run.repetitions == 5
    assert run.band.band < 0.9
    assert not run.band.reached
    assert watcher.heard("While they do")
    assert watcher.heard("ended without reaching a band of ±90 % of D0. The repetitions disagree")


@pytest.mark.parametrize(
    ("target", "scans", "words"), [(0.0005, 32, "cannot reach"), (0.09, 1, "unlikely to reach")]
)
def test_a_band_out_of_reach_is_named_early(
    bench, calibration, tmp_path, no_rows, target, scans, words
):
    said_by = []
    watcher = Watcher(lambda running: watcher.heard(words) and said_by.append(running.repetitions))
    settings = {"calibration": calibration, "until_band": target, "repetitions": 4}
    run = bench.measure("paper", tmp_path / "run", control=watcher, scans=scans, **settings)
    assert (said_by[0], run.repetitions, run.status) == (3, 4, "complete")
    assert watcher.heard("ended without reaching")


def test_a_plan_goes_on_after_a_step_has_reached_its_band(tieta, tmp_path, no_rows):
    steps = '[[step]]\nexperiment = "run"\nuntil_band = 0.9\n[[step]]\nexperiment = "noise"\n'
    (plan := tmp_path / "plan.toml").write_text(steps)
    outcome = tieta("plan", plan, "--emulate", "decane", "--out", tmp_path / "day", "--json")
    assert [step["complete"] for step in outcome.json["steps"]] == [True, True]
    assert outcome.json["steps"][0]["summary"].startswith("2 repetitions: within")
    assert "There is no calibration" in outcome.err
    record = json.loads((tmp_path / "day" / "01-run" / "run.json").read_text())
    assert record["schedule"]["repetitions"] == 100


def test_a_real_clock_does_not_wait_for_the_running_result(bench, tmp_path, monkeypatch, no_rows):
    bench.connection.clock.stands_still = False
    released, look = threading.Event(), RunningAnalysis.look
    waits = []
    monkeypatch.setattr(
        RunningAnalysis, "look", lambda *given: (waits.append(released.wait(60)), look(*given))[1]
    )
    watcher = Watcher()
    watcher.on_progress = lambda now: now.activity.startswith("Repetition 6 ") and released.set()
    run = bench.measure(
        "paper", tmp_path / "run", control=watcher, scans=2, until_band=0.9, repetitions=5000
    )
    assert all(waits)
    assert 6 <= run.repetitions == watcher.seen[-1].repetitions < 5000


def test_the_looks_at_a_long_run_cost_time_in_proportion_to_it():
    looks = [0]
    for stored in range(1, 10_001):
        looks += [stored] * look_is_due(looks[-1], stored)
    assert looks[:21] == list(range(21))
    assert len(looks) < 200
    assert sum(looks) < 22 * 10_000


def test_an_abort_leaves_rows_to_a_resume_and_says_so(bench, tmp_path, monkeypatch):
    control, analyse = Control(), LiveAnalysis._analyse
    control.on_progress = lambda now: "rows to go" in now.activity and control.abort()
    monkeypatch.setattr(LiveAnalysis, "_analyse", lambda *_: control.aborting.wait(60))
    run = bench.measure("paper", tmp_path / "run", control=control, scans=2, repetitions=8)
    assert run.status == "complete"
    assert any("series.csv has no rows yet" in warning for warning in control.warned)
    monkeypatch.setattr(LiveAnalysis, "_analyse", analyse)
    resume(run.path, control=Control())
    assert read_series(run.folder.series_file).repetitions.tolist() == list(range(1, 9))


def test_a_calibrations_warnings_come_before_the_sample_is_spent(bench, calibration, tmp_path):
    doubtful = calibration.changed(warnings=("The receiver overflowed.",))
    control, stored = Control(), []
    control.on_warning = lambda text: stored.append((text, (tmp_path / "run" / "1").exists()))
    bench.measure("paper", tmp_path / "run", control=control, scans=4, calibration=doubtful)
    assert ("Calibration: The receiver overflowed.", False) in stored


@pytest.mark.parametrize("band", [0, -0.1, 5, float("nan")])
def test_a_band_is_a_fraction(bench, tmp_path, band):
    with pytest.raises(InputError, match="until_band"):
        bench.measure("paper", tmp_path / "run", until_band=band)
