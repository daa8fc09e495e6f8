"""Starting and resuming a run, and recording how it ended."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from analysis.calibration import Calibration, Conditions
from analysis.decay import MIN_ECHOES
from instrument.bench.connection import Bench
from instrument.engine.control import Control
from instrument.engine.live import LiveAnalysis
from instrument.engine.loop import RepetitionLoop
from instrument.engine.thermometer import Thermometer
from instrument.results.health import protocol_warnings, refuse_simulated_calibration
from instrument.store import storage
from instrument.store.folder import RunFolder
from instrument.store.record import RunRecord, Schedule, new_id, software_version
from instrument.store.sample_sheet import SampleSheet
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import DeviceError, InputError, TietaError
from sequences.protocol import Protocol


@dataclass(frozen=True)
class RunRequest:
    protocol: Protocol
    schedule: Schedule = field(default_factory=Schedule)
    sample: SampleSheet = field(default_factory=SampleSheet)
    calibration: Calibration | None = None
    run_id: str = field(default_factory=new_id)


def check_request(request: RunRequest, bench: Bench) -> list[str]:
    """Refuse what cannot be run, before any sample is spent. Returns the warnings."""
    compile_protocol(request.protocol, bench.setup)
    if request.schedule.temperature_band_c and not bench.setup.opsens:
        raise InputError(
            "A temperature band was given, but this bench has no probe.",
            "Add an [opsens] section to the setup, or leave the band out.",
        )
    sample = bench.emulated_sample().overlaid(request.sample)
    warnings = protocol_warnings(request.protocol, sample)
    if len(request.protocol.heights_us) < MIN_ECHOES:
        warnings.append(f"A train of under {MIN_ECHOES} echoes is stored, but gives no D_inst.")
    if 0 < request.schedule.interval_s < request.protocol.duration_s:
        warnings.append(
            f"One repetition takes {request.protocol.duration_s:g} s, longer than the interval of "
            f"{request.schedule.interval_s:g} s, so repetitions follow back to back."
        )
    if request.calibration:
        refuse_simulated_calibration(request.calibration, bench.setup.simulated)
        warnings += request.calibration.check(Conditions.of(request.protocol, bench.setup))
    return warnings


def start_run(
    bench: Bench, request: RunRequest, folder: Path, control: Control | None = None
) -> RunFolder:
    """Measure into a new folder. Returns when complete or aborted, and raises on a fault."""
    control = control or Control()
    storage.refuse_existing(folder)
    warnings = check_request(request, bench)
    table = compile_protocol(request.protocol, bench.setup)
    with bench.held() as kea, Thermometer(bench) as thermometer:
        record = RunRecord(
            id=request.run_id,
            created=bench.clock.now(),
            software_version=software_version(),
            simulated=bench.setup.simulated,
            sample=request.sample,
            schedule=request.schedule,
            protocol=request.protocol,
            setup=bench.setup,
            pulse_table_sha256=table.sha256,
            emulation=bench.emulation(request.protocol),
        )
        run = RunFolder.create(folder, record, table, request.calibration)
        with run.held(), _outcome_recorded(run):
            run.log(f"Run {record.id} started with sg-tieta {record.software_version}.")
            loop = RepetitionLoop(bench, kea, thermometer, run, control)
            for warning in warnings:
                loop.warn(warning)
            loop.repeat()
    return run


def resume_run(
    run: RunFolder,
    bench: Bench | None = None,
    control: Control | None = None,
    repetitions: int | None = None,
) -> RunFolder:
    """Go on with a run, by default on the bench that it records. `repetitions` is a new total."""
    control = control or Control()
    with contextlib.ExitStack() as stack:
        stack.enter_context(run.held())
        if run.record.status == "complete" and not run.record.reason and repetitions is None:
            with LiveAnalysis(run, control, control.warn) as live:  # a kill may have cut it short
                live.analyse_up_to(max(run.repetition_numbers(), default=0))
            return run
        bench = bench or stack.enter_context(_recorded_bench(run.record))
        _refuse_other_settings(run.record.setup, bench.setup)
        kea = stack.enter_context(bench.held())
        thermometer = stack.enter_context(Thermometer(bench))
        schedule = run.record.schedule
        if repetitions is not None:
            schedule = schedule.changed(repetitions=repetitions, duration_s=None)
        with _outcome_recorded(run):
            run.remove_leftovers()
            run.log(f"Resumed with sg-tieta {software_version()}.")
            loop = RepetitionLoop(bench, kea, thermometer, run, control)
            loop.take_in_unclaimed_job()
            run.update(
                status="running",
                reason="",
                attempt=run.record.attempt + 1,
                schedule=schedule,
                setup=bench.setup,
            )
            loop.repeat()
    return run


@contextlib.contextmanager
def _recorded_bench(record: RunRecord) -> Iterator[Bench]:
    if record.emulation is None:
        yield Bench(record.setup)
        return
    from instrument.bench.emulator import reopen_emulator

    with reopen_emulator(record) as bench:
        # The run may have been made with settings of its own, tuned on this emulator.
        bench.setup = record.setup.changed(kea=bench.setup.kea, opsens=bench.setup.opsens)
        yield bench


def _refuse_other_settings(recorded: Setup, given: Setup) -> None:
    differing = [
        f"[{section}]"
        for section in ("magnet", "rf", "receiver")
        if getattr(recorded, section) != getattr(given, section)
    ]
    if recorded.kea.target != given.kea.target:
        differing.append("kea.target")
    if recorded.simulated != given.simulated:
        differing.append("simulated")
    if differing:
        raise InputError(
            f"This setup differs from the run's in {', '.join(differing)}.",
            "Only the job folder and the probe's port may change. Start a new run for the rest.",
        )


@contextlib.contextmanager
def _outcome_recorded(run: RunFolder) -> Iterator[None]:
    """Whatever ends the run early is written into run.json and its log."""
    try:
        try:
            yield
        except OSError as error:
            raise DeviceError(
                f"Data could not be stored in {run.path}: {error.strerror}.",
                "Free some space or restore the drive. A finished job waits in the job folder.",
            ) from error
    except BaseException as error:
        reason = error.cause if isinstance(error, TietaError) else repr(error)
        status = "aborted" if isinstance(error, KeyboardInterrupt) else "failed"
        run.log(f"Run {status}: {reason}")
        with contextlib.suppress(OSError):
            run.update(status=status, reason=reason)
        if isinstance(error, DeviceError):
            kept = f"Finished repetitions are kept; go on with: tieta run --resume {run.path}"
            raise DeviceError(error.cause, f"{error.remedy}\n{kept}") from error
        raise
