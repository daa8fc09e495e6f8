"""The extended phase graph in a static gradient: every coherence pathway, with diffusion.

Dephasing orders are whole ticks, so pathways that should meet do. A *lane* is one class of spins
with rotations of its own: a flip angle, or a resonance offset and a B1. Lanes share their orders.
They may fall into pools, which differ in diffusion and relaxation and trade liquid all the time.

Pulses, relaxation and diffusion never increase the norm of the stored states, so what pruning
drops can never grow. Each pulse may drop a norm of `tolerance / pulses`. Hence every echo of every
lane, and even their root sum of squares after any one pulse, is within `tolerance` of the unpruned
value, in units of the equilibrium magnetisation.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sequences.arrays import Complexes, Floats, Integers
from sequences.coherence import phase_graph_kernel as kernel
from sequences.errors import InputError
from sequences.timing import PAPER_GRADIENT_T_PER_M, gamma_g_rad_per_um_ms

TICK_US = 1e-6  # orders are kept sparsely, so a tick far below any Kea's costs nothing
MAX_TIME_US = 1e12  # keeps sums of orders within 64 bits
MAX_LANE_STATES = 4_000_000  # about 100 bytes each
MAX_LANE_STATE_PULSES = 2_000_000_000  # some tens of seconds

_FIRST_STATES = 512
_SPARE_ROWS = 256
_EXCHANGE_STEP_US = 20.0


class TooManyPathwaysError(InputError):
    def __init__(self, states: int) -> None:
        super().__init__(
            f"This sequence keeps more than {states} dephasing orders alive at once.",
            "Use fewer echoes, heights that are multiples of a common step, or a larger D0.",
        )


@dataclass(frozen=True)
class States:
    """Each order q ≥ 0 that is alive, with its F(q), F(−q) and Z(q) as (orders, lanes)."""

    order_ticks: Integers
    dephasing: Complexes
    rephasing: Complexes
    stored: Complexes


@dataclass(frozen=True)
class Echoes:
    """One row for each order that peaks within the delays asked for after a pulse."""

    pulse: Integers
    delay_ticks: Integers
    values: Complexes  # (rows, lanes): Mx + i·My at the peak
    longitudinal: Floats  # (lanes,): Mz of order zero, just after the last pulse
    states: States | None = None  # just after the last pulse, if they were asked for


@dataclass(frozen=True)
class Exchange:
    """Liquid that passes between pools, as modes that decay. Each pool keeps its amount."""

    rates_per_ms: Floats  # (modes,), none above zero
    into: Floats  # (pools, modes)
    out_of: Floats  # (modes, pools)

    def with_losses(
        self, d_um2_per_ms: Floats, gradient_t_per_m: float, r1_per_ms: Floats, r2_per_ms: Floats
    ) -> kernel.PoolRates:
        """The kernel's rates for pools with these diffusivities and relaxation rates."""
        tick_ms = TICK_US / 1000
        return kernel.PoolRates(
            d_um2_per_ms * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 * tick_ms**3 / 3,
            r2_per_ms * tick_ms,
            r1_per_ms * tick_ms,
            self.rates_per_ms * tick_ms,
            np.ascontiguousarray(self.into),
            np.ascontiguousarray(self.out_of),
            _EXCHANGE_STEP_US / TICK_US,
        )


ONE_POOL = Exchange(np.zeros(1), np.ones((1, 1)), np.ones((1, 1)))


def passage(rates: kernel.PoolRates, order_us: float, gap_us: float, stored: bool) -> Floats:
    """(to, from): what a gap makes of a transverse or stored state of this order in each pool."""
    return kernel.passage(rates, order_us / TICK_US, gap_us / TICK_US, stored)


def to_ticks(times_us: ArrayLike) -> Integers:
    ticks: Integers = np.rint(np.divide(times_us, TICK_US)).astype(np.int64)
    return ticks


