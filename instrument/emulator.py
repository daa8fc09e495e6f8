"""The one module of the application that reaches `hardware_sim`."""

from pathlib import Path
from typing import TYPE_CHECKING

from sequences.kea_facts import Target
from sequences.protocol import Protocol

if TYPE_CHECKING:
    from hardware_sim.echo_preview import EchoPreview
    from hardware_sim.prospa.timeline import MacroTimeline


def macro_timeline(pulse_program: Path, parameters: Path, target: Target) -> "MacroTimeline":
    from hardware_sim.prospa.timeline import macro_timeline

    return macro_timeline(pulse_program, parameters, target)


def preview_echoes(
    protocol: Protocol, d0_um2_per_ms: float, gradient_t_per_m: float
) -> "EchoPreview":
    from hardware_sim.echo_preview import preview_echoes

    return preview_echoes(protocol, d0_um2_per_ms, gradient_t_per_m)
