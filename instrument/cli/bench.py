"""`tieta emulate` and `tieta doctor`."""

import threading
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from instrument.cli.bench_options import (
    EmulateOption,
    RealTimeFlag,
    SeedOption,
    chosen_bench,
    on_interrupt,
)
from instrument.cli.common import JsonFlag, SetupOption, print_json, terminal
from sequences.errors import DeviceError

if TYPE_CHECKING:
    from instrument.bench.doctor import Check

commands = typer.Typer()


@commands.command()
def emulate(
    sample: Annotated[str, typer.Argument(help="A built-in sample or a TOML file.")] = "water",
    setup_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the setup to this new file.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the emulator's files here.")
    ] = None,
    target: Literal["prospa3", "expert-dsp", "expert-fx3"] = "prospa3",
    probe: Literal["picom", "picosens", "none"] = "picom",
    pulse_length_us: Annotated[float, typer.Option(help="What the setup is tuned for.")] = 2.0,
    seed: SeedOption = 0,
    real_time: RealTimeFlag = False,
) -> None:
    """Run Prospa and the Opsens, emulated, and print a setup for them."""
    from instrument.bench.emulator import start_emulator
    from instrument.store import storage
    from sequences.user_files.toml_files import format_toml

    stopping = threading.Event()
    with (
        on_interrupt(stopping),
        start_emulator(
            sample,
            seed=seed,
            real_time=real_time,
            pulse_length_us=pulse_length_us,
            target=target,
            probe_dialect=None if probe == "none" else probe,
            folder=folder,
        ) as bench,
    ):
        text = format_toml(bench.setup)
        path = setup_out or bench.hardware.job_folder.with_name("setup.toml")
        (storage.write_new_file if setup_out else storage.write_atomically)(path, text)
        typer.echo(text)
        terminal(stderr=True).print(
            f"The SIMULATED bench runs until Ctrl-C. Drive it with --setup {storage.quoted(path)}"
        )
        while not stopping.wait(0.2):  # on Windows an endless wait would not hear Ctrl-C
            pass


@commands.command()
def doctor(
    setup: SetupOption = None,
    emulate: EmulateOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to attach to a bug report.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check this PC and the bench, without RF."""
    from instrument.bench.doctor import examine_bench
    from instrument.store import storage

    if out:
        storage.refuse_existing(out)
    screen = terminal(stderr=as_json)

    def show(check: "Check") -> None:
        colour = {"ok": "green", "failed": "red"}.get(check.verdict, "yellow")
        screen.print(f"[{check.verdict}] {check.name}", style=colour)
        for detail in check.details if check.verdict != "ok" else ():
            screen.print(f"    {detail}")

    if setup or emulate:
        with chosen_bench(setup, emulate) as bench:
            report = examine_bench(bench.setup, show)
    else:
        report = examine_bench(None, show)
    path = out or storage.free_name(Path(f"tieta-doctor-{datetime.now():%Y%m%d-%H%M%S}.txt"))
    storage.write_new_file(path, report.to_text())
    screen.print("SIMULATED bench. " * report.simulated + f"The details are in {path}.")
    if as_json:
        summary = {"passed": report.passed, "simulated": report.simulated, "file": path}
        print_json(summary | {"checks": report.checks})
    if not report.passed:
        raise DeviceError(
            "The bench failed a check.", f"Follow the advice above, or attach {path} to a report."
        )
