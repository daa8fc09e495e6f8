"""What a set-up experiment is: steps to play, and a finding drawn from their echoes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from matplotlib.figure import Figure

from instrument.store.sample_sheet import SampleSheet
from sequences.arrays import Complexes
from sequences.bench_setup import Setup
from sequences.limits import duty_cycle
from sequences.overheads import processor_for, shortest_heights_us
from sequences.protocol import Protocol, Train
from sequences.settings import Settings


@dataclass(frozen=True)
class TuningRequest:
    """Pulses, window and repetition time come from the protocol that the tuning is for."""

    protocol: Protocol
    sample: SampleSheet = field(default_factory=SampleSheet)
    scans: int | None = None  # each experiment has a default of its own
    sweep_db: tuple[float, float] | None = None  # of the 180° amplitude


class Step(Settings):
    """One job. Only `rf` and `receiver` of its setup may differ from the bench's."""

    protocol: Protocol
    setup: Setup


class Finding(Settings):
    headline: str
    values: dict[str, float]  # names carry units; a name with `_sd` is one standard deviation
    warnings: tuple[str, ...] = ()
    setup_changes: dict[str, dict[str, float]] = {}  # noqa: RUF012 (pydantic copies defaults)
    sample_changes: dict[str, float] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Played:
    request: TuningRequest
    setup: Setup
    steps: Sequence[Step]
    echoes: Sequence[Complexes]  # (echoes, points) for each step

    def settled(self) -> "Played":
        """Without the step that `after_settling` added."""
        return replace(self, steps=self.steps[1:], echoes=self.echoes[1:])


@dataclass(frozen=True)
class Experiment:
    title: str
    purpose: str  # one or two sentences for a newcomer
    default_scans: int
    plan: Callable[[TuningRequest, Setup], list[Step]]
    evaluate: Callable[[Played], tuple[Finding, Figure]]


def after_settling(steps: list[Step]) -> list[Step]:
    """Put two spare scans first: a rested sample would make the first step too strong."""
    spare = steps[0].protocol.changed(acquisition={"scans": 2})
    return [steps[0].changed(protocol=spare), *steps]


def with_train(protocol: Protocol, **train: Any) -> Protocol:
    return protocol.changed(sequence=Train.from_mapping(train, "The train"), saturation=None)


def shortest_echo_time_us(protocol: Protocol, setup: Setup) -> int:
    """In whole µs, and long enough to keep the train's duty cycle well within limits."""
    height_us = max(shortest_heights_us(protocol, setup, processor_for(setup)))
    return 2 * math.ceil(max(height_us, 3 * protocol.pulses.length_us))


def rested(protocol: Protocol, setup: Setup, scan_ms: float) -> Protocol:
    """The protocol's repetition time after a long scan, or more if the duty limit needs it."""
    given_ms = protocol.acquisition.repetition_time_ms
    least_ms = given_ms * duty_cycle(protocol) / setup.rf.max_duty_cycle
    return protocol.changed(
        acquisition={"repetition_time_ms": math.ceil(max(given_ms + scan_ms, least_ms))}
    )
