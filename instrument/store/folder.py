"""An experiment's folder. Raw data enter it by one atomic rename and are never touched again."""

import contextlib
import itertools
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from analysis.calibration import Calibration
from instrument.store import storage
from instrument.store.amendments import Amendment, Amendments, Standing
from instrument.store.json_files import format_json, load_json
from instrument.store.labels import labels_or_warning
from instrument.store.record import ExperimentRecord, Record, RepetitionRecord, RunRecord
from instrument.store.sample_sheet import SampleSheet
from instrument.store.transaction import Transaction
from sequences.arrays import Complexes
from sequences.errors import InputError
from sequences.prospa.binary import read_array
from sequences.protocol import Protocol
from sequences.pulse_table import PulseTable
from sequences.timing import echo_times_us

RECORD_FILE = "run.json"
EXPERIMENT_FILE = "experiment.json"
PLOT_FILE = "plot.png"
REPETITION_FILE = "repetition.json"
ECHOES_FILE = "data.2d"
_CALIBRATION_FILE = "calibration.json"
_AMENDMENTS_FILE = "amendments.json"
_LOCK_FILE = ".lock"
_LOCK_PATIENCE_S = 0.5  # longer than anyone holds it who only asks whether the run is live

Kind = TypeVar("Kind", bound=Record)


def folder_of(path: Path) -> Path:
    """A record stands for its folder."""
    return path.parent if path.name in (RECORD_FILE, EXPERIMENT_FILE) else path


def is_run(path: Path) -> bool:
    return (path / RECORD_FILE).is_file()


def is_experiment(path: Path) -> bool:
    """Whether this is the folder of a set-up experiment."""
    return (path / EXPERIMENT_FILE).is_file()


def resume_command(path: Path) -> str:
    """What to type to go on with the experiment in this folder."""
    return f"tieta {'tune' if is_experiment(path) else 'run'} --resume {storage.quoted(path)}"


def load_calibration(path: Path) -> Calibration:
    return load_json(path, Calibration, "a calibration")


