"""Steps and single outliers among the departures, by binary segmentation, the clearest first."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from analysis.steadiness.departures import EXCESS_VARIANCE, Departures
from sequences.arrays import Floats, Integers

MAX_BLOCKS = 12
_MOST_STRETCHES = 20
_MOST_PASSES = 60
_FEWEST_FOR_JITTER = 8
# RMS over the largest echo: about 0.5 % of D. Long series would show far less, to no purpose.
_LEAST_CHANGE = 1e-3


@dataclass(frozen=True)
class _Finding:
    chi_squared: float
    block: int
    step: int | None = None  # the place in the block of the first repetition after it
    outliers: Integers | None = None  # places in the block


def find_blocks(departures: Departures) -> list[Integers]:
    """The stretches that agree, as indices of repetitions. Outliers are in none of them."""
    blocks = _segment(departures)
    count, findings = len(departures.sizes), len(blocks) - 1
    findings += count - sum(map(len, blocks))
    if findings < 2 or count < _FEWEST_FOR_JITTER:
        return blocks
    # A sample that jitters shows steps everywhere. Only those that stand above its jitter count.
    bends = (np.diff(departures.smooth, 2, axis=0) ** 2).sum(axis=1) / 6
    if np.median(bends) < EXCESS_VARIANCE * chdtri(departures.smooth.shape[1], 0.5):
        return blocks
    sd = np.sqrt(np.median(bends) / chdtri(1, 0.5))
    scaled = {name: getattr(departures, name) / sd for name in ("sizes", "whole", "smooth")}
    calmer = _segment(replace(departures, **scaled))
    explained = len(calmer) > 1 or len(calmer[0]) < count
    return calmer if explained or scatter_in_blocks(departures, calmer) > 1 else blocks


def _segment(departures: Departures) -> list[Integers]:
    blocks = [np.arange(len(departures.sizes))]
    for _ in range(_MOST_PASSES):
        findings = [
            finding
            for index, members in enumerate(blocks)
            if (finding := _clearest(departures, members, index, len(blocks) < MAX_BLOCKS))
        ]
        if not findings:
            break
        clearest = max(findings, key=lambda finding: finding.chi_squared)
        members, place = blocks[clearest.block], slice(clearest.block, clearest.block + 1)
        if clearest.outliers is not None:
            blocks[place] = [np.delete(members, clearest.outliers)]
        else:
            blocks[place] = [members[: clearest.step], members[clearest.step :]]
    return blocks


def find_stretches(departures: Departures) -> tuple[list[Integers], bool]:
    """All repetitions of a gradual change, cut until each stretch would pass as steady alone.

    The first is cut first, since its end is the onset. Also says whether that came to an end.
    """
    stretches = [np.arange(len(departures.sizes))]
    while True:
        findings = [
            finding
            for index, members in enumerate(stretches)
            if (finding := _clearest(departures, members, index, may_split=True, gradual=True))
        ]
        if not findings or len(stretches) >= _MOST_STRETCHES:
            return stretches, not findings
        cut = max(findings, key=lambda finding: (finding.block == 0, finding.chi_squared))
        members = stretches[cut.block]
        stretches[cut.block : cut.block + 1] = [members[: cut.step], members[cut.step :]]


def block_mean(departures: Departures, members: Integers) -> Floats:
    """The smooth departure of these repetitions, for a size of 1."""
    sizes = departures.sizes[members]
    return sizes @ departures.smooth[members] / max(float(sizes @ sizes), 1e-300)


def scatter_in_blocks(departures: Departures, blocks: list[Integers]) -> float:
    """The variance of the smooth departures over that of the noise, if clearly more; else 1."""
    sizes, smooth = departures.sizes, departures.smooth
    left = sum(
        float(((smooth[each] - np.outer(sizes[each], block_mean(departures, each))) ** 2).sum())
        for each in blocks
    )
    freedom = smooth.shape[1] * sum(len(each) - 1 for each in blocks)
    if not freedom or left < max(departures.threshold(freedom), EXCESS_VARIANCE * freedom):
        return 1.0
    return left / freedom if left / (sizes @ sizes) > _least_energy(departures) else 1.0


def _least_energy(departures: Departures) -> float:
    return float(departures.whole.shape[1] * (_LEAST_CHANGE * departures.peak) ** 2)


def _clearest(
    departures: Departures, members: Integers, block: int, may_split: bool, gradual: bool = False
) -> _Finding | None:
    if len(members) < 2:
        return None
    sizes, looks = departures.sizes[members], len(members if gradual else departures.sizes)
    weights = sizes**2
    total = max(float(weights.sum()), 1e-300)
    before = weights.cumsum()[:-1]
    found = []
    for values, freedom in (
        (departures.smooth[members], departures.smooth.shape[1]),
        (departures.whole[members], departures.whole.shape[1] - 1),
    ):
        left = values - np.outer(sizes, sizes @ values / total)
        threshold = departures.threshold(freedom, looks)

        # Each χ² compares some repetitions with the rest of the block.
        contrast = np.maximum(before * (total - before) / total, 1e-12 * total)
        steps = ((sizes[:, None] * left).cumsum(axis=0)[:-1] ** 2).sum(axis=1) / contrast
        steps *= steps > np.maximum(threshold, _least_energy(departures) * contrast)
        singles = (left**2).sum(axis=1) / np.maximum(1 - weights / total, 1e-12)
        singles *= singles > np.maximum(threshold, _least_energy(departures) * weights)

        step, single = float(steps.max()), float(singles.max())
        # At either end an outlier and a step are one.
        if single and not gradual and len(members) > 2 and single > 0.999 * step:
            outliers = np.flatnonzero(singles >= max(single / 2, 0.999 * step))
            outliers = outliers[np.argsort(-singles[outliers])][: (len(members) - 1) // 2]
            found.append(_Finding(single - freedom, block, outliers=outliers))
        elif step and may_split:
            found.append(_Finding(step - freedom, block, step=int(steps.argmax()) + 1))
    return max(found, key=lambda finding: finding.chi_squared, default=None)
