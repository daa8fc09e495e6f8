"""What the samplers share: the weighing of samples, and their redrawing."""

import numpy as np

from sequences.arrays import Floats, Integers


def chances_of(energy: Floats, step: float) -> Floats:
    """The weights, summing to 1, of samples with these χ² when the precision rises by `step`."""
    chances: Floats = np.exp(-0.5 * step * (energy - energy.min()))
    chances /= chances.sum()
    return chances


def resampled(chances: Floats, count: int, random: np.random.Generator) -> Integers:
    """The places of `count` samples, drawn at even intervals along their summed chances."""
    marks = (np.arange(count) + random.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(chances), marks), len(chances) - 1)
