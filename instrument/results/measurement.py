"""Echoes from any source, reduced to amplitudes, with all that is known about them."""

import bisect
import functools
import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from analysis.calibration import Calibration, Conditions
from analysis.played import Played
from analysis.readouts import cycle_notices, integrator_for, played_of
from instrument.files.saved.folders import WINDOWS_FIRST
from instrument.files.saved.layouts import SavedSet
from instrument.files.saved.saved_conditions import stated_gradient
from instrument.files.saved.saved_data import SavedData
from instrument.files.series.spin_echoes import read_spin_echoes
from instrument.files.series.trains import read_trains
from instrument.results import health, selection
from instrument.results.selection import Repetitions
from instrument.store.amendments import Standing
from instrument.store.damage import REPETITION_DAMAGED, repetition_warnings
from instrument.store.folder import (
    ExperimentFolder,
    RunFolder,
    folder_of,
    is_experiment,
    is_run,
)
from instrument.store.record import TrueCurve
from instrument.store.sample_sheet import SampleSheet
from instrument.store.tables import TemperatureLog, read_temperatures
from sequences.arrays import Complexes, Floats
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.notices import Notice, warning
from sequences.protocol import Protocol

SPIN_ECHO_EXPERIMENT = "diffusion"
_A_ROW_EACH = ("amplitudes", "noise_sd", "phase_deg", "harmonics")
_SHORTEST_TAU_US = 0.1  # stands in for a τ of zero, and is as little weighted


