"""Walkers through an echo train with ideal pulses, in blocks spread over the cores."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hardware_sim.walks.geometry import Geometry
from hardware_sim.walks.schedule import StepPlan, plan_steps
from sequences.arrays import Floats
from sequences.errors import InputError
from sequences.settings import Settings
from sequences.timing import PAPER_GRADIENT_T_PER_M

# A block fits a core's nearest cache. Changing this changes what a seed gives.
WALKERS_PER_BLOCK = 384
MOST_WALKER_STEPS = 10**11


@dataclass(frozen=True)
class WalkResult:
    time_us: Floats  # 0, then the end of every step
    msd_um2: Floats  # along the gradient, at those times
    msd_standard_error_um2: Floats
    signal: Floats  # at each echo: the mean cosine of the phase, without relaxation
    signal_standard_error: Floats
    inside_fraction: Floats  # at each echo: the share of walkers that are inside a pore


class Block(NamedTuple):
    step_sums: Floats
    echo_sums: Floats
    final_positions_um: Floats
    finally_inside: Floats


class _Request(Settings):
    geometry: Geometry
    d0_um2_per_ms: float = Field(ge=1e-9, le=1e6)
    heights_us: list[Annotated[float, Field(ge=1e-3, le=1e8)]] = Field(
        min_length=1, max_length=20_000
    )
    gradient_t_per_m: float = Field(ge=0, le=1e4)
    walkers: int = Field(ge=2, le=10_000_000)
    seed: int = Field(ge=0)
    step_us: float | None = Field(ge=1e-9)
    threads: int | None = Field(ge=1, le=1024)


def random_walk(
    geometry: Geometry,
    d0_um2_per_ms: float,
    heights_us: ArrayLike,
    *,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    walkers: int = 100_000,
    seed: int = 0,
    step_us: float | None = None,
    threads: int | None = None,
) -> WalkResult:
    """Walk through the train. `step_us` is an upper bound: the geometry may need a finer step.

    The result depends on the seed and not on `threads`, which is one for each core by default.
    """
    request = _Request.from_mapping(
        {
            "geometry": geometry,
            "d0_um2_per_ms": d0_um2_per_ms,
            "heights_us": np.asarray(heights_us, dtype=object).tolist(),
            "gradient_t_per_m": gradient_t_per_m,
            "walkers": walkers,
            "seed": seed,
            "step_us": step_us,
            "threads": threads,
        },
        "The random walk",
    )
    schedule = plan_steps(
        request.geometry,
        request.d0_um2_per_ms,
        np.array(request.heights_us),
        request.gradient_t_per_m,
        request.step_us or math.inf,
    )
    if request.walkers * schedule.steps > MOST_WALKER_STEPS:
        raise InputError(
            f"{request.walkers:,} walkers of {schedule.steps:,} steps each pass the limit of "
            f"{MOST_WALKER_STEPS:.0e} walker-steps.",
            f"Use at most {MOST_WALKER_STEPS // schedule.steps:,} walkers, or a shorter train.",
        )
    step_sums, echo_sums = _walk_all_blocks(request, schedule)
    msd_um2, msd_error_um2 = _mean_and_error(np.pad(step_sums, ((0, 0), (1, 0))), request.walkers)
    lost, signal_error = _mean_and_error(echo_sums[:2], request.walkers)
    return WalkResult(
        time_us=schedule.time_us(),
        msd_um2=msd_um2,
        msd_standard_error_um2=msd_error_um2,
        signal=1 - lost,
        signal_standard_error=signal_error,
        inside_fraction=echo_sums[2] / request.walkers,
    )


def walk_block(
    geometry: Geometry, schedule: StepPlan, walkers: int, rng: np.random.Generator
) -> Block:
    from hardware_sim.walks.kernel import advance

    positions_um, inside = geometry.place(walkers, rng)
    block = Block(
        np.zeros((2, schedule.steps)), np.zeros((3, len(schedule.steps_us))), positions_um, inside
    )
    advance(
        positions_um,
        inside,
        rng.integers(1, 2**64, (2, walkers), dtype=np.uint64),
        geometry.walls(),
        schedule.step_counts,
        schedule.step_lengths_um,
        schedule.crossing_probabilities,
        schedule.phase_rates_rad_per_um,
        block.step_sums,
        block.echo_sums,
    )
    return block


def _walk_all_blocks(request: _Request, schedule: StepPlan) -> tuple[Floats, Floats]:
    """Blocks are seeded by their place and added in order, whichever thread ran them."""

    def walk(first: int) -> Block:
        walkers = min(WALKERS_PER_BLOCK, request.walkers - first)
        rng = np.random.default_rng([first, request.seed])
        return walk_block(request.geometry, schedule, walkers, rng)

    step_sums, echo_sums = np.zeros((2, schedule.steps)), np.zeros((3, len(schedule.steps_us)))
    pool = ThreadPoolExecutor(request.threads or os.cpu_count(), "random-walk")
    try:
        for block in pool.map(walk, range(0, request.walkers, WALKERS_PER_BLOCK)):
            step_sums += block.step_sums
            echo_sums += block.echo_sums
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for the whole walk
    return step_sums, echo_sums


def _mean_and_error(sums: Floats, count: int) -> tuple[Floats, Floats]:
    """From the sums of a quantity and of its square."""
    mean, mean_square = sums / count
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0) / (count - 1))
