"""What the emulated Opsens is plugged into: a loopback socket, or a pseudo-terminal."""

import os
import socket
import struct
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from sequences.errors import InputError


class SocketCable:
    """Like a serial device server: one client at a time, and any other is turned away."""

    def __init__(self, preferred_port: int = 0) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", preferred_port))
        except (OSError, OverflowError):
            self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self._plugged = True
        host, port = self._listener.getsockname()
        self.url = f"socket://{host}:{port}"
        self.visa_resource = f"TCPIP::{host}::{port}::SOCKET"

    def descriptors(self) -> list[int]:
        return [each.fileno() for each in (self._listener, self._client) if each is not None]

    def receive(self) -> bytes:
        # Accept before reading, so that a client who left just before the newcomer is seen gone.
        try:
            newcomer = self._listener.accept()[0]
        except OSError:
            return self._read_client()
        received = self._read_client()
        if self._plugged and self._client is None:
            newcomer.setblocking(False)
            newcomer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client = newcomer
        else:
            _reset(newcomer)
        return received

    def send(self, data: bytes) -> None:
        if self._client is not None:
            with suppress(OSError):  # as on a wire, bytes that nobody takes are lost
                self._client.send(data)

    def plug_in(self) -> None:
        self._plugged = True

    def unplug(self) -> None:
        self._plugged = False
        self._drop_client()

    def close(self) -> None:
        self._drop_client()
        self._listener.close()

    def _read_client(self) -> bytes:
        received = b""
        if self._client is None:
            return received
        try:
            while chunk := self._client.recv(4096):
                received += chunk
        except BlockingIOError:
            return received
        except OSError:
            pass
        self._drop_client()
        return received

    def _drop_client(self) -> None:
        if self._client is not None:
            _reset(self._client)
        self._client = None


def _reset(connection: socket.socket) -> None:
    no_lingering = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_lingering)
    connection.close()


class PtyCable:
    """A true serial device, whose name vanishes and returns as a USB adapter's does."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("This system has no pseudo-terminals.", 'Use cable="socket".')
        self._folder = tempfile.TemporaryDirectory(prefix="opsens-")
        self._device = Path(self._folder.name) / "tty"
        self._ends: tuple[int, ...] = ()  # ours, then the client's, held so that ours stays open
        self.url = str(self._device)
        self.visa_resource = f"ASRL{self._device}::INSTR"
        self.plug_in()

    def descriptors(self) -> list[int]:
        return list(self._ends[:1])

    def receive(self) -> bytes:
        with suppress(OSError):
            return os.read(self._ends[0], 4096) if self._ends else b""
        return b""

    def send(self, data: bytes) -> None:
        if self._ends:
            with suppress(OSError):
                os.write(self._ends[0], data)

    def runs_at(self, baud_rate: int) -> bool:
        """Whether the program at the other end has set this baud rate."""
        if sys.platform == "win32":
            return False
        import termios

        output_speed: int = termios.tcgetattr(self._ends[1])[5]
        return output_speed == getattr(termios, f"B{baud_rate}", None)

    def plug_in(self) -> None:
        if sys.platform != "win32" and not self._ends:
            import tty

            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            os.set_blocking(self._ends[0], False)
            self._device.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self) -> None:
        self._device.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def close(self) -> None:
        self.unplug()
        self._folder.cleanup()
