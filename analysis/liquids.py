"""The pure liquids that can serve as calibrants without a measurement of their own."""

import math
import re
from dataclasses import dataclass, replace

from analysis.model_choice import ModelChoice, material_of
from sequences.errors import InputError
from sequences.notices import Notice, warning

_PAPER = "Cai et al., J. Chem. Phys. 154, 111105 (2021)"
_HOLZ = "Holz, Heil and Sacco, PCCP 2, 4740 (2000)"
_WATER_LAW_RELATIVE_SD = 0.01
# An allowance, not a law: D0 of such liquids moves by a few per cent for each kelvin.
_RELATIVE_SD_PER_KELVIN = 0.03
_NO_LIQUID = re.compile(
    r"yeast|\bcells?\b|tissue|\bcord\b|brain|nerve|muscle|blood|bacteri|emulsion|suspension",
    re.IGNORECASE,
)
_NEAR_SDS = 3.0
_ROOM_RELATIVE_SD = 0.02
_WATERY_UM2_PER_MS = (1.7, 3.5)  # water from 14 to 44 °C; other usual solvents lie outside
# Of pure water's D0. Salts and sugars slow it by up to a tenth, and nothing speeds it up.
_WATERY_SHARES = (0.87, 1.07)


@dataclass(frozen=True)
class Liquid:
    """A pure liquid, with where its figures come from."""

    name: str
    d0_um2_per_ms: float
    d0_sd: float
    t2_ms: float
    source: str


# Each with the temperature in °C at which the paper measured it.
_MEASURED = {
    "water": (Liquid("water", 2.22, 0.01, 133.0, _PAPER), 25.0),
    "decane": (Liquid("decane", 1.27, 0.01, 166.0, _PAPER), 22.0),
    "octanol": (Liquid("octanol", 0.121, 0.002, 217.0, _PAPER), 22.0),
    "d6": (Liquid("d6", 0.114, 0.008, 292.0, _PAPER), 23.0),
}
_SPELLINGS = {
    "h2o": "water",
    "distilledwater": "water",
    "ndecane": "decane",
    "1octanol": "octanol",
    "octanol1": "octanol",
    "octan1ol": "octanol",
    "noctanol": "octanol",
    "dodecamethylcyclohexasiloxane": "d6",
}


def liquid_names() -> list[str]:
    """The names that `known_liquid` takes, beside other spellings of them."""
    return list(_MEASURED)


def liquid_named(name: str) -> Liquid | None:
    """The known liquid that goes by this name, in any usual spelling, if there is one."""
    spelling = re.sub(r"[\s_-]", "", name.lower())
    entry = _MEASURED.get(_SPELLINGS.get(spelling, spelling))
    return entry[0] if entry else None


def liquid_mentioned(label: str) -> Liquid | None:
    """The one known liquid in a label such as "octanol, tube 2", unless it holds cells too."""
    found = {liquid_named(word) for word in [label, *re.findall(r"[^\W_]+", label)]} - {None}
    return found.pop() if len(found) == 1 and not names_no_pure_liquid(label) else None


def names_no_pure_liquid(label: str) -> bool:
    """Whether a label speaks of cells, tissue or the like."""
    return _NO_LIQUID.search(label) is not None


def liquids_near(d_um2_per_ms: float, sd: float) -> list[Liquid]:
    """The known liquids that could have this diffusivity at room temperature, nearest first."""

    def sds_away(liquid: Liquid) -> float:
        spread = math.hypot(sd, liquid.d0_sd, _ROOM_RELATIVE_SD * liquid.d0_um2_per_ms)
        return abs(d_um2_per_ms - liquid.d0_um2_per_ms) / spread

    near = [liquid for liquid, _ in _MEASURED.values() if sds_away(liquid) < _NEAR_SDS]
    return sorted(near, key=sds_away)


def water_d0_um2_per_ms(temperature_c: float) -> float:
    """By the law of Holz, Heil and Sacco."""
    if not 0 <= temperature_c <= 100:
        raise InputError(
            f"Water's D0 is tabulated from 0 to 100 °C, not at {temperature_c:g} °C.",
            "Check the temperature probe, or give a measured D0.",
        )
    return 16.35 * math.pow((temperature_c + 273.15) / 215.05 - 1, 2.063)


def solvent_at(name: str, temperature_c: float | None) -> Liquid:
    """A sample's solvent, with its D0 and the SD of that at the logged temperature."""
    named = liquid_named(name)
    if named is None or named.name != "water":
        raise InputError(
            f"Only water's D0 can be told from the temperature, and not that of {name!r}.",
            "Give the solvent's D0 instead.",
        )
    if temperature_c is None or math.isnan(temperature_c):
        raise InputError(
            "Water's D0 depends on the temperature, and none was logged.",
            "Give D0 instead: water has 2.02 µm²/ms at 20 °C, 2.30 at 25 °C and 3.04 at 37 °C.",
        )
    return known_liquid("water", temperature_c)


def d0_against_temperature(
    d0_um2_per_ms: float | None, temperature_c: float | None, model: ModelChoice | None = None
) -> list[Notice]:
    """A warning for a given D0 that looks like water's, but at another temperature.

    A lower one is not doubted in an emulsion, whose water is often thick.
    """
    if d0_um2_per_ms is None or temperature_c is None or not 0 <= temperature_c <= 100:
        return []
    water = water_d0_um2_per_ms(temperature_c)
    watery = _WATERY_UM2_PER_MS[0] <= d0_um2_per_ms <= _WATERY_UM2_PER_MS[1]
    if not watery or _WATERY_SHARES[0] <= d0_um2_per_ms / water <= _WATERY_SHARES[1]:
        return []
    if material_of(model) == "emulsion" and d0_um2_per_ms < water:
        return []
    unless = ", unless sugar, salt or protein slow the water that much, as in most foods"
    return [
        warning(
            "d0-unsuited-to-temperature",
            f"D0 is given as {d0_um2_per_ms:.3g} µm²/ms, but pure water has {water:.3g} "
            f"at the logged {temperature_c:.1f} °C. That biases the whole curve"
            f"{unless if d0_um2_per_ms < water else ''}.",
            "Only for water or a dilute buffer, name water as the solvent in place of a D0.",
        )
    ]


def known_liquid(name: str, temperature_c: float | None = None) -> Liquid:
    """Water follows the temperature. The others keep the paper's D0, less certain away from it."""
    if (named := liquid_named(name)) is None:
        raise InputError(
            f"The D0 of {name!r} is not known.",
            f"Name one of {', '.join(_MEASURED)}, or give its measured D0.",
        )
    liquid, measured_at_c = _MEASURED[named.name]
    if temperature_c is None or math.isnan(temperature_c):
        return replace(liquid, source=f"{_PAPER}, at {measured_at_c:g} °C")
    if liquid.name == "water":
        d0 = water_d0_um2_per_ms(temperature_c)
        source = f"{_HOLZ}, at {temperature_c:.1f} °C"
        return replace(liquid, d0_um2_per_ms=d0, d0_sd=_WATER_LAW_RELATIVE_SD * d0, source=source)
    drift = _RELATIVE_SD_PER_KELVIN * (temperature_c - measured_at_c) * liquid.d0_um2_per_ms
    return replace(
        liquid,
        d0_sd=math.hypot(liquid.d0_sd, drift),
        source=f"{_PAPER}, at {measured_at_c:g} °C (the sample was at {temperature_c:.1f} °C)",
    )
