"""Markov chains over mixtures of pools, and the pools' signals, compiled.

The signal is linear in the pools' sizes. So each step changes the pools and draws all their sizes
afresh from what the data then allow, which keeps the chains moving however low the noise is.

Numba's cache notices changes to this file only, so all that these functions use is here or is
passed in.
"""

import math
from typing import NamedTuple

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.jit import compiled

_FAST = {"fastmath": True, "error_model": "numpy"}
# Python never calls these, and the wrappers that would let it take most of the compiling.
_UNWRAPPED = {**_FAST, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_fast = compiled(**_FAST, no_cfunc_wrapper=True)
# Counting the references to each array would take a third of the time, so these allocate nothing.
_uncounted = compiled(**_UNWRAPPED, _nrt=False)
_inner = compiled(**_UNWRAPPED, forceinline=True, _nrt=False)

# A pool is this many uniform numbers, in this order.
KIND, OPEN, PLACE, EXCHANGE, R2, SPEED, R1 = range(7)
PROPERTIES = 7
SLOWED_ABOVE = 0.5  # of the uniform SPEED: below it a pool has the solvent's D0

_OUTSIDE_SHARE_OF_D0 = 0.7  # of the liquid that a leaky pore exchanges with
_SIZE_SD = 0.4  # keeps proposed sizes near the possible ones where the data leave them open
_IMPOSSIBLE = -1e300
# The steps, with the chances summed: nudge a pool, nudge two, draw a property afresh, draw a pool
# afresh, add a pool, remove one, and nudge D0. Adding and removing must be equally likely.
_NUDGE, _NUDGE_TWO, _NEW_PROPERTY, _NEW_POOL, _ADD, _REMOVE = 0.34, 0.44, 0.60, 0.70, 0.82, 0.94


class Relaxing(NamedTuple):
    """How each point comes from an echo, a recovery and a block of a readout.

    The tables of points are empty where the points are the echoes themselves.
    """

    echo_of: Integers
    recovery_of: Integers
    block_of: Integers
    recoveries_ms: Floats  # infinite where T1 does not matter
    blocks: Floats  # (block, 3): start and end in ms, and what diffusion adds to the rate, over D
    share_along_z: float  # of a readout's time, during which spins relax by T1
    felt: Floats  # (kind, crossing): how much of the D that walls hold back a readout still feels


class PoolTables(NamedTuple):
    """What was played and the prior, as arrays. Echoes run along the last axis."""

    b_values: Floats
    times_ms: Floats
    starts: Integers  # 1 for an echo that is the first after an excitation
    exponents: Floats  # (kind, crossing, echo): −ln E over D0, for Gaussian phases
    closed_kind: int
    non_gaussian: Floats  # (ln D0, crossing, echo): what a closed sphere adds to E
    lowest_log_d0: float
    log_d0_step: float
    crossings_ms: Floats
    fastest_leak_per_ms: Floats
    quantiles: Floats  # (kind, property − 1, quantile)
    kind_limits: Floats
    mean_sizes: Floats
    count_chances: Floats
    walled: Integers  # 1 for a kind that may be slower than the solvent
    slowed_odds: Floats  # (walled pools, slowed ones): the prior, over that of uniform numbers
    reach: Floats  # (property, 2): the least nudge and the largest, as logarithms
    relaxing: Relaxing


class Evidence(NamedTuple):
    """The data, whitened. A signal is whitened by `weights`, and then by I − shrinkᵀ·shrink."""

    data: Floats
    weights: Floats  # zero for a point that is missing
    shrink: Floats  # with orthogonal rows
    log_d0_quantiles: Floats  # of its prior


class Mixtures(NamedTuple):
    """The chains' states, a row each."""

    uniforms: Floats  # (chain, pool, property)
    sizes: Floats  # zero for the pools that are absent, which come last
    d0_uniform: Floats

    def rows(self, chosen: Integers) -> "Mixtures":
        """A copy of these rows."""
        return Mixtures(self.uniforms[chosen], self.sizes[chosen], self.d0_uniform[chosen])


@_inner
def _exp(x: float) -> float:
    """Good to 1e-7 of 1 for x below 1. Unlike the library's, loops over it are vectorised."""
    y = max(x, -40.0) / 64
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(6):
        y *= y
    return y


@_inner
def _quantile(table: Floats, uniform: float) -> float:
    position = uniform * (len(table) - 1.000001)
    below = int(position)
    return float(table[below] + (position - below) * (table[below + 1] - table[below]))


@_inner
def _kind(limits: Floats, uniform: float) -> int:
    kind = 0
    for limit in limits:
        kind += uniform >= limit
    return kind


@_inner
def _leak(tables: PoolTables, outside_d: float, rate_per_ms: float, signal: Floats) -> None:
    """Add what exchange with as much liquid outside changes. Spins change over at the π pulses."""
    inside = outside = outside_alone = before = 1.0
    last_b = last_ms = 0.0
    for echo in range(len(signal)):
        if tables.starts[echo]:
            inside = outside = outside_alone = before = 1.0
            last_b = last_ms = 0.0
        b, time_ms, now = tables.b_values[echo], tables.times_ms[echo], max(signal[echo], 1e-12)
        half_in = math.sqrt(min(now / before, 1.5))
        half_out = _exp(-0.5 * outside_d * (b - last_b))
        moved = 0.5 * (1 - _exp(-2 * rate_per_ms * (time_ms - last_ms)))
        moved *= inside * half_in - outside * half_out
        inside = (inside * half_in - moved) * half_in
        outside = (outside * half_out + moved) * half_out
        outside_alone *= half_out**2
        signal[echo] = inside + outside - outside_alone
        before, last_b, last_ms = now, b, time_ms


@_inner
def _bend(tables: PoolTables, bend: float, crossing_ms: float, exponents: Floats) -> None:
    """Lower −ln E for spins that stay quick or slow for about a crossing time before they mix.

    The bend fades where mixing is slow as well as where it is quick: separate pools describe that.
    """
    before = last_ms = total = 0.0
    for echo in range(len(exponents)):
        if tables.starts[echo]:
            before = last_ms = total = 0.0
        step = max(exponents[echo] - before, 0.0)
        mixings = (tables.times_ms[echo] - last_ms) / crossing_ms
        felt = 2 * mixings**2 / ((1 + mixings**2) * (1 + mixings))
        total += step / (1 + bend * felt * step)
        before, last_ms = exponents[echo], tables.times_ms[echo]
        exponents[echo] = total


@_inner
def _echoes(
    tables: PoolTables, uniforms: Floats, kind: int, log_solvent: float, signal: Floats
) -> float:
    """Fill `signal` with what diffusion leaves of each echo, and give the D that readouts feel."""
    quantiles = tables.quantiles[kind]
    log_d0 = log_solvent + _quantile(quantiles[SPEED - 1], uniforms[SPEED])
    d0 = math.exp(log_d0)
    open_share = _quantile(quantiles[OPEN - 1], uniforms[OPEN])
    place = _quantile(quantiles[PLACE - 1], uniforms[PLACE])
    at, beyond = int(place), place - int(place)
    free, held = d0 * open_share, d0 * (1 - open_share)
    lower, upper = tables.exponents[kind, at], tables.exponents[kind, at + 1]
    for echo in range(len(signal)):
        modes = lower[echo] + beyond * (upper[echo] - lower[echo])
        signal[echo] = free * tables.b_values[echo] + held * modes
    exchange = _quantile(quantiles[EXCHANGE - 1], uniforms[EXCHANGE])
    if exchange > 0 and kind != tables.closed_kind:
        _bend(tables, exchange, tables.crossings_ms[at], signal)
    for echo in range(len(signal)):
        signal[echo] = _exp(-signal[echo])
    if kind == tables.closed_kind:
        table = tables.non_gaussian
        row = min(max((log_d0 - tables.lowest_log_d0) / tables.log_d0_step, 0), len(table) - 1.001)
        for up in range(2):
            share = row - int(row) if up else 1 - row + int(row)
            lower, upper = table[int(row) + up, at], table[int(row) + up, at + 1]
            for echo in range(len(signal)):
                signal[echo] += share * (lower[echo] + beyond * (upper[echo] - lower[echo]))
        if exchange > 0:
            outside_d = _OUTSIDE_SHARE_OF_D0 * math.exp(log_solvent)
            _leak(tables, outside_d, exchange * tables.fastest_leak_per_ms[at], signal)
    felt = tables.relaxing.felt[kind]
    return float(free + held * (felt[at] + beyond * (felt[at + 1] - felt[at])))


@_inner
def _points(
    relaxing: Relaxing, r1: float, r2: float, d: float, echoes: Floats, work: Floats, out: Floats
) -> None:
    """From a pool's echoes to its points, by what it has recovered and what each block keeps."""
    first_block = len(relaxing.recoveries_ms)
    for index in range(first_block):
        work[index] = 1 - _exp(-r1 * relaxing.recoveries_ms[index])
    relaxation = r2 + relaxing.share_along_z * (r1 - r2)
    for index in range(len(relaxing.blocks)):
        start_ms, end_ms = relaxing.blocks[index, 0], relaxing.blocks[index, 1]
        rate = relaxation + d * relaxing.blocks[index, 2]
        span = rate * (end_ms - start_ms)
        mean = (1 - _exp(-span)) / span if span > 1e-4 else 1.0
        work[first_block + index] = _exp(-rate * start_ms) * mean
    for point in range(len(out)):
        kept = work[relaxing.recovery_of[point]] * work[first_block + relaxing.block_of[point]]
        out[point] = kept * echoes[relaxing.echo_of[point]]


@_inner
def _pool_signal(
    tables: PoolTables, uniforms: Floats, log_solvent: float, work: Floats, signal: Floats
) -> None:
    """`work` has the length that `_work_length` gives."""
    kind, count = _kind(tables.kind_limits, uniforms[KIND]), len(tables.b_values)
    direct = len(tables.relaxing.echo_of) == 0
    echoes = signal if direct else work[:count]
    readout_d = _echoes(tables, uniforms, kind, log_solvent, echoes)
    r2 = _quantile(tables.quantiles[kind, R2 - 1], uniforms[R2])
    if r2 != 0:
        for echo in range(count):
            echoes[echo] *= _exp(-r2 * tables.times_ms[echo])
    if not direct:
        r1 = _quantile(tables.quantiles[kind, R1 - 1], uniforms[R1])
        _points(tables.relaxing, r1, r2, readout_d, echoes, work[count:], signal)


@_inner
def _work_length(tables: PoolTables) -> int:
    return len(tables.b_values) + len(tables.relaxing.recoveries_ms) + len(tables.relaxing.blocks)


@_fast
def pool_signals(tables: PoolTables, uniforms: Floats, log_d0: Floats, signals: Floats) -> None:
    """Fill a row of `signals` for each row of `uniforms`, with its own D0 of the solvent."""
    work = np.zeros(_work_length(tables))
    _fill_signals(tables, uniforms, log_d0, work, signals)


@_uncounted
def _fill_signals(
    tables: PoolTables, uniforms: Floats, log_d0: Floats, work: Floats, signals: Floats
) -> None:
    for pool in range(len(uniforms)):
        _pool_signal(tables, uniforms[pool], log_d0[pool], work, signals[pool])


@_inner
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@_inner
def _whiten(evidence: Evidence, signal: Floats) -> None:
    for point in range(len(signal)):
        signal[point] *= evidence.weights[point]
    shrink, singly = evidence.shrink, len(evidence.shrink) % 4
    for row in range(singly):
        along = _dot(shrink[row], signal)
        for point in range(len(signal)):
            signal[point] -= along * shrink[row, point]
    for row in range(singly, len(shrink), 4):  # being orthogonal, rows can share their passes
        four = shrink[row : row + 4]
        first = second = third = fourth = 0.0
        for point in range(len(signal)):
            first += four[0, point] * signal[point]
            second += four[1, point] * signal[point]
            third += four[2, point] * signal[point]
            fourth += four[3, point] * signal[point]
        for point in range(len(signal)):
            change = first * four[0, point] + second * four[1, point]
            signal[point] -= change + third * four[2, point] + fourth * four[3, point]


class _State(NamedTuple):
    """One chain, with the inner products of its pools' whitened signals."""

    uniforms: Floats
    sizes: Floats
    signals: Floats
    gram: Floats
    overlap: Floats  # with the data


@compiled(**_UNWRAPPED)
def _empty_state(pools: int, points: int) -> _State:
    return _State(
        np.zeros((pools, PROPERTIES)),
        np.zeros(pools),
        np.zeros((pools, points)),
        np.zeros((pools, pools)),
        np.zeros(pools),
    )


@_inner
def _copy_pool(source: _State, target: _State, pool: int, count: int) -> None:
    for index in range(PROPERTIES):
        target.uniforms[pool, index] = source.uniforms[pool, index]
    for point in range(source.signals.shape[1]):
        target.signals[pool, point] = source.signals[pool, point]
    for other in range(count):
        target.gram[pool, other] = target.gram[other, pool] = source.gram[pool, other]
    target.overlap[pool] = source.overlap[pool]


@_inner
def _power_and_overlap(state: _State, count: int) -> tuple[float, float]:
    power, overlap = 1e-300, 0.0
    for pool in range(count):
        overlap += state.sizes[pool] * state.overlap[pool]
        for other in range(count):
            power += state.sizes[pool] * state.sizes[other] * state.gram[pool, other]
    return power, overlap


@_inner
def _weigh(
    tables: PoolTables,
    state: _State,
    count: int,
    precision: float,
    work: Floats,
    random: np.random.Generator,
    draw: bool,
) -> float:
    """ln of the posterior over the density with which sizes are proposed; `draw` proposes them."""
    stiffness, mean, solved = 1 / _SIZE_SD**2, 1 / count, len(work) - 1
    log_weight, ratio = 0.0, tables.count_chances[count - 1]
    for row in range(count):  # Cholesky, with reciprocals on the diagonal
        for column in range(row + 1):
            value = precision * state.gram[row, column] + stiffness * (row == column)
            for inner in range(column):
                value -= work[row, inner] * work[column, inner]
            if column < row:
                work[row, column] = value * work[column, column]
            else:
                work[row, row] = 1 / math.sqrt(max(value, 0.5 * stiffness))
        value = precision * state.overlap[row] + stiffness * mean
        for inner in range(row):
            value -= work[row, inner] * work[solved, inner]
        work[solved, row] = value * work[row, row]
        log_weight += 0.5 * work[solved, row] ** 2
        # The last factor builds up (count − 1)!, which normalises the prior of the fractions.
        ratio *= work[row, row] * math.sqrt(2 * math.pi) * max(row, 1)

    scaled_total, walled, slowed = 0.0, 0, 0
    for row in range(count - 1, -1, -1):
        if draw:
            value = work[solved, row] + random.standard_normal()
            for inner in range(row + 1, count):
                value -= work[inner, row] * state.sizes[inner]
            state.sizes[row] = value * work[row, row]
        size = state.sizes[row]
        if size <= 0:
            return _IMPOSSIBLE
        kind = _kind(tables.kind_limits, state.uniforms[row, KIND])
        walled += tables.walled[kind]
        slowed += tables.walled[kind] * (state.uniforms[row, SPEED] > SLOWED_ABOVE)
        scaled_total += size / tables.mean_sizes[kind]
        ratio /= tables.mean_sizes[kind]
        log_weight += 0.5 * stiffness * size * (size - 2 * mean)
    # The prior of I0 is flat in the length of the whitened signal, as the misfit takes it to be.
    ratio *= tables.slowed_odds[walled, slowed] * math.sqrt(
        abs(_power_and_overlap(state, count)[0])
    )
    return float(log_weight + math.log(ratio / scaled_total**count + 1e-300))


@_inner
def _nudged(uniform: float, step: float, random: np.random.Generator) -> float:
    """Reflected at 0 and 1."""
    return float(1 - abs(1 - abs(uniform + step * (2 * random.random() - 1))))


@_inner
def _nudge(reach: Floats, uniforms: Floats, scale: float, random: np.random.Generator) -> None:
    """`scale` runs from 0 to 1, between the least nudge of each property and the largest."""
    which = int(random.random() * (1 << PROPERTIES))
    for index in range(1, PROPERTIES):
        if which >> index & 1:
            # Readouts fix relaxation so closely that it would spoil every long nudge of the rest.
            own = random.random() ** 2 if index in (R1, R2) else scale
            step = _exp(reach[index, 0] + own * (reach[index, 1] - reach[index, 0]))
            uniforms[index] = _nudged(uniforms[index], step, random)


@_inner
def _propose(
    reach: Floats, uniforms: Floats, count: int, d0_uniform: float, random: np.random.Generator
) -> tuple[int, float, int]:
    """Change `uniforms`. Gives the count (0 if it cannot be), D0, and a bit for each new signal."""
    choice, pool, scale = random.random(), int(random.random() * count), random.random()
    changed, nudged = 1 << pool, 0
    if choice < _NUDGE_TWO:
        nudged = changed = changed | (choice > _NUDGE) << int(random.random() * count)
    elif choice < _NEW_PROPERTY:
        uniforms[pool, int(random.random() * PROPERTIES)] = random.random()
    elif choice < _ADD:
        keeps_relaxing = choice < _NEW_POOL and scale < 0.7
        if choice >= _NEW_POOL:
            if count == len(uniforms):
                return 0, d0_uniform, 0
            pool, count, changed = count, count + 1, 1 << count
        for index in range(PROPERTIES):
            if not (keeps_relaxing and index in (R1, R2)):
                uniforms[pool, index] = random.random()
    elif choice < _REMOVE:
        count -= 1
        for index in range(PROPERTIES):
            uniforms[pool, index] = uniforms[count, index]
    else:
        d0_uniform = _nudged(d0_uniform, _exp(-4.5 * (1 - scale)), random)
        changed, nudged = (1 << count) - 1, changed * (random.random() < 0.5)
        scale *= random.random()
    for other in range(count):
        if nudged >> other & 1:
            _nudge(reach, uniforms[other], scale, random)
    return count, d0_uniform, changed


@_fast
def advance(
    tables: PoolTables,
    evidence: Evidence,
    mixtures: Mixtures,
    chains: Integers,
    precisions: Floats,
    steps: int,
    random: np.random.Generator,
) -> None:
    """Move these chains in place, each under the likelihood exp(−precision·χ²/2)."""
    most, points = mixtures.sizes.shape[1], len(evidence.data)
    work, room = np.zeros((most + 1, most)), np.zeros(_work_length(tables))
    scratch = _empty_state(most, points), _empty_state(most, points), work, room
    for chain in chains:
        _move_chain(tables, evidence, mixtures, chain, precisions[chain], steps, scratch, random)


@_uncounted
def _move_chain(
    tables: PoolTables,
    evidence: Evidence,
    mixtures: Mixtures,
    chain: int,
    precision: float,
    steps: int,
    scratch: tuple[_State, _State, Floats, Floats],
    random: np.random.Generator,
) -> None:
    state, trial, work, room = scratch
    count = 0
    while count < len(trial.sizes) and mixtures.sizes[chain, count] > 0:
        trial.sizes[count] = mixtures.sizes[chain, count]
        for index in range(PROPERTIES):
            trial.uniforms[count, index] = mixtures.uniforms[chain, count, index]
        count += 1
    d0_uniform, weight = mixtures.d0_uniform[chain], 0.0
    # Step 0 only takes up the stored state. Written apart, it would double the compiling.
    for step in range(steps + 1):
        new_count, new_d0, changed = count, d0_uniform, (1 << count) - 1
        if step:
            proposal = _propose(tables.reach, trial.uniforms, count, d0_uniform, random)
            new_count, new_d0, changed = proposal
        if new_count == 0:
            continue
        log_d0 = _quantile(evidence.log_d0_quantiles, new_d0)
        _refresh(tables, evidence, trial, new_count, changed, log_d0, room)
        if not step:
            _draw_i0(trial, count, precision, random)
        new_weight = _weigh(tables, trial, new_count, precision, work, random, step > 0)
        source, target = state, trial
        if not step or weight - new_weight < random.standard_exponential():
            source, target = trial, state
            count, d0_uniform, weight = new_count, new_d0, new_weight
            for pool in range(count):
                state.sizes[pool] = trial.sizes[pool]
        _copy_pools(source, target, count, changed)
    _store(state, count, mixtures, chain)
    mixtures.d0_uniform[chain] = d0_uniform


@_inner
def _refresh(
    tables: PoolTables,
    evidence: Evidence,
    state: _State,
    count: int,
    changed: int,
    log_d0: float,
    room: Floats,
) -> None:
    for pool in range(count):
        if changed >> pool & 1:
            signal = state.signals[pool]
            _pool_signal(tables, state.uniforms[pool], log_d0, room, signal)
            _whiten(evidence, signal)
            state.overlap[pool] = _dot(signal, evidence.data)
            for other in range(count):
                product = _dot(signal, state.signals[other])
                state.gram[pool, other] = state.gram[other, pool] = product


@_inner
def _copy_pools(source: _State, target: _State, count: int, changed: int) -> None:
    for pool in range(count):
        if changed >> pool & 1:
            _copy_pool(source, target, pool, count)


@_inner
def _draw_i0(state: _State, count: int, precision: float, random: np.random.Generator) -> None:
    power, overlap = _power_and_overlap(state, count)
    i0 = abs(overlap / power + random.standard_normal() / math.sqrt(precision * power))
    for pool in range(count):
        state.sizes[pool] *= i0


@_inner
def _store(state: _State, count: int, mixtures: Mixtures, chain: int) -> None:
    for pool in range(len(state.sizes)):
        mixtures.sizes[chain, pool] = state.sizes[pool] if pool < count else 0.0
        for index in range(PROPERTIES):
            mixtures.uniforms[chain, pool, index] = state.uniforms[pool, index]
