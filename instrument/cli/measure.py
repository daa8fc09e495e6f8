"""`tieta demo` and `tieta run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from instrument.cli.bench_options import (
    EXIT_INTERRUPTED,
    D0Option,
    DryRunFlag,
    EmulateOption,
    OutFolderOption,
    RealTimeFlag,
    SampleFileOption,
    SeedOption,
    T2Option,
    chosen_bench,
    required_folder,
    watched,
)
from instrument.cli.common import JsonFlag, SetupOption, print_json, terminal, warn
from instrument.cli.result_output import print_result
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.bench.connection import Bench
    from instrument.engine.control import Control
    from instrument.experiments.sg_tieta import RunRequest
    from instrument.store.folder import RunFolder

commands = typer.Typer()

_ALLOWED_WITH_RESUME = {"resume", "setup", "repetitions", "no_probe", "as_json"}


@commands.command()
def demo(out: OutFolderOption = None, seed: SeedOption = 0, as_json: JsonFlag = False) -> None:
    """Calibrate, measure and report, all on the emulator."""
    from instrument.api.demo import CALIBRANT, SAMPLE, run_demo
    from instrument.store import storage

    folder = out or storage.free_name(Path("tieta-demo"))
    terminal(stderr=True).print(f"On the emulator: calibrating on {CALIBRANT}, then {SAMPLE}.")
    with watched(simulated=True) as control:
        finished = run_demo(folder, control, seed)
    _conclude(finished, control, as_json)


@commands.command()
def run(
    context: typer.Context,
    protocol: Annotated[
        str | None, typer.Argument(help="A TOML file, or a preset such as 'paper'.")
    ] = None,
    setup: SetupOption = None,
    emulate: EmulateOption = None,
    out: OutFolderOption = None,
    repetitions: Annotated[int | None, typer.Option(help="How many; one by default.")] = None,
    scans: Annotated[
        int | None, typer.Option(help="Scans in each repetition; 1 is single-scan mode.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From `tieta calibrate`.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The sample's name.")] = None,
    notes: Annotated[str | None, typer.Option(help="Kept with the run.")] = None,
    sample_file: SampleFileOption = None,
    d0: D0Option = None,
    t1_ms: Annotated[float | None, typer.Option(help="T1, to check the repetition time.")] = None,
    t2_ms: T2Option = None,
    interval_s: Annotated[float, typer.Option(help="Between the starts of repetitions.")] = 0.0,
    duration_s: Annotated[float | None, typer.Option(help="Repeat for this long.")] = None,
    temperature_band_c: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Flag repetitions outside this band."),
    ] = None,
    wait_for_temperature: Annotated[
        bool, typer.Option("--wait-for-temperature", help="Start repetitions only in the band.")
    ] = False,
    no_probe: Annotated[
        bool, typer.Option("--no-probe", help="Measure without the temperature probe.")
    ] = False,
    resume: Annotated[Path | None, typer.Option(metavar="DIR", help="Go on with this run.")] = None,
    dry_run: DryRunFlag = False,
    seed: SeedOption = 0,
    real_time: RealTimeFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure a sample into a run folder, or resume a run."""
    from instrument.experiments.sg_tieta import RunRequest, start_run
    from instrument.store import storage
    from instrument.store.folder import load_calibration
    from instrument.store.record import Schedule
    from instrument.store.sample_sheet import load_sample_sheet
    from sequences.compiler import compile_protocol
    from sequences.protocol import load_protocol

    if resume is not None:
        _refuse_new_settings(context)
        return _resume(resume, setup, repetitions, no_probe, as_json)
    if protocol is None:
        raise InputError("No protocol was named.", "Give a TOML file or a preset, such as paper.")
    loaded = load_protocol(protocol)
    schedule = {
        "repetitions": repetitions,
        "duration_s": duration_s,
        "interval_s": interval_s,
        "temperature_band_c": temperature_band_c,
        "wait_for_temperature": wait_for_temperature,
    }
    request = RunRequest(
        loaded if scans is None else loaded.changed(acquisition={"scans": scans}),
        Schedule.from_mapping(schedule, "The schedule"),
        load_sample_sheet(
            sample_file, name=name, notes=notes, d0_um2_per_ms=d0, t1_ms=t1_ms, t2_ms=t2_ms
        ),
        load_calibration(calibration) if calibration else None,
    )
    if out or not dry_run:
        storage.refuse_existing(required_folder(out))
    if emulate:
        compile_protocol(request.protocol)  # say what is wrong before starting the emulator
    with chosen_bench(
        setup,
        emulate,
        seed=seed,
        real_time=real_time,
        pulse_length_us=request.protocol.pulses.length_us,
        run_id=request.run_id,
    ) as bench:
        if no_probe:
            bench.setup = bench.setup.changed(opsens=None)
        if dry_run:
            return _describe(request, bench, as_json)
        with watched(bench.setup.simulated) as control:
            finished = start_run(bench, request, required_folder(out), control)
    return _conclude(finished, control, as_json)


