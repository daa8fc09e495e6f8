"""Reversible-jump Markov chains over mixtures of pools, compiled.

A jump adds or removes a pool. The signal is linear in the pools' sizes, so each step changes the
pools and then draws all their sizes afresh from what the data allow. That keeps the chains moving
however low the noise is.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.inversion.compiling import allocating, called_from_python, inlined, not_allocating
from analysis.inversion.prior import SLOWED_ABOVE, PriorTables
from analysis.inversion.signals import (
    KIND,
    LOG_SPEED,
    MIXING,
    PLACE,
    PROPERTIES,
    R1,
    R2,
    PoolTables,
    pool_signal,
    quick_exp,
    work_length,
)
from analysis.played import Played
from sequences.arrays import Floats, Integers

_SIZE_SD = 0.4  # keeps proposed sizes near the possible ones where the data leave them open
_IMPOSSIBLE = -1e300
# The steps, with the chances summed: nudge a pool, nudge two, draw a property afresh, draw a pool
# afresh, add a pool, remove one, and nudge D0. Adding and removing must be equally likely.
_NUDGE, _NUDGE_TWO, _NEW_PROPERTY, _NEW_POOL, _ADD, _REMOVE = 0.34, 0.44, 0.60, 0.70, 0.82, 0.94


class WhitenedData(NamedTuple):
    """The data with independent errors of size 1.

    A signal is whitened likewise by `weights`, and then by I − shrinkᵀ·shrink.
    """

    data: Floats
    weights: Floats  # zero for a point that is missing
    shrink: Floats  # with orthogonal rows


class Target(NamedTuple):
    """The posterior that the chains sample, but for the data."""

    physics: PoolTables
    prior: PriorTables
    log_d0_quantiles: Floats  # the prior of the solvent's D0
    nudges: Floats  # (property, 2): the least and the largest, as logarithms


def nudge_sizes(played: Played) -> Floats:
    """The `nudges` of a `Target`. A property that matters little is nudged further."""
    nudges = np.full((PROPERTIES, 2), [0.005, 0.6])
    nudges[[MIXING, R1, R2]] = 0.03, 1.0
    if played.has_readouts:
        nudges[R2] = 0.001, 0.2
    if played.varies_recovery:
        nudges[R1] = 0.002, 0.2
    logarithms: Floats = np.log(nudges)
    return logarithms


class Mixtures(NamedTuple):
    """The chains' states, a row each."""

    uniforms: Floats  # (chain, pool, property)
    sizes: Floats  # zero for the pools that are absent, which come last
    d0_uniform: Floats

    def rows(self, chosen: Integers) -> "Mixtures":
        """A copy of these rows."""
        return Mixtures(self.uniforms[chosen], self.sizes[chosen], self.d0_uniform[chosen])


@inlined
def _quantile(table: Floats, uniform: float) -> float:
    position = uniform * (len(table) - 1.000001)
    below = int(position)
    return float(table[below] + (position - below) * (table[below + 1] - table[below]))


@inlined
def _kind(limits: Floats, uniform: float) -> int:
    kind = 0
    for limit in limits:
        kind += uniform >= limit
    return kind


@inlined
def _fill_pool(prior: PriorTables, uniforms: Floats, pool: Floats) -> None:
    """The properties that these uniform numbers stand for, as `Prior.pools` gives them."""
    pool[KIND] = kind = _kind(prior.kind_limits, uniforms[KIND])
    for index in range(1, PROPERTIES):
        pool[index] = _quantile(prior.quantiles[kind, index - 1], uniforms[index])


@inlined
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@inlined
def _whiten(whitened: WhitenedData, signal: Floats) -> None:
    for point in range(len(signal)):
        signal[point] *= whitened.weights[point]
    shrink, singly = whitened.shrink, len(whitened.shrink) % 4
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


@allocating
def _empty_state(pools: int, points: int) -> _State:
    return _State(
        np.zeros((pools, PROPERTIES)),
        np.zeros(pools),
        np.zeros((pools, points)),
        np.zeros((pools, pools)),
        np.zeros(pools),
    )


@inlined
def _copy_pool(source: _State, target: _State, pool: int, count: int) -> None:
    for index in range(PROPERTIES):
        target.uniforms[pool, index] = source.uniforms[pool, index]
    for point in range(source.signals.shape[1]):
        target.signals[pool, point] = source.signals[pool, point]
    for other in range(count):
        target.gram[pool, other] = target.gram[other, pool] = source.gram[pool, other]
    target.overlap[pool] = source.overlap[pool]


@inlined
def _power_and_overlap(state: _State, count: int) -> tuple[float, float]:
    power, overlap = 1e-300, 0.0
    for pool in range(count):
        overlap += state.sizes[pool] * state.overlap[pool]
        for other in range(count):
            power += state.sizes[pool] * state.sizes[other] * state.gram[pool, other]
    return power, overlap


@inlined
def _material_odds(prior: PriorTables, uniforms: Floats, count: int) -> float:
    """The prior of these pools over that of uniform numbers, summed over the materials."""
    total = 0.0
    for material in range(len(prior.kind_odds)):
        odds, walled, slowed = 1.0, 0, 0
        for pool in range(count):
            kind, place = _kind(prior.kind_limits, uniforms[pool, KIND]), uniforms[pool, PLACE]
            low, high = prior.place_ranges[material, kind, 0], prior.place_ranges[material, kind, 1]
            odds *= prior.kind_odds[material, kind] * (low <= place) * (place <= high)
            walled += prior.walled[kind]
            slowed += prior.walled[kind] * (uniforms[pool, LOG_SPEED] > SLOWED_ABOVE)
        total += odds * prior.slowed_odds[material, walled, slowed]
    return total


