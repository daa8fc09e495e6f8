"""The state that every tab shares, and the one task that may hold the bench."""

import contextlib
import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from analysis.calibration import Calibration, Conditions
from instrument.bench import coil
from instrument.bench.connection import Bench
from instrument.console.bench_source import BenchSource, Emulator
from instrument.console.data_folder import DataFolder
from instrument.console.form import Form
from instrument.console.live_run import LiveFeed, LiveRun
from instrument.console.monitor import Monitor
from instrument.console.notice import Message, fault_notice
from instrument.engine.control import Control, Progress
from instrument.results.calibrating import calibration_doubts
from sequences.errors import InputError
from sequences.limits import find_faults
from sequences.protocol import RECOMMENDED_PRESET, load_protocol, preset_names

DEFAULT_PROTOCOL = RECOMMENDED_PRESET
OWN_CYCLE = "cycle-for-this-bench"  # the name of one designed where that preset cannot be played
_EMULATOR_TUNING_FILE = "emulator-tuning.toml"
_MOST_WARNINGS = 50
_doubts_about = functools.lru_cache(maxsize=1024)(calibration_doubts)  # pages ask at every tick


@dataclass(eq=False)
class Task:
    """Work on the bench. It stays in view after it has ended, with its outcome."""

    title: str
    step: str | None = None  # of the guide
    control: Control = field(default_factory=Control)
    progress: Progress = field(default_factory=lambda: Progress("Connecting", 0.0, 0.0))
    warnings: tuple[str, ...] = ()
    run_name: str | None = None
    resumable: bool = False
    can_finish: bool = False
    can_abort: bool = True
    outcome: Message | None = None
    ended: threading.Event = field(default_factory=threading.Event)
    of_plans: bool = False
    subject: object = None  # `Station.subject` when it began
    sample: str | None = None  # the name that it measures under, if it needs a sample in the coil

    def __post_init__(self) -> None:
        self.control.on_progress = self.report
        self.control.on_warning = self._keep_warning

    def report(self, progress: Progress) -> None:
        self.progress = progress

    def _keep_warning(self, warning: str) -> None:
        self.warnings = (*self.warnings, warning)[:_MOST_WARNINGS]


