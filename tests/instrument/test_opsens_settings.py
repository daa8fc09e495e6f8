"""Units that differ from the setup file: the driver names the setting, and the doctor finds it."""

import os
import tomllib

import pytest

from hardware_sim.opsens import EmulatedOpsens
from instrument.bench.doctor import examine_bench
from instrument.bench.drivers.opsens import open_opsens
from instrument.bench.drivers.opsens_search import find_working_link
from instrument.bench.drivers.temperature_log import TemperatureLogger
from sequences.bench_setup import OpsensLink

TIMEOUT_S = 0.4
READ_ONLY = {b"system:idn?", b"measure:start 1", b"*IDN?", b"ch1:data? 1"}
needs_baud_rates = pytest.mark.skipif(
    not hasattr(os, "openpty"), reason="an emulated baud rate needs a pseudo-terminal"
)


def unit_at_25(dialect="picom", **traits):
    cable = "pty" if "baud_rate" in traits else "socket"
    return EmulatedOpsens(lambda: 25, dialect, cable=cable, **traits)


def link_to(unit, **settings):
    return OpsensLink(port=unit.url, **{"timeout_s": TIMEOUT_S} | settings)


def problem_on_starting(link):
    with TemperatureLogger(link.changed(interval_s=600), lambda _: None) as logger:
        assert logger.latest_c is None
        return logger.problem


@pytest.fixture
def doctor(bench_setup, tmp_path):
    def examine(link):
        kea = {"job_folder": str(tmp_path / "absent"), "silence_timeout_s": 0.01}
        checks = examine_bench(bench_setup.changed(kea=kea, opsens=link)).checks
        return next(check for check in checks if check.name == "Opsens, reading")

    return examine


@pytest.mark.parametrize(("real", "given"), [("picom", "picosens"), ("picosens", "picom")])
def test_a_wrong_dialect_is_named_at_the_start_and_stays_named(real, given):
    with unit_at_25(real) as unit:
        problem = problem_on_starting(link_to(unit, dialect=given))
        assert f'check dialect (now "{given}")' in problem
        assert "baud" not in problem
        with open_opsens(link_to(unit, dialect=given)) as opsens:
            assert [opsens.read_celsius(), opsens.read_celsius()] == [None, None]
            assert opsens.problem == problem


@needs_baud_rates
@pytest.mark.parametrize("noise", [b"\xf8\x80", b"\x00\xe6\n\x98", b""])
def test_a_wrong_baud_rate_is_named_at_the_start(noise):
    with unit_at_25(baud_rate=57600) as unit:
        unit.noise = noise
        problem = problem_on_starting(link_to(unit))
    assert "baud_rate (now 9600)" in problem
    assert ("dialect" in problem) == (not noise)  # silence can have any cause


@pytest.mark.parametrize(("ending", "other"), [("cr", "lf"), ("lf", "cr"), ("crlf", "lf")])
def test_the_line_ending_is_a_setting(ending, other):
    with unit_at_25(line_ending=ending) as unit:
        with open_opsens(link_to(unit, line_ending=ending, timeout_s=10)) as opsens:
            assert opsens.read_celsius() == pytest.approx(25, abs=0.06)
        problem = problem_on_starting(link_to(unit, line_ending=other, timeout_s=0.1))
    assert f'line_ending (now "{other}")' in problem


def test_a_fault_after_good_readings_blames_no_setting():
    with unit_at_25() as unit, open_opsens(link_to(unit, timeout_s=10)) as opsens:
        assert opsens.read_celsius()
        unit.replace_next_reading(b"\xff")
        assert opsens.read_celsius() is None
        assert "check" not in opsens.problem


@pytest.mark.parametrize("refusal", [b"Err -140\n\x04\n", b""])
@pytest.mark.parametrize("lacks", [[b"*IDN?"], [b"meas:rate min"], [b"*IDN?", b"meas:rate min"]])
def test_a_unit_may_lack_the_identity_and_the_rate(lacks, refusal):
    with unit_at_25("picosens", lacks=lacks) as unit:
        unit.refusal = refusal
        with open_opsens(link_to(unit, dialect="picosens")) as opsens:
            assert opsens.read_celsius() == pytest.approx(25, abs=0.06)
            assert (opsens.identity() is None) == (b"*IDN?" in lacks)


def test_the_optional_commands_can_be_left_unsent():
    with unit_at_25("picosens") as unit:
        link = link_to(unit, dialect="picosens", ask_identity=False, set_rate=False, timeout_s=10)
        with open_opsens(link) as opsens:
            assert opsens.read_celsius() == pytest.approx(25, abs=0.06)
    assert set(unit.commands) == {b"ch1:data? 1"}


@pytest.mark.parametrize("timeouts", [1.5, 2.5])
def test_without_an_identity_a_late_answer_is_still_dropped(timeouts):
    with unit_at_25() as unit, open_opsens(link_to(unit, ask_identity=False)) as opsens:
        unit.script_next_reply([(timeouts * TIMEOUT_S, b"11.0\n\x04\n")])
        readings = [opsens.read_celsius() for _ in range(5)]
    assert readings[0] is None
    assert 11.0 not in readings
    assert readings[-1] == pytest.approx(25, abs=0.06)


@pytest.mark.parametrize(
    ("traits", "cure"),
    [
        ({"dialect": "picosens"}, {"dialect": "picosens"}),
        ({"line_ending": "cr"}, {"line_ending": "cr"}),
        pytest.param({"baud_rate": 57600}, {"baud_rate": 57600}, marks=needs_baud_rates),
        pytest.param(
            {"dialect": "picosens", "baud_rate": 9600, "line_ending": "cr", "lacks": [b"*IDN?"]},
            {"dialect": "picosens", "baud_rate": 9600, "line_ending": "cr", "ask_identity": False},
            marks=needs_baud_rates,
        ),
    ],
)
def test_the_doctor_finds_the_settings_with_read_only_commands(doctor, traits, cure):
    with unit_at_25(**traits) as unit:
        check = doctor(link_to(unit))
        assert check.verdict == "failed"
        assert tomllib.loads("\n".join(check.details[2:])) == cure
        assert doctor(link_to(unit, **cure)).verdict == "ok"
    # Commands with the wrong ending reach the unit joined together.
    received = b"\n".join(unit.commands).replace(b"\xff", b"").splitlines()
    assert set(received) - {b""} <= READ_ONLY


def test_the_doctor_says_when_the_identity_need_not_be_asked(doctor):
    with unit_at_25(lacks=[b"system:idn?"]) as unit:
        check = doctor(link_to(unit))
    assert check.verdict == "warning"
    assert "ask_identity = false" in check.details[-1]


def test_a_search_of_a_dead_unit_finds_nothing():
    with unit_at_25() as unit:
        unit.frozen = True
        assert find_working_link(link_to(unit, timeout_s=0.02)) is None
    assert {b"measure:start 1", b"ch1:data? 1"} <= set(unit.commands)
