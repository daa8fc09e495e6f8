"""Runs as tasks of the station: `tieta run` and `tieta run --resume`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from instrument import OpenBench, Run, resume
from instrument.bench.connection import Bench
from instrument.console.form import band_fraction
from instrument.console.live_run import LiveFeed
from instrument.console.notice import Message
from instrument.console.station import Station, Task
from instrument.console.wording import error_words
from instrument.engine.acquisition import Forecast
from instrument.experiments.registry import RUN
from instrument.experiments.sg_tieta import RunRequest
from instrument.report import words
from instrument.store.folder import RunFolder, is_run
from instrument.store.record import Schedule
from sequences.errors import InputError


def forecast(request: RunRequest, bench: Bench) -> Forecast:
    """What `--dry-run` says. It raises for a request that would be refused."""
    return OpenBench(bench).forecast(RUN, request)


def start_measurement(station: Station) -> None:
    bench, request = station.bench(), station.form.request(station.calibration)
    label = request.sample.name or bench.emulated_sample().name or "the sample"
    task = Task(f"Measuring {label}", can_finish=True, sample=request.sample.name)
    station.start(task, lambda: _notice(station, acquire(station, task, bench, request)))
    station.form.sample.measured()


def acquire(station: Station, task: Task, bench: Bench, request: RunRequest) -> Run:
    """Measure into a new folder, with the live plots following."""
    path = station.data.new_path("runs", request.sample.name or bench.emulated_sample().name)
    play = partial(OpenBench(bench).play, RUN, request, path, task.control)
    return _followed(station, task, path, play)


def sample_to_resume(station: Station, name: str) -> str | None:
    """The name that the coil must hold for this run. None if an emulator of its own plays it."""
    return None if station.emulator else station.data.run(name).record.sample.name


def resume_measurement(station: Station, name: str, total: str = "", band: str = "") -> None:
    """`total` is a new number of repetitions, and `band` a new aim in per cent, as typed."""
    run = station.data.run(name)
    if station.emulator and not run.record.emulation:
        # Left to itself, `resume` would turn to the bench in the run's record, and fire its RF.
        raise InputError(
            "This run was measured on another bench, and this console drives the emulator.",
            "Start the console with --setup FILE for that bench.",
        )
    bench = None if station.emulator else OpenBench(station.bench())
    aims = Schedule.from_keywords({"repetitions": total.strip() or None}, "The new total")
    label = run.known_sample.name or run.path.name
    task = Task(f"Measuring {label}", can_finish=True, sample=sample_to_resume(station, name))

    given: Any = {"repetitions": aims.repetitions, "until_band": band_fraction(band)}
    go_on = partial(resume, run.path, bench=bench, control=task.control, **given)
    station.start(task, lambda: _notice(station, _followed(station, task, run.path, go_on)))


def _followed(station: Station, task: Task, path: Path, measure: Callable[[], Run]) -> Run:
    station.follow(feed := LiveFeed(path), task)
    try:
        run = measure()
        if run.result:
            feed.conclude(run.result)
        return run
    finally:
        task.can_finish = False
        if is_run(path):
            task.run_name = station.data.name_of(path)
            task.resumable = RunFolder(path).record.resumable


def _notice(station: Station, run: Run) -> Message:
    ending = run.reason or f"Complete after {words.counted(run.repetitions)}."
    if (band := run.band) and band.target and band.reached:
        ending += f" The band is within ±{100 * band.target:g} % of D0."
    if name := run.folder.known_sample.name:
        ending = f"{name[:60]}: {ending}"
    if run.problem:
        cause, remedy = error_words(run.problem)
        return Message("warning", f"{ending} {cause}", remedy)
    if run.result is None:
        return Message("note", ending)
    text = f"{ending} {words.verdict(run.result)}"
    warned = run.result.shown_warnings or (station.task and station.task.warnings)
    if warned or not run.result.trusted:
        return Message("warning", text)
    return Message("note" if run.reason else "done", text)