class Station:
    def __init__(self, source: BenchSource, data: DataFolder) -> None:
        self.source = source
        self.emulator = source if isinstance(source, Emulator) else None
        self.data = data
        if self.emulator:
            self.emulator.keep_tuning_in(data.path / _EMULATOR_TUNING_FILE)
        self.form = Form(DEFAULT_PROTOCOL, load_protocol(DEFAULT_PROTOCOL))
        self.task: Task | None = None
        self.feed: LiveFeed | None = None
        self.calibration_name = ""
        self.in_coil: str | None = None  # the name last confirmed, as of `look_at_coil`
        self.look_for_files()
        self.choose_protocol(self._first_protocol())
        self.monitor = Monitor(source)
        self._starting = threading.Lock()
        self._closed = False

    @property
    def busy(self) -> bool:
        return self.task is not None and not self.task.ended.is_set()

    @property
    def simulated(self) -> bool:
        return self.source.setup.simulated

    @property
    def live(self) -> LiveRun | None:
        return self.feed.shown if self.feed else None

    @property
    def calibration(self) -> Calibration | None:
        return self.calibrations.get(self.calibration_name)

    @property
    def emulated_sample(self) -> str:
        """What the emulator's coil holds. Blank on any other bench."""
        return self.emulator.sample if self.emulator else ""

    @property
    def subject(self) -> tuple[str, str]:
        """Differs once another sample is named or loaded."""
        return str(self.form.fields["sample.name"] or "").strip(), self.emulated_sample

    def calibration_doubts(self, name: str) -> list[str]:
        """What speaks against a calibration: its own warnings, and a failed verification."""
        return [*_doubts_about(self.calibrations[name])] if name in self.calibrations else []

    @property
    def verified(self) -> bool | None:
        """Whether the calibration in use passed its verification. None if it has had none."""
        verdict = self.calibration.verdict if self.calibration else None
        return verdict.passed if verdict else None

    def fits(self, calibration: Calibration) -> bool:
        """Whether it holds for this bench and the protocol of the form, if that is a valid one."""
        try:
            conditions = Conditions.of(self.form.protocol(), self.source.setup)
        except InputError:
            return True
        with contextlib.suppress(InputError):
            calibration.check(conditions)
            return self.simulated or not calibration.simulated
        return False

    def follow(self, feed: LiveFeed, task: Task) -> None:
        """Have the live plots show the run that this task is about to measure or resume."""
        self.feed = feed
        feed.take_in_series()
        task.control.on_repetition, task.control.on_running = feed.add, feed.update_running

    def forget_results_of(self, run: Path) -> None:
        """The run was corrected, so what Measure shows of it is out of date."""
        if self.feed and self.feed.path == run:
            self.feed = None
            if self.task and not self.busy:
                self.task.outcome = None

    def bench(self) -> Bench:
        bench = self.source.bench()
        if self.form.fields["no_probe"]:
            bench.setup = bench.setup.changed(opsens=None)
        return bench

    def look_for_files(self) -> None:
        self.protocol_names = [*preset_names(), *self.data.protocols()]
        self.calibrations = self.data.calibrations()
        if self.calibration_name not in self.calibrations:
            self.calibration_name = ""

    def choose_protocol(self, name: str) -> None:
        """A calibration that does not fit it gives way to one that does, or to none."""
        path = name if name in preset_names() else self.data.path / name
        self.form.take_protocol(name, load_protocol(path))
        if not (self.calibration and self.fits(self.calibration)):
            self.calibration_name = self._newest_fitting_calibration()

    def save_protocol(self, name: str) -> None:
        if not name.strip():
            raise InputError("The protocol has no name.", "Type one, then save.")
        saved = self.data.save_protocol(self.form.protocol().changed(name=name.strip()))
        self.look_for_files()
        self.choose_protocol(saved)

    def choose_calibration(self, name: str) -> None:
        self.calibration_name = name

    def adopt_calibration(self, calibration: Calibration) -> None:
        name = self.data.save_calibration(calibration)
        self.look_for_files()
        self.calibration_name = name

    def swap_sample(self, sample: str) -> None:
        assert self.emulator is not None
        self.refuse_if_busy()
        if self.emulator.sample != sample:
            self.emulator.load_sample(sample)
            self.form.sample.coil_changed()
            self.forget_the_coil()

    def forget_the_coil(self) -> None:
        """The next measurement then needs the operator's word on what the coil holds."""
        coil.forget(self.source.setup)
        self.in_coil = None

    def look_at_coil(self) -> str | None:
        """The name last confirmed, here or by another program that drives this bench."""
        self.in_coil = coil.last_confirmed(self.source.setup)
        return self.in_coil

    def coil_holds_another(self, name: str) -> bool:
        """Whether a measurement under this name needs the operator's word first."""
        return self.look_at_coil() not in (None, name)

    def confirm_sample(self, name: str) -> None:
        """The operator says that the sample of this name is in the coil."""
        self.refuse_if_busy()
        coil.confirm(self.source.setup, name)
        self.in_coil = name

    def refuse_if_busy(self) -> None:
        if self.task and self.busy:
            raise InputError(
                f"The bench is busy: {self.task.title}.", "Wait for it, or press Finish or Abort."
            )

    def start(self, task: Task, work: Callable[[], Message]) -> None:
        """Run the work on a thread that belongs to no tab."""
        with self._starting:
            if self._closed:
                raise InputError("The console is closing.", "Start it again.")
            self.refuse_if_busy()
            if task.sample is not None and self.coil_holds_another(task.sample):
                raise InputError(
                    f"The sample last confirmed was {coil.sample_words(self.in_coil or '')}.",
                    f"Confirm that {coil.sample_words(task.sample)} is in the coil.",
                )
            task.subject = self.subject
            self.task = task
        threading.Thread(target=self._work, args=(task, work), name="task", daemon=True).start()

    def finish(self) -> None:
        if self.task:
            self.task.control.finish()

    def abort(self) -> None:
        if self.task:
            self.task.control.abort()

    def close(self) -> None:
        """Abort the task, and wait until its data are safe."""
        with self._starting:
            self._closed = True
        self.abort()
        while self.task and not self.task.ended.wait(0.2):
            pass  # on Windows an endless wait would not hear a second Ctrl-C
        self.monitor.close()

    def _work(self, task: Task, work: Callable[[], Message]) -> None:
        try:
            with self.monitor.paused():
                task.outcome = work()
        except Exception as error:
            task.outcome = fault_notice(error)
        finally:
            self.look_at_coil()
            task.ended.set()

    def _first_protocol(self) -> str:
        """The recommended preset, or where it cannot be played a cycle designed for this bench."""
        own = [name for name in self.data.protocols() if Path(name).stem.startswith(OWN_CYCLE)]
        for name in (DEFAULT_PROTOCOL, *own):
            with contextlib.suppress(InputError):
                protocol = load_protocol(self.data.path / name if name in own else name)
                if not find_faults(protocol, self.source.setup):
                    return name
        return DEFAULT_PROTOCOL

    def _newest_fitting_calibration(self) -> str:
        """One that is in doubt is taken only if there is no other."""
        fitting = [
            name
            for name, calibration in self.calibrations.items()
            if calibration.simulated == self.simulated and self.fits(calibration)
        ]
        sound = (name for name in fitting if not self.calibration_doubts(name))
        return next(sound, next(iter(fitting), ""))
