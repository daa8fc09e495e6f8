"""A long CPMG, worked out once for all the scans that end in it.

Its echoes are linear in the state that it starts from. So the phase graph is run backwards from an
echo, which gives what every state contributes to that echo any number of pulses later. Orders that
differ by whole spacings form a *family*, and mix with no others. Once the first echoes have passed,
only means over growing blocks of echoes are kept, and a spline gives the echoes back.

Pools that trade liquid are traced together. An echo then counts for the pool in which its
magnetisation started, and so does the Mz that is left: only the sum of that is exact.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hardware_sim.scan import PlayedPulse
from hardware_sim.spins import cpmg_kernel as kernel
from hardware_sim.spins.exchange import TradingPools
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
_FAMILIES = 8  # at least; a state's diffusion is that of the nearest family
_MOST_MIXED = 0.04  # pools trade every few spacings, but no more than this share at once
_LONGEST_MIXING_SPACINGS = 8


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
    values: Floats  # (states, pools, starts, 2, lanes), with the phase that this rounding leaves


@dataclass
class _Trace:
    """What every state gives to one, in the blocks that have been traced so far."""

    spacing: kernel.Spacing
    states: kernel.Singles  # (lanes, 6, cells): from where the tracing goes on
    sources: Floats  # (lanes, pools, 2)
    shares: list[kernel.Singles]  # (cells, 3, 2, lanes) for each block
    regrown: list[Floats]  # (pools, 2, lanes) for each block


class Cpmg:
    """A sealed pool, or pools that trade, under one pulse that is repeated at one spacing."""

    def __init__(
        self,
        pools: TradingPools,
        slices: Slices,
        pulse: PlayedPulse,
        spacing_us: float,
        gradient_t_per_m: float,
    ) -> None:
        self._pools, self._spacing_us, self._reach_us = pools, spacing_us, slices.reach_us
        self._rotations = slices.rotation(pulse, 0.0).astype(np.float32)
        self._offsets = np.broadcast_to(slices.offsets_rad_per_us, slices.weights.shape).ravel()
        self._families = max(_FAMILIES, 2 * math.ceil(2 * spacing_us / slices.reach_us))
        self._step_us = spacing_us / self._families
        self._traced: dict[tuple[int, int], _Trace] = {}

        # Walls are felt as they are by the direct pathway, once that has settled.
        heights_us, half = np.full(SETTLING_ECHOES, spacing_us / 2), SETTLING_ECHOES // 2 - 1
        logs = np.array([each.log_signal(heights_us, gradient_t_per_m) for each in pools.motions])
        b_values = b_values_ms_per_um2(heights_us, gradient_t_per_m)
        self.d_um2_per_ms = ((logs[:, half] - logs[:, -1]).real / b_values[half]).clip(min=0)
        self._cubic = self.d_um2_per_ms * gamma_g_rad_per_um_ms(gradient_t_per_m) ** 2 / 3e9
        furthest_us = math.cbrt(-math.log(_FAINTEST_RETURN) / max(self._cubic.min(), 1e-300))
        self._orders = min(math.ceil(furthest_us / spacing_us) + 1, kernel.MOST_ORDERS)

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
        shape = len(edges) - 1, *start.values.shape[1:3], len(self._offsets)
        rows = {half_us: np.zeros(shape, np.complex128)}
        for steps in range(first, last + 1):
            # Echoes that lie close together share a row, and differ by a phase in each lane.
            delay_us = steps * step_us
            row_us = half_us + self._reach_us * round((delay_us - half_us) / self._reach_us)
            factors = np.exp(1j * self._offsets * (row_us - delay_us))
            values = factors * self._gathered(start, kernel.RISING, -steps, edges)
            rows[row_us] = rows.get(row_us, 0) + values
        mz = self._gathered(start, kernel.STORED, 0, edges).real.reshape(len(edges) - 1, -1)
        values = np.stack(list(rows.values()), axis=1).reshape(len(mz), len(rows), -1)
        return np.array(list(rows)), values, echoes_of_blocks(echoes)[-1] @ mz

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
        values = values.reshape(len(steps), len(self._pools), -1, len(self._offsets))
        values *= np.exp(1j * np.outer(rests_us, self._offsets))[which, None, None]
        return _Start(parts, steps, np.stack([values.real, values.imag], axis=3))

    def _gathered(self, start: _Start, part: int, steps: int, edges: Integers) -> Complexes:
        """(blocks, pools, starts, lanes): that part of that order after each pulse, at its peak."""
        sums = np.zeros((len(edges) - 1, *start.values.shape[1:]))
        spacings, rests = np.divmod(start.steps - steps % self._families, self._families)
        kin = np.flatnonzero((rests == 0) & (np.abs(spacings) <= self._orders))
        if len(kin):
            trace = self._trace(part, steps, edges)
            cells = trace.spacing.middles + spacings[kin, None]
            for shares, block in zip(trace.shares, sums, strict=False):
                kernel.add_up(shares, kin, cells, start.parts, start.values, block)
            if steps % self._families == 0:
                recovered = -np.expm1(-self._spacing_us / 1000 / self._pools.t1_ms)
                regrown = recovered[:, None, None] * np.array(trace.regrown[: len(sums)])
                sums += regrown[:, :, None]
        return sums[..., 0, :] + 1j * sums[..., 1, :]

    def _trace(self, part: int, steps: int, edges: Integers) -> _Trace:
        lanes, pools = len(self._offsets), len(self._pools)
        if (trace := self._traced.get((part, steps))) is None:
            spacings, family = divmod(steps, self._families)
            spacing, delay_us = self._spacing(family), -steps * self._step_us
            lost = self._cubic * delay_us**3 + delay_us / 1000 / self._pools.t2_ms
            states = np.zeros((lanes, 6, spacing.cells), np.float32)
            states[:, 2 * part, spacing.middles + spacings] = np.exp(-np.minimum(lost, 40))
            trace = _Trace(spacing, states, np.zeros((lanes, pools, 2)), [], [])
            self._traced[part, steps] = trace
        for first, end in pairwise(edges[len(trace.shares) :].tolist()):
            shares = np.empty((trace.spacing.cells, 3, 2, lanes), np.float32)
            regrown = np.zeros((pools, 2, lanes))
            kernel.trace_back(
                self._rotations, trace.spacing, first, end, trace.states, trace.sources, shares,
                regrown,
            )  # fmt: skip
            trace.shares.append(shares)
            trace.regrown.append(regrown)
        return trace

    def _spacing(self, family: int) -> kernel.Spacing:
        gap_us, pools = self._spacing_us, self._pools
        k = family * self._step_us + gap_us * np.arange(-self._orders, self._orders + 1)
        diffused = np.array([(k + gap_us) ** 3 - k**3, k**3 - (k - gap_us) ** 3, 3 * k**2 * gap_us])
        relaxed = gap_us / 1000 / np.array([pools.t2_ms, pools.t2_ms, pools.t1_ms])
        lost = np.minimum(self._cubic[:, None] * diffused[:, None] + relaxed[..., None], 40)
        mixed = -pools.exchange.rates_per_ms.min() * gap_us / 1000
        period = max(int(_MOST_MIXED / max(mixed, _MOST_MIXED / _LONGEST_MIXING_SPACINGS)), 1)
        return kernel.lay_out(lost, pools.mixed(period * gap_us / 1000), period)
