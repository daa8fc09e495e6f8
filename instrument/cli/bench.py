"""`tieta setup`, `tieta doctor` and `tieta emulate`."""

import threading
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import instrument
from instrument.cli import options
from instrument.cli.output import answer, print_json, terminal, warn
from instrument.cli.watching import on_interrupt
from instrument.store import storage
from sequences.errors import DeviceError, InputError

if TYPE_CHECKING:
    from instrument.bench.doctor import Check

commands = typer.Typer()


@commands.command()
def emulate(
    context: typer.Context,
    sample: Annotated[str, typer.Argument(help="A built-in sample or a TOML file.")] = "water",
    setup_out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the setup here. One from an earlier start is taken up again.",
        ),
    ] = None,
    running: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Put the sample into the emulator that runs on this setup."
        ),
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the emulator's files here.")
    ] = None,
    target: Literal["prospa3", "expert-dsp", "expert-fx3"] | None = None,
    probe: Literal["picom", "picosens", "none"] | None = None,
    head: Annotated[
        Literal["solenoid", "stock"] | None,
        typer.Option(help="The paper's solenoid (the default), or a stock NMR-MOUSE."),
    ] = None,
    untuned: Annotated[
        bool, typer.Option("--untuned", help="A stock head, with a setup that is yet to be tuned.")
    ] = False,
    from_probe_head: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same, like your own head's file.")
    ] = None,
    pulse_length_us: Annotated[
        float | None, typer.Option(help="What the setup is tuned for; 2, or 5 for a stock head.")
    ] = None,
    seed: options.Seed = 0,
    real_time: options.RealTime = False,
) -> None:
    """Run Prospa and the Opsens, emulated, and print a setup for them."""
    from instrument.bench import emulator_service as service
    from instrument.experiments.applying import update_setup_file
    from sequences.user_files.toml_files import format_toml

    screen = terminal(stderr=True)
    if running:
        options.refuse_others(
            context, "A running emulator keeps its settings", "sample", "--running"
        )
        return screen.print(f"In the coil: {service.change_sample(running, sample)}.")
    settings: dict[str, Any] = {"seed": seed, "real_time": real_time}
    given = {"target": target, "pulse_length_us": pulse_length_us, "folder": folder, "head": head}
    settings |= {key: value for key, value in given.items() if value is not None}
    if probe:
        settings["probe_dialect"] = None if probe == "none" else probe
    earlier = setup_out if setup_out and setup_out.is_file() else None
    begun = None
    if untuned or from_probe_head:
        if head == "solenoid" or pulse_length_us:
            raise InputError(
                "An untuned head is a stock one, whose pulse comes from its probe-head file.",
                "Leave --head and --pulse-length-us out.",
            )
        file = from_probe_head or service.stale_probe_head((setup_out or Path()).parent)
        begun = instrument.setup_from_probe_head(file).setup
        screen.print(f"The emulated head has drifted from what {file} says.")
    stopping = threading.Event()
    with (
        on_interrupt(stopping),
        service.served_emulator(sample, earlier, begun, **settings) as bench,
    ):
        service.announce(bench)
        text = format_toml(bench.setup)
        path = setup_out or bench.hardware.job_folder.with_name("setup.toml")
        if earlier:
            update_setup_file(path, bench.setup)
        else:
            (storage.write_new_file if setup_out else storage.write_atomically)(path, text)
        typer.echo(text)
        screen.print(
            f"The SIMULATED bench runs until Ctrl-C. Drive it with --setup {storage.quoted(path)}\n"
            f"Change its sample with: tieta emulate SAMPLE --running {storage.quoted(path)}"
        )
        for name in service.serve(bench, stopping):
            screen.print(f"In the coil: {name}.")
    return None


@commands.command()
def doctor(
    setup: options.Setup = None,
    emulate: options.Emulate = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="P", help="Also play this protocol once, without RF.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The report; a .zip takes all the evidence for a bug."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check this PC and the bench, without RF."""
    from instrument.bench import evidence
    from instrument.bench.doctor_kea import PROTOCOL_CHECK

    screen = terminal(stderr=as_json)

    def show(check: "Check") -> None:
        colour = {"ok": "green", "failed": "red"}.get(check.verdict, "yellow")
        screen.print(f"[{check.verdict}] {check.name}", style=colour)
        for detail in (
            check.details if check.verdict != "ok" or check.name == PROTOCOL_CHECK else ()
        ):
            screen.print(f"    {detail}")

    path = out or storage.free_name(Path(f"tieta-doctor-{datetime.now():%Y%m%d-%H%M%S}.txt"))
    report = instrument.doctor(setup, emulate=emulate, protocol=protocol, out=path, on_check=show)
    packed = evidence.packed_files(report) if evidence.is_zip(path) else {}
    screen.print(("SIMULATED bench. " if report.simulated else "") + f"The details are in {path}.")
    if packed:
        screen.print("It holds no sample's data, only:")
        screen.print("\n".join(f"    {line}" for line in evidence.contents(packed)))
    if as_json:
        summary = {"passed": report.passed, "simulated": report.simulated, "file": path}
        print_json(summary | {"checks": report.checks, "packed": list(packed)})
    if not report.passed:
        attach = f", or attach {path} to a report" if packed else ""
        raise DeviceError(
            "The bench failed a check.",
            f"Follow the advice above{attach}.",
            code="evidence-packed" if packed else "",
        )


@commands.command()
def setup(
    from_probe_head: Annotated[
        Path, typer.Option(metavar="FILE", help="The stock software's selectedProbeHead.par.")
    ],
    out: Annotated[Path, typer.Option(metavar="SETUP", help="The new setup file.")],
    job_folder: Annotated[
        str | None, typer.Option(metavar="DIR", help=r"Shared with Prospa; else C:\TietaJobs.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Begin a setup file from a stock NMR-MOUSE's probe-head file."""
    begun = instrument.setup_from_probe_head(from_probe_head, out, job_folder=job_folder)
    values = begun.setup.model_dump(mode="json", exclude_none=True)
    notices = [notice.as_json() for notice in begun.notices]
    answer(as_json, {"path": out, "setup": values, "notices": notices}, f"Wrote {out}.")
    warn(begun.notices)
