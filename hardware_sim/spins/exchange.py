"""Liquid that passes between pools, slowly against an echo train."""

import numpy as np

from hardware_sim.samples import Pool
from sequences.arrays import Floats

_MOST_LOG_GAIN = 6.0  # what is left of a pool's own signal after more decay is rounding error


class Exchange:
    """Each pool with a residence time trades with the first, so that all keep their amounts."""

    def __init__(self, pools: tuple[Pool, ...]) -> None:
        fractions = np.array([pool.fraction for pool in pools])
        flows_per_ms = fractions / [pool.residence_ms for pool in pools]
        balance = -np.diag(flows_per_ms)
        balance[0] = balance[:, 0] = flows_per_ms
        balance[0, 0] = -flows_per_ms.sum()
        self.happens = bool(flows_per_ms.any())
        self._roots = np.sqrt(fractions)
        self._symmetric = balance / np.outer(self._roots, self._roots)

    def left(self, rates_per_ms: Floats, times_ms: Floats) -> Floats:
        """(times, pools, pools): the magnetisation of each pool, from that of each at time zero."""
        decays, modes = np.linalg.eigh(self._symmetric - np.diag(rates_per_ms))
        into, out_of = modes / self._roots[:, None], modes.T * self._roots
        left: Floats = into * np.exp(np.outer(times_ms, decays))[:, None] @ out_of
        return left

    def gains(self, rates_per_ms: Floats, times_ms: Floats) -> Floats:
        """(pools, times): what is left of a pool's first signal, over that without exchange."""
        own_decay = np.minimum(np.outer(rates_per_ms, times_ms), _MOST_LOG_GAIN)
        gains: Floats = self.left(rates_per_ms, times_ms).sum(axis=2).T * np.exp(own_decay)
        return gains
