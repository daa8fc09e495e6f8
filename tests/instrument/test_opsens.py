import os
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest
import serial

from hardware_sim.opsens import EmulatedOpsens
from instrument.bench.drivers import opsens_facts
from instrument.bench.drivers.opsens import capture_reply, open_opsens
from instrument.bench.drivers.temperature_log import TemperatureLogger
from sequences.bench_setup import OpsensLink
from sequences.errors import DeviceError

SHORT_TIMEOUT_S = 0.08
CABLES = ["socket", "pty"] if hasattr(os, "openpty") else ["socket"]  # Windows has no pty
both_dialects = pytest.mark.parametrize("dialect", ["picom", "picosens"])


def near(temperature_c):
    return pytest.approx(temperature_c, abs=0.06)


@pytest.fixture
def dialect():
    return "picom"


@pytest.fixture(params=[f"{way}-{cable}" for way in ("pyserial", "visa") for cable in CABLES])
def bench(request, dialect):
    library, cable = request.param.split("-")
    bench = SimpleNamespace(temperature_c=25.0)
    with EmulatedOpsens(lambda: bench.temperature_c, dialect, cable=cable) as unit:
        where = {"visa_resource": unit.visa_resource} if library == "visa" else {"port": unit.url}
        bench.unit = unit
        bench.link = OpsensLink(**where, dialect=dialect, timeout_s=10)
        bench.hasty_link = bench.link.changed(timeout_s=SHORT_TIMEOUT_S, interval_s=0.01)
        yield bench
        assert not any(b"memory" in command.lower() for command in unit.commands)


def eventually(action):
    deadline_s = time.monotonic() + 20
    while not (result := action()):
        assert time.monotonic() < deadline_s
        time.sleep(0.002)
    return result


@pytest.fixture
def hasty(bench):
    """A driver that gives up quickly, and has just had a good reading."""
    with open_opsens(bench.hasty_link) as opsens:
        eventually(opsens.read_celsius)
        yield opsens


@both_dialects
def test_each_reading_is_the_current_one(bench, dialect):
    with open_opsens(bench.link) as opsens:
        assert opsens.identity() == f"Simulated Opsens ({dialect})"
        for bench.temperature_c in (25, -3.5, 37):
            assert opsens.read_celsius() == near(bench.temperature_c)
    assert set(bench.unit.commands) == (
        {b"system:idn?", b"measure:start 1"}
        if dialect == "picom"
        else {b"*IDN?", b"meas:rate min", b"ch1:data? 1"}
    )


@both_dialects
def test_errors_noise_and_absurd_values_are_missing(bench):
    with open_opsens(bench.link) as opsens:
        for line in (b"Err -170", b"2\xff.1", b"nan", b"298.15", b"-9999", b"2_5", b"Err -201\n25"):
            bench.unit.replace_next_reading(line)
            assert opsens.read_celsius() is None
            assert "instead of a temperature" in opsens.problem
            assert opsens.read_celsius() == near(25)
            assert opsens.problem is None


@pytest.mark.parametrize(
    "reply",
    [
        [(0, b"21.5\n\x04\nCH1\n\x04\n")],
        [(0, b"\x04\nCH1\n21.5\n")],
        [(0, b"CH1\r\n +2.15E+01\r\n\x04\r\n")],
        [(0, b"21.5\r\x04\r")],
        [(0, b"21.5\n"), (0.02, b"\x04\n")],
    ],
)
def test_framing_may_come_in_any_order(bench, reply):
    with open_opsens(bench.link) as opsens:
        bench.unit.script_next_reply(reply)
        assert opsens.read_celsius() == 21.5
        assert opsens.read_celsius() == near(25)


@both_dialects
@pytest.mark.parametrize("timeouts", [2.5, 7.5])
def test_a_late_answer_is_never_taken_for_a_later_one(bench, hasty, timeouts):
    bench.unit.delay_next_reading(timeouts * SHORT_TIMEOUT_S)
    assert hasty.read_celsius() is None
    bench.temperature_c = 37
    assert eventually(hasty.read_celsius) == near(37)


def test_half_a_line_is_not_a_reading(bench, hasty):
    bench.unit.split_next_reading(3 * SHORT_TIMEOUT_S)
    assert hasty.read_celsius() is None
    assert eventually(hasty.read_celsius) == near(25)


