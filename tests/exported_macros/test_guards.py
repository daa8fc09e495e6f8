"""Each condition under which the macros refuse to fire, with values typed into Prospa."""

import shutil
import time
from dataclasses import replace

import numpy as np
import pytest

from instrument.bench.drivers.kea import _measuring_request
from instrument.bench.drivers.kea_folder import JobFolder
from sequences.errors import DeviceError
from sequences.prospa.binary import encode_array
from sequences.protocol import Protocol


def with_heights(operator, heights_us, **typed):
    """Run on a table of the operator's own, as the installation steps describe."""
    content = encode_array(np.array(heights_us, np.float32))
    (operator.menu / "Tieta" / "Mine.1d").write_bytes(content)
    echoes = len(heights_us) // typed.get("nrTrains", 1)
    return operator.run(heightsFile='"Mine.1d"', nrEchoes=echoes, **typed)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ({"b1Freq": "0.9d"}, "enter the frequency"),
        ({"b1Freq": "401d"}, "enter the frequency"),
        ({"maxDutyCycle": 0}, "enter the duty limit"),
        ({"maxDutyCycle": 10}, "enter the duty limit"),
        ({"90Amplitude": -85}, "the RF is off"),
        ({"180Amplitude": -85}, "the RF is off"),
        ({"90Amplitude": -9.9}, "above the limit of -10 dB"),
        ({"180Amplitude": -9.9}, "above the limit of -10 dB"),
        ({"maxAmplitude": 10}, "that limit is above 0 dB"),
        ({"pulseLength": 0.48}, "pulse length must be between"),
        ({"pulseLength": 1001}, "pulse length must be between"),
        ({"nrTrains": 3, "nrEchoes": 1}, "trains must be 1 or 2"),
        ({"usePhaseCycle": '"no"'}, "phase cycling"),
        ({"phaseSteps": 0}, "phase steps"),
        ({"phaseSteps": 3}, "phase steps"),
        ({"phaseSteps": 8}, "phase steps"),
        ({"nrEchoes": 4}, "holds 3 heights, but 4 echoes"),
        ({"nrEchoes": 2}, "holds 3 heights, but 2 echoes"),
        ({"nrPnts": 256}, "window would overlap a pulse"),
        ({"nrPnts": 32768}, "pass the memory"),
        ({"flatFilter": '"yes"'}, "raise the acquire overhead by 13.84 us"),
        ({"maxDutyCycle": 3.9e-6}, "duty cycle would be 4e-0"),  # 4 pulses of 2 µs in 2 s
        ({"pulseLength": 26}, "duty cycle within the train"),  # 3 of them in 378 µs
        ({"repTime": 0.37, "maxDutyCycle": 1}, "shorter than the scan"),
        ({"outputFolder": '"Z:/Absent"'}, "could not be saved"),
    ],
)
def test_a_setting_out_of_limits_is_refused_before_any_rf(install, typed, cause):
    operator = install(spins=False)
    assert cause in operator.run(**typed)
    assert not operator.scans


def test_settings_at_their_limits_are_played(install):
    at_limits = {"90Amplitude": -10, "180Amplitude": -10, "pulseLength": 25, "maxDutyCycle": 5e-5}
    assert "saved repetition 1" in install(spins=False).run(**at_limits)


@pytest.mark.parametrize(
    ("target", "heights_us", "typed", "cause"),
    [
        ("prospa3", [330_000], {}, "longer than a table delay can be"),
        # Each train alone is within the limit: 2 pulses of 2 µs in 2 s.
        ("prospa3", [50, 50], {"nrTrains": 2, "maxDutyCycle": 3e-6}, "duty cycle would be"),
        ("prospa3", [45, 500], {"nrTrains": 2, "pulseLength": 20}, "within the train"),
        ("prospa3", [500, 45], {"nrTrains": 2, "pulseLength": 20}, "within the train"),
        ("expert-fx3", [100, 5000] * 100, {}, "would cut this scan off"),
        ("expert-fx3", [50] * 8, {"acqOverhead": 6}, "raise the acquire overhead by 0.52"),
    ],
)
def test_a_table_out_of_limits_is_refused_before_any_rf(install, target, heights_us, typed, cause):
    operator = install(target, spins=False)
    assert cause in with_heights(operator, heights_us, recoveryTime="10d", **typed)
    assert not operator.scans


