"""What a set-up experiment is: steps to play, and a finding drawn from their echoes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from matplotlib.figure import Figure

from instrument.bench.connection import Bench
from instrument.engine import experiment as engine
from instrument.experiments.parameters import checked
from instrument.experiments.registry import PARAMETERS
from instrument.plots.style import render
from instrument.results import health
from instrument.store import storage
from instrument.store.folder import EXPERIMENT_FILE, PLOT_FILE, ExperimentFolder
from instrument.store.json_files import format_json
from instrument.store.record import ExperimentRecord, Finding, Job, new_id
from instrument.store.sample_sheet import SampleSheet
from instrument.store.tables import read_temperatures
from sequences.arrays import Complexes
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.kea_facts import DWELL_TIMES_US
from sequences.limits import (
    MAX_TRAIN_DUTY_CYCLE,
    duty_cycle,
    find_faults,
    setup_warnings,
)
from sequences.notices import Notice, note, warning
from sequences.overheads import processor_for, shortest_heights_us, with_offered_dwell
from sequences.protocol import Acquisition, Protocol, Train

_SPARE_SCANS = 2
_USUAL_POINTS = 32
_CLEAR_PULSE_US = 6.0  # the longest whose echoes the usual heights keep apart
_ECHO_SPAN = 3  # in pulse lengths


@dataclass(frozen=True)
class TuningRequest:
    """Window and repetition time come from the protocol, and the pulses from the setup."""

    protocol: Protocol
    sample: SampleSheet = field(default_factory=SampleSheet)
    scans: int | None = None  # each experiment has a default of its own
    sweep_db: tuple[float, float] | None = None  # the same as that entry of `parameters`
    pure_liquid: bool | None = None  # None leaves it to the sample's name
    run_id: str = field(default_factory=new_id)
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the experiment's own


@dataclass(frozen=True)
class PlayedJobs:
    """What an evaluation is given."""

    request: TuningRequest
    setup: Setup
    steps: Sequence[Job]
    echoes: Sequence[Complexes]  # (echoes, points) for each step
    temperature_c: float | None = None  # the mean of those logged

    def settled(self) -> "PlayedJobs":
        """Without the step that `after_settling` added."""
        return replace(self, steps=self.steps[1:], echoes=self.echoes[1:])


@dataclass(frozen=True)
class SetUpExperiment(engine.Experiment[TuningRequest, ExperimentFolder]):
    """Its steps (`plan`), its evaluation, and its rule for using a finding (`doubt`)."""

    title: str
    purpose: str  # one or two sentences for a newcomer
    default_scans: int
    plan: Callable[[TuningRequest, Setup], list[Job]]
    evaluate: Callable[[PlayedJobs], tuple[Finding, Figure]]
    doubt: Callable[[ExperimentRecord], str] = lambda record: ""  # why not to pass a value on
    needs: Literal["nothing", "liquid", "sample"] = "liquid"  # in the coil
    name: str = ""  # given by the registry

    fixed_steps = True
    spare_scans = 6  # in mid-sweep the pulses may be weak, and then settle a sample slowly

    def parameters_of(self, request: TuningRequest) -> dict[str, Any]:
        """A value for each of its own settings."""
        own = PARAMETERS.get(self.name, [])
        given = checked({"sweep_db": request.sweep_db, **request.parameters}, own, "The experiment")
        return {one.key: one.default for one in own} | given

    def steps(self, request: TuningRequest, setup: Setup) -> list[Job]:
        """Every step is checked against the limits before the first is played."""
        scans = self.default_scans if request.scans is None else request.scans
        protocol = suited(request.protocol, setup).changed(acquisition={"scans": scans})
        compile_protocol(protocol, setup)
        own = self.parameters_of(request)
        steps = self.plan(replace(request, protocol=protocol, parameters=own), setup)
        for step in reversed(steps):
            compile_protocol(step.protocol, step.setup)
        return steps

    def prepare(
        self, request: TuningRequest, bench: Bench
    ) -> tuple[ExperimentRecord, Sequence[str]]:
        record = ExperimentRecord(
            **engine.new_record_fields(request.run_id, bench),
            experiment=self.name,
            sample=request.sample,
            protocol=suited(request.protocol, bench.setup),
            pure_liquid=request.pure_liquid,
            parameters=self.parameters_of(request),
            steps=tuple(self.steps(request, bench.setup)),
        )
        return record, [*setup_warnings(bench.setup), *_other_pulses(request.protocol, bench.setup)]

    def create(
        self, path: Path, record: ExperimentRecord, request: TuningRequest
    ) -> ExperimentFolder:
        storage.write_new_folder(path, {EXPERIMENT_FILE: format_json(record)})
        return ExperimentFolder(path)

    def conclude(self, folder: ExperimentFolder) -> engine.Conclusion:
        """Save finding and plot. Data that give no finding fail the experiment."""
        if folder.record.status == "complete" and not folder.record.finding:
            try:
                finding, figure = self.analyse(folder, folder.record)
            except InputError as error:
                folder.log(f"No finding: {error}")
                folder.update(status="failed", reason=error.cause)
                raise
            storage.write_atomically(folder.path / PLOT_FILE, render(figure))
            folder.update(finding=finding)
        if not (stored := folder.record.finding):
            return engine.Conclusion("stopped")
        return engine.Conclusion(stored.headline, finding=self.standing(stored, folder.record))

    def analyse(self, folder: ExperimentFolder, record: ExperimentRecord) -> tuple[Finding, Figure]:
        """The finding from the stored echoes, given this record. Nothing is written."""
        echoes = [folder.echoes(number) for number in range(1, len(record.steps) + 1)]
        request = TuningRequest(record.protocol, record.sample, parameters=record.parameters)
        temperature_c = read_temperatures(folder.temperature_file).mean_c
        played = PlayedJobs(request, record.setup, record.steps, echoes, temperature_c)
        finding, figure = self.evaluate(played)
        if why := _unusable(finding, record, echoes):
            warnings = (
                *finding.notices,
                warning("finding-unusable", why, "Nothing is proposed or passed on."),
            )
            finding = Finding(headline=finding.headline, values=finding.values, warnings=warnings)
        return self.ruled(finding, record), figure

    def standing(self, stored: Finding, record: ExperimentRecord) -> Finding:
        """A stored finding keeps its values, with a warning if today's rule doubts them."""
        if not (stored.sample_changes and (doubt := self.ruled(stored, record).doubt)):
            return stored
        text = f"This stored value stands, but today it would be held back. {doubt}"
        doubted = warning("finding-doubted", text)
        return stored.model_copy(
            update={"notices": (*stored.notices, doubted), "warnings": (*stored.warnings, doubted)}
        )

    def ruled(self, finding: Finding, record: ExperimentRecord) -> Finding:
        """The finding with whatever is in doubt held back. Every front end gets it this way."""
        return finding.doubted(self.doubt(record)).beside(record.sample)


