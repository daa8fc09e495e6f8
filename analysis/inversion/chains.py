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

_fast = compiled(fastmath=True, error_model="numpy")
_inner = compiled(fastmath=True, error_model="numpy", forceinline=True, _nrt=False)

_OUTSIDE_SHARE_OF_D0 = 0.7  # of the liquid that a leaky pore exchanges with
_SIZE_SD = 0.4  # keeps proposed sizes near the possible ones where the data leave them open
_IMPOSSIBLE = -1e300
# The steps, with the chances summed: nudge a pool, nudge two, draw a property afresh, draw a pool
# afresh, add a pool, remove one, and nudge D0.
_NUDGE, _NUDGE_TWO, _NEW_PROPERTY, _NEW_POOL, _ADD, _REMOVE = 0.34, 0.42, 0.58, 0.68, 0.79, 0.90


class PoolTables(NamedTuple):
    """A train and the prior, as arrays. Echoes run along the last axis."""

    b_values: Floats
    times_ms: Floats
    separate: bool  # each echo is a spin echo of its own
    exponents: Floats  # (kind, crossing, echo): −ln E over D0, for Gaussian phases
    closed_kind: int
    non_gaussian: Floats  # (ln D0, crossing, echo): what a closed sphere adds to E
    lowest_log_d0: float
    log_d0_step: float
    crossings_ms: Floats
    fastest_leak_per_ms: Floats
    quantiles: Floats
    kind_limits: Floats
    mean_sizes: Floats
    count_chances: Floats


class Evidence(NamedTuple):
    """The data, whitened. A signal is whitened by `weights`, and then by I − shrinkᵀ·shrink."""

    data: Floats
    weights: Floats  # zero for an echo that is missing
    shrink: Floats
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
def _leak(tables: PoolTables, d0: float, rate_per_ms: float, signal: Floats) -> None:
    """Add what exchange with as much liquid outside changes. Spins change over at the π pulses."""
    inside = outside = outside_alone = before = 1.0
    last_b = last_ms = 0.0
    for echo in range(len(signal)):
        b, time_ms, now = tables.b_values[echo], tables.times_ms[echo], max(signal[echo], 1e-12)
        half_in = math.sqrt(min(now / before, 1.5))
        half_out = _exp(-0.5 * _OUTSIDE_SHARE_OF_D0 * d0 * (b - last_b))
        moved = 0.5 * (1 - _exp(-2 * rate_per_ms * (time_ms - last_ms)))
        moved *= inside * half_in - outside * half_out
        next_in = (inside * half_in - moved) * half_in
        next_out = (outside * half_out + moved) * half_out
        signal[echo] = next_in + next_out - outside_alone * half_out**2
        if not tables.separate:
            inside, outside, outside_alone = next_in, next_out, outside_alone * half_out**2
            before, last_b, last_ms = now, b, time_ms


@_inner
def _bend(tables: PoolTables, bend: float, crossing_ms: float, exponents: Floats) -> None:
    """Lower −ln E for spins that stay quick or slow for about a crossing time before they mix.

    The bend fades where mixing is slow as well as where it is quick: separate pools describe that.
    """
    before = last_ms = total = 0.0
    for echo in range(len(exponents)):
        step = max(exponents[echo] - before, 0.0)
        mixings = (tables.times_ms[echo] - last_ms) / crossing_ms
        felt = 2 * mixings**2 / ((1 + mixings**2) * (1 + mixings))
        bent = total + step / (1 + bend * felt * step)
        if not tables.separate:
            before, last_ms, total = exponents[echo], tables.times_ms[echo], bent
        exponents[echo] = bent


@_inner
def _pool_signal(tables: PoolTables, uniforms: Floats, log_d0: float, signal: Floats) -> None:
    kind, d0 = _kind(tables.kind_limits, uniforms[0]), math.exp(log_d0)
    open_share = _quantile(tables.quantiles[kind, 0], uniforms[1])
    place = _quantile(tables.quantiles[kind, 1], uniforms[2])
    rate_per_ms = _quantile(tables.quantiles[kind, 3], uniforms[4])
    at, beyond = int(place), place - int(place)
    free, held = d0 * open_share, d0 * (1 - open_share)
    lower, upper = tables.exponents[kind, at], tables.exponents[kind, at + 1]
    for echo in range(len(signal)):
        modes = lower[echo] + beyond * (upper[echo] - lower[echo])
        signal[echo] = free * tables.b_values[echo] + held * modes
    exchange = _quantile(tables.quantiles[kind, 2], uniforms[3])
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
            _leak(tables, d0, exchange * tables.fastest_leak_per_ms[at], signal)
    if rate_per_ms != 0:
        for echo in range(len(signal)):
            signal[echo] *= _exp(-rate_per_ms * tables.times_ms[echo])


