"""What a table's columns were taken to be, and what a column of b says about its echoes."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from analysis.fits.diffusion import spin_echo_b_ms_per_um2
from analysis.fits.phasing import phased_alike
from analysis.played import Played
from instrument.files.tabular.gradients import StatedGradient
from instrument.files.tabular.headers import role, time_scale
from sequences.arrays import Floats
from sequences.notices import Notice, note

MAX_VALUES = 64_000_000  # of all repetitions together: 1 GB as complex numbers
FEWEST_ROWS = 4  # fewer can show a pattern by chance

_MOST_PASSES = 1_000
_LAW_AGREEMENT = 0.015  # of the largest b: what three digits of τ leave


@dataclass(frozen=True)
class SavedSet:
    """What a table says of one of its repetitions, beside the signal."""

    span_s: tuple[float, float] | None  # the times of its first point and its last
    temperature_c: float | None
    condition: str


@dataclass(frozen=True)
class Layout:
    """A table's values and axis."""

    kind: str  # in words
    values: NDArray[Any]
    x: Floats | None = None
    notes: list[Notice] = field(default_factory=list)
    x_header: str = ""
    columns: NDArray[Any] | None = None  # (repetitions, points), if `values` is their mean
    gradient: StatedGradient | None = None  # if the table itself states it
    parts: dict[str, "Layout"] = field(default_factory=dict)  # signals that may be unlike
    are_samples: bool = False  # the parts are named as different things
    stimulated_tau: Floats | None = None  # if `x` is the b of stimulated echoes with these τ
    played: Played | None = None  # if the table lists the steps that `columns` are of
    sets: dict[int, SavedSet] = field(default_factory=dict)  # then by number, one for each row

    @property
    def is_stimulated(self) -> bool:
        """Whether its column of b shows that."""
        return self.stimulated_tau is not None

    def shares_axis(self, other: "Layout") -> bool:
        """Whether both have the same times, or the same b."""
        if self.x is None or other.x is None:
            return False
        in_one_unit = time_scale(self.x_header) == time_scale(other.x_header)
        return in_one_unit and np.array_equal(self.x, other.x, equal_nan=True)

    def with_columns(self, parts: dict[str, "Layout"], are_samples: bool) -> Self:
        """With several signals side by side. Unless they are samples, they are repetitions."""
        columns = np.array([part.values for part in parts.values()])
        if np.iscomplexobj(columns):
            columns = phased_alike(columns)
        mean = columns.mean(axis=0)
        return replace(self, values=mean, columns=columns, parts=parts, are_samples=are_samples)


def _restarts(x: Floats) -> list[int]:
    """The rows at which the times fall, but for those where just one row is out of its place."""
    padded = np.concatenate([[-np.inf], x, [np.inf]])
    falls = np.flatnonzero(np.diff(x) < 0) + 1
    is_slip = (padded[falls - 1] < x[falls]) | (x[falls - 1] < padded[falls + 2])
    return list(falls[~is_slip].tolist())


def with_passes(series: Layout) -> Layout:
    """If its times start again, each pass becomes a part, so that unlike ones are not joined."""
    if series.parts or series.x is None or series.values.ndim != 1 or series.is_stimulated:
        return series
    starts = [0, *_restarts(series.x), series.x.size]
    if not 2 < len(starts) <= _MOST_PASSES or np.diff(starts).min() < FEWEST_ROWS:
        return series
    parts = {
        f"points {start + 1} to {end}": replace(
            series, x=series.x[start:end], values=series.values[start:end], notes=[]
        )
        for start, end in pairwise(starts)
    }
    said = f"The times start again, so the rows are read as {len(parts)} repetitions."
    notes = [*series.notes, note("columns-guessed", said)]
    first, *others = parts.values()
    if all(part.shares_axis(first) for part in others):
        return replace(first, notes=notes).with_columns(parts, are_samples=False)
    return replace(series, parts=parts, notes=notes)


def follows_powers(tau: Floats, b: Floats, powers: tuple[int, ...]) -> bool:
    """Whether b is a sum of these powers of τ, the first of them with a positive weight."""
    known = np.isfinite(tau) & np.isfinite(b)
    tau, b = tau[known], b[known]
    if tau.size <= len(powers) or not (tau.min() >= 0 < tau.max() and b.min() >= 0 < b.max()):
        return False
    terms, share = (tau[:, None] / tau.max()) ** np.array(powers), b / b.max()
    weights = np.linalg.lstsq(terms, share)[0]
    fits = np.abs(terms @ weights - share).max() < _LAW_AGREEMENT
    return bool(fits and weights[0] > 0 and weights.min() > -0.1)


def with_b_column(series: Layout, b: Floats, header: str, ms_per_um2: float | None) -> Layout:
    """For spin echoes b grows as τ³, and gives the gradient. Any other b becomes the axis."""
    assert series.x is not None
    tau = series.x / 2 if role(series.x_header) == "echo time" else series.x
    if follows_powers(tau, b, (3,)):
        to_ms, last = time_scale(series.x_header), np.nanargmax(np.where(np.isfinite(b), tau, -1))
        if to_ms is None or ms_per_um2 is None:
            return series
        with np.errstate(all="ignore"):
            square = b[last] * ms_per_um2 / spin_echo_b_ms_per_um2(tau[last] * to_ms, 1)
        t_per_m = math.sqrt(square) if 0 < square < math.inf else None
        return replace(series, gradient=StatedGradient("its values of b", t_per_m))
    is_stimulated = follows_powers(tau, b, (2, 3))
    how = "grows as τ², as for stimulated echoes" if is_stimulated else "does not grow as τ³"
    said = note("axis-is-b", f"The column of b {how}, so the signal is read against b, not τ.")
    return replace(
        series,
        x=b,
        x_header=header,
        stimulated_tau=tau if is_stimulated else None,
        notes=[*series.notes, said],
    )
