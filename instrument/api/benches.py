"""Opening a bench, real or emulated, and playing experiments on it."""

import contextlib
import weakref
from pathlib import Path
from typing import Any

from instrument.api import display
from instrument.api.arguments import (
    AnyPath,
    AnyProtocol,
    as_path,
    run_request,
    sample_file,
    tuning_request,
)
from instrument.api.data import Run
from instrument.api.tuning import Tuning
from instrument.bench.connection import Bench
from instrument.engine import acquisition
from instrument.engine.acquisition import Forecast
from instrument.engine.control import Control
from instrument.engine.experiment import Conclusion, Experiment
from instrument.experiments import plans
from instrument.experiments.registry import RUN, find_experiment
from instrument.experiments.runner import open_folder, set_up_experiment
from instrument.experiments.set_up import TuningRequest
from instrument.experiments.sg_tieta import RunRequest
from instrument.store.folder import RunFolder
from instrument.store.record import Schedule
from sequences.bench_setup import Setup, load_setup
from sequences.errors import InputError


class OpenBench(contextlib.AbstractContextManager["OpenBench"]):
    """A bench to measure on. Each method takes a `Control`, or else shows progress on stderr."""

    def __init__(self, connection: Bench, setup_file: Path | None = None) -> None:
        self.connection = connection
        self._setup_file = setup_file
        self._cleanup = contextlib.ExitStack()
        self._close = weakref.finalize(self, self._cleanup.close)

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the emulator. A real bench is held only while it measures."""
        self._close()

    @property
    def setup(self) -> Setup:
        """The bench's connections, tuning and limits."""
        return self.connection.setup

    def load_sample(self, sample: AnyPath) -> None:
        """Put another sample in the emulator's coil: a built-in one, or a TOML file."""
        if not (load := getattr(self._bench, "load_sample", None)):
            raise InputError("This bench is no emulator of ours.", "Change the sample by hand.")
        load(str(as_path(sample)))

    def measure(
        self,
        protocol: AnyProtocol,
        out: AnyPath,
        *,
        control: Control | None = None,
        **settings: Any,
    ) -> Run:
        """Measure SG-TIETA into the new folder `out`, and save its result and report there.

        Settings: `repetitions`, `scans`, `calibration`; `interval_s`, `duration_s`, `until_band`,
        `temperature_band_c`, `wait_for_temperature`; and of the sample `name`, `notes`,
        `d0_um2_per_ms`, `t1_ms`, `t2_ms`, or a sheet as `sample`; and a `label`, such as
        {"depth_um": 300}.
        """
        run: Run = self.play(RUN, run_request(protocol, **settings), out, control)
        return run

    def tune(
        self,
        experiment: str,
        out: AnyPath,
        *,
        apply: bool = False,
        control: Control | None = None,
        **settings: Any,
    ) -> Tuning:
        """Play a set-up experiment, such as "amplitude" or "t2", into the new folder `out`.

        `apply` puts what it proposes into this bench's setup, and its file. A file given as
        `sample` takes the value found, unless that is in doubt. Other settings: `protocol`,
        `scans`, `sweep_db`, `pure_liquid`, and the sample's values as for `measure`.
        """
        name = set_up_experiment(experiment).name
        tuning: Tuning = self.play(name, tuning_request(**settings), out, control)
        if tuning.status == "complete":
            if apply:
                self.apply(tuning)
            if file := sample_file(settings):
                tuning.apply_to_sample(file)
        return tuning

    def apply(self, tuning: Tuning) -> None:
        """Use the settings that a set-up experiment proposes, and keep them in the setup file."""
        if self._setup_file:
            tuning.apply_to_setup(self._setup_file)
        self.connection.setup = self.setup.changed(**tuning.finding.setup_changes)

    def forecast(self, experiment: str, request: RunRequest | TuningRequest) -> Forecast:
        """How long `play` would take. It plays nothing, but refuses what `play` would."""
        return acquisition.forecast(find_experiment(experiment), request, self.connection)

    def play(
        self,
        experiment: str,
        request: RunRequest | TuningRequest,
        out: AnyPath,
        control: Control | None = None,
        *,
        conclude: bool = True,
    ) -> Any:
        """Play any registered experiment from a finished request. Gives a `Run` or a `Tuning`.

        `conclude=False` leaves the evaluation out, which suits the run of a calibrant.
        """
        found = find_experiment(experiment)
        with display.shown(self.setup.simulated, control) as watcher:
            folder = acquisition.start(found, self._bench, request, as_path(out), watcher)
            return _concluded(found, folder, watcher, conclude)

    def plan(
        self, plan: AnyPath | plans.Plan, out: AnyPath, *, control: Control | None = None
    ) -> list[plans.StepOutcome]:
        """Play the experiments of a plan file, one after another."""
        loaded = plan if isinstance(plan, plans.Plan) else plans.load_plan(as_path(plan))
        with display.shown(self.setup.simulated, control) as watcher:
            return list(plans.run_plan(loaded, self._bench, as_path(out), watcher))

    def resume(
        self,
        folder: AnyPath,
        *,
        repetitions: int | None = None,
        until_band: float | None = None,
        control: Control | None = None,
    ) -> Any:
        """Go on with a run, a set-up experiment or a plan, and return what starting it would."""
        path = as_path(folder)
        if plans.is_plan(path) and repetitions is None and until_band is None:
            return self.plan(plans.load_started_plan(path), path, control=control)
        return resume(
            path, repetitions=repetitions, until_band=until_band, bench=self, control=control
        )

    @property
    def _bench(self) -> Bench:
        if not self._close.alive:
            raise InputError("This bench has been closed.", "Open it again with open_bench.")
        return self.connection

    def __repr__(self) -> str:
        text = self.setup.name or self.setup.kea.job_folder
        if sample := self.connection.emulated_sample().name:
            text += f", with {sample}"
        return display.brief("OpenBench", self.setup.simulated, text)


