"""What the engine gives every experiment alike, and what may go wrong beside a measurement."""

import contextlib
import ctypes
import errno
import io
import json
import shlex
import shutil
import sys
import threading
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks import kills
from instrument import Control, OpenBench, load, resume
from instrument.bench.connection import Clock
from instrument.bench.emulator import start_emulator
from instrument.cli.app import main
from instrument.engine import live
from instrument.engine.spacing import SpacingWatch
from instrument.experiments.sg_tieta import RunRequest, resume_run, start_run
from instrument.store import storage
from instrument.store.folder import ExperimentFolder
from instrument.store.record import Schedule
from instrument.store.tables import GrowingTable, read_series, read_temperatures
from sequences.errors import DeviceError, InputError
from sequences.protocol import Protocol

V1 = Path(__file__).parents[1] / "frozen" / "v1"
QUICK = Protocol(acquisition={"scans": 2})


@pytest.fixture
def bench():
    with start_emulator("decane") as emulated:
        yield emulated


def measure(bench, folder, repetitions, control=None, **schedule):
    request = RunRequest(QUICK, Schedule(repetitions=repetitions, **schedule))
    return start_run(bench, request, folder, control)


def log_of(folder):
    return (folder.path / "run.log").read_text("utf-8")


def first_cells(path):
    return [line.partition(",")[0] for line in path.read_text().splitlines()[1:]]


def stopping_at(activity, stop=Control.abort):
    control = Control()
    control.on_progress = lambda now: now.activity.startswith(activity) and stop(control)
    return control


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", [Control.abort, Control.finish, interrupt])
def test_a_stopped_set_up_experiment_says_so_and_resumes_without_a_bias(bench, tmp_path, stop):
    """With a T1 of four repetition times, a first step after a rest would be twice as strong."""
    bench.hardware.load_sample(bench.hardware.sample.changed(t1_ms=8000, snr=5000))
    opened, path = OpenBench(bench), tmp_path / "sweep"
    unbroken = opened.tune("amplitude", tmp_path / "unbroken")
    with pytest.raises(KeyboardInterrupt) if stop is interrupt else contextlib.nullcontext():
        opened.tune("amplitude", path, control=stopping_at("Step 7", stop))
    before = kills.fingerprints(path)
    assert ExperimentFolder(path).record.status == "aborted"
    with pytest.raises(InputError, match="Finished steps are kept: resume"):
        _ = load(path).finding

    bench.clock.wait(600, threading.Event())
    tuning = opened.resume(path)
    assert before.items() <= kills.fingerprints(path).items()
    assert tuning.finding.values["amplitude_180_db"] == pytest.approx(-16, abs=0.3)
    for number in range(2, 13):
        expected = abs(unbroken.folder.echoes(number)[0].sum())
        assert abs(tuning.folder.echoes(number)[0].sum()) == pytest.approx(expected, rel=0.05)
    assert read_temperatures(tuning.folder.temperature_file).mean_c == pytest.approx(22, abs=0.2)


def test_a_set_up_experiment_resumes_on_the_emulator_that_it_records(bench, tieta, tmp_path):
    OpenBench(bench).tune("phase", tmp_path / "p", control=stopping_at("Step 1", Control.finish))
    assert tieta("tune", "--resume", tmp_path / "p", "--scans", 4).code == 2
    assert tieta("run", "--resume", tmp_path / "p", "--repetitions", 4).code == 2
    found = tieta("tune", "--resume", tmp_path / "p", "--json").json
    assert found["phase_deg"] == pytest.approx(bench.setup.receiver.phase_deg, abs=2)


