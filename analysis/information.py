"""The error of D_inst to expect from a train, quickly enough to compare thousands of trains.

Samples are drawn from the inversion's prior and sorted into groups that decay alike. Within a group
D_inst is roughly linear in the echoes, so the error of the best linear estimate follows from their
covariances, with no noise drawn and no inversion run.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from analysis.inversion.model import CELL_SAMPLE, SampleModel
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Pools, Prior
from analysis.inversion.signals import pool_signals
from analysis.kernels import ModeBasis, bin_means
from analysis.options import DEFAULT_D0_RELATIVE_SD
from analysis.played import Played
from analysis.time_axis import default_bins_us
from sequences.arrays import Floats, Integers
from sequences.timing import PAPER_GRADIENT_T_PER_M

# What imperfect pulses do: from apparent diffusivities (pools,) to factors (pools, echoes).
PulseFactors = Callable[[Floats], Floats]

_HALVINGS = 5  # into 32 groups
_GROUP_SIZE = 128
_I0_RELATIVE_SD = 1.0  # so wide that the echoes alone fix I0
_SNR_FACTORS = np.array([0.25, 1.0, 4.0])  # one train serves few scans and many


class RandomMixtures:
    """Samples from the prior of a train, which any train of a like range can then measure.

    Their D0 scatters about the given one as much as the inversion allows by default.
    """

    def __init__(
        self,
        heights_us: ArrayLike,
        count: int,
        d0_um2_per_ms: float,
        t2_ms: float | None = None,
        gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
        seed: int = 0,
        model: SampleModel = CELL_SAMPLE,
    ) -> None:
        random = np.random.default_rng(seed)
        self._heights_us = np.asarray(heights_us, np.float64)
        self._gradient = gradient_t_per_m
        self._rate_per_ms = 1 / (t2_ms or np.inf)
        self._prior = prior = Prior.for_steps(
            model, Played.train(self._heights_us), self._rate_per_ms
        )
        uniforms, fractions = prior.draw_mixtures(count, random)
        pools = prior.pools(uniforms)
        d0 = d0_um2_per_ms * np.exp(DEFAULT_D0_RELATIVE_SD * random.standard_normal(count))
        self._weights = d0[:, None] * prior.weights(pools, fractions)

        sample, slot = np.nonzero(fractions)
        self._pools, self._d0 = Pools(pools.values[sample, slot]), d0[sample]
        self._mixing = sparse.csr_array((fractions[sample, slot], (sample, np.arange(len(slot)))))

    def d_inst(self, edges_us: Floats) -> Floats:
        """The true means (samples, bins) between these times, in µm²/ms."""
        return self._weights @ bin_means(ModeBasis(self._prior.lifetimes_ms), edges_us / 1000)

    def quick_decays(self, heights_us: Floats, factors: PulseFactors | None = None) -> Floats:
        """The echoes (samples, echoes) of any train, with each pool's phase taken as Gaussian."""
        return self._decays(heights_us, None, factors)

    def exact_decays(self, factors: PulseFactors | None = None) -> Floats:
        """The echoes of the train that the samples were drawn for, as the inversion models them."""
        return self._decays(self._heights_us, self._d0.max(), factors)

    def _decays(
        self, heights_us: Floats, fastest_d0: float | None, factors: PulseFactors | None
    ) -> Floats:
        tables = pool_tables(Played.train(heights_us), self._gradient, self._prior, fastest_d0)
        signals = pool_signals(tables, self._pools.values, np.log(self._d0))
        if factors:
            pools, echoes = self._pools, tables.echoes
            held = echoes.exponents[pools.kind, pools.place.round().astype(int), -1]
            apparent = pools.open_share + (1 - pools.open_share) * held / echoes.b_values[-1]
            signals *= factors(self._d0 * pools.speed * apparent)
        decays: Floats = self._mixing @ signals
        return decays * np.exp(-self._rate_per_ms * tables.echoes.times_ms)


class ExpectedError:
    """Call it with heights to get the RMS error of D_inst over D0, averaged over mixtures.

    `heights_us` set the range of the trains to be compared, and with it the samples and the bins.
    The figure is the geometric mean for `snr`, a quarter of it and four times it. It only ranks
    trains: the inversion is not linear, and does better.
    """

    def __init__(
        self,
        heights_us: ArrayLike,
        d0_um2_per_ms: float,
        snr: float,
        t2_ms: float | None = None,
        gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
        seed: int = 0,
        model: SampleModel = CELL_SAMPLE,
    ) -> None:
        rising_us = np.sort(np.asarray(heights_us, np.float64))
        count = _GROUP_SIZE * 2**_HALVINGS
        self._noise = np.multiply.outer((snr * _SNR_FACTORS[:, None]) ** -2, np.eye(len(rising_us)))
        self._mixtures = RandomMixtures(
            rising_us, count, d0_um2_per_ms, t2_ms, gradient_t_per_m, seed, model
        )
        self._groups = alike_groups(self._mixtures.quick_decays(rising_us), _HALVINGS)
        edges_us = np.cumsum([0, *default_bins_us(rising_us)])
        truths = self._mixtures.d_inst(edges_us)[self._groups] / d0_um2_per_ms
        self._truths = truths - truths.mean(axis=1, keepdims=True)
        self._prior_variance = (self._truths**2).mean(axis=(1, 2))

    def __call__(self, heights_us: Floats, factors: PulseFactors | None = None) -> float:
        """The error for these heights in this order. The estimate is not told of `factors`."""
        decays = self._mixtures.quick_decays(heights_us)[self._groups]
        mean = decays.mean(axis=1, keepdims=True)
        spread = (decays - mean).swapaxes(1, 2)
        covariance = spread @ spread.swapaxes(1, 2) / _GROUP_SIZE
        covariance += _I0_RELATIVE_SD**2 * mean * mean.swapaxes(1, 2)
        cross = spread @ self._truths / _GROUP_SIZE
        gain = np.linalg.solve(covariance + self._noise, cross[None])  # (SNR, group, echo, bin)
        variance = self._prior_variance - (cross * gain).sum(axis=2).mean(axis=2)
        if factors:
            shift = self._mixtures.quick_decays(heights_us, factors)[self._groups] - decays
            variance += ((shift @ gain) ** 2).mean(axis=(2, 3))
        return float(np.exp(np.log(np.sqrt(variance.clip(1e-12)).mean(axis=1)).mean()))


def alike_groups(curves: Floats, halvings: int) -> Integers:
    """Indices (groups, members) of the rows: each group is halved where it spreads most."""
    groups = np.arange(len(curves))[None]
    for _ in range(halvings):
        spread = curves[groups] - curves[groups].mean(axis=1, keepdims=True)
        widest = np.linalg.eigh(spread.swapaxes(1, 2) @ spread)[1][..., -1:]
        widest *= np.where(widest.sum(axis=1, keepdims=True) < 0, -1, 1)  # libraries differ in sign
        order = np.argsort((spread @ widest)[..., 0], axis=1, kind="stable")
        groups = np.take_along_axis(groups, order, axis=1).reshape(2 * len(groups), -1)
    return groups
