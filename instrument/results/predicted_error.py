"""How wrong D_inst will be at a given SNR, found by analysing made-up decays."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from analysis import AnalysisOptions, Calibrant, Calibration, Conditions, calibrate
from analysis.information import PulseFactors, RandomMixtures, alike_groups
from analysis.inversion.spheres import sphere_roots
from analysis.kernels import ModeBasis, bin_means, mode_kernel
from analysis.liquids import known_liquid
from analysis.pipeline import analyze_each
from analysis.time_axis import default_bins_us
from instrument.bench.emulator import preview_echoes
from sequences.arrays import Floats
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS
from sequences.errors import InputError
from sequences.protocol import Protocol
from sequences.timing import PAPER_GRADIENT_T_PER_M, b_values_ms_per_um2, echo_times_us

CALIBRANT_REPETITIONS = 20
OCTANOL_UM2_PER_MS = LEAKAGE_D_UM2_PER_MS
_PARTS_OF_D0 = np.array([0.0, 1 / 3, 1.0])  # simulated; other diffusivities are interpolated
_FAINTEST_ECHO = 1e-3  # the simulation is good to 1e-4, so fainter echoes keep the last factor

# The samples of one pool: a free liquid, then three whose D_inst falls to 0.4·D0, early to late.
_LIFETIMES_PER_LONGEST_HEIGHT = np.array([0.1, 0.3, 1.0])
_FALL = 0.6
_SPHERE_MODES = 100  # the fall has the shape of a sphere's, whose slowest mode has that lifetime
_DRAWS = 6
_MIXTURE_HALVINGS = 6  # 64 mixtures: one from each group of like D_inst, so that few stand for all
_MIXTURES_IN_GROUP = 16
_MOST_FAILED = 0.1  # of the mixtures. The prior holds a few that leave next to no signal


@dataclass(frozen=True)
class TrialError:
    """The error of D_inst over a set of trial decays."""

    rms_um2_per_ms: Floats  # in each bin
    fraction_of_d0: float  # the RMS over all bins
    trials: int
    failed: int  # could not be analysed, and are left out


@dataclass(frozen=True)
class PredictedError:
    """With D0 and T2 known and, but for `real_pulses`, with perfect pulses."""

    snr: float  # the signal before any decay, over the noise of one echo
    d0_um2_per_ms: float
    edges_us: Floats
    rms_um2_per_ms: Floats  # in each bin, over the samples of one pool and their noise
    fraction_of_d0: float  # the RMS over all bins
    echoes_above_noise: int  # in the free liquid
    t2_ms: float | None = None
    mixtures: TrialError | None = None
    real_pulses: TrialError | None = None  # the same mixtures, calibrated on octanol


def predict_error(
    heights_us: ArrayLike,
    d0_um2_per_ms: float,
    snr: float,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    seed: int = 0,
    t2_ms: float | None = None,
) -> PredictedError:
    """For one pool and for mixtures. Raises `InputError` if such decays could not be analysed."""
    trials = _Trials(
        np.asarray(heights_us, float), d0_um2_per_ms, snr, t2_ms, gradient_t_per_m, seed
    )
    decays, truths = trials.one_pool()
    one_pool = trials.error(decays.repeat(_DRAWS, axis=0), truths.repeat(_DRAWS, axis=0))
    return PredictedError(
        snr=snr,
        d0_um2_per_ms=d0_um2_per_ms,
        edges_us=trials.edges_us,
        rms_um2_per_ms=one_pool.rms_um2_per_ms,
        fraction_of_d0=one_pool.fraction_of_d0,
        echoes_above_noise=int(np.count_nonzero(decays[0] > 1 / snr)),
        t2_ms=t2_ms,
        mixtures=trials.error(*trials.mixtures(), most_failed=_MOST_FAILED),
    )


def with_real_pulses(
    predicted: PredictedError,
    protocol: Protocol,
    gradient_t_per_m: float = PAPER_GRADIENT_T_PER_M,
    seed: int = 0,
) -> PredictedError:
    """Adds the error on the same mixtures with the emulator's pulses, calibrated on octanol."""
    d0, heights_us = predicted.d0_um2_per_ms, np.array(protocol.heights_us)
    trials = _Trials(heights_us, d0, predicted.snr, predicted.t2_ms, gradient_t_per_m, seed)
    factors = pulse_factors(protocol, d0, gradient_t_per_m)
    calibration = trials.calibration(factors)
    error = trials.error(*trials.mixtures(factors), calibration, _MOST_FAILED)
    return replace(predicted, real_pulses=error)


