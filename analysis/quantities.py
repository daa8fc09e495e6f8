"""The one table of the single numbers that a result gives.

Results, the terminal, reports, exports, the list of runs, groups, courses and the console all
follow `QUANTITIES`, so a new quantity is one more entry at its end.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from analysis.inversion import cells, materials
from analysis.inversion.limiting_laws import exponents, short_time_draws
from analysis.inversion.solution import PoolDraws, Solution, geometric_means
from analysis.inversion.trapped import trapped_fractions, typical_radii_um
from analysis.kernels import bin_means
from analysis.options import AnalysisOptions
from analysis.played import Played
from analysis.results import DiffusionResult, Interval, QuantityEstimate, summarise
from sequences.arrays import Floats
from sequences.errors import InputError

# Past these, an interval is vague: its middle says more of the prior than of the sample.
_WIDEST_SHARE = 0.25
_WIDEST_RATIO = 4.0
_WIDEST_OVER_VALUE = 1.5
_LEAST_DEFINED = 0.95  # of the draws
_CLEAR_TORTUOSITY = 1.1
_QUICK_ANALYSIS = "This quick analysis leaves out the derived quantities."
_UNBOUNDED = (-math.inf, math.inf)

# Equally likely draws, NaN where a draw has no such thing; or a summary; or why there is neither.
Measured = Floats | Interval | QuantityEstimate | str


@dataclass(frozen=True)
class Inverted:
    """One inversion: what was played and assumed, its draws, and its result so far."""

    played: Played
    options: AnalysisOptions
    solution: Solution
    result: DiffusionResult


@dataclass(frozen=True)
class Quantity:
    """A number that a result may give. Its `key` ends in its unit.

    It comes from `measure`, or else from `place`. With neither, another analysis supplies it to
    `with_quantities`.
    """

    key: str
    name: str
    unit: str
    place: str = ""  # its attribute in a result; with a `measure`, that in older results
    measure: Callable[[Inverted], Measured] | None = None
    withheld: str = "This analysis does not give it."  # the reason, unless `measure` has its own
    scale: Literal["share", "log", "linear"] = "linear"  # on which a vague interval is told
    # The lowest and highest value that the steps can tell apart. Past one, only a bound is given.
    resolved: Callable[[Inverted], tuple[float, float]] = lambda _: _UNBOUNDED
    resolved_in_place: Callable[[DiffusionResult], tuple[float, float]] = lambda _: _UNBOUNDED
    headline: Callable[[DiffusionResult], bool] = lambda _: False  # shown beside the curve
    column: str = ""  # its released name in exports, without the unit, if that is not its key
    # Where it stands even when withheld. Comparisons read that: to drop samples would bias them.
    never_withheld: str = ""
    # Its value in every draw, also of the prior, for a result that gives it. `measure` serves too.
    draws: Callable[[Inverted], Floats] | None = None

    @property
    def caption(self) -> str:
        """Its name with its unit."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def unit_in_names(self) -> str:
        """Such as "um2_per_ms"."""
        spelled = self.unit.translate(str.maketrans({"µ": "u", "²": "2", "/": "_per_", " ": "_"}))
        return spelled.lower()

    def estimate(self, result: DiffusionResult) -> QuantityEstimate:
        """What that result says of it. One that was stored without it may hold it in its place."""
        return result.quantities.get(self.key) or self._in_place(result)

    def compared(self, result: DiffusionResult) -> QuantityEstimate:
        """The estimate that groups and courses use."""
        found = _interval_at(result, self.never_withheld)
        return self.summarised(found) if found else self.estimate(result)

    def of(self, result: DiffusionResult) -> Interval | None:
        """The interval that groups and courses use. None if it is withheld, or only a bound."""
        return self.compared(result).interval

    def draws_in(self, inverted: Inverted) -> Floats | None:
        """Its value in each of the solution's draws. None if it does not come from them."""
        found = source(inverted) if (source := self.draws or self.measure) else None
        return found if isinstance(found, np.ndarray) else None

    def summarised(
        self, measured: Measured, resolved: tuple[float, float] = _UNBOUNDED
    ) -> QuantityEstimate:
        """A value with its interval; or a bound, where the interval leaves what is `resolved`."""
        if isinstance(measured, QuantityEstimate):
            return measured.model_copy(update={"unit": self.unit})
        if isinstance(measured, str):
            return QuantityEstimate(withheld=measured)
        if (found := measured if isinstance(measured, Interval) else _of_draws(measured)) is None:
            return QuantityEstimate(withheld=self.withheld)
        least, most = resolved
        under = found.low < least or math.isinf(found.low)
        over = found.high > most or math.isinf(found.high)
        if not (under or over):
            return QuantityEstimate(**dict(found), unit=self.unit, vague=self._is_vague(found))
        bound = min(found.low, most) if over else max(found.high, least)
        if (under and over) or math.isinf(bound):
            return QuantityEstimate(withheld="The data set no bound on it.")
        low, high = (bound, None) if over else (None, bound)
        return QuantityEstimate(low=low, high=high, unit=self.unit)

    def _is_vague(self, found: Interval) -> bool:
        return {
            "share": found.high - found.low > _WIDEST_SHARE,
            "log": found.high > _WIDEST_RATIO * found.low,
            "linear": found.high - found.low > _WIDEST_OVER_VALUE * abs(found.value),
        }[self.scale]

    def _in_place(self, result: DiffusionResult) -> QuantityEstimate:
        if not result.usable:
            return self.summarised("The result has no D_inst.")
        if found := _interval_at(result, self.place):
            return self.summarised(found, self.resolved_in_place(result))
        if self.measure and not self.place.startswith("derived."):
            return self.summarised("The result is older than this quantity: analyse it again.")
        if self.place.startswith("derived.") and result.derived is None:
            return self.summarised(_QUICK_ANALYSIS)
        return self.summarised(self.withheld)


