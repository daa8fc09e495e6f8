"""Results as arrays with a row for each, and what every comparison of such rows needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from analysis.results import BinnedCurve, DiffusionResult, Interval, NumberOrMissing
from sequences.arrays import Floats, Integers

# The prior pulls two curves alike only as far as they are alike. So this part of a difference may
# be missing, or lie in another bin. benchmarks/findings.py measures how well that holds.
_PULLED_PART = 0.3


class OpenInterval(Interval):
    """If it is only a bound, its value and its other end are NaN here, and null in JSON."""

    value: NumberOrMissing
    low: NumberOrMissing
    high: NumberOrMissing


class Shift(OpenInterval):
    """How much higher a quantity is than in the reference, with a 95 % interval."""

    reference: NumberOrMissing  # the reference's own mean, which is geometric beside a `ratio`
    ratio: OpenInterval | None = None  # to the reference, for a quantity that is compared so

    @classmethod
    def around(cls, value: float, margin: float, reference: float) -> "Shift":
        """With an interval of `margin` on either side."""
        return cls(value=value, low=value - margin, high=value + margin, reference=reference)

    @property
    def shown(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.low > 0 or self.high < 0


class Change(BaseModel):
    """Some results minus those of a reference, in the mean and with 95 % intervals."""

    model_config = ConfigDict(frozen=True)

    d_inst: BinnedCurve
    reference_d_inst: list[float]
    quantities: dict[str, Shift]  # by the keys of `QUANTITIES`

    @property
    def has_curve(self) -> bool:
        """False for results that give only an exchange rate."""
        return bool(self.d_inst.value)

    def in_bin(self, index: int) -> Shift:
        """That of D_inst in one bin."""
        value = self.d_inst.value[index]
        return Shift.around(value, self.d_inst.high[index] - value, self.reference_d_inst[index])


def compared_curves(results: Sequence[DiffusionResult]) -> list[BinnedCurve]:
    """Each one's D_inst. If any gives only an exchange rate, all have a curve without bins."""
    if any(result.only_exchange for result in results):
        return [BinnedCurve(edges_us=[0.0], value=[], low=[], high=[])] * len(results)
    return [result.d_inst for result in results]


@dataclass(frozen=True)
class Estimates:
    """(rows, columns). A row is a sample or a moment, and a column a bin or a quantity."""

    value: Floats
    half_width: Floats  # of each one's own 95 % band

    @classmethod
    def of_curves(cls, curves: Sequence[BinnedCurve]) -> Self:
        """A column for each bin."""
        low, value, high = np.array([[c.low, c.value, c.high] for c in curves]).swapaxes(0, 1)
        return cls(value, (high - low) / 2)

    def __len__(self) -> int:
        return len(self.value)

    def only(self, rows: Integers) -> Self:
        """Those rows."""
        return type(self)(self.value[rows], self.half_width[rows])

    def joined(self, other: Self) -> Self:
        """The rows of both."""
        values, widths = (self.value, other.value), (self.half_width, other.half_width)
        return type(self)(np.vstack(values), np.vstack(widths))

    def averaged(self, edges_us: Sequence[float]) -> Self:
        """The mean over all bins as one column, which is D(t) at the last edge."""
        weights = np.diff(edges_us)[:, None] / (edges_us[-1] - edges_us[0])
        return type(self)(self.value @ weights, self.half_width @ weights)


def _in_bands(difference: Floats, half_width: Floats) -> float:
    """The root mean square of a difference, in units of the bands' half widths."""
    in_bands = difference / np.maximum(half_width, 1e-12)
    return float(np.sqrt(np.mean(in_bands**2))) if in_bands.size else 0.0


def bands_apart(difference: Floats, curves: Estimates) -> float:
    """How unlike curves with this difference are, in half widths of their own bands."""
    return _in_bands(difference, curves.half_width.mean(axis=0))


def prior_pull(difference: Floats, half_width: Floats, apart: float = 0) -> Floats:
    """How far the prior may have moved a difference between results with bands of this width.

    It is zero between like results, and never more than their two bands allow. A derived quantity
    is pulled unalike when the curves are `apart`, even if it has not changed itself: a lower D0
    hides wide pores, and so seems to lower the trapped fraction.
    """
    size = max(_in_bands(difference, half_width), apart)
    pull: Floats = half_width * min(_PULLED_PART * size, np.sqrt(2))
    return pull


def margin_of(difference: Floats, scatter: Floats, rows: Estimates, apart: float = 0) -> Floats:
    """Half the width of a difference's interval, from the margin that the rows' scatter gives.

    Values that mostly sit at zero, their bound, cannot scatter. Then their own bands count.
    """
    half_width = rows.half_width.mean(axis=0)
    pinned = np.mean(rows.value == 0, axis=0) > 0.5
    least = pinned * np.sqrt(2) * half_width
    margin: Floats = np.hypot(scatter, prior_pull(difference, half_width, apart)).clip(min=least)
    return margin


def as_curve(edges_us: Sequence[float], value: Floats, margin: Floats) -> BinnedCurve:
    """A difference in each bin, which unlike a diffusivity may be negative."""
    low, high = (value - margin).tolist(), (value + margin).tolist()
    return BinnedCurve(edges_us=list(edges_us), value=value.tolist(), low=low, high=high)
