"""What each draw says of a porous solid or an emulsion, and what the choice of model does.

A quantity is a number for every draw, or the reason why there is none.
"""

import math

import numpy as np

from analysis.inversion.model import ANY_SAMPLE
from analysis.inversion.solution import PoolDraws, Solution, geometric_means
from analysis.model_choice import MATERIAL_WORDS, ModelChoice
from analysis.results import Sensitivity
from sequences.arrays import Floats
from sequences.errors import Naming
from sequences.notices import Notice, note, warning

_NEEDS_MODES = 'It needs the method "modes".'
_LEAST_TORTUOSITY = 1.02
_LARGEST_TORTUOSITY = 30.0  # past this, connected pores cannot be told from closed ones
_LEAST_FALL = 0.12  # of D0; with less, most of the liquid may not have met the walls yet
# Of the ln of the fall that comes after the times seen. Pores of many sizes level off more slowly
# than the model's few pools.
_UNSEEN_FALL_SD = 0.4
_LEAST_SHARE = 0.03  # of the liquid
_WORTH_A_WORD = 0.1  # the chance of oil, or of a material
_LEAST_NARROWING, _LEAST_GAIN = 0.2, 0.02  # of the band's width, and of D0
_SEED = 6


def each_tortuosity(solution: Solution) -> Floats:
    """D0 over D∞, with an allowance for the fall that comes after the times seen."""
    late, d_infinity = _late(solution), solution.d_inst_draws(np.inf) / solution.d0_draws
    more = np.random.default_rng(_SEED).lognormal(0, _UNSEEN_FALL_SD, len(late))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        found: Floats = np.fmax(late / d_infinity, 1) ** more / late
    return found.clip(min=1)


def tortuosities(solution: Solution, d0_given: bool) -> Floats | str:
    """The same, where the data show that the liquid is hindered."""
    if solution.pools is None:
        return _NEEDS_MODES
    if solution.pools.material == "emulsion":
        return "Oil lowers D∞ without any walls."
    if not (d0_given or solution.restricted):
        return "It needs the liquid's D0."
    found = each_tortuosity(solution)
    if np.quantile(found, 0.025, method="nearest") < _LEAST_TORTUOSITY:
        return "The data do not show that the liquid is hindered. Its pores may be too wide."
    return found


def resolved_tortuosities(solution: Solution) -> tuple[float, float]:
    """Where D_inst has hardly begun to fall, only the fall so far is known."""
    if solution.pools and np.median(late := _late(solution)) > 1 - _LEAST_FALL:
        return 1.0, max(1 / float(np.quantile(late, 0.975)), 1.0)
    return 1.0, _LARGEST_TORTUOSITY


def surfaces_per_um(pools: PoolDraws) -> Floats:
    """The walls of all the pools, over the volume of all the liquid."""
    surfaces: Floats = np.nansum(pools.surface_per_um, axis=1)
    return surfaces


def resolved_surfaces_per_um(solution: Solution, seen: Sensitivity) -> tuple[float, float]:
    """Between walls that are any closer, D_inst has made its fall before the first time seen."""
    d0 = float(np.median(solution.d0_draws))
    fall = 1 - float(np.median(solution.d_inst_draws(seen.to_us))) / d0
    return 0.0, 3 * max(fall, _LEAST_FALL) / math.sqrt(d0 * seen.from_us / 1000)


def each_oil_fraction(pools: PoolDraws) -> Floats:
    """The oil's share of all the liquid's protons."""
    shares: Floats = (pools.fractions * pools.is_oil).sum(axis=1).clip(max=1)
    return shares


def oil_fractions(solution: Solution) -> Floats | str:
    """The same, for an emulsion or where there may well be oil."""
    if (pools := solution.pools) is None:
        return _NEEDS_MODES
    shares = each_oil_fraction(pools)
    if pools.material != "emulsion" and np.mean(shares > _LEAST_SHARE) < _WORTH_A_WORD:
        return "The data show no oil, or the model has none."
    return _if_emulsion(pools, shares)


def each_drop_radius_um(pools: PoolDraws) -> Floats:
    """The geometric mean over the water in drops. NaN in a draw that has none."""
    walled = np.isfinite(pools.radius_um)
    return geometric_means(pools.enclosed * walled, np.where(walled, pools.radius_um, 1.0))


