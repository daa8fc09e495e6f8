"""A pure liquid in a cycle. Its single echoes show its D and its readouts its T2, so that what the
pulses take from each train follows with nothing given.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from analysis.calibration.known_decay import REPEATABILITY, DecayComparison, compare
from analysis.calibration.ratio_smoothing import SingleEchoes
from analysis.conditions import CycleTrain, trains_behind
from analysis.decay import MIN_ECHOES, MeanDecay, as_repetitions, mean_decay
from analysis.decay_check import screen
from analysis.played import Played
from analysis.step_errors import USUAL_SCATTER_SD
from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.timing import b_values_ms_per_um2

_CLEAR_SNR = 8.0
_FASTEST_RATE_PER_MS = 0.5
_UNKNOWN_RATIO_SD = 1.0


@dataclass(frozen=True)
class LiquidCycle:
    """One point for each echo that was read out, with relaxation during its heights taken out."""

    decay: MeanDecay
    noise_sd: float
    groups: Integers  # points of one group share their recovery and their readout
    trains: list[CycleTrain]
    t2_ms: float | None

    @property
    def single(self) -> np.ndarray:
        """Which points had one height, and so need no calibration."""
        return np.array([len(train.heights_us) == 1 for train in self.trains])

    @property
    def clear(self) -> np.ndarray:
        """Which points stand clear of the noise."""
        return self.decay.measured > _CLEAR_SNR * self.noise_sd * self.decay.relative_noise

    def fit(
        self,
        losses: Floats,
        kept: np.ndarray,
        correction: tuple[Floats, Floats] | None = None,
        scatter_sd: float = REPEATABILITY,
    ) -> DecayComparison:
        """The sizes of `losses` (points, columns) in the `kept` points, each group at its own size.

        `correction` is the log gain of every point played, and its covariance.
        """
        places = np.flatnonzero(kept)
        decay, count = self.decay.only(places), losses.shape[1]
        log_gain, covariance = np.zeros(len(places)), np.zeros((len(places),) * 2)
        if correction:
            log_gain = correction[0][decay.used]
            covariance = correction[1][np.ix_(decay.used, decay.used)]
        groups = self.groups[places]
        columns = np.column_stack([losses[places], np.equal.outer(groups, np.unique(groups)[1:])])
        design = np.column_stack([np.ones(len(places)), -columns])
        heard = np.maximum(decay.measured, self.noise_sd * decay.relative_noise)
        weights = heard / decay.relative_noise
        rough = np.linalg.lstsq(weights[:, None] * design, weights * (np.log(heard) - log_gain))[0]
        found = compare(
            decay, self.noise_sd, log_gain + design @ rough, covariance, columns, scatter_sd
        )
        sizes = (rough[1:] + found.sizes)[:count]
        return replace(found, sizes=sizes, covariance=found.covariance[:count, :count])

    def free(self) -> DecayComparison:
        """One diffusivity, from the single echoes."""
        return self.fit(self.decay.b_values[:, None], self.single)

    def single_echoes(self) -> SingleEchoes:
        """What they say of the liquid."""
        free, b_values = self.free(), self.decay.b_values
        bent = self.fit(np.column_stack([b_values, -(b_values**2)]), self.single)
        widening = max(bent.reduced_chi_squared, 1.0)
        return SingleEchoes(
            d_um2_per_ms=free.sizes[0],
            sd_um2_per_ms=np.sqrt(free.covariance[0, 0] * widening),
            impure_sds=bent.sizes[1] / np.sqrt(bent.covariance[1, 1] * widening),
        )

    def ratios(self, wanted: tuple[CycleTrain, ...]) -> tuple[Floats, Floats]:
        """What the pulses leave of each of these trains, and its relative SD."""
        heard = self.clear & np.isin(self.groups, self.groups[self.single & self.clear])
        members = np.equal.outer(np.array(self.trains, object), np.array(wanted, object))
        members &= heard[:, None]
        seen = members.any(axis=0)
        kept = self.single | members.any(axis=1)
        losses = np.column_stack([self.decay.b_values, members[:, seen]])
        found = self.fit(losses, kept, scatter_sd=USUAL_SCATTER_SD)
        if found.reduced_chi_squared > 1:
            found = self.fit(losses, kept, scatter_sd=_scatter_sd(found.reduced_chi_squared))
        ratio, sd = np.ones(len(wanted)), np.full(len(wanted), _UNKNOWN_RATIO_SD)
        ratio[seen] = np.exp(-found.sizes[1:])
        sd[seen] = np.sqrt(np.diag(found.covariance)[1:] * max(found.reduced_chi_squared, 1.0))
        return ratio, sd


def _scatter_sd(reduced_chi_squared: float) -> float:
    return float(min(USUAL_SCATTER_SD * np.sqrt(reduced_chi_squared), REPEATABILITY))


def liquid_cycle(
    amplitudes: ArrayLike,
    noise_sd: ArrayLike | None,
    played: Played,
    gradient_t_per_m: float,
    t2_ms: float | None = None,
) -> LiquidCycle:
    """`t2_ms` is used only where there are no readouts. Too little to fit raises `InputError`."""
    decay = mean_decay(*as_repetitions(amplitudes, len(played), noise_sd), played, gradient_t_per_m)
    decay = decay.only(np.flatnonzero(~decay.stored))
    singles = decay.only(np.flatnonzero(played.pulses[decay.used] == 1))
    if decay.noise_sd is None or not singles.used.size or len(singles.comparable) < MIN_ECHOES:
        raise InputError(
            f"To calibrate or verify, a cycle needs its raw echoes, and {MIN_ECHOES} steps of one "
            "height that share a recovery time.",
            "Measure the liquid with a protocol such as one-minute.",
        )
    noise, rough_d = decay.noise_sd, screen(singles, may_rise=True).d_um2_per_ms
    rate_per_ms = 1 / (t2_ms or np.inf)
    if played.has_readouts:
        decay, rate_per_ms = _at_start_of_readouts(decay)
        spacing_us = max(step.readout_spacing_us for step in played.steps)
        b_of_echo = b_values_ms_per_um2([spacing_us / 2], gradient_t_per_m)[0]
        rate_per_ms = max(rate_per_ms - rough_d * b_of_echo / (spacing_us / 1000), 0.0)
    regained = np.exp(rate_per_ms * decay.times_ms)
    decay = replace(
        decay, measured=decay.measured * regained, relative_noise=decay.relative_noise * regained
    )
    steps = [played.steps[index] for index in decay.steps]
    kinds = [(step.recovery_ms, step.readout_edges_ms, step.readout_spacing_us) for step in steps]
    trains = trains_behind(played)
    return LiquidCycle(
        decay,
        noise,
        np.array([kinds.index(kind) for kind in kinds]),
        [trains[point] for point in decay.used],
        1 / rate_per_ms if rate_per_ms else None,
    )


def _at_start_of_readouts(decay: MeanDecay) -> tuple[MeanDecay, float]:
    """Each readout as one point, by the exponential that fits them all; and its rate per ms."""
    middles_ms = decay.played.readout_spans_ms[decay.used].mean(axis=1)
    _, first, echo = np.unique(
        decay.played.echo_of[decay.used], return_index=True, return_inverse=True
    )

    def projected(rate_per_ms: float) -> tuple[Floats, Floats]:
        shape = np.exp(-rate_per_ms * middles_ms) / decay.relative_noise
        power = np.bincount(echo, shape**2).astype(np.float64) + 1e-300
        return np.bincount(echo, shape * decay.measured / decay.relative_noise) / power, power

    def unexplained(log_rate: float) -> float:
        sizes, power = projected(np.exp(log_rate))
        return -float(sizes**2 @ power)

    bounds = np.log([1e-5, _FASTEST_RATE_PER_MS])
    rate_per_ms = float(np.exp(minimize_scalar(unexplained, bounds=bounds).x))
    sizes, power = projected(rate_per_ms)
    return replace(decay.only(first), measured=sizes, relative_noise=power**-0.5), rate_per_ms
