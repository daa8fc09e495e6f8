"""Series, stopping, resuming, and faults in the middle of a run."""

import errno
import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest

from benchmarks import kills
from instrument.bench.connection import Bench
from instrument.bench.drivers.temperature_log import TemperatureLogger
from instrument.bench.emulator import start_emulator
from instrument.cli.wording import error_words
from instrument.engine.control import Control
from instrument.engine.live import LiveAnalysis
from instrument.experiments.sg_tieta import RunRequest, resume_run, start_run
from instrument.results import health
from instrument.results.measurement import load_measurement
from instrument.store import storage
from instrument.store.folder import RunFolder
from instrument.store.record import Schedule
from instrument.store.tables import GrowingTable, read_series, read_temperatures
from sequences.errors import DeviceError, InputError
from sequences.protocol import Protocol
from sequences.user_files.toml_files import format_toml

QUICK = Protocol(acquisition={"scans": 2})


@pytest.fixture
def bench():
    with start_emulator("decane") as emulated:
        yield emulated


def request(**schedule):
    return RunRequest(QUICK, Schedule(**schedule))


def warm_up(bench, tmp_path):
    """Compile the simulator, then make the driver impatient."""
    start_run(bench, request(), tmp_path / "warm-up")
    bench.setup = bench.setup.changed(kea={"silence_timeout_s": 1.0})


def when(activity, action):
    """A control that acts once, when that activity is first reported."""
    control, pending = Control(), [action]

    def watch(progress):
        if pending and progress.activity.startswith(activity):
            pending.pop()(control)

    control.on_progress = watch
    return control


def set_temperature(bench, temperature_c):
    bench.hardware.load_sample(bench.hardware.sample.changed(temperature_c=temperature_c))


def test_a_series_keeps_its_interval_and_ends_on_time(bench, tmp_path):
    run = start_run(bench, request(interval_s=600, duration_s=3000), tmp_path / "run")
    assert read_series(run.series_file).elapsed_s == pytest.approx(600 * np.arange(5), abs=0.01)
    assert run.record.status == "complete"


def test_a_dry_run_gives_the_duration_and_plays_nothing(tieta, tmp_path):
    flags = ["--repetitions", 10, "--interval-s", 300, "--scans", 31, "--dry-run", "--json"]
    planned = tieta("run", "paper", "--emulate", "water", "--out", tmp_path / "run", *flags).json
    assert planned["duration_s"] == 9 * 300 + 31 * 2
    assert any("phase cycle is incomplete" in warning for warning in planned["warnings"])
    assert not (tmp_path / "run").exists()


def test_finish_keeps_the_repetition_in_progress(bench, tmp_path):
    run = start_run(
        bench, request(repetitions=50), tmp_path / "run", when("Repetition 3", Control.finish)
    )
    assert (run.record.status, run.repetition_numbers()) == ("complete", [1, 2, 3])


def test_a_run_goes_on_while_the_analysis_is_stuck(bench, tmp_path, monkeypatch):
    released = threading.Event()
    waits = []
    monkeypatch.setattr(LiveAnalysis, "_analyse", lambda *_: waits.append(released.wait(60)))
    control = when("Finishing", lambda _: released.set())
    start_run(bench, request(repetitions=5), tmp_path / "run", control)
    assert waits == [True] * 5


def test_repetitions_outside_the_band_are_flagged_or_waited_for(bench, tmp_path):
    bench.setup = bench.setup.changed(opsens={"interval_s": 0.05})
    band = {"temperature_band_c": (36, 38), "repetitions": 2}
    flagged = start_run(bench, request(**band), tmp_path / "flagged")
    assert read_series(flagged.series_file).outside_temperature_band.tolist() == [1, 1]
    assert any(
        "left the temperature band" in text for text in load_measurement(flagged.path).warnings
    )

    control = when("Waiting for the temperature", lambda _: set_temperature(bench, 37))
    waited = start_run(bench, request(**band, wait_for_temperature=True), tmp_path / "w", control)
    assert read_series(waited.series_file).outside_temperature_band.tolist() == [0, 0]
    assert read_temperatures(waited.temperature_file).temperature_c[0] == pytest.approx(22, abs=0.2)


