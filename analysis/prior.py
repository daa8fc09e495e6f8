"""The prior of the method "modes", as a fixed library of relaxation spectra.

A spectrum says how the fall of D_inst is shared among lifetimes θ. Lifetimes count in units of the
train's own time scale, so that nothing here depends on D0, on a length or on the signal's size.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sequences.arrays import Floats

_STEP_DECADES = 0.1
_LOG_LIFETIMES = np.arange(-32, 31) * _STEP_DECADES  # log10 of θ over the train's time scale

FREE_SHARE = 0.2  # D_inst is constant
CLOSED_SHARE = 0.12  # D∞ = 0; in the rest D∞/D0 is uniform
_CENTRE_DECADES = (-1.1, 1.4)  # log-uniform between these, with soft edges
_EDGE_DECADES = 0.35
_SECOND_SCALE_SHARE = 0.3
_SEED = 1


@dataclass(frozen=True)
class Library:
    """Equally likely draws from the prior. Columns are D∞ and then the lifetimes."""

    spectra: Floats  # rows sum to 1, with nothing in the first column
    fall: Floats  # 1 − D∞/D0: exactly 0 for a free sample and exactly 1 for a closed one


def lifetimes_ms(heights_us: Floats) -> Floats:
    time_scale_ms = float(np.sqrt(heights_us.min() * heights_us.max())) / 1000
    return time_scale_ms * 10.0**_LOG_LIFETIMES


@cache
def library(size: int) -> Library:
    random = np.random.default_rng(_SEED)
    spectra = np.zeros((size, len(_LOG_LIFETIMES) + 1))
    second = np.flatnonzero(random.random(size) < _SECOND_SCALE_SHARE)
    share = random.random((len(second), 1))
    spectra[:, 1:] = _one_scale(random, size)
    spectra[second, 1:] += share * (_one_scale(random, len(second)) - spectra[second, 1:])
    open_share = 1 - FREE_SHARE - CLOSED_SHARE
    fall = np.clip((_strata(random, size) - FREE_SHARE) / open_share, 0, 1)
    return Library(spectra, fall)


def _strata(random: np.random.Generator, size: int) -> Floats:
    """Uniform on (0, 1), and evenly spread."""
    return (random.permutation(size) + 0.5) / size


def _one_scale(random: np.random.Generator, size: int) -> Floats:
    """Spectra of structures with one length scale: a template, moved to a random lifetime."""
    low, high = _CENTRE_DECADES
    centre = low + (high - low) * _strata(random, size) + random.normal(0, _EDGE_DECADES, size)
    position = np.clip((centre - _LOG_LIFETIMES[0]) / _STEP_DECADES, 0, len(_LOG_LIFETIMES) - 1.001)
    below, beyond = position.astype(int), (position % 1)[:, None]
    templates, chances = _templates()
    kind = random.choice(len(chances), size, p=chances)
    spectra: Floats = (1 - beyond) * templates[kind, below] + beyond * templates[kind, below + 1]
    return spectra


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
        (0.35, pores),
        (0.15, spreads),
        (0.2, [np.convolve(spread, pores[1], mode="same") for spread in spreads[:6]]),
        (0.1, power_laws),
    ]
    shapes = np.array([shape for _, family in families for shape in family])
    chances = np.array([share / len(family) for share, family in families for _ in family])
    # What falls off either end of the grid is kept at that end.
    target = np.clip(np.arange(count)[:, None] + np.arange(-count, count + 1), 0, count - 1)
    templates = np.einsum("ko,col->kcl", shapes, np.eye(count)[target], optimize=True)
    return templates / templates.sum(axis=2, keepdims=True), chances
