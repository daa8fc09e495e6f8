"""What the engine asks of an experiment."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from analysis.results import DiffusionResult
from instrument.bench.connection import Bench
from instrument.engine.band import BandState
from instrument.engine.control import Control
from instrument.results.evaluation import Evaluation
from instrument.store.folder import Folder
from instrument.store.record import Finding, Record
from instrument.store.version import VERSION
from sequences.errors import InputError
from sequences.notices import Notice, warning

Request = TypeVar("Request")
Place = TypeVar("Place", bound=Folder[Any])


class Follower(contextlib.AbstractContextManager["Follower"]):
    """Work beside a measurement, for as long as this is entered. By default there is none."""

    def __exit__(self, *_: object) -> None:
        pass

    def analyse_up_to(self, number: int) -> None:
        """Hear that the steps up to this one are on disk, and return at once."""

    def has_enough(self, number: int, patient: bool = False) -> bool:
        """Whether the steps up to this one make any more needless.

        It waits for its work only if the answer is likely to be yes, or if the caller is `patient`.
        """
        return False


@dataclass(frozen=True)
class Conclusion:
    """What came of an experiment's folder: a result, a finding, or why there is neither."""

    summary: str
    analysed: tuple[Evaluation, DiffusionResult] | None = None
    finding: Finding | None = None
    problem: InputError | None = None
    band: BandState | None = None  # of a run that was to end at a band
    notices: Sequence[Notice] = ()  # on what became of an earlier result

    @property
    def warnings(self) -> list[Notice]:
        """All that the operator should be told."""
        if self.analysed:
            shortfall = self.band.shortfall if self.band else []
            return [*self.analysed[1].shown_warnings, *shortfall, *self.notices]
        if self.problem:
            return [warning("no-result", self.problem.cause, self.problem.remedy)]
        return self.finding.cautions if self.finding else []


class Experiment(ABC, Generic[Request, Place]):
    """It gives its steps and its evaluation. The bench, log, abort and resume are the engine's."""

    step_word: ClassVar[str] = "step"
    fixed_steps: ClassVar[bool] = False  # it needs every step, and can have no more
    spare_scans: ClassVar[int] = 0  # played unsaved after a resume, as the sample has rested

    @abstractmethod
    def prepare(self, request: Request, bench: Bench) -> tuple[Record, Sequence[str]]:
        """The record, which holds the steps, and warnings. Refuses what cannot be played."""

    @abstractmethod
    def create(self, path: Path, record: Any, request: Request) -> Place:
        """Make the folder for that record."""

    def follow(self, folder: Place, control: Control, warn: Callable[[str], None]) -> Follower:
        """Work to be done beside the measurement."""
        return Follower()

    @abstractmethod
    def conclude(self, folder: Place) -> Conclusion:
        """Evaluate the folder, and save in it what is derived."""


def new_record_fields(run_id: str, bench: Bench) -> dict[str, Any]:
    """What the record of any experiment starts with."""
    return {
        "id": run_id,
        "created": bench.clock.now(),
        "software_version": VERSION,
        "simulated": bench.setup.simulated,
        "setup": bench.setup,
    }