@pytest.mark.parametrize(("band_c", "flags"), [((36, 38), [1, 1]), ((20, 24), [0, 0])])
def test_a_repetition_too_short_for_a_reading_is_flagged_by_the_last_one(
    bench, tmp_path, monkeypatch, band_c, flags
):
    bench.setup = bench.setup.changed(opsens={"interval_s": 600})
    monkeypatch.setattr(TemperatureLogger, "request_reading", lambda _: None)
    run = start_run(bench, request(temperature_band_c=band_c, repetitions=2), tmp_path / "run")
    assert read_series(run.series_file).outside_temperature_band.tolist() == flags
    assert [run.repetition(number).temperature_c for number in (1, 2)] == [None, None]


def test_losing_the_probe_leaves_a_gap_and_the_nmr_goes_on(bench, tmp_path):
    bench.setup = bench.setup.changed(opsens={"interval_s": 0.02, "timeout_s": 0.3})
    folder, probe = tmp_path / "run", bench.hardware.opsens

    def readings():
        return read_temperatures(folder / "temperature.csv").temperature_c

    def watch(progress):
        if progress.activity.startswith("Repetition 2 ") and not np.isnan(readings()).any():
            probe.unplug()
        elif np.isnan(readings()[-1]):
            probe.plug_in()
        elif np.isnan(readings()).any():
            control.finish()

    control = Control(on_progress=watch)
    run = start_run(bench, request(repetitions=2000), folder, control)
    assert run.record.reason.startswith("Stopped by the operator")
    assert "The probe reads again" in (folder / "run.log").read_text("utf-8")
    assert any("readings are missing" in text for text in load_measurement(folder).warnings)


def test_a_bench_without_a_probe_works(tmp_path):
    with start_emulator("water", probe_dialect=None) as bench:
        run = start_run(bench, request(), tmp_path / "run")
    assert run.repetition(1).temperature_c is None
    assert read_temperatures(run.temperature_file).mean_c is None


def test_a_missing_port_and_a_silent_job_folder_exit_3(tieta, bench, bench_setup, tmp_path):
    no_port = bench.setup.changed(opsens={"port": str(tmp_path / "COM9")})
    for setup, expected in ((no_port, "COM9"), (bench_setup, "TietaServer")):
        file = tmp_path / "bench.toml"
        file.write_text(format_toml(setup), "utf-8")
        outcome = tieta("run", "paper", "--setup", file, "--out", tmp_path / "run")
        assert outcome.code == 3
        assert expected in outcome.err
        assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "fault",
    ["stop_prospa", "freeze_prospa", "macro_error", "truncate_data", "lose_share", "fill_disk"],
)
def test_a_fault_fails_the_run_keeps_its_data_and_can_be_resumed(bench, tmp_path, fault):
    warm_up(bench, tmp_path)
    faults, folder = bench.hardware.faults, tmp_path / "run"
    getattr(faults, fault)(after_scans=5)
    with pytest.raises(DeviceError, match="Finished steps are kept") as stopped:
        start_run(bench, request(repetitions=4), folder)
    assert "tieta run --resume" in error_words(stopped.value)
    run, before = RunFolder(folder), kills.fingerprints(folder)
    assert (run.record.status, list(before)) == ("failed", [1, 2])
    assert " ".join(run.record.reason.split()) in (folder / "run.log").read_text("utf-8")

    faults.clear()
    faults.restart_prospa()
    resume_run(run, bench)
    after = kills.fingerprints(folder)
    assert (run.record.status, list(after)) == ("complete", [1, 2, 3, 4])
    assert before.items() <= after.items()


def test_a_refused_rename_is_waited_out(bench, tmp_path):
    bench.hardware.faults.refuse_renames(after_scans=1, for_s=0.3, under=tmp_path)
    assert start_run(bench, request(repetitions=2), tmp_path / "run").repetition_numbers() == [1, 2]


def test_a_job_that_met_a_full_disk_is_taken_in_later(bench, tmp_path, monkeypatch):
    write = storage.write_durably

    def full(path, content):
        if path.name == "data.2d" and (tmp_path / "run" / "1").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_durably", full)
        with pytest.raises(DeviceError, match="No space"):
            start_run(bench, request(repetitions=2), tmp_path / "run")
    played = bench.hardware.faults.scans_played
    run = resume_run(RunFolder(tmp_path / "run"), bench)
    assert run.repetition(2).recovered
    assert bench.hardware.faults.scans_played == played


