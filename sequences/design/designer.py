"""From a request to a protocol that the bench can play."""

from collections.abc import Callable

import numpy as np

from sequences.arrays import Integers
from sequences.bench_setup import Setup
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS
from sequences.design.by_leakage import least_leaking_order, spread_steps
from sequences.design.by_rules import steps_by_rules
from sequences.design.request import DesignRequest, Grid, choose_grid
from sequences.design.review import gradient_of
from sequences.errors import InputError
from sequences.limits import find_faults
from sequences.protocol import Protocol, Train

_FAULTS_SHOWN = 10


def design_protocol(
    request: DesignRequest,
    setup: Setup | None = None,
    base: Protocol | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Protocol:
    """`base` gives all but the train; by default, the paper's settings with the bench's pulses."""
    description = f"Made by `{request.command}`"
    description += " for one bench's setup" * (setup is not None)
    description += f", with the settings of {base.name or 'another protocol'}." if base else "."
    if base is None:
        base = Protocol().changed(pulses={"length_us": setup.rf.pulse_length_us} if setup else {})
    base = base.changed(name=request.name, description=description)
    grid = choose_grid(request, base, setup)

    top_step = request.echoes - 1 if grid.top_step is None else grid.top_step
    ascending = spread_steps(request.echoes, top_step, request.seed)
    _playable(base, grid, ascending, setup)  # before the search, since order hardly matters to it
    if request.by == "rules":
        return _playable(base, grid, _by_rules(request, grid), setup)
    order = least_leaking_order(
        grid.tau_us + grid.delta_us * ascending.astype(np.float64),
        diffusivities=tuple(sorted({LEAKAGE_D_UM2_PER_MS, request.d0})),
        gradient_t_per_m=gradient_of(setup),
        seed=request.seed,
        effort=request.effort,
        on_progress=on_progress,
    )
    return _playable(base, grid, ascending[order], setup)


def _by_rules(request: DesignRequest, grid: Grid) -> Integers:
    steps = steps_by_rules(request.echoes, grid.top_step, request.seed)
    if steps is None:
        raise InputError(
            f"The time range binds: no train of {request.echoes} echoes that keeps rules (ii) to "
            f"(v) was found with heights up to {request.to_us:g} µs.",
            "Raise --to-us or leave it out, lower --delta-us, or use --by leakage.",
        )
    return steps


def _playable(base: Protocol, grid: Grid, steps: Integers, setup: Setup | None) -> Protocol:
    increments = tuple((steps[:-1] + steps[1:]).tolist())
    train = Train(tau_us=grid.tau_us, delta_us=grid.delta_us, increments=increments)
    protocol = base.changed(sequence=train)
    if faults := find_faults(protocol, setup):
        lines = [f"  - {fault}" for fault in faults[:_FAULTS_SHOWN]]
        lines += [f"  - and {len(faults) - _FAULTS_SHOWN} more"] * (len(faults) > _FAULTS_SHOWN)
        raise InputError(
            "\n".join([f"The bench's limits bind for {len(steps)} echoes:", *lines]),
            "Change the request, or give a protocol with other settings as --base.",
        )
    return protocol
