"""Random walks through the paper's train, and the inversion of noisy copies of their decays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.kernels import interval_kernel
from analysis.pipeline import AnalysisOptions, analyze_each
from analysis.results import Method
from analysis.time_axis import PAPER_BINS_US
from instrument.bench.emulator import Geometry, random_walk
from instrument.studies.study import rms
from sequences.arrays import Floats
from sequences.protocol import load_protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M

D0_UM2_PER_MS = 2.15
SNR = 25
HEIGHTS_US = np.array(load_protocol("paper").heights_us)
EDGES_US = np.cumsum([0, *PAPER_BINS_US])
WALKERS_PER_BATCH = 5000  # a stop is heeded between batches


@dataclass(frozen=True)
class MeanWalk:
    time_us: Floats
    msd_um2: Floats
    signal: Floats  # from the walkers' phases
    signal_standard_error: Floats

    def d_inst(self, edges_us: Floats) -> Floats:
        msd_um2: Floats = np.interp(edges_us, self.time_us, self.msd_um2)
        return np.diff(msd_um2 / 2) / np.diff(edges_us / 1000)

    @property
    def d_infinity(self) -> float:
        """The mean D_inst over the last three quarters of the train."""
        return float(self.d_inst(self.time_us[-1] * np.array([0.25, 1]))[0])

    @property
    def kernel_signal(self) -> Floats:
        """The decay as the paper made it: from the displacement, each interval on its own."""
        edges_us = np.arange(2 * HEIGHTS_US.max() + 1)
        kernel = interval_kernel(HEIGHTS_US / 1000, edges_us / 1000, PAPER_GRADIENT_T_PER_M)
        return np.exp(-np.cumsum(kernel @ self.d_inst(edges_us)))


@dataclass(frozen=True)
class Trial:
    """One method on the noisy copies of one decay. Arrays are (usable replications, bins)."""

    truth: Floats
    values: Floats
    covered: Floats  # 1 where the 95 % band holds the truth
    refused: int

    @property
    def mean(self) -> Floats:
        mean: Floats = self.values.mean(axis=0)
        return mean

    @property
    def sd(self) -> Floats:
        sd: Floats = self.values.std(axis=0, ddof=1)
        return sd

    @property
    def relative_error(self) -> float:
        return rms(self.values - self.truth) / D0_UM2_PER_MS


def walk_in_batches(
    geometry: Geometry, batches: int, seed: int, advance: Callable[[float], None]
) -> MeanWalk:
    walks = []
    for batch in range(batches):
        advance(batch / batches)
        walks.append(
            random_walk(
                geometry, D0_UM2_PER_MS, HEIGHTS_US, walkers=WALKERS_PER_BATCH, seed=seed + batch
            )
        )
    return MeanWalk(
        walks[0].time_us,
        np.mean([walk.msd_um2 for walk in walks], axis=0),
        np.mean([walk.signal for walk in walks], axis=0),
        np.mean([walk.signal_standard_error for walk in walks], axis=0) / np.sqrt(batches),
    )


def invert_copies(
    decays: Floats, method: Method, truth: Floats, advance: Callable[[float], None]
) -> Trial:
    options = AnalysisOptions(
        method=method, d0_um2_per_ms=D0_UM2_PER_MS, bins_us=PAPER_BINS_US, derived=False
    )
    curves = []
    for index, result in enumerate(analyze_each(decays, HEIGHTS_US, options, 1 / SNR)):
        advance(index / len(decays))
        if result.usable:
            curves.append([result.d_inst.value, result.d_inst.low, result.d_inst.high])
    values, low, high = np.transpose(curves, (1, 0, 2))
    covered = (low <= truth) & (truth <= high)
    return Trial(truth, values, covered.astype(np.float64), len(decays) - len(curves))