@dataclass(frozen=True)
class _Trials:
    """Decays come with their true D_inst (samples, bins), and get their noise in `error`."""

    heights_us: Floats
    d0: float
    snr: float
    t2_ms: float | None
    gradient_t_per_m: float
    seed: int

    @property
    def edges_us(self) -> Floats:
        return np.cumsum([0.0, *default_bins_us(self.heights_us)]).round(6)

    def one_pool(self) -> tuple[Floats, Floats]:
        heights_ms = self.heights_us / 1000
        squares = sphere_roots(_SPHERE_MODES) ** 2
        slowest_ms = heights_ms.max() * _LIFETIMES_PER_LONGEST_HEIGHT
        basis = ModeBasis(np.outer(slowest_ms, squares[0] / squares).ravel())
        shape = 1 / (squares - 2)
        falls = np.kron(np.eye(len(slowest_ms) + 1)[:, 1:], _FALL * shape / shape.sum())
        weights = self.d0 * np.column_stack([1 - falls.sum(axis=1), falls])
        kernel = mode_kernel(heights_ms, basis.lifetimes_ms, self.gradient_t_per_m)
        decays = self._free_decay(weights[:, :1], self.t2_ms) * np.exp(-weights[:, 1:] @ kernel.T)
        return decays, weights @ bin_means(basis, self.edges_us / 1000)

    def mixtures(self, factors: PulseFactors | None = None) -> tuple[Floats, Floats]:
        count = _MIXTURES_IN_GROUP * 2**_MIXTURE_HALVINGS
        samples = RandomMixtures(
            self.heights_us, count, self.d0, self.t2_ms, self.gradient_t_per_m, self.seed
        )
        truths = samples.d_inst(self.edges_us)
        chosen = alike_groups(truths, _MIXTURE_HALVINGS).min(axis=1)
        return samples.exact_decays(factors)[chosen], truths[chosen]

    def calibration(self, factors: PulseFactors) -> Calibration:
        octanol = known_liquid("octanol")
        d0, t2_ms = octanol.d0_um2_per_ms, octanol.t2_ms
        decay = self._free_decay(d0, t2_ms) * factors(np.array([d0]))
        random = np.random.default_rng([self.seed, 1])
        noisy = random.normal(decay.repeat(CALIBRANT_REPETITIONS, axis=0), 1 / self.snr)
        return calibrate(
            [Calibrant(octanol.name, noisy, 1 / self.snr, d0, octanol.d0_sd, t2_ms)],
            Conditions(heights_us=tuple(self.heights_us), gradient_t_per_m=self.gradient_t_per_m),
            simulated=True,
        )

    def error(
        self,
        decays: Floats,
        truths: Floats,
        calibration: Calibration | None = None,
        most_failed: float = 0.0,
    ) -> TrialError:
        noisy = np.random.default_rng([self.seed, 2]).normal(decays, 1 / self.snr)
        options = AnalysisOptions(
            d0_um2_per_ms=self.d0,
            t2_ms=self.t2_ms,
            gradient_t_per_m=self.gradient_t_per_m,
            calibration=calibration,
            derived=False,
        )
        results = list(analyze_each(noisy, self.heights_us, options, 1 / self.snr))
        usable = np.array([result.usable for result in results])
        if (failed := int(np.count_nonzero(~usable))) > most_failed * len(results):
            raise InputError(
                f"At SNR {self.snr:g}, {failed} of {len(results)} trial decays could not be "
                "analysed.",
                "Plan for more scans, or use heights that suit this diffusivity.",
            )
        squared = (np.array([result.d_inst.value for result in results]) - truths)[usable] ** 2
        fraction_of_d0 = float(np.sqrt(squared.mean()) / self.d0)
        return TrialError(np.sqrt(squared.mean(axis=0)), fraction_of_d0, len(results), failed)

    def _free_decay(self, diffusivity: Floats | float, t2_ms: float | None) -> Floats:
        b_values = b_values_ms_per_um2(self.heights_us, self.gradient_t_per_m)
        times_ms = echo_times_us(self.heights_us) / 1000
        return np.exp(-diffusivity * b_values - times_ms / (t2_ms or np.inf))


def pulse_factors(
    protocol: Protocol, d0_um2_per_ms: float, gradient_t_per_m: float
) -> PulseFactors:
    """Each echo of the emulator over that of perfect pulses, for octanol and liquids up to D0."""
    b_values = b_values_ms_per_um2(protocol.heights_us, gradient_t_per_m)

    def simulated(diffusivity: float) -> Floats:
        perfect = np.exp(-diffusivity * b_values)
        if not (seen := int(np.count_nonzero(perfect > _FAINTEST_ECHO))):
            return np.ones_like(perfect)
        real = preview_echoes(protocol, diffusivity, gradient_t_per_m).amplitude
        return np.pad(real[:seen] / perfect[:seen], (0, len(real) - seen), mode="edge")

    nodes = np.union1d(d0_um2_per_ms * _PARTS_OF_D0, OCTANOL_UM2_PER_MS)
    between = make_interp_spline(nodes, [simulated(node) for node in nodes.tolist()], k=1)
    return lambda diffusivities: between(np.minimum(diffusivities, nodes[-1]))


def left_by_calibration(factors: PulseFactors) -> PulseFactors:
    """What remains of these factors after a noiseless calibration on octanol."""
    of_octanol = factors(np.array([OCTANOL_UM2_PER_MS]))
    return lambda diffusivities: factors(diffusivities) / of_octanol