def _unusable(finding: Finding, record: ExperimentRecord, echoes: Sequence[Complexes]) -> str:
    if any(health.overflows(train, record.setup.receiver) for train in echoes):
        return health.OVERFLOW_WARNING
    try:
        proposed = record.setup.changed(**finding.setup_changes)
        faults = find_faults(suited(record.protocol, proposed), proposed)
    except InputError as error:
        return error.cause
    return f"The result is out of limits: {faults[0]}." if faults else ""


def _other_pulses(protocol: Protocol, setup: Setup) -> list[Notice]:
    own_us, tuned_us = protocol.pulses.length_us, setup.rf.pulse_length_us
    if own_us in (tuned_us, Protocol().pulses.length_us):
        return []
    said = f"The setup's pulses of {tuned_us:g} µs are played, not the protocol's of {own_us:g} µs."
    return [note("pulses-from-setup", said)]


def _widened(acquisition: Acquisition, least_us: float) -> dict[str, float]:
    """A longer dwell keeps a wide, low echo clear of each point's noise."""
    window_us, dwell_us = acquisition.window_us, acquisition.dwell_us
    while 0 < window_us < least_us:
        window_us *= 2
        if 2 * dwell_us in DWELL_TIMES_US and window_us > _USUAL_POINTS * dwell_us:
            dwell_us *= 2
    return {"window_us": window_us, "dwell_us": dwell_us}


def suited(protocol: Protocol, setup: Setup) -> Protocol:
    """A single train with the setup's pulses, stretched as far as its coil needs."""
    pulse_us, least_factor = setup.rf.pulse_length_us, 1
    is_foreign = protocol.cycle or pulse_us != protocol.pulses.length_us
    if protocol.cycle:
        protocol = Protocol(acquisition=protocol.acquisition)
    protocol = with_offered_dwell(protocol, setup)
    if is_foreign:
        window = _widened(protocol.acquisition, _ECHO_SPAN * pulse_us)
        # Stray echoes lie a few steps of height away, and widen with the pulse as ours do.
        least_factor = math.ceil(pulse_us / max(protocol.pulses.length_us, _CLEAR_PULSE_US))
        protocol = protocol.changed(pulses={"length_us": pulse_us}, acquisition=window)
    first_us, later_us = shortest_heights_us(protocol, setup, processor_for(setup))
    least_us = max(first_us, later_us, pulse_us / MAX_TRAIN_DUTY_CYCLE / 2)
    if (lowest_us := min(protocol.heights_us)) > 0:
        factor = max(math.ceil(least_us / lowest_us), least_factor)  # whole, for the clock's raster
        if factor > 1:
            protocol = with_train(protocol, heights_us=[factor * h for h in protocol.heights_us])
    is_timed = protocol.acquisition.repetition_time_ms > 0  # else the compiler refuses it
    if is_timed and duty_cycle(protocol) > setup.rf.max_duty_cycle:
        protocol = rested(protocol, setup, 0)
    return protocol


def proposal(
    headline: str, values: dict[str, float], doubts: Sequence[Notice], **changes: dict[str, float]
) -> Finding:
    """A finding that proposes these changes of the setup's sections, unless there are doubts."""
    proposed = {} if doubts else changes
    return Finding(headline=headline, values=values, warnings=tuple(doubts), setup_changes=proposed)


def after_settling(steps: list[Job]) -> list[Job]:
    """Put two spare scans first: a rested sample would make the first step too strong."""
    spare = steps[0].protocol.changed(acquisition={"scans": _SPARE_SCANS})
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
