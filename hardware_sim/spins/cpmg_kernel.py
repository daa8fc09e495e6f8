"""The inner loops of `hardware_sim.spins.cpmg`, which is their only caller.

An order k holds F(k), the conjugate of F(−k), and Z(k). Between two pulses the first moves up by
one spacing, and the second down. The orders of all pools lie in one row of *cells*, with an empty
cell either side of each pool. Rows lie a constant distance apart in flat arrays, because only then
does the compiler see that it may use vector instructions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hardware_sim.samples import MOST_POOLS
from sequences.arrays import Floats, Integers
from sequences.jit import compiled

Singles = NDArray[np.float32]

RISING, FALLING, STORED = 0, 1, 2
MOST_ORDERS = 48  # either side of zero, in spacings
_ROW = MOST_POOLS * (2 * MOST_ORDERS + 2) + 48
_VECTOR = 8  # rows are padded to whole vectors
_TINY = np.float32(1e-18)  # keeps numbers clear of the slow range next to zero
_HALF = np.float32(0.5)

hot = compiled(fastmath=True, error_model="numpy")
# These count no references to arrays, which would cost more than the physics.
inner = compiled(fastmath=True, error_model="numpy", _nrt=False)


class Spacing(NamedTuple):
    """What the time between two pulses does to each cell."""

    cells: int
    middles: Integers  # (pools,): the cell of each pool's middle order
    left: Singles  # three rows, one for each part
    mixing: Singles  # (pools, three rows): what is gained from so many pools further on
    period: int  # in spacings, of the mixing


def lay_out(lost: Floats, mixed: Floats, period: int) -> Spacing:
    """A spacing from −ln of what it leaves (3, pools, orders), and the exchange of one period."""
    _, pools, orders = lost.shape
    cells = 2 + (orders + 1) * np.arange(pools)[:, None] + np.arange(orders)
    left, mixing = np.zeros((3, _ROW), np.float32), np.zeros((pools, 3, _ROW), np.float32)
    left[:, cells] = np.exp(-lost)
    for further, rows in enumerate(mixing):
        sources = (np.arange(pools) + further) % pools
        halfway = np.exp((lost[:, sources] - lost) / 2)  # as if they mixed amid the spacing
        rows[:, cells] = mixed[np.arange(pools), sources, None] * halfway - (further == 0)
    count = int(cells.max()) + 2
    middles = cells[:, orders // 2].copy()
    return Spacing(
        count + -count % _VECTOR, middles, left.ravel(), mixing.reshape(pools, -1), period
    )


@hot
def trace_back(
    rotations: Singles,
    spacing: Spacing,
    first: int,
    end: int,
    states: Singles,
    sources: Floats,
    shares: Singles,
    regrown: Floats,
) -> None:
    """Take `states` (lanes, 6, cells) back through the pulses from `first` to `end`.

    `shares` (cells, 3, 2, lanes) gets their real and imaginary means. `regrown` (pools, 2, lanes)
    gets the same for a unit of Z that is added to the middle order before every pulse, and
    `sources` (lanes, pools, 2) keeps its running sum.
    """
    cells, middles, left, mixing, period = spacing
    pools, count = len(middles), end - first
    old, new = np.zeros(6 * _ROW, np.float32), np.zeros(6 * _ROW, np.float32)
    sums = np.zeros(6 * _ROW, np.float32)
    for lane in range(len(rotations)):
        turn = rotations[lane]
        for row in range(6):
            for k in range(cells):
                old[row * _ROW + k], sums[row * _ROW + k] = states[lane, row, k], 0
        for pulse in range(first, end):
            for pool in range(pools):
                x_re, x_im, y_re, y_im, z_re, z_im = _vector(old, middles[pool])
                regrown[pool, 0, lane] += sources[lane, pool, 0]
                regrown[pool, 1, lane] += sources[lane, pool, 1]
                sources[lane, pool, 0] += turn[0, 2] * x_re + turn[1, 2] * y_re + turn[2, 2] * z_re
                sources[lane, pool, 1] += turn[0, 2] * x_im + turn[1, 2] * y_im + turn[2, 2] * z_im
            _turn_and_shift(old, turn, left, cells, new)
            _move_on(new, cells, old, sums)
            if pools > 1 and pulse % period == period // 2:
                _mix(new, mixing, middles[1] - middles[0], old)
        for k in range(cells):
            for row in range(6):
                states[lane, row, k] = old[row * _ROW + k]
                shares[k, row // 2, row % 2, lane] = sums[row * _ROW + k] / count
    regrown /= count


@inner
def _vector(rows: Singles, k: int) -> tuple[float, float, float, float, float, float]:
    """The real and imaginary parts of a cell's x, y and z."""
    up_re, up_im, down_re, down_im = rows[k], rows[_ROW + k], rows[2 * _ROW + k], rows[3 * _ROW + k]
    z_re, z_im = rows[4 * _ROW + k], rows[5 * _ROW + k]
    return up_re + down_re, up_im + down_im, down_im - up_im, up_re - down_re, z_re, z_im


