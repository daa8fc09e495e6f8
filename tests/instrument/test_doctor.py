import json
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import instrument
from hardware_sim.bench import EmulatedBench
from hardware_sim.prospa.errors import MacroError
from hardware_sim.prospa_pc import HandOver
from hardware_sim.samples import load_sample
from instrument.bench.connection import Bench
from instrument.bench.doctor import examine_bench
from instrument.bench.drivers.kea import Kea
from sequences.bench_setup import Timing
from sequences.errors import DeviceError
from sequences.protocol import Protocol, load_protocol
from sequences.user_files.toml_files import format_toml

ONE_MINUTE = load_protocol("one-minute")
# Two of its steps, the second with a readout of 1248 echoes.
CYCLE = ONE_MINUTE.changed(cycle={"steps": ONE_MINUTE.model_dump()["cycle"]["steps"][:2]})


def verdicts(report):
    return {check.name: check.verdict for check in report.checks}


@pytest.mark.parametrize("target", ["prospa3", "expert-fx3"])
def test_a_sound_bench_passes_without_rf(target, monkeypatch):
    with EmulatedBench(load_sample("water"), target=target) as bench:
        amplitudes, play = [], bench.spectrometer.play

        def record(scan, start_s):
            amplitudes.extend(pulse.amplitude_fraction for pulse in scan.pulses)
            return play(scan, start_s)

        monkeypatch.setattr(bench.spectrometer, "play", record)
        report = examine_bench(bench.setup)
        assert not list(bench.job_folder.glob("Job-*"))
    text = report.to_text()
    assert set(verdicts(report).values()) == {"ok"}, text
    assert set(amplitudes) == {0}
    assert "SIMULATED" in text.splitlines()[0]
    assert "lasterror = ok" in text
    assert r"received b'CH1\n" in text


def test_a_missing_command_and_another_gate_overhead_are_found():
    def lack_cumsum(name, arguments):
        if name == "cumsum" and bench.faults.scans_played == 0 and arguments[0].size == 6:
            raise MacroError("no such command")

    with EmulatedBench(load_sample("water"), probe_dialect=None) as bench:
        bench.prospa.before_command = lack_cumsum
        report = examine_bench(bench.setup.changed(kea={"gate_overhead_us": 3}))
    assert not report.passed
    assert "column slices = FAILED" in report.to_text()
    assert "Set kea.gate_overhead_us = 1.5" in report.to_text()


def test_it_carries_on_past_a_dead_server_and_uses_the_probe_run_by_hand():
    with EmulatedBench(load_sample("water")) as bench:
        bench.faults.stop_prospa()
        bench.prospa.install({})
        bench.prospa.application.run_macro(bench.prospa.server_macro.with_name("TietaProbe.mac"))
        found = verdicts(examine_bench(bench.setup.changed(kea={"silence_timeout_s": 0.1})))
    assert (found["Job server"], found["Job round trip without RF"]) == ("failed", "skipped")
    assert (found["Prospa's commands"], found["Opsens, reading"]) == ("ok", "ok")


def test_it_leaves_a_bench_in_use_alone():
    with EmulatedBench(load_sample("water")) as bench, Bench(bench.setup).held():
        report = examine_bench(bench.setup)
        assert bench.faults.scans_played == 0
    assert "Another program is driving" in report.to_text()


def test_a_missing_port_and_folder_are_both_reported(bench_setup, tmp_path):
    setup = bench_setup.changed(
        kea={"job_folder": str(tmp_path / "absent"), "silence_timeout_s": 0.05},
        opsens={"port": str(tmp_path / "no-port")},
    )
    found = verdicts(examine_bench(setup))
    assert (found["Job server"], found["Opsens, raw reply"]) == ("failed", "failed")
    assert verdicts(examine_bench(None))["Kea and Opsens"] == "skipped"


def test_a_heartbeat_that_only_a_long_job_would_miss_is_found():
    with EmulatedBench(load_sample("water"), target="expert-dsp", probe_dialect=None) as bench:
        server = bench.prospa.server_macro
        as_double = server.read_bytes().replace(b"$quiet,1.3f$", b"$quiet$")
        server.write_bytes(as_double.replace(b"single(period - time())", b"period - time()"))
        bench.faults.restart_prospa()
        found = verdicts(examine_bench(bench.setup))
    assert found["Job round trip without RF"] == "ok"
    assert found["Cycle and heartbeat without RF"] == "failed"


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def late_echoes(bench):
    bench.prospa.set_true_timing(Timing(table_delay_overhead_us=1.95))  # we allow for 1.45


@pytest.mark.parametrize(
    ("target", "fault", "code", "words"),
    [
        ("prospa3", lambda b: b.faults.install_later_core(), "other-core", "ucsCtrl, ucsRun"),
        ("prospa3", lambda b: b.faults.shrink_memory(16_000), "data-cut-short", "in step 2"),
        ("expert-fx3", lambda b: b.faults.truncate_data(1), "data-cut-short", "data.2d"),
        ("prospa3", lambda b: b.faults.lose_job(), "job-lost", "job.par was removed"),
        ("prospa3", lambda b: b.faults.slow_share(0.04), "share-slow", "takes Prospa 80 ms"),
        ("expert-fx3", late_echoes, "echoes-late", "table_delay_overhead_us = 1.95"),
        ("expert-dsp", lambda b: b.faults.refuse_dwell(), "dwell-refused", "stopped answering"),
    ],
    ids=["core", "memory", "file", "lost job", "slow share", "late echo", "dwell"],
)
def test_the_zip_alone_tells_what_is_wrong_with_a_first_bench(tmp_path, target, fault, code, words):
    with EmulatedBench(load_sample("water"), target=target, probe_dialect=None) as bench:
        setup = bench.setup
        if code == "job-lost":
            setup = setup.changed(kea={"silence_timeout_s": 1})
        fault(bench)
        instrument.doctor(setup, protocol=CYCLE, out=tmp_path / "bench.zip")
        assert not list(bench.job_folder.glob("Job-*"))
    files = unzipped(tmp_path / "bench.zip")
    checks = json.loads(files["checks.json"])
    (cause,) = [check for check in checks if check["verdict"] in ("failed", "warning")]
    assert (cause["code"], words in " ".join(cause["details"])) == (code, True)
    assert f"({code})" in files["report.txt"].decode()


