"""The export against what the vendor's compiler and core macros are known or feared to do."""

import re
import shutil
import threading

import numpy as np
import pytest

import instrument
from hardware_sim.prospa.errors import MacroError
from sequences.bench_setup import load_setup
from sequences.design.designer import design_protocol
from sequences.design.request import DesignRequest
from sequences.errors import DeviceError
from sequences.limits import LimitError, target_warnings
from sequences.prospa import export
from sequences.prospa.binary import read_array
from sequences.prospa.checking import check_macros
from sequences.prospa.par import parse_par, read_par
from sequences.protocol import Protocol
from sequences.user_files.toml_files import format_toml

TARGETS = ["prospa3", "expert-dsp", "expert-fx3"]
EXPERT = TARGETS[1:]
SLOW = {"scans": 1, "repetition_time_ms": 10_000, "window_us": 4, "dwell_us": 1}


def checked(folder, target, old=b"", new=b""):
    """The errors and warnings of `macro check` on an export, with one edit."""
    protocol = Protocol(acquisition={"dwell_us": 1})
    for name, content in export.export_files(protocol, target).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.replace(old, new))
    reports = check_macros([folder], target)
    return [line for report in reports for line in report.errors + report.warnings]


@pytest.mark.parametrize("target", TARGETS)
def test_macro_check_finds_nothing_in_an_export(tmp_path, target):
    assert checked(tmp_path, target) == []


@pytest.mark.parametrize(
    ("target", "old", "new", "cause"),
    [
        ("prospa3", b'"double,[0,167000]"', b'"double"', 'type "double" of recoveryTime'),
        ("prospa3", b'"Laplace_CPMG", ', b"", "asks for 4 tabs"),
        ("prospa3", b"windowSize", b"size", "without windowSize"),
        ("expert-fx3", b'endloop("l2")', b"endloop(l2)", "bare label l2"),
        ("expert-dsp", b"dwellTime = 1\r", b"dwellTime = 0.5\r", "dwell_us = 1"),
    ],
)
def test_macro_check_knows_the_vendors_demands(tmp_path, target, old, new, cause):
    (finding,) = checked(tmp_path, target, old, new)
    assert cause in finding


def test_the_v3_compiler_takes_the_export_but_no_bare_double(install):
    operator = install(spins=False)
    source = operator.menu / "Tieta" / "Tieta_pp.mac"
    source.write_bytes(source.read_bytes().replace(b'"float,[0,1]"', b'"double"'))
    with pytest.raises(MacroError, match='stops at the type "double"'):
        operator.prospa.compile_experiment(operator.menu, "Tieta")


def test_every_default_has_a_control_in_v322s_window():
    """Run hands on the values of the controls, not the file."""
    files = export.export_files(Protocol(), "prospa3")
    text = files["SG-TIETA/Tieta/Tieta_pp.mac"].decode()
    ours = set(re.findall(r'"(\w+)", "[^"]+", "\d", "\d", "tb', text))
    of_the_vendors_tabs = """rxGain rxPhase nrPnts dwellTime nrScans flatFilter accumulate
        usePhaseCycle bandwidth acqTime dataDirectory expName expNr saveData incExpNr
        filter filterType timeMag sumEchoes autoPhase normalize fitType x_minimum x_maximum alpha
        experiment position windowSize"""
    defaults = parse_par(files["SG-TIETA/Tieta/TietaDefault.par"].decode())
    assert set(defaults) == ours | set(of_the_vendors_tabs.split())


@pytest.mark.parametrize(
    "protocol",
    [
        Protocol(saturation={"recovery_ms": 3210.987}, acquisition=SLOW),
        Protocol(sequence={"echo_time_us": 1000, "echoes": 3000}, acquisition=SLOW),
    ],
    ids=["recovery", "cpmg"],
)
def test_an_fx3_plays_a_scan_of_seconds_to_its_end(serve, protocol):
    served = serve("expert-fx3")
    echoes = read_array(served.measure(protocol) / "data.2d").values
    np.testing.assert_allclose(echoes, 1, atol=1e-6)


def test_a_train_that_an_fx3_would_cut_off_is_refused():
    protocol = Protocol(sequence={"heights_us": [100, 5000] * 100}, acquisition=SLOW)
    export.export_files(protocol, "expert-dsp")
    with pytest.raises(LimitError, match="would cut the scan off"):
        export.export_files(protocol, "expert-fx3")


def test_a_scan_cut_off_all_the_same_is_not_saved(install):
    protocol = Protocol(saturation={"recovery_ms": 3000}, acquisition=SLOW)
    operator = install("expert-fx3", protocol, spins=False)
    source = operator.menu / "Tieta" / "Tieta_pp.mac"
    # The recovery goes back into the table, where the core does not count it.
    text = source.read_bytes().replace(b"wait(w1)", b"delay(t2)")
    table = b'"t2 = gFX3->convertDelays([w1])", "t1 = '
    source.write_bytes(text.replace(b'"t1 = ', table))
    operator.prospa.compile_experiment(operator.menu, "Tieta")
    assert "ended before its time" in operator.run()
    assert not list(operator.data.rglob("data.2d"))


