"""The physics of exchange: the signal of compartments that each trade liquid with the first.

Recovery, storage and readout are exact: the Bloch-McConnell equations, solved by their normal
modes. In a height, spins change over at four moments and are attenuated as their compartment is in
between, which is Kärger's picture. Each compartment's magnetisation is kept divided by the root of
its share, because that makes the equations symmetric.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.inversion.compiling import called_from_python, inlined, not_allocating
from analysis.inversion.signals import (
    LOG_SPEED,
    R1,
    R2,
    PoolTables,
    diffused_echoes,
    kept_in_block,
    quick_exp,
)
from sequences.arrays import Floats, Integers

# The four moments cut an echo into five pieces, which mirror each other about the middle one.
_PIECES = (0, 1, 2, 1, 0)
_SHARES_OF_TIME = (1 / 8, 2 / 8, 2 / 8)
_SHARES_OF_B = (1 / 128, 26 / 128, 74 / 128)
_MOMENTS = len(_PIECES) - 1
_LEAST_ECHO = 1e-17
_MOST_SWEEPS = 8
_NEGLIGIBLE_COUPLING = 1e-5


class Legs(NamedTuple):
    """The distinct steps, cut into legs that each end in an echo."""

    echoes: Integers
    recoveries: Integers  # from which a leg starts, or -1 if it goes on from the leg before
    mixings_ms: Floats  # for which it first stores along z
    of_points: Integers
    blocks: Integers  # of the readout, for each point


class Suspensions(NamedTuple):
    """Samples, a row each. Pools of one compartment differ only in how they diffuse."""

    pools: Floats  # (sample, pool, property)
    fractions: Floats
    log_d0: Floats  # of the solvent
    leaks_per_ms: Floats  # (sample, compartment): one over the residence time
    compartments: Integers  # of each pool, rising


class _Work(NamedTuple):
    """One sample's compartments, which run along the first axis."""

    roots: Floats  # of the shares
    r1: Floats
    r2: Floats
    d0: Floats
    readout_d: Floats
    mixing_rates: Floats  # at which each and the first become alike
    echoes: Floats
    pool_echoes: Floats
    kept: Floats  # (compartment, piece, echo)
    mixed: Floats  # (compartment, echo): how far, at each moment
    durations_ms: Floats
    b_steps: Floats
    rates: Floats
    matrix: Floats
    modes: Floats  # in columns
    recovered: Floats  # (recovery, compartment)
    states: Floats  # (leg, compartment)
    weights: Floats  # (block, compartment)


@inlined
def _gather(tables: PoolTables, samples: Suspensions, row: int, work: _Work) -> int:
    """Sum the pools of each compartment, and count the compartments that hold liquid."""
    count, echoes = 0, work.echoes
    for index in range(len(samples.compartments)):
        pool, share = samples.pools[row, index], samples.fractions[row, index]
        if share <= 0:
            continue
        at = samples.compartments[index]
        if at == count:
            count += 1
            work.roots[at] = work.readout_d[at] = 0.0
            work.r1[at], work.r2[at] = pool[R1], pool[R2]
            work.d0[at] = math.exp(samples.log_d0[row] + pool[LOG_SPEED])
            for echo in range(echoes.shape[1]):
                echoes[at, echo] = 0.0
        d = diffused_echoes(tables.echoes, pool, samples.log_d0[row], work.pool_echoes)
        work.roots[at] += share
        work.readout_d[at] += share * d
        for echo in range(echoes.shape[1]):
            echoes[at, echo] += share * work.pool_echoes[echo]
    for at in range(count):
        work.readout_d[at] /= work.roots[at]
        work.mixing_rates[at] = samples.leaks_per_ms[row, at] * (1 + work.roots[at] / work.roots[0])
    for at in range(count):
        work.roots[at] = math.sqrt(work.roots[at])
    return count


