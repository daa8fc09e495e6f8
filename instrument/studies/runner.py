"""Runs the chosen studies into one folder: for each its acquisitions, then its evaluation."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from analysis.liquids import known_liquid, liquid_names
from instrument.bench.emulator import start_emulator
from instrument.engine import acquisition
from instrument.engine.control import Control, Progress
from instrument.engine.experiment import Experiment
from instrument.experiments.sg_tieta import RunRequest, SgTieta
from instrument.results.measurement import Measurement, load_measurement
from instrument.store import storage
from instrument.store.record import Schedule
from instrument.store.sample_sheet import SampleSheet
from instrument.studies import echo_shapes, mixtures, monte_carlo, pulse_accuracy, samples
from instrument.studies.report import Report
from instrument.studies.study import Inputs, Outcome, Study, StudyRun, seed_for
from sequences.errors import InputError

STUDIES = {
    study.name: study
    for study in (
        monte_carlo.STUDY,
        pulse_accuracy.STUDY,
        echo_shapes.STUDY,
        samples.STUDY,
        mixtures.STUDY,
    )
}
QUICK_REPETITIONS = 3
_TYPICAL_REPETITION_S = 0.15  # until this machine's own pace is known
_REPETITIONS_TO_LEARN_PACE = 20


class _StoppedError(Exception):
    pass


class _StoredOnly(SgTieta):
    """A run without series.csv: no study reads it, and every row costs an inversion."""

    follow = Experiment.follow


def run_studies(
    folder: Path,
    names: Sequence[str] = (),
    seed: int = 0,
    quick: bool = False,
    control: Control | None = None,
) -> Report:
    """All studies unless some are named. Each is on disk before the next starts."""
    studies = _chosen(names)
    storage.create_output_folder(folder)
    report = Report(folder, seed, quick, [study.name for study in studies])
    runner = _Runner(report, studies, control or Control())
    try:
        for study in studies:
            report.add(study, runner.carry_out(study))
    except (_StoppedError, KeyboardInterrupt):
        report.write()
    return report


def _chosen(names: Sequence[str]) -> list[Study]:
    if unknown := [name for name in names if name not in STUDIES]:
        raise InputError(
            f"There is no study called {unknown[0]!r}.", f"Name one of: {', '.join(STUDIES)}."
        )
    return [study for study in STUDIES.values() if not names or study.name in names]


def _sample_sheet(sample: str) -> SampleSheet:
    """The paper's own D0, without which water would be calibrated with a tabulated one."""
    if sample not in liquid_names():
        return SampleSheet()
    liquid = known_liquid(sample)
    return SampleSheet(d0_um2_per_ms=liquid.d0_um2_per_ms, d0_sd_um2_per_ms=liquid.d0_sd)


class _Runner:
    def __init__(self, report: Report, studies: Sequence[Study], control: Control) -> None:
        self._report = report
        self._control = control
        self._measurements: dict[str, Measurement] = {}
        runs = {run.name: run for study in studies for run in study.runs}.values()
        self._total_work = sum(map(self._repetitions, runs)) + sum(map(self._own_work, studies))
        self._allotted_work = 0.0
        self._started_s = time.monotonic()

    def carry_out(self, study: Study) -> Outcome:
        for run in study.runs:
            if run.name not in self._measurements:
                self._measurements[run.name] = self._acquire(study, run)
        show = self._allot(study, self._own_work(study))

        def advance(activity: str, fraction: float) -> None:
            self._stop_if_asked()
            show(activity, fraction)

        advance("evaluating", 0)
        outcome = study.evaluate(
            Inputs(self._report.seed, self._report.quick, self._measurements, advance)
        )
        show("drawing", 1)
        return outcome

    def _acquire(self, study: Study, run: StudyRun) -> Measurement:
        self._stop_if_asked()
        repetitions = self._repetitions(run)
        show = self._allot(study, repetitions)
        # Its warnings, such as the paper's short repetition time, stay in the run's own log.
        control = replace(
            self._control,
            on_progress=lambda progress: show(run.name, progress.fraction),
            on_warning=lambda _: None,
        )
        schedule = Schedule(repetitions=repetitions)
        request = RunRequest(run.protocol, schedule, _sample_sheet(run.sample))
        with start_emulator(run.sample, seed=seed_for(self._report.seed, run.name)) as bench:
            path = self._report.folder / "runs" / run.name
            finished = acquisition.start(_StoredOnly(), bench, request, path, control)
        self._stop_if_asked()
        return load_measurement(finished.path)

    def _repetitions(self, run: StudyRun) -> int:
        return min(run.repetitions, QUICK_REPETITIONS) if self._report.quick else run.repetitions

    def _own_work(self, study: Study) -> float:
        return study.quick_own_work if self._report.quick else study.own_work

    def _stop_if_asked(self) -> None:
        if self._control.stopping.is_set():
            raise _StoppedError

    def _allot(self, study: Study, work: float) -> Callable[[str, float], None]:
        """The next stretch of the progress bar."""
        before = self._allotted_work
        self._allotted_work += work

        def show(activity: str, fraction: float) -> None:
            done = before + fraction * work
            elapsed_s = time.monotonic() - self._started_s
            pace_s = (elapsed_s + _REPETITIONS_TO_LEARN_PACE * _TYPICAL_REPETITION_S) / (
                done + _REPETITIONS_TO_LEARN_PACE
            )
            remaining_s = pace_s * (self._total_work - done)
            self._control.on_progress(
                Progress(f"{study.name}: {activity}", done / self._total_work, remaining_s)
            )

        return show