def test_two_programs_cannot_drive_one_bench_or_fill_one_run(bench, tmp_path):
    run = start_run(bench, request(), tmp_path / "run")
    with bench.held(), pytest.raises(DeviceError, match="Another program"):
        start_run(Bench(bench.setup), request(), tmp_path / "second")
    with run.held(), pytest.raises(InputError, match="another program"):
        resume_run(RunFolder(run.path), bench, repetitions=2)


def test_a_run_is_not_resumed_with_other_rf(bench, tmp_path):
    run = start_run(bench, request(), tmp_path / "run")
    with pytest.raises(InputError, match=r"\[rf\]"):
        resume_run(run, Bench(bench.setup.changed(rf={"amplitude_90_db": -23})), repetitions=2)
    assert RunFolder(run.path).record.status == "complete"


def test_data_from_an_emulator_are_never_stored_as_measured(bench, tmp_path):
    with pytest.raises(DeviceError, match="come from an emulator"):
        start_run(Bench(bench.setup.changed(simulated=False)), request(), tmp_path / "run")
    assert RunFolder(tmp_path / "run").repetition_numbers() == []


@pytest.mark.parametrize("full_scale_known", [True, False])
def test_overflow_is_reported(bench, tmp_path, full_scale_known):
    if not full_scale_known:
        bench.setup = bench.setup.changed(receiver={"full_scale_uv": None})
    for gain_db, overflows in ((25, False), (52, True)):
        bench.setup = bench.setup.changed(receiver={"gain_db": gain_db})
        control = Control()
        run = start_run(bench, request(), tmp_path / str(gain_db), control)
        assert (health.OVERFLOW_WARNING in control.warned) == overflows
        assert (health.OVERFLOW_WARNING in load_measurement(run.path).warnings) == overflows


def test_drift_is_told_from_noise():
    steady, noise_sd = 1 + np.random.default_rng(0).normal(0, 0.05, 30), np.full(30, 0.05)
    assert health.drift_warnings(steady, noise_sd, np.tile([179.0, -179.0], 15)) == []
    signal, phase = health.drift_warnings(
        steady - np.linspace(0, 0.3, 30), noise_sd, np.arange(30.0)
    )
    assert "first echo drifted by -" in signal
    assert "20°" in phase


def test_a_rested_samples_first_scan_is_no_drift(bench, tmp_path):
    bench.hardware.load_sample(bench.hardware.sample.changed(t1_ms=5000, snr=5000))
    control = Control()
    run = start_run(bench, request(repetitions=4), tmp_path / "run", control)
    first_echoes = load_measurement(run.path).amplitudes[:, 0]
    assert first_echoes[0] > 1.5 * first_echoes[1]
    assert not any("drift" in w for w in (*control.warned, *load_measurement(run.path).warnings))


def test_half_a_row_left_by_a_kill_is_dropped(tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes(b"a,b\n1,2\n3,")
    table = GrowingTable(path, ["a", "b"])
    table.append([4, None])
    table.close()
    assert path.read_bytes() == b"a,b\n1,2\n4,\n"


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one child")
def test_ctrl_c_stops_cleanly_and_an_emulated_run_resumes(tieta, tmp_path):
    folder = tmp_path / "run"
    flags = ["--emulate", "water", "--scans", "2", "--repetitions", "100000", "--out", folder]
    with subprocess.Popen(
        [*kills.TIETA, "run", "paper", *flags], stderr=subprocess.PIPE
    ) as process:
        while not (folder / "2").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1].decode()
    assert (process.returncode, RunFolder(folder).record.status) == (130, "aborted")
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert (folder / "report.html").exists()
    total = len(RunFolder(folder).repetition_numbers()) + 2
    resumed = tieta("run", "--resume", folder, "--repetitions", total, "--json").json
    assert (resumed["status"], resumed["repetitions"]) == ("complete", total)


@pytest.mark.parametrize(
    ("trial", "kind"),
    [(kills.kill_with_own_emulator, "run"), (kills.kill_with_surviving_emulator, "plan")],
)
def test_kills_do_no_damage(tmp_path, trial, kind):
    counts = trial(tmp_path, kills=2, seed=0, kind=kind)
    assert counts["repetitions"] >= 3
    assert [name for name in kills.DAMAGE if counts[name]] == []
