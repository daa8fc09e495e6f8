"""An Opsens signal conditioner that speaks bytes, with the faults that serial lines have.

It shares no code with the driver. Where a real unit's behaviour is unknown (the identity, the
number format, the order of the framing, the error for an unknown command), this one's is made up.
"""

import random
import re
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from typing import Literal, Self

from hardware_sim.opsens_cables import PtyCable, SocketCable
from sequences.bench_setup import OpsensDialect, OpsensLineEnding
from sequences.errors import InputError

NOISE_SD_C = 0.01
STREAM_INTERVAL_S = 0.02
LONGEST_STREAM = 100_000
END = b"\x04\n"
BREAK = b"\0"  # how a serial break, which is what a VISA clear sends, is received
LINE_ENDS = {None: rb"[\r\n]", "lf": rb"\n", "cr": rb"\r", "crlf": rb"\r\n"}

Chunks = list[tuple[float, bytes]]  # bytes to send, each after a pause in seconds


class EmulatedOpsens:
    """A context manager. Reach it at `url` with pyserial or at `visa_resource` with pyvisa.

    By default it takes any baud rate and line ending. A socket has no baud rate, so `baud_rate`
    needs `cable="pty"`. The commands in `lacks` are unknown to this unit.
    """

    def __init__(
        self,
        temperature_c: Callable[[], float],
        dialect: OpsensDialect = "picom",
        seed: int = 0,
        cable: Literal["socket", "pty"] = "socket",
        *,
        baud_rate: int | None = None,
        line_ending: OpsensLineEnding | None = None,
        lacks: Collection[bytes] = (),
        preferred_port: int = 0,
    ) -> None:
        if baud_rate is not None and cable != "pty":
            raise InputError("A socket has no baud rate.", 'Use cable="pty".')
        self.dialect = dialect
        self.baud_rate = baud_rate
        self.line_ending = line_ending
        self.lacks = {command.lower() for command in lacks}
        self.refusal = b"Err -140\n" + END  # the answer to an unknown command; it may be empty
        self.noise = b"\xf8\x80\xfe"  # what is heard at a wrong baud rate; it may be empty
        self.commands: deque[bytes] = deque(maxlen=1000)  # the latest received
        self.frozen = False  # a frozen unit ignores every command
        self._temperature_c = temperature_c
        self._noise = random.Random(seed)
        self._cable_kind, self._preferred_port = cable, preferred_port
        self._incoming = b""
        self._outgoing: deque[tuple[float, bytes]] = deque()  # with the time each is due
        self._reply_faults: deque[Callable[[bytes], Chunks]] = deque()
        self._plug_in_at_s: float | None = None
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        self._cable = PtyCable() if self._cable_kind == "pty" else SocketCable(self._preferred_port)
        self.url = self._cable.url
        self.visa_resource = self._cable.visa_resource
        self._waker, self._woken = socket.socketpair()
        self._running = True
        self._thread = threading.Thread(target=self._serve, name="emulated-opsens", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        self._wake()
        self._thread.join()
        for each in (self._cable, self._waker, self._woken):
            each.close()

    def delay_next_reading(self, delay_s: float) -> None:
        """Answer late. Later commands wait their turn."""
        self._reply_faults.append(lambda line: [(delay_s, self._framed(line))])

    def split_next_reading(self, pause_s: float) -> None:
        """Stall after the first digit of the number."""

        def split(line: bytes) -> Chunks:
            reply = self._framed(line)
            cut = reply.rindex(line) + 1
            return [(0, reply[:cut]), (pause_s, reply[cut:])]

        self._reply_faults.append(split)

    def replace_next_reading(self, line: bytes) -> None:
        """Send this in place of the number: `Err -170`, noise, or an absurd value."""
        self._reply_faults.append(lambda _: [(0, self._framed(line + b"\n"))])

    def script_next_reply(self, chunks: Chunks) -> None:
        """Answer the next request for a reading with exactly these bytes."""
        self._reply_faults.append(lambda _: chunks)

    def babble(self, duration_s: float) -> None:
        """Send bytes without a line end."""
        self._send([(0.005, b"\xfe")] * round(duration_s / 0.005))

    def stream(self, readings: int) -> None:
        """Send readings that another program asked for. No flush on the PC stops them."""
        self._send(self._streamed(readings))

    def unplug(self, duration_s: float | None = None) -> None:
        """Pull the USB cable, for that long or until `plug_in`."""
        with self._lock:
            self._cable.unplug()
            self._outgoing.clear()
            self._incoming = b""
            self._plug_in_at_s = None if duration_s is None else time.monotonic() + duration_s
        self._wake()

    def plug_in(self) -> None:
        with self._lock:
            self._cable.plug_in()
            self._plug_in_at_s = None
        self._wake()

    def _wake(self) -> None:
        self._waker.send(b".")

    def _serve(self) -> None:
        while self._running:
            with self._lock:
                self._take_commands()
                wait_s = self._do_what_is_due()
                descriptors = [self._woken.fileno(), *self._cable.descriptors()]
            try:
                ready = select.select(descriptors, [], [], wait_s)[0]
            except OSError:  # unplugged meanwhile
                continue
            if descriptors[0] in ready:
                self._woken.recv(4096)

    def _take_commands(self) -> None:
        received = self._cable.receive()
        if received and self._at_wrong_baud_rate():
            self._incoming += b"\xff"  # spoils the next command, unless a line ending comes first
            self._queue([(0, self.noise)])
            return
        self.frozen |= BREAK in received
        *lines, partial = re.split(LINE_ENDS[self.line_ending], self._incoming + received)
        self._incoming = partial[-256:]
        for command in filter(None, lines):
            self.commands.append(command)
            if not self.frozen:
                self._queue(self._answer(command.strip().lower()))

    def _at_wrong_baud_rate(self) -> bool:
        if self.baud_rate is None or not isinstance(self._cable, PtyCable):
            return False
        return not self._cable.runs_at(self.baud_rate)

    def _do_what_is_due(self) -> float | None:
        """Returns the time until something else is."""
        now_s = time.monotonic()
        if self._plug_in_at_s is not None and self._plug_in_at_s <= now_s:
            self.plug_in()
        while self._outgoing and self._outgoing[0][0] <= now_s:
            self._cable.send(self._outgoing.popleft()[1])
        due_s = (self._outgoing[0][0] if self._outgoing else None, self._plug_in_at_s)
        return min((each - now_s for each in due_s if each is not None), default=None)

    def _send(self, chunks: Chunks) -> None:
        with self._lock:
            self._queue(chunks)
        self._wake()

    def _queue(self, chunks: Chunks) -> None:
        due_s = max(time.monotonic(), self._outgoing[-1][0] if self._outgoing else 0)
        for pause_s, data in chunks:
            due_s += pause_s
            self._outgoing.append((due_s, data))

    def _answer(self, command: bytes) -> Chunks:
        if command in self.lacks:
            return [(0, self.refusal)]
        match self.dialect, command.split():
            case ("picom", [b"system:idn?"]) | ("picosens", [b"*idn?"]):
                return [(0, f"Simulated Opsens ({self.dialect})\n".encode() + END)]
            case ("picom", [b"measure:start", b"1"]) | ("picosens", [b"ch1:data?", b"1"]):
                if self._reply_faults:
                    return self._reply_faults.popleft()(self._reading())
                return [(0, self._framed(self._reading()))]
            case ("picom", [b"measure:start", count]) if count.isdigit():
                return self._streamed(min(int(count[:9]), LONGEST_STREAM))
            case ("picosens", [b"meas:rate", b"min"]):
                return [(0, END)]
        return [(0, self.refusal)]

    def _reading(self) -> bytes:
        return b"%.3f\n" % self._noise.gauss(self._temperature_c(), NOISE_SD_C)

    def _framed(self, line: bytes) -> bytes:
        return (b"CH1\n" + END if self.dialect == "picom" else b"") + line + END

    def _streamed(self, readings: int) -> Chunks:
        lines = [(STREAM_INTERVAL_S, self._reading()) for _ in range(readings)]
        return [(0, self._framed(b"").removesuffix(END)), *lines, (0, END)]
