"""The priors of the method "modes", as a fixed library of relaxation spectra.

A spectrum says how the fall of D_inst is shared among lifetimes θ. Lifetimes count in units of the
train's own time scale, so that nothing here depends on D0, on a length or on the signal's size.

The library is drawn from a broad prior, which sets the bands. The estimate within them leans
towards usual samples, which lowers its error where the data say little.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from sequences.arrays import Floats, Integers

_STEP_DECADES = 0.1
_LOG_LIFETIMES = np.arange(-32, 31) * _STEP_DECADES  # log10 of θ over the train's time scale

_NEAR_DECADES = (-0.1, 0.42)  # mean and SD of lifetimes that suit the train
_ANY_DECADES = (-1.7, 2.0)
_MIDDLE_FALL_BETA = 5  # a beta distribution that mostly keeps a quarter to three quarters of D0
_SECOND_SCALE_SHARE = 0.3
_SEED = 1


@dataclass(frozen=True)
class _Shares:
    free: float  # D_inst is constant
    closed: float  # D∞ = 0
    middle_fall: float  # of the samples in between; in the others D∞/D0 is uniform
    near_lifetime: float  # the others are log-uniform

    def fall_density(self, fall: Floats) -> Floats:
        power = _MIDDLE_FALL_BETA
        middle = (fall * (1 - fall)) ** (power - 1) * math.gamma(2 * power) / math.gamma(power) ** 2
        between = (1 - self.free - self.closed) * (1 + self.middle_fall * (middle - 1))
        return np.select([fall == 0, fall == 1], [self.free, self.closed], between)

    def lifetime_density(self, decades: Floats) -> Floats:
        (mean, sd), (low, high) = _NEAR_DECADES, _ANY_DECADES
        near: Floats = np.exp(-0.5 * ((decades - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
        return self.near_lifetime * near + (1 - self.near_lifetime) / (high - low)


_BROAD = _Shares(free=0.15, closed=0.13, middle_fall=0.0, near_lifetime=0.25)
_USUAL = _Shares(free=0.3, closed=0.15, middle_fall=0.85, near_lifetime=0.85)


@dataclass(frozen=True)
class Library:
    """Equally likely draws from the broad prior."""

    spectra: Floats  # a column for D∞, which is empty, and one for each lifetime; rows sum to 1
    fall: Floats  # 1 − D∞/D0: exactly 0 for a free sample and exactly 1 for a closed one
    lifetime_usualness: Floats

    def usualness(self, index: Integers, fall: Floats) -> Floats:
        """The prior of usual samples over the broad one, for these spectra with these falls."""
        of_lifetimes = np.where(fall > 0, self.lifetime_usualness[index], 1.0)
        return of_lifetimes * _USUAL.fall_density(fall) / _BROAD.fall_density(fall)


def lifetimes_ms(heights_us: Floats) -> Floats:
    time_scale_ms = float(np.sqrt(heights_us.min() * heights_us.max())) / 1000
    return time_scale_ms * 10.0**_LOG_LIFETIMES


@cache
def library(size: int) -> Library:
    random = np.random.default_rng(_SEED)
    spectra = np.zeros((size, len(_LOG_LIFETIMES) + 1))
    spectra[:, 1:], usualness = _one_scale(random, size)
    second = np.flatnonzero(random.random(size) < _SECOND_SCALE_SHARE)
    others, usualness_of_others = _one_scale(random, len(second))
    spectra[second, 1:] += random.random((len(second), 1)) * (others - spectra[second, 1:])
    usualness[second] *= usualness_of_others
    fall = (_strata(random, size) - _BROAD.free) / (1 - _BROAD.free - _BROAD.closed)
    return Library(spectra, fall.clip(0, 1), usualness)


def _strata(random: np.random.Generator, size: int) -> Floats:
    """Uniform on (0, 1), and evenly spread."""
    return (random.permutation(size) + 0.5) / size


def _one_scale(random: np.random.Generator, size: int) -> tuple[Floats, Floats]:
    """Spectra with one length scale (a template at a random lifetime), and how usual each is."""
    (mean, sd), (low, high) = _NEAR_DECADES, _ANY_DECADES
    quantile = _strata(random, size)
    near = random.random(size) < _BROAD.near_lifetime
    centre = np.where(near, mean + sd * ndtri(quantile), low + (high - low) * quantile)
    position = np.clip((centre - _LOG_LIFETIMES[0]) / _STEP_DECADES, 0, len(_LOG_LIFETIMES) - 1.001)
    below, beyond = position.astype(int), (position % 1)[:, None]
    templates, chances = _templates()
    kind = random.choice(len(chances), size, p=chances)
    spectra = np.diff(templates, axis=1)[kind, below]
    spectra *= beyond  # in place: these arrays are large, and the first analysis waits for them
    spectra += templates[kind, below]
    return spectra, _USUAL.lifetime_density(centre) / _BROAD.lifetime_density(centre)


@cache
def _templates() -> tuple[Floats, Floats]:
    """Each template centred on each lifetime, and how likely each template is."""
    count = len(_LOG_LIFETIMES)
    offsets = np.arange(-count, count + 1) * _STEP_DECADES
    single = (offsets == 0).astype(np.float64)
    # Any smooth wall adds faster modes, whose weight falls as √θ: that is the short-time law.
    wall_tail = np.where(offsets < -0.65, 10 ** (offsets / 2), 0)
    pores = [(1 - tail) * single + tail * wall_tail / wall_tail.sum() for tail in (0.12, 0.16, 0.2)]
    spreads = [np.exp(-0.5 * (offsets / width) ** 2) for width in np.geomspace(0.1, 1.0, 8)]
    # Disorder adds slower modes: D_inst − D∞ ∝ t^(−ϑ) at long times.
    power_laws = [
        1 / (10 ** (-offsets / 2) + 10 ** (exponent * offsets)) for exponent in (0.5, 1.0, 1.5)
    ]
    families = [
        (0.2, [single]),
        (0.3, pores),
        (0.2, spreads),
        (0.2, [np.convolve(spread, pores[1], mode="same") for spread in spreads[:6]]),
        (0.1, power_laws),
    ]
    shapes = np.array([shape for _, family in families for shape in family])
    chances = np.array([share / len(family) for share, family in families for _ in family])
    # What falls off either end of the grid is kept at that end.
    target = np.clip(np.arange(count)[:, None] + np.arange(-count, count + 1), 0, count - 1)
    templates = np.einsum("ko,col->kcl", shapes, np.eye(count)[target], optimize=True)
    return templates / templates.sum(axis=2, keepdims=True), chances
