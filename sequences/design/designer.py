"""From a request to a protocol that the bench can play."""

from collections.abc import Callable

from sequences.arrays import Integers
from sequences.bench_setup import Setup
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS
from sequences.design.by_information import LeakageLimit, TrainErrors, most_informative_steps
from sequences.design.by_leakage import least_leaking_order, spread_steps
from sequences.design.by_rules import steps_by_rules
from sequences.design.request import MAX_ECHOES_BY_INFORMATION, DesignRequest, Grid, choose_grid
from sequences.design.review import gradient_of
from sequences.errors import InputError, Naming
from sequences.limits import find_faults
from sequences.overheads import with_offered_dwell
from sequences.protocol import Protocol, Train

_FAULTS_SHOWN = 10
_STARTING_EFFORT = 0.02  # of the search by leakage, which gives the annealing its start


def design_protocol(
    request: DesignRequest,
    setup: Setup | None = None,
    base: Protocol | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
    errors_like: Callable[[Protocol], TrainErrors] | None = None,
) -> Protocol:
    """`base` gives all but the train; by default, the paper's settings with the bench's pulses.

    A design by information needs `errors_like`, which rates trains of one protocol's range.
    """
    description = f"Made by `{request.command}`"
    if setup is not None:
        description += " for one bench's setup"
    description += f", with the settings of {base.name or 'another protocol'}." if base else "."
    if base is None:
        base = Protocol().changed(pulses={"length_us": setup.rf.pulse_length_us} if setup else {})
        base = with_offered_dwell(base, setup)
    base = base.changed(name=request.name, description=description)
    grid = choose_grid(request, base, setup)

    top_step = request.echoes - 1 if grid.top_step is None else grid.top_step
    ascending = spread_steps(request.echoes, top_step, request.seed)
    rising = _playable(base, grid, ascending, setup)  # before the search: order hardly matters here
    gradient_t_per_m = gradient_of(setup)
    if request.by == "rules":
        steps = _by_rules(request, grid)
    elif request.by == "leakage":
        steps = _by_leakage(request, grid, ascending, gradient_t_per_m, on_progress)
    elif errors_like is None:
        raise InputError(
            "A design by information needs a measure of a train's error.",
            "Call `instrument.results.designing.design_train`, which brings one.",
        )
    else:
        _refuse_too_many(request.echoes)
        errors = errors_like(rising)
        steps = _by_information(request, grid, ascending, gradient_t_per_m, errors, on_progress)
    return _playable(base, grid, steps, setup)


def _by_leakage(
    request: DesignRequest,
    grid: Grid,
    ascending: Integers,
    gradient_t_per_m: float,
    on_progress: Callable[[float], None],
) -> Integers:
    order = least_leaking_order(
        grid.heights_us(ascending),
        diffusivities=tuple(sorted({LEAKAGE_D_UM2_PER_MS, request.d0})),
        gradient_t_per_m=gradient_t_per_m,
        seed=request.seed,
        effort=request.effort,
        on_progress=on_progress,
    )
    return ascending[order]


def _by_information(
    request: DesignRequest,
    grid: Grid,
    ascending: Integers,
    gradient_t_per_m: float,
    errors: TrainErrors,
    on_progress: Callable[[float], None],
) -> Integers:
    hasty = request.changed(effort=_STARTING_EFFORT)
    start = _by_leakage(hasty, grid, ascending, gradient_t_per_m, lambda _: on_progress(0.0))
    limit = LeakageLimit(request.max_leakage, request.d0, gradient_t_per_m)
    steps = most_informative_steps(
        grid, start, errors, limit, request.seed, request.effort, on_progress
    )
    if steps is None:
        raise InputError(
            f"The limit on leakage binds: no train of {request.echoes} echoes was found that "
            f"leaks {100 * request.max_leakage:g} % or less.",
            Naming("Raise $max_leakage, $effort or $to_us, or ask for fewer echoes."),
        )
    return steps


def _refuse_too_many(echoes: int) -> None:
    if echoes > MAX_ECHOES_BY_INFORMATION:
        raise InputError(
            f"The number of echoes binds: a design by information has at most "
            f"{MAX_ECHOES_BY_INFORMATION}, not {echoes}.",
            Naming("Ask for fewer $echoes, or use $by leakage."),
        )


def _by_rules(request: DesignRequest, grid: Grid) -> Integers:
    steps = steps_by_rules(request.echoes, grid.top_step, request.seed)
    if steps is None:
        raise InputError(
            f"The time range binds: no train of {request.echoes} echoes that keeps rules (ii) to "
            f"(v) was found with heights up to {request.to_us:g} µs.",
            Naming("Raise $to_us or leave it out, lower $delta_us, or use $by leakage."),
        )
    return steps


def _playable(base: Protocol, grid: Grid, steps: Integers, setup: Setup | None) -> Protocol:
    increments = tuple((steps[:-1] + steps[1:]).tolist())
    train = Train(tau_us=grid.tau_us, delta_us=grid.delta_us, increments=increments)
    protocol = base.changed(sequence=train)
    if faults := find_faults(protocol, setup):
        lines = [f"  - {fault}" for fault in faults[:_FAULTS_SHOWN]]
        if len(faults) > _FAULTS_SHOWN:
            lines.append(f"  - and {len(faults) - _FAULTS_SHOWN} more")
        raise InputError(
            "\n".join([f"The bench's limits bind for {len(steps)} echoes:", *lines]),
            Naming("Change the request, or give a protocol with other settings as $base."),
        )
    return protocol
