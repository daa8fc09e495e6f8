import pytest

from hardware_sim.bench import EmulatedBench
from hardware_sim.prospa.errors import MacroError
from hardware_sim.samples import load_sample
from instrument.bench.connection import Bench
from instrument.bench.doctor import examine_bench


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