def test_a_line_that_comes_in_pieces_in_time_is_read_whole(bench):
    with open_opsens(bench.link) as opsens:
        bench.unit.split_next_reading(0.05)
        assert opsens.read_celsius() == near(25)


def test_an_answer_sent_twice_does_not_shift_the_later_ones(bench):
    with open_opsens(bench.link) as opsens:
        bench.unit.script_next_reply([(0, b"11.0\n\x04\n11.0\n\x04\n")])
        assert opsens.read_celsius() == 11.0
        assert opsens.read_celsius() == near(25)


def test_a_stream_left_running_is_not_taken_for_readings(bench):
    bench.unit.stream(10)
    bench.temperature_c = 37
    with open_opsens(bench.link) as opsens:
        assert opsens.read_celsius() == near(37)


def test_endless_bytes_end_in_a_timeout(bench, hasty):
    bench.unit.babble(600)
    assert hasty.read_celsius() is None
    assert "no complete reply" in hasty.problem


def test_readings_return_after_a_burst_of_noise(bench, hasty):
    bench.unit.babble(2 * SHORT_TIMEOUT_S)
    assert eventually(hasty.read_celsius) == near(25)


def test_a_unit_that_lost_our_commands_is_asked_again(bench, hasty):
    bench.unit.frozen = True
    assert [hasty.read_celsius(), hasty.read_celsius()] == [None, None]
    bench.unit.frozen = False
    assert eventually(hasty.read_celsius) == near(25)


def test_opening_sends_no_clear_and_no_break(bench, monkeypatch):
    def freeze(*_):
        bench.unit.frozen = True

    monkeypatch.setattr("pyvisa.resources.Resource.clear", freeze)
    monkeypatch.setattr(serial.Serial, "send_break", freeze)
    with open_opsens(bench.link) as opsens:
        assert opsens.read_celsius() == near(25)


def test_the_wrong_dialect_is_named_as_a_cause(bench):
    with open_opsens(bench.link.changed(dialect="picosens", timeout_s=0.3)) as opsens:
        assert opsens.identity() is None
        assert "'Err -140' instead of its identity; check dialect" in opsens.problem


def test_a_second_program_is_refused_and_the_first_goes_on(bench):
    with open_opsens(bench.link) as first:
        with pytest.raises(DeviceError, match="other program"):
            open_opsens(bench.link)
        assert first.read_celsius() == near(25)
    with open_opsens(bench.link) as second:
        assert second.read_celsius() == near(25)


def test_a_missing_port_lists_those_that_exist(bench, monkeypatch):
    ports = [SimpleNamespace(device="COM7", description="USB Serial Port")]
    listing = SimpleNamespace(comports=lambda: ports)
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", listing)
    bench.unit.unplug()
    for use in (
        open_opsens,
        capture_reply,
        lambda link: TemperatureLogger(link, print).__enter__(),
    ):
        with pytest.raises(DeviceError, match="Cannot reach the Opsens") as refusal:
            use(bench.link)
        assert "COM7 (USB Serial Port)" in refusal.value.remedy


@pytest.mark.parametrize("where", [{"port": "nonsense://"}, {"visa_resource": "nonsense"}])
def test_a_malformed_address_is_explained(where):
    with pytest.raises(DeviceError, match="Cannot reach the Opsens at nonsense"):
        open_opsens(OpsensLink(**where))


@pytest.mark.parametrize(
    ("denial", "in_use"),
    [
        ("PermissionError(13, 'Access is denied.', None, 5)", True),
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", True),
        ("PermissionError(13, 'Access is denied.')", True),
        ("PermissionError(13, 'A device attached is not functioning.', None, 31)", False),
    ],
)
def test_windows_denying_access_to_a_port_means_it_is_in_use(monkeypatch, denial, in_use):
    def refuse(name, **_):
        raise serial.SerialException(f"could not open port {name!r}: {denial}")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(DeviceError) as refusal:
        open_opsens(OpsensLink(port="COM3"))
    assert ("COM3 is in use by another program" in refusal.value.cause) == in_use


@pytest.mark.parametrize(("method", "call"), [("read", "ClearCommError"), ("write", "WriteFile")])
def test_an_adapter_lost_on_windows_is_not_called_busy(monkeypatch, method, call):
    def fail(*_):
        denial = "PermissionError(13, 'Access is denied.', None, 5)"
        raise serial.SerialException(f"{call} failed ({denial})")

    with EmulatedOpsens(lambda: 25) as unit, open_opsens(OpsensLink(port=unit.url)) as opsens:
        with monkeypatch.context() as patch:
            patch.setattr(f"serial.urlhandler.protocol_socket.Serial.{method}", fail)
            assert opsens.read_celsius() is None
        assert "USB adapter was unplugged" in opsens.problem
        assert "in use" not in opsens.problem
        assert eventually(opsens.read_celsius) == near(25)


