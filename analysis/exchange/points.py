"""Steps that store, as one signal each, and how much of the exchange each one shows."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from analysis.played import Played
from sequences.arrays import Floats, Integers
from sequences.timing import b_values_ms_per_um2

WATER_D0_UM2_PER_MS = 2.15  # at 25 °C; stands in where no D0 is given
_SAME_B = 0.2  # points whose total b differs by more weigh the pools unalike
_LEAST_MID_SHARE = 0.8
_SAME_HEIGHT_DIGITS = 3  # of a height in ms


@dataclass(frozen=True)
class StoredPoints:
    """Each array has an entry for each point, in the order played.

    A *mid* point encodes alike before and after the storage, so that all liquid that changes pool
    is lost from it. An *end* point has the same total b, but nearly all on one side.
    """

    first_height_ms: Floats
    second_height_ms: Floats
    mixing_ms: Floats
    share: Floats  # of the exchanged liquid that the point loses, with 1 for the mid point
    relative_noise: Floats
    place: Floats  # in the set, from -1/2 for its first step to 1/2 for its last

    def __len__(self) -> int:
        return len(self.mixing_ms)

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """Some of them."""
        return replace(self, **{one.name: getattr(self, one.name)[kept] for one in fields(self)})

    @property
    def is_mid(self) -> NDArray[np.bool_]:
        """Which are mid points. The others are end points."""
        return self.share >= _LEAST_MID_SHARE

    @cached_property
    def kind(self) -> Integers:
        """Points of one kind have the same two heights. Kinds are counted from 0."""
        heights = np.column_stack([self.first_height_ms, self.second_height_ms])
        return np.unique(heights.round(_SAME_HEIGHT_DIGITS), axis=0, return_inverse=True)[1].ravel()

    @property
    def of_kinds(self) -> Floats:
        """(points, kinds): 1 where the point is of that kind."""
        return np.eye(self.kind.max() + 1)[self.kind]

    def mixing_times_ms(self, of_mid_points: bool) -> Floats:
        """The distinct ones of the mid points or of the end points, in rising order."""
        return np.unique(self.mixing_ms[self.is_mid == of_mid_points])

    def has_mixing_times(self, of_mid: int, of_end: int) -> bool:
        """Whether the mid points and the end points have at least so many."""
        mid, end = (len(self.mixing_times_ms(is_mid)) for is_mid in (True, False))
        return mid >= of_mid and end >= of_end


def stored_points(
    rows: Floats, played: Played, gradient_t_per_m: float, d0_um2_per_ms: float | None
) -> tuple[StoredPoints, Floats]:
    """The steps that can be set against the best mid point, and their (repetitions, steps) signals.

    Those have its total b, its recovery and its readout. A readout is summed to one signal.
    """
    storing = [(index, step, step.storage) for index, step in enumerate(played.steps)]
    indices, steps, storages = zip(*(entry for entry in storing if entry[2]), strict=True)
    pairs = zip(steps, storages, strict=True)
    heights_us = np.array([[step.heights_us[0], storage.height_us] for step, storage in pairs])
    b_values = b_values_ms_per_um2([1.0], gradient_t_per_m) * heights_us**3
    # Liquid that is free during one encoding and held during the other is what exchange removes.
    loss = np.prod(-np.expm1(-b_values * (d0_um2_per_ms or WATER_D0_UM2_PER_MS)), axis=1)
    total_b = b_values.sum(axis=1)
    usual = np.abs(total_b / total_b[:, None] - 1) <= _SAME_B
    mid = int(np.argmax(usual.sum(axis=1) * (loss > 0.5 * loss.max()) + loss / loss.max()))
    setting = [(step.recovery_ms, step.readout_edges_ms) for step in steps]
    kept = usual[mid] & [one == setting[mid] for one in setting]

    columns = np.array([np.flatnonzero(played.step_of == i) for i in np.array(indices)[kept]])
    blocks, variances = rows[:, columns], played.relative_noise[columns] ** 2
    weights = _readout_weights(blocks, variances[0])
    points = StoredPoints(
        first_height_ms=heights_us[kept, 0] / 1000,
        second_height_ms=heights_us[kept, 1] / 1000,
        mixing_ms=np.array([storage.mixing_ms for storage in storages])[kept],
        share=loss[kept] / loss[mid],
        relative_noise=np.sqrt(variances @ weights**2),
        place=np.array(indices)[kept] / max(len(played.steps) - 1, 1) - 0.5,
    )
    return points, blocks @ weights


def _readout_weights(blocks: Floats, variances: Floats) -> Floats:
    """The matched filter for the mean readout. It is the same for every step, so ratios hold."""
    decay = blocks.sum(axis=(0, 1), where=np.isfinite(blocks)).clip(min=0)
    weights: Floats = (decay if decay.any() else 1.0) / variances
    weights /= weights.sum()
    return weights
