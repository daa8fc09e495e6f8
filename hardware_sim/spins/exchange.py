"""Liquid that passes between pools, each molecule at any moment with the same chance."""

import numpy as np

from hardware_sim.samples import Pool
from sequences.arrays import Floats
from sequences.coherence.phase_graph import Exchange


class TradingPools:
    """Each pool with a residence time trades with the first, so that all keep their amounts."""

    def __init__(self, pools: tuple[Pool, ...]) -> None:
        self.motions = [pool.motion for pool in pools]
        self.fractions = np.array([pool.fraction for pool in pools])
        self.t1_ms = np.array([pool.t1_ms for pool in pools], np.float64)
        self.t2_ms = np.array([pool.t2_ms for pool in pools], np.float64)
        flows_per_ms = self.fractions / [pool.residence_ms for pool in pools]
        balance = -np.diag(flows_per_ms)
        balance[0] = balance[:, 0] = flows_per_ms
        balance[0, 0] = -flows_per_ms.sum()
        self.leaving_per_ms = -balance.diagonal() / self.fractions
        self._roots = np.sqrt(self.fractions)
        self._symmetric = balance / np.outer(self._roots, self._roots)
        self.exchange = self._modes(np.zeros(len(pools)))
        self._recovery = self._modes(1 / self.t1_ms)

    def __len__(self) -> int:
        return len(self.fractions)

    def mixed(self, time_ms: float) -> Floats:
        """(to, from): where exchange alone takes the magnetisation of each pool."""
        return _after(self.exchange, time_ms)

    def unrecovered(self, time_ms: float) -> Floats:
        """(to, from): what is left of each pool's missing Mz."""
        return _after(self._recovery, time_ms)

    def _modes(self, losses_per_ms: Floats) -> Exchange:
        rates_per_ms, modes = np.linalg.eigh(self._symmetric - np.diag(losses_per_ms))
        return Exchange(rates_per_ms, modes / self._roots[:, None], modes.T * self._roots)


def trading_groups(pools: tuple[Pool, ...]) -> list[list[int]]:
    """The first pool with those that trade with it, and then each sealed pool alone."""
    sealed = [index for index, pool in enumerate(pools) if index and np.isinf(pool.residence_ms)]
    return [[index for index in range(len(pools)) if index not in sealed], *([i] for i in sealed)]


def _after(modes: Exchange, time_ms: float) -> Floats:
    left: Floats = modes.into * np.exp(modes.rates_per_ms * time_ms) @ modes.out_of
    return left
