"""The phase graph's inner loop. `sequences.coherence.phase_graph` is its only caller.

A state of order q ≥ 0 holds, for each lane, the real and imaginary parts of F(q), F(−q) and Z(q).
Each is stored times exp(−c·q³): what diffusion must take before it can be seen at order zero.
So a state on its way to an echo keeps its value, and a small stored value is safe to drop.
With several pools, c and the relaxation rates are the least of any, and `PoolRates` has the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from sequences.arrays import Complexes, Floats, Integers
from sequences.jit import compiled

OUT_OF_STATES = -1
OUT_OF_ECHOES = -2

_DEPHASING, _REPHASING, _STORED = 0, 1, 2
_NO_ORDER = 2**62
_MOST_STEPS = 400  # of one gap
_STORAGE_HALVINGS = 3  # below the usual step, since a square costs so little


class PoolRates(NamedTuple):
    """Pools that trade liquid. Rates are per tick, and magnetisation is per unit of liquid."""

    cubic: Floats
    transverse: Floats
    longitudinal: Floats
    exchange: Floats  # the eigenvalues of the exchange alone
    into: Floats  # (pools, modes)
    out_of: Floats  # (modes, pools)
    step_ticks: float  # losses and exchange take turns at least this often


@compiled(error_model="numpy")
def _multiply(first: Floats, second: Floats, product: Floats) -> None:
    for row in range(len(first)):
        for column in range(len(first)):
            total = 0.0
            for inner in range(len(first)):
                total += first[row, inner] * second[inner, column]
            product[row, column] = total


@compiled(error_model="numpy")
def _scale_rows(matrix: Floats, rates: Floats, ticks: float, cubic: Floats, cubes: float) -> None:
    for row in range(len(matrix)):
        left = math.exp(-rates[row] * ticks - cubic[row] * cubes)
        for column in range(len(matrix)):
            matrix[row, column] *= left


@compiled(error_model="numpy")
def passage(rates: PoolRates, order: float, ticks: float, stored: bool) -> Floats:
    """(to, from): what a gap makes of a state of this signed order in each pool."""
    pools, cubic = len(rates.cubic), rates.cubic
    steps = max(math.ceil(ticks / rates.step_ticks), 1)
    halvings = math.ceil(math.log2(steps)) + _STORAGE_HALVINGS if stored else 0
    steps = 1 if stored else min(steps, _MOST_STEPS)
    step = ticks / steps / 2.0**halvings
    mixing, whole, spare = np.empty((pools, pools)), np.zeros((pools, pools)), rates.out_of.copy()
    _scale_rows(spare, rates.exchange, -step, cubic, 0.0)
    _multiply(rates.into, spare, mixing)
    for pool in range(pools):
        whole[pool, pool] = 1.0

    # The liquid changes over in the middle of each step.
    done = 0.0
    for index in range(steps + 1):
        if index:
            _multiply(mixing, whole, spare)
            whole, spare = spare, whole
        until = min(index + 0.5, steps) * step
        if stored:
            _scale_rows(whole, rates.longitudinal, until - done, cubic, 1.5 * order**2 * step)
        else:
            cubes = (order + until) ** 3 - (order + done) ** 3
            _scale_rows(whole, rates.transverse, until - done, cubic, cubes)
        done = until
    for _ in range(halvings):
        _multiply(whole, whole, spare)
        whole, spare = spare, whole
    return whole


@compiled(fastmath={"contract"}, error_model="numpy")
def _mix(matrix: Floats, values: Floats, real: int, rest: float) -> None:
    """Move one part of `values` (lanes, parts) between the pools, as it relaxes towards `rest`."""
    pools = len(matrix)
    each, before = len(values) // pools, np.empty((pools, 2))
    for lane in range(each):
        for pool in range(pools):
            before[pool, 0] = values[pool * each + lane, real] - rest
            before[pool, 1] = values[pool * each + lane, real + 1]
        for pool in range(pools):
            total_re, total_im = rest, 0.0
            for source in range(pools):
                total_re += matrix[pool, source] * before[source, 0]
                total_im += matrix[pool, source] * before[source, 1]
            values[pool * each + lane, real] = total_re
            values[pool * each + lane, real + 1] = total_im


@compiled(error_model="numpy")
def _exchange(
    rates: PoolRates, gap: int, floor: float, orders: Integers, powers: Floats, states: Floats
) -> None:
    """Let the pools trade during a gap. Parts that are about to be dropped are left alone."""
    for state in range(len(orders)):
        for kind in range(3):
            if 2 * powers[state, kind] > floor or orders[state] == 0:
                order = float(-orders[state] if kind == _REPHASING else orders[state])
                matrix = passage(rates, order, float(gap), kind == _STORED)
                _mix(matrix, states[state], 2 * kind, 1.0 * (kind == _STORED and order == 0))


@compiled(fastmath={"contract"}, error_model="numpy")
def follow(  # noqa: C901  # one function: calls that pass arrays would cost more than the physics
    schedule: Integers,
    rotations: Floats,
    cubic_rate: float,
    transverse_rate: float,
    longitudinal_rate: float,
    pool_rates: PoolRates,
    tolerance: float,
    longitudinal: Floats,
    orders: Integers,
    powers: Floats,
    states: Floats,
    echo_places: Integers,
    echo_values: Complexes,
) -> tuple[int, int]:
    """Play every pulse. Return the echoes written, or which space ran out, and the orders left.

    Rates are per tick. `orders`, `powers` and `states` are working space in two halves, which take
    turns as the old and the new. `longitudinal` holds Z(0) before the first pulse, and is left
    holding it after the last.
    """
    pulses, lanes = schedule.shape[0], longitudinal.shape[0]
    last_tick = schedule[pulses - 1, 0]
    for pulse in range(pulses):
        last_tick = max(last_tick, schedule[pulse, 0] + schedule[pulse, 3])
    slack = 0  # an echo may be wanted even though it peaked before its pulse
    for pulse in range(pulses):
        slack = max(slack, -schedule[pulse, 2])

    old, count, echoes = 0, 1, 0
    orders[old, 0] = 0
    for kind in range(3):
        powers[old, 0, kind] = 0.0
    for lane in range(lanes):
        for part in range(6):
            states[old, 0, lane, part] = 0.0
        states[old, 0, lane, 4] = longitudinal[lane]

    for pulse in range(pulses):
        new = 1 - old
        tick, turn = schedule[pulse, 0], schedule[pulse, 1]
        earliest, latest = schedule[pulse, 2], schedule[pulse, 3]
        gap = tick - schedule[max(pulse - 1, 0), 0]
        transverse_left = math.exp(-transverse_rate * gap)
        longitudinal_left = math.exp(-longitudinal_rate * gap)
        # At most 3·count parts are dropped, so together they stay within this pulse's share.
        floor = (tolerance / pulses) ** 2 / (3 * count)
        if pulse and len(pool_rates.cubic) > 1:
            _exchange(pool_rates, gap, floor, orders[old, :count], powers[old], states[old])

        # Three sorted streams merge into the new orders. The dephasing one starts, at negative
        # indices, with the states that pass through order zero during the gap.
        rephasing = 0
        while rephasing < count and orders[old, rephasing] < gap:
            rephasing += 1
        dephasing = min(1 - rephasing, 0)
        stored = kept = 0
        while True:
            by_dephasing = by_rephasing = by_storing = _NO_ORDER
            if dephasing < 0:
                by_dephasing = gap - orders[old, -dephasing]
            elif dephasing < count:
                by_dephasing = gap + orders[old, dephasing]
            if rephasing < count:
                by_rephasing = orders[old, rephasing] - gap
            if stored < count:
                by_storing = orders[old, stored]
            order = min(by_dephasing, min(by_rephasing, by_storing))
            if order > last_tick - tick + slack:
                break  # too far out to come back in time

            q = float(order)
            plus_from = plus_part = minus_from = z_from = 0
            plus_left = minus_left = z_left = 0.0
            if by_dephasing == order:
                plus_from = abs(dephasing)
                kind = _REPHASING if dephasing < 0 else _DEPHASING
                plus_part = 2 * kind
                power = powers[old, plus_from, kind]
                if power > floor:
                    start = float(max(order - gap, 0))
                    plus_left = transverse_left * math.exp(-2 * cubic_rate * (q**3 - start**3))
                    if power * plus_left**2 <= floor:
                        plus_left = 0.0
                dephasing += 1
            if by_rephasing == order:
                minus_from = rephasing
                if powers[old, minus_from, _REPHASING] > floor:
                    minus_left = transverse_left
                rephasing += 1
            if by_storing == order:
                z_from = stored
                power = 2 * powers[old, z_from, _STORED]  # Z(q) stands for Z(−q) too
                if power > floor:
                    z_left = longitudinal_left * math.exp(-3 * cubic_rate * q * q * gap)
                    if power * z_left**2 <= floor:
                        z_left = 0.0
                stored += 1
            regrown = 0.0
            if order == 0:
                plus_from, plus_part, plus_left = minus_from, 2 * _REPHASING, minus_left
                z_left, regrown = longitudinal_left, 1 - longitudinal_left
            elif plus_left == 0 and minus_left == 0 and z_left == 0:
                continue
            if kept == orders.shape[1]:
                return OUT_OF_STATES, 0

            plus_power = minus_power = z_power = 0.0
            source, real = np.uint64(plus_from), np.uint64(plus_part)  # unsigned: no wrap-around
            imaginary = np.uint64(plus_part + 1)
            for lane in range(lanes):
                plus_re = 0.5 * plus_left * states[old, source, lane, real]
                plus_im = 0.5 * plus_left * states[old, source, lane, imaginary]
                minus_re = 0.5 * minus_left * states[old, minus_from, lane, 2]
                minus_im = 0.5 * minus_left * states[old, minus_from, lane, 3]
                z_re = z_left * states[old, z_from, lane, 4] + regrown
                z_im = z_left * states[old, z_from, lane, 5]
                x_re, x_im = plus_re + minus_re, plus_im - minus_im
                y_re, y_im = plus_im + minus_im, minus_re - plus_re

                a, b, c = (
                    rotations[turn, lane, 0, 0],
                    rotations[turn, lane, 0, 1],
                    rotations[turn, lane, 0, 2],
                )
                u_re, u_im = a * x_re + b * y_re + c * z_re, a * x_im + b * y_im + c * z_im
                a, b, c = (
                    rotations[turn, lane, 1, 0],
                    rotations[turn, lane, 1, 1],
                    rotations[turn, lane, 1, 2],
                )
                v_re, v_im = a * x_re + b * y_re + c * z_re, a * x_im + b * y_im + c * z_im
                a, b, c = (
                    rotations[turn, lane, 2, 0],
                    rotations[turn, lane, 2, 1],
                    rotations[turn, lane, 2, 2],
                )
                z_re, z_im = a * x_re + b * y_re + c * z_re, a * x_im + b * y_im + c * z_im

                plus_re, plus_im = u_re - v_im, u_im + v_re
                minus_re, minus_im = u_re + v_im, v_re - u_im
                states[new, kept, lane, 0], states[new, kept, lane, 1] = plus_re, plus_im
                states[new, kept, lane, 2], states[new, kept, lane, 3] = minus_re, minus_im
                states[new, kept, lane, 4], states[new, kept, lane, 5] = z_re, z_im
                plus_power += plus_re * plus_re + plus_im * plus_im
                minus_power += minus_re * minus_re + minus_im * minus_im
                z_power += z_re * z_re + z_im * z_im
            orders[new, kept] = order
            powers[new, kept, _DEPHASING] = plus_power
            powers[new, kept, _REPHASING] = minus_power
            powers[new, kept, _STORED] = z_power

            # F(−q) peaks q ticks after the pulse, and F(q) as if it had peaked q ticks before.
            for kind in range(1 if order == 0 else 2):
                delay = order if kind == _REPHASING else -order
                if earliest <= delay <= latest:
                    if echoes == echo_places.shape[0]:
                        return OUT_OF_ECHOES, 0
                    echo_places[echoes, 0], echo_places[echoes, 1] = pulse, delay
                    left = math.exp(-transverse_rate * max(delay, 0))
                    for lane in range(lanes):
                        echo_values[echoes, lane] = complex(
                            left * states[new, kept, lane, 2 * kind],
                            left * states[new, kept, lane, 2 * kind + 1],
                        )
                    echoes += 1
            kept += 1
        old, count = new, kept

    for lane in range(lanes):
        longitudinal[lane] = states[old, 0, lane, 4]
    return echoes, count