def test_a_set_up_experiment_is_analysed_again_with_more_known(bench, tieta, tmp_path):
    first = OpenBench(bench).tune("diffusion", tmp_path / "d", scans=4)
    stored = (tmp_path / "d" / "experiment.json").read_bytes()
    again = tieta("fit", "diffusion", tmp_path / "d", "--t2-ms", 166, "--json").json
    assert any("T2 is not known" in warning for warning in first.finding.warnings)
    assert again["d0_um2_per_ms"] < first.finding.values["d0_um2_per_ms"]
    assert again["d0_um2_per_ms"] == pytest.approx(1.27, rel=0.05)
    assert (tmp_path / "d" / "experiment.json").read_bytes() == stored
    assert tieta("fit", "t1", tmp_path / "d").code == 2
    OpenBench(bench).tune("centre", tmp_path / "c")
    assert "echo_shift_us" in tieta("analyze", tmp_path / "c", "--json").json
    assert tieta("analyze", tmp_path / "c", "--each").code == 2


def as_version_1(path, steps_kept):
    """As the first release left a set-up experiment that was killed."""
    record = json.loads((path / "experiment.json").read_text("utf-8"))
    keys = json.loads((V1 / "plan/01-centre/experiment.json").read_text("utf-8"))
    record = {key: record[key] for key in keys}
    record |= {"format_version": 1, "status": "running", "finding": None}
    (path / "experiment.json").write_text(json.dumps(record), "utf-8")
    for number in range(steps_kept + 1, len(record["steps"]) + 1):
        shutil.rmtree(path / str(number))
    for name in ("*/repetition.json", "*/data.csv", "temperature.csv", "run.log", "plot.png"):
        for file in path.glob(name):
            file.unlink()


def test_an_unfinished_experiment_of_version_1_resumes(bench, tmp_path):
    opened, path = OpenBench(bench), tmp_path / "sweep"
    opened.tune("amplitude", path)
    as_version_1(path, steps_kept=4)
    assert opened.resume(path).finding.values["amplitude_180_db"] == pytest.approx(-16, abs=0.3)
    assert ExperimentFolder(path).record.setup == bench.setup


def test_a_frozen_plan_resumes_in_the_middle_of_its_set_up_experiment(tieta, tmp_path):
    plan = shutil.copytree(V1 / "plan", tmp_path / "plan")
    shutil.rmtree(plan / "02-run")
    as_version_1(plan / "01-centre", steps_kept=0)
    steps = tieta("plan", "--resume", plan, "--emulate", "yeast2", "--json").json["steps"]
    assert [(Path(step["folder"]).name, step["complete"]) for step in steps] == [
        ("01-centre", True),
        ("02-run", True),
    ]


def test_a_plan_repeats_an_experiment_that_found_no_echo(bench, tmp_path):
    (tmp_path / "plan.toml").write_text('[[step]]\nexperiment = "centre"\n')
    opened, sample = OpenBench(bench), bench.hardware.sample
    bench.hardware.load_sample(sample.changed(snr=0.01))
    with pytest.raises(InputError, match="No echo"):
        opened.plan(tmp_path / "plan.toml", tmp_path / "out")
    bench.hardware.load_sample(sample)
    (step,) = opened.resume(tmp_path / "out")
    assert (step.folder.name, step.complete) == ("01-centre-2", True)


@pytest.mark.parametrize("callback", ["on_progress", "on_repetition", "on_warning"])
def test_a_failing_callback_is_reported_and_stops_nothing(bench, tmp_path, caplog, callback):
    control = Control(**{callback: lambda _: 1 / 0})
    run = measure(bench, tmp_path / "run", 3, control, interval_s=0.001)  # which gets a warning
    assert (run.record.status, first_cells(run.series_file)) == ("complete", ["1", "2", "3"])
    assert "ZeroDivisionError" in (caplog.text if callback == "on_warning" else log_of(run))


def test_a_row_that_could_not_be_analysed_is_reported_and_made_up(bench, tmp_path, monkeypatch):
    control, outcomes = Control(), iter([live.invert_each, None, live.invert_each])
    with monkeypatch.context() as patch:
        patch.setattr(live, "invert_each", lambda *arguments: next(outcomes)(*arguments))
        run = measure(bench, tmp_path / "run", 3, control)
    assert first_cells(run.series_file) == ["1", "3"]
    assert any("TypeError" in warning and warning in log_of(run) for warning in control.warned)
    resume_run(run)
    assert first_cells(run.series_file) == ["1", "2", "3"]


