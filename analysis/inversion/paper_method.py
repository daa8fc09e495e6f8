"""The method "paper": steps 2, 4 and 5 of Cai et al. The echoes come summed and corrected."""

from dataclasses import dataclass

import numpy as np

from analysis.decay import MIN_ECHOES, MeanDecay
from analysis.inversion.best_fit import non_negative_fit
from analysis.inversion.goodness_of_fit import Goodness
from analysis.inversion.solution import Solution
from analysis.kernels import StepBasis, interval_kernel
from analysis.results import Verdict
from sequences.arrays import Floats, Integers
from sequences.errors import InputError

_NOISE_FLOOR_SDS = 3.0
_REPLICATES = 200
_LAMBDAS = np.geomspace(1e-3, 1e2, 11)  # in units of the data term's own size
_LEAST_CHOSEN_LAMBDA = 0.09  # less turns the kernel's error into ripples; the bands try it anyway
_RESTRICTED_CHI_SQUARED = 14.0  # the best mixture has about three more numbers to fit
_RISING_CORRELATION = 0.85
_SMALLEST_FALL = 0.05
_SEED = 3


@dataclass(frozen=True)
class _Steps:
    """Steps 4 and 5 for one train. Arrays count the intervals after the first echo."""

    b_steps: Floats
    kernel: Floats  # the paper's A
    roughness: Floats  # ΓᵀΓ
    log_sd: Floats
    d0: float | None
    ranks: Integers  # the order in which the slopes may fall

    def constrained_attenuations(self, signal: Floats) -> Floats:
        """Step 4: B from the piecewise-linear fit of ln I against b, through the first echo.

        Each slope is a sum of falls still to come, so slopes never rise, nor exceed D0.
        """
        count = len(self.b_steps)
        slopes_of_falls = np.triu(np.ones((count, count + 1)))[self.ranks]
        slopes_of_falls[:, -1] = 0  # what the first slope leaves of D0
        design = np.cumsum(self.b_steps[:, None] * slopes_of_falls, axis=0) / self.log_sd[:, None]
        target = -np.log(signal[1:] / signal[0]) / self.log_sd
        return self.b_steps * (slopes_of_falls @ non_negative_fit(design, target, self.d0))

    def normal_equations(self, attenuations: Floats) -> tuple[Floats, Floats]:
        """AᵀWA and AᵀWB, with W the differences of the fitted signal."""
        signal = np.exp(-np.cumsum(np.append(0, attenuations)))
        weighted = self.kernel.T * np.maximum(-np.diff(signal), 1e-9)
        return weighted @ self.kernel, weighted @ attenuations

    def invert(self, attenuations: Floats, regularisation: float) -> Floats:
        """Step 5: X, kept between 0 and D0."""
        matrix, vector = self.normal_equations(attenuations)
        return np.clip(
            np.linalg.solve(matrix + regularisation * self.roughness, vector), 0, self.d0
        )

    def log_signal(self, bins: Floats) -> Floats:
        return -np.cumsum(np.append(0, self.kernel @ bins))


def invert_paper(
    decay: MeanDecay, goodness: Goodness, edges_ms: Floats, regularisation: float | None
) -> Solution:
    """D_inst in the bins between these edges, with draws from noisy replicates."""
    noise_sd = goodness.noise_sd * goodness.error_scale
    decay = decay.first(_echoes_above_noise(decay, goodness.fit.signal, noise_sd))
    signal, smooth = decay.corrected, goodness.fit.signal[: len(decay.used)]
    log_sd = decay.corrected_sd(noise_sd) / smooth
    covariance = np.diag(log_sd**2)
    if decay.log_gain_covariance is not None:
        covariance += decay.log_gain_covariance

    every_interval = interval_kernel(decay.heights_us / 1000, edges_ms, decay.gradient_t_per_m)
    cumulative = np.cumsum(every_interval, axis=0)[decay.used]  # bridges a missing echo
    identity = np.eye(len(edges_ms) - 1)
    differences = np.vstack([np.diff(identity, order, axis=0) for order in (1, 2)])
    steps = _Steps(
        b_steps=np.diff(decay.b_values),
        kernel=np.diff(cumulative, axis=0),
        roughness=differences.T @ differences,
        log_sd=np.sqrt(np.diag(covariance))[1:],
        d0=goodness.d0,
        ranks=_ranks(decay.heights_us[decay.used[1:]]),
    )
    attenuations = steps.constrained_attenuations(signal)
    if regularisation is None:
        lambdas, chances = _rate_lambdas(steps, attenuations, signal, covariance)
        regularisation = float(lambdas[np.argmax(chances * (_LAMBDAS > _LEAST_CHOSEN_LAMBDA))])
    else:
        lambdas, chances = np.array([regularisation]), np.ones(1)
    bins = steps.invert(attenuations, regularisation)

    random = np.random.default_rng(_SEED)
    errors = random.standard_normal((_REPLICATES, len(signal))) @ np.linalg.cholesky(covariance).T
    draws = np.array(
        [
            steps.invert(steps.constrained_attenuations(signal * np.exp(error)), weight)
            for error, weight in zip(
                errors, random.choice(lambdas, _REPLICATES, p=chances), strict=True
            )
        ]
    )
    shape = np.exp(-cumulative @ bins)
    i0 = float(np.exp(np.average(np.log(signal / shape), weights=1 / np.diag(covariance))))
    return Solution(
        basis=StepBasis(edges_ms),
        weights=bins,
        draws=draws,
        d0_draws=draws[:, 0] if goodness.d0 is None else np.full(_REPLICATES, goodness.d0),
        fitted=i0 * shape,
        i0=i0,
        verdict=_verdict(bins, _rules_out_free(decay, signal, covariance, goodness)),
        regularisation=regularisation,
    )