def test_a_table_past_the_memory_is_refused_before_any_rf(install):
    """The emulated core would refuse it first, but a DSP's does not look."""
    operator = install("expert-dsp", spins=False)
    scans = operator.prospa.scans
    scans.processor = replace(scans.processor, max_table_words=10**6)
    assert "limit of 52999 entries" in with_heights(operator, [30] * 26_500, nrPnts=2)
    assert not operator.scans


@pytest.mark.parametrize("target", ["prospa3", "expert-dsp"])
def test_raw_data_units_are_refused_before_any_rf(install, target):
    operator = install(target, spins=False)
    operator.prospa.scans.units = "raw"
    assert "set the data units to uV" in operator.run()
    assert not operator.scans


def test_a_program_compiled_from_another_export_is_refused(install):
    operator = install(spins=False)
    main = operator.menu / "Tieta.mac"
    main.write_bytes(main.read_bytes().replace(b'compiledBuild = \\"', b'compiledBuild = \\"0'))
    assert "compile Tieta again" in operator.run()
    assert not operator.scans


def test_a_job_is_checked_in_prospa_too(serve):
    served = serve()
    served.bench.faults.override_value("90Amplitude", -1)
    with pytest.raises(DeviceError, match="above the limit"):
        served.measure(Protocol())
    assert not served.scans


def until_the_server_reports(served, state):
    deadline_s = time.monotonic() + 20
    while not ((status := served.kea.folder.read_status()) and status.state == state):
        assert time.monotonic() < deadline_s, status
        time.sleep(0.005)


@pytest.mark.parametrize(("mark", "state"), [("started.par", "stale"), ("done.par", "done")])
def test_a_job_once_begun_is_never_played_again(serve, mark, state):
    served = serve()
    job = served.kea.folder.job_path("old")
    job.mkdir()
    (job / mark).write_text("mark = 1")
    request, heights = _measuring_request(Protocol(), served.bench.setup, with_notes=False)
    served.kea.folder.post("old", request, heights)
    until_the_server_reports(served, state)
    assert not served.scans


def test_removing_its_folder_stops_a_job_despite_a_locked_ticket(serve):
    served = serve()
    served.during[2] = lambda: shutil.rmtree(served.kea.folder.job_path("one"))
    served.kea.submit("one", Protocol())
    until_the_server_reports(served, "failed")
    assert len(served.scans) == 2


def test_no_scan_is_fired_on_a_thaw_after_the_driver_would_have_given_up(serve):
    served = serve()
    bench = served.bench

    def stand_still(name, _):
        if name == "pause" and served.scans:
            bench.prospa.before_command = None
            bench.clock.wait(2 * bench.setup.kea.silence_timeout_s)

    bench.prospa.before_command = stand_still
    with pytest.raises(DeviceError, match="stood still"):
        served.measure()
    assert len(served.scans) == 1


def test_a_window_within_the_dead_time_is_refused(install):
    """After the first height of 49 µs, the window opens 40 µs from the pulse's end."""
    operator = install(spins=False)
    assert "still rings: a height is 0.50 us too short" in operator.run(deadTime=40.5)
    assert not operator.scans
    assert "saved repetition 1" in operator.run(deadTime=40)


def test_a_heartbeat_that_is_rewritten_while_it_is_read_is_not_mixed_with_the_next(tmp_path):
    def heartbeat(state, problem):
        return (
            f"beat = 1\r\nbuild = b\r\njob = Job-1\r\nproblem = {problem}\r\nquiet = 0.25\r\n"
            f"rest = 2\r\nscans = 1\r\nstate = {state}\r\ntarget = prospa3\r\nversion = 1\r\n"
            "whole = yes\r\n"
        ).encode()

    old, new = heartbeat("running", ""), heartbeat("failed", "Prospa stood still. " * 5)
    (tmp_path / "server.lst").write_bytes(old + new[len(old) :])  # the reader goes on to the end
    status = JobFolder(tmp_path).read_status()
    assert (status.state, status.problem) == ("running", "")