def test_a_repetition_measured_again_replaces_its_row(bench, tmp_path):
    run = measure(bench, tmp_path / "run", 3)
    before = run.series_file.read_text().splitlines()
    shutil.rmtree(run.path / "3")
    resume_run(run, bench, repetitions=4)
    after = run.series_file.read_text().splitlines()
    assert first_cells(run.series_file) == ["1", "2", "3", "4"]
    assert after[:3] == before[:3]
    assert after[3] != before[3]


def lock_like_excel(patch, names):
    """It lets others read the file, but not write to it."""
    real_open = Path.open

    def guarded(path, mode="r", *arguments, **keywords):
        if path.name in names and mode[0] != "r":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return real_open(path, mode, *arguments, **keywords)

    patch.setattr(Path, "open", guarded)


def test_tables_open_in_excel_stop_no_resume_and_lose_no_row(bench, tmp_path, monkeypatch):
    run, control = measure(bench, tmp_path / "run", 1), Control()
    readings = len(first_cells(run.temperature_file))
    with monkeypatch.context() as patch:
        lock_like_excel(patch, {"series.csv", "temperature.csv"})
        resume_run(run, bench, control, repetitions=3)
    assert (run.record.status, first_cells(run.series_file)) == ("complete", ["1"])
    assert sum("Excel" in warning for warning in control.warned) == 2
    assert read_series(run.series_file).repetitions.tolist() == [1, 2, 3]
    kept = read_temperatures(run.temperature_file).elapsed_s.tolist()
    assert len(kept) > readings

    resume_run(run, bench, repetitions=4)
    assert first_cells(run.series_file) == ["1", "2", "3", "4"]
    assert read_temperatures(run.temperature_file).elapsed_s.tolist()[: len(kept)] == kept
    assert list(run.path.glob("*.waiting")) == []


def test_rows_move_in_as_soon_as_the_spreadsheet_is_closed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        lock_like_excel(patch, {"table.csv"})
        table = GrowingTable(tmp_path / "table.csv", ["a", "b"])
        table.append([1, 2])
    table.append([3, 4])
    table.close()
    assert (tmp_path / "table.csv").read_bytes() == b"a,b\n1,2\n3,4\n"


def test_a_series_that_excel_saved_in_its_own_way_is_kept_and_made_anew(bench, tmp_path):
    run = measure(bench, tmp_path / "run", 2)
    saved = run.series_file.read_bytes().replace(b",", b";").replace(b".", b",")
    run.series_file.write_bytes(saved)
    resume(run.path)
    assert first_cells(run.series_file) == ["1", "2"]
    assert (run.path / "series-2.csv").read_bytes() == saved


def test_a_wrong_opsens_dialect_is_named_before_the_first_job(bench, tmp_path):
    bench.setup = bench.setup.changed(opsens={"dialect": "picosens", "timeout_s": 0.2})
    scans_played = {}
    control = Control(
        on_warning=lambda text: scans_played.update({text: bench.hardware.faults.scans_played})
    )
    run = measure(bench, tmp_path / "run", 1, control)
    assert min(scans for text, scans in scans_played.items() if "dialect" in text) == 0
    assert "dialect" in log_of(run)


def test_temperatures_are_logged_on_after_a_failure(bench, tmp_path, monkeypatch):
    bench.setup = bench.setup.changed(opsens={"interval_s": 0.02})
    append, failures = GrowingTable.append, [RuntimeError("once")]

    def failing_once(table, cells):
        if failures:
            raise failures.pop()
        append(table, cells)

    monkeypatch.setattr(GrowingTable, "append", failing_once)
    run = measure(bench, tmp_path / "run", 3)
    assert "A temperature could not be logged: RuntimeError('once')" in log_of(run)
    assert read_temperatures(run.temperature_file).mean_c == pytest.approx(22, abs=0.2)


