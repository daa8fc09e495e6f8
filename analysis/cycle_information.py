"""The error of D_inst to expect from a cycle, quickly enough to compare thousands of cycles.

Samples are drawn from the inversion's prior. Each is taken as linear in its pools' properties,
which are known beforehand only as well as the prior knows them. The error is then that of a linear
fit: no noise is drawn and no inversion run.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from analysis.expected_sample import ExpectedSample
from analysis.inversion.model import CELL_SAMPLE, SampleModel
from analysis.inversion.pool_tables import pool_tables
from analysis.inversion.prior import Pools, Prior
from analysis.inversion.signals import KIND, PROPERTIES, pool_signals
from analysis.kernels import ModeBasis, bin_means
from analysis.options import DEFAULT_D0_RELATIVE_SD
from analysis.played import Played, PlayedStep
from analysis.step_errors import CALIBRATED_GAIN_SD, USUAL_SCATTER_SD
from sequences.arrays import Floats, Integers
from sequences.cycle import TRANSIENT_ECHOES, Step

_USUAL_T2_MS = 60.0  # of cells in buffer, as a readout sees it
_LONGEST_HEIGHT_OVER_LAST_BIN = 1.5
_SPAN_EDGES = np.array([0.0, 0.1, 0.3, 0.6, 1.0])  # a readout counts as these parts of it
_MOST_PLAIN_ECHOES = 32  # of a step without a readout
_UNIFORM_SD, _UNIFORM_STEP = 12**-0.5, 0.02
# How little is known of a pool's amount. That holds for a pool that the sample lacks too, since
# the inversion is not told how many there are.
_AMOUNT_SD = 0.15
_MOST_LOST = 0.1  # of the liquid, in pools of a very short T2
_CANDIDATES = 60  # mixtures, for each one that is kept as being like a sample

_TRAIN_SCANS, _TRAIN_RECOVERY_MS = 32, 2000.0  # for which an SNR is stated
# Real pulses, as found on the emulator: a weighted window's gain, and what each height keeps.
_WEIGHTING_GAIN, _KEPT_BY_HEIGHT = 1.8, 0.92


class ExpectedCycleError:
    """The errors in the bins `edges_us`, for samples of a model whose solvent's D0 is given.

    With `like`, they are those of its samples that resemble that one.
    """

    def __init__(
        self,
        edges_us: Floats,
        d0_um2_per_ms: float,
        gradient_t_per_m: float,
        samples: int = 64,
        seed: int = 0,
        model: SampleModel = CELL_SAMPLE,
        like: ExpectedSample | None = None,
    ) -> None:
        longest_us = _LONGEST_HEIGHT_OVER_LAST_BIN * edges_us[-1]
        self._prior = prior = Prior.spanning(
            model, edges_us[1], longest_us, 2 * longest_us, 1 / _USUAL_T2_MS, read_out=True
        )
        random = np.random.default_rng([seed, 3])
        uniforms, amounts = _readable(prior, samples * (_CANDIDATES if like else 1), random)
        kept = like.nearest(prior, prior.pools(uniforms), amounts) if like else np.arange(samples)
        uniforms, self._amounts = uniforms[kept[:samples]], amounts[kept[:samples]]
        # Each pool as it is, then with each property nudged in turn. The solvent's D0 is nudged in
        # place of the kind.
        nudges = np.vstack([np.zeros(PROPERTIES), np.eye(PROPERTIES)])
        inwards = np.where(uniforms > 1 - _UNIFORM_STEP, -_UNIFORM_STEP, _UNIFORM_STEP)
        inwards[..., KIND] = 0
        self._pools = prior.pools(uniforms[:, :, None] + nudges * inwards[:, :, None])
        if like:
            late_ms = edges_us[-1] / 1000
            factors = like.rate_factors(
                prior, prior.pools(uniforms), self._amounts, late_ms, random
            )
            self._pools = Pools(self._pools.values * factors[:, :, None])
        log_d0 = np.log(d0_um2_per_ms) + _UNIFORM_STEP * nudges[:, KIND]
        self._log_d0 = np.broadcast_to(log_d0, self._pools.kind.shape)
        self._gradient = gradient_t_per_m
        self._amount_sds = _AMOUNT_SD * prior.tables.mean_sizes[self._pools.kind[:, :, :1]]
        recovered = -np.expm1(-self._pools.r1_per_ms[:, :, 0] * _TRAIN_RECOVERY_MS)
        self._seen = (self._amounts * recovered).sum(axis=1)
        self._of_step = lru_cache(maxsize=1024)(self._weighted_step)

        alone = Pools(self._pools.values[..., None, :])
        weights = prior.weights(alone, np.exp(self._log_d0)[..., None])
        d_inst, slopes = self._linearised(
            weights @ bin_means(ModeBasis(prior.lifetimes_ms), edges_us / 1000)
        )
        # Amounts are shares of the whole, so more of one pool is less of all the others.
        slopes[:, : self._amounts.shape[1]] -= self._amount_sds * d_inst[:, None]
        self._targets = slopes

    def __call__(self, steps: Sequence[Step], snrs: Sequence[float]) -> Floats:
        """RMS errors in µm²/ms: (SNRs, with and without a calibration, samples, bins).

        An SNR is that of the first echo of a train of 32 scans, 2 s apart.
        """
        signals, slopes, further = self._of_steps(steps)
        gain_sds = np.sqrt(USUAL_SCATTER_SD**2 + CALIBRATED_GAIN_SD**2 * further)[:, None]
        errors = []
        for snr in snrs:
            # An unknown gain of each row takes away part of what lies along that row's signal.
            along, whitened = snr * signals * gain_sds, snr * slopes
            length = np.sqrt(1 + (along**2).sum(axis=-1))[..., None, None]
            whitened -= along[..., None] / (length * (length + 1)) * (along[:, :, None] @ whitened)
            of_all = self._errors(whitened)
            of_singles = self._errors(whitened[:, further == 0]) if further.any() else of_all
            errors.append([of_all, of_singles])
        return np.array(errors)

    def snr_from(self, steps: Sequence[Step], total_snr: float, calibrated: bool) -> float:
        """The SNR at which the squares of those of all the points in use add up to this one's."""
        signals, _, further = self._of_steps(steps)
        used = signals if calibrated else signals[:, further == 0]
        return total_snr / float(np.sqrt((used**2).sum(axis=(1, 2)).mean()))

    def _of_steps(self, steps: Sequence[Step]) -> tuple[Floats, Floats, Integers]:
        """The signals and slopes of all their rows, and each row's heights beyond its first."""
        rows = [(row, step.scans) for step in steps if not step.discard for row in _rows(step)]
        each = zip(*(self._of_step(row) for row, _ in rows), strict=True)
        signals, slopes = (np.stack(arrays, axis=1) for arrays in each)
        gains = np.sqrt([scans / _TRAIN_SCANS for _, scans in rows])[:, None]
        further = np.array([len(row.heights_us) - 1 for row, _ in rows])
        return gains * signals, gains[..., None] * slopes, further

    def _errors(self, whitened: Floats) -> Floats:
        unknowns = self._targets.shape[1]
        slopes = whitened.reshape(len(whitened), -1, unknowns)
        precision = slopes.swapaxes(1, 2) @ slopes + np.eye(unknowns)
        variances: Floats = (self._targets * np.linalg.solve(precision, self._targets)).sum(axis=1)
        return np.sqrt(variances)

    def _weighted_step(self, step: PlayedStep) -> tuple[Floats, Floats]:
        """A row's signals (samples, spans) and slopes, over the noise of 32 scans at SNR 1."""
        # A second recovery makes the tables allow for T1, and its points are not used.
        played = Played((step, PlayedStep(step.heights_us[:1], 2 * (step.recovery_ms or 1))))
        tables = pool_tables(played, self._gradient, self._prior, None)
        each = pool_signals(
            tables, self._pools.values.reshape(-1, PROPERTIES), self._log_d0.ravel()
        )
        signals, slopes = self._linearised(each[:, :-1].reshape(*self._log_d0.shape, -1))
        echoes = np.diff(step.readout_edges_ms) * 1000 / (step.readout_spacing_us or 1)
        averaged = echoes if step.readout_spacing_us else np.diff(_SPAN_EDGES)
        weights = np.sqrt(averaged) / self._seen[:, None]
        weights *= _WEIGHTING_GAIN * _KEPT_BY_HEIGHT ** (len(step.heights_us) - 1)
        return weights * signals, weights[..., None] * slopes.swapaxes(1, 2)

    def _linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """From values (samples, pools, nudges, columns), each sample's sum over its pools, and
        the slopes (samples, unknowns, columns) of that sum, in units of each unknown's prior SD.
        """
        own, amounts = values[:, :, 0], self._amounts[..., None]
        changes = amounts[..., None] * (values[:, :, 1:] - own[:, :, None]) / _UNIFORM_STEP
        by_d0 = DEFAULT_D0_RELATIVE_SD * changes[:, :, KIND].sum(axis=1, keepdims=True)
        by_property = _UNIFORM_SD * changes[:, :, 1:].reshape(len(own), -1, own.shape[-1])
        slopes = np.concatenate([self._amount_sds * own, by_d0, by_property], axis=1)
        return (amounts * own).sum(axis=1), slopes


def _readable(prior: Prior, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Mixtures of which little is gone before a readout starts. No cycle could help the others."""
    uniforms, amounts = prior.draw_mixtures(2 * size, random)
    lost = (amounts * prior.has_short_t2[prior.pools(uniforms).kind]).sum(axis=1)
    kept = np.argsort(lost > _MOST_LOST, kind="stable")[:size]
    return uniforms[kept], amounts[kept]


def _rows(step: Step) -> list[PlayedStep]:
    """A step's echo with its readout, or else each of its echoes with a readout of no length."""
    if readout := step.readout:
        lost = min(math.ceil(TRANSIENT_ECHOES / readout.echoes_per_block), readout.blocks // 2)
        start_ms, end_ms = readout.edges_ms[[lost, -1]]
        edges_ms = tuple(start_ms + _SPAN_EDGES * (end_ms - start_ms))
        return [PlayedStep(step.heights_us, step.recovery_ms, edges_ms, readout.spacing_us)]
    at_once = (0.0,) * len(_SPAN_EDGES)
    ends = range(1, min(len(step.heights_us), _MOST_PLAIN_ECHOES) + 1)
    return [PlayedStep(step.heights_us[:end], step.recovery_ms, at_once) for end in ends]
