"""The order of heights that leaks least, by a beam search on the phase graph.

An echo's leak depends only on the heights before it, and a pathway that has joined the direct one
stays with it. So a poor start never recovers, and trains can be grown an echo at a time, keeping
only the best starts. The work is fixed by the request, never by the clock.
"""

from collections.abc import Callable

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.leakage import LEAKAGE_FLIP_DEG, direct_amplitudes
from sequences.phase_graph import ideal_train_amplitudes
from sequences.timing import b_values_ms_per_um2

FLIPS_DEG = (140.0, LEAKAGE_FLIP_DEG, 170.0)
MAX_SEARCHED_ECHOES = 64

# Leaks are counted in pathways stored twice, which makes those of different flip angles alike.
_FLIP_WEIGHTS = np.array([0.35, 1.0, 1.0])  # at 140°, pathways stored more often add a great deal
_HEADLINE_WEIGHT = 2.0  # of the leakage that `check` reports
_NEGLIGIBLE = 0.3  # starts that leak less are told apart by chance
_NOISE_FLOOR = 1e-4  # of the first signal: a leak into a fainter echo is measured against this
_PRUNING = 0.1  # of the direct echo. It is a bound: the real error is some 300 times smaller
_WIDTH_FOR_20_ECHOES = 600
_NEXT_HEIGHTS = 16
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
    random = np.random.default_rng(seed)
    slowest = min(diffusivities)
    signal = direct_amplitudes(heights_us, LEAKAGE_FLIP_DEG, slowest, gradient_t_per_m)
    searched = min(int(np.count_nonzero(signal >= _NOISE_FLOOR)), MAX_SEARCHED_ECHOES)
    width = max(round(effort * _WIDTH_FOR_20_ECHOES * (20 / max(searched, 20)) ** 3), 1)

    ascending_b = b_values_ms_per_um2(heights_us, gradient_t_per_m)
    b_of_height = np.diff(ascending_b, prepend=0)
    # Long heights early would leak less, but spend the signal before the short ones are measured.
    allowed_b = _B_RATIO * ascending_b + _LOG_SIGNAL_LOSS / max(diffusivities)

    def cheapest(costs: Floats, count: int, negligible: float) -> Integers:
        # Rounded, so that a processor's last digits do not break ties in place of the seed.
        ties = np.maximum(costs, negligible).round(6)
        return np.lexsort((random.random(len(costs)), ties))[:count]

    starts = np.zeros((1, 1), dtype=np.int64)
    for echo in range(2, len(heights_us) + 1):
        if echo > searched:  # lost in the noise whatever comes next
            starts = _continuations(starts[:1], b_of_height, allowed_b[echo - 1], next_heights=4)
            starts = random.permutation(starts)
            continue
        starts = _continuations(starts, b_of_height, allowed_b[echo - 1], _NEXT_HEIGHTS)
        negligible = _NEGLIGIBLE if echo < searched else 0
        headline = _leaks(heights_us[starts], (LEAKAGE_FLIP_DEG,), slowest, gradient_t_per_m)
        shortlist = cheapest(headline[:, 0], _SHORTLIST * width, negligible)
        starts = starts[shortlist]
        weighted = [_HEADLINE_WEIGHT * headline[shortlist]] + [
            _FLIP_WEIGHTS * _leaks(heights_us[starts], FLIPS_DEG, diffusivity, gradient_t_per_m)
            for diffusivity in diffusivities
        ]
        nearly_the_worst = np.linalg.norm(np.hstack(weighted), ord=4, axis=1)
        starts = starts[cheapest(nearly_the_worst, width, negligible)]
        on_progress((echo / searched) ** 2)
    on_progress(1.0)
    order: Integers = starts[0]
    return order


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


def _continuations(
    starts: Integers, b_of_height: Floats, allowed_b: float, next_heights: int
) -> Integers:
    """Each start with each of its shortest unused heights. The very shortest always fits."""
    unused = np.ones((len(starts), len(b_of_height)), dtype=bool)
    np.put_along_axis(unused, starts, False, axis=1)
    fits = b_of_height[starts].sum(axis=1, keepdims=True) + b_of_height <= allowed_b
    start, height = np.nonzero(unused & fits & (unused.cumsum(axis=1) <= next_heights))
    return np.column_stack([starts[start], height])
