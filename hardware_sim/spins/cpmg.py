"""A long CPMG, worked out once for all the scans that end in it.

Its echoes are linear in the state that it starts from. So the phase graph is run backwards from an
echo, which gives what every state contributes to that echo any number of pulses later. Orders that
differ by whole spacings form a *family*, and mix with no others. Once the first echoes have passed,
only means over growing blocks of echoes are kept, and a spline gives the echoes back.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hardware_sim.samples import Pool
from hardware_sim.scan import PlayedPulse
from hardware_sim.spins import cpmg_kernel as kernel
from hardware_sim.spins.slices import Slices
from sequences.arrays import Complexes, Floats, Integers
from sequences.coherence.phase_graph import TICK_US, States
from sequences.timing import b_values_ms_per_um2, gamma_g_rad_per_um_ms

LEAST_ECHOES = 64  # a shorter CPMG is left to the phase graph
SETTLING_ECHOES = 8
_SINGLE_ECHOES = 16
_BLOCK_GROWTH = 1.25
_SPLINE_DEGREE = 5
_FAINTEST_RETURN = 1e-4  # orders from which diffusion lets less than this come back are left out
_MOST_ORDERS = 48  # either side of zero, in spacings
_FAMILIES = 8  # at least; a state's diffusion is that of the nearest family


@lru_cache(maxsize=16)
def block_edges(echoes: int) -> Integers:
    """Blocks that cover this many echoes. Those of a shorter CPMG are the first of a longer one."""
    edges = list(range(_SINGLE_ECHOES + 1))
    while edges[-1] < echoes:
        edges.append(2 * round(_BLOCK_GROWTH * edges[-1] / 2))  # as many odd echoes as even
    return np.array(edges)


@lru_cache(maxsize=16)
def echoes_of_blocks(echoes: int) -> Floats:
    """(echoes, blocks): the smooth run of echoes that has given means over the blocks."""
    from scipy.interpolate import make_interp_spline

    edges = block_edges(echoes)
    totals = np.tri(len(edges), len(edges) - 1, -1) * np.diff(edges)
    late = make_interp_spline(edges[_SINGLE_ECHOES:], totals[_SINGLE_ECHOES:], _SPLINE_DEGREE)
    totals = np.vstack([totals[:_SINGLE_ECHOES], late(np.arange(_SINGLE_ECHOES, echoes + 1))])
    return np.diff(totals, axis=0)


@dataclass(frozen=True)
class _Start:
    """The states just after the first pulse, each as one part of one signed order."""

    parts: Integers
    steps: Integers  # the order, to the nearest step from family to family
    values: Floats  # (states, starts, 2, lanes), with the phase of what that rounding leaves


class Cpmg:
    """One pool under one pulse that is repeated at one spacing."""

    def __init__(
        self,
        pool: Pool,
        slices: Slices,
        pulse: PlayedPulse,
        spacing_us: float,
        gradient_t_per_m: float,
    ) -> None:
        self._pool, self._spacing_us, self._reach_us = pool, spacing_us, slices.reach_us
        self._rotations = slices.rotation(pulse, 0.0).astype(np.float32)
        self._offsets = np.broadcast_to(slices.offsets_rad_per_us, slices.weights.shape).ravel()
        self._weights = slices.weights.ravel()
        self._families = max(_FAMILIES, 2 * math.ceil(2 * spacing_us / slices.reach_us))
        self._step_us = spacing_us / self._families
        self._traced: dict[tuple[int, int], tuple[kernel.Singles, Floats]] = {}

        # Walls are felt as they are by the direct pathway, once that has settled.
        heights_us, half = np.full(SETTLING_ECHOES, spacing_us / 2), SETTLING_ECHOES // 2 - 1
        log_signal = pool.motion.log_signal(heights_us, gradient_t_per_m).real
        b_values = b_values_ms_per_um2(heights_us, gradient_t_per_m)
        self.d_um2_per_ms = max(float((log_signal[half] - log_signal[-1]) / b_values[half]), 0.0)
        self._cubic = self.d_um2_per_ms * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 / 3e9
        furthest = math.cbrt(-math.log(_FAINTEST_RETURN) / max(self._cubic, 1e-300)) / spacing_us
        self._orders = min(math.ceil(furthest) + 1, _MOST_ORDERS)

    @property
    def horizon_us(self) -> float:
        """Higher orders than this give nothing."""
        return self._orders * self._spacing_us

    def play(
        self, states: States, late_us: float, echoes: int, window_us: tuple[float, float]
    ) -> tuple[Floats, Complexes, Floats]:
        """Delays, their echoes (blocks, delays, lanes), and each lane's Mz after the last pulse.

        `states` are those after the first pulse, which truly came `late_us` after their moment.
        Each window opens and closes at `window_us` after its pulse.
        """
        start, edges = self._start(states, late_us), block_edges(echoes)
        step_us, half_us = self._step_us, self._spacing_us / 2
        margin_us = self._reach_us / 3  # other pathways' echoes are too faint further out
        first = max(math.ceil((window_us[0] - margin_us) / step_us), 0)
        last = min(math.floor((window_us[1] + margin_us) / step_us), self._families)
        rows = {half_us: np.zeros((len(edges) - 1, *start.values.shape[1::2]), np.complex128)}
        for steps in range(first, last + 1):
            # Echoes that lie close together share a row, and differ by a phase in each lane.
            delay_us = steps * step_us
            row_us = half_us + self._reach_us * round((delay_us - half_us) / self._reach_us)
            lost = self._cubic * delay_us**3 + delay_us / 1000 / self._pool.t2_ms
            factors = np.exp(1j * self._offsets * (row_us - delay_us) - lost)
            values = factors * self._gathered(start, kernel.RISING, -steps, edges)
            rows[row_us] = rows.get(row_us, 0) + values
        mz = self._gathered(start, kernel.STORED, 0, edges).real.reshape(len(edges) - 1, -1)
        values = np.stack(list(rows.values()), axis=1).reshape(len(mz), len(rows), -1)
        return np.array(list(rows)), values, echoes_of_blocks(echoes)[-1] @ mz

    def decay_rate_per_ms(self, echoes: int) -> float:
        """That of the direct echo's successors, over the second half of so many."""
        edges, steps = block_edges(echoes), -self._families // 2
        shares, _ = self._trace(kernel.RISING, steps, edges)
        own = shares[self._orders - 1, kernel.RISING, : len(edges) - 1, 0] @ self._weights
        middle, centres = int(np.searchsorted(edges, echoes / 2)) - 1, (edges[1:] + edges[:-1]) / 2
        if own[-1] < _FAINTEST_RETURN or own[middle] < own[-1]:
            return 1 / self._pool.t2_ms
        span_ms = (centres[-1] - centres[middle]) * self._spacing_us / 1000
        return float(np.log(own[middle] / own[-1]) / span_ms)

    def _start(self, states: States, late_us: float) -> _Start:
        orders_us, others = states.order_ticks * TICK_US, states.order_ticks > 0
        ahead, behind, stored = states.dephasing, states.rephasing, states.stored
        kinds = [
            (kernel.RISING, orders_us + late_us, ahead),
            (kernel.FALLING, orders_us - late_us, behind.conj()),
            (kernel.STORED, orders_us, stored),
            (kernel.RISING, late_us - orders_us[others], behind[others]),
            (kernel.FALLING, -late_us - orders_us[others], ahead[others].conj()),
            (kernel.STORED, -orders_us[others], stored[others].conj()),
        ]
        parts = np.concatenate([np.full(len(orders), part) for part, orders, _ in kinds])
        signed_us = np.concatenate([orders for _, orders, _ in kinds])
        steps = np.rint(signed_us / self._step_us).astype(np.int64)
        rests_us, which = np.unique(
            (signed_us - steps * self._step_us).round(9), return_inverse=True
        )
        values = np.concatenate([each for *_, each in kinds])
        values = values.reshape(len(steps), -1, len(self._offsets))
        values *= np.exp(1j * np.outer(rests_us, self._offsets))[which, None]
        return _Start(parts, steps, np.stack([values.real, values.imag], axis=2))

    def _gathered(self, start: _Start, part: int, steps: int, edges: Integers) -> Complexes:
        """(blocks, starts, lanes): that part of that order, after each pulse."""
        sums = np.zeros((len(edges) - 1, *start.values.shape[1:]))
        spacings, rests = np.divmod(start.steps - steps % self._families, self._families)
        kin = (rests == 0) & (np.abs(spacings) <= self._orders)
        if kin.any():
            shares, regrown = self._trace(part, steps, edges)
            places = spacings[kin] + self._orders
            kernel.add_up(shares, places, start.parts[kin], start.values[kin], sums)
            if steps % self._families == 0:
                recovered = -math.expm1(-self._spacing_us / 1000 / self._pool.t1_ms)
                sums += recovered * regrown[: len(sums), None]
        return sums[:, :, 0] + 1j * sums[:, :, 1]

    def _trace(self, part: int, steps: int, edges: Integers) -> tuple[kernel.Singles, Floats]:
        blocks, known = len(edges) - 1, self._traced.get((part, steps))
        if known and len(known[1]) >= blocks:
            return known
        spacings, family = divmod(steps, self._families)
        gap_us, pool = self._spacing_us, self._pool
        k = family * self._step_us + gap_us * np.arange(-self._orders, self._orders + 1)
        diffused = np.array([(k + gap_us) ** 3 - k**3, k**3 - (k - gap_us) ** 3, 3 * k**2 * gap_us])
        relaxed = gap_us / 1000 / np.array([[pool.t2_ms], [pool.t2_ms], [pool.t1_ms]])
        left = np.exp(-np.minimum(self._cubic * diffused + relaxed, 40)).astype(np.float32)
        shares = np.empty((len(k), 3, blocks, 2, len(self._offsets)), np.float32)
        regrown = np.zeros(shares.shape[2:])
        place = spacings + self._orders
        kernel.trace_back(self._rotations, left, part, place, edges, shares, regrown)
        self._traced[part, steps] = shares, regrown
        return shares, regrown
