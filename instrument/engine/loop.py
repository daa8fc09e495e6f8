"""The one loop: a job for each step of an experiment, each on disk before the next starts."""

import functools
import math
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from instrument.bench.connection import Bench, connected_like
from instrument.bench.drivers.kea import Kea
from instrument.engine.control import Control, Progress, survived
from instrument.engine.experiment import Experiment, Follower
from instrument.engine.spacing import SpacingWatch
from instrument.engine.thermometer import Readings, Thermometer
from instrument.store.folder import Folder
from instrument.store.record import Job, Record, RepetitionRecord
from sequences import notices

_WAIT_STEP_S = 0.5


def logged_warnings(folder: Folder[Any], control: Control) -> Callable[[str], None]:
    """Gives each warning to the folder's log and to the operator, once."""

    @functools.cache
    def warn(warning: str) -> None:
        folder.log(f"Warning: {warning}")
        control.warn(warning)

    return warn


class StepLoop:
    """Plays the steps that a folder still lacks, on a bench that is held."""

    def __init__(
        self,
        experiment: Experiment[Any, Any],
        bench: Bench,
        kea: Kea,
        thermometer: Thermometer,
        folder: Folder[Any],
        control: Control,
    ) -> None:
        self._experiment = experiment
        self._clock = bench.clock
        self._kea = kea
        self._thermometer = thermometer
        self._folder = folder
        self._control = control
        self.steps_done = max(folder.repetition_numbers(), default=0)
        last = folder.last_repetition()
        self._ended = last.ended if last else self._record.created
        self._clock.skip_to(self._ended)
        self._due = self._record.created
        if last:
            self._plan_next_start(last.started)
        self._busy_since: datetime | None = None  # unknown for the first job, which starts up
        self._spacing = SpacingWatch()
        self._has_enough = False
        self.warn = logged_warnings(folder, control)

    @property
    def _record(self) -> Record:
        record: Record = self._folder.record
        return record

    def take_in_unclaimed_job(self) -> None:
        """Store the job that was under way when the last program died, if it finished."""
        record = self._record
        for stored_or_spare in (self.steps_done, 0):
            self._kea.discard(record.job_id(stored_or_spare))
        if self._experiment.fixed_steps and self._schedule_is_met():
            return
        step, job_id = record.step(self.steps_done + 1), record.job_id(self.steps_done + 1)
        kea = self._kea_for(step)
        if job_folder := kea.recover(job_id, step.protocol, self._control.aborting):
            duration = timedelta(seconds=step.protocol.duration_s)
            saved = datetime.fromtimestamp((job_folder / "data.2d").stat().st_mtime, UTC)
            started = max(saved - duration, self._ended)
            self._store(job_folder, started, started + duration, Readings(), recovered=True)
            self._clock.skip_to(started + duration)

    def play(self, follower: Follower) -> None:
        """The follower hears how many steps are on disk, at moments when that delays no job."""
        self._thermometer.log_into(self._folder, self.warn)
        spare_scans = self._experiment.spare_scans if self.steps_done else 0
        while self._wait_until_due(follower):
            step = self._record.step(self.steps_done + 1)
            kea, job_id = self._kea_for(step), self._record.job_id(self.steps_done + 1)
            if spare_scans:
                spare_id = self._record.job_id(0)
                kea.submit(spare_id, step.protocol.changed(acquisition={"scans": spare_scans}))
                kea.wait(spare_id, abort=self._control.aborting)
                kea.discard(spare_id)
                spare_scans = 0
                continue
            started = self._clock.now()
            readings = self._thermometer.start_repetition()
            kea.submit(job_id, step.protocol)
            follower.analyse_up_to(self.steps_done)
            if job_folder := kea.wait(job_id, self._report_scans, self._control.aborting):
                self._clock.job_played(step.protocol.duration_s)
                ended = self._clock.now()
                if self._busy_since and (
                    overrun := self._spacing.warning_after(
                        step.protocol, (ended - self._busy_since).total_seconds()
                    )
                ):
                    self.warn(overrun)
                self._store(job_folder, started, ended, readings)
                self._busy_since = ended
        self._record_the_end()
        follower.analyse_up_to(self.steps_done)

    def _kea_for(self, step: Job) -> Kea:
        held = self._kea
        return held if step.setup == held.setup else Kea(connected_like(step.setup, held.setup))

    def _record_the_end(self) -> None:
        status, reason = "complete", ""
        if self._has_enough:
            self._folder.log(f"The band is reached after {self.steps_done} repetitions.")
        elif not self._schedule_is_met():
            useless = self._control.aborting.is_set() or self._experiment.fixed_steps
            status = "aborted" if useless else "complete"
            reason = (
                f"Stopped by the operator after {self.steps_done} {self._experiment.step_word}s."
            )
        self._folder.update(status=status, reason=reason)
        self._folder.log(f"Run {status}. {reason}")
        if status == "complete":
            self._show(Progress("Finishing the analysis", 1.0, 0.0))

    def _next_start(self) -> datetime:
        return max(self._due, self._clock.now())

    def _plan_next_start(self, started: datetime) -> None:
        interval = timedelta(seconds=self._record.schedule.interval_s)
        # Count from when it was due, so that small delays do not add up over a long series.
        on_time = self.steps_done > 0 and abs(started - self._due) < interval / 100
        self._due = (self._due if on_time else started) + interval

    def _schedule_is_met(self) -> bool:
        record = self._record
        schedule = record.schedule
        if schedule.duration_s is None:
            return self.steps_done >= (schedule.repetitions or 1)
        out_of_time = (self._next_start() - record.created).total_seconds() >= schedule.duration_s
        return self.steps_done >= (schedule.repetitions or math.inf) or (
            self.steps_done > 0 and out_of_time
        )

    def _wait_until_due(self, follower: Follower) -> bool:
        """False when the run should end instead."""
        schedule = self._record.schedule
        stopping = self._control.stopping
        while not stopping.is_set() and not self._schedule_is_met():
            self._has_enough = follower.has_enough(self.steps_done, self._clock.stands_still)
            if self._has_enough or stopping.is_set():
                break
            early_s = (self._next_start() - self._clock.now()).total_seconds()
            temperature_c = self._thermometer.latest_c
            if early_s > 1e-3:
                follower.analyse_up_to(self.steps_done)
                self._report(f"Next repetition in {early_s:.0f} s", 0)
                nap_s = early_s if self._clock.stands_still else max(_WAIT_STEP_S, early_s / 100)
                self._clock.wait(min(early_s, nap_s), stopping)
            elif not schedule.wait_for_temperature:
                return True
            elif temperature_c is None:
                text = "The probe gave no reading, so a repetition did not wait for the band."
                self.warn(notices.warning("probe-silent", text))
                return True
            elif schedule.in_band(temperature_c):
                return True
            else:
                follower.analyse_up_to(self.steps_done)
                self._report(f"Waiting for the temperature band, now {temperature_c:.1f} °C", 0)
                stopping.wait(_WAIT_STEP_S)
            self._busy_since = self._busy_since and self._clock.now()  # a pause is no overrun
        return False

    def _store(
        self,
        job_folder: Path,
        started: datetime,
        ended: datetime,
        readings: Readings,
        recovered: bool = False,
    ) -> None:
        record, number = self._record, self.steps_done + 1
        repetition = RepetitionRecord(
            job_id=record.job_id(number),
            simulated=record.simulated,
            started=started,
            ended=ended,
            temperature_c=readings.mean_c,
            outside_temperature_band=readings.outside_band,
            recovered=recovered,
        )
        self._folder.add_repetition(number, job_folder, repetition)
        self._plan_next_start(started)
        self.steps_done, self._ended = number, ended
        self._kea.discard(repetition.job_id)
        how = "taken in from the job folder" if recovered else "stored"
        self._folder.log(f"{self._experiment.step_word.capitalize()} {number} {how}.")

    def _report_scans(self, scans: int) -> None:
        record, number = self._record, self.steps_done + 1
        total = max(record.schedule.expected_repetitions(record.protocol), number)
        at_most = "at most " if record.schedule.until_band else ""
        activity = f"{self._experiment.step_word.capitalize()} {number} of {at_most}{total}"
        protocol, into_step_ms = record.step(number).protocol, 0.0
        for step in protocol.steps:
            into_step_ms += min(max(scans, 0), step.scans) * protocol.repetition_time_ms(step)
            scans -= step.scans
        self._report(activity, into_step_ms)

    def _report(self, activity: str, into_step_ms: float) -> None:
        total_s = self._record.duration_s()
        done_s = min(self._record.duration_s(self.steps_done) + into_step_ms / 1000, total_s)
        self._show(
            Progress(activity, done_s / total_s, total_s - done_s, self._thermometer.latest_c)
        )

    def _show(self, progress: Progress) -> None:
        with survived("The progress could not be shown", self.warn):
            self._control.on_progress(progress)