def test_a_port_list_that_cannot_be_loaded_hides_no_error(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", None)
    with pytest.raises(DeviceError, match="Cannot reach the Opsens"):
        open_opsens(OpsensLink(port=str(tmp_path / "no-port")))


@pytest.mark.parametrize("dialect", ["picosens"])
def test_a_capture_keeps_every_byte(bench):
    bench.unit.script_next_reply([(0, b"\xff25,0 C\r\n\x04\n")])
    assert capture_reply(bench.link)[1:] == [
        (b"meas:rate min\n", b"\x04\n"),
        (b"ch1:data? 1\n", b"\xff25,0 C\r\n\x04\n"),
    ]


def test_no_dialect_holds_a_memory_command():
    assert "memory" not in repr(opsens_facts.DIALECTS).lower()


def test_pyvisa_is_loaded_only_for_a_visa_resource():
    code = "import sys, instrument.bench.drivers.temperature_log; sys.exit('pyvisa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_logger_reads_on_entering_and_on_request(bench):
    readings = []
    with TemperatureLogger(bench.link.changed(interval_s=1e15), readings.append) as logger:
        assert readings == [near(25)]
        bench.temperature_c = 30
        logger.request_reading()
        eventually(lambda: len(readings) == 2)
        assert logger.latest_c == readings[1] == near(30)


def test_the_logger_records_a_dropout_as_a_gap_and_reconnects(bench):
    readings = []
    with TemperatureLogger(bench.link.changed(interval_s=0.01), readings.append) as logger:
        bench.unit.unplug()
        eventually(lambda: readings.count(None) >= 3)
        assert logger.latest_c is None
        assert "Cannot reach" in logger.problem
        bench.temperature_c = 30
        bench.unit.unplug(0.05)
        eventually(lambda: logger.latest_c)
    gap = readings.index(None)
    assert readings[:gap] == [near(25)] * gap
    assert all(reading in (None, near(30)) for reading in readings[gap:])


def test_leaving_the_logger_interrupts_a_wait_and_frees_the_port(bench):
    readings = []
    link = bench.link.changed(interval_s=600, timeout_s=600)
    with TemperatureLogger(link, readings.append) as logger:
        bench.unit.frozen = True
        logger.request_reading()
        eventually(lambda: bench.unit.commands.count(b"measure:start 1") == 2)
    eventually(lambda: "temperature" not in [thread.name for thread in threading.enumerate()])
    assert readings == [near(25)]
    bench.unit.frozen = False
    with open_opsens(bench.link) as opsens:
        assert opsens.read_celsius() == near(25)


def test_closing_does_not_sit_out_pyserials_sleep(monkeypatch):
    sleepers = []
    clock = SimpleNamespace(sleep=lambda _: sleepers.append(threading.current_thread()))
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", clock)
    with EmulatedOpsens(lambda: 25) as unit:
        open_opsens(OpsensLink(port=unit.url)).close()
    assert threading.current_thread() not in eventually(lambda: sleepers)


def test_the_logger_outlives_a_failing_callback(bench, caplog):
    readings = []

    def record(temperature_c):
        readings.append(temperature_c)
        if len(readings) == 2:
            raise OSError("disk full")

    with TemperatureLogger(bench.link.changed(interval_s=0.01), record):
        eventually(lambda: len(readings) > 2)
    assert "not recorded: disk full" in caplog.text


def test_an_unforeseen_error_is_a_gap_and_the_logger_goes_on(monkeypatch):
    def fail(_):
        raise RuntimeError("unforeseen")

    readings = []
    with (
        EmulatedOpsens(lambda: 25) as unit,
        TemperatureLogger(OpsensLink(port=unit.url, interval_s=0.01), readings.append) as logger,
    ):
        with monkeypatch.context() as patch:
            patch.setattr(opsens_facts, "celsius", fail)
            eventually(lambda: readings.count(None) >= 2)
            assert logger.latest_c is None
            assert "unforeseen" in logger.problem
        assert eventually(lambda: logger.latest_c) == near(25)
