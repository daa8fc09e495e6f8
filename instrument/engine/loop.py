"""The loop of a run: one job for each repetition, each on disk before the next starts."""

import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

from instrument.bench.connection import Bench
from instrument.bench.drivers.kea import Kea
from instrument.engine.control import Control, Progress
from instrument.engine.live import LiveAnalysis
from instrument.engine.thermometer import Readings, Thermometer
from instrument.store.folder import RunFolder
from instrument.store.record import RepetitionRecord

_WAIT_STEP_S = 0.5


class RepetitionLoop:
    def __init__(
        self, bench: Bench, kea: Kea, thermometer: Thermometer, run: RunFolder, control: Control
    ) -> None:
        self._clock = bench.clock
        self._kea = kea
        self._thermometer = thermometer
        self._run = run
        self._control = control
        self._protocol = run.record.protocol
        self._done = max(run.repetition_numbers(), default=0)
        self._last = run.repetition(self._done) if self._done else None
        self._clock.skip_to(self._last.ended if self._last else run.record.created)
        self._due = run.record.created
        if self._last:
            self._plan_next_start(self._last.started)
        self._warned: set[str] = set()
        self._live = LiveAnalysis(run, control, self.warn)

    def warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._run.log(f"Warning: {warning}")
            self._control.warn(warning)

    def take_in_unclaimed_job(self) -> None:
        """Store the job that was under way when the last program died, if it finished."""
        record = self._run.record
        if self._last:
            self._kea.discard(self._last.job_id)
        job_id = record.job_id(self._done + 1)
        if job_folder := self._kea.recover(job_id, self._protocol, self._control.aborting):
            duration = timedelta(seconds=self._protocol.duration_s)
            saved = datetime.fromtimestamp((job_folder / "data.2d").stat().st_mtime, UTC)
            started = max(saved - duration, self._last.ended if self._last else record.created)
            self._store(job_folder, started, started + duration, Readings(), recovered=True)
            self._clock.skip_to(started + duration)

    def repeat(self) -> None:
        run, control = self._run, self._control
        self._thermometer.log_into(run)
        with self._live as live:
            while self._wait_until_due():
                started = self._clock.now()
                readings = self._thermometer.start_repetition()
                job_id = run.record.job_id(self._done + 1)
                self._kea.submit(job_id, self._protocol)
                live.analyse_up_to(self._done)  # only now, so that it never delays a job
                job_folder = self._kea.wait(job_id, self._report_scans, control.aborting)
                if job_folder:
                    self._store(job_folder, started, self._clock.now(), readings)
            self._record_the_end()
            live.analyse_up_to(self._done)

    def _record_the_end(self) -> None:
        status, reason = "complete", ""
        if not self._schedule_is_met():
            status = "aborted" if self._control.aborting.is_set() else "complete"
            reason = f"Stopped by the operator after {self._done} repetitions."
        self._run.update(status=status, reason=reason)
        self._run.log(f"Run {status}. {reason}")
        if status == "complete":
            self._control.on_progress(Progress("Finishing the analysis", 1.0, 0.0))

    def _next_start(self) -> datetime:
        return max(self._due, self._clock.now())

    def _plan_next_start(self, started: datetime) -> None:
        interval = timedelta(seconds=self._run.record.schedule.interval_s)
        # Count from when it was due, so that small delays do not add up over a long series.
        on_time = self._done > 0 and abs(started - self._due) < interval / 100
        self._due = (self._due if on_time else started) + interval

    def _schedule_is_met(self) -> bool:
        record = self._run.record
        schedule = record.schedule
        if schedule.duration_s is None:
            return self._done >= (schedule.repetitions or 1)
        out_of_time = (self._next_start() - record.created).total_seconds() >= schedule.duration_s
        return self._done >= (schedule.repetitions or math.inf) or (self._done > 0 and out_of_time)

    def _wait_until_due(self) -> bool:
        """False when the run should end instead."""
        schedule = self._run.record.schedule
        stopping = self._control.stopping
        while not stopping.is_set() and not self._schedule_is_met():
            early_s = (self._next_start() - self._clock.now()).total_seconds()
            temperature_c = self._thermometer.latest_c
            if early_s > 1e-3:
                self._live.analyse_up_to(self._done)
                self._report(f"Next repetition in {early_s:.0f} s", 0)
                self._clock.wait(min(early_s, max(_WAIT_STEP_S, early_s / 100)), stopping)
            elif not schedule.wait_for_temperature:
                return True
            elif temperature_c is None:
                self.warn("The probe gave no reading, so a repetition did not wait for the band.")
                return True
            elif schedule.in_band(temperature_c):
                return True
            else:
                self._live.analyse_up_to(self._done)
                self._report(f"Waiting for the temperature band, now {temperature_c:.1f} °C", 0)
                stopping.wait(_WAIT_STEP_S)
        return False

    def _store(
        self,
        job_folder: Path,
        started: datetime,
        ended: datetime,
        readings: Readings,
        recovered: bool = False,
    ) -> None:
        run, number = self._run, self._done + 1
        repetition = RepetitionRecord(
            job_id=run.record.job_id(number),
            simulated=run.record.simulated,
            started=started,
            ended=ended,
            temperature_c=readings.mean_c,
            outside_temperature_band=readings.outside_band,
            recovered=recovered,
        )
        run.add_repetition(number, job_folder, repetition)
        self._plan_next_start(started)
        self._done, self._last = number, repetition
        self._kea.discard(repetition.job_id)
        run.log(f"Repetition {number} {'taken in from the job folder' if recovered else 'stored'}.")

    def _report_scans(self, scans: int) -> None:
        total = self._run.record.schedule.expected_repetitions(self._protocol)
        self._report(f"Repetition {self._done + 1} of {max(total, self._done + 1)}", scans)

    def _report(self, activity: str, scans: int) -> None:
        schedule = self._run.record.schedule
        total_s = schedule.expected_duration_s(self._protocol)
        done_s = self._done * schedule.period_s(self._protocol)
        done_s += scans * self._protocol.acquisition.repetition_time_ms / 1000
        done_s = min(done_s, total_s)
        self._control.on_progress(
            Progress(activity, done_s / total_s, total_s - done_s, self._thermometer.latest_c)
        )
