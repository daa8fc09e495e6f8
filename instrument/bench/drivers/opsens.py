"""The Opsens fibre-optic thermometer.

Replies do not name their query, but they come in order. So after anything unexpected the driver
asks for the unit's identity and drops all that comes before it: a late reading cannot pass for
a new one.
"""

import math
import threading
import time
from contextlib import closing
from typing import Self

from instrument.bench.drivers import opsens_facts as facts
from instrument.bench.drivers.opsens_ports import Port, address, open_port, port_failures
from sequences.bench_setup import OpsensLink
from sequences.errors import DeviceError

# An adapter that dropped out can stay silent without an error, until it is opened anew.
TIMEOUTS_BEFORE_REOPENING = 5
LONGEST_CAPTURE_BYTES = 4096
CAPTURE_QUIET_S = 2 * facts.QUIET_S  # longer than the driver waits, to show what it would miss


class _NoReadingError(Exception):
    """The port works, but the unit's reply is absent or useless."""


class _Connection:
    """Whole lines from an open port, within a deadline however many bytes keep coming."""

    def __init__(self, link: OpsensLink, cancel: threading.Event) -> None:
        self._link = link
        self._cancel = cancel
        self._port = open_port(link)
        self._buffer = b""
        self._deadline_s = 0.0

    def close(self) -> None:
        self._port.close()

    def restart_timeout(self) -> None:
        self._deadline_s = time.monotonic() + self._link.timeout_s

    def send(self, command: bytes) -> None:
        with port_failures(self._link):
            self._port.write(command + facts.LINE_END)
        self.restart_timeout()

    def take_waiting(self) -> list[bytes]:
        """What has arrived unasked, framing apart. Part of a line counts as one."""
        self.restart_timeout()
        while self._receive(wait=False):
            pass
        lines = [line.strip() for line in self._buffer.split(facts.LINE_END)]
        self._buffer = b""
        return [line for line in lines if not facts.FRAMING.fullmatch(line)]

    def line(self, quiet_s: float = math.inf) -> bytes | None:
        """The next line, or None if the unit is quiet for that long between lines."""
        started_s = time.monotonic()
        while facts.LINE_END not in self._buffer:
            self._receive()
            if not self._buffer and time.monotonic() - started_s > quiet_s:
                return None
        line, _, self._buffer = self._buffer.partition(facts.LINE_END)
        return line.strip()

    def reply(self) -> list[bytes]:
        """The lines of the next reply that has any, without their framing."""
        lines: list[bytes] = []
        while True:
            line = self.line(facts.QUIET_S if lines else math.inf)
            if line is None or (lines and line == facts.END_OF_REPLY):
                return lines
            if not facts.FRAMING.fullmatch(line):
                lines.append(line)

    def _receive(self, wait: bool = True) -> bool:
        if self._cancel.is_set() or time.monotonic() > self._deadline_s:
            raise _NoReadingError(f"no complete reply within {self._link.timeout_s:g} s")
        with port_failures(self._link):
            received = self._port.read(wait)
        lines, end, partial = (self._buffer + received).rpartition(facts.LINE_END)
        self._buffer = lines + end + partial[-facts.LONGEST_LINE_BYTES :]
        return bool(received)


class Opsens:
    """One unit, for one thread at a time. Once open it never raises, and it reconnects."""

    def __init__(self, link: OpsensLink, cancel: threading.Event | None = None) -> None:
        self.link = link
        self.problem: str | None = None  # why the last reading is missing
        self._dialect = facts.DIALECTS[link.dialect]
        self._cancel = cancel or threading.Event()
        self._connection: _Connection | None = None
        self._identity: str | None = None
        self._in_step = False
        self._identity_waits = 0
        try:
            self._synchronised()
        except _NoReadingError as error:
            self._note(error)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = None
        self._in_step = False
        self._identity_waits = 0

    def identity(self) -> str | None:
        """What the unit calls itself, or None if it has not said."""
        return self._identity

    def read_celsius(self) -> float | None:
        """A fresh reading, or None with the reason in `problem`."""
        try:
            temperature_c = self._read()
        except (_NoReadingError, DeviceError) as error:
            self._note(error)
            return None
        self.problem = None
        return temperature_c

    def _note(self, error: _NoReadingError | DeviceError) -> None:
        self._in_step = False
        if isinstance(error, DeviceError):
            self.problem = error.cause
        else:
            self.problem = f"The Opsens at {address(self.link)} gave {error}."
        if isinstance(error, DeviceError) or self._identity_waits >= TIMEOUTS_BEFORE_REOPENING:
            self.close()

    def _read(self) -> float:
        connection = self._synchronised()
        connection.send(self._dialect.read)
        lines = connection.reply()
        temperature_c = facts.celsius(lines[0]) if len(lines) == 1 else None
        if temperature_c is None:
            raise _NoReadingError(f"{_quoted(lines)} instead of a temperature")
        return temperature_c

    def _synchronised(self) -> _Connection:
        """The connection, with no reply outstanding on it."""
        if self._connection is None:
            self._connection = _Connection(self.link, self._cancel)
        connection = self._connection
        if self._identity_waits == 0:
            unasked = connection.take_waiting()
            if self._in_step and not unasked:
                return connection
            # Asked once and then awaited: a second answer could pass for a later request's.
            connection.send(self._dialect.identify)
        self._identity_waits += 1
        self._await_identity(connection)
        self._identity_waits = 0
        for setting in self._dialect.settings:
            connection.send(setting)
            while connection.line() != facts.END_OF_REPLY:
                pass
        self._in_step = True
        return connection

    def _await_identity(self, connection: _Connection) -> None:
        connection.restart_timeout()
        dropped: list[bytes] = []
        try:
            while not any(map(facts.is_identity, lines := connection.reply())):
                dropped = lines
        except _NoReadingError:
            if not dropped:
                raise
            raise _NoReadingError(
                f"{_quoted(dropped)} instead of its identity; check dialect and baud_rate"
            ) from None
        self._identity = " ".join(line.decode() for line in lines if facts.is_identity(line))


def _quoted(lines: list[bytes]) -> str:
    return repr(b" ".join(lines)[:60]).removeprefix("b")


def open_opsens(link: OpsensLink, cancel: threading.Event | None = None) -> Opsens:
    """Open the port, or raise `DeviceError`. Setting `cancel` ends any wait for a reply."""
    return Opsens(link, cancel)


def capture_reply(link: OpsensLink) -> list[tuple[bytes, bytes]]:
    """Send each of the dialect's commands, and keep the bytes that come back untouched."""
    dialect = facts.DIALECTS[link.dialect]
    exchanges = []
    with closing(open_port(link)) as port, port_failures(link):
        for command in (dialect.identify, *dialect.settings, dialect.read):
            port.write(command + facts.LINE_END)
            exchanges.append((command + facts.LINE_END, _raw_reply(port, link.timeout_s)))
    return exchanges


def _raw_reply(port: Port, timeout_s: float) -> bytes:
    received = b""
    last_byte_s = started_s = time.monotonic()
    while time.monotonic() - started_s < timeout_s and len(received) < LONGEST_CAPTURE_BYTES:
        if chunk := port.read():
            received += chunk
            last_byte_s = time.monotonic()
        elif received and time.monotonic() - last_byte_s > CAPTURE_QUIET_S:
            break
    return received
