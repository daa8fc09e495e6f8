"""What a study is given, and what it hands back."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from analysis.results import Method
from instrument.report.words import Table
from instrument.results.measurement import Measurement
from sequences.protocol import Protocol

METHODS: tuple[Method, ...] = ("paper", "modes")


@dataclass(frozen=True)
class StudyRun:
    """One acquisition on the emulated bench. Studies that name the same run share it."""

    name: str
    sample: str
    protocol: Protocol
    repetitions: int


@dataclass(frozen=True)
class Comparison:
    """`criterion` is our reading of the paper's words, and `agrees` is computed from it."""

    key: str
    topic: str
    emulator: str
    paper: str = ""
    criterion: str = ""
    agrees: bool | None = None  # None where the paper makes no claim

    @property
    def verdict(self) -> str:
        return {True: "agrees", False: "differs", None: "no claim"}[self.agrees]


@dataclass(frozen=True)
class Outcome:
    procedure: str
    findings: list[Comparison]
    figure: Figure
    data: dict[str, Any]  # the numbers behind the figure
    table: Table | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Inputs:
    seed: int
    quick: bool
    measurements: Mapping[str, Measurement]  # by the name of the run
    # Takes an activity and the share done of the study's own work. Raises once asked to stop.
    advance: Callable[[str, float], None]


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    runs: tuple[StudyRun, ...]
    evaluate: Callable[[Inputs], Outcome]
    own_work: float = 10  # for the progress bar: in repetitions that would take as long
    quick_own_work: float = 10


def seed_for(seed: int, purpose: str) -> int:
    """Independent for each purpose, so that a study gives the same alone as with the others."""
    entropy = [seed, zlib.crc32(purpose.encode())]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
