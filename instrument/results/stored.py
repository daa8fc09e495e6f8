"""The result that a run has stored, and how another differs from it."""

import contextlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.results import DiffusionResult
from instrument.store.folder import RunFolder


@dataclass(frozen=True)
class StoredResult:
    """`document` is result.json as it was written, by whichever version."""

    document: dict[str, Any]
    result: DiffusionResult


def stored_result(run: RunFolder) -> StoredResult | None:
    """None if there is none, or it is damaged: it can be made again."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        document = json.loads(run.result_file.read_bytes())
        return StoredResult(document, DiffusionResult.model_validate(document["results"][0]))
    return None


def what_moved(old: DiffusionResult, new: DiffusionResult) -> str:
    """In sentences. Empty if curve, rate, verdict, calibrant and version are the same."""
    before, after, moved = old.d_inst, new.d_inst, []
    if old.analysis_version != new.analysis_version:
        moved.append("It came from another version of the analysis.")
    if before.edges_us != after.edges_us:
        moved.append("The bins are different.")
    elif _differ(before.value, after.value):
        index = int(np.nan_to_num(np.abs(np.subtract(after.value, before.value))).argmax())
        moved.append(
            f"D_inst moved most at {after.edges_us[index]:g}-{after.edges_us[index + 1]:g} µs, "
            f"from {before.value[index]:.3g} to {after.value[index]:.3g} µm²/ms."
        )
    elif _differ(before.low + before.high, after.low + after.high):
        moved.append("Only the bands moved.")
    if old.exchange and new.exchange:
        rates = [getattr(one.rate_per_s, "value", np.nan) for one in (old.exchange, new.exchange)]
        if _differ(rates[:1], rates[1:]):
            was, now = ("none" if np.isnan(rate) else f"{rate:.3g} per s" for rate in rates)
            moved.append(f"The exchange rate went from {was} to {now}.")
    if old.restricted != new.restricted or (old.verdict and old.verdict != new.verdict):
        moved.append(f"The verdict went from {verdict_of(old)} to {verdict_of(new)}.")
    if old.calibrant != new.calibrant:
        moved.append(f"The run now counts as {new.calibrant or 'a sample, not a calibrant'}.")
    if moved and old.libraries and old.libraries != new.libraries:
        moved.append("Other versions of the libraries made it.")
    return " ".join(moved)


def _differ(before: list[float], after: list[float]) -> bool:
    """By more than rounding, which is not the same on every processor."""
    return not np.allclose(before, after, rtol=1e-9, atol=1e-12, equal_nan=True)


def verdict_of(result: DiffusionResult) -> str:
    """The oldest results say only whether they are restricted."""
    return result.verdict or ("restricted" if result.restricted else "undecided")
