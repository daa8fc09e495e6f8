"""How far the data narrowed each bin and quantity, against the same draws from the prior."""

from dataclasses import replace

import numpy as np

from analysis.kernels import bin_means
from analysis.quantities import QUANTITIES, Inverted
from analysis.results import DiffusionResult, Draws, PriorBand, summarise
from sequences.arrays import Floats

_LEAST_NARROWING = 0.5  # an interval that keeps more of the prior's width is mostly prior
_FEWEST_DRAWS = 40  # that give the ends of a 95 % interval


def beside_the_prior(inverted: Inverted) -> DiffusionResult:
    """Its result with the prior's band, each narrowing, and the draws if they are to be kept."""
    result, options = inverted.result, inverted.options
    if inverted.solution.prior is None or not (options.derived or options.keep_draws):
        return result
    posterior, prior = (
        _draws(inverted),
        _draws(replace(inverted, solution=inverted.solution.prior())),
    )
    each_bin = zip(posterior.d_inst.T, prior.d_inst.T, strict=True)
    narrowed, mostly_prior = zip(*(narrowing(*draws) for draws in each_bin), strict=True)
    band = summarise(prior.d_inst, np.median(prior.d_inst, axis=0))
    estimates = dict(result.quantities)
    for key in posterior.quantities.keys() & prior.quantities.keys():
        # The prior may reach infinity, as for sealed cells. Only what could be resolved counts.
        resolved = QUANTITIES[key].resolved(inverted)
        after, before = (one.quantities[key].clip(*resolved) for one in (posterior, prior))
        share, marked = narrowing(after, before, QUANTITIES[key].scale == "log")
        if not np.isnan(share):
            found = {"narrowed": share, "mostly_prior": marked}
            estimates[key] = estimates[key].model_copy(update=found)
    added = {
        "prior": PriorBand(**band, narrowed=list(narrowed), mostly_prior=list(mostly_prior)),
        "quantities": estimates,
        "kept_draws": {"posterior": posterior, "prior": prior} if options.keep_draws else None,
    }
    return result.model_copy(update=added)


def narrowing(posterior: Floats, prior: Floats, in_logs: bool = False) -> tuple[float, bool]:
    """The part of the prior's 95 % interval that the data took away, and whether that is little.

    A value that the data moved out of the prior's interval is theirs, however wide its own is.
    The part is NaN if it cannot be told. Draws that are NaN do not count.
    """
    defined = [draws[~np.isnan(draws)] for draws in (posterior, prior)]
    if min(map(len, defined)) < _FEWEST_DRAWS:
        return np.nan, False
    ends = np.array([np.quantile(one, [0.025, 0.5, 0.975], method="nearest") for one in defined])
    low, middle, high = (np.log(ends) if in_logs and ends.min() > 0 else ends).T
    with np.errstate(divide="ignore", invalid="ignore"):  # a width may be zero or infinite
        after, before = high - low
        share = 0.0 if after == before else float(np.maximum(1 - after / before, 0).round(3))
    return share, bool(share < _LEAST_NARROWING and low[1] <= middle[0] <= high[1])


def _draws(inverted: Inverted) -> Draws:
    """Of the bins, and of every quantity that the result gives and the inversion found."""
    solution, result = inverted.solution, inverted.result
    means = bin_means(solution.basis, np.array(result.d_inst.edges_us) / 1000)
    given = (QUANTITIES[key] for key, one in result.quantities.items() if not one.withheld)
    found = {quantity.key: quantity.draws_in(inverted) for quantity in given}
    return Draws(
        solution.draws @ means, {key: one for key, one in found.items() if one is not None}
    )
