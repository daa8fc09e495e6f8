"""Temperature readings in the background, so that the probe can never hold up the NMR."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from instrument.bench.drivers.opsens import Opsens, open_opsens
from sequences.bench_setup import OpsensLink

log = logging.getLogger(__name__)

# Opening a port cannot be interrupted. A thread caught there closes it and ends by itself.
LONGEST_EXIT_S = 0.25


class TemperatureLogger:
    """Calls `on_reading` on entering, then from a thread until leaving. None is a gap."""

    def __init__(self, link: OpsensLink, on_reading: Callable[[float | None], None]) -> None:
        self.link = link
        self.latest_c: float | None = None
        self.problem: str | None = None  # why `latest_c` is None
        self._on_reading = on_reading
        self._wake = threading.Event()
        self._stop = threading.Event()
        self._reporting = threading.Lock()

    def __enter__(self) -> Self:
        """Open the port (`DeviceError` if it is missing or busy) and take one reading."""
        self._stop = threading.Event()
        opsens = open_opsens(self.link, self._stop)
        try:
            # A unit that has just failed to answer is not waited for a second time.
            self._report(*((None, opsens.problem) if opsens.problem else _reading(opsens)))
        except BaseException:
            opsens.close()
            raise
        self._thread = threading.Thread(
            target=self._keep_reading, args=(opsens, self._stop), name="temperature", daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._reporting:
            self._stop.set()
        self._wake.set()
        self._thread.join(LONGEST_EXIT_S)

    def request_reading(self) -> None:
        """Ask for a reading now, without waiting for it."""
        self._wake.set()

    def _keep_reading(self, opsens: Opsens, stop: threading.Event) -> None:
        with opsens:
            while not stop.is_set():
                self._wake.wait(min(self.link.interval_s, threading.TIMEOUT_MAX))
                self._wake.clear()
                if stop.is_set():
                    return
                temperature_c, problem = _reading(opsens)
                with self._reporting:
                    try:
                        if not stop.is_set():
                            self._report(temperature_c, problem)
                    except Exception as error:  # a disk that is full now may have room later
                        log.warning("A temperature reading was not recorded: %s", error)

    def _report(self, temperature_c: float | None, problem: str | None) -> None:
        changed = problem != self.problem
        self.latest_c, self.problem = temperature_c, problem
        self._on_reading(temperature_c)
        if changed:
            log.info(problem or "The Opsens gives readings again.")


def _reading(opsens: Opsens) -> tuple[float | None, str | None]:
    """A temperature, or why there is none. Even a fault that nobody foresaw is only a gap."""
    try:
        return opsens.read_celsius(), opsens.problem
    except Exception as error:
        with suppress(Exception):
            opsens.close()  # its state is unknown, so the next reading starts afresh
        return None, f"Reading the Opsens failed with {error!r}. Please report this."
