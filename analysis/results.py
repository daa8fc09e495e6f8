"""What an analysis returns. Every `low` and `high` bounds a 95 % interval.

Diffusivities are in µm²/ms. A number that is missing is NaN here and null in JSON.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    PlainSerializer,
    model_serializer,
    model_validator,
)

from analysis.model_choice import MaterialName
from analysis.steadiness import Steadiness
from sequences.arrays import Floats
from sequences.notices import Notice, warnings_among

# Rises whenever the same echoes would give other numbers. Results older than 3 hold no version.
ANALYSIS_VERSION = 5
_LEAST_RELATIVE_ERROR = 1e-3  # no gradient or D0 is known better, so no band has zero width

Method = Literal["modes", "paper"]
# "restricted": D_inst falls within the times that the train sees. "mixture": no fall is shown, but
# the liquid moves at several speeds. "free": both are ruled out. "undecided": none of these.
Verdict = Literal["restricted", "mixture", "free", "undecided"]
NumberOrMissing = Annotated[
    float,
    BeforeValidator(lambda number: math.nan if number is None else number),
    PlainSerializer(lambda number: number if math.isfinite(number) else None, when_used="json"),
]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


def _central_95_percent(draws: Floats) -> Floats:
    """The ends that `np.quantile` gives for each column, in a quarter of its time."""
    places, ordered = np.array([0.025, 0.975]) * (len(draws) - 1), np.sort(draws, axis=0)
    under, over = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    ends = under + (places % 1)[:, None] * (over - under)
    return np.where(np.isnan(ordered[-1]), np.nan, ends)


def summarise(draws: Floats, value: Floats) -> dict[str, list[float]]:
    """The fields of a `Band`, from a column of equally likely draws for each entry of `value`."""
    low, high = _central_95_percent(draws)
    value = value.clip(min=0)  # rounding can leave a bin of zero just below it
    margin = _LEAST_RELATIVE_ERROR * value
    return {
        "value": value.tolist(),
        "low": (np.minimum(low, value) - margin).clip(min=0).tolist(),
        "high": (np.maximum(high, value) + margin).tolist(),
    }


class Interval(_Record):
    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """The median of equally likely draws, with their central 95 %."""
        value, low, high = np.quantile(draws, [0.5, 0.025, 0.975])
        return cls(value=value, low=low, high=high)


class QuantityEstimate(_Record):
    """One entry of a result's `quantities`: a value with its interval, a bound, or `withheld`.

    A bound has only `low` ("at least") or only `high` ("at most").
    """

    value: float | None = None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    vague: bool = False  # the interval is so wide that views show it without the value
    withheld: str | None = None  # the reason
    narrowed: float | None = (
        None  # as in `PriorBand`; None where it has no prior, or none was drawn
    )
    mostly_prior: bool = False

    @property
    def interval(self) -> Interval | None:
        """None if it is withheld, or only a bound."""
        if self.value is None or self.low is None or self.high is None:
            return None
        return Interval(value=self.value, low=self.low, high=self.high)

    @model_serializer
    def _numbers_or_reason(self) -> dict[str, Any]:
        if self.withheld:
            return {"withheld": self.withheld}
        return {name: part for name, part in self if name != "withheld"}


class Band(_Record):
    value: list[NumberOrMissing]
    low: list[NumberOrMissing]
    high: list[NumberOrMissing]


class BinnedCurve(Band):
    """Means between neighbouring edges."""

    edges_us: list[float]

    @property
    def bin_names(self) -> list[str]:
        """Such as "0-50", in µs."""
        return [f"{start_us:g}-{end_us:g}" for start_us, end_us in pairwise(self.edges_us)]

    @property
    def centres_us(self) -> Floats:
        """Of the bins."""
        return np.convolve(self.edges_us, [0.5, 0.5], "valid")

    @property
    def mean(self) -> Interval:
        """Over all bins. The bounds are the means of theirs, and so on the wide side."""
        parts = np.average([self.value, self.low, self.high], 1, np.diff(self.edges_us))
        return Interval(value=parts[0], low=parts[1], high=parts[2])

    def as_cells(self) -> dict[str, float]:
        """Each bin's value and bounds, under the names of their columns in a table."""
        return {
            f"d_inst_{name}us_{part}_um2_per_ms": getattr(self, part)[index]
            for index, name in enumerate(self.bin_names)
            for part in ("value", "low", "high")
        }


class PriorBand(Band):
    """The median and the band of each bin before the data, and what the data made of that band."""

    narrowed: list[NumberOrMissing]  # the part of its width that they took away
    mostly_prior: list[bool]


@dataclass(frozen=True)
class Draws:
    """Equally likely draws, a row each. A quantity is NaN in a draw that has no such thing."""

    d_inst: Floats  # (draws, bins)
    quantities: dict[str, Floats]


class TimeCurve(Band):
    time_us: list[float]


class Spectrum(Band):
    frequency_khz: list[float]  # ω/2π


