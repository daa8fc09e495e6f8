"""Walls, which the phase graph does not know: the factors that make the direct pathway exact.

The direct pathway is the one that perfect pulses would give. Liquid that stays in its pool decays
as in a sealed one. Liquid that changes over decays in each pool as a free liquid would, with the
apparent diffusivity which that pool has for that echo.
"""

from functools import lru_cache

import numpy as np

from hardware_sim.motion import Motion, PoreMotion
from hardware_sim.spins.exchange import TradingPools
from hardware_sim.spins.timetable import EchoTrain, Timetable
from sequences.arrays import Complexes, Floats
from sequences.coherence.phase_graph import passage
from sequences.timing import b_values_ms_per_um2

_MOST_LOG_GAIN = 0.5  # only the grid calls for gain, and for this much only once the echo is gone
_FAINTEST = 1e-200


class DirectPathway:
    """That of each train of a timetable, in each of some pools."""

    def __init__(self, pools: TradingPools, table: Timetable, gradient_t_per_m: float) -> None:
        self._pools, self._gradient, self._trains = pools, gradient_t_per_m, table.trains()
        self._log_signals = [self._logs(train, remembering=True) for train in self._trains]
        # The graph runs with each pool's least apparent diffusivity, so that no factor amplifies.
        if self._trains:
            b_values = np.concatenate([self._b_values(train) for train in self._trains])
            least = (-np.hstack(self._log_signals).real / b_values).min(axis=1)
        else:
            least = np.array([each.msd_um2(np.array([1000.0]))[0] / 2 for each in pools.motions])
        self.d_um2_per_ms: Floats = least.clip(min=0)

    def corrections(
        self, table: Timetable, further_loss: Floats, first_of_cpmg: int, start_mz: Floats
    ) -> Floats:
        """(pools, pulses): the factor for the echoes after each pulse of the graph's `table`.

        `further_loss` is what a closing CPMG takes beyond the graph's diffusivity. Its echoes
        count for the pool that held the liquid at its first pulse.
        """
        corrections = np.ones(further_loss.shape)
        for exact, train, logs in zip(self._trains, table.trains(), self._log_signals, strict=True):
            loss = (
                np.outer(self.d_um2_per_ms, self._b_values(train)) + further_loss[:, train.pulses]
            )
            log_gains = np.minimum(logs.real + loss, _MOST_LOG_GAIN)
            factors = np.exp(log_gains) * np.cos(logs.imag)
            early = int(np.searchsorted(train.pulses, first_of_cpmg))
            if early and len(self._pools) > 1:
                factors[:, :early] = self._with_exchange(exact, train, logs[:, :early], start_mz)
                settling = np.minimum(log_gains[:, early:] - log_gains[:, [early - 1]], 1)
                factors[:, early:] = factors[:, [early - 1]] * np.exp(settling)
            corrections[:, train.pulses] = factors
        corrections[:, len(table.pulse_ticks) :] = corrections[:, [len(table.pulse_ticks) - 1]]
        return corrections

    def _with_exchange(
        self, exact: EchoTrain, graphs: EchoTrain, logs: Complexes, start_mz: Floats
    ) -> Floats:
        """(pools, echoes): the direct pathway over what the graph makes of it."""
        pools, echoes = self._pools, logs.shape[1]
        lost = -self._logs(exact, remembering=False).real[:, :echoes]
        lost = np.maximum.accumulate(lost.clip(min=0), axis=1)
        apparent = np.diff(lost, prepend=0) / np.diff(self._b_values(exact)[:echoes], prepend=0)
        signals = self._as_free_liquids(exact, apparent, start_mz)

        turning_ms, stored_ms = exact.heights_us.cumsum() / 500, exact.storage_us.cumsum() / 1000
        gone = np.outer(pools.leaving_per_ms + 1 / pools.t2_ms, turning_ms)
        gone += np.outer(pools.leaving_per_ms + 1 / pools.t1_ms, stored_ms)
        stayed = start_mz[:, None] * np.exp(-gone[:, :echoes])
        signals += stayed * (np.exp(logs).real - np.exp(-lost))

        steady = np.tile(self.d_um2_per_ms[:, None], echoes)
        ratios = (signals + _FAINTEST) / (
            self._as_free_liquids(graphs, steady, start_mz) + _FAINTEST
        )
        factors: Floats = ratios.clip(-np.exp(_MOST_LOG_GAIN), np.exp(_MOST_LOG_GAIN))
        return factors

    def _as_free_liquids(self, train: EchoTrain, d_um2_per_ms: Floats, start_mz: Floats) -> Floats:
        """(pools, echoes): the direct echoes, given each pool's diffusivity for each echo."""
        pools, signals = self._pools, [start_mz]
        for d, height_us, storage_us in zip(
            d_um2_per_ms.T, train.heights_us, train.storage_us, strict=False
        ):
            rates = pools.exchange.with_losses(d, self._gradient, 1 / pools.t1_ms, 1 / pools.t2_ms)
            signal = pools.unrecovered(storage_us / 1000) @ signals[-1]
            for order_us in (0.0, -height_us):
                signal = passage(rates, order_us, height_us, stored=False) @ signal
            signals.append(signal)
        return np.transpose(signals[1:])

    def _b_values(self, train: EchoTrain) -> Floats:
        return b_values_ms_per_um2(train.heights_us, self._gradient)

    def _logs(self, train: EchoTrain, remembering: bool) -> Complexes:
        """(pools, echoes): ln E if the pools were sealed."""
        times_us = tuple(train.heights_us.tolist()), tuple(train.storage_us.tolist())
        remembering = remembering and bool(train.storage_us.any())
        return np.array(
            [
                _log_signal(each, *times_us, self._gradient, remembering)
                for each in self._pools.motions
            ]
        )


@lru_cache(maxsize=512)  # a train comes again with each phase and recovery
def _log_signal(
    motion: Motion,
    heights_us: tuple[float, ...],
    storage_us: tuple[float, ...],
    gradient_t_per_m: float,
    remembering: bool,
) -> Complexes:
    """Only closed pores can remember across a storage where their liquid was before it."""
    if remembering and isinstance(motion, PoreMotion):
        return motion.log_signal(np.array(heights_us), gradient_t_per_m, np.array(storage_us))
    logs = [np.zeros(1, np.complex128)]
    for part_us in np.split(np.array(heights_us), np.flatnonzero(storage_us)):
        logs.append(logs[-1][-1] + motion.log_signal(part_us, gradient_t_per_m))
    return np.concatenate(logs[1:])