def _interval_at(result: DiffusionResult, place: str) -> Interval | None:
    """A part on the way may be None, or still plain JSON."""
    found: Any = result
    for name in place.split("."):
        found = found.get(name) if isinstance(found, dict) else getattr(found, name, None)
    return None if found is None else Interval.model_validate(found)


def _of_draws(draws: Floats) -> Interval | None:
    defined = draws[~np.isnan(draws)]
    if len(defined) < _LEAST_DEFINED * len(draws):
        return None
    if np.isfinite(defined).all():
        return Interval.of(defined)
    value, low, high = np.quantile(defined, [0.5, 0.025, 0.975], method="nearest")
    return Interval(value=value, low=low, high=high)


def _over_all_bins(inverted: Inverted) -> Floats:
    edges_us = inverted.result.d_inst.edges_us
    return bin_means(inverted.solution.basis, np.array([edges_us[0], edges_us[-1]]) / 1000)


def _mean_d_inst(inverted: Inverted) -> Interval:
    solution, mean = inverted.solution, _over_all_bins(inverted)
    band = summarise(solution.draws @ mean, solution.weights @ mean)
    return Interval(**{part: numbers[0] for part, numbers in band.items()})


def _pools(inverted: Inverted) -> PoolDraws:
    assert inverted.solution.pools  # only a method with pools has a prior
    return inverted.solution.pools


def _short_time(inverted: Inverted) -> tuple[Floats, Floats]:
    law = inverted.result.derived.short_time if inverted.result.derived else None
    assert law
    assert inverted.result.sensitivity
    return short_time_draws(inverted.solution, inverted.result.sensitivity.from_us, law.to_us)


def _exponents(inverted: Inverted) -> Floats:
    law = inverted.result.derived.power_law if inverted.result.derived else None
    assert law
    return exponents(inverted.solution, law.from_us, law.to_us)


def _of_all_liquid(name: str) -> Callable[[Inverted], Floats]:
    return lambda one: geometric_means(_pools(one).fractions, getattr(_pools(one), name))


def _slow_fraction(inverted: Inverted) -> Measured:
    if (pools := inverted.solution.pools) is None:
        return 'It needs the method "modes".'
    if inverted.result.needs_calibration and not inverted.result.calibrated:
        return "It needs a calibration: imperfect pulses look like slow liquid."
    shares: Floats = (pools.fractions * ~pools.is_quick).sum(axis=1).clip(max=1)
    return shares


def _t1_seen_ms(result: DiffusionResult) -> tuple[float, float]:
    return (result.relaxation and result.relaxation.t1_seen_ms) or _UNBOUNDED


def _tortuosity(inverted: Inverted) -> Measured:
    if inverted.result.needs_calibration and not inverted.result.calibrated:
        return "It needs a calibration: imperfect pulses look like walls."
    return materials.tortuosities(inverted.solution, bool(inverted.result.d0_given))


def _surface(inverted: Inverted) -> Measured:
    """A porous solid's comes from its pools, and any other's from the short-time law."""
    result = inverted.result
    if _is_porous(result) and not isinstance(_tortuosity(inverted), str):
        return _each_surface(inverted)
    if result.derived is None:
        return _QUICK_ANALYSIS
    law = result.derived.short_time
    return law.surface_to_volume_per_um if law else _NO_WALLS