class Folder(Generic[Kind]):
    """A record, a log, the temperatures, and a numbered folder for each finished step."""

    record_file: ClassVar[str]
    _record_type: type[Kind]

    def __init__(self, path: Path) -> None:
        if not (path / self.record_file).is_file():
            raise InputError(
                f"{path} is not a run folder: it has no {self.record_file}.",
                "Give the folder of a run, or of a set-up experiment.",
            )
        self.path = path
        self._place = path.absolute()  # a result is still exported after its script changes folder
        self.record = self._stored_record()
        self.temperature_file = path / "temperature.csv"

    def _stored_record(self) -> Kind:
        return load_json(self.path / self.record_file, self._record_type, "a run record")

    @property
    def resume_command(self) -> str:
        """What to type to go on with it."""
        return resume_command(self.path)

    def update(self, **changes: Any) -> None:
        self.record = self.record.changed(**changes)
        storage.write_atomically(self.path / self.record_file, format_json(self.record))

    def repetition_numbers(self) -> list[int]:
        names = (entry.name for entry in self.path.iterdir())
        return sorted(int(name) for name in names if re.fullmatch(r"[1-9][0-9]*", name))

    def repetition(self, number: int) -> RepetitionRecord:
        file = self._place / str(number) / REPETITION_FILE
        return load_json(file, RepetitionRecord, "a repetition record")

    def last_repetition(self) -> RepetitionRecord | None:
        """The last that can be read. A set-up experiment of version 1 keeps no such records."""
        for number in reversed(self.repetition_numbers()):
            with contextlib.suppress(InputError):
                return self.repetition(number)
        return None

    def echoes(self, number: int) -> Complexes:
        return read_measured_train(self._place / str(number), self.record.step(number).protocol)

    def sound_echoes(
        self, numbers: Iterable[int], damaged: dict[int, str]
    ) -> Iterator[tuple[int, Complexes]]:
        """Those that can be read. Each of the others goes into `damaged`, with the cause."""
        for number in numbers:
            try:
                self.repetition(number)
                echoes = self.echoes(number)
            except InputError as error:
                damaged[number] = error.cause
            else:
                yield number, echoes

    def add_repetition(self, number: int, job_folder: Path, record: RepetitionRecord) -> None:
        files = storage.folder_contents(job_folder) | {
            "data.csv": self._decay_csv(job_folder, self.record.step(number).protocol),
            REPETITION_FILE: format_json(record),
        }
        storage.add_folder(self.path / str(number), files)

    def _decay_csv(self, job_folder: Path, protocol: Protocol) -> str:
        """Each window's mean. DNPLab knows a Prospa folder by a file of this name."""
        means_uv = read_measured_train(job_folder, protocol).mean(axis=1)
        source = "simulated" if self.record.simulated else "measured"
        return "time_us,real_uv,imaginary_uv,source\n" + "".join(
            f"{time_us:.2f},{mean.real:.7g},{mean.imag:.7g},{source}\n"
            for time_us, mean in zip(_window_times_us(protocol), means_uv, strict=True)
        )

    def remove_leftovers(self) -> None:
        """Delete what a killed writer had not finished. Only for the holder of the lock."""
        for leftover in self.path.glob(storage.PARTIAL_PATTERN):
            if leftover.is_dir():
                shutil.rmtree(leftover)
            else:
                leftover.unlink()

    def log(self, message: str) -> None:
        mark = "SIMULATED " if self.record.simulated else ""
        line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {mark}{' '.join(message.split())}\n"
        # A log that cannot be written must not stop a measurement, or hide why it stopped.
        with contextlib.suppress(OSError), (self.path / "run.log").open("ab") as file:
            file.write(line.encode("utf-8"))

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep other programs from acquiring into this folder. A dead holder's lock is free."""
        lock = FileLock(self.path / _LOCK_FILE, timeout=_LOCK_PATIENCE_S)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.path} is being measured by another program.", "Wait for it, or stop it."
            ) from None
        try:
            self.record = self._stored_record()  # the last holder may have changed it
            yield
        finally:
            lock.release()

    @property
    def status(self) -> str:
        """The record's, or "interrupted"."""
        return "interrupted" if self.was_interrupted() else self.record.status

    def was_interrupted(self) -> bool:
        """True when the record says running but no program is."""
        if self.record.status != "running":
            return False
        try:
            with FileLock(self.path / _LOCK_FILE, timeout=0):
                return True
        except OSError:  # held, or a read-only copy
            return False


