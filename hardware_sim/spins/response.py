"""The noise-free answer of one pool of spins to one scan."""

from functools import partial

import numpy as np

from hardware_sim.motion import Motion
from hardware_sim.probe import EmulatedProbe
from hardware_sim.samples import Pool
from hardware_sim.scan import Scan
from hardware_sim.spins.readout import Readout
from hardware_sim.spins.slices import Slices, cut_slices
from hardware_sim.spins.timetable import Timetable, read_timetable
from sequences.arrays import Complexes, Floats, Integers
from sequences.coherence.phase_graph import TICK_US, TooManyPathwaysError, follow_pathways, to_ticks
from sequences.timing import b_values_ms_per_um2

TOLERANCE = 1e-4
MAX_OFF_GRID_STATES = 2000
_GRID_TICKS = round(1.0 / TICK_US)
_MOST_LOG_GAIN = 0.5  # only the grid calls for gain, and for this much only once the echo is gone


class ScanResponse:
    """Signal and final Mz are linear in the Mz at the start, so two starts give every other.

    With `from_equilibrium_only`, half of that work is saved.
    """

    def __init__(
        self, scan: Scan, pool: Pool, probe: EmulatedProbe, from_equilibrium_only: bool = False
    ) -> None:
        longest_us = max(pulse.length_us for pulse in scan.pulses)
        self.slices = slices = cut_slices(probe, scan.frequency_mhz, longest_us)
        exact = table = read_timetable(scan, probe.echo_shift_us)
        gradient = probe.gradient_t_per_m
        log_signals, d_um2_per_ms = _direct_decay(pool.motion, exact, gradient)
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
        plan = partial(_plan, scan, exact, slices, len(starts))
        if np.gcd.reduce(exact.pulse_ticks) >= _GRID_TICKS:
            echoes = follow(*plan(exact))
        else:
            try:
                echoes = follow(*plan(exact), max_states=MAX_OFF_GRID_STATES)
            except TooManyPathwaysError:
                table = exact.on_grid(_GRID_TICKS)
                echoes = follow(*plan(table))

        # The graph knows free diffusion only. This makes the direct pathway's decay exact.
        corrections = np.ones(len(scan.pulses))
        for (first, heights_us), log_signal in zip(table.trains(), log_signals, strict=True):
            in_graph = -d_um2_per_ms * b_values_ms_per_um2(heights_us, gradient)
            gains = np.exp(np.minimum(log_signal.real - in_graph, _MOST_LOG_GAIN))
            corrections[first + 1 :][: len(heights_us)] = gains * np.cos(log_signal.imag)

        by_start = (len(starts), *slices.weights.shape)
        self._echoes = echoes.values.reshape(-1, *by_start)
        self._echoes *= slices.weights
        self._row_factors = 1j * pool.fraction * corrections[echoes.pulse, None]  # −y is real
        self._final_mz = echoes.longitudinal.reshape(by_start)
        self._readout = Readout(scan.windows, table, slices, echoes)

    @property
    def size_bytes(self) -> int:
        return self._echoes.nbytes + self._readout.size_bytes

    def from_equilibrium(self) -> Complexes:
        """Every window's points, as a part of the whole sample's equilibrium magnetisation."""
        return self._readout.points(self._row_factors * self._echoes[:, 0].sum(axis=1))

    def from_mz(self, start_mz: Floats) -> tuple[Complexes, Floats]:
        """The points, and each lane's Mz after the last pulse, given its Mz before the first."""
        mix = np.stack([start_mz, 1 - start_mz])
        spectra = self._row_factors * np.einsum("rsbo,sbo->ro", self._echoes, mix)
        return self._readout.points(spectra), (mix * self._final_mz).sum(axis=0)


def _direct_decay(
    motion: Motion, table: Timetable, gradient_t_per_m: float
) -> tuple[list[Complexes], float]:
    """ln E of each train, and the least apparent diffusivity, so that no correction amplifies."""
    trains_us = [heights_us for _, heights_us in table.trains()]
    if not trains_us:
        return [], float(motion.msd_um2(np.array([1000.0]))[0] / 2)  # D(t) at 1 ms
    log_signals = [motion.log_signal(heights_us, gradient_t_per_m) for heights_us in trains_us]
    least = min(
        np.min(-log_signal.real / b_values_ms_per_um2(heights_us, gradient_t_per_m))
        for heights_us, log_signal in zip(trains_us, log_signals, strict=True)
    )
    return log_signals, max(float(least), 0.0)


def _plan(
    scan: Scan, exact: Timetable, slices: Slices, copies: int, table: Timetable
) -> tuple[Integers, Floats]:
    """The graph's schedule and rotations. A pulse that was moved precesses to its true time."""
    late_us = ((exact.pulse_ticks - table.pulse_ticks) * TICK_US).tolist()
    kinds: dict[tuple[float, ...], int] = {}
    rotations: list[Floats] = []
    turns = []
    for pulse, late in zip(scan.pulses, late_us, strict=True):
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