def _refuse_new_settings(context: typer.Context) -> None:
    given = [
        parameter.opts[0]
        for parameter in context.command.params
        if parameter.name not in _ALLOWED_WITH_RESUME
        and getattr(context.get_parameter_source(parameter.name or ""), "name", "") == "COMMANDLINE"
    ]
    if given:
        raise InputError(
            f"A resumed run keeps its own settings, so it takes no {', '.join(given)}.",
            "With --resume, give only --repetitions, --setup or --no-probe.",
        )


def _resume(
    path: Path, setup: Path | None, repetitions: int | None, no_probe: bool, as_json: bool
) -> None:
    from instrument.bench.connection import Bench
    from instrument.experiments.sg_tieta import resume_run
    from instrument.store.folder import RunFolder
    from sequences.bench_setup import load_setup

    folder = RunFolder(path)
    bench = None
    if setup or (no_probe and not folder.record.emulation):
        chosen = load_setup(setup) if setup else folder.record.setup
        bench = Bench(chosen.changed(opsens=None) if no_probe else chosen)
    with watched(folder.record.simulated) as control:
        resume_run(folder, bench, control, repetitions)
    _conclude(folder, control, as_json)


def _describe(request: "RunRequest", bench: "Bench", as_json: bool) -> None:
    from instrument.experiments.sg_tieta import check_request
    from instrument.report.words import duration_words

    warnings = check_request(request, bench)
    count = request.schedule.expected_repetitions(request.protocol)
    duration_s = request.schedule.expected_duration_s(request.protocol)
    warn(warnings)
    if as_json:
        print_json({"repetitions": count, "duration_s": duration_s, "warnings": warnings})
    else:
        terminal().print(
            f"{count} × {request.protocol.acquisition.scans} scans would take "
            f"{duration_words(duration_s)}. The settings are within limits; nothing was played."
        )


def _conclude(finished: "RunFolder", control: "Control", as_json: bool) -> None:
    """Save and show the result. Data that hold no decay are still a finished run."""
    from instrument.engine.summary import summarise_run

    record = finished.record
    count = len(finished.repetition_numbers())
    outcome = {"folder": str(finished.path), "status": record.status, "repetitions": count}
    outcome |= {"simulated": record.simulated, "results": []}
    try:
        if count:
            evaluation, result = summarise_run(finished)
            outcome |= evaluation.heading() | {"results": [result]}
            if not as_json:
                print_result(evaluation, result, control.warned)
                terminal().print(f"Report: {finished.report_file}")
    except InputError as error:
        finished.log(f"No result: {error}")
        warn([f"The data are stored in {finished.path}, but give no result. {error}"])
    if as_json:
        print_json(outcome)
    if record.status == "aborted":
        terminal(stderr=True).print(
            f"{record.reason} Go on with: tieta run --resume {finished.path}"
        )
        raise typer.Exit(EXIT_INTERRUPTED)
