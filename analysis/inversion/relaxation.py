"""The T1 and T2 that an inversion found, or how far an unknown T1 could move its curve."""

import numpy as np

from analysis.inversion.solution import PoolDraws, Solution, geometric_mean
from analysis.played import Played
from analysis.results import Interval, Relaxation, RelaxationTimes
from sequences.arrays import Floats
from sequences.notices import Notice, note, warning

_LEAST_PART = 0.03  # of the liquid
_BUFFER_T1_MS, _CELL_T1_MS = 3000.0, 400.0
_RELAXED_AFTER_MS = 4 * _BUFFER_T1_MS
_USUAL_RECOVERY_MS = 2000.0
_NOTABLE_SHIFT = 0.01  # of D0


def found_relaxation(pools: PoolDraws | None) -> Relaxation | None:
    """The T1 and T2 of the liquid, or None if the steps show neither."""
    if pools is None or (pools.t1_ms is None and pools.t2_ms is None):
        return None

    def times(shares: Floats) -> RelaxationTimes:
        t1_ms, t2_ms = (
            None if values is None else geometric_mean(shares, values)
            for values in (pools.t1_ms, pools.t2_ms)
        )
        fraction = Interval.of(shares.sum(axis=1).clip(max=1))
        return RelaxationTimes(fraction=fraction, t1_ms=t1_ms, t2_ms=t2_ms)

    quick, slow = times(pools.fractions * pools.is_quick), times(pools.fractions * ~pools.is_quick)
    if min(quick.fraction.low, slow.fraction.low) < _LEAST_PART:
        return Relaxation(whole=times(pools.fractions), quick=None, slow=None)
    return Relaxation(whole=times(pools.fractions), quick=quick, slow=slow)


def t1_weighting(
    played: Played, solution: Solution, bin_matrix: Floats, t1_ms: float | None
) -> list[Notice]:
    """One notice if the sample may be a mixture whose pools one recovery time weighs unequally.

    It is a mere note if the sample is known to have the single `t1_ms`, if buffer would hardly
    matter, or if the data do not state their recovery time.
    """
    recovery_ms = played.steps[0].recovery_ms
    relaxed = recovery_ms is not None and recovery_ms >= _RELAXED_AFTER_MS
    if played.varies_recovery or relaxed or solution.verdict == "free":
        return []
    wait_ms = recovery_ms or _USUAL_RECOVERY_MS
    shift = _shift_by_buffer(solution, bin_matrix, wait_ms)
    notable = shift > _NOTABLE_SHIFT * float(np.median(solution.d0_draws))
    if solution.verdict == "undecided" and not notable:
        return []
    text = (
        "With one recovery time, each pool counts by how much of it recovers: if the quickest "
        f"liquid is buffer (T1 of 3 s) and the rest is in cells (0.4 s), a recovery of "
        f"{wait_ms / 1000:g} s makes D_inst read up to {shift:.2g} µm²/ms too low."
    )
    remedy = "The protocol one-minute varies the recovery, and so counts all the liquid alike."
    if notable and recovery_ms and t1_ms is None and solution.verdict != "undecided":
        return [warning("t1-weighted", text, remedy)]
    return [note("t1-weighted", text, remedy)]


def _shift_by_buffer(solution: Solution, bin_matrix: Floats, recovery_ms: float) -> float:
    """The largest shift of any bin, in µm²/ms."""
    buffer, cells = -np.expm1(-recovery_ms / np.array([_BUFFER_T1_MS, _CELL_T1_MS]))
    if (pools := solution.pools) is None:  # no pools are known, so half is taken to be buffer
        gap = np.median(solution.d0_draws) - (solution.weights @ bin_matrix).min()
        return float(gap * (cells - buffer) / (cells + buffer))
    amounts = pools.fractions / np.where(pools.is_quick, buffer, cells)
    moved = pools.reweighted(amounts / amounts.sum(axis=1, keepdims=True)) - solution.draws
    return max(float((moved.mean(axis=0) @ bin_matrix).max()), 0.0)
