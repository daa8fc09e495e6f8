"""`tieta check` and `tieta design`."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import instrument
from instrument.cli.common import (
    JsonFlag,
    ProtocolArgument,
    SetupOption,
    check_outputs,
    print_json,
    progress_bar,
    save_plot,
    terminal,
    warn,
)

commands = typer.Typer()

_WATER_UM2_PER_MS = 2.2
_USUAL_SNR = 100.0
_D0_HELP = "The sample's expected free diffusivity, in µm²/ms."
_SNR_HELP = "Signal before any decay, over the noise of one echo (for a cycle: in 32 scans)."
_T2_HELP = "The sample's expected T2, in ms. Without it, nothing relaxes."


def _option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text)


@commands.command()
def check(
    protocol: ProtocolArgument,
    setup: SetupOption = None,
    plot: Annotated[
        Path | None, _option("FILE", "Draw timing, pathways and sensitivity: .png, .svg or .pdf.")
    ] = None,
    d0: Annotated[
        float | None, _option("X", f"{_D0_HELP} With this or --snr, the error is predicted.")
    ] = None,
    snr: Annotated[float | None, _option("X", _SNR_HELP)] = None,
    as_json: JsonFlag = False,
    t2_ms: Annotated[float | None, _option("X", _T2_HELP)] = None,
    real_pulses: Annotated[
        bool,
        typer.Option(
            "--real-pulses", help="Also predict the error with real pulses and a calibration."
        ),
    ] = False,
) -> None:
    """Show a protocol's timing and what it leaks, and predict its error in D_inst."""
    check_outputs(plot)
    sample: dict[str, Any] = {"d0_um2_per_ms": d0, "snr": snr, "t2_ms": t2_ms}
    with terminal(stderr=True).status("Checking"):
        checked = instrument.check(protocol, setup, real_pulses=real_pulses, **sample)
    if plot:
        save_plot(checked, plot)
        terminal(stderr=True).print(f"Wrote {plot}")
    _show(checked, as_json, details=True)


@commands.command()
def design(
    *,
    echoes: Annotated[int | None, _option("N", "Design a train with this many echoes.")] = None,
    cycle: Annotated[
        bool, typer.Option("--cycle", help="Design a cycle of steps, like one-minute.")
    ] = False,
    out: Annotated[Path, _option("FILE", "The protocol to write.")],
    duration_s: Annotated[
        float | None, _option("X", "With --cycle: its greatest length. Usually 64.")
    ] = None,
    by: Annotated[
        str | None,
        _option(
            "information|leakage|rules",
            "Minimise the error of D_inst on mixtures (recommended), minimise the leakage, or keep "
            "the paper's six rules. Usually leakage.",
        ),
    ] = None,
    tau_us: Annotated[
        float | None, _option("X", "τ, the first and shortest height. Usually 49.")
    ] = None,
    delta_us: Annotated[float | None, _option("X", "δ, the step of heights. Usually 14.")] = None,
    from_us: Annotated[
        float | None, _option("X", "The start of the time range: heights reach down to this.")
    ] = None,
    to_us: Annotated[
        float | None, _option("X", "The end of the time range: heights reach up to this.")
    ] = None,
    d0: Annotated[float, _option("X", _D0_HELP)] = _WATER_UM2_PER_MS,
    snr: Annotated[float, _option("X", _SNR_HELP)] = _USUAL_SNR,
    setup: SetupOption = None,
    base: Annotated[
        str | None, _option("PROTOCOL", "Take all but the train from this, not from 'paper'.")
    ] = None,
    seed: Annotated[int, _option("N", "The same seed gives the same file.")] = 0,
    effort: Annotated[float, _option("X", "Search this many times as widely, and as long.")] = 1.0,
    name: Annotated[str, _option("TEXT", "The protocol's name, if not that of its file.")] = "",
    as_json: JsonFlag = False,
    t2_ms: Annotated[float | None, _option("X", _T2_HELP)] = None,
    max_leakage: Annotated[
        float | None, _option("X", "With --by information: the limit, as a fraction. Usually 0.01.")
    ] = None,
) -> None:
    """Design a train or a cycle, and predict its error in D_inst."""
    asked: dict[str, Any] = {"echoes": echoes, "by": by, "max_leakage": max_leakage, "base": base}
    asked |= {"tau_us": tau_us, "delta_us": delta_us, "from_us": from_us, "to_us": to_us}
    asked |= {"duration_s": duration_s, "seed": seed, "effort": effort, "name": name}
    asked |= {"d0_um2_per_ms": d0, "snr": snr, "t2_ms": t2_ms}
    with _progress() as advance:
        designed = instrument.design(out, cycle=cycle, setup=setup, on_progress=advance, **asked)
    terminal(stderr=True).print(f"Wrote {out}")
    _show(designed, as_json, details=False, file=str(out))


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    progress = progress_bar()
    task = progress.add_task("Designing", total=1.0)

    def advance(fraction: float) -> None:
        progress.start()  # not before the search, so that a refusal stands alone
        progress.update(task, completed=fraction)

    try:
        yield advance
    finally:
        if progress.live.is_started:
            progress.stop()


def _show(checked: "instrument.Checked", as_json: bool, details: bool, **more: str) -> None:
    if as_json:
        print_json(checked.as_json() | more)
    else:
        from instrument.cli import cycle_text, sequence_text

        text: Any = cycle_text if checked.protocol.cycle else sequence_text
        text.print_summary(checked.review)
        if details:
            text.print_details(checked.review)
        if checked.predicted_error:
            text.print_prediction(checked.predicted_error)
    warn(checked.notices)
