"""A result in the words of its material, and its model in those of a paper."""

from analysis.model_choice import MATERIAL_WORDS, ModelChoice, OwnModel, OwnPool
from analysis.quantities import is_level_but_hindered
from analysis.results import DiffusionResult, QuantityEstimate

_LEAST_OIL = 0.02
_FIRST_ANALYSIS_WITH_MODELS = 5


def material_verdict(result: DiffusionResult) -> str:
    """The headline of an emulsion or a porous solid. Empty for any other sample."""
    found = result.quantities
    oil, tortuosity = found.get("oil_fraction"), found.get("tortuosity")
    if result.material == "emulsion" and oil and (oil.value or 0) > _LEAST_OIL:
        drops = _briefly(found["drop_radius_um"])
        water = f", and the water is in drops with a radius of {drops} µm" if drops else ""
        return f"{_briefly(oil, '.0%').capitalize()} of the liquid moves like oil{water}."
    if not (tortuosity and (ratio := _briefly(tortuosity, ".3g"))):
        return ""
    if result.material == "porous":
        return f"The pores hinder the liquid, with a tortuosity of {ratio}."
    if is_level_but_hindered(result):
        return f"D_inst is level but below D0. In a porous solid, that is a tortuosity of {ratio}."
    return ""


def _briefly(estimate: QuantityEstimate, digits: str = ".2g") -> str:
    if estimate.withheld:
        return ""
    if estimate.low is None or estimate.high is None:
        side = "at most" if estimate.low is None else "at least"
        return f"{side} {estimate.low or estimate.high:{digits}}"
    if estimate.vague:
        return f"{estimate.low:{digits}} to {estimate.high:{digits}}"
    return f"about {estimate.value:{digits}}"


def evidence_rows(result: DiffusionResult) -> list[tuple[str, str]]:
    """Each model's chance, had all been equally likely before the data."""
    if not (chances := result.model_evidence):
        return []
    ranked = sorted(chances, key=lambda name: -chances[name])
    words = (f"{name} {100 * chances[name]:.0f} %" for name in ranked)
    return [("Evidence for each model, roughly", ", ".join(words))]


def model_sentence(model: ModelChoice, result: DiffusionResult) -> str:
    """What the prior took the sample to be. Before there was a choice, that was cells."""
    if (result.analysis_version or 0) < _FIRST_ANALYSIS_WITH_MODELS:
        model = "cells"
    if isinstance(model, OwnModel):
        changes = [f"pools that are {' or '.join(map(_pool_words, model.pools))}"] * bool(
            model.pools
        )
        changes += [f"a usual T1 of {model.usual_t1_ms:g} ms"] if model.usual_t1_ms else []
        if model.leaky_odds is not None:
            changes.append(f"a chance of {model.leaky_odds:g} for leaky cells")
        but = f", but with {'; '.join(changes)}" if changes else ""
        return f"The prior (model {model.name}) was that of {MATERIAL_WORDS[model.based_on]}{but}."
    if model == "any":
        return "The prior (model any) allowed for cells, porous solids and emulsions."
    return f"The prior (model {model}) took the sample to be {MATERIAL_WORDS[model]}."


def _pool_words(pool: OwnPool) -> str:
    parts = [f"weight {pool.chance:g}"]
    if pool.radius_um:
        parts.append("radius {:g} to {:g} µm".format(*pool.radius_um))
    if pool.d_over_d0:
        parts.append("D∞/D0 {:g} to {:g}".format(*pool.d_over_d0))
    return f"{pool.kind} ({', '.join(parts)})"
