"""Bytes to and from the Opsens, through pyserial or pyvisa. Lines are the driver's business."""

import errno
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

import serial

from instrument.bench.drivers.opsens_facts import DIALECTS
from sequences.bench_setup import OpsensLink
from sequences.errors import DeviceError

# The longest that one read blocks. It is set once: changing it reprograms a serial adapter.
POLL_S = 0.01
LONGEST_WAIT_S = 5  # to connect or to write

# pyserial quotes Windows' errors in its messages. A port in use and a lost adapter both give a
# PermissionError, but the first only on opening, and only as Windows' error 5.
_IN_USE_ON_WINDOWS = re.compile(r"could not open port .*PermissionError\(13, (?!.*None, (?!5\)))")
_LOST_ON_WINDOWS = re.compile(r"(ClearCommError|WriteFile|ReadFile|GetOverlappedResult) failed")


class Port(Protocol):
    """Any exception from these methods means that the port is gone."""

    def write(self, data: bytes) -> None: ...

    def read(self, wait: bool = True) -> bytes:
        """Some bytes, or none after `POLL_S` at most. `wait=False` spares that if it can."""

    def close(self) -> None: ...


class _SerialPort:
    def __init__(self, name: str, baud_rate: int) -> None:
        self._serial = serial.serial_for_url(
            name,
            baudrate=baud_rate,
            timeout=POLL_S,
            # pyserial refuses a write timeout on an RFC 2217 port.
            write_timeout=None if name.lower().startswith("rfc2217:") else LONGEST_WAIT_S,
            exclusive=True,
        )

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def read(self, wait: bool = True) -> bytes:
        return self._serial.read(self._serial.in_waiting or int(wait))

    def close(self) -> None:
        # A network port sleeps 0.3 s after it has closed, so leave that to another thread.
        closer = threading.Thread(target=self._close, name="opsens-close", daemon=True)
        closer.start()
        while closer.is_alive() and self._serial.is_open:
            closer.join(0.001)

    def _close(self) -> None:
        connection = getattr(self._serial, "_socket", None)
        with suppress(Exception):
            self._serial.close()
            if connection:
                connection.close()  # pyserial does not, if the other end has hung up


class _VisaPort:
    """Reads single bytes with no termination character, and never sends a VISA clear."""

    def __init__(self, name: str, baud_rate: int) -> None:
        import pyvisa

        self._visa_error = pyvisa.VisaIOError
        self._timed_out = pyvisa.constants.StatusCode.error_timeout
        parsed: Any = pyvisa.rname.parse_resource_name(name)
        is_serial = isinstance(parsed, pyvisa.rname.ASRLInstr)
        with ExitStack() as opened:
            if is_serial and sys.platform != "win32":
                # pyvisa-py takes no lock. Windows needs none: it never shares a COM port.
                opened.enter_context(serial.Serial(parsed.board, exclusive=True))
            manager: Any = pyvisa.ResourceManager("@py")  # the whole process's: not ours to close
            self._resource = manager.open_resource(name, open_timeout=1000 * LONGEST_WAIT_S)
            opened.callback(self._resource.close)
            self._resource.timeout = 1000 * POLL_S
            if is_serial:
                self._resource.baud_rate = baud_rate
                # pyvisa-py has one timeout for both directions, and a read's is too short.
                session = self._resource.visalib.sessions[self._resource.session]
                session.interface.write_timeout = LONGEST_WAIT_S
            self._opened = opened.pop_all()

    def write(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def read(self, wait: bool = True) -> bytes:
        try:
            return bytes(self._resource.read_bytes(1))
        except self._visa_error as error:
            if error.error_code != self._timed_out:
                raise
            return b""

    def close(self) -> None:
        with suppress(Exception):
            self._opened.close()


def address(link: OpsensLink) -> str:
    """The port's name, URL or VISA resource."""
    return link.port or link.visa_resource or ""


def baud_rate_of(link: OpsensLink) -> int:
    """The link's own baud rate, or else its dialect's."""
    return link.baud_rate or DIALECTS[link.dialect].baud_rate


def open_port(link: OpsensLink) -> Port:
    """Open the link's port for this program alone, or raise `DeviceError`."""
    kind = _VisaPort if link.port is None else _SerialPort
    with port_failures(link):
        return kind(address(link), baud_rate_of(link))


@contextmanager
def port_failures(link: OpsensLink) -> Iterator[None]:
    """Explain a failure. pyserial and pyvisa-py raise many types, down to bare `Exception`."""
    try:
        yield
    except Exception as error:
        raise _explain(link, error) from error


def _explain(link: OpsensLink, error: Exception) -> DeviceError:
    name, code = address(link), getattr(error, "errno", None)
    if code == errno.EAGAIN or _IN_USE_ON_WINDOWS.search(str(error)):
        return DeviceError(
            f"The Opsens port {name} is in use by another program.",
            "Close that program (the Opsens software, a terminal or another tieta) and try again.",
        )
    if code == errno.EACCES:
        remedy = "Give this user access to the port (on Linux, the group dialout)."
    elif "://" in name or name.upper().startswith("TCPIP"):
        remedy = "Check the address, that the unit is on, and that no other program is connected."
    else:
        remedy = "Check the cable, and the port under [opsens] in the setup file."
    if _LOST_ON_WINDOWS.search(str(error)):
        cause = f"its USB adapter was unplugged or lost power. Windows says: {error}"
    elif code == errno.ENOENT or "FileNotFoundError(" in str(error):
        cause = "there is no such port."
    else:
        cause = str(error)
    return DeviceError(
        f"Cannot reach the Opsens at {name}: {cause}",
        f"{remedy} Serial ports on this PC: {', '.join(serial_ports()) or 'none found'}. "
        "To measure without a probe, remove [opsens] from the setup file.",
    )


def serial_ports() -> list[str]:
    """The serial ports that exist, each with its description where it has one."""
    # An adapter can vanish while it is listed, and on Windows the very import calls the system.
    with suppress(Exception):
        from serial.tools.list_ports import comports

        return [
            port.device if port.description == "n/a" else f"{port.device} ({port.description})"
            for port in sorted(comports())
        ]
    return []
