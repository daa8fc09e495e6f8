"""Results as named arrays with a row for each, which every export format is written from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from analysis.quantities import QUANTITIES, Quantity
from analysis.results import DiffusionResult
from sequences.arrays import Floats

if TYPE_CHECKING:
    import xarray

Axis = Literal["bin", "echo", "time", "frequency", "radius", "stored"]
Metadata = Mapping[str, str | float | bool]
Times = Sequence[Mapping[str, Any]]  # `started_utc` and `elapsed_s` of each result

# The variables in the order of their released columns. A key of `QUANTITIES` stands for that
# quantity. Any other row has its axis (None for one number a result), name, unit and place in a
# result. A place that ends in * holds a value with its 95 % bounds.
_RELEASED: tuple[str | tuple[Axis | None, str, str, str], ...] = (
    ("bin", "d_inst", "um2_per_ms", "d_inst*"),
    "d0_um2_per_ms",
    "d_infinity_um2_per_ms",
    "surface_to_volume_per_um",
    (None, "pore_size", "um", "derived.short_time.pore_size_um*"),
    "permeability_um_per_ms",
    (None, "short_time_law_to", "us", "derived.short_time.to_us"),
    "exponent",
    (None, "power_law_from", "us", "derived.power_law.from_us"),
    (None, "power_law_to", "us", "derived.power_law.to_us"),
    (None, "two_pools_restricted_fraction", "", "derived.two_pools.restricted_fraction*"),
    (None, "two_pools_radius", "um", "derived.two_pools.radius_um*"),
    (None, "two_pools_d0", "um2_per_ms", "derived.two_pools.d0_um2_per_ms*"),
    (None, "two_pools_preferred", "", "derived.two_pools.preferred"),
    "trapped_fraction",
    "radius_um",
    (None, "trapped_widest_radius", "um", "derived.trapped.widest_radius_um"),
    (None, "restricted", "", "restricted"),
    (None, "restricted_probability", "", "restricted_probability"),
    (None, "sensitive_from", "us", "sensitivity.from_us"),
    (None, "sensitive_to", "us", "sensitivity.to_us"),
    (None, "snr", "", "quality.snr"),
    (None, "reduced_chi_squared", "", "quality.reduced_chi_squared"),
    (None, "poor_fit", "", "quality.poor"),
    (None, "regularisation", "", "regularisation"),
    (None, "repetitions", "", "repetitions"),
    (None, "calibrated", "", "calibrated"),
    (None, "usable", "", "usable"),
    (None, "steady", "", "steady"),
    (None, "d0_given", "", "d0_given"),
    (None, "spin_echoes", "", "spin_echoes"),
    "t1_ms",
    "t2_ms",
    ("echo", "echo_number", "", "decay.echo"),
    ("echo", "echo_time", "us", "decay.time_us"),
    ("echo", "b", "ms_per_um2", "decay.b_ms_per_um2"),
    ("echo", "measured", "", "decay.measured"),
    ("echo", "corrected", "", "decay.corrected"),
    ("echo", "corrected_sd", "", "decay.corrected_sd"),
    ("echo", "fitted", "", "decay.fitted"),
    ("echo", "step", "", "decay.step"),
    ("echo", "recovery", "ms", "decay.recovery_ms"),
    ("echo", "readout_time", "ms", "decay.readout_ms"),
    ("time", "time", "us", "derived.d_um2_per_ms.time_us"),
    ("time", "d_inst_curve", "um2_per_ms", "derived.d_inst_um2_per_ms*"),
    ("time", "d", "um2_per_ms", "derived.d_um2_per_ms*"),
    ("time", "msd", "um2", "derived.msd_um2*"),
    ("frequency", "frequency", "khz", "derived.re_d_omega_um2_per_ms.frequency_khz"),
    ("frequency", "re_d_omega", "um2_per_ms", "derived.re_d_omega_um2_per_ms*"),
    ("radius", "trapped_part", "", "derived.trapped.spread*"),
)
_COORDINATES = (
    "bin_start", "bin_end", "echo_number", "echo_time", "b", "time", "frequency", "radius_from",
    "radius_to",
)  # fmt: skip
_OF_STORED_POINTS = (
    ("tm", "ms", "tm_ms"), ("tau1", "ms", "tau1_ms"), ("tau2", "ms", "tau2_ms"),
    ("stored_signal", "", "measured"), ("stored_fitted", "", "fitted"),
)  # fmt: skip
_OF_THE_PRIOR = (
    ("d_inst_prior_low", "um2_per_ms", "low"),
    ("d_inst_prior_high", "um2_per_ms", "high"),
    ("d_inst_narrowed", "", "narrowed"),
)
_BOUNDS = {"": "value", "_low": "low", "_high": "high"}


@dataclass(frozen=True)
class Variable:
    axis: Axis | None
    stem: str
    unit: str  # as in a name, such as "um2_per_ms"
    values: Floats  # (results,) or (results, length of the axis); NaN where missing
    added: bool = False  # its column in a CSV file follows all the released ones

    @property
    def name(self) -> str:
        return f"{self.stem}_{self.unit}".rstrip("_")

    @property
    def unit_symbol(self) -> str:
        """Such as "um2/ms" or "1/um"."""
        symbol = self.unit.replace("_per_", "/").replace("per_", "1/").replace("khz", "kHz")
        return symbol or "1"


def _at(results: Sequence[DiffusionResult], place: str) -> list[Any]:
    found: list[Any] = list(results)
    for name in place.split("."):
        found = [None if holder is None else getattr(holder, name) for holder in found]
    return found


def _padded(rows: Sequence[Sequence[float] | None]) -> Floats:
    values = np.full((len(rows), max(len(row or ()) for row in rows)), np.nan)
    for index, row in enumerate(rows):
        values[index, : len(row or ())] = row or ()
    return values


def _stem_of(quantity: Quantity) -> str:
    return quantity.column or quantity.key.removesuffix(f"_{quantity.unit_in_names}")


def _of_quantity(quantity: Quantity, results: Sequence[DiffusionResult]) -> Iterator[Variable]:
    unit, estimates = quantity.unit_in_names, list(map(quantity.estimate, results))
    stem = _stem_of(quantity)
    for end, part in _BOUNDS.items():
        values = np.array([getattr(one, part) for one in estimates], dtype=np.float64)
        yield Variable(None, stem + end, unit, values, added=quantity.key not in _RELEASED)


def _of_stored_points(results: Sequence[DiffusionResult]) -> Iterator[Variable]:
    curves = [result.exchange.curves if result.exchange else [] for result in results]
    for stem, unit, field in _OF_STORED_POINTS if any(curves) else ():
        rows = [
            [n for one in own for n in np.broadcast_to(getattr(one, field), len(one.tm_ms))]
            for own in curves
        ]
        yield Variable("stored", stem, unit, _padded(rows))


def _variables(results: Sequence[DiffusionResult]) -> Iterator[Variable]:
    """Every single number is always there; an axis that no result has is left out."""
    edges_us = [result.d_inst.edges_us for result in results]
    yield Variable("bin", "bin_start", "us", _padded([edges[:-1] for edges in edges_us]))
    yield Variable("bin", "bin_end", "us", _padded([edges[1:] for edges in edges_us]))
    if any(radii_um := [edges or [] for edges in _at(results, "derived.trapped.spread.edges_um")]):
        yield Variable("radius", "radius_from", "um", _padded([edges[:-1] for edges in radii_um]))
        yield Variable("radius", "radius_to", "um", _padded([edges[1:] for edges in radii_um]))
    for row in _RELEASED:
        if isinstance(row, str):
            yield from _of_quantity(QUANTITIES[row], results)
            continue
        axis, stem, unit, place = row
        parts = {stem: place}
        if place.endswith("*"):
            parts = {stem + end: f"{place[:-1]}.{bound}" for end, bound in _BOUNDS.items()}
        for name, part in parts.items():
            found = _at(results, part)
            if axis is None:
                yield Variable(axis, name, unit, np.array(found, dtype=np.float64))
            elif any(found):
                yield Variable(axis, name, unit, _padded(found))
    if any(decays := [result.decay for result in results]):
        flags: list[list[float]]
        flags = [np.isin(one.echo, one.discounted).tolist() if one else [] for one in decays]
        yield Variable("echo", "discounted", "", _padded(flags), added=True)
    for stem, unit, part in _OF_THE_PRIOR:
        rows = [
            found or [np.nan] * len(edges[1:])
            for found, edges in zip(_at(results, f"prior.{part}"), edges_us, strict=True)
        ]
        yield Variable("bin", stem, unit, _padded(rows), added=True)
    scatters = np.array(_at(results, "quality.step_scatter"), dtype=np.float64)
    yield Variable(None, "step_scatter", "", scatters, added=True)
    for key, quantity in QUANTITIES.items():
        if key not in _RELEASED:
            yield from _of_quantity(quantity, results)
        estimates = (result.quantities.get(key) for result in results)
        narrowed = np.array([one.narrowed if one else None for one in estimates], dtype=np.float64)
        yield Variable(None, f"{_stem_of(quantity)}_narrowed", "", narrowed, added=True)
    yield from _of_stored_points(results)


class ResultArrays:
    """The numbers and the texts of these results, with the time at which each was measured."""

    def __init__(
        self, results: Sequence[DiffusionResult], labels: Sequence[str], times: Times = ()
    ) -> None:
        times = times or [{}] * len(results)
        self.elapsed_s = np.array([one.get("elapsed_s") for one in times], dtype=float)
        self.variables = [*_variables(results), Variable(None, "elapsed", "s", self.elapsed_s)]
        self.texts: dict[str, list[str]] = {
            "label": [*map(valid_text, labels)],
            "method": [result.method for result in results],
            "verdict": [result.verdict or "" for result in results],
            "warnings": [valid_text(" | ".join(result.warnings)) for result in results],
            "notes": [" | ".join(notes or ()) for notes in _at(results, "derived.notes")],
            "started_utc": [one.get("started_utc") or "" for one in times],
        }

    def dataset(self, about: Metadata, units_in_names: bool = False) -> "xarray.Dataset":
        """Along the dimension `result`."""
        import xarray

        arrays: dict[str, Any] = {}
        coordinates = ["label"]
        for one in self.variables:
            name = one.name if units_in_names else one.stem
            axes = ("result", one.axis) if one.axis else ("result",)
            arrays[name] = axes, one.values, {"units": one.unit_symbol}
            coordinates += [name] if one.stem in _COORDINATES else []
        arrays |= {name: ("result", column) for name, column in self.texts.items()}
        # NetCDF has no booleans.
        about = {key: int(one) if isinstance(one, bool) else one for key, one in about.items()}
        return xarray.Dataset(arrays, attrs=about).set_coords(coordinates)


def valid_text(text: str) -> str:
    """A file name may hold bytes that are no characters."""
    return text.encode("utf-8", errors="replace").decode("utf-8")
