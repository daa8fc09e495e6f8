"""Watches Prospa and the temperature probe between measurements. It plays nothing."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from instrument.bench.drivers.kea import Kea
from instrument.bench.drivers.opsens import Opsens, open_opsens
from instrument.console.bench_source import BenchSource
from instrument.console.notice import Message, fault_notice
from instrument.console.wording import error_words, notice_words
from sequences.errors import TietaError

_PERIOD_S = 1.0
_LINGER_S = 3.0  # after the last page has closed


@dataclass(frozen=True)
class Light:
    text: str
    ok: bool | None = None  # None is neither good nor bad
    problem: Message | None = None


_CHECKING = Light("checking…")
_UNKNOWN = "unknown"


class Monitor:
    """It holds the probe's port only while a page is open and no task needs it."""

    def __init__(self, source: BenchSource) -> None:
        self.prospa = self.probe = _CHECKING
        self._source = source
        self._wanted_until_s = 0.0
        self._closed = threading.Event()
        self._paused = False
        self._port = threading.Lock()
        self._opsens: Opsens | None = None
        for job in (("prospa", self._look_at_prospa), ("probe", self._look_at_probe)):
            threading.Thread(target=self._repeat, args=job, name="monitor", daemon=True).start()

    def keep_watching(self) -> None:
        self._wanted_until_s = time.monotonic() + _LINGER_S

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self._port:
            self._paused = True
            self._close_port()
        try:
            yield
        finally:
            self.prospa = _CHECKING  # the task may have ended because Prospa did
            self._paused = False

    def close(self) -> None:
        self._closed.set()
        with self._port:
            self._close_port()

    def _wanted(self) -> bool:
        watched = time.monotonic() < self._wanted_until_s
        return watched and not self._paused and not self._closed.is_set()

    def _repeat(self, light: str, look: Callable[[], None]) -> None:
        while not self._closed.wait(_PERIOD_S):
            try:
                look()
            except Exception as error:  # the thread must live on, or its light would never change
                if getattr(self, light).text != _UNKNOWN:
                    setattr(self, light, Light(_UNKNOWN, False, fault_notice(error)))

    def _look_at_prospa(self) -> None:
        if not self._wanted():
            return
        try:
            kea = Kea(self._source.bench().setup)
        except TietaError as error:
            self.prospa = Light("setup file at fault", False, fault_notice(error))
            return
        try:
            if not kea.server_alive() and self.prospa.ok is not False:
                self.prospa = Light("not answering", False)  # connecting takes longer to say why
            self.prospa = Light("playing a job" if kea.connect().busy else "ready", True)
        except (TietaError, OSError) as error:
            self.prospa = Light("not ready", False, fault_notice(error))

    def _look_at_probe(self) -> None:
        link = self._source.setup.opsens
        with self._port:
            if not self._wanted() or (self._opsens and self._opsens.link != link):
                self._close_port()
            elif link is None:
                self.probe = Light("no probe in the setup")
            else:
                try:
                    self._opsens = self._opsens or open_opsens(link, self._closed)
                    self.probe = _reading(self._opsens)
                except TietaError as error:
                    self.probe = _no_reading(*error_words(error))

    def _close_port(self) -> None:
        if self._opsens:
            self._opsens.close()
        self._opsens = None


def _reading(opsens: Opsens) -> Light:
    if (temperature_c := opsens.read_celsius()) is None:
        cause = notice_words(opsens.problem or "The temperature probe gives no reading.")
        return _no_reading(cause, "Check its power, its cable and its fibre.")
    return Light(f"{temperature_c:.1f} °C", True)


def _no_reading(cause: str, remedy: str) -> Light:
    remedy += " Or leave the probe out for now, under Measure, More."
    return Light("no reading", False, Message("warning", cause, remedy))
