"""How far a suspension's signal lies from the data, at every level of scatter at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from analysis.decay import MeanDecay, Whitener
from analysis.inversion.chains import WhitenedData
from analysis.step_errors import STORED_SCATTER_CHANCES
from sequences.arrays import Floats, Integers


@dataclass(frozen=True)
class Misfit:
    """The data in a basis in which their errors are independent, whatever the level of scatter."""

    whitening: Floats  # (points, basis)
    data: Floats
    precisions: Floats  # (level, basis)
    log_chances: Floats
    penalties: Floats  # what each level adds to χ² for allowing larger errors
    groups: Floats  # (basis, group): 1 where an unknown scale, such as I0, is shared

    @classmethod
    def of(cls, levels: Sequence[WhitenedData], chances: Floats, penalties: Floats) -> Self:
        """The same χ² as these levels of a `Likelihood` give."""
        used = levels[0].weights > 0
        each = [
            (np.eye(used.sum()) - shrink[:, used].T @ shrink[:, used]) * weights[used]
            for _, weights, shrink in levels
        ]
        relative = np.array(each) @ np.linalg.inv(each[0])
        basis = np.linalg.eigh(relative[-1].T @ relative[-1])[1]
        whitening = np.zeros((len(used), len(basis)))
        whitening[used] = each[0].T @ basis
        data, precisions = levels[0].data[used] @ basis, ((relative @ basis) ** 2).sum(1)
        log_chances, one_group = np.log(chances), np.ones((len(data), 1))
        return cls(whitening, data, precisions, log_chances, penalties, one_group)

    @classmethod
    def whitened_by(cls, whiten: Whitener, decay: MeanDecay) -> Self:
        """At that whitener's one level."""
        whitening, ones = whiten(np.eye(len(decay.played))[decay.used]).T, np.ones(len(decay.used))
        zero = np.zeros(1)
        return cls(whitening, whiten(decay.corrected), ones[None], zero, zero, ones[:, None])

    @classmethod
    def of_stored(cls, whole: MeanDecay, noise_sd: float) -> Self:
        """The mean of each step that stores.

        Steps that differ only in their mixing time share a scale, which is unknown: real pulses
        store and recall an uncertain part. So only the course in time counts.
        """
        played, stored = whole.played, whole.stored
        weights = np.zeros((len(played), len(steps := np.unique(whole.steps[stored]))))
        weights[whole.used] = (
            np.equal.outer(whole.steps, steps) / whole.relative_noise[:, None] ** 2
        )
        sds = noise_sd / np.sqrt(weights.sum(axis=0))
        weights /= weights.sum(axis=0) * sds
        data = whole.measured @ weights[whole.used]
        scatter_sds, chances = np.array(list(STORED_SCATTER_CHANCES.items())).T
        precisions = 1 / (1 + np.outer(scatter_sds, data) ** 2)
        kinds = [
            replace(step, storage=step.storage and replace(step.storage, mixing_ms=0), scans=1)
            for step in (played.steps[index] for index in steps)
        ]
        groups = np.array(
            [[kind == other for other in dict.fromkeys(kinds)] for kind in kinds], float
        )
        penalties = -np.log(precisions).sum(axis=1)
        return cls(weights[played.stored], data, precisions, np.log(chances), penalties, groups)

    def beside(self, other: Self) -> Self:
        """These points and then the other's. Each level here goes with each of the other's."""
        own, others = np.indices((len(self.penalties), len(other.penalties))).reshape(2, -1)
        return type(self)(
            block_diag(self.whitening, other.whitening),
            np.concatenate([self.data, other.data]),
            np.hstack([self.precisions[own], other.precisions[others]]),
            self.log_chances[own] + other.log_chances[others],
            self.penalties[own] + other.penalties[others],
            block_diag(self.groups, other.groups),
        )

    def tempered(self, precision: float) -> Self:
        """With the likelihood raised to this power."""
        penalties = precision * self.penalties
        return replace(self, precisions=precision * self.precisions, penalties=penalties)

    def scales(self, whitened: Floats) -> tuple[Floats, Floats]:
        """The best scales (samples, levels, groups), and χ² (samples, levels) at them."""
        members = (self.precisions.T[:, :, None] * self.groups[:, None]).reshape(len(self.data), -1)
        shape = (len(whitened), len(self.penalties), -1)
        overlaps = ((whitened * self.data) @ members).clip(min=0).reshape(shape)
        scales = overlaps / (whitened**2 @ members + 1e-300).reshape(shape)
        return scales, self.precisions @ self.data**2 - (scales * overlaps).sum(axis=2)

    def log_terms(self, whitened: Floats) -> Floats:
        """ln of each level's chance times its likelihood, as (samples, levels)."""
        return self.log_chances - (self.scales(whitened)[1] + self.penalties) / 2

    def log_likelihood(self, whitened: Floats) -> Floats:
        """With the level of scatter summed over."""
        summed: Floats = np.logaddexp.reduce(self.log_terms(whitened), axis=1)
        return summed

    def residuals(self, whitened: Floats, levels: Integers, noise: Floats | float = 0.0) -> Floats:
        """Of signals (samples, variants, basis), at their best scales and each sample's level.

        `noise` (samples, basis) is added to the data.
        """
        roots = np.sqrt(self.precisions[levels])
        signals, data = roots[:, None] * whitened, (roots * self.data + noise)[:, None]
        scales = (signals * data) @ self.groups / (signals**2 @ self.groups + 1e-300)
        residuals: Floats = scales @ self.groups.T * signals - data
        return residuals
