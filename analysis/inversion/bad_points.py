"""Finding the few echoes or steps that disagree with all the others."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from analysis.decay import MIN_ECHOES, MeanDecay
from analysis.inversion.best_fit import BestFit
from sequences.arrays import Floats, Integers

_MOST_BAD = 3
_LEAST_FREEDOM = 4
_LEAST_CHECKED = 0.02  # the share of an error that must show in the residuals


def suspects(
    decay: MeanDecay, fit: BestFit, least_variance: float | None, false_alarm_chance: float
) -> Integers:
    """The places of the points without which the rest would fit far better. It may be none.

    A point stands or falls with its step if that has a readout. Without `least_variance`, the
    size of the whitened errors is not known.
    """
    members = _members(decay)
    directions = fit.whiten(members * np.where(members.sum(axis=0) > 1, fit.signal[:, None], 1))
    directions /= np.linalg.norm(directions, axis=0).clip(min=1e-300)
    explained = np.linalg.qr(fit.whiten(fit.pool_signals))[0]
    directions -= explained @ (explained.T @ directions)
    residuals, chosen, count = fit.residuals, [], 0
    most = min(_MOST_BAD, fit.degrees_of_freedom - _LEAST_FREEDOM, members.shape[1] - MIN_ECHOES)
    for number in range(1, most + 1):  # on past one that is not clear, since two hide each other
        checked = (directions**2).sum(axis=0)
        gains = (residuals @ directions) ** 2 / np.where(checked > _LEAST_CHECKED, checked, np.inf)
        if not gains[worst := int(gains.argmax())] > 0:
            break
        along = directions[:, worst] / np.sqrt(checked[worst])
        residuals = residuals - along * (along @ residuals)
        directions -= np.outer(along, along @ directions)
        chosen.append(worst)
        freedom = fit.degrees_of_freedom - number
        chance = _chance(gains[worst], residuals @ residuals / freedom, freedom, least_variance)
        if chance * members.shape[1] ** (number - count) < false_alarm_chance:
            count = number
    return np.flatnonzero(members[:, chosen[:count]].any(axis=1))


def _members(decay: MeanDecay) -> Floats:
    """A table (points, groups), with 1 where a point belongs to a group."""
    echoes = decay.played.echo_of[decay.used]
    members: Floats = np.equal.outer(echoes, np.unique(echoes)).astype(np.float64)
    return members


def _chance(gain: float, variance: float, freedom: int, least_variance: float | None) -> float:
    if least_variance is None:
        return float(fdtrc(1, freedom, gain / max(variance, 1e-12)))
    return float(chdtrc(1, gain / max(variance, least_variance)))