def _each_surface(inverted: Inverted) -> Floats:
    if _is_porous(inverted.result):
        return materials.surfaces_per_um(_pools(inverted))
    return _short_time(inverted)[0]


def _resolved_surfaces(inverted: Inverted) -> tuple[float, float]:
    if _is_porous(result := inverted.result) and result.sensitivity:
        return materials.resolved_surfaces_per_um(inverted.solution, result.sensitivity)
    return _UNBOUNDED


def _is_porous(result: DiffusionResult) -> bool:
    return result.material == "porous"


def _is_emulsion(result: DiffusionResult) -> bool:
    return result.material == "emulsion"


def _is_not_free(result: DiffusionResult) -> bool:
    """Porous solids and emulsions have headlines of their own."""
    has_own = _is_porous(result) or _is_emulsion(result)
    return result.verdict in ("restricted", "mixture") and not has_own


def is_level_but_hindered(result: DiffusionResult) -> bool:
    """Whether D_inst is not seen to fall, and yet lies clearly below the given D0."""
    least = result.quantities.get("tortuosity", QuantityEstimate()).low or 1.0
    return result.verdict in ("free", "undecided") and least > _CLEAR_TORTUOSITY


_NO_WALLS = "The data show no fall of D_inst that the short-time law describes."

MEAN_D_INST = Quantity(
    "mean_d_inst_um2_per_ms", "Mean D_inst", "µm²/ms", "d_inst.mean", _mean_d_inst,
    draws=lambda one: one.solution.draws @ _over_all_bins(one)[:, 0],
)  # fmt: skip
D0 = Quantity(
    "d0_um2_per_ms", "D0", "µm²/ms", "derived.d0_um2_per_ms",
    draws=lambda one: one.solution.d0_draws,
)  # fmt: skip
TRAPPED_FRACTION = Quantity(
    "trapped_fraction", "Trapped fraction", "", "derived.trapped.fraction",
    withheld="The data allow next to no trapped liquid, or nearly any amount.",
    scale="share", headline=_is_not_free, never_withheld="trapped_fraction",
    draws=lambda one: trapped_fractions(_pools(one)),
)  # fmt: skip
EXCHANGE_RATE = Quantity(
    "exchange_rate_per_s", "Exchange rate", "per s", withheld="It needs steps with a mixing time.",
    scale="log", headline=lambda result: result.exchange is not None,
)  # fmt: skip

# Exports take their new columns in this order, so a new entry goes last.
_TABLE = (
    MEAN_D_INST,
    D0,
    Quantity("d_infinity_um2_per_ms", "D∞", "µm²/ms", "derived.d_infinity_um2_per_ms",
             draws=lambda one: one.solution.d_inst_draws(np.inf)),
    Quantity("surface_to_volume_per_um", "S/V", "per µm",
             "derived.short_time.surface_to_volume_per_um", _surface, _NO_WALLS, "log",
             draws=_each_surface, resolved=_resolved_surfaces, headline=_is_porous),
    Quantity("permeability_um_per_ms", "κ of the short-time law", "µm/ms",
             "derived.short_time.permeability_um_per_ms", withheld=_NO_WALLS, scale="log",
             draws=lambda one: _short_time(one)[1]),
    Quantity("exponent", "Long-time exponent", "", "derived.power_law.exponent",
             withheld="The data show no power law.", column="power_law_exponent", draws=_exponents),
    TRAPPED_FRACTION,
    Quantity("radius_um", "Typical pore radius", "µm", "derived.trapped.radius_um",
             withheld="The data show no trapped liquid in pores of about one size.", scale="log",
             column="trapped_radius", draws=lambda one: typical_radii_um(_pools(one))),
    Quantity("t1_ms", "T1", "ms", "relaxation.whole.t1_ms", draws=_of_all_liquid("t1_ms"),
             resolved_in_place=_t1_seen_ms,
             withheld="It needs steps with different recovery times.", scale="log"),
    Quantity("t2_ms", "T2", "ms", "relaxation.whole.t2_ms", draws=_of_all_liquid("t2_ms"),
             withheld="It needs steps with a readout.", scale="log"),
    Quantity("slow_fraction", "Slow fraction", "", "relaxation.slow.fraction", _slow_fraction,
             scale="share", headline=_is_not_free),
    EXCHANGE_RATE,
    Quantity("residence_ms", "Residence time", "ms",
             measure=lambda one: cells.residences_ms(one.solution), scale="log",
             draws=lambda one: cells.each_residence_ms(_pools(one)),
             resolved=lambda _: cells.RESOLVED_RESIDENCES_MS, headline=_is_not_free),
    Quantity("cell_radius_um", "Cell radius", "µm",
             measure=lambda one: cells.radii_um(one.solution), scale="log",
             draws=lambda one: cells.each_radius_um(_pools(one)), headline=_is_not_free),
    Quantity("membrane_permeability_um_per_s", "Membrane permeability", "µm/s",
             measure=lambda one: cells.permeabilities_um_per_s(one.solution), scale="log",
             draws=lambda one: cells.each_permeability_um_per_s(_pools(one)),
             resolved=lambda one: cells.resolved_permeabilities_um_per_s(one.solution)),
    Quantity("tortuosity", "Tortuosity", "", measure=_tortuosity, scale="log",
             draws=lambda one: materials.each_tortuosity(one.solution),
             resolved=lambda one: materials.resolved_tortuosities(one.solution),
             headline=lambda result: _is_porous(result) or is_level_but_hindered(result)),
    Quantity("oil_fraction", "Oil fraction", "",
             measure=lambda one: materials.oil_fractions(one.solution), scale="share",
             draws=lambda one: materials.each_oil_fraction(_pools(one)), headline=_is_emulsion),
    Quantity("drop_radius_um", "Radius of the water drops", "µm",
             measure=lambda one: materials.drop_radii_um(one.solution), scale="log",
             draws=lambda one: materials.each_drop_radius_um(_pools(one)),
             resolved=lambda one: materials.resolved_drop_radii_um(one.solution),
             headline=_is_emulsion),
)  # fmt: skip
QUANTITIES = {quantity.key: quantity for quantity in _TABLE}