@inner
def _turn_and_shift(old: Singles, turn: Singles, left: Singles, cells: int, new: Singles) -> None:
    """The new rows from the old: back through one pulse, and the spacing before it."""
    xx, xy, xz = turn[0, 0], turn[0, 1], turn[0, 2]
    yx, yy, yz = turn[1, 0], turn[1, 1], turn[1, 2]
    zx, zy, zz = turn[2, 0], turn[2, 1], turn[2, 2]
    for before in range(cells):
        k, after = before + 1, before + 2
        x_re, x_im, y_re, y_im, z_re, z_im = _vector(old, k)
        u_re, u_im = xx * x_re + yx * y_re + zx * z_re, xx * x_im + yx * y_im + zx * z_im
        v_re, v_im = xy * x_re + yy * y_re + zy * z_re, xy * x_im + yy * y_im + zy * z_im
        up, down, kept = _HALF * left[before], _HALF * left[_ROW + after], left[2 * _ROW + k]
        new[before] = up * (u_re + v_im) + _TINY
        new[_ROW + before] = up * (u_im - v_re) + _TINY
        new[2 * _ROW + after] = down * (u_re - v_im) + _TINY
        new[3 * _ROW + after] = down * (u_im + v_re) + _TINY
        new[4 * _ROW + k] = kept * (xz * x_re + yz * y_re + zz * z_re) + _TINY
        new[5 * _ROW + k] = kept * (xz * x_im + yz * y_im + zz * z_im) + _TINY


@inner
def _move_on(new: Singles, cells: int, old: Singles, sums: Singles) -> None:
    for k in range(cells):
        for row in range(6):
            sums[row * _ROW + k] += old[row * _ROW + k]
            old[row * _ROW + k] = new[row * _ROW + k]


@inner
def _mix(new: Singles, mixing: Singles, width: int, old: Singles) -> None:
    """Add to the old rows what the pools trade in the new."""
    pools = len(mixing)
    for further in range(pools):
        split = (pools - further) * width + 1  # from there on, the others lie before
        _add(new[further * width :], mixing[further], split, old)
        _add(new[1:], mixing[further, split:], further * width, old[split:])


@inner
def _add(others: Singles, weights: Singles, cells: int, rows: Singles) -> None:
    for k in range(cells):
        for row in range(6):
            rows[row * _ROW + k] += weights[row // 2 * _ROW + k] * others[row * _ROW + k]


@hot
def add_up(
    shares: Singles, kin: Integers, cells: Integers, parts: Integers, values: Floats, sums: Floats
) -> None:
    """Add to `sums` (pools, starts, 2, lanes) what the states `kin` give, from their `cells`."""
    pools, starts, _, lanes = sums.shape
    for index, state in enumerate(kin):
        for pool in range(pools):
            share_re = shares[cells[index, pool], parts[state], 0]
            share_im = shares[cells[index, pool], parts[state], 1]
            for start in range(starts):
                value_re, value_im = values[state, pool, start, 0], values[state, pool, start, 1]
                sum_re, sum_im = sums[pool, start, 0], sums[pool, start, 1]
                for lane in range(lanes):
                    sum_re[lane] += (
                        share_re[lane] * value_re[lane] - share_im[lane] * value_im[lane]
                    )
                    sum_im[lane] += (
                        share_re[lane] * value_im[lane] + share_im[lane] * value_re[lane]
                    )
