"""What is known of one sample before a cycle is designed for it, and mixtures that are like it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.inversion.prior import Pools, Prior
from analysis.inversion.relaxation import t1_seen_ms
from analysis.inversion.signals import R1, R2
from analysis.kernels import ModeBasis, bin_means
from analysis.played import Played
from analysis.results import DiffusionResult, RelaxationTimes
from sequences.arrays import Floats, Integers

Range = tuple[float, float]

_SLOW_SPEED = 0.4  # of a result's slow part, so that its border with the quick part is the result's
_LEAST_SPREAD = 1.25  # of a T1 or T2 to either side, since no sample is quite as it was


@dataclass(frozen=True)
class Part:
    """Some of the liquid: its late D_inst over the solvent's D0, and where T1 and T2 may lie."""

    speed: float
    t1_ms: Range
    t2_ms: Range


@dataclass(frozen=True)
class ExpectedSample:
    """Its solvent's D0, its parts, and its D_inst between `edges_us` if that is known."""

    d0_um2_per_ms: float
    parts: tuple[Part, ...]
    edges_us: Floats | None = None
    d_inst_um2_per_ms: Floats | None = None

    @classmethod
    def of(cls, result: DiffusionResult, played: Played) -> Self | None:
        """What these steps found. None unless they gave a T1, a T2 and a D0."""
        if not ((found := result.relaxation) and result.derived):
            return None
        times = {1.0: found.whole}
        if found.quick and found.slow:
            times = {1.0: found.quick, _SLOW_SPEED: found.slow}
        parts = [_part(speed, each, played) for speed, each in times.items()]
        if not (known := tuple(filter(None, parts))):
            return None
        curve, d0 = result.d_inst, result.derived.d0_um2_per_ms.value
        return cls(d0, known, np.array(curve.edges_us), np.array(curve.value))

    @property
    def t1_range_ms(self) -> Range:
        """The likely shortest and longest: a quarter of the way into each part's own range."""
        likely = [np.geomspace(*part.t1_ms, 5)[[1, 3]] for part in self.parts]
        return float(np.min(likely)), float(np.max(likely))

    @property
    def t2_ms(self) -> float:
        """The geometric mean."""
        return float(np.exp(np.log([part.t2_ms for part in self.parts]).mean()))

    def nearest(self, prior: Prior, pools: Pools, fractions: Floats) -> Integers:
        """These mixtures in order, from the one whose D_inst is most like its own."""
        if self.edges_us is None or self.d_inst_um2_per_ms is None:
            return np.arange(len(fractions))
        means = bin_means(ModeBasis(prior.lifetimes_ms), self.edges_us / 1000)
        curves = self.d0_um2_per_ms * prior.weights(pools, fractions) @ means
        return np.argsort(((curves - self.d_inst_um2_per_ms) ** 2).sum(axis=1))

    def rate_factors(
        self,
        prior: Prior,
        pools: Pools,
        fractions: Floats,
        late_ms: float,
        random: np.random.Generator,
    ) -> Floats:
        """What multiplies the pools' properties, so that each relaxes as the part most like it.

        A pool that a mixture lacks keeps its T1: the steps must still rule out slower liquid.
        """
        speeds = np.array([part.speed for part in self.parts])
        # A little noise shares the pools out among parts that move alike.
        blurred = speeds + random.normal(0, 0.01, (*pools.kind.shape, len(speeds)))
        own = np.abs(prior.d_inst(pools, late_ms)[..., None] - blurred).argmin(axis=-1)
        factors, usual = np.ones_like(pools.values), prior.has_short_t2[pools.kind] == 0
        for rate, key, moved in ((R1, "t1_ms", usual & (fractions > 0)), (R2, "t2_ms", usual)):
            low, high = np.log([getattr(part, key) for part in self.parts]).T
            margin = np.maximum(np.log(_LEAST_SPREAD) - (high - low) / 2, 0)
            times_ms = np.exp(random.uniform((low - margin)[own], (high + margin)[own]))
            factors[moved, rate] = 1 / (times_ms * pools.values[..., rate])[moved]
        return factors


def _part(speed: float, times: RelaxationTimes, played: Played) -> Part | None:
    """A T1 that was too short to be seen may be anything down to T2."""
    if times.t1_ms is None or times.t2_ms is None:
        return None
    t1_ms, t2_ms = ((each.low, each.high) for each in (times.t1_ms, times.t2_ms))
    if t1_ms[0] < (least_ms := t1_seen_ms(played)[0]):
        t1_ms = (min(t1_ms[0], 2 * times.t2_ms.value), max(t1_ms[1], least_ms))
    return Part(speed, t1_ms, t2_ms)
