"""The noise-free answer to one scan of a sealed pool, or of pools that trade liquid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from hardware_sim.probe import EmulatedProbe
from hardware_sim.scan import PlayedPulse, Scan
from hardware_sim.spins.cpmg import SETTLING_ECHOES, Cpmg, block_edges, echoes_of_blocks
from hardware_sim.spins.direct_pathway import DirectPathway
from hardware_sim.spins.exchange import TradingPools
from hardware_sim.spins.readout import Readout
from hardware_sim.spins.sections import CpmgTail, find_cpmg_tail
from hardware_sim.spins.slices import Slices, cut_slices
from hardware_sim.spins.timetable import Timetable, read_timetable
from sequences.arrays import Complexes, Floats, Integers
from sequences.coherence.phase_graph import (
    TICK_US,
    Echoes,
    TooManyPathwaysError,
    follow_pathways,
    to_ticks,
)
from sequences.timing import b_values_ms_per_um2

TOLERANCE = 1e-4
MAX_OFF_GRID_STATES = 2000
_GRID_TICKS = round(1.0 / TICK_US)
_KEPT_CPMGS = 3  # each may take tens of megabytes for each pool


@dataclass(frozen=True)
class _Outcome:
    """What a scan makes of some starts."""

    echoes: Complexes  # (rows, pools, starts, B1s, offsets), as the coil hears them
    final_mz: Floats  # (pools, starts, B1s, offsets)
    readout: Readout


class ScanResponse:
    """Signal and final Mz are linear in the Mz at the start.

    So in a sealed pool two starts give every other. Pools that trade would need one more for each
    pool, and are played afresh for each start. `cpmgs` is where these pools' scans share the long
    CPMGs that they end in.
    """

    def __init__(
        self,
        scan: Scan,
        pools: TradingPools,
        probe: EmulatedProbe,
        cpmgs: dict[object, Cpmg] | None = None,
    ) -> None:
        self._tail = tail = find_cpmg_tail(scan)
        self._scan = scan = tail.condensed if tail else scan
        self._pools, self._gradient = pools, probe.gradient_t_per_m
        self._cpmgs = {} if cpmgs is None else cpmgs
        longest_us = max(pulse.length_us for pulse in scan.pulses)
        self.slices = cut_slices(probe, scan.frequency_mhz, longest_us)
        self._exact = read_timetable(scan, probe.echo_shift_us)
        self._exact_pulses = tail.first_pulse + SETTLING_ECHOES if tail else len(scan.pulses)
        self._direct = DirectPathway(pools, self._exact.head(self._exact_pulses), self._gradient)

    @property
    def size_bytes(self) -> int:
        """Roughly the memory that it holds."""
        if len(self._pools) > 1:
            return 0
        return self._from_one_and_zero.echoes.nbytes + self._from_one_and_zero.readout.size_bytes

    def from_equilibrium(self) -> Complexes:
        """Every window's points, as a part of the whole sample's equilibrium magnetisation."""
        outcome = self._play(np.ones((len(self._pools), 1, *self.slices.weights.shape)))
        return self._points(outcome.readout, outcome.echoes.sum(axis=(1, 2, 3)))

    def from_mz(self, start_mz: Floats) -> tuple[Complexes, Floats]:
        """Each pool's points, and its Mz after the last pulse, given that before the first."""
        if len(self._pools) > 1:
            outcome, mix = self._play(start_mz[:, None]), np.ones_like(start_mz[:, None])
        else:
            outcome, mix = self._from_one_and_zero, np.stack([start_mz, 1 - start_mz], axis=1)
        spectra = np.einsum("rpsbo,psbo->pro", outcome.echoes, mix)
        points = np.array([self._points(outcome.readout, each) for each in spectra])
        return points, (mix * outcome.final_mz).sum(axis=1)

    @cached_property
    def _from_one_and_zero(self) -> _Outcome:
        return self._play(np.multiply.outer([[1.0, 0.0]], np.ones(self.slices.weights.shape)))

    def _play(self, starts: Floats) -> _Outcome:
        """From `starts` (pools, starts, B1s, offsets) of Mz."""
        scan, tail, pools, slices = self._scan, self._tail, self._pools, self.slices
        follow = partial(
            follow_pathways,
            longitudinal=starts.ravel(),
            d_um2_per_ms=self._direct.d_um2_per_ms,
            gradient_t_per_m=self._gradient,
            t1_ms=pools.t1_ms,
            t2_ms=pools.t2_ms,
            exchange=pools.exchange,
            tolerance=TOLERANCE,
        )
        plan = partial(_plan, scan, slices, starts.size // slices.weights.size)
        further_loss = np.zeros((len(pools), len(scan.pulses)))
        if tail:
            cpmg = _shared_cpmg(self._cpmgs, tail, pools, slices, self._gradient)
            echoes, table = _follow_into_cpmg(follow, plan, self._exact, tail, cpmg)
            b_of_echo = b_values_ms_per_um2([tail.spacing_us / 2], self._gradient)[0]
            passed = (np.arange(len(scan.pulses)) - tail.first_pulse + 0.5).clip(min=0)
            further_loss = np.outer(
                cpmg.d_um2_per_ms - self._direct.d_um2_per_ms, b_of_echo * passed
            )
        else:
            echoes, table = _follow(follow, plan, self._exact)

        corrections = self._direct.corrections(
            table.head(self._exact_pulses),
            further_loss,
            tail.first_pulse if tail else len(scan.pulses),
            np.abs(starts[:, 0] * slices.weights).sum(axis=(1, 2)),
        )
        factors = 1j * pools.fractions * corrections.T[echoes.pulse]  # −y is real
        values = echoes.values.reshape(-1, *starts.shape) * slices.weights
        values *= factors[:, :, None, None, None]
        readout = Readout(scan.windows, table, slices, echoes)
        return _Outcome(values, echoes.longitudinal.reshape(starts.shape), readout)

    def _points(self, readout: Readout, spectra: Complexes) -> Complexes:
        points = readout.points(spectra)
        if self._tail is None:
            return points
        spline = echoes_of_blocks(self._tail.echoes)
        first = len(points) - spline.shape[1] * self._tail.condensed.windows[-1].points
        blocks = points[first:].view(np.float64).reshape(spline.shape[1], -1)
        return np.concatenate([points[:first], (spline @ blocks).view(np.complex128).ravel()])


_Plan = Callable[[Timetable, Timetable], tuple[Integers, Floats]]


def _follow(
    follow: Callable[..., Echoes], plan: _Plan, exact: Timetable
) -> tuple[Echoes, Timetable]:
    """The echoes, and the times that gave them: exact, or else on a grid."""
    if np.gcd.reduce(exact.pulse_ticks) >= _GRID_TICKS:
        return follow(*plan(exact, exact)), exact
    try:
        return follow(*plan(exact, exact), max_states=MAX_OFF_GRID_STATES), exact
    except TooManyPathwaysError:
        table = exact.on_grid(_GRID_TICKS)
        return follow(*plan(exact, table)), table


def _follow_into_cpmg(
    follow: Callable[..., Echoes], plan: _Plan, exact: Timetable, tail: CpmgTail, cpmg: Cpmg
) -> tuple[Echoes, Timetable]:
    """The graph plays up to the CPMG's first pulse. From there each pulse stands for a block."""

    def plan_to_horizon(head: Timetable, table: Timetable) -> tuple[Integers, Floats]:
        schedule, rotations = plan(head, table)
        schedule[-1, 2:] = to_ticks(cpmg.horizon_us) + 1  # so that states up to there are kept
        return schedule, rotations

    first, ticks = tail.first_pulse, exact.pulse_ticks
    early, head = _follow(partial(follow, keep_states=True), plan_to_horizon, exact.head(first + 1))
    assert early.states is not None
    late_us = float(ticks[first] - head.pulse_ticks[first]) * TICK_US
    opens_us = float(exact.window_starts_us[-1] - ticks[-1] * TICK_US)
    window_us = opens_us, opens_us + float(exact.window_lengths_us[-1])
    delays_us, values, final_mz = cpmg.play(early.states, late_us, tail.echoes, window_us)

    blocks, before = len(block_edges(tail.echoes)) - 1, early.pulse < first
    echoes = Echoes(
        np.concatenate([early.pulse[before], first + np.arange(blocks).repeat(len(delays_us))]),
        np.concatenate([early.delay_ticks[before], np.tile(to_ticks(delays_us), blocks)]),
        np.vstack([early.values[before], values.reshape(-1, len(final_mz))]),
        final_mz,
    )
    return echoes, replace(exact, pulse_ticks=np.append(head.pulse_ticks[:first], ticks[first:]))


def _shared_cpmg(
    known: dict[object, Cpmg],
    tail: CpmgTail,
    pools: TradingPools,
    slices: Slices,
    gradient_t_per_m: float,
) -> Cpmg:
    pulse = replace(tail.condensed.pulses[-1], start_us=0.0)
    key = (pulse, tail.spacing_us, slices.offsets_rad_per_us.tobytes())
    cpmg = known.pop(key, None) or Cpmg(pools, slices, pulse, tail.spacing_us, gradient_t_per_m)
    known[key] = cpmg
    if len(known) > _KEPT_CPMGS:
        del known[next(iter(known))]
    return cpmg


@lru_cache(maxsize=64)  # most scans use the same few pulses
def _rotation(slices: Slices, pulse: PlayedPulse, late_us: float) -> Floats:
    return slices.rotation(pulse, late_us)


def _plan(
    scan: Scan, slices: Slices, copies: int, exact: Timetable, table: Timetable
) -> tuple[Integers, Floats]:
    """The graph's schedule and rotations. A pulse that was moved precesses to its true time."""
    late_us = ((exact.pulse_ticks - table.pulse_ticks) * TICK_US).tolist()
    kinds: dict[tuple[float, ...], int] = {}
    rotations: list[Floats] = []
    turns = []
    for pulse, late in zip(scan.pulses[: len(late_us)], late_us, strict=True):
        kind = (pulse.length_us, pulse.amplitude_fraction, pulse.phase_deg, late)
        if kind not in kinds:
            kinds[kind] = len(rotations)
            rotation = _rotation(slices, replace(pulse, start_us=0.0), late)
            rotations.append(np.tile(rotation, (copies, 1, 1)))
        turns.append(kinds[kind])

    heard = table.window_pulses >= 0
    pulses = table.window_pulses[heard]
    opens = to_ticks(table.window_starts_us[heard] - slices.reach_us) - table.pulse_ticks[pulses]
    closes = opens + to_ticks(table.window_lengths_us[heard] + 2 * slices.reach_us)
    earliest, latest = np.ones(len(turns), np.int64), np.zeros(len(turns), np.int64)  # no delay
    earliest[pulses] = opens
    np.minimum.at(earliest, pulses, opens)
    np.maximum.at(latest, pulses, closes)
    return np.column_stack([table.pulse_ticks, turns, earliest, latest]), np.array(rotations)
