"""`tieta demo` and `tieta run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.flags import with_flags
from instrument.cli.output import answer, print_json, say, terminal, warn
from instrument.cli.result_output import print_result
from instrument.cli.tune import report_tuning
from instrument.cli.watching import ask_for_sample, stop_early, watched
from instrument.experiments.registry import RUN
from instrument.store import storage
from instrument.store.setting_table import OF_RUN
from sequences.errors import InputError
from sequences.notices import Notice

if TYPE_CHECKING:
    from instrument import Control, Run
    from instrument.engine.acquisition import Forecast

EXIT_NO_SIGNAL = 2  # as for any other mistake

commands = typer.Typer()


@commands.command()
def demo(
    out: options.OutFolder = None, seed: options.Seed = 0, as_json: options.Json = False
) -> None:
    """Calibrate, measure and report, all on the emulator."""
    from instrument.console.warm_up import warming_up_elsewhere

    with warming_up_elsewhere():
        from instrument.api.demo import CALIBRANT, SAMPLE, demo

        folder = out or storage.free_name(Path("tieta-demo"))
        terminal(stderr=True).print(f"On the emulator: calibrating on {CALIBRANT}, then {SAMPLE}.")
        with watched(simulated=True) as control:
            finished = demo(folder, control, seed)
    _report(finished, control, as_json)


@commands.command()
@with_flags(*OF_RUN)
def run(
    context: typer.Context,
    protocol: Annotated[str | None, typer.Argument(help="A TOML file, or a preset.")] = None,
    setup: options.Setup = None,
    emulate: options.Emulate = None,
    out: options.OutFolder = None,
    no_probe: Annotated[
        bool, typer.Option("--no-probe", help="Measure without the temperature probe.")
    ] = False,
    resume: options.Resume = None,
    dry_run: options.DryRun = False,
    seed: options.Seed = 0,
    real_time: options.RealTime = False,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Measure a sample into a run folder, or resume a run."""
    from instrument.api.arguments import run_request
    from sequences.compiler import compile_protocol
    from sequences.protocol import RECOMMENDED_PRESET

    if resume is not None:
        options.refuse_others(
            context, options.RESUMED, "--repetitions", "--until-band", "--setup", "--no-probe"
        )
        return _resume(resume, setup, no_probe, as_json, **given)
    if protocol is None:
        remedy = f"Give a TOML file or a preset. {RECOMMENDED_PRESET} suits most samples."
        raise InputError("No protocol was named.", remedy)
    request = run_request(protocol, **given)
    if out or not dry_run:
        storage.refuse_existing(options.required_folder(out))
    if emulate:
        compile_protocol(request.protocol)  # say what is wrong before starting the emulator
    with instrument.open_bench(
        setup,
        emulate=emulate,
        probe=not no_probe,
        seed=seed,
        real_time=real_time,
        pulse_length_us=request.protocol.pulses.length_us,
        run_id=request.run_id,
    ) as bench:
        if dry_run:
            return _describe(bench.forecast(RUN, request), as_json)
        with watched(bench.setup.simulated) as control:
            finished = bench.play(RUN, request, options.required_folder(out), control)
    return _report(finished, control, as_json)


def _resume(path: Path, setup: Path | None, no_probe: bool, as_json: bool, **aims: Any) -> None:
    from instrument.experiments.runner import open_folder

    record = open_folder(path)[1].record
    other_bench = setup or (no_probe and not record.emulation)
    bench = (
        instrument.open_bench(setup or record.setup, probe=not no_probe) if other_bench else None
    )
    if bench or not record.emulation:
        ask_for_sample(bench.setup if bench else record.setup, record.sample.name)
    with watched(record.simulated) as control:
        finished = instrument.resume(path, bench=bench, control=control, **aims)
    (_report if isinstance(finished, instrument.Run) else report_tuning)(finished, control, as_json)


def _describe(forecast: "Forecast", as_json: bool) -> None:
    warn(warnings := forecast.warnings)
    values = {
        "repetitions": forecast.steps,
        "duration_s": forecast.duration_s,
        "warnings": warnings,
    }
    answer(
        as_json, values, f"{forecast.duration} The settings are within limits; nothing was played."
    )


def _report(run: "Run", control: "Control", as_json: bool) -> None:
    outcome = {"folder": str(run.path), "status": run.status, "repetitions": run.repetitions}
    outcome |= {"simulated": run.folder.record.simulated, "results": []}
    if result := run.result:
        outcome |= result.evaluation.heading() | {"results": [result]}
    if state := run.band:
        outcome["until_band"] = {key: getattr(state, key) for key in ("target", "band", "reached")}
    if as_json:
        print_json(outcome)
    elif result:
        print_result(result, control.warned)
        if state:
            say(f"The band was {'' if state.reached else 'NOT '}reached. {state.summary}")
        say(f"Report: {run.folder.report_file}")
    if run.status == "aborted":
        stop_early(f"{run.reason} Go on with: {run.folder.resume_command}")
    if run.problem and any(Notice.of(one).code == "no-signal" for one in control.warned):
        raise typer.Exit(EXIT_NO_SIGNAL)
