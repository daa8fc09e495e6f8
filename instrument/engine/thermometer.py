"""The probe's readings during a run: logged to the run folder and summed for each repetition."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from instrument.bench.connection import Bench
from instrument.bench.drivers.temperature_log import TemperatureLogger
from instrument.engine.control import survived
from instrument.store.folder import Folder
from instrument.store.tables import TEMPERATURE_COLUMNS, GrowingTable, source_word
from sequences.notices import Notice, warning


@dataclass
class Readings:
    count: int = 0
    total_c: float = 0.0
    any_outside_band: bool = False
    started_outside_band: bool = False

    @property
    def outside_band(self) -> bool:
        """A single scan can end before the probe answers; then the reading before it decides."""
        return self.any_outside_band if self.count else self.started_outside_band

    @property
    def mean_c(self) -> float | None:
        return round(self.total_c / self.count, 3) if self.count else None


def _no_reading(problem: str) -> Notice:
    if isinstance(problem, Notice):
        return warning(problem.code, f"The probe gives no reading. {problem.text}", problem.remedy)
    return warning("probe-silent", "The probe gives no reading.", problem)


class Thermometer:
    """Entering opens the probe, so a missing port is known before any folder is made."""

    def __init__(self, bench: Bench) -> None:
        self._clock = bench.clock
        link = bench.setup.opsens
        self._logger = TemperatureLogger(link, self._take) if link else None
        self._lock = threading.Lock()
        self._log: tuple[Folder[Any], GrowingTable] | None = None
        self._readings = Readings()
        self._lost = False
        self._warn: Callable[[str], None] = lambda _: None
        self.latest_c: float | None = None

    def __enter__(self) -> Self:
        if self._logger:
            self._logger.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        if self._logger:
            self._logger.__exit__()
        with self._lock:
            if self._log:
                self._log[1].close()
            self._log = None

    def log_into(self, run: Folder[Any], warn: Callable[[str], None]) -> None:
        """From now on, readings go into the folder and the probe's troubles to `warn`."""
        self._warn = warn
        table = GrowingTable(run.temperature_file, TEMPERATURE_COLUMNS, warn)
        with self._lock:
            self._log = run, table
        if self._logger:
            self._take(self._logger.latest_c)  # the reading taken on opening

    def start_repetition(self) -> Readings:
        """The readings from now on. They grow until this is next called."""
        with self._lock:
            self._readings = Readings(started_outside_band=self._is_outside_band())
        if self._logger:
            self._logger.request_reading()
        return self._readings

    def _is_outside_band(self) -> bool:
        if self._log is None or self.latest_c is None:
            return False
        return not self._log[0].record.schedule.in_band(self.latest_c)

    def _take(self, temperature_c: float | None) -> None:
        self.latest_c = temperature_c  # first, so that no failure below leaves a stale reading
        with self._lock, survived("A temperature could not be logged", self._warn):
            if self._log is None:
                return
            run, table = self._log
            if temperature_c is not None:
                self._readings.count += 1
                self._readings.total_c += temperature_c
                self._readings.any_outside_band |= self._is_outside_band()
            if self._lost != (temperature_c is None):
                self._lost = temperature_c is None
                if self._lost and self._logger:
                    self._warn(_no_reading(self._logger.problem or ""))
                else:
                    run.log("The probe reads again.")
            now = self._clock.now()
            elapsed_s = (now - run.record.created).total_seconds()
            table.append([now, elapsed_s, temperature_c, source_word(run.record.simulated)])
