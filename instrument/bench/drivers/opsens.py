"""The Opsens fibre-optic thermometer.

Replies do not name their query, but they come in order. So after anything unexpected the driver
asks for the unit's identity and drops all that comes before it: a late reading cannot pass for
a new one. A unit without an identity is asked for a spare reading, and heard out.
"""

import threading
import time
from contextlib import AbstractContextManager, closing

from instrument.bench.drivers import opsens_facts as facts
from instrument.bench.drivers.opsens_lines import Connection, NoReadingError
from instrument.bench.drivers.opsens_ports import (
    Port,
    address,
    baud_rate_of,
    open_port,
    port_failures,
)
from sequences.bench_setup import OpsensLink
from sequences.errors import DeviceError
from sequences.notices import warning

# An adapter that dropped out can stay silent without an error, until it is opened anew.
TIMEOUTS_BEFORE_REOPENING = 5
LONGEST_CAPTURE_BYTES = 4096
CAPTURE_QUIET_S = 2 * facts.QUIET_S  # longer than the driver waits, to show what it would miss


class Opsens(AbstractContextManager["Opsens"]):
    """One unit, for one thread at a time. Once open it never raises, and it reconnects."""

    def __init__(self, link: OpsensLink, cancel: threading.Event | None = None) -> None:
        self.link = link
        self.problem: str | None = None  # why the last reading is missing
        self._dialect = facts.DIALECTS[link.dialect]
        self._cancel = cancel or threading.Event()
        self._connection: Connection | None = None
        self._identity: str | None = None
        # The optional commands. Each is given up once a working unit has left it unanswered.
        self._asks_identity = link.ask_identity
        self._settings = self._dialect.settings if link.set_rate else ()
        self._has_read = False  # from then on, the link's settings are known to be right
        self._in_step = False
        self._failed_attempts = 0  # to get in step, on this connection
        try:
            self._synchronised()
        except NoReadingError as error:
            self._note(error)
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the port. A further reading opens it again."""
        connection, self._connection = self._connection, None
        self._in_step = False
        self._failed_attempts = 0
        if connection is not None:
            connection.close()

    def identity(self) -> str | None:
        """What the unit calls itself, or None if it has not said."""
        return self._identity

    def read_celsius(self) -> float | None:
        """A fresh reading, or None with the reason in `problem`."""
        try:
            temperature_c = self._read()
        except (NoReadingError, DeviceError) as error:
            self._note(error)
            return None
        self.problem = None
        self._has_read = True
        return temperature_c

    def _note(self, error: NoReadingError | DeviceError) -> None:
        self._in_step = False
        if isinstance(error, DeviceError):
            self.problem = error.cause
        else:
            self.problem = f"The Opsens at {address(self.link)} gave {error}."
            if not self._has_read:
                self.problem = warning(
                    "probe-not-found", self.problem, "Its settings may be wrong."
                )
        if isinstance(error, DeviceError) or self._failed_attempts >= TIMEOUTS_BEFORE_REOPENING:
            self.close()

    def _read(self) -> float:
        connection = self._synchronised()
        connection.send(self._dialect.read)
        lines = connection.reply()
        temperature_c = facts.celsius(lines[0]) if len(lines) == 1 else None
        if temperature_c is None:
            raise self._useless(lines, "a temperature")
        return temperature_c

    def _synchronised(self) -> Connection:
        """The connection, with no reply outstanding on it."""
        if self._connection is None:
            self._connection = Connection(self.link, self._cancel)
        connection = self._connection
        # The identity is asked once and then awaited: a second answer could pass for a later one.
        awaiting_identity = self._identity is not None and self._failed_attempts > 0
        if not awaiting_identity:
            unasked = connection.take_waiting()
            if self._in_step and not unasked:
                return connection
        self._failed_attempts += 1
        if self._identity is None:
            self._hear_out(connection)
        else:
            if not awaiting_identity:
                connection.send(self._dialect.identify)
            connection.restart_timeout()
            while not self._take_identity(connection.reply()):
                pass
        self._failed_attempts = 0
        self._send_settings(connection)
        self._in_step = True
        return connection

    def _hear_out(self, connection: Connection) -> None:
        """Get in step with a unit that has not named itself, by listening until it is silent."""
        heard: list[bytes] = []
        if self._asks_identity:
            connection.send(self._dialect.identify)
            # After a failure, answers to the earlier requests may follow the first.
            heard = connection.listen() if self.problem else connection.listen(facts.is_identity)
            if self._take_identity(heard):
                return
        connection.send(self._dialect.read)
        spare = connection.listen()
        if self._asks_identity and self._take_identity(spare):
            return
        if not spare or facts.celsius(spare[-1]) is None:
            refused_both = heard and spare and facts.ERROR.match(heard[-1])
            raise self._useless(spare or heard, "its identity" if refused_both else "a temperature")
        self._asks_identity = False

    def _take_identity(self, lines: list[bytes]) -> bool:
        names = [line.decode() for line in lines if facts.is_identity(line)]
        if names:
            self._identity = " ".join(names)
        return bool(names)

    def _send_settings(self, connection: Connection) -> None:
        for setting in self._settings:
            connection.send(setting)
            try:
                while connection.line() != facts.END_OF_REPLY:
                    pass
            except NoReadingError:
                self._settings = ()

    def _useless(self, lines: list[bytes], wanted: str) -> NoReadingError:
        """What came instead and, if nothing better ever has, the setting that is likely wrong."""
        quoted = repr(b" ".join(lines)[:60]).removeprefix("b")
        got = f"{quoted} instead of {wanted}"
        if not lines:
            got = f"no reply within {self.link.timeout_s:g} s"
        if self._has_read:
            return NoReadingError(got)
        dialect = f'dialect (now "{self.link.dialect}")'
        baud_rate = f"baud_rate (now {baud_rate_of(self.link)})"
        if not lines:
            ending = f'line_ending (now "{self.link.line_ending}")'
            suspects = f"that it is on, and {baud_rate}, {ending} and {dialect}"
        elif any(map(facts.NOISE.search, lines)):
            suspects = baud_rate
        elif self._identity is None:
            suspects = dialect
        else:
            suspects = f"its fibre, that it is set to °C, and {dialect}"
        return NoReadingError(f"{got}; check {suspects} under [opsens] in the setup file")


def open_opsens(link: OpsensLink, cancel: threading.Event | None = None) -> Opsens:
    """Open the port, or raise `DeviceError`. Setting `cancel` ends any wait for a reply."""
    return Opsens(link, cancel)


def capture_reply(link: OpsensLink) -> list[tuple[bytes, bytes]]:
    """Send each command that the link uses, and keep the bytes that come back untouched."""
    dialect = facts.DIALECTS[link.dialect]
    ending = facts.COMMAND_ENDINGS[link.line_ending]
    commands = [dialect.identify] if link.ask_identity else []
    commands += dialect.settings if link.set_rate else ()
    exchanges = []
    with closing(open_port(link)) as port, port_failures(link):
        for command in (*commands, dialect.read):
            port.write(command + ending)
            exchanges.append((command + ending, _raw_reply(port, link.timeout_s)))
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
