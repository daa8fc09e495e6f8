"""The noise-free answer of one pool of spins to one scan."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hardware_sim.motion import Motion
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Pool
from hardware_sim.scan import Scan
from hardware_sim.spins.cpmg import SETTLING_ECHOES, Cpmg, block_edges, echoes_of_blocks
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
_MOST_LOG_GAIN = 0.5  # only the grid calls for gain, and for this much only once the echo is gone
_KEPT_CPMGS = 3  # for each pool; one may take tens of megabytes


class ScanResponse:
    """Signal and final Mz are linear in the Mz at the start, so two starts give every other.

    With `from_equilibrium_only`, half of that work is saved. `cpmgs` is where this pool's scans
    share the long CPMGs that they end in.
    """

    def __init__(
        self,
        scan: Scan,
        pool: Pool,
        probe: EmulatedProbe,
        from_equilibrium_only: bool = False,
        cpmgs: dict[object, Cpmg] | None = None,
    ) -> None:
        self._tail = tail = find_cpmg_tail(scan)
        scan = tail.condensed if tail else scan
        longest_us = max(pulse.length_us for pulse in scan.pulses)
        self.slices = slices = cut_slices(probe, scan.frequency_mhz, longest_us)
        exact, gradient = read_timetable(scan, probe.echo_shift_us), probe.gradient_t_per_m
        exact_pulses = tail.first_pulse + SETTLING_ECHOES if tail else len(scan.pulses)
        log_signals, d_um2_per_ms = _direct_decay(pool.motion, exact.head(exact_pulses), gradient)
        starts = [1.0] if from_equilibrium_only else [1.0, 0.0]
        follow = partial(
            follow_pathways,
            longitudinal=np.repeat(starts, slices.weights.size),
            d_um2_per_ms=d_um2_per_ms,
            gradient_t_per_m=gradient,
            t1_ms=pool.t1_ms,
            t2_ms=pool.t2_ms,
            tolerance=TOLERANCE,
        )
        plan = partial(_plan, scan, slices, len(starts))
        self.decay_rate_per_ms = 1 / pool.t2_ms  # of its late echoes, roughly
        further_loss = np.zeros(len(scan.pulses))  # than the graph's diffusivity would give
        if tail:
            cpmg = _shared_cpmg({} if cpmgs is None else cpmgs, tail, pool, slices, gradient)
            echoes, table = _follow_into_cpmg(follow, plan, exact, tail, cpmg)
            self.decay_rate_per_ms = cpmg.decay_rate_per_ms(tail.echoes)
            b_of_echo = b_values_ms_per_um2([tail.spacing_us / 2], gradient)[0]
            passed = (np.arange(len(scan.pulses)) - tail.first_pulse + 0.5).clip(min=0)
            further_loss = (cpmg.d_um2_per_ms - d_um2_per_ms) * b_of_echo * passed
        else:
            echoes, table = _follow(follow, plan, exact)

        # The graph knows free diffusion only. This makes the direct pathway's decay exact.
        corrections = np.ones(len(scan.pulses))
        trains = table.head(exact_pulses).trains()
        for (first, heights_us), log_signal in zip(trains, log_signals, strict=True):
            pulses = slice(first + 1, first + 1 + len(heights_us))
            loss = d_um2_per_ms * b_values_ms_per_um2(heights_us, gradient) + further_loss[pulses]
            gains = np.exp(np.minimum(log_signal.real + loss, _MOST_LOG_GAIN))
            corrections[pulses] = gains * np.cos(log_signal.imag)
        if tail:
            corrections[exact_pulses:] = corrections[exact_pulses - 1]

        by_start = (len(starts), *slices.weights.shape)
        self._echoes = echoes.values.reshape(-1, *by_start)
        self._echoes *= slices.weights
        self._row_factors = 1j * pool.fraction * corrections[echoes.pulse, None]  # −y is real
        self._final_mz = echoes.longitudinal.reshape(by_start)
        self._readout = Readout(scan.windows, table, slices, echoes)

    @property
    def size_bytes(self) -> int:
        """Roughly the memory that it holds."""
        return self._echoes.nbytes + self._readout.size_bytes

    def from_equilibrium(self) -> Complexes:
        """Every window's points, as a part of the whole sample's equilibrium magnetisation."""
        return self._points(self._echoes[:, 0].sum(axis=1))

    def from_mz(self, start_mz: Floats) -> tuple[Complexes, Floats]:
        """The points, and each lane's Mz after the last pulse, given its Mz before the first."""
        mix = np.stack([start_mz, 1 - start_mz])
        spectra = np.einsum("rsbo,sbo->ro", self._echoes, mix)
        return self._points(spectra), (mix * self._final_mz).sum(axis=0)

    def _points(self, spectra: Complexes) -> Complexes:
        points = self._readout.points(self._row_factors * spectra)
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
    known: dict[object, Cpmg], tail: CpmgTail, pool: Pool, slices: Slices, gradient_t_per_m: float
) -> Cpmg:
    pulse = replace(tail.condensed.pulses[-1], start_us=0.0)
    key = (pulse, tail.spacing_us, slices.offsets_rad_per_us.tobytes())
    cpmg = known.pop(key, None) or Cpmg(pool, slices, pulse, tail.spacing_us, gradient_t_per_m)
    known[key] = cpmg
    if len(known) > _KEPT_CPMGS:
        del known[next(iter(known))]
    return cpmg


def _direct_decay(
    motion: Motion, table: Timetable, gradient_t_per_m: float
) -> tuple[list[Complexes], float]:
    """ln E of each train, and the least apparent diffusivity, so that no correction amplifies."""
    trains_us = [heights_us for _, heights_us in table.trains()]
    if not trains_us:
        return [], float(motion.msd_um2(np.array([1000.0]))[0] / 2)  # D(t) at 1 ms
    log_signals = [_log_signal(motion, each.tobytes(), gradient_t_per_m) for each in trains_us]
    least = min(
        np.min(-log_signal.real / b_values_ms_per_um2(heights_us, gradient_t_per_m))
        for heights_us, log_signal in zip(trains_us, log_signals, strict=True)
    )
    return log_signals, max(float(least), 0.0)


@lru_cache(maxsize=256)  # a train comes again with each phase and recovery
def _log_signal(motion: Motion, heights_us: bytes, gradient_t_per_m: float) -> Complexes:
    return motion.log_signal(np.frombuffer(heights_us), gradient_t_per_m)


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
            rotations.append(np.tile(slices.rotation(pulse, late), (copies, 1, 1)))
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