def open_bench(
    setup: AnyPath | Setup | None = None,
    *,
    emulate: AnyPath | None = None,
    probe: bool = True,
    seed: int = 0,
    real_time: bool = False,
    pulse_length_us: float | None = None,
    **emulator: Any,
) -> OpenBench:
    """The bench of a setup file, or the emulator with a sample, such as `emulate="yeast2"`.

    `probe=False` leaves the temperature probe out. The other arguments are the emulator's: the
    seed of its noise, whether it takes as long as a real bench, and the pulse it is tuned for.
    """
    if (setup is None) == (emulate is None):
        raise InputError(
            "Exactly one bench is needed.",
            'Give a setup file for a real one, or a sample to emulate, such as emulate="water".',
            code="one-bench",
        )
    if isinstance(setup, Setup):
        bench = OpenBench(Bench(setup))
    elif setup is not None:
        if not as_path(setup).exists():
            raise InputError(
                f"The setup file {setup} does not exist.",
                "Check the path. A sample to emulate is given as emulate=.",
                code="setup-missing",
            )
        bench = OpenBench(Bench(load_setup(as_path(setup))), as_path(setup).absolute())
    else:
        from instrument.bench.emulator import start_emulator

        if not isinstance(seed, int) or seed < 0:
            raise InputError(f"{seed!r} is no seed.", "Give a whole number from 0 up.")
        stack = contextlib.ExitStack()
        emulator |= {"seed": seed, "real_time": real_time, "pulse_length_us": pulse_length_us}
        bench = OpenBench(stack.enter_context(start_emulator(str(emulate), **emulator)))
        bench._cleanup.push(stack)
    if not probe:
        bench.connection.setup = bench.setup.changed(opsens=None)
    return bench


def resume(
    folder: AnyPath,
    *,
    repetitions: int | None = None,
    until_band: float | None = None,
    bench: OpenBench | None = None,
    control: Control | None = None,
) -> Any:
    """Go on with a run or a set-up experiment, by default on the bench that it records.

    `repetitions` is a run's new total, and `until_band` a new band for it to end at.
    Gives a `Run` or a `Tuning`.
    """
    path = as_path(folder)
    if plans.is_plan(path):
        raise InputError(
            f"{path} is a plan, which records no bench and has no total.",
            "Go on with it on the same bench: bench.resume(folder).",
            code="plan-not-run",
        )
    aims = Schedule.from_keywords({"repetitions": repetitions, "until_band": until_band}, "The aim")
    experiment, opened = open_folder(path)
    with display.shown(opened.record.simulated, control) as watcher:
        acquisition.resume(
            experiment,
            opened,
            bench._bench if bench else None,
            watcher,
            aims.repetitions,
            aims.until_band,
        )
        return _concluded(experiment, opened, watcher)


def _concluded(
    experiment: Experiment[Any, Any], folder: Any, control: Control, conclude: bool = True
) -> Run | Tuning:
    conclusion = experiment.conclude(folder) if conclude else Conclusion("not analysed")
    for warning in conclusion.warnings:
        control.warn(warning)
    return Run(folder, conclusion) if isinstance(folder, RunFolder) else Tuning(folder)