@dataclass(frozen=True)
class Measurement:
    """Repetitions of a train or a cycle or, if it has `tau_us`, of single spin echoes."""

    path: Path
    protocol: Protocol | None  # None for another program's spin echoes, or a table of steps
    amplitudes: Floats  # (repetitions, points of `played`)
    noise_sd: Floats | None = None  # known only from raw echoes
    shapes: Complexes | None = None  # (echoes, points): the phased mean
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    sample: SampleSheet = field(default_factory=SampleSheet)
    calibration: Calibration | None = None
    temperatures: TemperatureLog | None = None
    run: RunFolder | None = None
    saved_conditions: Conditions | None = None  # where protocol and setup do not give them
    tau_us: Floats | None = None
    stored_numbers: tuple[int, ...] = ()  # of the rows, unless they count from 1
    standing: Standing = field(default_factory=lambda: Standing(sample=SampleSheet()))
    phase_deg: Floats | None = None
    overflowed: frozenset[int] = frozenset()  # numbers of repetitions
    outside_band: frozenset[int] = frozenset()  # of temperature
    truth: TrueCurve | None = None
    harmonics: Floats | None = None  # of `EchoAmplitudes`, for the weights of a calibration
    saved_steps: Played | None = None  # of steps that store, or of spin echoes with readouts
    damaged: dict[int, str] = field(default_factory=dict)  # why these repetitions have no row
    saved_sets: dict[int, SavedSet] = field(default_factory=dict)  # of a table with mixing times
    by_hand: bool = False  # saved by our macros, which do not record the gradient

    @classmethod
    def before_reading(cls, run: RunFolder) -> Self:
        """All that is known of a run, but for its echoes."""
        record = run.record
        unread = cls(
            run.path, record.protocol, np.empty((0, 0)), simulated=record.simulated, run=run
        )
        return unread.under(run.standing, run.calibration())

    @property
    def rests_on_simulation(self) -> bool:
        """Whether the data or the calibration come from the emulator."""
        return self.simulated or bool(self.calibration and self.calibration.simulated)

    @property
    def temperature_c(self) -> float | None:
        """The mean of those logged, or of those that a table gives for its sets."""
        if self.saved_sets:
            known = [c for n in self.numbers if (c := self.saved_sets[n].temperature_c) is not None]
            return float(np.mean(known)) if known else None
        return self.temperatures.mean_c if self.temperatures else None

    @property
    def label(self) -> str:
        """The sample's name, or else the folder's or file's."""
        return self.sample.name or self.path.resolve().name

    @property
    def numbers(self) -> Sequence[int]:
        """Of the repetitions, one for each row."""
        return self.stored_numbers or range(1, len(self.amplitudes) + 1)

    @property
    def all_numbers(self) -> Sequence[int]:
        """`numbers` with those of the damaged repetitions, which a user may still name."""
        return sorted([*self.numbers, *self.damaged]) if self.damaged else self.numbers

    def repetition_labels(self) -> list[str]:
        """The numbers as text."""
        return [str(number) for number in self.numbers]

    @functools.cached_property
    def played(self) -> Played:
        """What each column of `amplitudes` stands for."""
        if self.saved_steps:
            return self.saved_steps
        if self.tau_us is not None:
            return Played.spin_echoes(self.tau_us)
        assert self.protocol is not None
        return played_of(self.protocol)

    @property
    def heights_us(self) -> Floats:
        """Of the train, or the τ of each spin echo, or those of all steps of a cycle."""
        return self.played.all_heights_us

    @property
    def echo_times_us(self) -> Floats:
        """From the excitation to each point; in a readout, to the middle of its block."""
        times_ms: Floats = self.played.times_ms + self.played.readout_spans_ms.mean(axis=1)
        return (1000 * times_ms).round(9)

    @property
    def conditions(self) -> Conditions:
        """All that is known of how it was measured, to compare with a calibration."""
        if self.saved_conditions:
            return self.saved_conditions
        assert self.protocol is not None
        return Conditions.of(self.protocol, self.setup)

    @property
    def setup(self) -> Setup | None:
        """Only a run of ours records it."""
        return self.run.record.setup if self.run else None

    def times_of(self, number: int) -> dict[str, Any]:
        """When a repetition started, by the clock and since the run began. None without a run."""
        if (run := self.run) is None:
            own = self.saved_sets.get(number)
            return {"started_utc": None, "elapsed_s": own.span_s[0] if own and own.span_s else None}
        started = run.repetition(number).started
        elapsed_s = (started - run.record.created).total_seconds()
        return {"started_utc": started.isoformat(timespec="milliseconds"), "elapsed_s": elapsed_s}

    def at_gradient(self, gradient_t_per_m: float | None) -> Self:
        """With the gradient that the user states, if any."""
        if gradient_t_per_m is None:
            return self
        conditions = self.conditions.changed(gradient_t_per_m=gradient_t_per_m)
        return replace(self, saved_conditions=conditions)

    def under(self, standing: Standing, calibration: Calibration | None) -> Self:
        """With these settings in place of its own."""
        if self.run:
            stated, sample = replace(self, saved_conditions=None), self.run.known_under(standing)
        else:
            stated, sample = self, standing.over(self.sample)
        stated = stated.at_gradient(standing.gradient_t_per_m)
        return replace(stated, standing=standing, sample=sample, calibration=calibration)

    def chosen(self, select: Repetitions = "all") -> Self:
        """Those selected, but for the excluded and the damaged."""
        excluded = self.standing.excluded
        wanted = selection.picked(select, self.all_numbers) - set(excluded)
        missed = repetition_warnings(self.damaged, self.damaged.keys() - wanted)
        if not (kept := wanted - self.damaged.keys()):
            because = f" The run excludes {selection.ranges(excluded, 10)}." if excluded else ""
            because += "".join(f" {notice.text}" for notice in missed)
            raise InputError(
                f"No repetition of {self.path} is left to analyse.{because}",
                "Select more, or include excluded ones again.",
            )
        part = self.only(kept)
        if not self.damaged:
            return part
        others = (one for one in part.warnings if Notice.of(one).code != REPETITION_DAMAGED)
        return replace(part, warnings=(*missed, *others))

    def echoes_of(self, numbers: Collection[int]) -> Self:
        """With the rows of these repetitions alone, and all else as it is."""
        kept = tuple(sorted(numbers))
        rows = [bisect.bisect_left(self.numbers, number) for number in kept]
        present = (name for name in _A_ROW_EACH if getattr(self, name) is not None)
        arrays = {name: getattr(self, name)[rows] for name in present}
        return replace(self, stored_numbers=kept, **arrays)

    def only(self, numbers: Collection[int]) -> Self:
        """These repetitions alone, with their own temperatures and warnings."""
        if len(numbers) == len(self.amplitudes):
            return self
        part = replace(
            self.echoes_of(numbers),
            overflowed=self.overflowed.intersection(numbers),
            outside_band=self.outside_band.intersection(numbers),
            temperatures=self._temperatures_during(numbers),
        )
        others = (text for text in self.warnings if text not in self.signal_warnings)
        return replace(part, warnings=(*part.signal_warnings, *others))

    @property
    def first_echoes(self) -> Floats:
        """Rows of their amplitudes, noise and phase. Only raw echoes give these."""
        return np.array([self.amplitudes[:, 0], self.noise_sd, self.phase_deg])

    @functools.cached_property
    def signal_warnings(self) -> tuple[Notice, ...]:
        """Those of `warnings` that depend on which repetitions are used."""
        warnings = [health.OVERFLOW_WARNING] if self.overflowed else []
        if self.noise_sd is not None and self.phase_deg is not None:
            warnings += health.drift_warnings(*self.first_echoes[:, health.UNSETTLED_REPETITIONS :])
        if self.temperatures:
            warnings += health.temperature_warnings(self.temperatures, len(self.outside_band))
        return tuple(warnings)

    def _temperatures_during(self, numbers: Collection[int]) -> TemperatureLog | None:
        run, log = self.run, self.temperatures
        if run is None or log is None or not log.elapsed_s.size:
            return log
        rows = []
        for first, last in selection.unbroken(numbers):
            moments = run.repetition(first).started, run.repetition(last).ended
            span_s = [(moment - run.record.created).total_seconds() for moment in moments]
            start, stop = np.searchsorted(log.elapsed_s, span_s)
            # If none was taken meanwhile, the reading just before counts.
            rows.append(np.arange(start, stop) if stop > start else np.array([max(start - 1, 0)]))
        kept = np.unique(np.concatenate(rows))
        return TemperatureLog(log.elapsed_s[kept], log.temperature_c[kept])