@_fast
def pool_signals(tables: PoolTables, uniforms: Floats, log_d0: Floats, signals: Floats) -> None:
    """Fill a row of `signals` for each row of `uniforms`, with its own D0."""
    for pool in range(len(uniforms)):
        _pool_signal(tables, uniforms[pool], log_d0[pool], signals[pool])


@_inner
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@_inner
def _whiten(evidence: Evidence, signal: Floats) -> None:
    for echo in range(len(signal)):
        signal[echo] *= evidence.weights[echo]
    for row in range(len(evidence.shrink)):
        direction = evidence.shrink[row]
        along = _dot(direction, signal)
        for echo in range(len(signal)):
            signal[echo] -= along * direction[echo]


class _State(NamedTuple):
    """One chain, with the inner products of its pools' whitened signals."""

    uniforms: Floats
    sizes: Floats
    signals: Floats
    gram: Floats
    overlap: Floats  # with the data


@_fast
def _empty_state(pools: int, echoes: int) -> _State:
    return _State(
        np.zeros((pools, 5)),
        np.zeros(pools),
        np.zeros((pools, echoes)),
        np.zeros((pools, pools)),
        np.zeros(pools),
    )


@_inner
def _copy_pool(source: _State, pool: int, target: _State, to: int, count: int) -> None:
    for index in range(5):
        target.uniforms[to, index] = source.uniforms[pool, index]
    for echo in range(source.signals.shape[1]):
        target.signals[to, echo] = source.signals[pool, echo]
    for other in range(count):
        target.gram[to, other] = target.gram[other, to] = source.gram[pool, other]
    target.gram[to, to], target.overlap[to] = source.gram[pool, pool], source.overlap[pool]


@_inner
def _refresh(
    tables: PoolTables, evidence: Evidence, state: _State, pool: int, count: int, log_d0: float
) -> None:
    signal = state.signals[pool]
    _pool_signal(tables, state.uniforms[pool], log_d0, signal)
    _whiten(evidence, signal)
    state.overlap[pool] = _dot(signal, evidence.data)
    for other in range(count):
        state.gram[pool, other] = state.gram[other, pool] = _dot(signal, state.signals[other])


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
        ratio *= work[row, row] * math.sqrt(2 * math.pi) * max(row, 1)

    scaled_total = 0.0
    for row in range(count - 1, -1, -1):
        if draw:
            value = work[solved, row] + random.standard_normal()
            for inner in range(row + 1, count):
                value -= work[inner, row] * state.sizes[inner]
            state.sizes[row] = value * work[row, row]
        size = state.sizes[row]
        if size <= 0:
            return _IMPOSSIBLE
        mean_size = tables.mean_sizes[_kind(tables.kind_limits, state.uniforms[row, 0])]
        scaled_total += size / mean_size
        ratio /= mean_size
        log_weight += 0.5 * stiffness * size * (size - 2 * mean)
    # The prior of I0 is flat in the length of the whitened signal, as in `misfits`.
    length = math.sqrt(abs(_power_and_overlap(state, count)[0]))
    return float(log_weight + math.log(ratio * length / scaled_total**count + 1e-300))


@_inner
def _nudged(uniform: float, step: float, random: np.random.Generator) -> float:
    """Reflected at 0 and 1."""
    return float(1 - abs(1 - abs(uniform + step * (2 * random.random() - 1))))


@_inner
def _nudge(uniforms: Floats, step: float, random: np.random.Generator) -> None:
    for index in range(1, 5):
        if random.random() < 0.6:  # leak and T2 matter little, so they go further
            size = step if index < 3 else min(4 * step, 1.0)
            uniforms[index] = _nudged(uniforms[index], size, random)