class RunFolder(Folder[RunRecord]):
    """The folder of an SG-TIETA run."""

    record_file, _record_type = RECORD_FILE, RunRecord

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.series_file = path / "series.csv"
        self.result_file = path / "result.json"
        self.report_file = path / "report.html"

    @classmethod
    def create(
        cls, path: Path, record: RunRecord, table: PulseTable, calibration: Calibration | None
    ) -> "RunFolder":
        files = {"pulse_table.csv": table.to_csv(), RECORD_FILE: format_json(record)}
        if calibration:
            files = {_CALIBRATION_FILE: format_json(calibration)} | files
        storage.write_new_folder(path, files)
        return cls(path)

    def calibration(self) -> Calibration | None:
        """The one that stands."""
        name = self.standing.calibration
        return load_calibration(self.path / name) if name else None

    def file_of(self, calibration: Calibration) -> str | None:
        """Where it came from, if the run was measured with it and records that."""
        file = self.record.calibration_file
        same = (
            file
            and load_calibration(self.path / _CALIBRATION_FILE).identity == calibration.identity
        )
        return file if same else None

    @property
    def amendments(self) -> tuple[Amendment, ...]:
        """Oldest first, as they are on the disk now."""
        file = self.path / _AMENDMENTS_FILE
        return load_json(file, Amendments, "a run's amendments").amendments if file.exists() else ()

    @property
    def standing(self) -> Standing:
        """What the run recorded, as last amended."""
        if amendments := self.amendments:
            return amendments[-1].standing
        calibrated = (self.path / _CALIBRATION_FILE).exists()
        return Standing(
            sample=self.record.sample, calibration=_CALIBRATION_FILE if calibrated else None
        )

    @property
    def sample(self) -> SampleSheet:
        """What the operator has said of the sample, as last amended."""
        return self.standing.sample

    @property
    def known_sample(self) -> SampleSheet:
        """`sample`, with an emulated sample's own values where it gives none."""
        return self.known_under(self.standing)

    def known_under(self, standing: Standing) -> SampleSheet:
        """`known_sample` as it would be after an amendment."""
        emulation = self.record.emulation
        return standing.over(emulation.known if emulation else SampleSheet())

    def keep_calibration(self, calibration: Calibration, within: Transaction | None = None) -> str:
        """Store a copy beside the earlier ones, and return its name."""
        file = self._next_file("calibration-{}.json", 2)
        (within.write if within else storage.write_atomically)(file, format_json(calibration))
        return file.name

    @property
    def labels(self) -> Mapping[str, float]:
        """The numbers that describe it. A damaged file gives none."""
        return labels_or_warning(self.path)[0]

    def add_amendment(self, amendment: Amendment, within: Transaction | None = None) -> None:
        """Only for the holder of the lock."""
        text = format_json(Amendments(amendments=(*self.amendments, amendment)))
        (within.write if within else storage.write_atomically)(self.path / _AMENDMENTS_FILE, text)

    def place_for_replaced(self, file: Path) -> Path:
        """Where a derived file is kept once another takes its place."""
        return self._next_file(f"{file.stem}-replaced-{{}}{file.suffix}", 1)

    def _next_file(self, pattern: str, first: int) -> Path:
        numbered = (self.path / pattern.format(number) for number in itertools.count(first))
        return next(file for file in numbered if not file.exists())


class AmendedRun(RunFolder):
    """A run as it will be once an amendment is on the disk, to draw its report beforehand."""

    def __init__(
        self,
        path: Path,
        pending: Amendment,
        calibration: Calibration | None,
        labels: Mapping[str, float | None] | None = None,
    ) -> None:
        super().__init__(path)
        self._pending, self._calibration, self._labels = pending, calibration, labels or {}

    @property
    def labels(self) -> Mapping[str, float]:
        every = {**super().labels, **self._labels}
        return {name: value for name, value in every.items() if value is not None}

    def calibration(self) -> Calibration | None:
        return self._calibration

    @property
    def amendments(self) -> tuple[Amendment, ...]:
        return (*super().amendments, self._pending)


class ExperimentFolder(Folder[ExperimentRecord]):
    """The folder of a set-up experiment."""

    record_file, _record_type = EXPERIMENT_FILE, ExperimentRecord

    def refuse_unfinished(self) -> None:
        """Raise unless every step is stored."""
        if (done := len(self.repetition_numbers())) < (total := len(self.record.steps)):
            raise InputError(
                f"{self.path} holds {done} of its {total} steps.", unfinished=self.path
            )


def _window_times_us(protocol: Protocol) -> list[float]:
    """From its step's excitation to each stored window, or to the middle of its block."""
    times_us: list[float] = []
    for step in protocol.steps:
        if storage := step.storage:
            times_us.append(2 * sum(step.encoding_heights_us) + 1000 * storage.mixing_ms)
        else:
            times_us += echo_times_us(step.heights_us).tolist()
        if step.readout:
            edges_ms = step.readout.edges_ms
            times_us += (times_us[-1] + 500 * (edges_ms[:-1] + edges_ms[1:])).tolist()
    return times_us


def read_measured_train(folder: Path, protocol: Protocol) -> Complexes:
    """One job's echoes as (echoes, points), without those of a saturating train."""
    file = folder / ECHOES_FILE
    shape = protocol.data_shape
    values = read_array(file).values
    if values.size != shape[0] * shape[1]:
        raise InputError(
            f"{file} holds {values.size} points, but its protocol gives {shape[0]} × {shape[1]}.",
            "Restore the file, or move that repetition's folder out of the run.",
        )
    return values.reshape(shape)[protocol.layout[0].echoes.start :].astype(np.complex128)
