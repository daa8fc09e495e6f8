"""What each draw says of a porous solid or an emulsion, and what the choice of model does.

A quantity is a number for every draw, or the reason why there is none.
"""

import math

import numpy as np

from analysis.inversion.model import ANY_SAMPLE, LEAST_DROP_RADIUS_UM
from analysis.inversion.solution import PoolDraws, Solution, geometric_means
from analysis.model_choice import MATERIAL_WORDS, ModelChoice
from analysis.results import Sensitivity
from sequences.arrays import Floats
from sequences.errors import Naming
from sequences.notices import Notice, note, warning

_LARGEST_TORTUOSITY = 30.0  # past this, connected pores cannot be told from closed ones
_LEAST_FALL = 0.12  # of D0; with less, most of the liquid may not have met the walls yet
# Of the ln of the fall that comes after the times seen. Pores of many sizes level off more slowly
# than the model's few pools.
_UNSEEN_FALL_SD = 0.4
_LEAST_SHARE = 0.03  # of the liquid
_WORTH_A_WORD = 0.1  # the chance of oil, or of a material
_LEAST_NARROWING, _LEAST_GAIN = 1 / 3, 0.02  # of the band's width, and of D0
_SEED = 6


def tortuosities(solution: Solution) -> Floats | str:
    """D0 over D∞."""
    if (pools := solution.pools) is None:
        return 'It needs the method "modes".'
    if pools.material == "emulsion":
        return "Oil lowers D∞ without any walls."
    d0, d_infinity = solution.d0_draws, solution.d_inst_draws(np.inf)
    late = d0 * (pools.fractions * pools.late).sum(axis=1)
    more = np.random.default_rng(_SEED).lognormal(0, _UNSEEN_FALL_SD, len(d0))
    with np.errstate(divide="ignore", over="ignore"):
        found: Floats = d0 / late * np.maximum(late / d_infinity, 1) ** more
    return found.clip(min=1)


def resolved_tortuosities(solution: Solution) -> tuple[float, float]:
    """Where D_inst has hardly begun to fall, only the fall so far is known."""
    if (pools := solution.pools) is None:
        return 1.0, _LARGEST_TORTUOSITY
    late = (pools.fractions * pools.late).sum(axis=1)
    if np.median(late) > 1 - _LEAST_FALL:
        return 1.0, max(1 / float(np.quantile(late, 0.975)), 1.0)
    return 1.0, _LARGEST_TORTUOSITY


def surfaces_per_um(pools: PoolDraws) -> Floats:
    """The walls of all the pools, over the volume of all the liquid."""
    surfaces: Floats = pools.surface_per_um.sum(axis=1)
    return surfaces


def resolved_surfaces_per_um(solution: Solution, seen: Sensitivity) -> tuple[float, float]:
    """Between walls that are any closer, D_inst has made its fall before the first time seen."""
    d0 = float(np.median(solution.d0_draws))
    fall = 1 - float(np.median(solution.d_inst_draws(seen.to_us))) / d0
    return 0.0, 3 * max(fall, _LEAST_FALL) / math.sqrt(d0 * seen.from_us / 1000)


def oil_fractions(solution: Solution) -> Floats | str:
    """The oil's share of all the liquid's protons."""
    if (pools := solution.pools) is None or pools.is_oil is None:
        return 'It needs the method "modes".'
    shares: Floats = (pools.fractions * pools.is_oil).sum(axis=1).clip(max=1)
    if pools.material != "emulsion" and np.mean(shares > _LEAST_SHARE) < _WORTH_A_WORD:
        return "The data show no oil, or the model has none."
    return shares


def drop_radii_um(solution: Solution) -> Floats | str:
    """The geometric mean over the water in drops."""
    if (pools := solution.pools) is None or pools.material != "emulsion":
        return "It needs an emulsion."
    walled = np.isfinite(pools.radius_um)
    shares = pools.enclosed * walled
    water = 1 - (pools.fractions * pools.is_oil).sum(axis=1)
    if np.mean(shares.sum(axis=1) > np.maximum(water / 2, _LEAST_SHARE)) < 0.5:
        return (
            "Most of the water is continuous, or in drops too wide for these steps: over "
            f"{pools.widest_seen_um:.2g} µm in radius."
        )
    # Water that is not enclosed stands for drops of any larger size.
    radii_um = geometric_means(shares, np.where(walled, pools.radius_um, 1.0))
    return np.where(np.isnan(radii_um), np.inf, radii_um)


def resolved_drop_radii_um(solution: Solution) -> tuple[float, float]:
    """Smaller drops look like oil. A drop's curve shows its size past that of trapping pores."""
    widest_um = solution.pools.widest_seen_um if solution.pools else math.inf
    return 0.0, max(2 * widest_um, LEAST_DROP_RADIUS_UM)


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
    return [note("oil-or-pores", text)]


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
