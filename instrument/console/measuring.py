"""Runs as tasks of the station: `tieta run` and `tieta run --resume`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from instrument.bench.connection import Bench
from instrument.console.live_run import LiveFeed
from instrument.console.notice import Notice
from instrument.console.station import Station, Task
from instrument.engine.control import Progress
from instrument.engine.summary import summarise_run
from instrument.experiments.sg_tieta import RunRequest, check_request, resume_run, start_run
from instrument.report import words
from instrument.store.folder import RunFolder, is_run
from instrument.store.record import Schedule
from sequences.errors import InputError


@dataclass(frozen=True)
class Forecast:
    duration: str
    warnings: list[str]


def forecast(request: RunRequest, bench: Bench) -> Forecast:
    """What `--dry-run` says. It raises for a request that would be refused."""
    warnings = check_request(request, bench)
    protocol, schedule = request.protocol, request.schedule
    duration = words.duration_words(schedule.expected_duration_s(protocol))
    count = f"{schedule.expected_repetitions(protocol):,} × {protocol.acquisition.scans}"
    return Forecast(f"{count} scans take {duration}.", warnings)


def start_measurement(station: Station) -> None:
    bench, request = station.bench(), station.form.request(station.calibration)
    label = request.sample.name or bench.emulated_sample().name or "the sample"
    task = Task(f"Measuring {label}", can_finish=True)
    station.start(task, lambda: conclude(station, task, acquire(station, task, bench, request)))


def acquire(station: Station, task: Task, bench: Bench, request: RunRequest) -> RunFolder:
    path = station.data.new_path("runs", request.sample.name or bench.emulated_sample().name)
    return _followed(station, task, path, lambda: start_run(bench, request, path, task.control))


def resume_measurement(station: Station, name: str, total: str = "") -> None:
    """`total` is a new number of repetitions, as typed."""
    run = station.data.run(name)
    if station.emulator and not run.record.emulation:
        # Left to itself, resume_run would turn to the bench in the run's record, and fire its RF.
        raise InputError(
            "This run was measured on another bench, and this console drives the emulator.",
            "Start the console with --setup FILE for that bench.",
        )
    bench = None if station.emulator else station.bench()
    schedule = Schedule.from_mapping({"repetitions": total.strip() or None}, "The new total")
    label = run.record.known_sample.name or run.path.name
    task = Task(f"Measuring {label}", can_finish=True)

    def resume() -> RunFolder:
        assert station.feed is not None
        station.feed.take_in_series()
        return resume_run(run, bench, task.control, schedule.repetitions)

    station.start(task, lambda: conclude(station, task, _followed(station, task, run.path, resume)))


def can_resume(run: RunFolder) -> bool:
    """Whether it ended before its schedule was met."""
    return run.record.status != "complete" or bool(run.record.reason)


def _followed(
    station: Station, task: Task, path: Path, measure: Callable[[], RunFolder]
) -> RunFolder:
    station.feed = LiveFeed(path)
    task.control.on_repetition = station.feed.add
    try:
        return measure()
    finally:
        task.can_finish = False
        if is_run(path):
            task.run_name = station.data.name_of(path)
            task.resumable = can_resume(RunFolder(path))


def conclude(station: Station, task: Task, run: RunFolder) -> Notice:
    """Save result and report. Data that hold no decay are still a finished run."""
    count = len(run.repetition_numbers())
    ending = run.record.reason or f"Complete after {count:,} repetition{'s' * (count != 1)}."
    if not count:
        return Notice("note", ending)
    task.can_abort = False
    task.report(Progress("Writing the result and the report", task.progress.fraction, 0.0))
    try:
        _, result = summarise_run(run)
    except InputError as error:
        run.log(f"No result: {error}")
        cause = f"{ending} The data are stored, but give no result. {error.cause}"
        return Notice("warning", cause, error.remedy)
    if station.feed:
        station.feed.conclude(result)
    for warning in result.warnings:
        task.control.warn(warning)
    return Notice("note" if run.record.reason else "done", f"{ending} {words.verdict(result)}")
