"""`tieta check`, `tieta design` and `tieta simulate`: a protocol, without a bench."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import instrument
from instrument.cli import options
from instrument.cli.flags import with_flags
from instrument.cli.output import print_json, say, terminal, warn
from instrument.cli.saving import Outputs
from instrument.store.command_settings import DESIGN, EXPECTED
from sequences.errors import InputError

commands = typer.Typer()


@commands.command()
@with_flags(*EXPECTED)
def check(
    protocol: options.ProtocolArgument,
    setup: options.Setup = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    real_pulses: Annotated[
        bool, typer.Option("--real-pulses", help="Also predict with real, calibrated pulses.")
    ] = False,
    **given: Any,
) -> None:
    """Show a protocol's timing and what it leaks. With --d0 or --snr, predict its error too."""
    outputs = Outputs(plot)
    with terminal(stderr=True).status("Checking"):
        checked = instrument.check(protocol, setup, real_pulses=real_pulses, **given)
    outputs.save(checked)
    _show(checked, as_json, details=True)


@commands.command()
@with_flags(*DESIGN, *EXPECTED)
def design(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The protocol to write.")],
    cycle: Annotated[
        bool, typer.Option("--cycle", help="Design a cycle of steps, like one-minute.")
    ] = False,
    exchange: Annotated[
        bool, typer.Option("--exchange", help="Design a cycle that measures exchange too.")
    ] = False,
    sample: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="RUN", help="With --cycle: suit the sample of this run or sample file."
        ),
    ] = None,
    setup: options.Setup = None,
    base: Annotated[
        str | None,
        typer.Option(
            metavar="P",
            help="Take all but the train from this, not 'paper'. With --exchange: the cycle to "
            "add to, so that its calibration serves.",
        ),
    ] = None,
    as_json: options.Json = False,
    **given: Any,
) -> None:
    """Design a train or a cycle, and predict its error in D_inst."""
    from instrument.api.display import progress_bar

    if not (cycle or exchange or "echoes" in given):
        raise InputError(
            "Nothing to design was named.", "Give --echoes N for a train, or --cycle or --exchange."
        )
    search: Callable[..., instrument.Checked] = partial(
        instrument.design, cycle=cycle, exchange=exchange, base=base
    )
    if sample is not None:
        if exchange or base or not cycle:
            raise InputError("--for designs a plain cycle.", "Give --cycle, and no other design.")
        search = partial(instrument.design_for, sample)
    bar = progress_bar()
    task = bar.add_task("Designing", total=1.0)

    def advance(fraction: float) -> None:
        if not bar.live.is_started:  # not before the search, so that a refusal stands alone
            shown.enter_context(bar)
        bar.update(task, completed=fraction)

    with contextlib.ExitStack() as shown:
        designed = search(out, setup=setup, on_progress=advance, **given)
    say(f"Wrote {out}", stderr=True)
    _show(designed, as_json, details=False, file=str(out))


def _show(checked: "instrument.Checked", as_json: bool, details: bool, **more: str) -> None:
    from instrument.cli.sequence_text import print_checked

    if as_json:
        print_json(checked.as_json() | more)
    else:
        print_checked(checked, details)
    warn(checked.notices)


@commands.command()
def simulate(
    protocol: options.ProtocolArgument,
    d0: Annotated[float, typer.Option("--d0", metavar="X", help="Diffusivity in µm²/ms.")],
    flip_deg: Annotated[
        float | None,
        typer.Option(
            metavar="A", help="Use instantaneous refocusing pulses of this angle, not real ones."
        ),
    ] = None,
    gradient_t_per_m: Annotated[
        float | None, typer.Option(metavar="G", help="The static gradient, if not the paper's.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a protocol's echoes, with every coherence pathway."""
    from instrument.cli.sequence_text import print_simulation

    outputs = Outputs(plot)
    result = instrument.simulate(protocol, d0, flip_deg=flip_deg, gradient_t_per_m=gradient_t_per_m)
    outputs.save(result)
    if as_json:
        print_json(result.as_json())
    else:
        print_simulation(result)
