"""SG-TIETA: any number of equal steps, analysed as they arrive and then together."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from analysis.calibration import Calibration, Conditions, calibration_warnings
from analysis.decay import MIN_ECHOES
from analysis.readouts import played_of
from instrument.bench.connection import Bench
from instrument.engine import acquisition
from instrument.engine.band import BandState, relative_band, usual_limit
from instrument.engine.control import Control
from instrument.engine.experiment import Conclusion, Experiment, Follower, new_record_fields
from instrument.engine.live import LiveAnalysis
from instrument.engine.result_files import conclude_run
from instrument.report.words import counted
from instrument.results.health import protocol_warnings, refuse_simulated_calibration
from instrument.store.folder import RunFolder
from instrument.store.labels import LABELS_FILE, labels_json
from instrument.store.record import RunRecord, Schedule, new_id
from instrument.store.sample_sheet import SampleSheet
from instrument.store.storage import seen_from, write_new_file
from instrument.store.units import refuse_wrong_units, unit_doubts
from sequences.bench_setup import Setup
from sequences.compiler import compile_protocol
from sequences.errors import InputError
from sequences.limits import LimitError, setup_warnings, target_warnings
from sequences.notices import warning
from sequences.protocol import RECOMMENDED_PRESET, STORING_PRESETS, Protocol, load_protocol


@dataclass(frozen=True)
class RunRequest:
    protocol: Protocol
    schedule: Schedule = field(default_factory=Schedule)
    sample: SampleSheet = field(default_factory=SampleSheet)
    calibration: Calibration | None = None
    run_id: str = field(default_factory=new_id)
    calibration_file: Path | None = None  # where `calibration` was read, if from a file
    labels: Mapping[str, float | None] = field(default_factory=dict)


def check_request(request: RunRequest, bench: Bench) -> list[str]:
    """Refuse what cannot be run, before any sample is spent. Returns the warnings."""
    _refuse_past_limits(request.protocol, bench.setup)
    if request.schedule.temperature_band_c and not bench.setup.opsens:
        raise InputError(
            "A temperature band was given, but this bench has no probe.",
            "Add an [opsens] section to the setup, or leave the band out.",
        )
    if request.sample.d0_follows_temperature and not bench.setup.opsens:
        raise InputError(
            "D0 is to come from the temperature, but this bench has no probe.",
            "Give D0 instead: water has 2.02 µm²/ms at 20 °C, 2.30 at 25 °C and 3.04 at 37 °C.",
        )
    refuse_wrong_units(dict(request.sample))
    if request.calibration:
        refuse_simulated_calibration(request.calibration, bench.setup.simulated)
    return list(_doubts(request, bench.setup))


def _refuse_past_limits(protocol: Protocol, setup: Setup) -> None:
    try:
        compile_protocol(protocol, setup)
    except LimitError as error:
        of_the_setup = all(one.setting.startswith(("rf.", "receiver.")) for one in error.faults)
        if not of_the_setup and protocol == load_protocol(RECOMMENDED_PRESET):
            error.code = "preset-unsuited"
            error.remedy = f"{protocol.name} is made for another probe. Design a cycle for yours."
        elif not of_the_setup and protocol in map(load_protocol, STORING_PRESETS):
            error.code = "storing-preset-unsuited"
            error.remedy = f"{protocol.name} is made for another probe. Design one for yours."
        raise


def _doubts(request: RunRequest, setup: Setup) -> Iterator[str]:
    protocol, schedule = request.protocol, request.schedule
    yield from unit_doubts(dict(request.sample))
    yield from protocol_warnings(protocol)
    yield from setup_warnings(setup)
    yield from target_warnings(protocol, setup.kea.target)
    if len(played := played_of(protocol)) < MIN_ECHOES:
        text = f"A train of under {MIN_ECHOES} echoes is stored, but gives no D_inst."
        yield warning("train-too-short", text)
    if 0 < schedule.interval_s < protocol.duration_s:
        yield warning(
            "interval-too-short",
            f"One repetition takes {protocol.duration_s:g} s, longer than the interval of "
            f"{schedule.interval_s:g} s, so repetitions follow back to back.",
        )
    if request.calibration:
        yield from calibration_warnings(request.calibration, Conditions.of(protocol, setup))
    elif schedule.until_band and played.is_train:
        yield warning(
            "band-uncalibrated",
            "There is no calibration, so reaching the band says only that the noise is low: the "
            "curve may be wrong by far more.",
        )


class SgTieta(Experiment[RunRequest, RunFolder]):
    """The measurement of D_inst(t)."""

    step_word = "repetition"

    def prepare(self, request: RunRequest, bench: Bench) -> tuple[RunRecord, list[str]]:
        warnings = check_request(request, bench)
        schedule = request.schedule
        if schedule.until_band and not (schedule.repetitions or schedule.duration_s):
            schedule = schedule.changed(
                repetitions=usual_limit(schedule.period_s(request.protocol))
            )
        record = RunRecord(
            **new_record_fields(request.run_id, bench),
            sample=request.sample,
            schedule=schedule,
            protocol=request.protocol,
            pulse_table_sha256=compile_protocol(request.protocol, bench.setup).sha256,
        )
        return record, warnings

    def create(self, path: Path, record: RunRecord, request: RunRequest) -> RunFolder:
        table = compile_protocol(record.protocol, record.setup)
        if request.calibration_file:
            record = record.changed(calibration_file=seen_from(path, request.calibration_file))
        folder = RunFolder.create(path, record, table, request.calibration)
        if request.labels:
            write_new_file(path / LABELS_FILE, labels_json(request.labels))
        return folder

    def follow(self, folder: RunFolder, control: Control, warn: Callable[[str], None]) -> Follower:
        return LiveAnalysis(folder, control, warn)

    def conclude(self, folder: RunFolder) -> Conclusion:
        """Save result and report. Data that hold no decay are still a finished run."""
        count = len(folder.repetition_numbers())
        summary = counted(count)
        if not count:
            return Conclusion(summary)
        try:
            evaluation, result, notices = conclude_run(folder)
        except InputError as error:
            folder.log(f"No result: {error}")
            stored = f"The data are stored in {folder.path}, but give no result."
            return Conclusion(summary, problem=error.within(stored))
        if (target := folder.record.schedule.until_band) is None:
            return Conclusion(summary, (evaluation, result), notices=notices)
        band = relative_band(result, evaluation.options.d0_um2_per_ms)
        state = BandState(result.repetitions, result, band, target)
        for shortfall in state.shortfall:
            folder.log(f"Warning: {shortfall}")
        return Conclusion(state.summary, (evaluation, result), band=state, notices=notices)


SG_TIETA = SgTieta()


def start_run(
    bench: Bench, request: RunRequest, folder: Path, control: Control | None = None
) -> RunFolder:
    """Measure into a new folder. Returns when complete or aborted, and raises on a fault."""
    return acquisition.start(SG_TIETA, bench, request, folder, control or Control())


def resume_run(
    run: RunFolder,
    bench: Bench | None = None,
    control: Control | None = None,
    repetitions: int | None = None,
) -> RunFolder:
    """Go on with a run, by default on the bench that it records. `repetitions` is a new total."""
    return acquisition.resume(SG_TIETA, run, bench, control or Control(), repetitions)
