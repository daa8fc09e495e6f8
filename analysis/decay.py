"""One decay, ready to be fitted: averaged, scaled, and with what is known of its errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular

from analysis.played import Played, PlayedStep
from sequences.arrays import Floats, Integers
from sequences.errors import InputError

MIN_ECHOES = 4
FEW_ECHOES = 8
# As a fraction of the largest echo. No kernel or receiver is better, whatever the noise.
NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class MeanDecay:
    """Its arrays have one entry for each of the `used` points."""

    played: Played
    gradient_t_per_m: float
    used: Integers  # counted from 0
    measured: Floats  # in units of `scale`, as is the noise
    scale: float
    noise_sd: float | None  # of the least noisy point. None: to be taken from the residuals
    relative_noise: Floats
    gain: Floats  # what pulses and relaxation leave of each point, as far as that is known
    log_gain_covariance: Floats | None = None
    relaxation_per_ms: float = 0.0  # the sample's 1/T2: in the gain, unless there are readouts
    scatter_sd: float = 0.0  # of whole steps against each other, as a fraction
    first_step_sd: float = 0.0  # what the first step has beyond that
    # If steps that store were left out of this: all the points, uncorrected, on their own scale.
    whole: "MeanDecay | None" = None

    @property
    def heights_us(self) -> Floats:
        """All that were played, used or not."""
        return self.played.all_heights_us

    @cached_property
    def b_values(self) -> Floats:
        return self.played.b_values(self.gradient_t_per_m)[self.used]

    @cached_property
    def times_ms(self) -> Floats:
        return self.played.times_ms[self.used]

    @cached_property
    def steps(self) -> Integers:
        """The step of each point."""
        return self.played.step_of[self.used]

    @cached_property
    def stored(self) -> NDArray[np.bool_]:
        """Which points come from a step that stores along z."""
        return self.played.stored[self.used]

    @cached_property
    def corrected(self) -> Floats:
        return self.measured / self.gain

    @cached_property
    def comparable(self) -> Integers:
        """The places of the points that differ by diffusion alone, by rising b.

        They have the commonest recovery, and are each the first of their readout.
        """
        recoveries_ms = np.nan_to_num(self.played.recoveries_ms[self.used])
        first = np.diff(self.played.echo_of[self.used], prepend=-1) != 0
        levels, counts = np.unique(recoveries_ms[first], return_counts=True)
        places = np.flatnonzero(first & (recoveries_ms == levels[counts.argmax()]))
        return places[np.argsort(self.b_values[places], kind="stable")]

    def corrected_sd(self, noise_sd: float) -> Floats:
        return noise_sd * self.relative_noise / self.gain

    def only(self, places: Integers) -> Self:
        """The points at these places among the used ones."""
        covariance = self.log_gain_covariance
        return replace(
            self,
            used=self.used[places],
            measured=self.measured[places],
            relative_noise=self.relative_noise[places],
            gain=self.gain[places],
            log_gain_covariance=None if covariance is None else covariance[np.ix_(places, places)],
        )

    def first(self, count: int) -> Self:
        """Only the first `count` of the used points."""
        return self.only(np.arange(len(self.used))[:count])

    def errors(self, signal: Floats, noise_sd: float) -> tuple[Floats, Floats | None]:
        """Of corrected points near `signal`: each one's own SD, and the covariance of the errors
        that they share, in units of those SDs.
        """
        sd, shared = self.corrected_sd(noise_sd), self.log_gain_covariance
        step_sds = np.hypot(self.scatter_sd, self.first_step_sd * (self.steps == 0))
        if len(self.played) == len(self.played.steps):
            sd = np.hypot(sd, step_sds * signal)
        elif step_sds.any():
            together = np.equal.outer(self.steps, self.steps) * step_sds**2
            shared = together if shared is None else shared + together
        return sd, None if shared is None else shared * np.outer(signal / sd, signal / sd)

    def whitener(self, signal: Floats, noise_sd: float) -> "Whitener":
        """For corrected points near `signal`."""
        sd, covariance = self.errors(signal, noise_sd)
        if covariance is None:
            return Whitener(1 / sd)
        factor = np.linalg.cholesky(np.eye(len(sd)) + covariance)
        return Whitener(solve_triangular(factor, np.diag(1 / sd), lower=True, check_finite=False))

    def words(self, places: Integers) -> str:
        """The points at these places, as a user knows them: by echo, or else by step."""
        if self.played.is_train:
            return echo_words(self.used[places])
        steps = [self.played.steps[index] for index in np.unique(self.steps[places])]
        names = [_step_words(step, self.played.varies_recovery) for step in steps[:4]]
        if len(steps) > len(names):
            names.append(f"{len(steps) - len(names)} more")
        return " and ".join(names)


def _step_words(step: PlayedStep, with_recovery: bool) -> str:
    heights = ", ".join(f"{height:.4g}" for height in step.heights_us[:3])
    words = f"the echo at τ = {heights} µs"
    if len(step.heights_us) > 1:
        words = f"the train of {heights}{', …' if len(step.heights_us) > 3 else ''} µs"
    return f"{words} after {step.recovery_ms:g} ms" if with_recovery and step.recovery_ms else words


@dataclass(frozen=True)
class Whitener:
    """Makes the errors of a decay independent and of unit variance. Echoes run along axis 0."""

    weights: Floats  # a matrix, or its diagonal

    def __call__(self, values: Floats) -> Floats:
        return self.weights @ values if self.weights.ndim == 2 else (self.weights * values.T).T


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
    rows: Floats, noise_sds: Floats, played: Played | Floats, gradient_t_per_m: float
) -> MeanDecay:
    """The mean of the repetitions, without the points that none of them holds.

    Bare heights stand for one train.
    """
    played = played if isinstance(played, Played) else Played.train(played)
    present = np.isfinite(rows)
    counts = present.sum(axis=0)
    used = np.flatnonzero(counts)
    if len(used) < MIN_ECHOES:
        missing = f" ({len(counts) - len(used)} more are NaN)" if len(used) < len(counts) else ""
        raise InputError(
            f"Too few echoes: {len(used)}{missing}, where an inversion needs {MIN_ECHOES}.",
            "Measure a longer train." if not missing else "Check the data for gaps.",
        )
    mean = (np.where(present, rows, 0.0)[:, used] / counts[used]).sum(axis=0)
    if (scale := float(np.abs(mean).max())) == 0:
        raise InputError("There is no signal: every echo is zero.", "Check the data and the probe.")
    known_sds = noise_sds[np.isfinite(noise_sds) & present.any(axis=1)] / scale
    relative_noise = played.relative_noise[used] / np.sqrt(counts[used])
    least, noise_sd = float(relative_noise.min()), None
    if known_sds.size:
        noise_sd = max(least * float(np.sqrt(np.mean(known_sds**2))), NOISE_FLOOR)
    return MeanDecay(
        played=played,
        gradient_t_per_m=gradient_t_per_m,
        used=used,
        measured=mean / scale,
        scale=scale,
        noise_sd=noise_sd,
        relative_noise=relative_noise / least,
        gain=np.ones(len(used)),
    )


def echo_words(indices: Integers) -> str:
    numbers = ", ".join(str(index + 1) for index in indices[:6])
    more = f" and {len(indices) - 6} more" if len(indices) > 6 else ""
    return f"{'echoes' if len(indices) > 1 else 'echo'} {numbers}{more}"


def _numbers(values: ArrayLike, name: str, dtype: type | None = np.float64) -> Floats:
    try:
        return np.asarray(values, dtype=dtype)
    except (TypeError, ValueError):
        raise InputError(f"The {name} are not an array of numbers.", "Check them.") from None
