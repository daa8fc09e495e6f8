"""Commands to the Opsens, and its replies as lines."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from instrument.bench.drivers import opsens_facts as facts
from instrument.bench.drivers.opsens_ports import open_port, port_failures
from sequences.bench_setup import OpsensLink


class NoReadingError(Exception):
    """The port works, but the unit's reply is absent or useless."""


class Connection:
    """Whole lines from an open port, within a deadline however many bytes keep coming."""

    def __init__(self, link: OpsensLink, cancel: threading.Event) -> None:
        self._link = link
        self._cancel = cancel
        self._port = open_port(link)
        self._buffer = b""
        self._deadline_s = 0.0

    def close(self) -> None:
        """Free the port."""
        self._port.close()

    def restart_timeout(self) -> None:
        """Allow the link's whole timeout from now."""
        self._deadline_s = time.monotonic() + self._link.timeout_s

    def send(self, command: bytes) -> None:
        """Send a command with the link's line ending, and start the timeout of its reply."""
        with port_failures(self._link):
            self._port.write(command + facts.COMMAND_ENDINGS[self._link.line_ending])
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

    def listen(self, wanted: Callable[[bytes], bool] = lambda _: False) -> list[bytes]:
        """Every line up to a silence, the timeout, or the end of a reply with a `wanted` line."""
        lines: list[bytes] = []
        with suppress(NoReadingError):
            while (line := self.line(facts.QUIET_S if lines else math.inf)) is not None:
                if not facts.FRAMING.fullmatch(line):
                    lines.append(line)
                if line == facts.END_OF_REPLY and any(map(wanted, lines)):
                    return lines
        # Half a number or half a name must not pass for a whole one, but noise is worth showing.
        return [*lines, self._buffer] if facts.NOISE.search(self._buffer) else lines

    def _receive(self, wait: bool = True) -> bool:
        if self._cancel.is_set() or time.monotonic() > self._deadline_s:
            raise NoReadingError(f"no complete reply within {self._link.timeout_s:g} s")
        with port_failures(self._link):
            received = self._port.read(wait).replace(b"\r", facts.LINE_END)
        lines, end, partial = (self._buffer + received).rpartition(facts.LINE_END)
        self._buffer = lines + end + partial[-facts.LONGEST_LINE_BYTES :]
        return bool(received)
