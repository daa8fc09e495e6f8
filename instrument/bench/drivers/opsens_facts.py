"""Everything we assume about Opsens signal conditioners.

It comes from public drivers, not from a manual, and no unit was tried. Correct it here from a
capture of a real one. Never add a `memory:` command: one of them erases the unit's logs.
"""

import re
from dataclasses import dataclass

from sequences.bench_setup import OpsensDialect, OpsensLineEnding


@dataclass(frozen=True)
class Dialect:
    """The commands of one family of units. `identify` and `read` change nothing in a unit."""

    baud_rate: int  # 8N1, no flow control
    identify: bytes
    read: bytes
    settings: tuple[bytes, ...] = ()  # sent on connecting; a unit may refuse or ignore them


DIALECTS: dict[OpsensDialect, Dialect] = {
    "picom": Dialect(9600, b"system:idn?", b"measure:start 1"),
    "picosens": Dialect(57600, b"*IDN?", b"ch1:data? 1", (b"meas:rate min",)),
}

BAUD_RATES = (9600, 57600)  # all that have been seen, with either dialect
COMMAND_ENDINGS: dict[OpsensLineEnding, bytes] = {"lf": b"\n", "cr": b"\r", "crlf": b"\r\n"}

LINE_END = b"\n"  # of a reply's lines; a CR is taken for one too
END_OF_REPLY = b"\x04"  # on a line of its own

# Lines that carry nothing. A PicoM sends them around its readings in an unknown order.
FRAMING = re.compile(rb"(CH\d+|\x04)?", re.IGNORECASE)
ERROR = re.compile(rb"Err", re.IGNORECASE)
NUMBER = re.compile(rb"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?")
# The text of the identity is unknown: any printable line with a word in it will do.
IDENTITY = re.compile(rb"(?=.*[A-Za-z]{3})[\t -~]+")
# Bytes that no reply holds, and that a wrong baud rate makes of one.
NOISE = re.compile(rb"[^\t\n -~\x04]")

# Numbers are taken as °C. The range shuts out kelvin and the usual "no probe" values.
PLAUSIBLE_C = (-50.0, 150.0)

# Streamed readings come about 0.02 s apart, so this much silence ends a reply.
QUIET_S = 0.1
LONGEST_LINE_BYTES = 256


def is_identity(line: bytes) -> bool:
    """Whether a line can be the unit's name."""
    return bool(IDENTITY.fullmatch(line)) and not ERROR.match(line)


def celsius(line: bytes) -> float | None:
    """The temperature on a line; None for an error, noise or an implausible value."""
    if NUMBER.fullmatch(line) and PLAUSIBLE_C[0] <= float(line) <= PLAUSIBLE_C[1]:
        return float(line)
    return None