class FittedDecay(_Record):
    """One entry for each echo that was used. Signals are fractions of `i0`."""

    echo: list[int]  # counted from 1
    time_us: list[float]
    b_ms_per_um2: list[float]
    measured: list[float]
    corrected: list[float]  # for A_p(n) and relaxation
    corrected_sd: list[float]  # from noise alone
    fitted: list[float]  # to be compared with `corrected`
    i0: float  # in the units of the amplitudes
    discounted: list[int] = []  # those of `echo` that were given little weight, or none
    # With readouts or several recoveries, `echo` counts points, and these say what each one is.
    step: list[int] | None = None  # counted from 1 among those that are analysed
    recovery_ms: list[float | None] | None = None
    readout_ms: list[float] | None = None  # the middle of its block


class FitQuality(_Record):
    noise_sd: float  # of one echo of the mean decay, in the units of the amplitudes
    noise_source: Literal["raw data", "residuals"]
    snr: float  # of the first echo
    # The mean of ((corrected − fitted)/corrected_sd)² over the points that are not discounted.
    reduced_chi_squared: float | None  # None when the noise came from the residuals
    poor: bool
    step_scatter: float | None = None  # the SD that whole steps were taken to have, as a fraction


class Sensitivity(_Record):
    """The sum of C_n(t) over the echoes used, with its peak at 1, and the times to trust."""

    time_us: list[float]
    weight: list[float]
    from_us: float
    to_us: float


class ShortTimeLaw(_Record):
    """D(t) = D0·[1 − (S/V)·(4√(D0·t)/(9√π) − κt)], fitted up to `to_us`."""

    surface_to_volume_per_um: Interval
    pore_size_um: Interval  # 6V/S
    permeability_um_per_ms: Interval
    to_us: float
    d0_um2_per_ms: Interval | None = None  # of the liquid at the walls, which S/V rests on


class PowerLaw(_Record):
    """D(t) − D∞ ∝ t^(−exponent), fitted between the two times."""

    exponent: Interval
    from_us: float
    to_us: float


class TwoPools(_Record):
    """The sample in brief: trapped liquid, as in `TrappedLiquid`, beside the rest."""

    restricted_fraction: Interval
    radius_um: Interval
    d0_um2_per_ms: Interval  # of the solvent
    fitted: list[float]  # to be compared with `FittedDecay.corrected`
    preferred: bool  # the data rule out a single pool


class RadiusSpread(Band):
    """The part of all the liquid that is trapped in pores with radii between neighbouring edges.

    The first class also takes all smaller pores.
    """

    edges_um: list[float]


class TrappedLiquid(_Record):
    """Liquid that keeps less than a tenth of the solvent's D0 at long times.

    Pores count as spheres. The echoes cannot see those wider than `widest_radius_um`, so liquid
    in them is not counted.
    """

    fraction: Interval  # of all the liquid
    widest_radius_um: float
    radius_um: Interval | None  # the geometric mean over the trapped liquid
    spread: RadiusSpread | None
    d0_um2_per_ms: Interval | None = None  # of the trapped liquid, which the radius rests on


class Derived(_Record):
    """A law that does not hold for this sample is None, and `notes` says why."""

    d_inst_um2_per_ms: TimeCurve
    d_um2_per_ms: TimeCurve  # D(t)
    msd_um2: TimeCurve  # along the gradient
    re_d_omega_um2_per_ms: Spectrum
    d0_um2_per_ms: Interval  # of the solvent
    d_infinity_um2_per_ms: Interval
    short_time: ShortTimeLaw | None
    power_law: PowerLaw | None
    two_pools: TwoPools | None
    notes: list[str]
    trapped: TrappedLiquid | None = None
    mean_d0_um2_per_ms: Interval | None = None  # over all the liquid: where the curve starts


class RelaxationTimes(_Record):
    """Geometric means over part of the liquid. None for a time that the steps cannot show."""

    fraction: Interval  # of all the liquid
    t1_ms: Interval | None
    t2_ms: Interval | None


class Relaxation(_Record):
    """Of all the liquid and, where the data show both, of its quick and its slow part.

    The quick part keeps over 70 % of the solvent's D0 at the longest time seen.
    """

    whole: RelaxationTimes
    quick: RelaxationTimes | None
    slow: RelaxationTimes | None
    t1_seen_ms: tuple[float, float] | None = None  # beyond these, a T1 is only a bound


class ExchangeCurve(_Record):
    """The points with one pair of heights. Signals are fractions of the largest of all."""

    kind: Literal["mid", "end"]
    tau1_ms: float
    tau2_ms: float
    tm_ms: list[float]
    measured: list[float]
    fitted: list[float]
    smooth_tm_ms: list[float]  # at which `smooth` draws the fit
    smooth: list[float]


