"""The echoes that a protocol would give, without a bench."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from instrument.api import display
from instrument.api.arguments import AnyProtocol, as_protocol
from instrument.bench import simulation
from instrument.store.units import unit_doubts
from sequences.notices import warning
from sequences.timing import PAPER_GRADIENT_T_PER_M

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_SATURATION = warning(
    "saturation-not-simulated",
    "The saturating train is left out, because this simulation has no relaxation.",
)


@dataclass(frozen=True)
class Simulation(simulation.Simulation):
    """`amplitude` of each echo, beside `perfect_amplitude`, which perfect pulses would give."""

    def plot(self) -> "Figure":
        """The decay, and with real pulses the echoes' shapes."""
        from instrument.plots.simulation import simulation_figure

        return simulation_figure(self)


def simulate(
    protocol: AnyProtocol,
    d0_um2_per_ms: float,
    *,
    flip_deg: float | None = None,
    gradient_t_per_m: float | None = None,
    quiet: bool = False,
) -> Simulation:
    """Free diffusion with every coherence pathway. `flip_deg` makes the pulses instantaneous."""
    loaded = as_protocol(protocol)
    gradient = PAPER_GRADIENT_T_PER_M if gradient_t_per_m is None else gradient_t_per_m
    found = simulation.simulate(loaded, d0_um2_per_ms, flip_deg, gradient)
    if not quiet:
        display.warn(unit_doubts({"d0_um2_per_ms": d0_um2_per_ms, "gradient_t_per_m": gradient}))
        display.warn([_NO_SATURATION] if loaded.saturation else [])
    return Simulation(**vars(found))