@pytest.mark.parametrize("target", TARGETS)
def test_finish_saves_whole_phase_cycles(install, target):
    operator = install(target, spins=False)
    operator.during[5] = operator.prospa.window.press_finish
    operator.run(nrScans=32)
    assert read_par(operator.data / "Sample" / "1" / "acqu.par")["nrScans"] == 8
    assert len(operator.scans) == 8


@pytest.mark.parametrize("target", TARGETS)
def test_abort_by_hand_saves_nothing(install, target):
    operator = install(target, spins=False)
    operator.during[2] = operator.prospa.window.press_abort
    assert "stopped in Prospa" in operator.run()
    assert len(operator.scans) == 2
    assert not list(operator.data.rglob("data.2d"))


@pytest.mark.parametrize("target", EXPERT)
def test_experts_common_frequency_does_not_replace_ours(install, target):
    operator = install(target, spins=False)
    operator.prospa.experiments.common_values = ("b1FreqCh1 = 20d",)
    operator.run()
    assert {scan.frequency_mhz for scan, _ in operator.scans} == {13.79}
    assert read_par(operator.data / "Sample" / "1" / "acqu.par")["b1Freq"] == 13.79


def test_pulses_neither_come_from_nor_go_to_other_experiments(install):
    operator = install(spins=False)
    theirs = ("90Amplitude = -18", "180Amplitude = -12", "pulseLength = 5")
    operator.prospa.experiments.common_values = theirs
    operator.run(**{"180Amplitude": -15})
    used = read_par(operator.data / "Sample" / "1" / "acqu.par")
    names = ("90Amplitude", "180Amplitude", "pulseLength", "maxDutyCycle")
    assert [used[name] for name in names] == [-22, -15, 2, 0.01]
    assert {pulse.length_us for pulse in operator.scans[0][0].pulses} == {2}
    assert operator.prospa.experiments.common_values == theirs


@pytest.mark.parametrize("target", TARGETS)
def test_data_are_saved_in_microvolts_whatever_the_preference(install, serve, target):
    operator, served = install(target, spins=False), serve(target)
    operator.prospa.scans.units = served.prospa.scans.units = "mV"
    operator.run()
    for folder in (operator.data / "Sample" / "1", served.measure()):
        np.testing.assert_allclose(read_array(folder / "data.2d").values, 1, atol=1e-5)


def test_a_dwell_that_expert_has_withdrawn_is_warned_of():
    assert b"dwell_us = 1" in export.export_files(Protocol(), "expert-dsp")["INSTALL.txt"]
    assert target_warnings(Protocol(), "expert-dsp")
    assert not target_warnings(Protocol(), "prospa3")
    assert not target_warnings(Protocol(acquisition={"dwell_us": 1}), "expert-dsp")


def test_nothing_that_we_choose_for_experts_dsp_has_the_withdrawn_dwell(tmp_path):
    with instrument.open_bench(emulate="decane", target="expert-dsp", probe=False) as bench:
        bench.connection.hardware.faults.refuse_dwell()
        assert bench.tune("phase", tmp_path / "phase").status == "complete"
        designs = [design_protocol(DesignRequest(echoes=3, by="rules"), bench.setup)]
        designs.append(instrument.design(cycle=True, effort=0.01, setup=bench.setup).protocol)
        assert [design.acquisition.dwell_us for design in designs] == [1, 1]
        with pytest.raises(DeviceError):
            bench.measure(Protocol(), tmp_path / "chosen by the user")


@pytest.mark.parametrize("folder", ["C:\\TietaJobs", "\\\\KEA-PC\\Jobs"])
def test_a_windows_job_folder_is_exported_as_written_on_any_system(tmp_path, bench_setup, folder):
    file = tmp_path / "bench.toml"
    file.write_text(format_toml(bench_setup.changed(kea={"job_folder": folder})), "utf-8")
    files = export.export_files(Protocol(), "prospa3", load_setup(file))
    doubled = folder.replace("\\", "\\\\")
    assert f'cd("{doubled}")' in files["SG-TIETA/TietaServer.mac"].decode()
    assert b"WARNING" not in files["INSTALL.txt"]


def test_a_job_folder_that_prospa_cannot_have_is_warned_of(bench_setup):
    setup = bench_setup.changed(kea={"job_folder": "/mnt/kea/jobs"})
    assert b"no Windows path" in export.export_files(Protocol(), "prospa3", setup)["INSTALL.txt"]
    mapped = setup.changed(kea={"prospa_job_folder": "C:\\Jobs"})
    assert export.export_warnings(Protocol(), "prospa3", mapped) == []


