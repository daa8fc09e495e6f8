"""The error of D_inst to expect from a cycle, quickly enough to compare thousands of cycles.

Random living samples are each taken as linear in their pools' properties, known beforehand only as
well as such samples differ. The error is then that of a linear fit: no noise is drawn and no
inversion run. Phases are Gaussian, and pools do not exchange.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from analysis.inversion.spheres import sphere_roots
from analysis.kernels import ModeBasis, bin_means, mode_kernel
from analysis.options import DEFAULT_D0_RELATIVE_SD
from sequences.arrays import Floats
from sequences.cycle import Step
from sequences.timing import b_values_ms_per_um2, echo_times_us, gamma_g_rad_per_um_ms

_POOLS = 5  # the solvent, and four with walls
_MODES = 24
_CROSSINGS_MS = np.geomspace(0.005, 500, 70)  # R² over a pool's own D0
# How little is known beforehand of each pool's amount, ln speed, ln crossing time, open share,
# ln T1 and ln T2.
_PRIOR_SDS = np.array([0.15, 0.35, 1.4, 0.2, 0.9, 0.7])
_SPAN_EDGES = np.array([0.0, 0.1, 0.3, 0.6, 1.0])  # a readout counts as these parts of it
_MOST_PLAIN_ECHOES = 32  # of a step without a readout

_TRAIN_SCANS, _TRAIN_RECOVERY_MS = 32, 2000.0  # for which an SNR is stated
# Real pulses, as found on the emulator: what weighting a window gains, what each further height
# keeps, and how well a calibration knows that.
_WEIGHTING_GAIN, _KEPT_BY_HEIGHT, _CALIBRATED_SD = 1.8, 0.92, 0.003
_SCATTER_SD = 0.002  # between steps


@dataclass(frozen=True)
class _Rows:
    """A row is an echo with its readout, or an echo alone."""

    trains_us: list[tuple[float, ...]]
    recoveries_ms: Floats
    spacings_ms: Floats
    edges_ms: Floats  # (rows, spans + 1)
    averaged: Floats  # (rows, spans): echoes times scans

    @classmethod
    def of(cls, steps: Sequence[Step]) -> "_Rows":
        rows = []
        for step in (step for step in steps if not step.discard):
            if readout := step.readout:
                timing = (step.recovery_ms, readout.spacing_us / 1000, readout.echoes, step.scans)
                rows.append((step.heights_us, timing))
            else:
                ends = range(1, min(len(step.heights_us), _MOST_PLAIN_ECHOES) + 1)
                rows += [(step.heights_us[:n], (step.recovery_ms, 0, 1, step.scans)) for n in ends]
        recoveries_ms, spacings_ms, echoes, scans = np.array([timing for _, timing in rows]).T
        edges_ms = np.outer(echoes * spacings_ms, _SPAN_EDGES)
        averaged = np.outer(echoes * scans, np.diff(_SPAN_EDGES))
        return cls([train for train, _ in rows], recoveries_ms, spacings_ms, edges_ms, averaged)


class ExpectedCycleError:
    """For samples of solvent and cells, with the solvent's D0 given, in the bins `edges_us`."""

    def __init__(
        self,
        edges_us: Floats,
        d0_um2_per_ms: float,
        gradient_t_per_m: float,
        samples: int = 64,
        seed: int = 0,
    ) -> None:
        random, shape = np.random.default_rng([seed, 3]), (samples, _POOLS)

        def spread(cells: tuple[float, float], solvent: tuple[float, float]) -> Floats:
            low, high = np.log([solvent, *[cells] * (_POOLS - 1)]).T
            return np.exp(random.uniform(low, high, shape))

        self._gradient = gradient_t_per_m
        self._amounts = random.dirichlet([3.0, 2.0, 1.0, 0.5, 0.25], samples)
        self._d = d0_um2_per_ms * spread((0.3, 1.0), (1, 1))
        self._open = (2.5 * random.random(shape) - 1.75).clip(min=0)
        self._open[:, 0] = 1
        self._r1 = 1 / spread((250, 1500), (1500, 3300))
        self._r2 = 1 / spread((25, 150), (100, 200))
        log_crossings = np.log(spread((0.3, 4.0), (1, 1)) ** 2 / self._d / _CROSSINGS_MS[0])
        self._log_step = np.log(_CROSSINGS_MS[1] / _CROSSINGS_MS[0])
        places = (log_crossings / self._log_step).clip(0, len(_CROSSINGS_MS) - 1.001)
        self._below, self._beyond = places.astype(np.int64), places % 1

        squares = sphere_roots(_MODES) ** 2
        self._lifetimes_ms = np.outer(_CROSSINGS_MS, 1 / squares).ravel()
        self._mode_weights = 2 / (squares - 2)
        self._sds = np.tile(_PRIOR_SDS, (_POOLS, 1))
        self._sds[0, 1:4] = DEFAULT_D0_RELATIVE_SD, 0, 0
        self._train = lru_cache(maxsize=512)(self._train_exponents)

        means = bin_means(ModeBasis(self._lifetimes_ms), edges_us / 1000)[1:]
        d_inst = np.stack([self._moved(1.0, each) for each in means.T], axis=-1)
        slopes = np.zeros((samples, _POOLS, len(_PRIOR_SDS), means.shape[1]))
        mean = np.einsum("sp,spb->sb", self._amounts, d_inst[:, :, 0])
        slopes[:, :, 0] = d_inst[:, :, 0] - mean[:, None]
        slopes[:, :, 1:4] = self._amounts[..., None, None] * d_inst[:, :, 1:]
        self._targets = (slopes * self._sds[..., None]).reshape(samples, -1, means.shape[1])

    def __call__(self, steps: Sequence[Step], snrs: Sequence[float]) -> Floats:
        """RMS errors in µm²/ms: (SNRs, with and without a calibration, samples, bins).

        An SNR is that of the first echo of a train of 32 scans, 2 s apart.
        """
        rows = _Rows.of(steps)
        signals, slopes = self._signals(rows)
        further = np.array([len(train) - 1 for train in rows.trains_us])
        gain_sds = np.sqrt(_SCATTER_SD**2 + _CALIBRATED_SD**2 * further)[:, None]
        seen = (self._amounts * -np.expm1(-self._r1 * _TRAIN_RECOVERY_MS)).sum(axis=1)
        weights = np.sqrt(rows.averaged / _TRAIN_SCANS) * _WEIGHTING_GAIN / seen[:, None, None]
        weights *= _KEPT_BY_HEIGHT ** further[:, None]
        errors = []
        for snr in snrs:
            # An unknown gain of each row takes away part of what lies along that row's signal.
            along = snr * weights * signals * gain_sds
            whitened = (snr * weights)[..., None] * slopes
            length = np.sqrt(1 + (along**2).sum(axis=-1))[..., None, None]
            whitened -= along[..., None] / (length * (length + 1)) * (along[:, :, None] @ whitened)
            errors.append([self._errors(whitened), self._errors(whitened[:, further == 0])])
        return np.array(errors)

    def _errors(self, whitened: Floats) -> Floats:
        slopes = whitened.reshape(len(whitened), -1, self._sds.size)
        precision = slopes.swapaxes(1, 2) @ slopes + np.eye(self._sds.size)
        variances: Floats = (self._targets * np.linalg.solve(precision, self._targets)).sum(axis=1)
        return np.sqrt(variances)

    def _signals(self, rows: _Rows) -> tuple[Floats, Floats]:
        """(samples, rows, spans), and their slopes by each property, in units of its prior SD."""
        exponents = np.stack([self._train(train) for train in rows.trains_us], axis=1)
        times_ms = np.array([echo_times_us(train)[-1] / 1000 for train in rows.trains_us])
        r1, r2, d = (each[:, None, None] for each in (self._r1, self._r2, self._d))
        middles_ms = (rows.edges_ms[:, 1:, None] + rows.edges_ms[:, :-1, None]) / 2
        losses = (gamma_g_rad_per_um_ms(self._gradient) * rows.spacings_ms / 2) ** 2 / 3
        diffused = d * losses[:, None, None] * middles_ms
        relaxed = r2 * (times_ms[:, None, None] + middles_ms)
        waited = (r1 * rows.recoveries_ms[:, None, None]).clip(1e-9, 50)
        each = -np.expm1(-waited) * np.exp(-exponents[:, :, None, :, 0] - diffused - relaxed)
        signals = self._amounts[:, None, None] * each
        slopes = np.empty((*each.shape, len(_PRIOR_SDS)))
        slopes[..., 0] = each
        slopes[..., 1:4] = -signals[..., None] * exponents[:, :, None, :, 1:]
        slopes[..., 1] -= signals * diffused
        slopes[..., 4] = -signals * waited / np.expm1(waited)
        slopes[..., 5] = signals * relaxed
        slopes *= self._sds
        return signals.sum(axis=-1), slopes.reshape(*each.shape[:-1], -1)

    def _train_exponents(self, heights_us: tuple[float, ...]) -> Floats:
        kernel = mode_kernel(np.array(heights_us) / 1000, self._lifetimes_ms, self._gradient)
        return self._moved(b_values_ms_per_um2(heights_us, self._gradient)[-1], kernel[-1])

    def _moved(self, free: float, by_mode: Floats) -> Floats:
        """(samples, pools, 4): a sum over D_inst, and its slopes by speed, crossing and opening."""
        logs = np.log((by_mode.reshape(-1, _MODES) @ self._mode_weights).clip(min=1e-300))
        rise = np.diff(logs)[self._below]
        closed = np.exp(logs[self._below] + self._beyond * rise)
        value = self._open * free + (1 - self._open) * closed
        by_crossing = (1 - self._open) * closed * rise / self._log_step
        over_d0: Floats = np.stack([value, value, by_crossing, free - closed], axis=-1)
        return self._d[..., None] * over_d0
