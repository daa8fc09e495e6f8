"""One quantity of several results, on the scale on which it is compared.

A result that gives only a bound counts at that bound. A difference that rests on it is then a bound
too, and shows a change only if every value beyond would show a larger one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.findings.causes import CAUSES
from analysis.findings.estimates import Estimates, OpenInterval, Shift
from analysis.findings.evidence import LEAST_SCATTER
from analysis.quantities import EXCHANGE_RATE, MEAN_D_INST, Quantity, comparable_quantities
from analysis.results import DiffusionResult
from sequences.arrays import Floats, Integers

_BOUND_FACTOR = 2.0  # within which a bound itself is taken to be known
# Vague values all lie near the prior's middle, and that agreement must not count as precision.
_LEAST_SCATTER_IN_BANDS = 0.25


@dataclass(frozen=True)
class Column:
    """`rows` are NaN where a result withholds the quantity."""

    quantity: Quantity
    rows: Estimates
    open_ends: Floats  # 1 for "at least", −1 for "at most", and 0 for a value

    @classmethod
    def of(cls, quantity: Quantity, results: Sequence[DiffusionResult]) -> Self:
        """In logarithms, if the quantity is compared by ratios."""
        found = map(quantity.compared, results)
        value, low, high = np.array([(one.value, one.low, one.high) for one in found], float).T
        open_ends: Floats = np.isnan(high).astype(float) - np.isnan(low)
        bound: Floats = np.fmax(low, high)
        around = bound, bound / _BOUND_FACTOR, bound * _BOUND_FACTOR
        value, low, high = np.where(open_ends != 0, around, np.array([value, low, high]))
        if _by_ratio(quantity):
            value, low, high = np.log(np.clip([value, low, high], 1e-12, None))
        return cls(quantity, Estimates(value[:, None], (high - low)[:, None] / 2), open_ends)

    @property
    def key(self) -> str:
        """That of its quantity."""
        return self.quantity.key

    @property
    def known(self) -> Integers:
        """The results that give a value or a bound."""
        return np.flatnonzero(np.isfinite(self.rows.value[:, 0]))

    @property
    def least_sd(self) -> float | None:
        """How well two samples may be believed to agree. None leaves that to the usual rule."""
        if self.key not in CAUSES:
            return None
        rows = self.rows.only(self.known)
        size = 1.0 if _by_ratio(self.quantity) else rows.value.mean()
        return float(max(LEAST_SCATTER * size, _LEAST_SCATTER_IN_BANDS * rows.half_width.mean()))

    def shift(self, reference: Integers, other: Integers, margin: float) -> Shift | None:
        """Between the means of those rows. None if their bounds leave it open either way."""
        level = float(self.rows.value[reference].mean())
        value = float(self.rows.value[other].mean()) - level
        open_ends = {*self.open_ends[other], *-self.open_ends[reference]} - {0}
        if len(open_ends) > 1:
            return None
        parts = {
            "value": math.nan if open_ends else value,
            "low": math.nan if -1 in open_ends else value - margin,
            "high": math.nan if 1 in open_ends else value + margin,
        }
        ratio = None
        if _by_ratio(self.quantity):
            level, factors = (
                math.exp(level),
                {part: math.exp(min(n, 99)) for part, n in parts.items()},
            )
            ratio = OpenInterval(**factors)
            parts = {part: level * (factor - 1) for part, factor in factors.items()}
        level = math.nan if self.open_ends[reference].any() else level
        return Shift(**parts, reference=level, ratio=ratio)


def _by_ratio(quantity: Quantity) -> bool:
    return quantity.key in CAUSES and quantity.scale == "log"


def columns_of(results: Sequence[DiffusionResult]) -> list[Column]:
    """The mean of D_inst, and each quantity of which any result gives a value or a bound."""
    if any(result.only_exchange for result in results):
        return [Column.of(EXCHANGE_RATE, results)]
    curves = Estimates.of_curves([result.d_inst for result in results])
    mean = Column(MEAN_D_INST, curves.averaged(results[0].d_inst.edges_us), np.zeros(len(curves)))
    columns = (Column.of(quantity, results) for quantity in comparable_quantities(*results))
    return [mean, *(column for column in columns if column.known.size)]