def load_measurement(path: Path, protocol: Protocol | None = None) -> Measurement:
    """A run, a Prospa folder or file, numbered folders, a table of echoes, or spin echoes."""
    path = folder_of(path)
    if is_run(path):
        return _from_run(RunFolder(path), protocol)
    if is_experiment(path):
        return _from_experiment(ExperimentFolder(path))
    try:
        trains = read_trains(path, protocol)
    except InputError:
        if protocol is None and (other := _from_spin_echoes(path) or _from_mixing_table(path)):
            return other
        raise
    if trains.echoes is not None:
        measurement = EchoReader(path, trains.protocol).read(enumerate(trains.echoes, 1))
    else:
        assert trains.amplitudes is not None
        measurement = Measurement(path, trains.protocol, trains.amplitudes)
    conditions = trains.conditions
    if protocol is None and not trains.parameters:  # its pulses and window are mere defaults
        known = {"heights_us", "gradient_t_per_m"}
        conditions = Conditions(**conditions.model_dump(include=known))
    warnings = (*trains.notes, *measurement.warnings)
    return replace(
        measurement,
        simulated=trains.simulated,
        warnings=warnings,
        saved_conditions=conditions,
        by_hand="tietaVersion" in trains.parameters,
    )


def shapes_in_use(data: Measurement) -> Complexes | None:
    """`shapes` is of all that was read. This reads only the repetitions that were chosen."""
    if data.shapes is None or data.protocol is None or data.tau_us is not None:
        return data.shapes
    if run := data.run:
        echoes: Iterable[Complexes] = map(run.echoes, data.numbers)
    elif (saved := read_trains(data.path, data.protocol).echoes) is not None:
        echoes = (train for number, train in enumerate(saved, 1) if number in data.numbers)
    else:
        return None
    return EchoReader(data.path, data.protocol).read(enumerate(echoes, 1)).shapes


class EchoReader:
    """Takes one repetition at a time, so that a long series never sits in memory as raw points."""

    def __init__(self, path: Path, protocol: Protocol, setup: Setup | None = None) -> None:
        self._path, self._protocol, self._setup = path, protocol, setup
        self._integrator = integrator_for(protocol)
        self._overflowed: set[int] = set()
        self.numbers: list[int] = []

    def read(self, repetitions: Iterable[tuple[int, Complexes]]) -> Measurement:
        """These numbered echoes, after all that were read before."""
        for number, echoes in repetitions:
            self._integrator.add(echoes)
            self.numbers.append(number)
            if self._setup and health.overflows(echoes, self._setup.receiver):
                self._overflowed.add(number)
        summed = self._integrator.result()
        data = Measurement(
            self._path,
            self._protocol,
            shapes=summed.mean_shapes,
            stored_numbers=tuple(self.numbers),
            overflowed=frozenset(self._overflowed),
            **{name: getattr(summed, name) for name in _A_ROW_EACH},
        )
        return replace(data, warnings=(*data.signal_warnings, *cycle_notices(self._protocol)))


