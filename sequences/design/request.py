"""What an operator asks of a design, and the grid of heights that it leads to."""

import math
import shlex
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from sequences.arrays import Floats, Integers
from sequences.bench_setup import Setup
from sequences.errors import InputError, Naming
from sequences.overheads import processor_for, shortest_heights_us
from sequences.protocol import Protocol, Train
from sequences.settings import Settings

MAX_DESIGNED_ECHOES = 2000
MAX_ECHOES_BY_INFORMATION = 64
_LONGEST_TIME_US = 1e6


class DesignRequest(Settings):
    """The flags of `tieta design`. The last three count only in a design by information."""

    echoes: int = Field(ge=1, le=MAX_DESIGNED_ECHOES)
    by: Literal["leakage", "rules", "information"] = "leakage"
    tau_us: float | None = Field(None, ge=0.01, le=_LONGEST_TIME_US)
    delta_us: float | None = Field(None, ge=0.01, le=_LONGEST_TIME_US)
    from_us: float | None = Field(None, gt=0, le=_LONGEST_TIME_US)  # the heights reach down to this
    to_us: float | None = Field(None, gt=0, le=_LONGEST_TIME_US)  # and up to this
    d0: float = Field(2.2, ge=1e-4, le=100)  # expected of the sample, in µm²/ms
    seed: int = Field(0, ge=0)
    effort: float = Field(1.0, gt=0, le=100)  # the width of the search, as a multiple of the usual
    name: str = Field("", max_length=200)
    snr: float = Field(100.0, ge=1, le=1e6)  # the signal before any decay, over one echo's noise
    t2_ms: float | None = Field(None, ge=0.01, le=1e6)
    max_leakage: float = Field(0.01, ge=1e-4, le=0.25)  # a fraction

    @property
    def command(self) -> str:
        """The command line that asks for this, but for its files."""
        return design_command(self)


def design_command(request: Settings, *kind: str) -> str:
    """The command line that asks for a design of this `kind`, with the request's own flags."""
    words = ["tieta", "design", *kind]
    for key, value in request.model_dump(exclude_defaults=True).items():
        words += [f"--{key.replace('_', '-')}", str(value).removesuffix(".0")]
    return shlex.join(words)


@dataclass(frozen=True)
class Grid:
    """Heights τ + k·δ. Without a stated range there is no `top_step`, and k stays low."""

    tau_us: float
    delta_us: float
    top_step: int | None

    def height_us(self, step: int) -> float:
        """The height of one step."""
        return round(self.tau_us + step * self.delta_us, 9)

    def heights_us(self, steps: Integers) -> Floats:
        """The heights of a train's steps."""
        return self.tau_us + self.delta_us * steps.astype(np.float64)


def choose_grid(request: DesignRequest, base: Protocol, setup: Setup | None) -> Grid:
    """A grid that keeps rule (vi) and has a height for each echo, or the reason there is none."""
    processor = processor_for(setup)
    least_us = max(shortest_heights_us(base, setup, processor))
    if request.tau_us and request.from_us:
        raise InputError(
            "Two settings set the shortest height.", Naming("Give one: $tau_us or $from_us.")
        )
    if (shortest_us := request.tau_us or request.from_us) and shortest_us < least_us:
        raise InputError(
            f"The shortest height binds: at {shortest_us:g} µs the window of "
            f"{base.acquisition.window_us:g} µs, with the Kea's overheads, would overlap a pulse.",
            Naming(f"Start at {least_us:g} µs or later, or give a $base with a shorter window."),
        )
    delta_us = request.delta_us or _usual_delta_us(request.tau_us, base, processor.tick_us)
    tau_us = request.tau_us or _usual_tau_us(request.from_us, delta_us, least_us)
    _check_rule_vi(tau_us, delta_us, base.pulses.length_us)
    if request.to_us is None:
        return Grid(tau_us, delta_us, None)
    if request.to_us < (request.from_us or tau_us):
        raise InputError(
            f"The time range binds: it ends at {request.to_us:g} µs, "
            f"before its start at {request.from_us or tau_us:g} µs.",
            Naming("Raise $to_us."),
        )
    top_step = max(math.ceil(round((request.to_us - tau_us) / delta_us, 6)), 0)
    grid = Grid(tau_us, delta_us, top_step)
    if top_step + 1 < request.echoes:
        raise InputError(
            f"The time range binds: {tau_us:g} to {grid.height_us(top_step):g} µs holds "
            f"{top_step + 1} heights in steps of δ = {delta_us:g} µs, and by rule (i) each of the "
            f"{request.echoes} echoes needs its own.",
            Naming(
                f"Raise $to_us to {grid.height_us(request.echoes - 1):g}, "
                f"ask for {top_step + 1} echoes, or lower $delta_us."
            ),
        )
    if request.echoes == 1 and top_step:
        raise InputError("The number of echoes binds: one height spans no range.", "Ask for more.")
    return grid


def _usual_delta_us(tau_us: float | None, base: Protocol, tick_us: float) -> float:
    """The paper's, unless pulses or window need more room, or τ needs another for rule (vi)."""
    pulse_us, window_us = base.pulses.length_us, base.acquisition.window_us
    clear_us = max(2 * pulse_us, window_us / 2 + pulse_us)
    usual_us = max(Train().delta_us, 2.0 * (math.floor(clear_us / 2) + 1))
    if tau_us is None:
        return usual_us
    ticks = round(2 * tau_us / tick_us)
    divisors = (odd for odd in range(1, math.ceil(2 * tau_us / clear_us), 2) if ticks % odd == 0)
    fitting_us = (round(2 * tau_us / odd, 9) for odd in divisors)
    return min(fitting_us, key=lambda delta_us: abs(delta_us - usual_us), default=usual_us)


def _usual_tau_us(from_us: float | None, delta_us: float, least_us: float) -> float:
    """The last odd multiple of δ/2 up to the range's start, or the first that the Kea can play."""
    covering = math.floor(round((from_us or Train().tau_us) / delta_us - 0.5, 6))
    playable = math.ceil(round(least_us / delta_us - 0.5, 6))
    return round((max(covering, playable) + 0.5) * delta_us, 9)


def _check_rule_vi(tau_us: float, delta_us: float, pulse_us: float) -> None:
    if delta_us <= 2 * pulse_us:
        raise InputError(
            f"Rule (vi) binds: δ = {delta_us:g} µs is not over twice the pulse length of "
            f"{pulse_us:g} µs, so unwanted echoes would overlap the direct ones.",
            Naming(f"Raise $delta_us above {2 * pulse_us:g}."),
        )
    nearest_us = (math.floor(tau_us / delta_us) + 0.5) * delta_us
    if not math.isclose(tau_us, nearest_us):
        raise InputError(
            f"Rule (vi) binds: τ mod δ must be δ/2, and {tau_us:g} mod {delta_us:g} is not "
            f"{delta_us / 2:g}.",
            Naming(
                f"Use $tau_us {nearest_us:g}, or leave out $tau_us or $delta_us to have it chosen."
            ),
        )
