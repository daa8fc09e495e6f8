import re

import pytest
import serial

from hardware_sim.opsens import EmulatedOpsens


def exchange(unit, sent, lines, timeout_s=10):
    with serial.serial_for_url(unit.url, timeout=timeout_s) as port:
        port.write(sent)
        return b"".join(port.readline() for _ in range(lines))


@pytest.mark.parametrize(
    ("dialect", "sent", "lines", "pattern"),
    [
        ("picosens", b"ch1:data? 1\r", 2, rb"2[45]\.\d+\n\x04\n"),
        ("picom", b"measure:start 3\n", 6, rb"CH1\n\x04\n(2[45]\.\d+\n){3}\x04\n"),
        ("picom", b"ch1:data? 1\n", 2, rb"Err -\d+\n\x04\n"),
    ],
)
def test_bytes_on_the_wire(dialect, sent, lines, pattern):
    with EmulatedOpsens(lambda: 25, dialect) as unit:
        assert re.fullmatch(pattern, exchange(unit, sent, lines))


def test_the_seed_fixes_the_noise():
    def readings(seed):
        with EmulatedOpsens(lambda: 25, seed=seed) as unit:
            return exchange(unit, b"measure:start 1\n" * 3, 12)

    assert readings(1) == readings(1) != readings(2)


def test_a_break_freezes_the_unit():
    with EmulatedOpsens(lambda: 25) as unit:
        assert exchange(unit, b"\0\nsystem:idn?\n", 1, timeout_s=0.1) == b""
        assert unit.frozen
