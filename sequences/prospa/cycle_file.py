"""A cycle as the row of numbers that the macros read, and save again as `cycle.lst`.

    the number of saturation gaps, then each gap in µs
    the number of steps, then for each step its `STEP_FIELDS` and its heights in µs

A recovery is two numbers, since one of Prospa's 32-bit floats cannot hold it to the µs.

A step that stores has three heights: its own, minus the mixing time in µs, and the second one.
Macros that know nothing of storage refuse the negative height.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from sequences.arrays import Floats
from sequences.cycle import Cycle, Step
from sequences.errors import InputError
from sequences.protocol import Protocol

SAVED_NAME = "cycle.lst"
NAME_PREFIX = "Cycle"  # of a heights file that holds a cycle
STEP_FIELDS = (
    "heights", "scans", "recovery_ms", "recovery_us", "repetition_ms", "rest_ms",
    "echoes", "spacing_us", "per_block", "discard",
)  # fmt: skip


def cycle_numbers(protocol: Protocol) -> Floats:
    """The row for a protocol that is a cycle."""
    assert protocol.cycle is not None
    gaps_us = protocol.cycle.saturation_gaps_us
    numbers = [len(gaps_us), *gaps_us, len(protocol.steps)]
    for step in protocol.steps:
        heights_us = step.heights_us
        if storage := step.storage:
            heights_us += (-round(1000 * storage.mixing_ms), storage.height_us)
        numbers += [len(heights_us), step.scans, *divmod(round(1000 * step.recovery_ms), 1000)]
        numbers += [protocol.repetition_time_ms(step), step.rest_ms]
        if readout := step.readout:
            numbers += [readout.echoes, readout.spacing_us, readout.echoes_per_block]
        else:
            numbers += [0, 0, 1]
        numbers += [step.discard, *heights_us]
    return np.array(numbers, float)


def read_cycle(text: str, source: str) -> Cycle:
    """The cycle in the text of a `cycle.lst`. `source` names the file in an error."""
    try:
        numbers = iter([float(word) for word in text.split()])
        gaps_us = _take(numbers, next(numbers))
        steps = [_read_step(numbers) for _ in range(int(next(numbers)))]
        if next(numbers, None) is not None:
            raise ValueError
    except (ValueError, OverflowError, StopIteration):
        raise InputError(
            f"{source} is not the whole description of a cycle.",
            "Copy the folder again as the macros saved it.",
        ) from None
    return Cycle.from_mapping({"saturation_gaps_us": gaps_us, "steps": steps}, source)


def _take(numbers: Iterable[float], count: float) -> list[float]:
    taken = list(islice(numbers, int(count)))
    if len(taken) != count:
        raise ValueError
    return taken


def _read_step(numbers: Iterator[float]) -> dict[str, Any]:
    own = dict(zip(STEP_FIELDS, _take(numbers, len(STEP_FIELDS)), strict=True))
    step: dict[str, Any] = {name: own[name] for name in STEP_FIELDS if name in Step.model_fields}
    step["recovery_ms"] = round(own["recovery_ms"] + own["recovery_us"] / 1000, 3)
    step["heights_us"] = heights_us = _take(numbers, own["heights"])
    if len(heights_us) == 3 and heights_us[1] < 0:
        step["heights_us"] = heights_us[:1]
        step["storage"] = {"mixing_ms": -heights_us[1] / 1000, "height_us": heights_us[2]}
    if own["echoes"]:
        step["readout"] = {
            "echoes": own["echoes"],
            "spacing_us": own["spacing_us"],
            "echoes_per_block": own["per_block"],
        }
    return step