def _from_spin_echoes(path: Path) -> Measurement | None:
    if (saved := read_spin_echoes(path)) is None:
        return None
    tau_us = saved.tau_us.clip(min=_SHORTEST_TAU_US)
    return Measurement(
        path,
        None,
        saved.readouts.points if saved.readouts else saved.amplitudes,
        simulated=saved.simulated,
        warnings=tuple(saved.notes),
        saved_conditions=Conditions(
            heights_us=tuple(tau_us), gradient_t_per_m=saved.gradient_t_per_m
        ),
        tau_us=tau_us,
        saved_steps=saved.readouts.played(tau_us) if saved.readouts else None,
    )


def _from_mixing_table(path: Path) -> Measurement | None:
    saved = SavedData.open(path, WINDOWS_FIRST)
    if (played := saved.first.played) is None:
        return None
    if len(saved.files) > 1:
        raise InputError(f"{path} holds several tables with mixing times.", "Give one of them.")
    gradient_t_per_m, gradient_notes = stated_gradient(saved.first)
    return Measurement(
        path,
        None,
        saved.repetitions,
        simulated=saved.simulated,
        warnings=(*saved.notes, *gradient_notes),
        saved_conditions=Conditions(
            heights_us=tuple(played.all_heights_us), gradient_t_per_m=gradient_t_per_m
        ),
        stored_numbers=tuple(saved.first.sets),
        saved_steps=played,
        saved_sets=saved.first.sets,
    )


def _from_experiment(folder: ExperimentFolder) -> Measurement:
    record = folder.record
    if record.experiment != SPIN_ECHO_EXPERIMENT:
        raise InputError(f"{folder.path} is a set-up experiment.", "Give an SG-TIETA run.")
    folder.refuse_unfinished()
    steps = range(2, len(record.steps) + 1)  # the first only settles the sample
    tau_us = np.array([record.step(number).protocol.heights_us[0] for number in steps])
    echoes = np.vstack([folder.echoes(number) for number in steps])
    return replace(
        EchoReader(folder.path, record.protocol, record.setup).read([(1, echoes)]),
        simulated=record.simulated,
        sample=record.known_sample,
        saved_conditions=Conditions.of(record.protocol, record.setup),
        tau_us=tau_us,
        truth=record.emulation.true_d_inst if record.emulation else None,
    )


def _from_run(run: RunFolder, protocol: Protocol | None) -> Measurement:
    record = run.record
    if protocol and Conditions.of(protocol).heights_us != Conditions.of(record.protocol).heights_us:
        raise InputError(
            f"{run.path} records the protocol that was played, and yours has other heights.",
            "Give no protocol for a run folder.",
        )
    numbers = run.repetition_numbers()
    if not numbers:
        raise InputError(f"{run.path} holds no finished repetition.", unfinished=run.path)
    damaged: dict[int, str] = {}
    repetitions = run.sound_echoes(numbers, damaged)
    if (first := next(repetitions, None)) is None:
        cause = f"No repetition of {run.path} can be read. {damaged[numbers[0]]}"
        raise InputError(cause, "Restore the run from a backup.")
    reader = EchoReader(run.path, record.protocol, record.setup)
    sound = reader.read(itertools.chain([first], repetitions))
    banded = sound.numbers if record.schedule.temperature_band_c else []
    measurement = replace(
        sound,
        damaged=damaged,
        temperatures=read_temperatures(run.temperature_file),
        outside_band=frozenset(n for n in banded if run.repetition(n).outside_temperature_band),
    )
    warnings = [*measurement.signal_warnings, *health.protocol_warnings(record.protocol)]
    warnings += repetition_warnings(damaged, run.standing.excluded)
    if record.status != "complete":
        state = f"The run is not complete: {record.status}. {record.reason}".strip()
        warnings.append(warning("run-incomplete", state))
    return replace(
        measurement,
        simulated=record.simulated,
        warnings=tuple(warnings),
        run=run,
        truth=record.emulation.true_d_inst if record.emulation else None,
    ).under(run.standing, run.calibration())
