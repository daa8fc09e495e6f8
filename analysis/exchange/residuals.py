"""What the residuals of a set show: a change in the order played, a bad point, or several T1."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from analysis.exchange.spread_fit import SpreadFit, relaxation_terms
from sequences.arrays import Floats

_CHANCE = 0.005  # that a test fires on a set that the model describes
_LEAST_SIZE = (
    0.025  # of the signal; a smaller change moves the rate by less than noise usually does
)
_FEWEST_FREEDOM = 3


@dataclass(frozen=True)
class Disturbance:
    """The one departure from a steady sample that explains most."""

    size: float  # as a fraction of the signal
    bad_point: int | None  # its index; None if the signal jumped or drifted


def find_disturbance(fit: SpreadFit) -> Disturbance | None:
    """None unless a jump, a drift or a single point stands out, and is large enough to matter."""
    points = fit.problem.points
    courses = np.vstack([points.place, points.place >= points.place[2:-1, None]])
    candidates = np.vstack([np.eye(len(points)), courses, courses * points.share])
    found = _best_addition(fit, candidates[..., None])
    if found is None or abs(size := float(found[1][0])) < _LEAST_SIZE:
        return None
    return Disturbance(size, found[0] if found[0] < len(points) else None)


def relaxation_is_bent(fit: SpreadFit) -> bool:
    """Whether all kinds of point depart alike from one exponential."""
    points = fit.problem.points
    bends = relaxation_terms(points.mixing_ms, points.mixing_ms.max(), bent=True)[:, 1:]
    enough = len(points.mixing_times_ms(of_mid_points=False)) > bends.shape[1] + 2
    return enough and _best_addition(fit, bends[None]) is not None


def _best_addition(fit: SpreadFit, candidates: Floats) -> tuple[int, Floats] | None:
    """An F test of each (points, terms) of relative change, beside all that the fit can do.

    Gives the best one's index and the sizes of its terms, if it passes.
    """
    problem, (tried, count, terms) = fit.problem, candidates.shape
    steady = np.linalg.qr(fit.sensitivities() * problem.weights[:, None])[0]
    freedom = count - steady.shape[1] - terms
    if freedom < 0 or freedom + problem.noise.freedom < _FEWEST_FREEDOM:
        return None
    beyond = (np.eye(count) - steady @ steady.T) * problem.weights
    curve = fit.curve(np.arange(count), problem.points.mixing_ms)
    residuals, designs = beyond @ (problem.signal - curve), beyond @ (curve[:, None] * candidates)
    gram = designs.transpose(0, 2, 1) @ designs + 1e-9 * np.eye(terms)
    sizes = np.linalg.solve(gram, (residuals @ designs)[..., None])[..., 0]
    explained = (sizes * (residuals @ designs)).sum(axis=1)
    best = int(explained.argmax())
    variance = problem.noise.variance_after(residuals @ residuals - explained[best], freedom)
    needed = terms * fdtri(terms, freedom + problem.noise.freedom, 1 - _CHANCE / tried)
    return (best, sizes[best]) if explained[best] > needed * variance else None
