"""How a caller steers and watches a measurement, from the command line or the console."""

import contextlib
import logging
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from analysis.results import DiffusionResult
from instrument.engine.band import BandState
from instrument.store.record import RepetitionRecord
from sequences import notices
from sequences.arrays import Complexes
from sequences.errors import TietaError


@dataclass(frozen=True)
class Progress:
    activity: str  # in words: "Repetition 3 of 20"
    fraction: float
    remaining_s: float  # of the bench's time
    temperature_c: float | None = None


@dataclass(frozen=True)
class AnalysedRepetition:
    number: int
    record: RepetitionRecord
    shapes: Complexes  # (echoes, points), phased
    result: DiffusionResult


@contextlib.contextmanager
def survived(what: str, warn: Callable[[str], None]) -> Iterator[None]:
    """For work beside a measurement: its failure becomes a warning, and the measurement goes on."""
    try:
        yield
    except (TietaError, OSError) as error:
        warn(notices.warning("side-work-failed", f"{what}: {error}"))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        text = f"{what}: {error!r} in {place.filename}, line {place.lineno}."
        warn(notices.warning("side-work-failed", text))


@dataclass
class Control:
    """The callbacks come from working threads and must return quickly. They may fail."""

    on_progress: Callable[[Progress], None] = lambda progress: None
    on_repetition: Callable[[AnalysedRepetition], None] = lambda repetition: None
    on_warning: Callable[[str], None] = lambda warning: None
    stopping: threading.Event = field(default_factory=threading.Event)
    aborting: threading.Event = field(default_factory=threading.Event)
    warned: set[str] = field(default_factory=set)
    on_running: Callable[[BandState], None] | None = None  # of all repetitions so far

    def warn(self, warning: str) -> None:
        """Pass a warning on, unless it has been given before."""
        if warning not in self.warned:
            self.warned.add(warning)
            with survived(
                f'The warning "{warning}" was not shown', logging.getLogger(__name__).warning
            ):
                self.on_warning(warning)

    def finish(self) -> None:
        """Stop once the repetition in progress is on disk."""
        self.stopping.set()

    def abort(self) -> None:
        """Stop after the scan in progress. Finished repetitions are kept."""
        self.aborting.set()
        self.stopping.set()
