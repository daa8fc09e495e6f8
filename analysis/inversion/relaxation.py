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
# After four T1 under 2 % is left to recover, which the scatter of steps soon hides.
_FULL_RECOVERY_IN_T1, _LEAST_RECOVERY_IN_T1 = 4.0, 0.5


def found_relaxation(pools: PoolDraws | None, played: Played | None = None) -> Relaxation | None:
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
    whole = times(pools.fractions)
    seen_ms = t1_seen_ms(played) if played and played.varies_recovery else None
    if min(quick.fraction.low, slow.fraction.low) < _LEAST_PART:
        return Relaxation(whole=whole, quick=None, slow=None, t1_seen_ms=seen_ms)
    return Relaxation(whole=whole, quick=quick, slow=slow, t1_seen_ms=seen_ms)


def t1_seen_ms(played: Played) -> tuple[float, float]:
    """The T1 below which all these steps recover fully, and above which none recovers enough."""
    recoveries_ms = [step.recovery_ms for step in played.steps if step.recovery_ms]
    if not played.varies_recovery:
        return 0.0, np.inf
    return min(recoveries_ms) / _FULL_RECOVERY_IN_T1, max(recoveries_ms) / _LEAST_RECOVERY_IN_T1


def unsuited_steps(played: Played, found: Relaxation | None) -> list[Notice]:
    """A note if the sample relaxes so quickly or so slowly that other steps would do better."""
    if found is None or (t1_ms := found.whole.t1_ms) is None:
        return []
    least_ms, most_ms = t1_seen_ms(played)
    shortest_ms, longest_ms = least_ms * _FULL_RECOVERY_IN_T1, most_ms * _LEAST_RECOVERY_IN_T1
    if t1_ms.low < least_ms:
        text = (
            f"T1 is below {max(t1_ms.high, least_ms):.3g} ms, and may be shorter than any recovery "
            f"of {shortest_ms:g} ms or more can show."
        )
    elif t1_ms.high > most_ms:
        text = (
            f"T1 is above {min(t1_ms.low, most_ms):.0f} ms, and may be longer than any recovery of "
            f"up to {longest_ms:g} ms can show."
        )
        return [note("t1-too-long", text, "Give some steps a longer recovery.")]
    elif t1_ms.high < shortest_ms:
        text = f"T1 is {t1_ms.value:.3g} ms, which is shorter than all the recoveries."
    else:
        return []
    return [note("steps-unsuited", text, "Design a cycle for this sample.")]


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