def follow_pathways(
    schedule: Integers,
    rotations: Floats,
    longitudinal: Floats,
    *,
    d_um2_per_ms: float | Floats,
    gradient_t_per_m: float,
    tolerance: float,
    t1_ms: float | Floats = math.inf,
    t2_ms: float | Floats = math.inf,
    exchange: Exchange = ONE_POOL,
    max_states: int = MAX_LANE_STATES,
    keep_states: bool = False,
) -> Echoes:
    """Play instantaneous rotations on lanes that start with Mz = `longitudinal`.

    `schedule` has a row for each pulse, in time order: its tick, its index into `rotations`, and
    the least and greatest delay after it, in ticks, at which echoes are wanted.
    `rotations` is (kinds of pulse, lanes, 3, 3) and acts on (Mx, My, Mz).
    `keep_states` also gives the last states, up to the order of the greatest delay asked for.
    With an `exchange`, each pool has its own D, T1 and T2, and an equal run of the lanes.
    """
    pulses, lanes = len(schedule), len(longitudinal)
    each = np.ones(len(exchange.into))
    rates = exchange.with_losses(each * d_um2_per_ms, gradient_t_per_m, each / t1_ms, each / t2_ms)
    cubic_rate, transverse_rate, longitudinal_rate = least = [float(r.min()) for r in rates[:3]]
    for rate, common in zip(rates[:3], least, strict=True):
        rate -= common
    most = min(max_states, MAX_LANE_STATES // lanes, MAX_LANE_STATE_PULSES // (lanes * pulses))
    states, rows = max(min(_FIRST_STATES, most), 1), 2 * pulses + _SPARE_ROWS
    while True:
        final = longitudinal.copy()
        places, values = np.empty((rows, 2), np.int64), np.empty((rows, lanes), np.complex128)
        orders, parts = np.empty((2, states), np.int64), np.empty((2, states, lanes, 6))
        found, alive = kernel.follow(
            schedule, rotations, cubic_rate, transverse_rate, longitudinal_rate, rates,
            float(tolerance), final, orders, np.empty((2, states, 3)), parts, places, values,
        )  # fmt: skip
        if found >= 0:
            if len(each) > 1:
                _exchange_until_peaks(rates, places[:found, 1], values[:found])
            last = pulses % 2, slice(alive)
            kept = _true_states(orders[last], parts[last], cubic_rate) if keep_states else None
            return Echoes(places[:found, 0], places[:found, 1], values[:found], final, kept)
        if found == kernel.OUT_OF_ECHOES and rows * lanes < 4 * MAX_LANE_STATES:
            rows *= 4
        elif found == kernel.OUT_OF_STATES and states < most:
            states = min(8 * states, most)
        else:
            raise TooManyPathwaysError(states)


def _exchange_until_peaks(
    rates: kernel.PoolRates, delay_ticks: Integers, values: Complexes
) -> None:
    for delay, row in zip(delay_ticks.clip(min=0).astype(float).tolist(), values, strict=True):
        by_pool = row.reshape(len(rates.cubic), -1)
        by_pool[:] = kernel.passage(rates, -delay, delay, False) @ by_pool


def _true_states(order_ticks: Integers, stored: Floats, cubic_rate: float) -> States:
    """The kernel stores each state times what diffusion would leave of it at order zero."""
    gains = np.exp(cubic_rate * order_ticks.astype(np.float64) ** 3)
    parts = stored.view(np.complex128) * gains[:, None, None]
    return States(order_ticks, parts[..., 0], parts[..., 1], parts[..., 2])


def ideal_train_amplitudes(
    heights_us: ArrayLike,
    flip_deg: ArrayLike,
    d0_um2_per_ms: ArrayLike,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    *,
    tolerance: float = 1e-9,
) -> Floats:
    """Magnetisation of order zero at each direct echo, from all pathways, without relaxation.

    An ideal 90° pulse is followed by instantaneous pulses of `flip_deg` in the CPMG phase.
    Flip angle and diffusivity may be arrays: the result has the shape (*flips, *D0s, echoes).
    """
    flips_deg, diffusivities = np.asarray(flip_deg, float), np.asarray(d0_um2_per_ms, float)
    schedule = _ideal_schedule(np.asarray(heights_us, float))
    rotations = _ideal_rotations(tuple(flips_deg.ravel().tolist()))
    equilibrium = np.ones(flips_deg.size)
    amplitudes = np.zeros((diffusivities.size, len(schedule), flips_deg.size))
    for index, d_um2_per_ms in enumerate(diffusivities.ravel().tolist()):
        echoes = follow_pathways(
            schedule,
            rotations,
            equilibrium,
            d_um2_per_ms=d_um2_per_ms,
            gradient_t_per_m=gradient_t_per_m,
            tolerance=tolerance,
        )
        amplitudes[index, echoes.pulse] = echoes.values.real
    by_flip = amplitudes[:, 1:].transpose(2, 0, 1)
    return by_flip.reshape(*flips_deg.shape, *diffusivities.shape, -1)


def check_heights(heights_us: Floats) -> None:
    if not (heights_us.size and heights_us.min() >= TICK_US and heights_us.sum() < MAX_TIME_US / 2):
        raise InputError(
            f"A train needs positive heights that last under {MAX_TIME_US / 1e6:g} s in all.",
            "Check the heights of the protocol.",
        )


def _ideal_schedule(heights_us: Floats) -> Integers:
    check_heights(heights_us)
    heights = to_ticks(heights_us)
    schedule = np.zeros((len(heights) + 1, 4), np.int64)
    schedule[1:, 0] = 2 * heights.cumsum() - heights
    schedule[1:, 1] = 1
    schedule[1:, 2] = schedule[1:, 3] = heights
    return schedule


@lru_cache(maxsize=64)
def _ideal_rotations(flips_deg: tuple[float, ...]) -> Floats:
    """The excitation takes z to x, and the other pulses turn about x."""
    rotations = np.empty((2, len(flips_deg), 3, 3))
    rotations[0] = [[0, 0, 1], [0, 1, 0], [-1, 0, 0]]
    for lane, flip_rad in enumerate(np.radians(flips_deg)):
        cosine, sine = math.cos(flip_rad), math.sin(flip_rad)
        rotations[1, lane] = [[1.0, 0.0, 0.0], [0.0, cosine, -sine], [0.0, sine, cosine]]
    return rotations
