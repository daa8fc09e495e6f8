"""`tieta simulate`."""

from typing import TYPE_CHECKING, Annotated

import typer

import instrument
from instrument.cli import options
from instrument.cli.output import print_json, print_table, say
from instrument.cli.saving import Outputs

if TYPE_CHECKING:
    from instrument.bench.simulation import Simulation

commands = typer.Typer()

_MOST_ROWS = 120
_LEAST_DIVISOR = 1e-6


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
    outputs = Outputs(plot)
    result = instrument.simulate(protocol, d0, flip_deg=flip_deg, gradient_t_per_m=gradient_t_per_m)
    outputs.save(result)
    if as_json:
        print_json(result.as_json())
    else:
        _print_echoes(result)


def _print_echoes(result: "Simulation") -> None:
    count, perfect = len(result.amplitude), result.perfect_amplitude
    stride = -(-count // _MOST_ROWS)
    say(f"SIMULATED: {result.summary}, no relaxation")
    print_table(
        ["echo", "time (µs)", "b (ms/µm²)", "amplitude", "exp(−bD)", "ratio"],
        (
            [
                str(n + 1),
                f"{result.echo_times_us[n]:.10g}",
                f"{result.b_ms_per_um2[n]:.4g}",
                f"{result.amplitude[n]:.6f}",
                f"{perfect[n]:.6f}",
                f"{result.amplitude[n] / perfect[n]:.4f}" if perfect[n] > _LEAST_DIVISOR else "",
            ]
            for n in sorted({*range(0, count, stride), count - 1})
        ),
    )
    if stride > 1:
        say(f"One echo in {stride} is shown; --json gives all {count}.")
