"""`tieta tune` and `tieta plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from instrument.cli.bench_options import (
    EXIT_INTERRUPTED,
    DryRunFlag,
    EmulateOption,
    OutFolderOption,
    RealTimeFlag,
    SeedOption,
    chosen_bench,
    required_folder,
    watched,
)
from instrument.cli.common import JsonFlag, SetupOption, print_json, print_table, terminal, warn
from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.engine.experiment import Finding

commands = typer.Typer()

ExperimentName = Literal["noise", "amplitude", "centre", "phase", "t2", "t1", "diffusion"]


@commands.command()
def tune(
    experiment: Annotated[ExperimentName, typer.Argument(case_sensitive=False)],
    setup: SetupOption = None,
    emulate: EmulateOption = None,
    out: OutFolderOption = None,
    protocol: Annotated[
        str, typer.Option(metavar="P", help="Whose pulses, window and repetition time to use.")
    ] = "paper",
    scans: Annotated[int | None, typer.Option(help="Scans in each step.")] = None,
    sweep_db: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The range of the 180° amplitude to sweep."),
    ] = None,
    sample_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The sample sheet to read and fill in.")
    ] = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the proposed values into the setup file.")
    ] = False,
    dry_run: DryRunFlag = False,
    seed: SeedOption = 0,
    real_time: RealTimeFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a set-up experiment on the probe or the sample."""
    from instrument.engine.experiment import TuningRequest
    from instrument.experiments import runner
    from instrument.store.sample_sheet import load_sample_sheet
    from sequences.protocol import load_protocol

    if apply and setup is None:
        raise InputError("--apply has no setup file to change.", "Give --setup FILE.")
    sheet = load_sample_sheet(sample_file if sample_file and sample_file.exists() else None)
    request = TuningRequest(load_protocol(protocol), sheet, scans, sweep_db)
    length_us = request.protocol.pulses.length_us
    with chosen_bench(
        setup, emulate, seed=seed, real_time=real_time, pulse_length_us=length_us
    ) as bench:
        if dry_run:
            steps = runner.plan_steps(experiment, request, bench.setup)
            return _print_durations([experiment], [runner.duration_s(steps)], as_json)
        folder = required_folder(out)
        with watched(bench.setup.simulated) as control:
            record = runner.run_experiment(experiment, bench, request, folder, control)
    if record.finding is None:
        terminal(stderr=True).print(f"{record.reason} The finished steps are in {folder}.")
        raise typer.Exit(EXIT_INTERRUPTED)
    say = terminal(stderr=as_json).print
    say("SIMULATED · " * record.simulated + record.finding.headline, style="bold")
    warn(record.finding.warnings)
    for line in _pass_on(record.finding, folder, setup if apply else None, sample_file):
        say(line)
    say(f"Plot: {folder / runner.PLOT_FILE}")
    if as_json:
        finding = record.finding.model_dump()
        print_json({"simulated": record.simulated, **finding.pop("values"), **finding})
    return None


def _pass_on(
    finding: "Finding", folder: Path, setup: Path | None, sample_file: Path | None
) -> list[str]:
    from instrument.experiments import applying

    lines = []
    if changes := ", ".join(applying.describe_changes(finding)):
        if setup:
            applying.apply_to_setup_file(finding, setup, folder)
        lines.append(
            f"Written to {setup}: {changes}. Calibrate again with these settings."
            if setup
            else f"Proposed for the setup: {changes}. --apply writes such values."
        )
    if finding.sample_changes:
        sheet = sample_file or folder / "sample.toml"
        applying.apply_to_sample_sheet(finding, sheet, folder)
        lines.append(f"Written to the sample sheet. Pass it on with --sample-file {sheet}")
    return lines


@commands.command()
def plan(
    file: Annotated[Path | None, typer.Argument(help="A TOML plan.")] = None,
    setup: SetupOption = None,
    emulate: EmulateOption = None,
    out: OutFolderOption = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Go on with a plan, on the same bench.")
    ] = None,
    dry_run: DryRunFlag = False,
    seed: SeedOption = 0,
    real_time: RealTimeFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run several experiments, one after another."""
    from instrument.experiments import plans

    if resume and not (file or out):
        loaded = plans.load_started_plan(resume)
    elif file and not resume:
        loaded = plans.load_plan(file)
    else:
        raise InputError("Give either a plan file with --out DIR, or --resume DIR.")
    with chosen_bench(
        setup,
        emulate,
        seed=seed,
        real_time=real_time,
        pulse_length_us=loaded.tasks[0].protocol.pulses.length_us,
        attempt=loaded.attempt,
    ) as bench:
        if dry_run:
            names = [task.experiment for task in loaded.tasks]
            return _print_durations(names, plans.durations_s(loaded, bench), as_json)
        folder = resume or required_folder(out)
        with watched(bench.setup.simulated) as control:
            outcomes = list(plans.run_plan(loaded, bench, folder, control))
    if as_json:
        print_json({"simulated": bench.setup.simulated, "steps": outcomes})
    else:
        heading = "Result (SIMULATED)" if bench.setup.simulated else "Result"
        print_table(["Step", heading], ([step.folder.name, step.summary] for step in outcomes))
    if sum(step.complete for step in outcomes) < len(loaded.tasks):
        terminal(stderr=True).print(f"Stopped. Go on with --resume {folder} and the same bench.")
        raise typer.Exit(EXIT_INTERRUPTED)
    return None


def _print_durations(names: list[str], durations_s: list[float], as_json: bool) -> None:
    from instrument.report.words import duration_words

    steps = list(zip(names, durations_s, strict=True))
    if as_json:
        listed = [{"experiment": name, "duration_s": duration_s} for name, duration_s in steps]
        return print_json({"duration_s": sum(durations_s), "steps": listed})
    rows = [*steps, ("in all", sum(durations_s))]
    print_table(["Experiment", "Duration"], ([name, duration_words(s)] for name, s in rows))
    return terminal().print("The settings are within limits; nothing was played.")
