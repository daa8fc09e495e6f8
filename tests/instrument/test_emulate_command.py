"""`tieta emulate`, in a process of its own."""

import contextlib
import subprocess
import sys

import pytest

from instrument.store.folder import RunFolder
from instrument.store.tables import read_series
from sequences.user_files.toml_files import format_toml


@contextlib.contextmanager
def emulator(sample, setup):
    command = [sys.executable, "-m", "instrument", "emulate", sample, "--setup-out", str(setup)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes) as process:
        try:
            assert b"runs until Ctrl-C" in process.stderr.readline()
            yield
        finally:
            process.terminate()


def test_a_day_on_one_setup_file(tieta, tmp_path):
    setup, out = tmp_path / "bench.toml", tmp_path / "run"
    with emulator("octanol", setup):
        flags = ["--setup", setup, "--scans", 4, "--interval-s", 3600, "--repetitions", 2]
        assert tieta("run", "paper", *flags, "--out", out).code == 0
        assert "already running" in tieta("emulate", "--setup-out", setup).err
        tuned = tieta("tune", "phase", "--setup", setup, "--apply", "--out", tmp_path / "phase")
        assert "Written to" in tuned.out
        assert "Calibrate again" not in tuned.out
        assert tieta("emulate", "water", "--running", setup).code == 0
        assert tieta("run", "paper", *flags[:4], "--out", tmp_path / "water").code == 0
    setup.write_text(typed := "# Mine\n" + setup.read_text("utf-8"), "utf-8")
    with emulator("octanol", setup):
        assert setup.read_text("utf-8") == typed
        assert tieta("run", "--resume", out, "--repetitions", 3).code == 0
    run = RunFolder(out)
    assert read_series(run.series_file).elapsed_s == pytest.approx([0, 3600, 7200])
    assert abs(run.echoes(3) - run.echoes(1)).max() > 0.01  # fresh noise
    octanol, water = (
        abs(each.echoes(1).sum(axis=1)) for each in (run, RunFolder(tmp_path / "water"))
    )
    assert water[-1] / water[0] < 0.5 * octanol[-1] / octanol[0]


@pytest.mark.parametrize("flag", ["--setup-out", "--running"])
def test_the_setup_of_a_real_bench_is_left_alone(tieta, tmp_path, bench_setup, flag):
    (setup := tmp_path / "bench.toml").write_text(text := format_toml(bench_setup), "utf-8")
    outcome = tieta("emulate", flag, setup)
    assert (outcome.code, setup.read_text("utf-8")) == (2, text)
    assert "real bench" in outcome.err


def test_a_sample_for_an_emulator_that_has_ended_is_refused(tieta, tmp_path, bench_setup):
    ended = bench_setup.changed(simulated=True, kea={"silence_timeout_s": 1})
    (setup := tmp_path / "bench.toml").write_text(format_toml(ended), "utf-8")
    assert "No emulator is running" in tieta("emulate", "--running", setup).err
    assert not list((tmp_path / "jobs").iterdir())