def _verdict(bins: Floats, rules_out_free: bool) -> Verdict:
    if not rules_out_free:
        return "undecided"
    return "restricted" if bins.min() < (1 - _SMALLEST_FALL) * bins[0] else "mixture"


def _ranks(heights_us: Floats) -> Integers:
    """The paper lets slopes fall from echo to echo, since its heights rise on the whole.

    Where they do not, slopes fall from the shortest height to the longest.
    """
    by_echo, by_height = np.arange(len(heights_us)), heights_us.argsort(kind="stable").argsort()
    return by_echo if np.corrcoef(by_echo, by_height)[0, 1] > _RISING_CORRELATION else by_height


def _echoes_above_noise(decay: MeanDecay, smooth: Floats, noise_sd: float) -> int:
    clear = (smooth > _NOISE_FLOOR_SDS * decay.corrected_sd(noise_sd)) & (decay.corrected > 0)
    if (count := int(np.argmin(np.append(clear, False)))) < MIN_ECHOES:
        raise InputError(
            f"Too few echoes stand above the noise floor: {count}, where the paper's method "
            f"needs {MIN_ECHOES}.",
            'Use more scans, or the method "modes", which needs no truncation.',
        )
    return count


def _log_chi_squared(signal: Floats, log_shape: Floats, precision: Floats) -> float:
    """Of ln(signal) about `log_shape`, with I0 free."""
    residuals = np.log(signal) - log_shape
    pull = precision.sum(axis=0)
    return float(residuals @ precision @ residuals - (pull @ residuals) ** 2 / pull.sum())


def _rate_lambdas(
    steps: _Steps, attenuations: Floats, signal: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Candidates for λ and their Akaike weights, judged on the echoes before step 4."""
    matrix = steps.normal_equations(attenuations)[0]
    lambdas = _LAMBDAS * np.trace(matrix) / len(matrix)
    precision = np.linalg.inv(covariance).astype(np.float64)
    misfit = np.array(
        [
            _log_chi_squared(
                signal, steps.log_signal(steps.invert(attenuations, weight)), precision
            )
            for weight in lambdas
        ]
    )
    systems = matrix + lambdas[:, None, None] * steps.roughness
    fitted = np.trace(np.linalg.solve(systems, matrix), axis1=1, axis2=2)
    # The paper's kernel can misfit by more than the noise; that must not buy a rough curve.
    excess = max(misfit.min() / max(len(signal) - 3, 1), 1.0)
    score = misfit / excess + 2 * fitted
    chances = np.exp(np.maximum(score.min() - score, -1000) / 2)
    return lambdas, chances / chances.sum()


def _rules_out_free(
    decay: MeanDecay, signal: Floats, covariance: Floats, goodness: Goodness
) -> bool:
    """Whether one exponential in b fits clearly worse than the best mixture."""
    precision = np.linalg.inv(covariance).astype(np.float64)
    b_values = decay.b_values
    design = np.column_stack([np.ones_like(b_values), -b_values])
    d = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ np.log(signal))[1]
    free = _log_chi_squared(signal, -b_values * d, precision)
    best = _log_chi_squared(signal, np.log(goodness.fit.signal[: len(signal)]), precision)
    return free - best > _RESTRICTED_CHI_SQUARED
