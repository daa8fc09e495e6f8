"""One decay, ready to be fitted: averaged, scaled, and with what is known of its errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.timing import b_values_ms_per_um2, echo_times_us

MIN_ECHOES = 4
FEW_ECHOES = 8
# As a fraction of the largest echo. No kernel or receiver is better, whatever the noise.
NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class MeanDecay:
    """Arrays other than `heights_us` have one entry for each of the `used` echoes."""

    heights_us: Floats  # of the whole train
    gradient_t_per_m: float
    used: Integers  # counted from 0
    measured: Floats  # in units of `scale`, as is the noise
    scale: float
    noise_sd: float | None  # None: to be taken from the residuals
    relative_noise: Floats  # above 1 where some repetitions lack the echo
    gain: Floats  # what pulses and relaxation leave of each echo
    log_gain_covariance: Floats | None = None
    relaxation_per_ms: float = 0.0  # the 1/T2 that is in the gain
    separate: bool = False  # each height is a spin echo of its own, and they rise

    @cached_property
    def b_values(self) -> Floats:
        return weighting(self.heights_us, self.gradient_t_per_m, self.separate)[0][self.used]

    @cached_property
    def times_ms(self) -> Floats:
        return weighting(self.heights_us, self.gradient_t_per_m, self.separate)[1][self.used]

    @cached_property
    def corrected(self) -> Floats:
        return self.measured / self.gain

    def corrected_sd(self, noise_sd: float) -> Floats:
        return noise_sd * self.relative_noise / self.gain

    def first(self, count: int) -> Self:
        """Only the first `count` of the used echoes."""
        covariance = self.log_gain_covariance
        return replace(
            self,
            used=self.used[:count],
            measured=self.measured[:count],
            relative_noise=self.relative_noise[:count],
            gain=self.gain[:count],
            log_gain_covariance=None if covariance is None else covariance[:count, :count],
        )

    def whitener(self, signal: Floats, noise_sd: float | None) -> "Whitener":
        """For corrected echoes near `signal`. Without a noise level it only evens the noise out."""
        sd = self.corrected_sd(noise_sd or 1.0)
        if self.log_gain_covariance is None or noise_sd is None:
            return Whitener(1 / sd)
        covariance = self.log_gain_covariance * np.outer(signal / sd, signal / sd)
        factor = np.linalg.cholesky(np.eye(len(sd)) + covariance)
        return Whitener(solve_triangular(factor, np.diag(1 / sd), lower=True, check_finite=False))


@dataclass(frozen=True)
class Whitener:
    """Makes the errors of a decay independent and of unit variance. Echoes run along axis 0."""

    weights: Floats  # a matrix, or its diagonal

    def __call__(self, values: Floats) -> Floats:
        return self.weights @ values if self.weights.ndim == 2 else (self.weights * values.T).T


def weighting(heights_us: Floats, gradient_t_per_m: float, separate: bool) -> tuple[Floats, Floats]:
    """The b of each echo in ms/µm², and its time in ms."""
    b_values = b_values_ms_per_um2(heights_us, gradient_t_per_m)
    if separate:
        return np.diff(b_values, prepend=0), 2 * heights_us / 1000
    return b_values, echo_times_us(heights_us) / 1000


def as_repetitions(
    amplitudes: ArrayLike, echoes: int, noise_sd: ArrayLike | None
) -> tuple[Floats, Floats]:
    """(repetitions, echoes), and the noise of each repetition, NaN where it is not known."""
    if np.iscomplexobj(_numbers(amplitudes, "amplitudes", None)):
        raise InputError(
            "The amplitudes are complex.", "Phase them first, for instance with integrate_echoes."
        )
    rows = np.atleast_2d(_numbers(amplitudes, "amplitudes"))
    if rows.ndim != 2 or rows.shape[1] != echoes or not rows.size:
        raise InputError(
            f"The amplitudes have the shape {np.shape(amplitudes)}, and the train has {echoes} "
            "echoes.",
            "Give one amplitude for each height, or a row of them for each repetition.",
        )
    noise = _numbers(np.nan if noise_sd is None else noise_sd, "noise levels").ravel()
    if noise.size not in (1, len(rows)) or (noise < 0).any() or np.isinf(noise).any():
        raise InputError(
            "The noise level is not usable.",
            "Give one SD, or one for each repetition, finite and not negative; or give none.",
        )
    return rows, np.broadcast_to(noise, len(rows))


def as_heights(heights_us: ArrayLike) -> Floats:
    heights = _numbers(heights_us, "heights")
    if heights.ndim != 1 or not heights.size or not ((heights >= 0.1) & (heights <= 1e6)).all():
        raise InputError(
            "The heights must be a list of times between 0.1 µs and 1 s.", "Give them in µs."
        )
    return heights


def mean_decay(
    rows: Floats,
    noise_sds: Floats,
    heights_us: Floats,
    gradient_t_per_m: float,
    separate: bool = False,
) -> MeanDecay:
    """The mean of the repetitions, without the echoes that none of them holds."""
    present = np.isfinite(rows)
    counts = present.sum(axis=0)
    used = np.flatnonzero(counts)
    if len(used) < MIN_ECHOES:
        missing = f" ({len(counts) - len(used)} more are NaN)" * (len(used) < len(counts))
        raise InputError(
            f"Too few echoes: {len(used)}{missing}, where an inversion needs {MIN_ECHOES}.",
            "Measure a longer train." if not missing else "Check the data for gaps.",
        )
    mean = (np.where(present, rows, 0.0)[:, used] / counts[used]).sum(axis=0)
    if (scale := float(np.abs(mean).max())) == 0:
        raise InputError("There is no signal: every echo is zero.", "Check the data and the probe.")
    known_sds = noise_sds[np.isfinite(noise_sds) & present.any(axis=1)] / scale
    noise_sd = None
    if known_sds.size:
        noise_sd = max(float(np.sqrt(np.mean(known_sds**2) / counts.max())), NOISE_FLOOR)
    return MeanDecay(
        heights_us=heights_us,
        gradient_t_per_m=gradient_t_per_m,
        used=used,
        measured=mean / scale,
        scale=scale,
        noise_sd=noise_sd,
        relative_noise=np.sqrt(counts.max() / counts[used]),
        gain=np.ones(len(used)),
        separate=separate,
    )


def echo_words(indices: Integers) -> str:
    numbers = ", ".join(str(index + 1) for index in indices[:6])
    more = f" and {len(indices) - 6} more" if len(indices) > 6 else ""
    return f"echo{'es' * (len(indices) > 1)} {numbers}{more}"


def _numbers(values: ArrayLike, name: str, dtype: type | None = np.float64) -> Floats:
    try:
        return np.asarray(values, dtype=dtype)
    except (TypeError, ValueError):
        raise InputError(f"The {name} are not an array of numbers.", "Check them.") from None