def test_scans_that_come_late_are_reported_but_pauses_are_not(bench, tmp_path, monkeypatch):
    assert "apart" not in log_of(measure(bench, tmp_path / "sound", 4))
    assert "apart" not in log_of(measure(bench, tmp_path / "paused", 4, interval_s=600))
    add_folder = storage.add_folder

    def slow_share(*arguments):
        bench.clock.skip_to(bench.clock.now() + timedelta(seconds=6))
        add_folder(*arguments)

    monkeypatch.setattr(storage, "add_folder", slow_share)
    log = log_of(measure(bench, tmp_path / "slow", 4))
    assert log.count("s apart, where the protocol says 2 s") == 1


def test_small_delays_add_up_to_an_overrun_only_beyond_five_percent():
    single = Protocol(acquisition={"scans": 1, "repetition_time_ms": 200})
    for spacing_s, expected in ((0.209, []), (0.25, ["Scans came 0.25 s apart"])):
        watch = SpacingWatch()
        warnings = (watch.warning_after(single, spacing_s) for _ in range(1000))
        assert [warning.partition(",")[0] for warning in warnings if warning] == expected


def test_windows_is_kept_awake_for_as_long_as_the_bench_is_held(bench, tmp_path, monkeypatch):
    states = [0x80000000]

    def set_state(state):
        states.append(state.value)
        return states[-2] - 2**32  # as a signed C int

    kernel32 = SimpleNamespace(SetThreadExecutionState=set_state)
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
        with bench.held():
            with bench.held():
                pass
            assert states[-1] == 0x80000001
    assert states[-1] == 0x80000000


def test_a_long_wait_is_made_of_naps_between_which_windows_hears_ctrl_c():
    naps_s = []
    Clock().wait(3600, SimpleNamespace(wait=lambda s: naps_s.append(s) or len(naps_s) == 3))
    assert len(naps_s) == 3
    assert max(naps_s) < 0.5


def test_redirected_output_is_utf_8(monkeypatch):
    redirected = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", redirected)
    with pytest.raises(SystemExit):
        main(["check", "paper"])
    redirected.flush()
    assert "τ" in redirected.buffer.getvalue().decode("utf-8")


def test_the_hint_to_resume_can_be_typed_as_it_stands(bench, tmp_path):
    run = measure(bench, tmp_path / "my run (2)", 1)
    words = shlex.split(run.resume_command, posix=sys.platform != "win32")
    assert [word.strip('"') for word in words] == ["tieta", "run", "--resume", str(run.path)]


def test_an_empty_coil_is_said_at_once_and_is_no_success(tieta, tmp_path):
    (tmp_path / "empty.toml").write_text("d0_um2_per_ms = 2\nt1_ms = 900\nt2_ms = 90\nsnr = 0.01\n")
    arguments = ("--emulate", tmp_path / "empty.toml", "--scans", "2", "--out", tmp_path / "run")
    assert tieta("run", "paper", *map(str, arguments)).code == 2
    (listed,) = tieta("list", tmp_path, "--json").json["runs"]
    assert "no-signal" in [notice["code"] for notice in listed["notices"]]
    control = Control()
    with start_emulator(tmp_path / "empty.toml") as empty:
        measure(empty, tmp_path / "again", 1, control)
    assert "no-signal" in [notice.code for notice in control.warned]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses to rename a folder in use")
def test_a_folder_renamed_in_mid_run_is_not_blamed_on_the_disk(bench, tmp_path):
    def rename(progress):
        if (tmp_path / "run" / "1").exists():
            (tmp_path / "run").rename(tmp_path / "moved")

    with pytest.raises(DeviceError, match="renamed or moved"):
        measure(bench, tmp_path / "run", 4, Control(on_progress=rename))
    assert (tmp_path / "moved" / "1" / "data.2d").exists()
