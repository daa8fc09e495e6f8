"""Timing, and printing a figure beside its target."""

import statistics
import time
from collections.abc import Callable


def median_seconds(action: Callable[[], object], repeats: int = 5) -> float:
    """Median wall time, after one call that warms caches."""
    action()
    times_s = []
    for _ in range(repeats):
        started_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - started_s)
    return statistics.median(times_s)


def show(
    name: str,
    value: float,
    unit: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    limits = (("≥", at_least), ("≤", at_most))
    bounds = [f"{sign} {bound:g}" for sign, bound in limits if bound is not None]
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = f"target {' and '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    print(f"{name:<68} {value:>10.4g} {unit:<10} {verdict}".rstrip(), flush=True)


def skip(name: str, why: str) -> None:
    print(f"{name:<68} skipped: {why}", flush=True)