def drop_radii_um(solution: Solution) -> Floats | str:
    """The same, for an emulsion with most of its water in drops."""
    if (pools := solution.pools) is None or pools.material != "emulsion":
        return "It needs an emulsion."
    water = 1 - each_oil_fraction(pools)
    if np.mean(pools.enclosed.sum(axis=1) > np.maximum(water / 2, _LEAST_SHARE)) < 0.5:
        return (
            "Most of the water is continuous, or in drops too wide for these steps: over "
            f"{resolved_drop_radii_um(solution)[1]:.2g} µm in radius."
        )
    # Water that is not enclosed stands for drops of any larger size.
    radii_um = each_drop_radius_um(pools)
    return _if_emulsion(pools, np.where(np.isnan(radii_um), np.inf, radii_um))


def resolved_drop_radii_um(solution: Solution) -> tuple[float, float]:
    """Known to be closed spheres, drops show their size by their walls before they are crossed."""
    return 0.0, 2 * solution.pools.widest_seen_um if solution.pools else math.inf


def about_model(solution: Solution, chosen: ModelChoice, bin_matrix: Floats) -> list[Notice]:
    """A warning if the data speak against the chosen model, or a note on what a choice would do."""
    if (pools := solution.pools) is None or (evidence := solution.evidence) is None:
        return []
    if solution.model_beaten:
        best = max(MATERIAL_WORDS, key=lambda name: evidence[name])
        text = (
            f"The data speak against the model {chosen}: they are far likelier from "
            f"{MATERIAL_WORDS[best]}. The band holds only if your model does."
        )
        return [warning("model-beaten", text, Naming(f"Try $model {best}, or any."))]
    if chosen != "any" or pools.material_chances is None:
        return []
    return _about_oil(solution, pools) + _about_choices(
        solution, pools.material_chances, bin_matrix
    )


def _about_oil(solution: Solution, pools: PoolDraws) -> list[Notice]:
    if pools.material == "emulsion" or isinstance(shares := oil_fractions(solution), str):
        return []
    text = (
        f"About {np.median(shares[shares > _LEAST_SHARE]):.0%} of the liquid may be oil, or water "
        "in tiny pores: both give the same echoes. The band holds both, and both count as trapped."
    )
    return [note("oil-or-pores", text, Naming("If you know which, give $model emulsion or cells."))]


def _about_choices(solution: Solution, chances: Floats, bin_matrix: Floats) -> list[Notice]:
    """Each material's draws give its band, in the bin where that of them all is widest."""
    bins = solution.draws @ bin_matrix
    widths = np.diff(np.quantile(bins, [0.025, 0.975], axis=0), axis=0)[0]
    widest = int(widths.argmax())
    gain = max(_LEAST_NARROWING * widths[widest], _LEAST_GAIN * np.median(solution.d0_draws))
    narrower = []
    for material, weights in zip(ANY_SAMPLE.materials, chances.T, strict=True):
        if weights.mean() > _WORTH_A_WORD:
            low, high = np.quantile(
                bins[:, widest], [0.025, 0.975], weights=weights, method="inverted_cdf"
            )
            if high - low < widths[widest] - gain:
                narrower.append(f"{material.name} to about {low:.3g}-{high:.3g}")
    if not narrower:
        return []
    text = (
        f"The band allows for several materials. In bin {widest + 1}, the model "
        f"{' and '.join(narrower).replace(' to ', ' would narrow it to ', 1)} µm²/ms."
    )
    return [note("model-would-narrow", text, Naming("If you know the material, give $model."))]


def _if_emulsion(pools: PoolDraws, values: Floats) -> Floats:
    """A sample that is most likely an emulsion is described as one, by the draws that are."""
    if pools.material != "emulsion" or pools.material_chances is None:
        return values
    return values[pools.material_chances[:, -1] > 0.5]


def _late(solution: Solution) -> Floats:
    """D_inst at the longest time seen, over the solvent's D0."""
    assert solution.pools
    late: Floats = (solution.pools.fractions * solution.pools.late).sum(axis=1)
    return late