@inlined
def _log_weight(
    prior: PriorTables,
    state: _State,
    count: int,
    precision: float,
    work: Floats,
    random: np.random.Generator,
    draw: bool,
) -> float:
    """ln of the posterior over the density with which sizes are proposed; `draw` proposes them."""
    stiffness, mean, solved = 1 / _SIZE_SD**2, 1 / count, len(work) - 1
    log_weight, ratio = 0.0, _material_odds(prior, state.uniforms, count)
    if ratio == 0:
        return _IMPOSSIBLE
    ratio *= prior.count_chances[count - 1]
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
        kind = _kind(prior.kind_limits, state.uniforms[row, KIND])
        scaled_total += size / prior.mean_sizes[kind]
        ratio /= prior.mean_sizes[kind]
        log_weight += 0.5 * stiffness * size * (size - 2 * mean)
    # The prior of I0 is flat in the length of the whitened signal, as the misfit takes it to be.
    ratio *= math.sqrt(abs(_power_and_overlap(state, count)[0]))
    return float(log_weight + math.log(ratio / scaled_total**count + 1e-300))


@inlined
def _nudged(uniform: float, step: float, random: np.random.Generator) -> float:
    """A uniform number one random step on, reflected at 0 and 1."""
    return float(1 - abs(1 - abs(uniform + step * (2 * random.random() - 1))))


@inlined
def _nudge(nudges: Floats, uniforms: Floats, scale: float, random: np.random.Generator) -> None:
    """`scale` runs from 0 to 1, between the least nudge of each property and the largest."""
    which = int(random.random() * (1 << PROPERTIES))
    for index in range(1, PROPERTIES):
        if which >> index & 1:
            # Readouts fix relaxation so closely that it would spoil every long nudge of the rest.
            own = random.random() ** 2 if index in (R1, R2) else scale
            step = quick_exp(nudges[index, 0] + own * (nudges[index, 1] - nudges[index, 0]))
            uniforms[index] = _nudged(uniforms[index], step, random)


@inlined
def _propose(
    nudges: Floats, uniforms: Floats, count: int, d0_uniform: float, random: np.random.Generator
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
        d0_uniform = _nudged(d0_uniform, quick_exp(-4.5 * (1 - scale)), random)
        changed, nudged = (1 << count) - 1, changed * (random.random() < 0.5)
        scale *= random.random()
    for other in range(count):
        if nudged >> other & 1:
            _nudge(nudges, uniforms[other], scale, random)
    return count, d0_uniform, changed


@called_from_python
def advance(
    posterior: Target,
    whitened: WhitenedData,
    mixtures: Mixtures,
    chains: Integers,
    precisions: Floats,
    steps: int,
    random: np.random.Generator,
) -> None:
    """Move these chains in place, each under the likelihood exp(−precision·χ²/2)."""
    most, points = mixtures.sizes.shape[1], len(whitened.data)
    work, room = np.zeros((most + 1, most)), np.zeros(PROPERTIES + work_length(posterior.physics))
    scratch = _empty_state(most, points), _empty_state(most, points), work, room
    for chain in chains:
        _move_chain(posterior, whitened, mixtures, chain, precisions[chain], steps, scratch, random)


@not_allocating
def _move_chain(
    posterior: Target,
    whitened: WhitenedData,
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
            proposal = _propose(posterior.nudges, trial.uniforms, count, d0_uniform, random)
            new_count, new_d0, changed = proposal
        if new_count == 0:
            continue
        log_d0 = _quantile(posterior.log_d0_quantiles, new_d0)
        _refresh(posterior, whitened, trial, new_count, changed, log_d0, room)
        if not step:
            _draw_i0(trial, count, precision, random)
        new_weight = _log_weight(
            posterior.prior, trial, new_count, precision, work, random, step > 0
        )
        source, target = state, trial
        if not step or weight - new_weight < random.standard_exponential():
            source, target = trial, state
            count, d0_uniform, weight = new_count, new_d0, new_weight
            for pool in range(count):
                state.sizes[pool] = trial.sizes[pool]
        _copy_pools(source, target, count, changed)
    _store(state, count, mixtures, chain)
    mixtures.d0_uniform[chain] = d0_uniform


@inlined
def _refresh(
    posterior: Target,
    whitened: WhitenedData,
    state: _State,
    count: int,
    changed: int,
    log_d0: float,
    room: Floats,
) -> None:
    for pool in range(count):
        if changed >> pool & 1:
            signal = state.signals[pool]
            _fill_pool(posterior.prior, state.uniforms[pool], room)
            pool_signal(posterior.physics, room, log_d0, room[PROPERTIES:], signal)
            _whiten(whitened, signal)
            state.overlap[pool] = _dot(signal, whitened.data)
            for other in range(count):
                product = _dot(signal, state.signals[other])
                state.gram[pool, other] = state.gram[other, pool] = product


@inlined
def _copy_pools(source: _State, target: _State, count: int, changed: int) -> None:
    for pool in range(count):
        if changed >> pool & 1:
            _copy_pool(source, target, pool, count)


@inlined
def _draw_i0(state: _State, count: int, precision: float, random: np.random.Generator) -> None:
    power, overlap = _power_and_overlap(state, count)
    i0 = abs(overlap / power + random.standard_normal() / math.sqrt(precision * power))
    for pool in range(count):
        state.sizes[pool] *= i0


@inlined
def _store(state: _State, count: int, mixtures: Mixtures, chain: int) -> None:
    for pool in range(len(state.sizes)):
        mixtures.sizes[chain, pool] = state.sizes[pool] if pool < count else 0.0
        for index in range(PROPERTIES):
            mixtures.uniforms[chain, pool, index] = state.uniforms[pool, index]