class Exchange(_Record):
    """What the steps that store along z show. Without a rate, `withheld` says why."""

    estimator: Literal["spread", "paper"]
    mixing_times_ms: list[float]  # those measured
    rate_per_s: Interval | None = None
    withheld: str | None = None
    one_rate: bool | None = None  # whether a single exponential describes the data
    steady: bool = True  # false if the sample changed within a set, or between those averaged
    curves: list[ExchangeCurve] = []


class DiffusionResult(_Record):
    """`usable` is false without a curve: for a repetition that `analyze_each` could not analyse,
    and for steps that all store along z, which give only `exchange`.

    Its `d_inst` is then missing in every bin, `notices` says why, and what follows is None.
    """

    format_version: Literal[1] = 1
    method: Method
    calibrated: bool
    usable: bool = True
    repetitions: int = 1
    d_inst: BinnedCurve
    warnings: list[str]
    restricted: bool | None = None  # whether the verdict is "restricted"
    restricted_probability: float | None = None  # method "modes" only
    regularisation: float | None = None  # λ, method "paper" only
    decay: FittedDecay | None = None
    quality: FitQuality | None = None
    sensitivity: Sensitivity | None = None
    derived: Derived | None = None
    verdict: Verdict | None = None
    steady: bool = True  # false if the repetitions averaged disagree beyond their noise
    steadiness: Steadiness | None = None  # None if there was nothing to compare
    spin_echoes: bool = False  # a series of single echoes, which needs no calibration
    d0_given: bool | None = None  # false if none was given, or the decay overruled it
    selected: str = ""  # the repetitions behind it, such as "1-10,12"
    calibrant: str | None = None  # the pure liquid that this is a run of, as its name says
    left_in_coil: bool = False  # the decay is the calibrant's, though the run claims another sample
    calibration_in_doubt: bool = False
    notices: list[Notice] = []
    analysis_version: int | None = None
    # The sample may be a mixture, and one recovery time cannot show how much of each pool there is.
    t1_weighted: bool | None = None
    trapped_fraction: Interval | None = None  # as in `derived.trapped`, but never withheld
    relaxation: Relaxation | None = None  # found from recoveries and readouts
    needs_calibration: bool = True  # false if it rests on single heights alone
    # By the keys of `analysis.quantities.QUANTITIES`. Older results have none, or fewer.
    quantities: dict[str, QuantityEstimate] = {}
    exchange: Exchange | None = None
    prior: PriorBand | None = None  # of `d_inst`, by the method "modes" with `derived`
    seed: int | None = None
    libraries: dict[str, str] = {}  # their versions
    material: MaterialName | None = None  # the chosen model's, or one that the data make likely
    model_evidence: dict[str, float] | None = None  # each one's chance, from equal ones at first
    # Of the "posterior" and the "prior", if the options ask for them. No JSON holds them.
    kept_draws: dict[str, InstanceOf[Draws]] | None = Field(default=None, exclude=True, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_what_older_results_lack(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        known = {"notices": values.get("warnings", [])}
        return known | {"needs_calibration": not values.get("spin_echoes")} | values

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        """With these in place of its own, each once, and `warnings` to match."""
        kept = list(dict.fromkeys(map(Notice.of, notices)))
        return self.model_copy(update={"notices": kept, "warnings": warnings_among(kept)})

    def has(self, code: str) -> bool:
        """Whether one of its notices has this code."""
        return any(notice.code == code for notice in self.notices)

    @property
    def only_exchange(self) -> bool:
        """Whether its steps all store along z, so that views show `exchange` for the curve."""
        return self.exchange is not None and not self.usable

    @property
    def analysed(self) -> bool:
        """Whether it has a curve, or else a finding on exchange."""
        return self.usable or self.only_exchange

    @property
    def shown_as_calibrant(self) -> bool:
        """A calibrant's uncalibrated curve shows the pulses, so views leave it out."""
        return self.calibrant is not None and not self.calibrated

    @property
    def shown_notices(self) -> list[Notice]:
        """That a calibrant's run is uncalibrated goes without saying."""
        if not self.shown_as_calibrant:
            return self.notices
        if self.analysis_version is None and self.notices and self.notices[0].code == "stored":
            return self.notices[1:]  # stored without codes, when that warning always came first
        return [notice for notice in self.notices if notice.code != "uncalibrated"]

    @property
    def shown_warnings(self) -> list[Notice]:
        """Those of `shown_notices` that are no mere notes."""
        return warnings_among(self.shown_notices)

    @property
    def marks(self) -> list[str]:
        """What a legend must say beside the curve."""
        uncalibrated = self.needs_calibration and not self.calibrated
        marks = {
            "uncalibrated": uncalibrated,
            "not steady": not self.steady,
            "like the calibrant": self.left_in_coil,
            "calibration in doubt": self.calibration_in_doubt,
            "short T2": self.has("large-short-t2-pool"),
            "poor fit": not uncalibrated and self.quality is not None and self.quality.poor,
        }
        return [mark for mark, holds in marks.items() if holds]

    @property
    def trusted(self) -> bool:
        """Whether nothing speaks against reading the curve as that of the sample."""
        return self.usable and not self.marks
