"""What was played, as the legs through which exchanging compartments are followed."""

from dataclasses import replace

import numpy as np

from analysis.inversion.leaky.signals import Legs
from analysis.inversion.signals import PointTables
from analysis.played import Played, PlayedStep


def unfolded(played: Played) -> Played:
    """The steps that do not store, and then each one that does as its two encodings."""
    steps = list(played.without_storage().steps)
    for step in played.steps:
        if step.storage:
            second = replace(step, heights_us=(step.storage.height_us,), storage=None)
            steps += [PlayedStep(step.heights_us, step.recovery_ms), second]
    return Played(tuple(steps))


def legs_of(played: Played, points: PointTables) -> Legs:
    """The legs behind these tables of `unfolded(played)`. Like steps share theirs.

    They give the points of the steps that do not store, and then those of the steps that do.
    """
    plain = played.without_storage()
    pulses = plain.pulses
    starts = np.column_stack([points.echo_of, points.recovery_of])[: len(plain)]
    starts[:, 0] -= pulses - 1
    distinct, step_of = np.unique(starts, axis=0, return_inverse=True)
    counts = np.zeros(len(distinct), np.int64)
    np.maximum.at(counts, step_of.ravel(), pulses)
    legs = [
        (first + later, -1 if later else recovery, 0.0)
        for (first, recovery), count in zip(distinct, counts, strict=True)
        for later in range(count)
    ]
    of_points = list((counts.cumsum() - counts)[step_of.ravel()] + pulses - 1)
    blocks, at = list(points.block_of[: len(plain)]), len(plain)
    for step in played.steps:
        if step.storage:
            legs.append((points.echo_of[at], points.recovery_of[at], 0.0))
            legs.append((points.echo_of[at + 1], -1, step.storage.mixing_ms))
            of_points += [len(legs) - 1] * step.points
            blocks += list(points.block_of[at + 1 : at + 1 + step.points])
            at += 1 + step.points
    return Legs(*map(np.array, (*zip(*legs, strict=True), of_points, blocks)))
