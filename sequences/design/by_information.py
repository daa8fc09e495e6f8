"""The heights and the order that give the least error, within a limit on leakage, by annealing.

What a train's error is, the caller says. The work is fixed by the request, never by the clock.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sequences.arrays import Floats, Integers
from sequences.coherence.leakage import LEAKAGE_D_UM2_PER_MS, LEAKAGE_FLIP_DEG, direct_amplitudes
from sequences.coherence.phase_graph import ideal_train_amplitudes
from sequences.design.request import Grid

_RUNS, _MOVES_FOR_20_ECHOES = 2, 5000  # both grow with the root of the effort
_FINALISTS_OF_A_RUN = 12
_ANNEALING_SHARE = 0.9  # of the time, for the progress bar
_HOT, _COLD = 0.02, 0.001  # temperatures, in ln of the error
_PENALTY = (0.03, 0.3)  # for each factor e of leakage over the limit, at the start and at the end
_LARGEST_GAIN = 3.0  # in temperatures: a move whose leakage costs more than this is not rated
_FAINT_IN_SAMPLE = 0.1  # of the first signal: a leak into a fainter echo is measured against this
_PRUNING = 0.03  # of the direct echo. It is a bound: the real error is some 1000 times smaller
_FAINTEST = 1e-30


@dataclass(frozen=True)
class TrainErrors:
    """Two measures of a train's error, each from heights in µs to a positive number."""

    quick: Callable[[Floats], float]  # called many thousand times
    with_real_pulses: Callable[[Floats], float]  # chooses among the best few dozen


@dataclass(frozen=True)
class LeakageLimit:
    """Holds for the train's leakage, and for that in a free liquid like the sample."""

    fraction: float
    d0_um2_per_ms: float
    gradient_t_per_m: float

    def excess(self, heights_us: Floats) -> float:
        """ln of the leakage over the limit, or zero within it."""
        worst = max(
            self._worst(heights_us, LEAKAGE_D_UM2_PER_MS, _FAINTEST),
            self._worst(heights_us, self.d0_um2_per_ms, _FAINT_IN_SAMPLE),
        )
        return math.log(max(worst / self.fraction, 1))

    def _worst(self, heights_us: Floats, diffusivity: float, floor: float) -> float:
        physics = (LEAKAGE_FLIP_DEG, diffusivity, self.gradient_t_per_m)
        direct = direct_amplitudes(heights_us, *physics)
        visible = np.maximum(direct, floor)
        tolerance = _PRUNING * self.fraction * visible.min()
        total = ideal_train_amplitudes(heights_us, *physics, tolerance=tolerance)
        return float((np.abs(total - direct) / visible).max())


def most_informative_steps(
    grid: Grid,
    start: Integers,
    errors: TrainErrors,
    limit: LeakageLimit,
    seed: int,
    effort: float,
    on_progress: Callable[[float], None],
) -> Integers | None:
    """The best steps met within the limit, or None. The first and the highest of `start` stay."""
    random = np.random.default_rng(seed)
    runs = max(round(_RUNS * math.sqrt(effort)), 1)
    size = min(len(start) / 20, (20 / len(start)) ** 2) if len(start) > 2 else 0
    moves = round(effort * size * _MOVES_FOR_20_ECHOES * _RUNS / runs)
    finalists: list[tuple[int, ...]] = []
    for run in range(runs):
        met = {}
        for done, steps, error in _anneal(grid, start, errors.quick, limit, moves, random):
            met[tuple(steps.tolist())] = error
            on_progress(_ANNEALING_SHARE * (run + done) / runs)
        finalists += sorted(met, key=met.__getitem__)[:_FINALISTS_OF_A_RUN]
    if not finalists:
        return None
    rated = [_log(errors.with_real_pulses(grid.heights_us(np.array(each)))) for each in finalists]
    on_progress(1.0)
    return np.array(finalists[int(np.argmin(rated))])


def _anneal(
    grid: Grid,
    start: Integers,
    error_of: Callable[[Floats], float],
    limit: LeakageLimit,
    moves: int,
    random: np.random.Generator,
) -> Iterator[tuple[float, Integers, float]]:
    """For each train rated within the limit: the share of moves made, its steps, ln(error)."""
    steps, heights_us = start, grid.heights_us(start)
    error, excess = _log(error_of(heights_us)), limit.excess(heights_us)
    if not excess:
        yield 0.0, steps, error
    for move in range(moves):
        done = move / moves
        temperature = _HOT * (_COLD / _HOT) ** done
        penalty = _PENALTY[0] * (_PENALTY[1] / _PENALTY[0]) ** done
        trial = _neighbour(steps, random)
        heights_us = grid.heights_us(trial)
        trial_excess = limit.excess(heights_us)
        allowance = temperature * random.exponential() - penalty * (trial_excess - excess)
        if allowance > -_LARGEST_GAIN * temperature:
            trial_error = _log(error_of(heights_us))
            if not trial_excess:
                yield done, trial, trial_error
            if trial_error - error < allowance:
                steps, error, excess = trial, trial_error, trial_excess


def _log(error: float) -> float:
    """Rounded, so that a processor's last digits seldom decide in place of the seed."""
    return round(math.log(error), 3)


def _neighbour(steps: Integers, random: np.random.Generator) -> Integers:
    """One height changed for an unused one, two swapped, one moved, or a stretch reversed."""
    trial = steps.copy()
    first, last = sorted(1 + random.choice(len(steps) - 1, 2, replace=False))
    stretch, kind, top = trial[first : last + 1], random.random(), steps.max()
    place = random.integers(1, len(steps))
    spare = top + 1 - len(steps)
    if kind < 0.4 * spare / (spare + 2) and steps[place] != top:
        unused = np.setdiff1d(np.arange(top), steps, assume_unique=True)
        trial[place] = random.choice(unused)
    elif kind < 0.65:
        stretch[[0, -1]] = stretch[[-1, 0]]
    elif kind < 0.9:
        stretch[:] = np.roll(stretch, random.choice([-1, 1]))
    else:
        stretch[:] = stretch[::-1].copy()
    return trial
