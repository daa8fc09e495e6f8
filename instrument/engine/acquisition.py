"""Forecasting, starting and resuming any experiment, and recording how it ended."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from instrument.bench import coil
from instrument.bench.connection import Bench, connected_like
from instrument.engine.control import Control, survived
from instrument.engine.experiment import Experiment, Place, Request
from instrument.engine.loop import StepLoop, logged_warnings
from instrument.engine.resume_checks import new_schedule, refuse_other_settings
from instrument.engine.thermometer import Thermometer
from instrument.report.words import duration_words
from instrument.store import storage
from instrument.store.folder import Folder
from instrument.store.record import (
    Record,
)
from instrument.store.version import VERSION
from sequences import notices
from sequences.errors import DeviceError, InputError, TietaError


@dataclass(frozen=True)
class Forecast:
    """What a request would take. `duration` says it in a sentence."""

    steps: int
    duration_s: float
    duration: str
    warnings: list[str]


def forecast(experiment: Experiment[Request, Any], request: Request, bench: Bench) -> Forecast:
    """Play nothing, but refuse whatever `start` would."""
    record, warnings = experiment.prepare(request, bench)
    steps = record.schedule.expected_repetitions(record.protocol)
    scans = f"{steps:,} × {record.protocol.scans} scans take"
    subject = "This takes" if experiment.fixed_steps else scans
    duration_s = record.duration_s()
    sentence = f"{subject} {duration_words(duration_s)}."
    if record.schedule.until_band:
        sentence = f"At most {sentence} The run ends sooner if it reaches its band."
    return Forecast(steps, duration_s, sentence, list(warnings))


def start(
    experiment: Experiment[Request, Place],
    bench: Bench,
    request: Request,
    path: Path,
    control: Control,
) -> Place:
    """Measure into a new folder. Returns when complete or aborted, and raises on a fault."""
    storage.refuse_existing(path)
    record, warnings = experiment.prepare(request, bench)
    with bench.held(record.protocol.stores) as kea, Thermometer(bench) as thermometer:
        emulation = bench.emulation(record.protocol)
        record = record.changed(created=bench.clock.now(), emulation=emulation)
        folder = experiment.create(path, record, request)
        with folder.held():
            folder.log(f"Run {record.id} started with sg-tieta {record.software_version}.")
            loop = StepLoop(experiment, bench, kea, thermometer, folder, control)
            for warning in warnings:
                loop.warn(warning)
            _record_the_sample(bench, record, loop.warn)
            with experiment.follow(folder, control, loop.warn) as live, _outcome_recorded(folder):
                loop.play(live)
    return folder


def resume(
    experiment: Experiment[Any, Place],
    folder: Place,
    bench: Bench | None,
    control: Control,
    repetitions: int | None = None,
    until_band: float | None = None,
) -> Place:
    """Go on, by default on the bench that the folder records.

    `repetitions` is a new total, and `until_band` a new band to end at. A new total alone drops a
    band that has been reached.
    """
    extended = repetitions is not None or until_band is not None
    if extended and experiment.fixed_steps:
        raise InputError(
            "A set-up experiment has a fixed number of steps.", "Give no new total or band."
        )
    with contextlib.ExitStack() as stack:
        stack.enter_context(folder.held())
        record: Record = folder.record
        stored = max(folder.repetition_numbers(), default=0)
        if not record.resumable and not extended:
            # A kill, or a locked file, may have left the work beside it unfinished.
            with experiment.follow(folder, control, logged_warnings(folder, control)) as live:
                live.analyse_up_to(stored)
            return folder
        schedule = new_schedule(record, stored, repetitions, until_band)
        bench = bench or stack.enter_context(_recorded_bench(record, stored))
        refuse_other_settings(record, bench.setup)
        kea = stack.enter_context(bench.held(record.protocol.stores))
        thermometer = stack.enter_context(Thermometer(bench))
        loop = StepLoop(experiment, bench, kea, thermometer, folder, control)
        with experiment.follow(folder, control, loop.warn) as live, _outcome_recorded(folder):
            folder.remove_leftovers()
            folder.log(f"Resumed with sg-tieta {VERSION}.")
            warn_of_another_sample(bench, record.sample.name, loop.warn)
            _record_the_sample(bench, record, loop.warn)
            loop.take_in_unclaimed_job()
            enough = live.has_enough(loop.steps_done, patient=True) if until_band is None else False
            if enough and extended:
                schedule = schedule.changed(until_band=None)
            folder.update(
                format_version=type(record).model_fields["format_version"].default,
                status="running",
                reason="",
                attempt=record.attempt + 1,
                schedule=schedule,
                setup=bench.setup,
            )
            loop.play(live)
    return folder


def warn_of_another_sample(bench: Bench, name: str, warn: Callable[[str], None]) -> None:
    """For work that goes on after a stop. A front end that can ask has the name confirmed first."""
    if (last := coil.last_confirmed(bench.setup)) not in (None, name):
        text = (
            f"This goes on with {coil.sample_words(name)}, but the sample last confirmed in the "
            f"coil was {coil.sample_words(last or '')}."
        )
        remedy = "If the tube was not changed back, leave out what is measured from here on."
        warn(notices.warning("sample-unconfirmed", text, remedy))


def _record_the_sample(bench: Bench, record: Record, warn: Callable[[str], None]) -> None:
    with survived("The coil's sample was not recorded", warn):
        coil.confirm(bench.setup, record.sample.name)


@contextlib.contextmanager
def _recorded_bench(record: Record, jobs_done: int) -> Iterator[Bench]:
    if record.emulation is None:
        yield Bench(record.setup)
        return
    from instrument.bench.emulator import reopen_emulator

    with reopen_emulator(record, jobs_done) as bench:
        # The run may have been made with settings of its own, tuned on this emulator.
        bench.setup = connected_like(record.setup, bench.setup)
        yield bench


@contextlib.contextmanager
def _outcome_recorded(folder: Folder[Any]) -> Iterator[None]:
    """Whatever ends the experiment early is written into its record and its log."""
    try:
        try:
            yield
        except OSError as error:
            if not folder.path.exists():
                raise DeviceError(
                    f"The folder {folder.path} has gone: it was renamed or moved, or its drive is "
                    "no longer there.",
                    "Put it back, or resume it under its new name. A finished job waits in the job "
                    "folder.",
                ) from error
            raise DeviceError(
                f"Data could not be stored in {folder.path}: {error.strerror}.",
                "Free some space or restore the drive. A finished job waits in the job folder.",
            ) from error
    except BaseException as error:
        reason = error.cause if isinstance(error, TietaError) else repr(error)
        status = "aborted" if isinstance(error, KeyboardInterrupt) else "failed"
        folder.log(f"Run {status}: {reason}")
        with contextlib.suppress(OSError):
            folder.update(status=status, reason=reason)
        if isinstance(error, DeviceError):
            error.unfinished = folder.path
        raise
