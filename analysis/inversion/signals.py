"""The physics: the signal of one pool at each point that was played, compiled.

A point is the pool's echo, times what it has recovered, times what a block of the readout keeps.
This is the one forward model, which the sampler, the best fit and the designers all call.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.inversion.compiling import called_from_python, inlined, not_allocating
from analysis.inversion.model import GRID_STEP
from sequences.arrays import Floats, Integers

# A pool is a row of these properties, which `prior.Pools` describes.
KIND, OPEN, PLACE, MIXING, R2, LOG_SPEED, R1 = range(7)
PROPERTIES = 7

_OUTSIDE_SHARE_OF_D0 = 0.7  # of the liquid that a leaky pore exchanges with


class EchoTables(NamedTuple):
    """What diffusion does to each distinct echo. Echoes run along the last axis."""

    b_values: Floats
    times_ms: Floats
    starts: Integers  # 1 for an echo that is the first after an excitation
    exponents: Floats  # (kind, crossing, echo): −ln E over D0, for Gaussian phases
    closed: Integers  # 1 for a kind that is in closed spheres
    packed: Integers  # 1 for a kind that is in the connected pores between grains or drops
    non_gaussian: Floats  # (ln D0, crossing, echo): what a closed sphere adds to E
    lowest_log_d0: float
    log_d0_step: float
    crossings_ms: Floats
    fastest_leak_per_ms: Floats  # for each crossing
    readout_shares: Floats  # (kind, crossing): how much of the D that walls hold a readout sees


class PointTables(NamedTuple):
    """How each point comes from an echo, a recovery and a block of a readout.

    They are empty where the points are the echoes themselves.
    """

    echo_of: Integers
    recovery_of: Integers
    block_of: Integers
    recoveries_ms: Floats  # very long where T1 does not matter
    blocks: Floats  # (block, 3): start and end in ms, and what diffusion adds to the rate, over D
    share_along_z: float  # of a readout's time, during which spins relax by T1


class PoolTables(NamedTuple):
    """All that a pool's signal needs to know of what was played."""

    echoes: EchoTables
    points: PointTables


@inlined
def quick_exp(x: float) -> float:
    """e^x, good to 1e-7 of 1 for x below 1. Unlike the library's, loops over it are vectorised."""
    y = max(x, -40.0) / 64
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(6):
        y *= y
    return y


@inlined
def _leak(tables: EchoTables, outside_d: float, rate_per_ms: float, signal: Floats) -> None:
    """Add what exchange with as much liquid outside changes. Spins change over at the π pulses."""
    inside = outside = outside_alone = before = 1.0
    last_b = last_ms = 0.0
    for echo in range(len(signal)):
        if tables.starts[echo]:
            inside = outside = outside_alone = before = 1.0
            last_b = last_ms = 0.0
        b, time_ms, now = tables.b_values[echo], tables.times_ms[echo], max(signal[echo], 1e-12)
        half_in = math.sqrt(min(now / before, 1.5))
        half_out = quick_exp(-0.5 * outside_d * (b - last_b))
        moved = 0.5 * (1 - quick_exp(-2 * rate_per_ms * (time_ms - last_ms)))
        moved *= inside * half_in - outside * half_out
        inside = (inside * half_in - moved) * half_in
        outside = (outside * half_out + moved) * half_out
        outside_alone *= half_out**2
        signal[echo] = inside + outside - outside_alone
        before, last_b, last_ms = now, b, time_ms


@inlined
def _bend(tables: EchoTables, bend: float, crossing_ms: float, exponents: Floats) -> None:
    """Lower −ln E for spins that stay quick or slow for about a crossing time before they mix.

    This is the form of a gamma distribution of D, and no solution of the diffusion equation. It
    stands in for the non-Gaussian phases behind leaky walls, which have no closed form. The bend
    fades where mixing is slow as well as where it is quick: separate pools describe that.
    """
    before = last_ms = total = 0.0
    for echo in range(len(exponents)):
        if tables.starts[echo]:
            before = last_ms = total = 0.0
        step = max(exponents[echo] - before, 0.0)
        mixings = (tables.times_ms[echo] - last_ms) / crossing_ms
        unmixed = 2 * mixings**2 / ((1 + mixings**2) * (1 + mixings))
        total += step / (1 + bend * unmixed * step)
        before, last_ms = exponents[echo], tables.times_ms[echo]
        exponents[echo] = total


@inlined
def _add_non_gaussian(
    tables: EchoTables, log_d0: float, place: float, size: float, signal: Floats
) -> None:
    """Add `size` times what a closed sphere's exact echoes have beyond its Gaussian ones."""
    table = tables.non_gaussian
    on_grid = min(place, table.shape[1] - 1.001)
    size *= quick_exp(GRID_STEP / 2 * (on_grid - place))  # in wider ones it falls as 1/R
    at, beyond = int(on_grid), on_grid - int(on_grid)
    row = min(max((log_d0 - tables.lowest_log_d0) / tables.log_d0_step, 0), len(table) - 1.001)
    for up in range(2):
        share = size * (row - int(row) if up else 1 - row + int(row))
        lower, upper = table[int(row) + up, at], table[int(row) + up, at + 1]
        for echo in range(len(signal)):
            signal[echo] += share * (lower[echo] + beyond * (upper[echo] - lower[echo]))