@pytest.mark.parametrize("target", EXPERT)
def test_run_is_disabled_during_a_job_and_abort_stops_it(serve, target):
    served = serve(target)
    window, enabled = served.prospa.window, []
    served.during = {1: lambda: enabled.append(window.run_is_enabled), 2: window.press_abort}
    with pytest.raises(DeviceError, match="stopped"):
        served.measure()
    assert (len(served.scans), enabled, window.run_is_enabled) == (2, [False], True)
    assert served.measure()


def test_a_job_does_not_break_into_another_experiment(serve):
    served = serve("expert-dsp")
    served.prospa.window.disable_run()
    with pytest.raises(DeviceError, match="another experiment is running"):
        served.measure()
    assert not served.scans
    assert not served.prospa.window.run_is_enabled


def test_the_server_gives_back_a_window_that_escape_left_disabled(serve):
    served = serve("expert-dsp")
    prospa, pc, escaped = served.prospa, served.bench.prospa, threading.Event()
    served.during[1] = lambda: (prospa.stop(), escaped.set())
    served.kea.submit("escaped", Protocol())
    assert escaped.wait(20)
    pc.stop()
    assert not prospa.window.run_is_enabled
    prospa.before_command = lambda name, _: name == "pause" and prospa.stop()
    prospa.run_macro(pc.server_macro)
    assert prospa.window.run_is_enabled


def test_an_error_that_an_fx3_swallows_keeps_its_cause(serve):
    served = serve("expert-fx3")
    served.bench.faults.macro_error(after_scans=1)
    with pytest.raises(DeviceError, match="the spectrometer does not answer"):
        served.measure()


@pytest.mark.parametrize("target", EXPERT)
def test_a_lost_connection_is_named_and_opens_no_dialog(serve, target):
    served = serve(target)
    served.prospa.window.connected = False
    with pytest.raises(DeviceError, match="not connected to the Kea"):
        served.measure()
    assert not served.prospa.warnings


def test_a_missing_compiled_program_is_named_and_opens_no_dialog(serve):
    served = serve("expert-dsp")
    served.bench.prospa.server_macro.with_name("Tieta_int.p").unlink()
    with pytest.raises(DeviceError, match="not compiled yet"):
        served.measure()
    assert not served.prospa.warnings


@pytest.mark.parametrize(
    ("target", "cause"), [("expert-dsp", "USB"), ("expert-fx3", "command line")]
)
def test_a_scan_spoilt_by_a_usb_fault_is_not_saved(serve, target, cause):
    served = serve(target)
    served.bench.faults.usb_fault(after_scans=2)
    with pytest.raises(DeviceError, match=cause):
        served.measure()
    assert served.measure()


def test_an_fx3_has_time_enough_for_acquire(install):
    operator = install("expert-fx3", Protocol(acquisition={"scans": 1}), spins=False)
    operator.run()
    pulses = operator.scans[0][0].pulses
    # The paper's first pulses: 49 µs apart, then 2 × 49 + 14 m.
    gaps_us = np.diff([pulse.start_us for pulse in pulses[:4]])
    np.testing.assert_allclose(gaps_us, [49, 112, 140], atol=1e-6)


def test_the_server_runs_from_outside_prospas_own_macros(serve):
    served = serve()
    pc = served.bench.prospa
    pc.stop()
    elsewhere = shutil.move(pc.macro_folder, pc.macro_folder.with_name("Elsewhere"))
    pc.server_macro = elsewhere / "SG-TIETA" / "TietaServer.mac"
    pc.start()
    assert served.measure()


def test_run_prints_no_error_of_experts_estimate(install):
    assert "Error" not in install("expert-dsp", spins=False).run()


def test_abort_in_the_last_scan_of_an_fx3_saves_nothing(install):
    operator = install("expert-fx3", spins=False)
    operator.during[4] = operator.prospa.window.press_abort
    assert "stopped in Prospa" in operator.run()
    assert not list(operator.data.rglob("data.2d"))


def test_v322s_common_frequency_is_neither_taken_nor_changed(install):
    operator = install(spins=False)
    operator.prospa.experiments.common_values = ("b1Freq = 20d",)
    operator.run()
    assert {scan.frequency_mhz for scan, _ in operator.scans} == {13.79}
    assert operator.prospa.experiments.common_values == ("b1Freq = 20d",)


@pytest.mark.parametrize("target", TARGETS)
def test_every_number_in_a_text_has_a_format(target):
    """Without one, KeaExpert ends a double with a d, and a float keeps only six digits."""
    for name, content in export.export_files(Protocol(), target).items():
        if name.endswith(".mac"):
            for expression in re.findall(r"\$([^$]*)\$", content.decode()):
                assert re.search(r",1\.\d[fg]$", expression), (name, expression)


@pytest.mark.parametrize("target", EXPERT)
def test_the_heartbeat_can_be_read_during_a_job(serve, target):
    served, seen = serve(target), []
    served.during[2] = lambda: seen.append(served.kea.folder.read_status())
    served.measure()
    assert (seen[0].state, seen[0].quiet_s) == ("running", pytest.approx(2, abs=0.01))