def quantity_named(key: str) -> Quantity:
    """The entry with this key, which a user may have mistyped."""
    if not isinstance(key, str) or key not in QUANTITIES:
        raise InputError(
            f"There is no quantity {key!r:.80}.", f"Name one of {', '.join(QUANTITIES)}."
        )
    return QUANTITIES[key]


def with_quantities(
    result: DiffusionResult,
    inverted: Inverted | None = None,
    supplied: Mapping[str, Measured] | None = None,
) -> DiffusionResult:
    """The result with an estimate of every quantity. Those that cannot be made anew are kept.

    `supplied` holds, by their keys, those that another analysis than the inversion has found.
    """

    def estimate(quantity: Quantity) -> QuantityEstimate:
        if supplied and quantity.key in supplied:
            return quantity.summarised(supplied[quantity.key])
        if quantity.measure and inverted:
            return quantity.summarised(quantity.measure(inverted), quantity.resolved(inverted))
        if quantity.place and not quantity.measure:
            return quantity._in_place(result)
        return quantity.estimate(result)

    estimates = {key: estimate(quantity) for key, quantity in QUANTITIES.items()}
    return result.model_copy(update={"quantities": estimates})


def headline_quantities(*results: DiffusionResult) -> list[Quantity]:
    """Those that stand beside the curve of any of these results."""
    return [
        quantity
        for quantity in QUANTITIES.values()
        if any(quantity.headline(one) and not quantity.estimate(one).withheld for one in results)
    ]


def plotted_quantities(*results: DiffusionResult) -> list[Quantity]:
    """Those of the headline, and those that comparisons have even where they are withheld."""
    headline = headline_quantities(*results)
    return [
        quantity
        for quantity in QUANTITIES.values()
        if quantity in headline or (quantity.never_withheld and all(map(quantity.of, results)))
    ]


def chosen_quantities(
    keys: str | Iterable[str] | None, *results: DiffusionResult
) -> list[Quantity]:
    """Those that a user has named, or else the usual ones. One that no result gives is refused."""
    if not keys:
        return plotted_quantities(*results)
    named = keys.replace(",", " ").split() if isinstance(keys, str) else keys
    chosen = list(dict.fromkeys(map(quantity_named, named)))
    for quantity in chosen:
        if results and all(reasons := [quantity.compared(result).withheld for result in results]):
            raise InputError(f"No point gives {quantity.key}. {reasons[0]}", "Plot another.")
    return chosen


def comparable_quantities(*results: DiffusionResult) -> list[Quantity]:
    """Those that may be compared beside the curves. A given D0 would compare what was typed."""
    left_out = [MEAN_D_INST, *([D0] if any(one.d0_given for one in results) else [])]
    return [quantity for quantity in QUANTITIES.values() if quantity not in left_out]