@inlined
def diffused_echoes(tables: EchoTables, pool: Floats, log_solvent: float, signal: Floats) -> float:
    """Fill `signal` with what diffusion leaves of each echo, and give the D that readouts see."""
    kind, log_d0 = int(pool[KIND]), log_solvent + pool[LOG_SPEED]
    d0, closed, packed = math.exp(log_d0), tables.closed[kind], tables.packed[kind]
    at, beyond = int(pool[PLACE]), pool[PLACE] - int(pool[PLACE])
    free, held = d0 * pool[OPEN], d0 * (1 - pool[OPEN])
    lower, upper = tables.exponents[kind, at], tables.exponents[kind, at + 1]
    for echo in range(len(signal)):
        modes = lower[echo] + beyond * (upper[echo] - lower[echo])
        signal[echo] = free * tables.b_values[echo] + held * modes
    if pool[MIXING] > 0 and not (closed or packed):
        _bend(tables, pool[MIXING], tables.crossings_ms[at], signal)
    for echo in range(len(signal)):
        signal[echo] = quick_exp(-signal[echo])
    if closed or packed:
        # Liquid beside a wall outlasts the rest, between grains as in a sphere of the same S/V.
        place = pool[PLACE] - 2 * math.log(max(1 - pool[OPEN], 1e-9)) / GRID_STEP
        _add_non_gaussian(tables, log_d0, place, pool[MIXING] if packed else 1.0, signal)
    if closed and pool[MIXING] > 0:
        outside_d = _OUTSIDE_SHARE_OF_D0 * math.exp(log_solvent)
        _leak(tables, outside_d, pool[MIXING] * tables.fastest_leak_per_ms[at], signal)
    shares = tables.readout_shares[kind]
    return float(free + held * (shares[at] + beyond * (shares[at + 1] - shares[at])))


@inlined
def kept_in_block(rate_per_ms: float, start_ms: float, end_ms: float) -> float:
    """The mean of exp(−rate·t) over a block of a readout."""
    span = rate_per_ms * (end_ms - start_ms)
    mean = (1 - quick_exp(-span)) / span if span > 1e-4 else 1.0
    return quick_exp(-rate_per_ms * start_ms) * mean


@inlined
def _read_out(
    tables: PointTables, pool: Floats, d: float, echoes: Floats, work: Floats, points: Floats
) -> None:
    """From a pool's echoes to its points, by what it has recovered and what each block keeps."""
    first_block = len(tables.recoveries_ms)
    for index in range(first_block):
        work[index] = 1 - quick_exp(-pool[R1] * tables.recoveries_ms[index])
    relaxation = pool[R2] + tables.share_along_z * (pool[R1] - pool[R2])
    for index in range(len(tables.blocks)):
        rate = relaxation + d * tables.blocks[index, 2]
        start_ms, end_ms = tables.blocks[index, 0], tables.blocks[index, 1]
        work[first_block + index] = kept_in_block(rate, start_ms, end_ms)
    for point in range(len(points)):
        kept = work[tables.recovery_of[point]] * work[first_block + tables.block_of[point]]
        points[point] = kept * echoes[tables.echo_of[point]]


@inlined
def pool_signal(
    tables: PoolTables, pool: Floats, log_solvent: float, work: Floats, signal: Floats
) -> None:
    """Fill `signal` with one pool's points. `work` has the length that `work_length` gives."""
    count = len(tables.echoes.b_values)
    direct = len(tables.points.echo_of) == 0
    echoes = signal if direct else work[:count]
    readout_d = diffused_echoes(tables.echoes, pool, log_solvent, echoes)
    if pool[R2] != 0:
        for echo in range(count):
            echoes[echo] *= quick_exp(-pool[R2] * tables.echoes.times_ms[echo])
    if not direct:
        _read_out(tables.points, pool, readout_d, echoes, work[count:], signal)


@inlined
def work_length(tables: PoolTables) -> int:
    """The room that `pool_signal` needs for its sums."""
    points = tables.points
    return len(tables.echoes.b_values) + len(points.recoveries_ms) + len(points.blocks)


@not_allocating
def _each_signal(
    tables: PoolTables, pools: Floats, log_d0: Floats, work: Floats, signals: Floats
) -> None:
    for pool in range(len(pools)):
        pool_signal(tables, pools[pool], log_d0[pool], work, signals[pool])


@called_from_python
def _fill_signals(tables: PoolTables, pools: Floats, log_d0: Floats, signals: Floats) -> None:
    _each_signal(tables, pools, log_d0, np.zeros(work_length(tables)), signals)


def pool_signals(tables: PoolTables, pools: Floats, log_d0: Floats) -> Floats:
    """The signals (pools, points) of rows of properties, each in a solvent of its own D0."""
    signals = np.empty((len(pools), len(tables.points.echo_of) or len(tables.echoes.b_values)))
    _fill_signals(tables, np.ascontiguousarray(pools), np.ascontiguousarray(log_d0), signals)
    return signals
