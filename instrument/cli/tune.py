"""`tieta tune` and `tieta plan`."""

import contextlib
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.flags import with_flags
from instrument.cli.output import print_json, print_table, say, warn
from instrument.cli.result_output import print_finding
from instrument.cli.saving import Outputs
from instrument.cli.watching import ask_for_sample, stop_early, watched
from instrument.experiments.registry import SET_UP_NAMES, all_parameters, checked_name
from instrument.store.setting_table import OF_TUNING, SETTINGS
from instrument.store.storage import quoted
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument import Control, Tuning

commands = typer.Typer()


@commands.command()
@with_flags(*OF_TUNING, SETTINGS["name"], SETTINGS["d0_um2_per_ms"], *all_parameters())
def tune(
    context: typer.Context,
    experiment: Annotated[str | None, typer.Argument(help=f"{', '.join(SET_UP_NAMES)}.")] = None,
    setup: options.Setup = None,
    emulate: options.Emulate = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the proposed values into the setup file.")
    ] = False,
    dry_run: options.DryRun = False,
    seed: options.Seed = 0,
    real_time: options.RealTime = False,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Run a set-up experiment on the probe or the sample."""
    from instrument.api.arguments import sample_file, tuning_request
    from instrument.store.folder import ExperimentFolder

    if apply and setup is None:
        raise InputError("--apply has no setup file to change.", "Give --setup FILE.")
    choose = functools.partial(
        instrument.open_bench, setup, emulate=emulate, seed=seed, real_time=real_time
    )
    if resume:
        options.refuse_others(
            context, options.RESUMED, "--setup", "--emulate", "--sample-file", "--apply"
        )
        record = ExperimentFolder(resume).record
        with (
            choose(pulse_length_us=record.protocol.pulses.length_us, attempt=record.attempt + 1)
            if setup or emulate
            else contextlib.nullcontext()
        ) as bench:
            ask_for_sample(bench.setup if bench else record.setup, record.sample.name)
            with watched(record.simulated) as control:
                tuning = instrument.resume(resume, bench=bench, control=control)
    else:
        name = checked_name(experiment or "", SET_UP_NAMES)
        request = tuning_request(**given)
        with choose(
            pulse_length_us=request.protocol.pulses.length_us, run_id=request.run_id
        ) as bench:
            if dry_run:
                forecast = bench.forecast(name, request)
                warn(forecast.warnings)
                return _print_durations([name], [forecast.duration_s], as_json)
            with watched(bench.setup.simulated) as control:
                tuning = bench.play(name, request, options.required_folder(out), control)
    return report_tuning(tuning, control, as_json, setup if apply else None, sample_file(given))


def report_tuning(
    tuning: "Tuning",
    control: "Control",
    as_json: bool,
    setup: Path | None = None,
    sample_file: Path | None = None,
) -> None:
    """Pass the finding on into these files, and say what was done."""
    from instrument.experiments.applying import describe_changes, needs_new_calibration
    from sequences.bench_setup import load_setup

    if tuning.status != "complete":
        stop_early(f"{tuning.reason} Go on with: {tuning.folder.resume_command}")
    lines = []
    if changes := ", ".join(describe_changes(tuning.finding)):
        if setup:
            outdated = needs_new_calibration(load_setup(setup), tuning.finding.setup_changes)
            tuning.apply_to_setup(setup)
            advice = " Calibrate again with these settings." if outdated else ""
            lines.append(f"Written to {setup}: {changes}.{advice}")
        else:
            lines.append(f"Proposed for the setup: {changes}. --apply writes such values.")
    sheet = sample_file or tuning.path / "sample.toml"
    finding = tuning.apply_to_sample(sheet)
    if finding.sample_changes:
        lines.append(f"Written to the sample sheet. Pass it on with --sample-file {quoted(sheet)}")
    elif finding.held_back:
        lines.append("The sample sheet is unchanged. If you trust the value, type it in there.")
    print_finding(tuning, as_json, [*lines, f"Plot: {tuning.plot_file}"], control.warned)


def show_again(
    context: typer.Context,
    path: Path,
    outputs: Outputs,
    as_json: bool,
    kind: str = "",
    **known: Any,
) -> None:
    """`tieta fit` and `tieta analyze` on a set-up experiment: its own evaluation, once more."""
    from instrument.store.folder import ExperimentFolder, folder_of

    tuning = instrument.Tuning(ExperimentFolder(folder_of(path)))
    if kind not in ("", name := tuning.record.experiment):
        raise InputError(f"{path} holds the experiment {name}.", "Use tieta analyze on it.")
    why = "A set-up experiment is evaluated in its own way"
    options.refuse_others(context, why, "--t2-ms", "--gradient-t-per-m", "--sample-file", "--plot")
    again = tuning.analyze(**known)
    outputs.save(again)
    print_finding(again, as_json)


@commands.command()
def plan(
    file: Annotated[Path | None, typer.Argument(help="A TOML plan.")] = None,
    setup: options.Setup = None,
    emulate: options.Emulate = None,
    out: options.OutFolder = None,
    resume: options.Resume = None,
    dry_run: options.DryRun = False,
    seed: options.Seed = 0,
    real_time: options.RealTime = False,
    as_json: options.Json = False,
) -> None:
    """Run several experiments, one after another."""
    from instrument.experiments import plans
    from sequences.limits import setup_warnings

    if resume and not (file or out):
        loaded = plans.load_started_plan(resume)
    elif file and not resume:
        loaded = plans.load_plan(file)
        warn(plans.advice_on(file))
    else:
        raise InputError("Give either a plan file with --out DIR, or --resume DIR.")
    with instrument.open_bench(
        setup,
        emulate=emulate,
        seed=seed,
        real_time=real_time,
        pulse_length_us=loaded.tasks[0].protocol.pulses.length_us,
        run_id=loaded.id,
        attempt=loaded.attempt,
    ) as bench:
        if dry_run:
            names = [task.experiment for task in loaded.tasks]
            warn(setup_warnings(bench.setup))
            return _print_durations(names, plans.durations_s(loaded, bench.connection), as_json)
        folder = resume or options.required_folder(out)
        ask_for_sample(bench.setup, loaded.sample.name)
        with watched(bench.setup.simulated) as control:
            outcomes = bench.plan(loaded, folder, control=control)
    if as_json:
        print_json({"simulated": bench.setup.simulated, "steps": outcomes})
    else:
        heading = "Result (SIMULATED)" if bench.setup.simulated else "Result"
        print_table(["Step", heading], ([step.folder.name, step.summary] for step in outcomes))
    if sum(step.complete for step in outcomes) < len(loaded.tasks):
        stop_early(f"Stopped. Go on with --resume {quoted(folder)} and the same bench.")
    return None


def _print_durations(names: list[str], durations_s: list[float], as_json: bool) -> None:
    from instrument.report.words import duration_words

    steps = list(zip(names, durations_s, strict=True))
    if as_json:
        listed = [{"experiment": name, "duration_s": duration_s} for name, duration_s in steps]
        return print_json({"duration_s": sum(durations_s), "steps": listed})
    rows = [*steps, ("in all", sum(durations_s))]
    print_table(["Experiment", "Duration"], ([name, duration_words(s)] for name, s in rows))
    return say("The settings are within limits; nothing was played.")
