"""A train cut into steps that end exactly on every pulse and echo."""

from dataclasses import dataclass

import numpy as np

from hardware_sim.walks.geometry import Geometry
from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.timing import gamma_g_rad_per_um_ms

# With fewer, the phase of a freely diffusing walker is visibly not Gaussian.
FEWEST_STEPS_PER_HEIGHT = 49
MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class StepPlan:
    """One entry for each echo."""

    step_counts: Integers  # on each side of the refocusing pulse
    steps_us: Floats
    step_lengths_um: Floats
    crossing_probabilities: Floats
    phase_rates_rad_per_um: Floats  # in one step, with the sign it has before the pulse

    @property
    def steps(self) -> int:
        return 2 * int(self.step_counts.sum())

    def time_us(self) -> Floats:
        return np.concatenate([[0], np.cumsum(np.repeat(self.steps_us, 2 * self.step_counts))])


def plan_steps(
    geometry: Geometry,
    d0_um2_per_ms: float,
    heights_us: Floats,
    gradient_t_per_m: float,
    longest_step_us: float,
) -> StepPlan:
    resolving_us = 1000 * geometry.longest_step_um() ** 2 / (6 * d0_um2_per_ms)
    step_us = min(longest_step_us, resolving_us)
    counts = np.maximum(np.ceil(heights_us / step_us), FEWEST_STEPS_PER_HEIGHT)
    if 2 * counts.sum() > MOST_STEPS:
        raise InputError(
            f"This walk needs {2 * counts.sum():.3g} steps of at most "
            f"{(heights_us / counts).max():.3g} µs; the limit is {MOST_STEPS:,}.",
            "Use a shorter train, larger pores or a longer step.",
        )
    steps_ms = heights_us / counts / 1000
    lengths_um = np.sqrt(6 * d0_um2_per_ms * steps_ms)
    # In one step c·l/4 walkers hit a unit area from each side, and κ·c·dt must pass. A net flux
    # itself adds to the hits on one side and takes from the other, hence the denominator.
    odds = 4 * geometry.walls().permeability_um_per_ms * steps_ms / lengths_um
    signs = (-1.0) ** np.arange(len(heights_us))
    return StepPlan(
        step_counts=counts.astype(np.int64),
        steps_us=1000 * steps_ms,
        step_lengths_um=lengths_um,
        crossing_probabilities=odds / (1 + odds),
        phase_rates_rad_per_um=signs * gamma_g_rad_per_um_ms(gradient_t_per_m) * steps_ms,
    )
