"""Keeps Windows from going to sleep in the middle of a measurement."""

import contextlib
import ctypes
from collections.abc import Iterator

_ES_CONTINUOUS = 0x80000000
_ES_SYSTEM_REQUIRED = 0x00000001


@contextlib.contextmanager
def kept_awake() -> Iterator[None]:
    """The screen may still go dark. It may be nested, and does nothing on other systems."""
    if not (libraries := getattr(ctypes, "windll", None)):
        yield
        return
    set_state = libraries.kernel32.SetThreadExecutionState
    before = set_state(ctypes.c_uint32(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED))
    try:
        yield
    finally:
        set_state(ctypes.c_uint32(_ES_CONTINUOUS | before))
