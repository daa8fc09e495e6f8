"""The inner loops of `hardware_sim.spins.cpmg`, which is their only caller.

An order k holds F(k), the conjugate of F(−k), and Z(k). Between two pulses the first moves up by
one spacing, and the second down.
"""

import numpy as np
from numpy.typing import NDArray

from sequences.arrays import Floats, Integers
from sequences.jit import compiled

Singles = NDArray[np.float32]

RISING, FALLING, STORED = 0, 1, 2
_TINY = np.float32(1e-18)  # keeps numbers clear of the slow range next to zero


@compiled(fastmath=True, error_model="numpy")
def trace_back(  # noqa: C901  # one function: calls that pass arrays would cost more than the physics
    rotations: Singles,
    left: Singles,
    part: int,
    place: int,
    edges: Integers,
    shares: Singles,
    regrown: Floats,
) -> None:
    """Find what each state gives to one `part` of the order at `place`, any number of pulses later.

    `left` (3, orders) is what one spacing leaves of each part. `shares` (orders, 3, blocks, 2,
    lanes) gets the real and imaginary means between neighbouring `edges`. `regrown` (blocks, 2,
    lanes) gets the same for a unit of Z that is added to the middle order before every pulse.
    """
    orders, middle, half = left.shape[1], left.shape[1] // 2, np.float32(0.5)
    old = np.empty((6, orders), np.float32)
    new = np.empty((6, orders), np.float32)
    sums = np.empty((6, orders), np.float32)
    for lane in range(len(rotations)):
        xx, xy, xz = rotations[lane, 0, 0], rotations[lane, 0, 1], rotations[lane, 0, 2]
        yx, yy, yz = rotations[lane, 1, 0], rotations[lane, 1, 1], rotations[lane, 1, 2]
        zx, zy, zz = rotations[lane, 2, 0], rotations[lane, 2, 1], rotations[lane, 2, 2]
        old[:] = 0
        old[2 * part, place] = 1
        source_re = source_im = 0.0
        for block in range(len(edges) - 1):
            count = edges[block + 1] - edges[block]
            sums[:] = 0
            for _ in range(count):
                regrown[block, 0, lane] += source_re / count
                regrown[block, 1, lane] += source_im / count
                for row in range(6):
                    for k in range(orders):
                        sums[row, k] += old[row, k]
                for k in range(orders):
                    x_re, x_im = old[0, k] + old[2, k], old[1, k] + old[3, k]
                    y_re, y_im = old[3, k] - old[1, k], old[0, k] - old[2, k]
                    z_re, z_im = old[4, k], old[5, k]
                    u_re, u_im = (
                        xx * x_re + yx * y_re + zx * z_re,
                        xx * x_im + yx * y_im + zx * z_im,
                    )
                    v_re, v_im = (
                        xy * x_re + yy * y_re + zy * z_re,
                        xy * x_im + yy * y_im + zy * z_im,
                    )
                    new[0, k], new[1, k] = half * (u_re + v_im), half * (u_im - v_re)
                    new[2, k], new[3, k] = half * (u_re - v_im), half * (u_im + v_re)
                    new[4, k] = xz * x_re + yz * y_re + zz * z_re
                    new[5, k] = xz * x_im + yz * y_im + zz * z_im
                source_re += new[4, middle]
                source_im += new[5, middle]
                for row in range(2):
                    for k in range(orders - 1):
                        old[row, k] = left[RISING, k] * new[row, k + 1] + _TINY
                    for k in range(orders - 1):
                        old[2 + row, k + 1] = left[FALLING, k + 1] * new[2 + row, k] + _TINY
                    for k in range(orders):
                        old[4 + row, k] = left[STORED, k] * new[4 + row, k] + _TINY
                    old[row, orders - 1] = old[2 + row, 0] = 0
            for k in range(orders):
                for row in range(6):
                    shares[k, row // 2, block, row % 2, lane] = sums[row, k] / count


@compiled(fastmath=True, error_model="numpy")
def add_up(
    shares: Singles, places: Integers, parts: Integers, values: Floats, sums: Floats
) -> None:
    """Add to `sums` (blocks, starts, 2, lanes) what `values` (states, starts, 2, lanes) give."""
    blocks, starts, _, lanes = sums.shape
    for state in range(len(places)):
        for block in range(blocks):
            share_re = shares[places[state], parts[state], block, 0]
            share_im = shares[places[state], parts[state], block, 1]
            for start in range(starts):
                value_re, value_im = values[state, start, 0], values[state, start, 1]
                sum_re, sum_im = sums[block, start, 0], sums[block, start, 1]
                for lane in range(lanes):
                    sum_re[lane] += (
                        share_re[lane] * value_re[lane] - share_im[lane] * value_im[lane]
                    )
                    sum_im[lane] += (
                        share_re[lane] * value_im[lane] + share_im[lane] * value_re[lane]
                    )
