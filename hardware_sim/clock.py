"""The emulated bench's time."""

import math
import threading
import time

WINDOWS_TIMER_TICK_S = 0.0156


class EmulatorClock:
    """Seconds since the emulator started. Virtual time moves only when someone waits."""

    def __init__(self, real_time: bool = False) -> None:
        self.real_time = real_time
        self._started_s = time.monotonic()
        self._virtual_s = 0.0
        self.skipped_s = 0.0
        self.timer_tick_s = 0.0  # of the Prospa PC; none for a perfect timer
        self._lock = threading.Lock()

    def now_s(self) -> float:
        return time.monotonic() - self._started_s if self.real_time else self._virtual_s

    def sleep_length_s(self, asked_s: float) -> float:
        """How long a macro's pause really lasts: a sleeper wakes only at a tick of the timer."""
        tick_s = self.timer_tick_s
        return math.ceil(asked_s / tick_s - 1e-6) * tick_s if tick_s else asked_s

    def wait(self, duration_s: float, interrupt: threading.Event | None = None) -> None:
        """Let that much time pass; a real wait ends early when `interrupt` is set."""
        if duration_s <= 0:
            return
        if self.real_time:
            (interrupt or threading.Event()).wait(duration_s)
        else:
            with self._lock:
                self._virtual_s += duration_s

    def skip(self, duration_s: float, interrupt: threading.Event | None = None) -> None:
        """A wait of the operator's. To a macro, a virtual one would look like a frozen PC."""
        with self._lock:
            if not self.real_time and duration_s > 0:
                self._virtual_s += duration_s
                self.skipped_s += duration_s
        if self.real_time:
            self.wait(duration_s, interrupt)

    def macro_time_s(self) -> float:
        """`now_s` without the skips."""
        with self._lock:
            return self.now_s() - self.skipped_s
