"""A run or plan goes on only with its own sample, or says that it may not have."""

import io

import pytest

from instrument import Control, OpenBench
from instrument.bench import coil
from instrument.bench.emulator import start_emulator
from sequences.notices import Notice
from sequences.protocol import RECOMMENDED_PRESET
from sequences.user_files.toml_files import format_toml

NOISE = '[[step]]\nexperiment = "noise"\nscans = 2\n'
RUN = '[[step]]\nexperiment = "run"\nprotocol = "paper"\nscans = 2\nrepetitions = 25\n'


class Keyboard(io.StringIO):
    def isatty(self):
        return True


def codes(control):
    return [Notice.of(one).code for one in control.warned]


def finishing_in(activity):
    control = Control()
    control.on_progress = lambda now: now.activity.startswith(activity) and control.finish()
    return control


@pytest.fixture
def bench():
    with start_emulator("water") as bench:
        yield bench


@pytest.fixture
def plan(tmp_path):
    def written(steps):
        (file := tmp_path / "plan.toml").write_text(f'[sample]\nname = "First"\n{steps}')
        return file

    return written


def test_a_step_that_was_finished_early_says_so(bench, plan, tmp_path):
    control = finishing_in("Repetition 4")
    (step,) = OpenBench(bench).plan(plan(RUN), tmp_path / "out", control=control)
    assert (step.complete, step.summary) == (False, "Cut short after 4 of 25 repetitions")


@pytest.mark.parametrize(
    ("stopped_in", "meanwhile"),
    [("Step 1", "First"), ("Step 1", "Second"), ("Repetition 1", "Second")],
)
def test_going_on_after_another_sample_warns(bench, plan, tmp_path, stopped_in, meanwhile):
    opened, out = OpenBench(bench), tmp_path / "out"
    opened.plan(plan(NOISE + RUN.replace("25", "2")), out, control=finishing_in(stopped_in))
    assert coil.last_confirmed(bench.setup) == "First"
    opened.tune("noise", tmp_path / "other", name=meanwhile, scans=2, control=Control())
    opened.resume(out, control=(control := Control()))
    assert ("sample-unconfirmed" in codes(control)) == (meanwhile == "Second")
    assert coil.last_confirmed(bench.setup) == "First"


@pytest.mark.parametrize(("answer", "code"), [("n\n", 130), ("\n", 130), ("y\n", 0), ("", 0)])
def test_the_command_line_asks_before_a_plan_on_another_sample(
    tieta, bench, plan, tmp_path, monkeypatch, answer, code
):
    (setup := tmp_path / "bench.toml").write_text(format_toml(bench.setup), "utf-8")
    coil.confirm(bench.setup, "Second")
    monkeypatch.setattr("sys.stdin", Keyboard(answer))
    outcome = tieta("plan", plan(NOISE), "--setup", setup, "--out", tmp_path / "out")
    assert "last confirmed was “Second”. Is “First” in the coil" in outcome.err
    assert (outcome.code, (tmp_path / "out").exists()) == (code, code == 0)


def test_a_stock_head_is_told_how_to_get_a_cycle_of_its_own(tieta, tmp_path):
    with start_emulator("water", head="stock") as stock:
        (setup := tmp_path / "bench.toml").write_text(format_toml(stock.setup), "utf-8")
        outcome = tieta("run", RECOMMENDED_PRESET, "--setup", setup, "--dry-run")
    assert (outcome.code, "tieta design --cycle --setup" in outcome.err) == (2, True)
