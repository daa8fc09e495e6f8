"""The echoes that a protocol would give for free diffusion, with ideal or real pulses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument.bench.emulator import preview_echoes
from sequences.arrays import Complexes, Floats
from sequences.coherence.phase_graph import ideal_train_amplitudes
from sequences.errors import InputError
from sequences.protocol import Protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2, echo_times_us

_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Simulation:
    d0_um2_per_ms: float
    gradient_t_per_m: float
    flip_deg: float | None  # None for real pulses
    echo_times_us: Floats
    b_ms_per_um2: Floats
    amplitude: Floats
    shapes: Complexes | None = None  # (echoes, points), for real pulses
    window_times_us: Floats | None = None

    @property
    def perfect_amplitude(self) -> Floats:
        return np.exp(-self.d0_um2_per_ms * self.b_ms_per_um2)

    @property
    def summary(self) -> str:
        pulses = "real" if self.flip_deg is None else f"instantaneous {self.flip_deg:g}°"
        return f"{pulses} pulses, D0 = {self.d0_um2_per_ms:g} µm²/ms, {self.gradient_t_per_m:g} T/m"

    def as_json(self) -> dict[str, Any]:
        values = {"simulated": True, **vars(self), "perfect_amplitude": self.perfect_amplitude}
        if self.shapes is not None:
            values["shapes"] = {"real": self.shapes.real, "imaginary": self.shapes.imag}
        return values


def simulate(
    protocol: Protocol,
    d0_um2_per_ms: float,
    flip_deg: float | None = None,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
) -> Simulation:
    """All pathways of the measured train, without relaxation. No limit of the Kea applies."""
    _require("D0 in µm²/ms", d0_um2_per_ms, 0, 1e5)
    _require("The gradient in T/m", gradient_t_per_m, 1e-3, 1e3)
    heights_us = np.array(protocol.heights_us)
    shapes = window_times_us = None
    if flip_deg is None:
        preview = preview_echoes(protocol, d0_um2_per_ms, gradient_t_per_m)
        amplitude, shapes = preview.amplitude, preview.shapes
        window_times_us = preview.window_times_us
    else:
        _require("The flip angle in degrees", flip_deg, 0, 360)
        amplitude = ideal_train_amplitudes(
            heights_us, flip_deg, d0_um2_per_ms, gradient_t_per_m, tolerance=_TOLERANCE
        )
    return Simulation(
        d0_um2_per_ms=d0_um2_per_ms,
        gradient_t_per_m=gradient_t_per_m,
        flip_deg=flip_deg,
        echo_times_us=echo_times_us(heights_us).round(6),
        b_ms_per_um2=b_values_ms_per_um2(heights_us, gradient_t_per_m),
        amplitude=amplitude,
        shapes=shapes,
        window_times_us=window_times_us,
    )


def _require(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(
            f"{name} is {value:g}, outside the range {low:g} to {high:g}.",
            "Check the value and its unit.",
        )
