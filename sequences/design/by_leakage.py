"""The order of heights that leaks least, by a beam search on the phase graph.

An echo's leak depends only on the heights before it, and a pathway that has joined the direct one
stays with it. So a poor start never recovers, and trains can be grown an echo at a time, keeping
only the best starts. The work is fixed by the request, never by the clock.
"""

from collections.abc import Callable

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.coherence.leakage import (
    FAINTEST_ECHO,
    LEAKAGE_FLIP_DEG,
    direct_amplitudes,
    echo_leakage,
)
from sequences.coherence.phase_graph import ideal_train_amplitudes
from sequences.timing import b_values_ms_per_um2

FLIPS_DEG = (140.0, LEAKAGE_FLIP_DEG, 170.0)

# Leaks are counted in pathways stored twice, which makes those of different flip angles alike.
_FLIP_WEIGHTS = np.array([0.35, 1.0, 1.0])  # at 140°, pathways stored more often add a great deal
_HEADLINE_WEIGHT = 2.0  # of the leakage that `check` reports
_NEGLIGIBLE = 0.3  # starts that leak less are told apart by chance
_NOISE_FLOOR = 1e-4  # of the first signal: a leak into a fainter echo is measured against this
_PRUNING = 0.1  # of the direct echo. It is a bound: the real error is some 300 times smaller
_WIDTH_FOR_20_ECHOES = 600
_MOST_ECHOES_IN_BEAM, _MOST_ECHOES_RATED = 64, 128
_NEXT_HEIGHTS, _NEXT_HEIGHTS_IN_NOISE = 16, 8
_MOST_PLACES_LATE = 14  # a short height left for last would recall what was stored at the start
_SHORTLIST = 2  # times the width: how many pass the quick screen and get every condition
_B_RATIO, _LOG_SIGNAL_LOSS = 1.3, 0.5


def spread_steps(echoes: int, top_step: int, seed: int) -> Integers:
    """Different steps from 0 to `top_step`, uneven where there is room: even gaps make leaks."""
    if echoes <= 2:
        return np.array([0, top_step][:echoes])
    edges = np.linspace(1, top_step, echoes - 1).astype(np.int64)
    between = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
    return np.array([0, *between, top_step])


def least_leaking_order(
    heights_us: Floats,
    diffusivities: tuple[float, ...],
    gradient_t_per_m: float,
    seed: int,
    effort: float,
    on_progress: Callable[[float], None],
) -> Integers:
    """Indices into the ascending `heights_us`. The shortest stays first."""
    search = _Search(heights_us, diffusivities, gradient_t_per_m, np.random.default_rng(seed))
    signal = direct_amplitudes(heights_us, LEAKAGE_FLIP_DEG, min(diffusivities), gradient_t_per_m)
    audible = min(int(np.count_nonzero(signal >= _NOISE_FLOOR)), _MOST_ECHOES_IN_BEAM)
    rated = min(int(np.count_nonzero(signal >= FAINTEST_ECHO)), _MOST_ECHOES_RATED)
    width = max(round(effort * _WIDTH_FOR_20_ECHOES * (20 / max(audible, 20)) ** 3), 1)

    starts = np.zeros((1, 1), dtype=np.int64)
    for echo in range(2, len(heights_us) + 1):
        if echo <= audible:
            starts = search.best_starts(starts, width, _NEGLIGIBLE if echo < audible else 0)
        else:
            starts = search.one_more(starts[:1], rate=echo <= rated)
        on_progress(min(echo / max(rated, 1), 1) ** 2)
    order: Integers = starts[0]
    return order


class _Search:
    """Ways to lengthen starts by an echo. A start is a row of indices into the heights."""

    def __init__(
        self,
        heights_us: Floats,
        diffusivities: tuple[float, ...],
        gradient_t_per_m: float,
        random: np.random.Generator,
    ) -> None:
        self._heights_us = heights_us
        self._diffusivities = diffusivities
        self._gradient = gradient_t_per_m
        self._random = random
        ascending_b = b_values_ms_per_um2(heights_us, gradient_t_per_m)
        self._b_of_height = np.diff(ascending_b, prepend=0)
        # Long heights early would leak less, but spend the signal before short ones are measured.
        self._allowed_b = _B_RATIO * ascending_b + _LOG_SIGNAL_LOSS / max(diffusivities)

    def best_starts(self, starts: Integers, width: int, negligible: float) -> Integers:
        """Screened under one condition, which is quick, then ranked under all."""
        starts = self._continuations(starts, _NEXT_HEIGHTS)
        trains_us = self._heights_us[starts]
        headline = _leaks(trains_us, (LEAKAGE_FLIP_DEG,), min(self._diffusivities), self._gradient)
        shortlist = self._cheapest(headline[:, 0], _SHORTLIST * width, negligible)
        weighted = [_HEADLINE_WEIGHT * headline[shortlist]] + [
            _FLIP_WEIGHTS * _leaks(trains_us[shortlist], FLIPS_DEG, diffusivity, self._gradient)
            for diffusivity in self._diffusivities
        ]
        nearly_the_worst = np.linalg.norm(np.hstack(weighted), ord=4, axis=1)
        return starts[shortlist[self._cheapest(nearly_the_worst, width, negligible)]]

    def one_more(self, start: Integers, rate: bool) -> Integers:
        """For echoes lost in the noise: the one that leaks least, or unless `rate`, any."""
        starts = self._continuations(start, _NEXT_HEIGHTS_IN_NOISE)
        physics = (LEAKAGE_FLIP_DEG, min(self._diffusivities), self._gradient)
        leaks = [
            echo_leakage(train_us, *physics, error_bound=_PRUNING)[-1] if rate else 0
            for train_us in self._heights_us[starts]
        ]
        return starts[self._cheapest(np.abs(leaks), 1, 0)]

    def _cheapest(self, costs: Floats, count: int, negligible: float) -> Integers:
        # Rounded, so that a processor's last digits do not break ties in place of the seed.
        ties = np.maximum(costs, negligible).round(6)
        return np.lexsort((self._random.random(len(costs)), ties))[:count]

    def _continuations(self, starts: Integers, next_heights: int) -> Integers:
        """Each start with each of its shortest unused heights. The very shortest always fits."""
        unused = np.ones((len(starts), len(self._heights_us)), dtype=bool)
        np.put_along_axis(unused, starts, False, axis=1)
        b_so_far = self._b_of_height[starts].sum(axis=1, keepdims=True)
        fits = b_so_far + self._b_of_height <= self._allowed_b[starts.shape[1]]
        overdue = unused.argmax(axis=1, keepdims=True) + _MOST_PLACES_LATE <= starts.shape[1]
        short = unused.cumsum(axis=1) <= np.where(overdue, 1, next_heights)
        start, height = np.nonzero(unused & fits & short)
        return np.column_stack([starts[start], height])


def _leaks(
    trains_us: Floats, flips_deg: tuple[float, ...], diffusivity: float, gradient_t_per_m: float
) -> Floats:
    """The worst leak of each train (rows) at each flip angle, in pathways stored twice."""
    physics = (flips_deg, diffusivity, gradient_t_per_m)
    direct = direct_amplitudes(trains_us, *physics)
    visible = np.maximum(direct, _NOISE_FLOOR)
    tolerance = _PRUNING * visible.min()
    total = [ideal_train_amplitudes(train, *physics, tolerance=tolerance) for train in trains_us]
    worst = (np.abs(np.stack(total, axis=1) - direct) / visible).max(axis=2).T
    in_pathways: Floats = worst * np.tan(np.radians(flips_deg) / 2) ** 4 / 4
    return in_pathways
