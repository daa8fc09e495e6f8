"""Echo trains from any source, reduced to amplitudes, with all that is known about them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from analysis.calibration import Calibration, Conditions
from analysis.echoes import integrate_echoes
from instrument.files.trains import read_trains
from instrument.results import health
from instrument.store.folder import RECORD_FILE, RunFolder, is_run
from instrument.store.record import TrueCurve
from instrument.store.sample_sheet import SampleSheet
from instrument.store.tables import TemperatureLog, read_temperatures
from sequences.arrays import Complexes, Floats
from sequences.bench_setup import Setup
from sequences.errors import InputError
from sequences.protocol import Protocol


@dataclass(frozen=True)
class Measurement:
    path: Path
    protocol: Protocol
    amplitudes: Floats  # (repetitions, echoes)
    noise_sd: Floats | None = None  # known only from raw echoes
    shapes: Complexes | None = None  # (echoes, points): the phased mean
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    sample: SampleSheet = field(default_factory=SampleSheet)
    calibration: Calibration | None = None
    temperatures: TemperatureLog | None = None
    run: RunFolder | None = None
    saved_conditions: Conditions | None = None  # of data that are no run of ours

    @property
    def label(self) -> str:
        return self.sample.name or self.path.resolve().name

    def repetition_labels(self) -> list[str]:
        count = len(self.amplitudes)
        numbers = self.run.repetition_numbers()[:count] if self.run else range(1, count + 1)
        return [str(number) for number in numbers]

    @property
    def truth(self) -> TrueCurve | None:
        emulation = self.run.record.emulation if self.run else None
        return emulation.true_d_inst if emulation else None

    @property
    def conditions(self) -> Conditions:
        """All that is known of how it was measured, to compare with a calibration."""
        return self.saved_conditions or Conditions.of(self.protocol, self.setup)

    @property
    def setup(self) -> Setup | None:
        return self.run.record.setup if self.run else None


def load_measurement(path: Path, protocol: Protocol | None = None) -> Measurement:
    """A run folder, a Prospa folder or file, numbered folders, or a table of echoes."""
    if path.name == RECORD_FILE:
        path = path.parent
    if is_run(path):
        return _from_run(RunFolder(path), protocol)
    trains = read_trains(path, protocol)
    if trains.echoes is not None:
        measurement = _from_echoes(path, trains.protocol, trains.echoes)
    else:
        assert trains.amplitudes is not None
        measurement = Measurement(path, trains.protocol, trains.amplitudes)
    warnings = (*trains.notes, *measurement.warnings)
    return replace(
        measurement,
        simulated=trains.simulated,
        warnings=warnings,
        saved_conditions=trains.conditions,
    )


def _from_echoes(
    path: Path, protocol: Protocol, repetitions: Iterable[Complexes], setup: Setup | None = None
) -> Measurement:
    """One repetition at a time, so that a long series never sits in memory as raw points."""
    amplitudes, noise_sd, phase_deg = [], [], []
    shapes_sum: Complexes = np.zeros((), dtype=np.complex128)
    overflowed = False
    for echoes in repetitions:
        summed = integrate_echoes(echoes[np.newaxis])
        amplitudes.append(summed.amplitudes[0])
        noise_sd.append(summed.noise_sd[0])
        phase_deg.append(summed.phase_deg[0])
        shapes_sum = shapes_sum + summed.mean_shapes
        overflowed = overflowed or bool(setup and health.overflows(echoes, setup.receiver))
    stacked, noise = np.array(amplitudes), np.array(noise_sd)
    warnings = [health.OVERFLOW_WARNING] * overflowed
    settled = slice(health.UNSETTLED_REPETITIONS, None)
    warnings += health.drift_warnings(
        stacked[settled, 0], noise[settled], np.array(phase_deg)[settled]
    )
    return Measurement(
        path, protocol, stacked, noise, shapes_sum / len(stacked), warnings=tuple(warnings)
    )


def _from_run(run: RunFolder, protocol: Protocol | None) -> Measurement:
    record = run.record
    if protocol and protocol.heights_us != record.protocol.heights_us:
        raise InputError(
            f"{run.path} records the protocol that was played, and yours has other heights.",
            "Leave --protocol out for a run folder.",
        )
    numbers = run.repetition_numbers()
    if not numbers:
        raise InputError(
            f"{run.path} holds no finished repetition.",
            f"Go on with: {run.resume_command}",
        )
    measurement = _from_echoes(run.path, record.protocol, map(run.echoes, numbers), record.setup)
    temperatures = read_temperatures(run.temperature_file)
    outside_band = 0
    if record.schedule.temperature_band_c:
        outside_band = sum(run.repetition(number).outside_temperature_band for number in numbers)
    warnings = [
        *measurement.warnings,
        *health.protocol_warnings(record.protocol, record.known_sample),
        *health.temperature_warnings(temperatures, outside_band),
    ]
    if record.status != "complete":
        warnings.append(f"The run is not complete: {record.status}. {record.reason}".strip())
    return replace(
        measurement,
        simulated=record.simulated,
        warnings=tuple(warnings),
        sample=record.known_sample,
        calibration=run.calibration(),
        temperatures=temperatures,
        run=run,
    )