def test_the_protocol_is_played_whole_without_rf_and_its_losses_are_told():
    with EmulatedBench(load_sample("water"), probe_dialect=None) as bench:
        scans, play = [], bench.spectrometer.play
        bench.spectrometer.play = lambda scan, at_s: (scans.append(scan), play(scan, at_s))[1]
        bench.prospa.hand_over = HandOver(step_s=1.5)
        check = examine_bench(bench.setup, protocol=CYCLE).checks[-2]
    assert [len(scan.windows) for scan in scans[-4:]] == [321, 321, 1249, 1249]
    assert {pulse.amplitude_fraction for scan in scans for pulse in scan.pulses} == {0}
    assert check.details[0] == "All 51 rows came back verified, and hold noise."
    assert (check.verdict, check.code) == ("warning", "scans-late")
    assert check.details[2].endswith("0.00, 1.48")  # the rest of 20 ms hides that much


def test_first_contact_with_experts_dsp_avoids_the_withdrawn_dwell():
    with EmulatedBench(load_sample("water"), target="expert-dsp") as bench:
        bench.faults.refuse_dwell()
        assert set(verdicts(examine_bench(bench.setup)).values()) == {"ok"}


def test_another_version_of_prospa_and_a_folder_that_is_slow_here_are_explained(monkeypatch):
    def slowly(path, read=Path.read_bytes):
        time.sleep(0.06 * (path.suffix == ".tmp"))
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", slowly)
    with EmulatedBench(load_sample("water"), probe_dialect=None) as bench:
        bench.prospa.application._interpreter.version = 3.12
        report = examine_bench(bench.setup)
    assert report.passed
    assert [c.code for c in report.checks if c.code] == ["other-prospa-version", "share-slow"]
    for words in ("version 3.12", "In Macros/Kea-Core: keaCtrl, keaRun", "slow for this PC"):
        assert words in report.to_text()


def test_the_last_failed_job_is_kept_and_packed_without_its_echoes(tieta, tmp_path):
    setup_file, out = tmp_path / "bench.toml", tmp_path / "Evidence.ZIP"
    with EmulatedBench(load_sample("decane"), target="expert-fx3", probe_dialect=None) as bench:
        setup_file.write_text(format_toml(bench.setup), "utf-8")
        kea, protocol = Kea(bench.setup), Protocol(acquisition={"scans": 2})
        bench.faults.usb_fault()
        kea.submit("usb", protocol)
        with pytest.raises(DeviceError, match="command line ends: The USB link has failed"):
            kea.wait("usb")
        kept = bench.job_folder / "LastFailedJob"
        assert b"USB link has failed" in (kept / "command_line.txt").read_bytes()
        assert "USB link has failed" in bench.prospa.application.printed

        bench.faults.override_value("rxGain", 28)
        failed = tieta("run", "paper", "--scans", 2, "--setup", setup_file, "--out", tmp_path / "r")
        assert (failed.code, "--out evidence.zip" in failed.err) == (3, True)
        (echoes,) = bench.job_folder.glob("Job-*/Data/data.2d")
        sample_data = echoes.read_bytes()[32:96]
        bench.faults.macro_error()  # the doctor's own failure must not take its place
        outcome = tieta("doctor", "--setup", setup_file, "--out", out, "--json")
    files = unzipped(out)
    assert (outcome.code, "evidence.zip" in outcome.err) == (3, False)
    assert json.loads(outcome.out)["packed"] == list(files)[1:]
    assert all(name in files["contents.txt"].decode() for name in list(files)[1:])
    assert "last-failed-job: the last job" in outcome.err
    assert b"rxGain was 28" in files["last-failed-job/error.txt"]
    assert b"injected fault" in files["doctor-jobs/train/error.txt"]
    assert b"initAndRunPP" in files["compiled/Tieta.mac"]
    assert f"numpy {np.__version__}" in files["versions.txt"].decode()
    assert files["setup.toml"].decode() == setup_file.read_text("utf-8")
    assert not [name for name, content in files.items() if sample_data in content]


def test_a_protocol_that_the_bench_cannot_play_is_the_users_mistake(tieta, tmp_path, bench_setup):
    file, out = tmp_path / "bench.toml", tmp_path / "out.zip"
    file.write_text(format_toml(bench_setup.changed(rf={"pulse_length_us": 5})), "utf-8")
    outcome = tieta("doctor", "--setup", file, "--protocol", "paper", "--out", out)
    assert (outcome.code, "pulses.length_us" in outcome.err) == (2, True)
    assert tieta("doctor", "--protocol", "paper", "--out", out).code == 2
    assert not out.exists()