@_inner
def _propose(
    trial: _State, count: int, d0_uniform: float, random: np.random.Generator
) -> tuple[int, float, int]:
    """Change `trial`. Gives its count (0 if that cannot be), D0, and a bit for each new signal."""
    choice, pool = random.random(), int(random.random() * count)
    step = 0.5 * _exp(-4.5 * random.random())
    if choice < _NUDGE_TWO:
        other = pool if choice < _NUDGE else int(random.random() * count)
        _nudge(trial.uniforms[pool], step, random)
        if other != pool:
            _nudge(trial.uniforms[other], step, random)
        return count, d0_uniform, 1 << pool | 1 << other
    if choice < _NEW_PROPERTY:
        trial.uniforms[pool, int(random.random() * 5)] = random.random()
        return count, d0_uniform, 1 << pool
    if choice < _ADD:
        if choice >= _NEW_POOL:
            pool, count = count, count + 1
        if count > len(trial.sizes):
            return 0, d0_uniform, 0
        for index in range(5):
            trial.uniforms[pool, index] = random.random()
        return count, d0_uniform, 1 << pool
    if choice < _REMOVE:
        for index in range(5):
            trial.uniforms[pool, index] = trial.uniforms[count - 1, index]
        return count - 1, d0_uniform, 1 << pool
    if random.random() < 0.5:
        _nudge(trial.uniforms[pool], step * random.random(), random)
    return count, _nudged(d0_uniform, 2 * step, random), (1 << count) - 1


@_inner
def _load(
    tables: PoolTables, evidence: Evidence, mixtures: Mixtures, chain: int, state: _State
) -> int:
    count, log_d0 = 0, _quantile(evidence.log_d0_quantiles, mixtures.d0_uniform[chain])
    while count < len(state.sizes) and mixtures.sizes[chain, count] > 0:
        state.sizes[count] = mixtures.sizes[chain, count]
        for index in range(5):
            state.uniforms[count, index] = mixtures.uniforms[chain, count, index]
        _refresh(tables, evidence, state, count, count + 1, log_d0)
        count += 1
    return count


@_inner
def _misfit(evidence: Evidence, state: _State, count: int) -> float:
    power, overlap = _power_and_overlap(state, count)
    return max(_dot(evidence.data, evidence.data) - max(overlap, 0) ** 2 / power, 0.0)


@_fast
def misfits(tables: PoolTables, evidence: Evidence, mixtures: Mixtures) -> Floats:
    """χ² of each mixture, at its best I0."""
    state = _empty_state(mixtures.sizes.shape[1], len(evidence.data))
    chi_squared = np.empty(len(mixtures.sizes))
    for chain in range(len(chi_squared)):
        chi_squared[chain] = _misfit(
            evidence, state, _load(tables, evidence, mixtures, chain, state)
        )
    return chi_squared


@_fast
def advance(
    tables: PoolTables,
    evidence: Evidence,
    mixtures: Mixtures,
    precisions: Floats,
    steps: int,
    random: np.random.Generator,
) -> Floats:
    """Move each chain in place under the likelihood exp(−precision·χ²/2), and give its χ²."""
    most, echoes = mixtures.sizes.shape[1], len(evidence.data)
    state, trial = _empty_state(most, echoes), _empty_state(most, echoes)
    work, chi_squared = np.zeros((most + 1, most)), np.empty(len(precisions))
    for chain, precision in enumerate(precisions):
        count = _load(tables, evidence, mixtures, chain, state)
        _load(tables, evidence, mixtures, chain, trial)
        d0_uniform = mixtures.d0_uniform[chain]
        power, overlap = _power_and_overlap(state, count)
        i0 = abs(overlap / power + random.standard_normal() / math.sqrt(precision * power))
        for pool in range(count):
            state.sizes[pool] *= i0
        weight = _weigh(tables, state, count, precision, work, random, False)
        for _ in range(steps):
            new_count, new_d0, changed = _propose(trial, count, d0_uniform, random)
            if new_count == 0:
                continue
            log_d0 = _quantile(evidence.log_d0_quantiles, new_d0)
            for pool in range(new_count):
                if changed >> pool & 1:
                    _refresh(tables, evidence, trial, pool, new_count, log_d0)
            new_weight = _weigh(tables, trial, new_count, precision, work, random, True)
            source, target = state, trial
            if weight - new_weight < random.standard_exponential():
                source, target = trial, state
                count, d0_uniform, weight = new_count, new_d0, new_weight
                for pool in range(count):
                    state.sizes[pool] = trial.sizes[pool]
            for pool in range(count):
                if changed >> pool & 1:
                    _copy_pool(source, pool, target, pool, count)
        _store(state, count, mixtures, chain)
        mixtures.d0_uniform[chain], chi_squared[chain] = d0_uniform, _misfit(evidence, state, count)
    return chi_squared


@_inner
def _store(state: _State, count: int, mixtures: Mixtures, chain: int) -> None:
    for pool in range(len(state.sizes)):
        mixtures.sizes[chain, pool] = state.sizes[pool] if pool < count else 0.0
        for index in range(5):
            mixtures.uniforms[chain, pool, index] = state.uniforms[pool, index]