@inlined
def _cut_echoes(starts: Integers, at: int, work: _Work) -> None:
    """What each piece of each echo keeps. Free liquid loses by b, and confined liquid by time."""
    exponents, share, before = work.pool_echoes, work.roots[at] ** 2, 0.0
    for echo in range(len(exponents)):
        now = -math.log(max(work.echoes[at, echo] / share, _LEAST_ECHO))
        exponents[echo], before = now if starts[echo] else max(now - before, -0.4), now
    for piece in range(3):
        by_time, by_b, kept = _SHARES_OF_TIME[piece], _SHARES_OF_B[piece], work.kept[at, piece]
        for echo in range(len(exponents)):
            freedom = min(exponents[echo] / (work.d0[at] * work.b_steps[echo]), 1.0)
            lost = exponents[echo] * (by_time + freedom * (by_b - by_time))
            kept[echo] = quick_exp(-lost - by_time * work.r2[at] * work.durations_ms[echo])
    rate, mixed = work.mixing_rates[at] / _MOMENTS, work.mixed[at]
    for echo in range(len(exponents)):
        mixed[echo] = (1 - quick_exp(-rate * work.durations_ms[echo])) / (
            share + work.roots[0] ** 2
        )


@inlined
def _find_modes(work: _Work, count: int) -> None:
    """Turn the compartments' own `rates` into those of the normal modes, by Jacobi's rotations."""
    matrix, modes, roots = work.matrix, work.modes, work.roots
    for row in range(count):
        for column in range(count):
            modes[row, column] = row == column
            matrix[row, column] = work.rates[row] * (row == column)
    for cell in range(1, count):
        flow = work.mixing_rates[cell] / (roots[0] ** 2 + roots[cell] ** 2)
        matrix[0, 0] += flow * roots[cell] ** 2
        matrix[cell, cell] += flow * roots[0] ** 2
        matrix[0, cell] = matrix[cell, 0] = -flow * roots[0] * roots[cell]
    for _ in range(_MOST_SWEEPS):
        turned = False
        for p in range(count):
            for q in range(p + 1, count):
                coupling, gap = matrix[p, q], (matrix[q, q] - matrix[p, p]) / 2
                if abs(coupling) <= _NEGLIGIBLE_COUPLING * min(matrix[p, p], matrix[q, q]):
                    continue
                turned = True
                tangent = coupling / (gap + math.copysign(math.sqrt(gap**2 + coupling**2), gap))
                cosine = 1 / math.sqrt(1 + tangent**2)
                sine = tangent * cosine
                for other in range(count):
                    left, right = modes[other, p], modes[other, q]
                    modes[other, p] = cosine * left - sine * right
                    modes[other, q] = sine * left + cosine * right
                    if other != p and other != q:
                        left, right = matrix[other, p], matrix[other, q]
                        matrix[other, p] = matrix[p, other] = cosine * left - sine * right
                        matrix[other, q] = matrix[q, other] = sine * left + cosine * right
                matrix[p, p] -= tangent * coupling
                matrix[q, q] += tangent * coupling
                matrix[p, q] = matrix[q, p] = 0.0
        if not turned:
            break
    for mode in range(count):
        work.rates[mode] = matrix[mode, mode]


@inlined
def _averaged(
    work: _Work, count: int, source: Floats, start_ms: float, end_ms: float, target: Floats
) -> None:
    """What the modes leave of `source`, on average between these times."""
    for at in range(count):
        target[at] = 0.0
    for mode in range(count):
        along = 0.0
        for at in range(count):
            along += work.modes[at, mode] * source[at]
        along *= kept_in_block(work.rates[mode], start_ms, end_ms)
        for at in range(count):
            target[at] += along * work.modes[at, mode]


@inlined
def _play_echo(work: _Work, count: int, echo: int, state: Floats) -> None:
    roots, bath = work.roots, state[0] * work.kept[0, 0, echo]
    for cell in range(1, count):
        state[cell] *= work.kept[cell, 0, echo]
    for moment in range(_MOMENTS):
        piece = _PIECES[moment + 1]
        for cell in range(1, count):
            moved = work.mixed[cell, echo] * (roots[0] * state[cell] - roots[cell] * bath)
            state[cell] = (state[cell] - moved * roots[0]) * work.kept[cell, piece, echo]
            bath += moved * roots[cell]
        bath *= work.kept[0, piece, echo]
    state[0] = bath


@inlined
def _play_legs(recoveries_ms: Floats, legs: Legs, count: int, work: _Work) -> None:
    for at in range(count):
        work.rates[at] = work.r1[at]
    _find_modes(work, count)
    for index in range(len(recoveries_ms)):
        wait_ms, recovered = recoveries_ms[index], work.recovered[index]
        _averaged(work, count, work.roots, wait_ms, wait_ms, recovered)
        for at in range(count):
            recovered[at] = work.roots[at] - recovered[at]
    for leg in range(len(legs.echoes)):
        state, recovery, wait_ms = work.states[leg], legs.recoveries[leg], legs.mixings_ms[leg]
        if wait_ms > 0:
            _averaged(work, count, work.states[leg - 1], wait_ms, wait_ms, state)
        else:
            for at in range(count):
                state[at] = (
                    work.states[leg - 1, at] if recovery < 0 else work.recovered[recovery, at]
                )
        _play_echo(work, count, legs.echoes[leg], state)


@not_allocating
def _each_signal(
    tables: PoolTables, legs: Legs, samples: Suspensions, work: _Work, signals: Floats
) -> None:
    points, blocks = tables.points, tables.points.blocks
    for row in range(len(signals)):
        count = _gather(tables, samples, row, work)
        for at in range(count):
            _cut_echoes(tables.echoes.starts, at, work)
        _play_legs(points.recoveries_ms, legs, count, work)
        for block in range(len(blocks)):
            if block == 0 or blocks[block, 2] != blocks[block - 1, 2]:
                for at in range(count):
                    along_z = points.share_along_z * (work.r1[at] - work.r2[at])
                    work.rates[at] = work.r2[at] + along_z + work.readout_d[at] * blocks[block, 2]
                _find_modes(work, count)
            start_ms, end_ms = blocks[block, 0], blocks[block, 1]
            _averaged(work, count, work.roots, start_ms, end_ms, work.weights[block])
        for point in range(signals.shape[1]):
            total, block, leg = 0.0, legs.blocks[point], legs.of_points[point]
            for at in range(count):
                total += work.weights[block, at] * work.states[leg, at]
            signals[row, point] = total


@called_from_python
def _fill_signals(
    tables: PoolTables, legs: Legs, samples: Suspensions, work: _Work, signals: Floats
) -> None:
    _each_signal(tables, legs, samples, work, signals)


def _work_space(tables: PoolTables, legs: Legs, count: int) -> _Work:
    """Room for `suspension_signals` of up to this many compartments."""
    echoes, points = tables.echoes, tables.points
    size = len(echoes.b_values)

    def steps(totals: Floats) -> Floats:
        return np.where(echoes.starts, totals, np.diff(totals, prepend=0))

    return _Work(
        roots=np.zeros(count),
        r1=np.zeros(count),
        r2=np.zeros(count),
        d0=np.zeros(count),
        readout_d=np.zeros(count),
        mixing_rates=np.zeros(count),
        echoes=np.zeros((count, size)),
        pool_echoes=np.zeros(size),
        kept=np.zeros((count, 3, size)),
        mixed=np.zeros((count, size)),
        durations_ms=steps(echoes.times_ms),
        b_steps=steps(echoes.b_values),
        rates=np.zeros(count),
        matrix=np.zeros((count, count)),
        modes=np.zeros((count, count)),
        recovered=np.zeros((len(points.recoveries_ms), count)),
        states=np.zeros((len(legs.echoes), count)),
        weights=np.zeros((len(points.blocks), count)),
    )


def suspension_signals(tables: PoolTables, legs: Legs, samples: Suspensions) -> Floats:
    """The signals (samples, points), for a whole magnetisation of 1."""
    signals = np.empty((len(samples.log_d0), len(legs.of_points)))
    work = _work_space(tables, legs, samples.leaks_per_ms.shape[1])
    _fill_signals(tables, legs, samples, work, signals)
    return signals
